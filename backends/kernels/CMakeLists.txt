# One extension module for each instruction set, from the same source. Python picks one at run time,
# and separate libraries cannot lend each other code that the processor lacks.
cmake_minimum_required(VERSION 3.18...3.30)
project(quatreg_kernels LANGUAGES CXX)

option(QUATREG_STRICT "Treat warnings as errors" OFF)
option(QUATREG_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
set(QUATREG_ONLY "" CACHE STRING "Build these instruction sets alone")

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
if(CMAKE_CXX_COMPILER_ID STREQUAL "MSVC")
  message(FATAL_ERROR "MSVC has no vector extensions. Use clang-cl or MinGW.")
endif()
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)
file(GLOB sources CONFIGURE_DEPENDS *.cpp)

function(add_kernels instruction_set)
  if(QUATREG_ONLY AND NOT instruction_set IN_LIST QUATREG_ONLY)
    return()
  endif()
  set(name _${instruction_set})
  nanobind_add_module(${name} NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  target_compile_definitions(${name} PRIVATE QUATREG_MODULE_NAME=${name})
  # No -ffast-math: the check relies on NaN, and the scaling on exact powers of two.
  set(flags ${ARGN} -O2 -ftree-vectorize -ffp-contract=fast -fno-math-errno -fno-strict-aliasing
      -Wall -Wextra -Wno-psabi)
  if(QUATREG_STRICT)
    list(APPEND flags -Werror)
  endif()
  if(QUATREG_SANITIZE)
    list(APPEND flags -O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_link_options(${name} PRIVATE -fsanitize=address,undefined)
  endif()
  if(MSVC) # clang-cl
    list(TRANSFORM flags PREPEND "/clang:")
  elseif(MINGW)
    target_link_options(${name} PRIVATE -static)
    if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU") # it spills wide vectors to a stack that is not aligned
      list(APPEND flags -Wa,-muse-unaligned-vector-move)
    endif()
  endif()
  target_compile_options(${name} PRIVATE ${flags})
  install(TARGETS ${name} LIBRARY DESTINATION quatreg_backends)
endfunction()

add_kernels(baseline)
# CMAKE_SYSTEM_PROCESSOR names the host on macOS, so ask the compiler what it builds for.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" QUATREG_X86_64)
check_cxx_symbol_exists(__aarch64__ "" QUATREG_ARM_64)
if(QUATREG_X86_64)
  # Untuned, GCC copies an entry in two halves, and loading it whole then has to wait for both.
  add_kernels(avx2 -mavx2 -mfma -mtune=haswell)
  add_kernels(avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl)
elseif(QUATREG_ARM_64)
  add_kernels(neon -DQUATREG_NEON)
endif()

# One extension module for each instruction set, from the same source. Python picks one at run time,
# and separate libraries cannot lend each other code that the processor lacks.
cmake_minimum_required(VERSION 3.18...3.30)
project(quatreg_kernels LANGUAGES CXX)

option(QUATREG_STRICT "Treat warnings as errors" OFF)
option(QUATREG_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

function(add_kernels instruction_set)
  set(name _${instruction_set})
  nanobind_add_module(${name} NOMINSIZE NB_SUPPRESS_WARNINGS module.cpp threads.cpp)
  target_link_libraries(${name} PRIVATE Threads::Threads)
  target_compile_definitions(${name} PRIVATE QUATREG_MODULE_NAME=${name})
  # No -ffast-math: the check relies on NaN, and the scaling on exact powers of two.
  target_compile_options(${name} PRIVATE ${ARGN} -O2 -ftree-vectorize -ffp-contract=fast
                         -fno-math-errno -fno-strict-aliasing -Wall -Wextra -Wno-psabi)
  if(QUATREG_STRICT)
    target_compile_options(${name} PRIVATE -Werror)
  endif()
  if(QUATREG_SANITIZE)
    target_compile_options(${name} PRIVATE -O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_link_options(${name} PRIVATE -fsanitize=address,undefined)
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION quatreg_backends)
endfunction()

add_kernels(baseline)
# CMAKE_SYSTEM_PROCESSOR names the host on macOS, so ask the compiler what it builds for.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" QUATREG_X86_64)
if(QUATREG_X86_64)
  add_kernels(avx2 -mavx2 -mfma)
  add_kernels(avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl)
endif()

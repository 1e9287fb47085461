// Read before each kernel: as much of CUDA C++ as CuPy's kernels use, in terms that g++ knows.
#ifndef CUPY_ON_CPU_PRELUDE
#define CUPY_ON_CPU_PRELUDE

#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>

#include <type_traits>
#include <utility>

#include "grid.h"

#define __CUDACC_VER_MAJOR__ 12
#define __CUDACC_VER_MINOR__ 9
#define __host__
#define __device__
#define __global__
#define __constant__
#define __shared__ static // one block runs at a time
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __align__(n) __attribute__((aligned(n)))

using grid::blockDim, grid::blockIdx, grid::gridDim, grid::threadIdx;
constexpr int warpSize = grid::warp;

#include "intrinsics.h"

namespace grid {

template <class... Parameters, size_t... i>
inline void call(void (*kernel)(Parameters...), void **arguments, std::index_sequence<i...>) {
    kernel(*static_cast<Parameters *>(arguments[i])...);
}

template <class... Parameters> inline void call(void (*kernel)(Parameters...), void **arguments) {
    call(kernel, arguments, std::index_sequence_for<Parameters...>{});
}

template <bool cooperates, auto kernel> __attribute__((flatten)) void run(void **arguments) {
    if constexpr (cooperates) {
        call(kernel, arguments);
    } else {
        for (unsigned z = 0; z < blockDim.z; ++z)
            for (unsigned y = 0; y < blockDim.y; ++y)
                for (unsigned x = 0; x < blockDim.x; ++x) {
                    threadIdx = {x, y, z};
                    call(kernel, arguments);
                }
    }
}

} // namespace grid

#define EXPORT_KERNEL(cooperates, flushes, ...)                                                    \
    extern "C" __attribute__((visibility("default"))) const grid::Kernel exported_kernel = {       \
        grid::run<cooperates, __VA_ARGS__>, cooperates, flushes};

// Nearly every kernel includes these. Here they become part of the precompiled header.
#include <cupy/carray.cuh>
#include <cupy/complex.cuh>

#endif

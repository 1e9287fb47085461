// What a compiled kernel and the scheduler in grid.cpp know of each other.
#pragma once

struct dim3 {
    unsigned x, y, z;
};

#pragma GCC visibility push(default)
namespace grid {

struct Kernel {
    void (*run)(void **arguments); // one thread if the threads cooperate, else one block
    bool cooperates, flushes_subnormals;
};

constexpr int warp = 32, most_threads = 1024, most_shared = 48 * 1024;

// One launch runs at a time, so these can be plain variables.
extern dim3 threadIdx, blockIdx, blockDim, gridDim;
extern char shared[most_shared];

void launch(const Kernel &kernel, dim3 blocks, dim3 threads, void **arguments);
void wait_for_block();
void wait_for_warp();

} // namespace grid
#pragma GCC visibility pop

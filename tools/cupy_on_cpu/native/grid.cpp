// Runs the blocks of a launch one after another. Threads that wait for each other are fibres.
#include "grid.h"

#include <xmmintrin.h>

#include <algorithm>
#include <mutex>

// Saves this stack in *from and goes on with the stack `to`. ucontext would cost a system call.
extern "C" __attribute__((visibility("hidden"))) void switch_stack(void **from, void *to);
asm(R"(
  .pushsection .text
switch_stack:
  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi)
  mov %rsi, %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
  pop %rax
  jmp *%rax
  .popsection
)");

namespace grid {

dim3 threadIdx, blockIdx, blockDim, gridDim;
alignas(16) char shared[most_shared];

namespace {

enum State { ready, at_warp_barrier, at_block_barrier, finished };

struct Fibre {
    void *stack;
    State state;
    dim3 index;
};

constexpr int stack_words = 8192 + 24; // no power of two, or all would share a few cache lines
constexpr unsigned flush_to_zero = 0x8040;

alignas(16) void *stacks[most_threads][stack_words];
Fibre fibres[most_threads], *current;
void *scheduler;
const Kernel *running;
void **running_arguments;

void pause(State state) {
    current->state = state;
    switch_stack(&current->stack, scheduler);
}

void start() {
    running->run(running_arguments);
    pause(finished);
}

// Until each of its threads has finished or waits for the block. True if any waits.
bool run_warp(Fibre *first, Fibre *last) {
    bool again = true, waits = false;
    for (State released = at_block_barrier; again; released = at_warp_barrier) {
        again = false;
        for (current = first; current != last; ++current) {
            if (current->state != ready && current->state != released)
                continue;
            threadIdx = current->index;
            switch_stack(&scheduler, current->stack);
            again |= current->state == at_warp_barrier;
            waits |= current->state == at_block_barrier;
        }
    }
    return waits;
}

void run_cooperating_block() {
    int count = 0;
    for (unsigned z = 0; z < blockDim.z; ++z)
        for (unsigned y = 0; y < blockDim.y; ++y)
            for (unsigned x = 0; x < blockDim.x; ++x, ++count) {
                // Six registers, where to go on, and a word that aligns the stack as a call would.
                void **frame = stacks[count] + stack_words - 8;
                frame[6] = reinterpret_cast<void *>(start);
                fibres[count] = {frame, ready, {x, y, z}};
            }
    for (bool waits = true; waits;) {
        waits = false;
        for (int i = 0; i < count; i += warp)
            waits |= run_warp(fibres + i, fibres + std::min(i + warp, count));
    }
}

} // namespace

void wait_for_block() { pause(at_block_barrier); }
void wait_for_warp() { pause(at_warp_barrier); }

void launch(const Kernel &kernel, dim3 blocks, dim3 threads, void **arguments) {
    static std::mutex one_at_a_time;
    std::lock_guard lock(one_at_a_time);
    running = &kernel, running_arguments = arguments, gridDim = blocks, blockDim = threads;
    const unsigned control = _mm_getcsr();
    if (kernel.flushes_subnormals)
        _mm_setcsr(control | flush_to_zero);
    for (unsigned z = 0; z < blocks.z; ++z)
        for (unsigned y = 0; y < blocks.y; ++y)
            for (unsigned x = 0; x < blocks.x; ++x) {
                blockIdx = {x, y, z};
                kernel.cooperates ? run_cooperating_block() : kernel.run(arguments);
            }
    _mm_setcsr(control);
}

} // namespace grid

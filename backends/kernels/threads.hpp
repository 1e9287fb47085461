// A small pool of threads. Work is cut into tasks by its size alone, never by the number of
// threads, so a result has the same bits at any thread count.
#pragma once

#include <cstddef>

namespace quatreg {

// The threads that a job may use, the caller's included.
void set_thread_count(int count);

// While one of these exists, its thread calls `check` between tasks, a few times a second. The
// check may throw, which ends the job.
class Interruptible {
  public:
    explicit Interruptible(void (*check)());
    ~Interruptible();
    Interruptible(const Interruptible &) = delete;
    Interruptible &operator=(const Interruptible &) = delete;

  private:
    void (*outer_)();
};

void run_tasks(std::ptrdiff_t count, void (*call)(const void *, std::ptrdiff_t), const void *task);

// Calls `task(0)` to `task(count - 1)`, in any order, and rethrows the first exception. If the pool
// is at work already, for this thread or for another, the caller does them all.
template <class Task> void parallel_for(std::ptrdiff_t count, const Task &task) {
    const auto call = [](const void *erased, std::ptrdiff_t index) {
        (*static_cast<const Task *>(erased))(index);
    };
    run_tasks(count, call, &task);
}

// Calls `task(first, length)` for consecutive ranges of at most `most` that cover `total`.
template <class Task>
void parallel_ranges(std::ptrdiff_t total, std::ptrdiff_t most, const Task &task) {
    parallel_for((total + most - 1) / most, [&](std::ptrdiff_t index) {
        const std::ptrdiff_t first = index * most;
        task(first, total - first < most ? total - first : most);
    });
}

} // namespace quatreg

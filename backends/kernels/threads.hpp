// A small pool of threads. A result has the same bits at any thread count: work is cut by its size
// alone, except where the cut cannot change the order of any sum.
#pragma once

#include "subnormals.hpp"

#include <cstddef>
#include <cstdint>
#include <vector>

namespace quatreg {

// The threads that a job may use, the caller's included.
int thread_count();
void set_thread_count(int count);
// Waits for the workers to end, as lowering the count does. Do not hold Python's lock meanwhile: a
// worker may be waiting for a task whose thread needs that lock to check for Ctrl-C.
void end_workers();

// While one of these exists, its thread calls `check` between tasks, a few times a second. The
// check may throw, which ends the job.
class Interruptible {
  public:
    Interruptible(void (*check)(void *), void *argument);
    ~Interruptible();
    Interruptible(const Interruptible &) = delete;
    Interruptible &operator=(const Interruptible &) = delete;

    void check_if_due();

  private:
    void (*check_)(void *);
    void *argument_;
    Interruptible *outer_;
    FloatMode mode_ = float_mode();
    double last_check_ = 0;
};

void run_tasks(std::ptrdiff_t count, void (*call)(const void *, std::ptrdiff_t), const void *task);

// Calls `task(0)` to `task(count - 1)`, in any order, and rethrows the first exception. A task may
// start a job of its own, which idle threads then join.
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

// Calls both functions, at the same time if they are `worth_sharing`.
template <class First, class Second>
void side_by_side(bool worth_sharing, const First &first, const Second &second) {
    parallel_for(worth_sharing ? 2 : 1, [&](std::ptrdiff_t index) {
        if (index == 0) {
            first();
        }
        if (index == 1 || !worth_sharing) {
            second();
        }
    });
}

// While a log is kept, the caller does every task itself and notes when.
// benchmarks/simulated_cores.py replays those times on more workers than the machine has.
enum class Moment : std::uint8_t { job_starts, task_ends, job_ends };
struct LogEntry {
    Moment moment;
    double seconds;
};
void keep_log(std::vector<LogEntry> *log);

} // namespace quatreg

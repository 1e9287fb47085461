#include "threads.hpp"

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <pthread.h>
#include <system_error>
#include <thread>
#include <vector>

namespace quatreg {
namespace {

using Clock = std::chrono::steady_clock;

// A factorisation starts jobs microseconds apart, and waking a sleeping thread takes far longer. So
// a worker spins for this long first. BLAS may want the core next, so it is short.
constexpr auto spinning_time = std::chrono::microseconds(500);
// Each check for Ctrl-C has to wait for Python's lock.
constexpr auto check_interval = std::chrono::milliseconds(100);

thread_local void (*interrupt_check)() = nullptr;
thread_local Clock::time_point last_check; // NOLINT(bugprone-throwing-static-initialization)

void check_for_interrupt() {
    if (interrupt_check != nullptr && Clock::now() - last_check > check_interval) {
        interrupt_check();
        last_check = Clock::now();
    }
}

// Spins, but gives the core away now and then, in case the thread that is waited for needs it.
template <class Condition> void spin_until(const Condition &is_met) {
    constexpr unsigned spins_between_yields = 256;
    for (unsigned spins = 1; !is_met(); ++spins) {
        if (spins % spins_between_yields == 0) {
            std::this_thread::yield();
        }
#ifdef __x86_64__
        __builtin_ia32_pause();
#endif
    }
}

class Job {
  public:
    Job(std::ptrdiff_t count, void (*call)(const void *, std::ptrdiff_t), const void *task)
        : call_(call), task_(task), left_(count), back_(count) {}

    // Threads start from both ends, so in a series of like jobs each keeps its data in its cache.
    void work(bool from_the_back) noexcept {
        try {
            while (!has_failed_ && left_-- > 0) {
                check_for_interrupt();
                call_(task_, from_the_back ? --back_ : front_++);
            }
        } catch (...) {
            if (!has_failed_.exchange(true)) {
                failure_ = std::current_exception();
            }
        }
    }

    void rethrow() const {
        if (failure_) {
            std::rethrow_exception(failure_);
        }
    }

  private:
    void (*call_)(const void *, std::ptrdiff_t);
    const void *task_;
    std::atomic<std::ptrdiff_t> left_, front_{0}, back_;
    std::atomic<bool> has_failed_{false};
    std::exception_ptr failure_;
};

class Pool {
  public:
    // False if the pool is busy.
    bool try_to_run(Job &job, int threads) {
        if (is_taken_.exchange(true)) {
            return false;
        }
        hire(threads - 1);
        job_ = &job;
        announce();
        job.work(false);
        job_ = nullptr;
        // Only workers that have seen the job are waited for, not those that are still waking up.
        spin_until([&] { return at_work_ == 0; });
        is_taken_ = false;
        return true;
    }

    // Ends the workers, unless they are busy. The next job starts new ones.
    void dismiss() {
        if (is_taken_.exchange(true)) {
            return;
        }
        is_closing_ = true;
        announce();
        for (std::thread &worker : workers_) {
            worker.join();
        }
        workers_.clear();
        is_closing_ = is_taken_ = false;
    }

  private:
    void hire(size_t count) noexcept {
        try {
            while (workers_.size() < count) {
                workers_.emplace_back(&Pool::serve, this, news_.load(), workers_.size() % 2 == 0);
            }
        } catch (const std::exception &) { // NOLINT(bugprone-empty-catch): fewer threads will do
        }
    }

    void announce() {
        ++news_;
        if (asleep_ > 0) {
            const std::scoped_lock lock(mutex_);
            alarm_.notify_all();
        }
    }

    void serve(unsigned seen, bool from_the_back) {
        // A thread's first exception allocates memory, and aborts the process if there is none.
        [[maybe_unused]] const volatile int prepared = std::uncaught_exceptions();
        const auto has_news = [&] { return news_ != seen; };
        while (!is_closing_) {
            const auto bedtime = Clock::now() + spinning_time;
            // Reading the clock keeps the core busy, which slows a thread that shares it.
            constexpr unsigned spins_between_looks = 64;
            unsigned spins = 0;
            spin_until([&] {
                return has_news() || (++spins % spins_between_looks == 0 && Clock::now() > bedtime);
            });
            if (!has_news()) {
                std::unique_lock lock(mutex_);
                ++asleep_;
                alarm_.wait(lock, has_news);
                --asleep_;
            }
            seen = news_;
            ++at_work_;
            if (Job *job = job_) {
                job->work(from_the_back);
            }
            --at_work_;
        }
    }

    std::atomic<bool> is_taken_{false}, is_closing_{false};
    std::atomic<Job *> job_{nullptr};
    std::atomic<unsigned> news_{0};
    std::atomic<int> at_work_{0}, asleep_{0};
    std::mutex mutex_;
    std::condition_variable alarm_;
    std::vector<std::thread> workers_;
};

std::atomic<int> thread_count{1};
// It is never destroyed: its threads may outlive the static objects, or not exist after a fork.
Pool *pool = nullptr;

} // namespace

void set_thread_count(int count) {
    if (pool == nullptr) {
        pool = new Pool;
        pthread_atfork([] { pool->dismiss(); }, nullptr, [] { pool = new Pool; });
    }
    pool->dismiss();
    thread_count = count;
}

Interruptible::Interruptible(void (*check)()) : outer_(interrupt_check) {
    interrupt_check = check;
    last_check = Clock::now();
}

Interruptible::~Interruptible() { interrupt_check = outer_; }

void run_tasks(std::ptrdiff_t count, void (*call)(const void *, std::ptrdiff_t), const void *task) {
    Job job(count, call, task);
    if (count == 1 || thread_count == 1 || !pool->try_to_run(job, thread_count)) {
        job.work(false);
    }
    job.rethrow();
}

} // namespace quatreg

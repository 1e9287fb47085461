#include "threads.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>

#ifndef _WIN32
#include <pthread.h>
#endif

namespace quatreg {
namespace {

// A factorisation starts jobs microseconds apart, and waking a sleeping thread takes far longer. So
// a worker spins for this long first. BLAS may want the core next, so it is short.
constexpr double spinning_seconds = 500e-6;
// Each check for Ctrl-C has to wait for Python's lock.
constexpr double seconds_between_checks = 0.1;

struct Job;
std::atomic<int> allowed_threads{1};
thread_local Interruptible *interruptible = nullptr;
thread_local const Job *current_job = nullptr;
thread_local std::vector<LogEntry> *kept_log = nullptr;

double now() {
    using std::chrono::steady_clock;
    return std::chrono::duration<double>(steady_clock::now().time_since_epoch()).count();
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
#elif defined(__aarch64__)
        asm volatile("yield");
#endif
    }
}

// It is held for a few instructions, far less than it would take to fall asleep on a mutex.
class SpinLock {
  public:
    void lock() {
        spin_until(
            [&] { return !is_held_.load(std::memory_order_relaxed) && !is_held_.exchange(true); });
    }
    void unlock() { is_held_.store(false, std::memory_order_release); }

  private:
    std::atomic<bool> is_held_{false};
};

struct Job {
    Job(std::ptrdiff_t count, void (*function)(const void *, std::ptrdiff_t), const void *closure)
        : call(function), task(closure), back(count), unfinished(count) {}

    // The job may be gone as soon as its last task has counted itself off.
    void run(std::ptrdiff_t index) noexcept {
        const Job *outer = std::exchange(current_job, this);
        try {
            if (!has_failed) {
                if (interruptible != nullptr) {
                    interruptible->check_if_due();
                }
                const InFloatMode in_mode(mode);
                call(task, index);
            }
        } catch (...) {
            if (!has_failed.exchange(true)) {
                failure = std::current_exception();
            }
        }
        current_job = outer;
        --unfinished;
    }

    [[nodiscard]] bool is_part_of(const Job *whole) const {
        return this == whole || (parent != nullptr && parent->is_part_of(whole));
    }

    void (*call)(const void *, std::ptrdiff_t);
    const void *task;
    const Job *parent = current_job;
    FloatMode mode = float_mode();
    // The tasks that nobody has taken, and the next job that has some. The pool's lock guards them.
    std::ptrdiff_t front = 0, back;
    Job *newer = nullptr;
    std::atomic<std::ptrdiff_t> unfinished;
    std::atomic<bool> has_failed{false};
    std::exception_ptr failure;
};

class Pool {
  public:
    // While its last tasks run elsewhere, a thread helps with their jobs. Any other work could keep
    // it for long after its own is done.
    void run(Job &job) {
        if (job.parent == nullptr && hired_ + 1 < allowed_threads) {
            hire();
        }
        post(job);
        while (job.unfinished > 0) {
            const unsigned seen = news_;
            if (!do_one_task(&job, false)) {
                spin_until([&] { return job.unfinished == 0 || news_ != seen; });
            }
        }
    }

    // Ends the workers, once they have finished the tasks in hand. The next job starts new ones.
    void dismiss() {
        const std::scoped_lock staff(staff_mutex_);
        is_closing_ = true;
        announce();
        for (std::thread &worker : workers_) {
            worker.join();
        }
        workers_.clear();
        hired_ = 0;
        is_closing_ = false;
    }

  private:
    void hire() noexcept {
        const std::scoped_lock staff(staff_mutex_);
        try {
            for (; hired_ + 1 < allowed_threads; ++hired_) {
                workers_.emplace_back(&Pool::serve, this, hired_.load());
            }
        } catch (const std::exception &) { // NOLINT(bugprone-empty-catch): fewer threads will do
        }
    }

    void post(Job &job) {
        {
            const std::scoped_lock lock(jobs_lock_);
            Job **end = &oldest_;
            while (*end != nullptr) {
                end = &(*end)->newer;
            }
            *end = &job;
        }
        announce();
    }

    // The oldest job has the largest tasks. Threads take them from both ends, so that in a series
    // of like jobs each keeps its data in its cache.
    bool do_one_task(const Job *within, bool from_the_back) {
        std::unique_lock lock(jobs_lock_);
        Job **link = &oldest_;
        while (*link != nullptr && within != nullptr && !(*link)->is_part_of(within)) {
            link = &(*link)->newer;
        }
        Job *job = *link;
        if (job == nullptr) {
            return false;
        }
        const std::ptrdiff_t index = from_the_back ? --job->back : job->front++;
        if (job->front == job->back) {
            *link = job->newer;
        }
        lock.unlock();
        job->run(index);
        return true;
    }

    void announce() {
        ++news_;
        if (asleep_ > 0) {
            const std::scoped_lock lock(sleep_mutex_);
            alarm_.notify_all();
        }
    }

    void serve(int number) {
        // A thread's first exception allocates memory, and aborts the process if there is none.
        [[maybe_unused]] const volatile int prepared = std::uncaught_exceptions();
        for (unsigned seen = news_; !is_closing_; seen = news_) {
            const bool is_allowed = number + 1 < allowed_threads;
            if (!is_allowed || !do_one_task(nullptr, number % 2 == 0)) {
                await_news(seen, is_allowed ? spinning_seconds : 0);
            }
        }
    }

    void await_news(unsigned seen, double spinning) {
        // Reading the clock keeps the core busy, which slows a thread that shares it.
        constexpr unsigned spins_between_looks = 64;
        const auto has_news = [&] { return news_ != seen; };
        const double bedtime = now() + spinning;
        unsigned spins = 0;
        spin_until(
            [&] { return has_news() || (++spins % spins_between_looks == 0 && now() > bedtime); });
        if (!has_news()) {
            std::unique_lock lock(sleep_mutex_);
            ++asleep_;
            alarm_.wait(lock, has_news);
            --asleep_;
        }
    }

    SpinLock jobs_lock_;
    Job *oldest_ = nullptr;
    std::atomic<unsigned> news_{0};
    std::atomic<int> asleep_{0}, hired_{0};
    std::atomic<bool> is_closing_{false};
    std::mutex sleep_mutex_, staff_mutex_;
    std::condition_variable alarm_;
    std::vector<std::thread> workers_;
};

// It is never destroyed: its threads may outlive the static objects, or not exist after a fork.
Pool *pool = nullptr;

void note(Moment moment) {
    if (kept_log != nullptr) {
        kept_log->push_back({moment, now()});
    }
}

} // namespace

int thread_count() { return allowed_threads; }

void set_thread_count(int count) {
    if (pool == nullptr) {
        pool = new Pool;
#ifndef _WIN32
        pthread_atfork(nullptr, nullptr, [] { pool = new Pool; });
#endif
    }
    if (allowed_threads.exchange(std::max(count, 1)) > count) {
        end_workers();
    }
}

void end_workers() { pool->dismiss(); }

Interruptible::Interruptible(void (*check)(void *), void *argument)
    : check_(check), argument_(argument), outer_(std::exchange(interruptible, this)) {}

Interruptible::~Interruptible() { interruptible = outer_; }

void Interruptible::check_if_due() {
    if (last_check_ == 0) {
        last_check_ = now();
    } else if (now() - last_check_ > seconds_between_checks) {
        const InFloatMode for_python(mode_);
        check_(argument_);
        last_check_ = now();
    }
}

void keep_log(std::vector<LogEntry> *log) { kept_log = log; }

void run_tasks(std::ptrdiff_t count, void (*call)(const void *, std::ptrdiff_t), const void *task) {
    if (count <= 1) {
        if (count == 1) {
            call(task, 0);
        }
        return;
    }
    Job job(count, call, task);
    if (allowed_threads > 1 && kept_log == nullptr) {
        pool->run(job);
    } else {
        note(Moment::job_starts);
        for (std::ptrdiff_t index = 0; index < count; ++index) {
            job.run(index);
            note(Moment::task_ends);
        }
        note(Moment::job_ends);
    }
    if (job.failure) {
        std::rethrow_exception(job.failure);
    }
}

} // namespace quatreg

// The limit on the sweeps of a QR iteration.
#pragma once

#include "matrix.hpp"

#include <atomic>

namespace quatreg {

// All the sweeps of this process so far. The tests read it, so that they see a stall with no clock.
inline std::atomic<Index> sweeps_taken{0};

// As in LAPACK, the limit is on the total. An eigenvalue takes two or three sweeps on average, but
// the first of a graded matrix may take hundreds.
class SweepBudget {
    static constexpr Index sweeps_per_value = 30, least_order = 10;

  public:
    explicit SweepBudget(Index order) : limit_(sweeps_per_value * std::max(order, least_order)) {}
    ~SweepBudget() { sweeps_taken.fetch_add(used_, std::memory_order_relaxed); }
    SweepBudget(const SweepBudget &) = delete;
    SweepBudget &operator=(const SweepBudget &) = delete;

    void spend() { ++used_; }
    [[nodiscard]] bool is_exhausted() const { return used_ > limit_; }

  private:
    Index limit_, used_ = 0;
};

} // namespace quatreg

// A real orthogonal matrix that is built from plane rotations of its rows.
#pragma once

#include "matrix.hpp"
#include "sweep_budget.hpp"
#include "threads.hpp"

#include <limits>
#include <numeric>
#include <vector>

namespace quatreg {

// (c, s) with c f + s g = length and c g - s f = 0.
struct Givens {
    double c = 1, s = 0, length = 0;

    Givens(double f, double g) {
        // A square root just beside 1 always rounds down. Over the many rotations of a nearly
        // unitary matrix that bias would add up, so f and g are first moved away from a power of
        // two.
        constexpr double stretch = 1.3247179572447, squares_underflow = 1e-140;
        const double x = f * stretch, y = g * stretch;
        double radius = std::sqrt((x * x) + (y * y));
        if (radius < squares_underflow) {
            radius = std::hypot(x, y);
        }
        if (radius > 0) {
            c = x / radius;
            s = y / radius;
            length = (c * f) + (s * g);
        }
    }
};

// How small an entry beside the diagonal must be, next to the diagonal, to count as zero. Among
// values that are equal but for rounding, no shift makes it smaller, so a stalled search relaxes.
inline double negligible_share(Index sweeps) {
    constexpr Index patience = 5, most_relaxation = 32;
    return std::numeric_limits<double>::epsilon() / 2 *
           static_cast<double>(std::clamp<Index>(sweeps - patience, 1, most_relaxation));
}

// Rotations are noted, and then applied many at a time to strips of columns that stay in cache.
class RotatedIdentity {
    using V = Lanes<double>;
    static constexpr Index lanes = sizeof(V) / sizeof(double), strip_vectors = 8;
    static constexpr size_t sweeps_at_once = 16;

  public:
    // With n = 0 it ignores all rotations.
    explicit RotatedIdentity(Index n) : n_(n), vectors_(divide_up(n, lanes)), data_(n * vectors_) {
        // Far from the diagonal, exact zeros would turn into subnormal numbers, which are very
        // slow.
        constexpr double negligible = 1e-40;
        std::fill_n(data_.data(), n * vectors_, V{} + negligible);
        for (Index i = 0; i < n; ++i) {
            vector(i, i / lanes)[i % lanes] = 1;
        }
    }

    void rotate(Index i, Index j, const Givens &by) {
        if (n_ > 0) {
            noted_.push_back({i, j, by.c, by.s});
        }
    }

    [[nodiscard]] bool has_enough() const { return n_ > 0 && noted_.size() >= sweeps_at_once * n_; }
    [[nodiscard]] bool is_large() const { return vectors_ > strip_vectors; }

    // The rotations so far fall due. `catch_up` may then run while further ones are noted.
    void close_batch() {
        due_.swap(noted_);
        noted_.clear();
    }

    void catch_up() {
        if (due_.empty()) {
            return;
        }
        if (is_large()) {
            sort_into_waves();
        }
        parallel_ranges(vectors_, strip_vectors, [&](Index first, Index width) {
            apply_to_strip<strip_vectors>(data_.data() + (first * n_), width);
        });
    }

    // Call `catch_up` first.
    double operator()(Index i, Index j) const { return vector(i, j / lanes)[j % lanes]; }

  private:
    struct Rotation {
        Index i, j;
        double c, s;
    };

    // Sweeps cross the whole matrix, one after another. Taking each rotation as early as its rows
    // allow makes the sweeps advance together, over a few rows at a time.
    void sort_into_waves() {
        std::vector<size_t> ready(n_), waves, starts(due_.size() + 1);
        waves.reserve(due_.size());
        for (const Rotation &rotation : due_) {
            waves.push_back(std::max(ready[rotation.i], ready[rotation.j]));
            ready[rotation.i] = ready[rotation.j] = waves.back() + 1;
            ++starts[waves.back() + 1];
        }
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        std::vector<Rotation> sorted(due_.size());
        for (size_t index = 0; index < due_.size(); ++index) {
            sorted[starts[waves[index]]++] = due_[index];
        }
        due_.swap(sorted);
    }

    template <int Width> __attribute__((flatten)) void apply_to_strip(V *strip, Index width) const {
        if (width == Width) {
            for (const Rotation rotation : due_) {
                V *upper_row = strip + (rotation.i * Width),
                  *lower_row = strip + (rotation.j * Width);
                unrolled<Width>([&](int v) {
                    const V x = upper_row[v], y = lower_row[v];
                    upper_row[v] = (rotation.c * x) + (rotation.s * y);
                    lower_row[v] = (rotation.c * y) - (rotation.s * x);
                });
            }
        } else if constexpr (Width > 1) {
            apply_to_strip<Width - 1>(strip, width);
        }
    }

    // Each strip is stored whole, row by row.
    [[nodiscard]] V &vector(Index row, Index index) const {
        const Index first = index - (index % strip_vectors);
        return data_[(first * n_) + (row * std::min(strip_vectors, vectors_ - first)) + index -
                     first];
    }

    Index n_, vectors_;
    Buffer<V> data_;
    std::vector<Rotation> noted_, due_;
};

// Calls `step(last, sweeps)` until it has split off all n values, or fails to. The steps are
// serial, so meanwhile the other threads apply the rotations that they have noted before.
template <class Step, class... Matrices>
bool iterate_to_diagonal(Index n, const Step &step, Matrices &...each) {
    SweepBudget budget(n);
    RotatedIdentity *matrices[] = {&each...};
    const bool is_large = matrices[0]->is_large();
    const auto catch_up = [&] {
        if (is_large) {
            parallel_for(sizeof...(each), [&](Index index) { matrices[index]->catch_up(); });
        } else {
            (each.catch_up(), ...);
        }
    };
    Index last = n - 1, sweeps = 0;
    const auto is_going = [&] { return last > 0 && !budget.is_exhausted(); };
    const auto search = [&] {
        while (is_going() && !matrices[0]->has_enough()) {
            const Index before = sweeps;
            step(last, sweeps);
            if (sweeps > before) {
                budget.spend();
            }
        }
    };
    while (is_going()) {
        side_by_side(is_large, search, catch_up);
        (each.close_batch(), ...);
    }
    catch_up();
    return last <= 0;
}

} // namespace quatreg

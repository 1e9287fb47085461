// A[order] = L U with partial pivoting, by panels that are halved. L and U share the memory of A.
#pragma once

#include "panels.hpp"
#include "triangular.hpp"

#include <cstdint>
#include <limits>
#include <numeric>

namespace quatreg {

// Row i of the factors stands for row `order[i]` of the matrix; likewise for columns.
using Order = std::int64_t *;

// A few columns with a row in each lane, so that elimination runs down them in whole vectors.
template <class T> class NarrowPanel {
    using E = Quaternion<T>;
    using V = Lanes<T>;
    static constexpr Index lanes = lane_count<T>;

  public:
    explicit NarrowPanel(View<E> a) : a_(a), columns_(a.columns, divide_up(a.rows, lanes)) {
        set_zero(columns_.from(0, columns_.columns - 1));
        for (Index i = 0; i < a.rows; ++i) {
            for (Index j = 0; j < a.columns; ++j) {
                set(i, j, a(i, j));
            }
        }
    }

    // Factors `a`. Step j has swapped the rows j and `pivots[j]`.
    __attribute__((flatten)) void factor(Index *pivots) {
        for (Index j = 0; j < a_.columns; ++j) {
            const Index pivot = pivots[j] = largest_in(j);
            // A finished row goes back to `a`, and leaves zeros that no later step changes.
            for (Index c = 0; c < a_.columns; ++c) {
                a_(j, c) = get(pivot, c);
                set(pivot, c, get(j, c));
                set(j, c, E{});
            }
            eliminate(j);
        }
        for (Index i = a_.columns; i < a_.rows; ++i) {
            for (Index j = 0; j < a_.columns; ++j) {
                a_(i, j) = get(i, j);
            }
        }
    }

  private:
    // The largest component is as good a guide as the modulus, and cannot underflow.
    [[nodiscard]] Index largest_in(Index j) const {
        V best{}, where{};
        for (Index group = j / lanes; group < columns_.columns; ++group) {
            const V size = peak(columns_(j, group));
            where = size > best ? V{} + static_cast<T>(group) : where;
            best = larger(size, best);
        }
        Index pivot = j;
        T largest = 0;
        for (Index lane = 0; lane < lanes; ++lane) {
            const Index row = (static_cast<Index>(where[lane]) * lanes) + lane;
            const bool is_better =
                best[lane] > largest || (best[lane] == largest && largest > 0 && row < pivot);
            pivot = is_better ? row : pivot;
            largest = is_better ? best[lane] : largest;
        }
        return pivot;
    }

    void eliminate(Index j) {
        const auto in_all_lanes = [](const E &q) {
            return Quaternion<V>{q.w - V{}, q.x - V{}, q.y - V{}, q.z - V{}};
        };
        const bool is_zero =
            peak(a_(j, j)) < std::numeric_limits<T>::min(); // 1 / it would overflow
        const Quaternion<V> inverse = in_all_lanes(is_zero ? E{} : reciprocal(a_(j, j)));
        const Index first = (j + 1) / lanes, end = columns_.columns;
        Quaternion<V> *multipliers = &columns_(j, 0);
        for (Index group = first; group < end; ++group) {
            multipliers[group] = multipliers[group] * inverse;
        }
        for (Index c = j + 1; c < a_.columns; ++c) {
            const Quaternion<V> u = in_all_lanes(a_(j, c));
            Quaternion<V> *column = &columns_(c, 0);
            for (Index group = first; group < end; ++group) {
                column[group] = column[group].minus_product(multipliers[group], u);
            }
        }
    }

    [[nodiscard]] T *place(Index i, Index j) const {
        return reinterpret_cast<T *>(&columns_(j, i / lanes)) + (i % lanes);
    }
    [[nodiscard]] E get(Index i, Index j) const {
        const T *parts = place(i, j);
        return {parts[0], parts[lanes], parts[2 * lanes], parts[3 * lanes]};
    }
    void set(Index i, Index j, const E q) {
        T *parts = place(i, j);
        unrolled<4>([&](int c) { parts[c * lanes] = (&q.w)[c]; });
    }

    View<E> a_;
    Matrix<Quaternion<V>> columns_; // row j of it is column j of `a`
};

template <class E> class Elimination {
  public:
    explicit Elimination(View<E> a) : a_(a), steps_(std::min(a.rows, a.columns)), pivots_(steps_) {}

    void run(Order order) {
        const Index width = steps_ < 2 * eight::block_rows ? steps_ : panel_width(steps_);
        by_panels(
            steps_, a_.columns, width, true,
            [&](Index first, Index count) { return factor({first, count}); },
            [&](Range done, Index first, Index count) { update(done, {first, count}); });
        parallel_ranges(steps_, width, [&](Index first, Index count) {
            swap_rows({first + count, steps_ - first - count}, {first, count});
        });
        std::iota(order, order + a_.rows, 0);
        for (Index j = 0; j < steps_; ++j) {
            std::swap(order[j], order[pivots_[j]]);
        }
    }

  private:
    // It swaps rows within those columns alone.
    Range factor(Range columns) {
        const Index first = columns.first, count = columns.count;
        if (count <= leaf_order) {
            NarrowPanel<Number<E>>(a_.block(first, first, a_.rows - first, count))
                .factor(&pivots_[first]);
            std::for_each(&pivots_[first], &pivots_[first] + count,
                          [&](Index &row) { row += first; });
        } else {
            const Range left = factor({first, split_point(count)});
            const Range right{first + left.count, count - left.count};
            update(left, right);
            swap_rows(factor(right), left);
        }
        return columns;
    }

    void update(Range done, Range columns) const {
        const Index middle = done.first + done.count, below = a_.rows - middle;
        const View<E> corner = a_.block(done.first, columns.first, done.count, columns.count);
        if (columns.count > 0) {
            for_column_groups(done.count, columns.count, [&](Index first, Index count) {
                swap_rows(done, {columns.first + first, count});
                substitute(a_.block(done.first, done.first, done.count, done.count), unit_lower,
                           corner.column_range(first, count));
            });
            multiply(a_.block(middle, columns.first, below, columns.count),
                     a_.block(middle, done.first, below, done.count), corner, Mode::subtract);
        }
    }

    void swap_rows(Range steps, Range columns) const {
        for (Index j = steps.first; j < steps.first + steps.count; ++j) {
            E *row = &a_(j, columns.first), *other = &a_(pivots_[j], columns.first);
            for (Index c = 0; c < columns.count; ++c) {
                const auto kept = as_vectors(row[c]);
                store(row + c, as_vectors(other[c]));
                store(other + c, kept);
            }
        }
    }

    View<E> a_;
    Index steps_;
    Buffer<Index> pivots_;
};

template <class E> void lu(View<E> a, Order order) { Elimination<E>(a).run(order); }

// x = A^-1 b.
template <class E> void lu_solve(View<E> x, View<E> factors, Order order, View<E> b) {
    for (Index i = 0; i < x.rows; ++i) {
        copy(x.row_range(i, 1), b.row_range(order[i], 1));
    }
    solve_triangular(factors, unit_lower, x);
    solve_triangular(factors, upper, x);
}

// x = A^-H b.
template <class E> void lu_solve_adjoint(View<E> x, View<E> factors, Order order, View<E> b) {
    const Matrix<E> y = copy_of(b);
    solve_triangular<E>(factors.H(), upper.H(), y);
    solve_triangular<E>(factors.H(), unit_lower.H(), y);
    for (Index i = 0; i < x.rows; ++i) {
        copy(x.row_range(order[i], 1), y.row_range(i, 1));
    }
}

// x = A^-1. A group of columns of L^-1 is zero above its own rows, which saves a quarter of the
// work.
template <class E> void lu_invert(View<E> x, View<E> factors, Order order) {
    for_column_groups(x.rows, x.columns, [&](Index first, Index width) {
        const Matrix<E> group(x.rows, width);
        set_zero(group.row_range(0, first));
        set_identity(group.from(first, 0));
        substitute(factors.from(first, first), unit_lower, group.from(first, 0));
        substitute<E>(factors, upper, group);
        for (Index i = 0; i < x.rows; ++i) {
            for (Index j = 0; j < width; ++j) {
                x(i, order[first + j]) = group(i, j);
            }
        }
    });
}

} // namespace quatreg

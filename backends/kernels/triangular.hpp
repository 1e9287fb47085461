// Triangular solves and inverses, by halving, so that nearly all the work is in products.
#pragma once

#include "product.hpp"

namespace quatreg {

// The part of a square matrix that counts. The rest may hold anything.
struct Triangle {
    bool is_upper, has_unit_diagonal;

    [[nodiscard]] Triangle H() const { return {!is_upper, has_unit_diagonal}; }
};
constexpr Triangle upper{true, false}, unit_lower{false, true};

// Near the middle of n, where the tiles of a product come out whole.
inline Index split_point(Index n) { return n > 8 ? (n + 8) / 16 * 8 : n / 2; }

constexpr int leaf_order = 8;

// Forward substitution in registers, on the columns of x from `first` on, by vectors of N numbers
// and then by single entries. `inverses` are those of the diagonal, or null where that is 1.
template <int N, class T>
__attribute__((flatten)) void substitute_leaf(const View<Quaternion<T>> t,
                                              const Quaternion<T> *inverses,
                                              const View<Quaternion<T>> x, Index first) {
    using V = Vector<T, N>;
    const thin::Units<T, N> plus(1, false), minus(-1, t.is_conjugate);
    for (; first + (N / 4) <= x.columns; first += N / 4) {
        V rows[leaf_order];
        unrolled<leaf_order>([&](int i) { rows[i] = i < t.rows ? load<V>(&x(i, first)) : V{}; });
        unrolled<leaf_order>([&](int j) {
            if (j >= t.rows) {
                return;
            }
            V solved = rows[j], turned[4];
            if (inverses != nullptr) {
                solved = V{};
                unrolled<4>([&](int u) { solved += (&inverses[j].w)[u] * plus.times(u, rows[j]); });
            }
            store(&x(j, first), solved);
            unrolled<4>([&](int u) { turned[u] = minus.times(u, solved); });
            unrolled<leaf_order>([&](int i) {
                if (i > j && i < t.rows) {
                    unrolled<4>([&](int u) { rows[i] += (&t(i, j).w)[u] * turned[u]; });
                }
            });
        });
    }
    if constexpr (N > 4) {
        if (first < x.columns) {
            substitute_leaf<4>(t, inverses, x, first);
        }
    }
}

template <class E> void substitute_small(View<E> t, Triangle part, View<E> x) {
    const Index last = t.rows - 1;
    if (part.is_upper) { // read backwards, it is lower triangular
        t = {&t(last, last), t.rows, t.rows, -t.row_step, -t.column_step, t.is_conjugate};
        x = {&x(last, 0), x.rows, x.columns, -x.row_step, x.column_step};
    }
    E inverses[leaf_order];
    for (Index i = 0; !part.has_unit_diagonal && i <= last; ++i) {
        inverses[i] = reciprocal(t.at(i, i));
    }
    substitute_leaf<row_width<Number<E>>>(t, part.has_unit_diagonal ? nullptr : inverses, x, 0);
}

template <class E> void substitute(View<E> t, Triangle part, View<E> x) {
    const Index n = t.rows, h = split_point(n);
    if constexpr (is_single<E>) {
        if (n > 0 && n <= leaf_order) {
            substitute_small(t, part, x);
            return;
        }
    }
    if (n == 1 && !part.has_unit_diagonal) {
        E inverse = reciprocal(t.at(0, 0));
        multiply(x, as_matrix(inverse), x);
    }
    if (n <= 1) {
        return;
    }
    const View<E> top = x.row_range(0, h), bottom = x.from(h, 0);
    if (part.is_upper) {
        substitute(t.from(h, h), part, bottom);
        multiply(top, t.block(0, h, h, n - h), bottom, Mode::subtract);
        substitute(t.block(0, 0, h, h), part, top);
    } else {
        substitute(t.block(0, 0, h, h), part, top);
        multiply(bottom, t.block(h, 0, n - h, h), top, Mode::subtract);
        substitute(t.from(h, h), part, bottom);
    }
}

// Calls `task(first, width)` for groups of the columns of a solve, which do not depend on each
// other.
template <class Task> void for_column_groups(Index rows, Index columns, const Task &task) {
    constexpr Index tile = 24, widest = 96, least_work = Index{1} << 16;
    if (rows * rows * columns < least_work || columns <= tile) {
        task(0, columns);
    } else {
        const Index groups =
            std::max<Index>(2 * divide_up(columns, 2 * widest), columns >= 4 * tile ? 4 : 2);
        parallel_ranges(columns, divide_up(columns, 8 * groups) * 8, task);
    }
}

// Replaces x by T^-1 x.
template <class E> void solve_triangular(View<E> t, Triangle part, View<E> x) {
    for_column_groups(x.rows, x.columns, [&](Index first, Index width) {
        substitute(t, part, x.column_range(first, width));
    });
}

// x = R^-1. A group of columns of the inverse needs only the rows down to its own.
template <class E> void invert_upper(View<E> x, View<E> r) {
    set_identity(x);
    for_column_groups(x.rows, x.columns, [&](Index first, Index width) {
        const Index end = first + width;
        substitute(r.block(0, 0, end, end), upper, x.block(0, first, end, width));
    });
}

} // namespace quatreg

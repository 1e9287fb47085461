// A[order] = L U with partial pivoting, by halving the columns. L and U share the memory of A.
#pragma once

#include "triangular.hpp"

#include <cstdint>
#include <limits>
#include <numeric>

namespace quatreg {

// Row i of the factors stands for row `order[i]` of the matrix; likewise for columns.
using Order = std::int64_t *;

template <class E> void eliminate_column(View<E> a, Order order, Index j, Index end) {
    const View<E> column = a.block(j, j, a.rows - j, 1);
    // The largest component is as good a guide as the modulus, and cannot underflow.
    Index pivot = 0;
    Number<E> largest = 0;
    for (Index i = 0; i < column.rows; ++i) {
        if (const auto size = peak(column(i, 0)); size > largest) {
            largest = size;
            pivot = i;
        }
    }
    if (largest < std::numeric_limits<Number<E>>::min()) { // its reciprocal would overflow
        scale(column, 0);
        return;
    }
    if (pivot > 0) {
        std::swap_ranges(&a(j, 0), &a(j, 0) + a.columns, &a(j + pivot, 0));
        std::swap(order[j], order[j + pivot]);
    }
    E inverse = reciprocal(a(j, j));
    const View<E> below = column.from(1, 0);
    multiply(below, below, as_matrix(inverse));
    multiply(a.block(j + 1, j + 1, below.rows, end - j - 1), below,
             a.block(j, j + 1, 1, end - j - 1), Mode::subtract);
}

// Updates the columns from `middle` to `end`, once those from `first` to `middle` are factored.
template <class E> void eliminate_block(View<E> a, Index first, Index middle, Index end) {
    const Index width = middle - first, below = a.rows - middle;
    const View<E> corner = a.block(first, middle, width, end - middle);
    solve_triangular(a.block(first, first, width, width), unit_lower, corner);
    multiply(a.block(middle, middle, below, end - middle), a.block(middle, first, below, width),
             corner, Mode::subtract);
}

template <class E> void factor_columns(View<E> a, Order order, Index first, Index end) {
    constexpr Index narrow = 4;
    if (end - first <= narrow) {
        for (Index j = first; j < end; ++j) {
            eliminate_column(a, order, j, end);
        }
        return;
    }
    const Index middle = first + split_point(end - first);
    factor_columns(a, order, first, middle);
    eliminate_block(a, first, middle, end);
    factor_columns(a, order, middle, end);
}

template <class E> void lu(View<E> a, Order order) {
    const Index k = std::min(a.rows, a.columns);
    std::iota(order, order + a.rows, 0);
    factor_columns(a, order, 0, k);
    eliminate_block(a, 0, k, a.columns);
}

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

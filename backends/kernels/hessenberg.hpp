// Reduces a square matrix to upper Hessenberg form with a real subdiagonal, by reflectors.
#pragma once

#include "householder.hpp"

namespace quatreg {

// Replaces h by Q^H h Q. q may be empty.
template <class E> void hessenberg(View<E> h, View<E> q) {
    const Index n = h.rows;
    const Matrix<E> row(1, n), v(n, 1), images(n, 1);
    const Buffer<E> tau(n);
    for (Index j = 0; j + 1 < n; ++j) {
        const View<E> below = h.from(j + 1, j), right = h.from(0, j + 1);
        const View<E> column = v.row_range(0, below.rows), across = row.column_range(0, below.rows);
        tau[j] = reduce_first_column<E>(below, row);
        copy(column, below.column_range(0, 1));
        column(0, 0) = from_real<E>(1);
        multiply<E>(images, right, column);
        copy(across, column.H());
        multiply(across, as_matrix(tau[j]), across);
        multiply<E>(right, images, across, Mode::subtract);
    }
    if (q.rows > 0) {
        set_identity(q);
        reflect(h.block(1, 0, n - 1, n - 1), tau.data(), q.from(1, 1),
                Reflection::q_on_upper_triangle);
    }
    for (Index i = 2; i < n; ++i) {
        set_zero(h.block(i, 0, 1, i - 1));
    }
}

} // namespace quatreg

// Householder reflectors H = I - v tau v^H, with v[0] = 1 and a quaternion tau, stored as in
// LAPACK: the rest of each v lies below the diagonal of the matrix that it has reduced.
#pragma once

#include "product.hpp"

#include <limits>

namespace quatreg {

// Finds H with H^H x = beta e1 for a real beta. It leaves beta and v in x, and returns tau.
template <class E> E make_reflector(View<E> x) {
    using N = Number<E>;
    const N squares = squared_norm(x);
    if constexpr (is_single<E>) {
        // The columns of a rank-deficient matrix shrink until their squares underflow.
        using Limits = std::numeric_limits<N>;
        if (squares < Limits::min() / Limits::epsilon() || squares > Limits::max()) {
            const N largest = peak_of(x);
            if (largest == 0 || largest > Limits::max()) {
                return E{};
            }
            const N factor =
                std::ldexp(N{1}, std::min(-std::ilogb(largest), Limits::max_exponent - 1));
            scale(x, factor);
            const E tau = make_reflector(x);
            x(0, 0).w /= factor;
            return tau;
        }
    }
    const N length = square_root(squares), beta = x(0, 0).w < 0 ? length : -length;
    const E head = x(0, 0) - from_real<E>(beta);
    E inverse = reciprocal(head);
    multiply(x.from(1, 0), x.from(1, 0), as_matrix(inverse));
    x(0, 0) = from_real<E>(beta);
    return head * (-1 / beta);
}

// Reduces the first column of a, and applies H^H to the others. `row` is room for one row.
template <class E> E reduce_first_column(View<E> a, View<E> row) {
    const View<E> v = a.column_range(0, 1), rest = a.from(0, 1),
                  w = row.column_range(0, rest.columns);
    E tau = make_reflector(v);
    const E beta = std::exchange(v(0, 0), from_real<E>(1.0F));
    multiply(w, v.H(), rest);
    multiply(w, as_matrix(tau).H(), w);
    multiply(rest, v, w, Mode::subtract);
    v(0, 0) = beta;
    return tau;
}

// Multiplies c by the product I - V T V^H of the reflectors in `panel`, or by its adjoint.
template <class E> void reflect_by_block(View<E> panel, const E *tau, View<E> c, bool adjoint) {
    const Index b = panel.columns;
    if (c.columns == 0) {
        return;
    }
    const Matrix<E> v = copy_of(panel), room((2 * b) + 1, b), rows(2 * b, c.columns);
    for (Index i = 0; i < b; ++i) {
        set_identity(v.block(i, i, 1, b - i));
    }
    const View<E> t = room.row_range(0, b), gram = room.row_range(b, b);
    multiply<E>(gram, v.H(), v, Mode::assign, true);
    set_zero(t);
    for (Index j = 0; j < b; ++j) {
        const View<E> overlaps = gram.block(0, j, j, 1);
        t(j, j) = tau[j];
        multiply(overlaps, overlaps, t.block(j, j, 1, 1));
        multiply(t.block(0, j, j, 1), t.block(0, 0, j, j), overlaps, Mode::subtract);
    }
    const View<E> projected = rows.row_range(0, b), weighted = rows.row_range(b, b);
    multiply(projected, v.H(), c);
    multiply(weighted, adjoint ? t.H() : t, projected);
    multiply<E>(c, v, weighted, Mode::subtract);
}

// What `reflect` multiplies by.
enum class Reflection : std::uint8_t {
    q,
    q_adjoint,
    q_on_upper_triangle, // Q, for a c that is zero below its diagonal. That saves up to a third.
};

// Multiplies c by Q = H_1 H_2 ..., whose reflectors are the columns of `reflectors`.
template <class E> void reflect(View<E> reflectors, const E *tau, View<E> c, Reflection how) {
    // Forming T costs as much as applying a block to a quarter as many columns as it is wide.
    constexpr Index narrowest = 4, widest = 96;
    // Under a tall c that is a fair price for one block, in which the product skips c's zero rows.
    const Index count = reflectors.columns;
    const bool is_one_block = count <= std::min(widest, 2 * c.columns) && c.rows >= 4 * count;
    const Index width = is_one_block ? widest : std::clamp(c.columns / 32 * 8, narrowest, widest);
    const Index blocks = divide_up(reflectors.columns, width);
    const bool adjoint = how == Reflection::q_adjoint;
    for (Index done = 0; done < blocks; ++done) {
        const Index j = (adjoint ? done : blocks - 1 - done) * width;
        const View<E> panel = reflectors.from(j, j);
        reflect_by_block(panel.column_range(0, std::min(width, panel.columns)), tau + j,
                         c.from(j, how == Reflection::q_on_upper_triangle ? j : 0), adjoint);
    }
}

} // namespace quatreg

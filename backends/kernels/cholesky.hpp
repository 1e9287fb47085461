// G = R^H R, by halving.
#pragma once

#include "triangular.hpp"

namespace quatreg {

// Replaces the upper triangle of g by R. False where g is not numerically positive definite.
template <class E> bool cholesky(View<E> g) {
    const Index n = g.rows, h = split_point(n);
    if (n == 1) {
        const bool is_positive = g(0, 0).w > 0;
        g(0, 0) = from_real<E>(std::sqrt(g(0, 0).w));
        return is_positive;
    }
    const View<E> top = g.block(0, 0, h, h), corner = g.block(0, h, h, n - h);
    if (!cholesky(top)) {
        return false;
    }
    solve_triangular(top.H(), upper.H(), corner);
    multiply(g.from(h, h), corner.H(), corner, Mode::subtract, true);
    return cholesky(g.from(h, h));
}

} // namespace quatreg

// G = R^H R, by panels of rows that are halved.
#pragma once

#include "panels.hpp"
#include "triangular.hpp"

namespace quatreg {

// Writes (a + a^H) / 2, and returns the norm of what that leaves out, as a share of a's.
template <class E> double hermitian_part(View<E> to, View<E> a) {
    using T = Number<E>;
    using V = Vector<T, 4>;
    constexpr Index tile = 16, worth_sharing = 96;
    const Index n = a.rows, band = n < worth_sharing ? n : tile;
    const V conjugating = as_vectors(E{1, -1, -1, -1});
    const Buffer<double> sums(2 * divide_up(n, band));
    parallel_ranges(n, band, [&](Index top, Index height) {
        V kept{}, left_out{};
        for (Index left = top; left < n; left += tile) {
            for (Index i = top; i < top + height; ++i) {
                for (Index j = std::max(left, i); j < std::min(left + tile, n); ++j) {
                    const V entry = as_vectors(a(i, j)),
                            mirrored = as_vectors(a(j, i)) * conjugating;
                    const V mean = (entry + mirrored) * T{0.5}, skew = (entry - mirrored) * T{0.5};
                    const T copies = i == j ? 1 : 2;
                    kept += copies * mean * mean;
                    left_out += copies * skew * skew;
                    store(&to(j, i), mean * conjugating);
                    store(&to(i, j), mean);
                }
            }
        }
        sums[2 * (top / band)] = kept[0] + kept[1] + kept[2] + kept[3];
        sums[(2 * (top / band)) + 1] = left_out[0] + left_out[1] + left_out[2] + left_out[3];
    });
    double total = 0, skew = 0;
    for (Index part = 0; part < divide_up(n, band); ++part) {
        total += sums[2 * part] + sums[(2 * part) + 1];
        skew += sums[(2 * part) + 1];
    }
    return skew == 0 ? 0 : std::sqrt(skew / total);
}

template <class T> __attribute__((flatten)) bool cholesky_leaf(View<Quaternion<T>> g) {
    using V = Vector<T, 4>;
    const thin::Units<T, 4> minus_conjugate(-1, true);
    for (Index k = 0; k < g.rows; ++k) {
        if (!(g(k, k).w > 0)) {
            return false;
        }
        const T root = std::sqrt(g(k, k).w), inverse = 1 / root;
        g(k, k) = from_real<Quaternion<T>>(root);
        for (Index j = k + 1; j < g.rows; ++j) {
            const V r = as_vectors(g(k, j)) * inverse;
            store(&g(k, j), r);
            V turned[4];
            unrolled<4>([&](int u) { turned[u] = minus_conjugate.times(u, r); });
            for (Index i = k + 1; i <= j; ++i) {
                V sum = as_vectors(g(i, j));
                unrolled<4>([&](int u) { sum += (&g(k, i).w)[u] * turned[u]; });
                store(&g(i, j), sum);
            }
        }
    }
    return true;
}

// Replaces the upper triangle of g by R. False where g is not numerically positive definite.
template <class E> bool cholesky(View<E> g) {
    const Index n = g.rows;
    if (n <= leaf_order) {
        return cholesky_leaf(g);
    }
    struct Rows {
        Range range;
        bool is_positive;
    };
    bool is_positive = true;
    const auto factor = [&](Index first, Index count) {
        const View<E> top = g.block(first, first, count, count);
        is_positive = is_positive && cholesky(top);
        if (is_positive && first + count < n) {
            solve_triangular(top.H(), upper.H(),
                             g.block(first, first + count, count, n - first - count));
        }
        return Rows{{first, count}, is_positive};
    };
    const auto update = [&](Rows done, Index first, Index count) {
        const View<E> r = g.block(done.range.first, first, done.range.count, n - first);
        if (done.is_positive) {
            multiply(g.block(first, first, count, n - first), r.column_range(0, count).H(), r,
                     Mode::subtract, true);
        }
    };
    const Index width = n < 2 * eight::block_rows ? split_point(n) : panel_width(n);
    by_panels(n, n, width, true, factor, update);
    return is_positive;
}

} // namespace quatreg

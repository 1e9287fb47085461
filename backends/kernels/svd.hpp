// The thin SVD of a tall quaternion matrix: reflectors down to a real bidiagonal matrix, its real
// SVD, and the reflectors again on the way back.
#pragma once

#include "bidiagonal.hpp"
#include "bidiagonal_svd.hpp"
#include "qr.hpp"

namespace quatreg {

// The positions of the values, from the largest magnitude down.
inline std::vector<Index> by_magnitude(const std::vector<double> &values) {
    std::vector<Index> order(values.size());
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [&](Index i, Index j) { return std::abs(values[i]) > std::abs(values[j]); });
    return order;
}

// An entry of a unit vector. Products of tiny ones would be subnormal, and so very slow.
template <class N> N unless_negligible(double entry) {
    constexpr double eps = std::numeric_limits<N>::epsilon();
    return std::abs(entry) < eps * eps ? 0 : static_cast<N>(entry);
}

// The real diagonal and superdiagonal, in units of a power of two near the largest entry. It
// returns that unit, or NaN if an entry is not finite.
template <class E>
double read_diagonals(View<E> a, std::vector<double> &d, std::vector<double> &e) {
    const Index n = a.columns;
    double largest = std::numeric_limits<double>::min();
    for (Index i = 0; i < n; ++i) {
        d[i] = a(i, i).w;
        e[i] = i + 1 < n ? a(i, i + 1).w : 0;
        if (!std::isfinite(d[i] + e[i])) {
            return std::numeric_limits<double>::quiet_NaN();
        }
        largest = std::max({largest, std::abs(d[i]), std::abs(e[i])});
    }
    const double unit = std::ldexp(1.0, std::ilogb(largest));
    for (Index i = 0; i < n; ++i) {
        d[i] /= unit;
        e[i] /= unit;
    }
    return unit;
}

// Values count if they exceed both `rtol` times the largest and `atol`. Negative ones keep all.
struct Cutoff {
    double rtol, atol;
};

// A = u diag(s) v^H. It overwrites a, and returns how many values count, or -1 if it fails. Only
// that many columns of u and v are computed; none of one that is empty.
template <class E>
Index svd_by_reflectors(View<E> u, Number<E> *s, View<E> v, View<E> a, Cutoff cutoff) {
    using N = Number<E>;
    const Index n = a.columns;
    const Buffer<E> left_tau(n), right_tau(n);
    Bidiagonalisation<E>(a, left_tau.data(), right_tau.data()).run();

    BidiagonalSVD real(n, u.columns > 0, v.columns > 0);
    const double unit = read_diagonals(a, real.d, real.e);
    if (!std::isfinite(unit) || !real.run()) {
        return -1;
    }

    const std::vector<Index> order = by_magnitude(real.d);
    Index kept = 0;
    for (Index j = 0; j < n; ++j) {
        s[j] = static_cast<N>(std::abs(real.d[order[j]]) * unit);
        const bool is_above = cutoff.rtol < 0 || s[j] > static_cast<N>(cutoff.rtol) * s[0];
        kept += is_above && s[j] > cutoff.atol ? 1 : 0;
    }
    if (v.columns > 0) {
        const auto form = [&](View<E> vectors, const RotatedIdentity &transposed,
                              bool takes_signs) {
            in_bands(vectors.rows, vectors.columns, [&](Index top, Index height) {
                set_zero(vectors.row_range(top, height));
                for_each_entry(std::min(height, n - top), kept, [&](Index i, Index j) {
                    const double sign = takes_signs && real.d[order[j]] < 0 ? -1 : 1;
                    vectors(top + i, j).w =
                        unless_negligible<N>(transposed(order[j], top + i) * sign);
                });
            });
        };
        const auto form_u = [&] {
            form(u, real.u_transposed, false);
            reflect(a, left_tau.data(), u.column_range(0, kept), Reflection::q);
        };
        const auto form_v = [&] {
            form(v, real.v_transposed, true);
            reflect(a.block(0, 1, n - 1, n - 1).H(), right_tau.data(), v.block(1, 0, n - 1, kept),
                    Reflection::q);
        };
        if (u.columns > 0) {
            side_by_side(4 * n * kept >= entries_worth_a_thread, form_u, form_v);
        } else {
            form_v();
        }
    }
    return kept;
}

// The same, for an `a` that is only read.
template <class E> Index svd(View<E> u, Number<E> *s, View<E> v, View<E> a, Cutoff cutoff) {
    const Index m = a.rows, n = a.columns;
    const Matrix<E> work = copy_of(a);
    // QR runs in products and so is much faster than the reduction, but its Q has to be applied
    // too.
    const double worth_a_qr = u.columns > 0 && cutoff.rtol < 0 ? 1.8 : 1.25;
    if (static_cast<double>(m) < worth_a_qr * static_cast<double>(n)) {
        return svd_by_reflectors<E>(u, s, v, work, cutoff);
    }
    const Buffer<E> tau(n);
    qr<E>(work, tau.data());
    const Matrix<E> r(n, n);
    copy_upper_triangle<E>(r, work);
    const Index kept = svd_by_reflectors<E>(u.row_range(0, n), s, v, r, cutoff);
    if (u.columns > 0 && kept >= 0) {
        set_zero(u.from(n, 0));
        reflect<E>(work, tau.data(), u.column_range(0, kept), Reflection::q);
    }
    return kept;
}

} // namespace quatreg

// The eigenvalues and vectors of a Hermitian matrix: reflectors down to a real tridiagonal matrix,
// the implicit QR iteration on that, and the reflectors again on the way back.
#pragma once

#include "svd.hpp"
#include "tridiagonal.hpp"

namespace quatreg {

// It diagonalises T = V diag(d) V^T. The values in d are left unsorted.
class TridiagonalEigh {
  public:
    std::vector<double> d, e; // the diagonal, and the superdiagonal followed by a zero
    RotatedIdentity v_transposed;

    TridiagonalEigh(Index n, bool with_vectors) : d(n), e(n), v_transposed(with_vectors ? n : 0) {}

    // The largest entry must be near 1. False if it does not converge, as with NaN.
    bool run() {
        return iterate_to_diagonal(
            static_cast<Index>(d.size()), [&](Index &last, Index &sweeps) { step(last, sweeps); },
            v_transposed);
    }

  private:
    // Splits off the `last` value, or else adds one to the `sweeps` that it has taken.
    void step(Index &last, Index &sweeps) {
        Index first = last;
        while (first > 0 && !(std::abs(e[first - 1]) <= negligible_share(sweeps))) {
            --first;
        }
        if (first > 0) {
            e[first - 1] = 0;
        }
        if (first == last) {
            --last;
            sweeps = 0;
        } else {
            sweep(first, last);
            ++sweeps;
        }
    }

    // Wilkinson's: the eigenvalue of the last 2 x 2 block that is nearer to its last entry.
    [[nodiscard]] double shift(Index last) const {
        const double half_gap = (d[last - 1] - d[last]) / 2, square = e[last - 1] * e[last - 1];
        const double radius = std::sqrt((half_gap * half_gap) + square);
        return d[last] - (square / (half_gap + std::copysign(radius, half_gap)));
    }

    void sweep(Index first, Index last) {
        double f = d[first] - shift(last), bulge = e[first];
        for (Index i = first; i < last; ++i) {
            const Givens turn(f, bulge);
            if (i > first) {
                e[i - 1] = turn.length;
            }
            const double mixed = (turn.s * (d[i + 1] - d[i])) + (2 * turn.c * e[i]);
            d[i] += turn.s * mixed;
            d[i + 1] -= turn.s * mixed;
            f = e[i] = (turn.c * mixed) - e[i];
            bulge = turn.s * e[i + 1];
            e[i + 1] *= turn.c;
            v_transposed.rotate(i, i + 1, turn);
        }
    }
};

// A = v diag(w) v^H, with w ascending. v may be empty, and is zero for the values up to `above`.
// False if it fails.
template <class E> bool eigh(Number<E> *w, View<E> v, View<E> a, double above) {
    using N = Number<E>;
    const Index n = a.rows;
    const Matrix<E> work = copy_of(a);
    const Buffer<E> tau(n);
    Tridiagonalisation<E>(work, tau.data()).run();

    TridiagonalEigh real(n, v.columns > 0);
    const double unit = read_diagonals<E>(work, real.d, real.e);
    if (!std::isfinite(unit) || !real.run()) {
        return false;
    }
    std::vector<Index> order(n);
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [&](Index i, Index j) { return real.d[i] < real.d[j]; });
    for (Index j = 0; j < n; ++j) {
        w[j] = static_cast<N>(real.d[order[j]] * unit);
    }
    if (v.columns > 0) {
        const Index first = std::upper_bound(w, w + n, above) - w;
        in_bands(n, n, [&](Index top, Index height) {
            for_each_entry(height, n, [&](Index i, Index j) {
                const double entry = j < first ? 0 : real.v_transposed(order[j], top + i);
                v(top + i, j) = from_real<E>(unless_negligible<N>(entry));
            });
        });
        reflect<E>(work.block(0, 1, n - 1, n - 1).H(), tau.data(), v.from(1, first), Reflection::q);
    }
    return true;
}

} // namespace quatreg

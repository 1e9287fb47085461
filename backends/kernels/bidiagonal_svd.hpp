// The SVD of a real upper bidiagonal matrix, by the implicit QR iteration of Golub and Kahan.
#pragma once

#include "rotations.hpp"

#include <limits>

namespace quatreg {

// It diagonalises B = U diag(d) V^T. The values in d are left unsorted, and may be negative.
class BidiagonalSVD {
    static constexpr double eps = std::numeric_limits<double>::epsilon();
    static constexpr Index sweeps_before_loosening = 20;

  public:
    std::vector<double> d, e; // the diagonal, and the superdiagonal followed by a zero
    RotatedIdentity u_transposed, v_transposed;

    BidiagonalSVD(Index n, bool with_u, bool with_v)
        : d(n), e(n), u_transposed(with_u ? n : 0), v_transposed(with_v ? n : 0) {}

    // The entries must be at most about 1. False if it does not converge, as with NaN.
    bool run() {
        return iterate_to_diagonal(
            static_cast<Index>(d.size()), [&](Index &last, Index &sweeps) { step(last, sweeps); },
            v_transposed, u_transposed);
    }

  private:
    // Splits off the `last` value, or else adds one to the `sweeps` that it has taken.
    void step(Index &last, Index &sweeps) {
        // Far less than eps is neglected at first, which keeps small values of a graded matrix.
        const double floor = sweeps < sweeps_before_loosening ? eps * eps : eps;
        Index first = last;
        while (first > 0 && !is_negligible(first - 1, floor, negligible_share(sweeps))) {
            --first;
        }
        if (first > 0) {
            e[first - 1] = 0;
        }
        if (first == last) {
            --last;
            sweeps = 0;
        } else if (!split_at_zero(first, last, floor)) {
            sweep(first, last);
            ++sweeps;
        }
    }

    [[nodiscard]] bool is_negligible(Index i, double floor, double share) const {
        return std::abs(e[i]) <= std::max(floor, share * (std::abs(d[i]) + std::abs(d[i + 1])));
    }

    // A zero on the diagonal would stop a sweep. Rotating its row away splits the matrix there.
    bool split_at_zero(Index first, Index last, double floor) {
        Index zero = first;
        while (zero < last && !(std::abs(d[zero]) <= floor)) {
            ++zero;
        }
        if (zero == last) {
            return false;
        }
        d[zero] = 0;
        double bulge = std::exchange(e[zero], 0);
        for (Index i = zero + 1; i <= last; ++i) {
            const Givens rotation(d[i], bulge);
            d[i] = rotation.length;
            bulge = -rotation.s * e[i];
            e[i] *= rotation.c;
            u_transposed.rotate(i, zero, rotation);
        }
        return true;
    }

    // The smaller singular value of the last 2 x 2 block.
    [[nodiscard]] double shift(Index last) const {
        const double f = std::abs(d[last - 1]), g = e[last - 1], h = std::abs(d[last]);
        const auto length = [g](double side) { return std::sqrt((side * side) + (g * g)); };
        return 2 * f * h / (length(f + h) + length(f - h));
    }

    // One step of QR on B^T B - shift^2, as a bulge that is chased down the bidiagonal.
    void sweep(Index first, Index last) {
        const double sigma = shift(last);
        double f = (d[first] - sigma) * (d[first] + sigma), g = d[first] * e[first];
        for (Index i = first; i < last; ++i) {
            const Givens right(f, g);
            if (i > first) {
                e[i - 1] = right.length;
            }
            const Givens left((right.c * d[i]) + (right.s * e[i]), right.s * d[i + 1]);
            const double above = (right.c * e[i]) - (right.s * d[i]), below = right.c * d[i + 1];
            d[i] = left.length;
            d[i + 1] = (left.c * below) - (left.s * above);
            f = (left.c * above) + (left.s * below);
            g = left.s * e[i + 1];
            e[i + 1] *= left.c;
            v_transposed.rotate(i, i + 1, right);
            u_transposed.rotate(i, i + 1, left);
        }
        e[last - 1] = f;
    }
};

} // namespace quatreg

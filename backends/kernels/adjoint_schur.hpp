// Eigenvalues and an eigenvector of a small quaternion matrix, by the QR iteration on its complex
// adjoint. Complex shifts separate eigenvalues that no real polynomial does.
#pragma once

#include "entrywise.hpp"

#include <complex>
#include <vector>

namespace quatreg {

using Complex = std::complex<double>;

// The complex number with no negative imaginary part that q is similar to.
template <class T> Complex standard_form(const Quaternion<T> &q) {
    return {q.w, entrywise::modulus(Quaternion<T>{0, q.x, q.y, q.z})};
}

// A unit u with conj(u) q u in that form: it turns i into the axis of q.
template <class T> Quaternion<T> standardising(const Quaternion<T> &q) {
    const Quaternion<T> axis = entrywise::unit(Quaternion<T>{0, q.x, q.y, q.z});
    if (axis.x >= 0) {
        return entrywise::unit(Quaternion<T>{1 + axis.x, 0, -axis.z, axis.y});
    }
    // Near -i that would cancel, so j turns i into -i first.
    return entrywise::unit(Quaternion<T>{1 - axis.x, 0, axis.z, -axis.y}) *
           Quaternion<T>{0, 0, 1, 0};
}

// For a matrix of order `MostOrder` or less.
template <class T, int MostOrder> class AdjointSchur {
    using E = Quaternion<T>;

  public:
    explicit AdjointSchur(View<E> block)
        : order_(static_cast<int>(block.rows)),
          unit_(std::max(peak_of(block), std::numeric_limits<T>::min())) {
        for (int i = 0; i < order_; ++i) {
            for (int j = 0; j < order_; ++j) {
                const E q = block(i, j);
                const Complex first(q.w / unit_, q.x / unit_), second(q.y / unit_, q.z / unit_);
                m_[2 * i][2 * j] = first;
                m_[2 * i][(2 * j) + 1] = second;
                m_[(2 * i) + 1][2 * j] = -std::conj(second);
                m_[(2 * i) + 1][(2 * j) + 1] = std::conj(first);
            }
        }
        for (int i = 0; i < size(); ++i) {
            z_[i][i] = 1;
        }
        for (int column = 0; column < size() - 2; ++column) {
            for (int k = size() - 2; k > column; --k) {
                chase(k, column);
            }
        }
        iterate();
    }

    [[nodiscard]] bool has_converged() const { return has_converged_; }

    // Of a 2 x 2 matrix: the eigenvalue nearer to the target and, for a `count` of 2, the other.
    [[nodiscard]] std::vector<Complex> shifts(Complex target, int count) const {
        Complex values[] = {value(0), value(1), value(2), value(3)};
        const auto [nearest, farthest] =
            std::minmax_element(values, values + 4, [&](Complex a, Complex b) {
                return std::norm(a - target) < std::norm(b - target);
            });
        return count == 2 ? std::vector{*nearest, *farthest} : std::vector{*nearest};
    }

    // Entry i of a unit eigenvector.
    [[nodiscard]] E vector(int i) const {
        const Complex top = z_[2 * i][0], bottom = z_[(2 * i) + 1][0];
        return {T(top.real()), T(top.imag()), T(-bottom.real()), T(bottom.imag())};
    }

  private:
    // The order of the adjoint. As a constant, it lets the loops of the commonest case unroll.
    [[nodiscard]] int size() const { return MostOrder == 2 ? 4 : 2 * order_; }

    [[nodiscard]] Complex value(int i) const {
        return Complex(m_[i][i].real(), std::abs(m_[i][i].imag())) * unit_;
    }

    void iterate() {
        constexpr double eps = std::numeric_limits<double>::epsilon();
        constexpr int most_sweeps = 200, exceptional_every = 8;
        for (int last = size() - 1, sweeps = 0; last > 0;) {
            const double negligible = eps * (1 + (sweeps / 10.0));
            int first = last;
            while (first > 0 && !(std::norm(m_[first][first - 1]) <= negligible * negligible)) {
                --first;
            }
            if (first > 0) {
                m_[first][first - 1] = 0;
            }
            if (first == last) {
                --last;
                sweeps = 0;
                continue;
            }
            if (++sweeps > most_sweeps) {
                has_converged_ = false;
                return;
            }
            const Complex shift =
                sweeps % exceptional_every == 0
                    ? m_[last][last] + std::polar(std::abs(m_[last][last - 1]), 1.0 * sweeps)
                    : wilkinson_shift(last);
            rotate(first, m_[first][first] - shift, m_[first + 1][first]);
            for (int k = first + 1; k < last; ++k) {
                chase(k, k - 1);
            }
        }
    }

    [[nodiscard]] Complex wilkinson_shift(int last) const {
        const Complex half_gap = (m_[last - 1][last - 1] - m_[last][last]) / 2.0;
        const Complex coupling = m_[last - 1][last] * m_[last][last - 1];
        const Complex root = std::sqrt((half_gap * half_gap) + coupling);
        const Complex far =
            (std::conj(half_gap) * root).real() < 0 ? half_gap - root : half_gap + root;
        const double squares = std::norm(far);
        return m_[last][last] - (squares > 0 ? coupling * std::conj(far) / squares : 0.0);
    }

    // Clears the entry of `column` in row k + 1.
    void chase(int k, int column) {
        rotate(k, m_[k][column], m_[k + 1][column]);
        m_[k + 1][column] = 0;
    }

    // The similarity in rows k and k + 1 whose first column is along (f, g).
    void rotate(int k, Complex f, Complex g) {
        constexpr double negligible = 1e-200;
        const double squares = std::norm(f) + std::norm(g);
        if (squares < negligible) {
            return;
        }
        const double inverse = 1 / std::sqrt(squares);
        const auto mix = [](Complex &x, Complex &y, Complex c, Complex s) {
            const Complex first = (x * c) + (y * s);
            y = (y * std::conj(c)) - (x * std::conj(s));
            x = first;
        };
        const Complex c = f * inverse, s = g * inverse;
        for (int j = 0; j < size(); ++j) {
            mix(m_[k][j], m_[k + 1][j], std::conj(c), std::conj(s));
        }
        for (int i = 0; i < size(); ++i) {
            mix(m_[i][k], m_[i][k + 1], c, s);
            mix(z_[i][k], z_[i][k + 1], c, s);
        }
    }

    int order_;
    double unit_;
    Complex m_[2 * MostOrder][2 * MostOrder], z_[2 * MostOrder][2 * MostOrder];
    bool has_converged_ = true;
};

template <class T> using TwoByTwo = AdjointSchur<T, 2>;

} // namespace quatreg

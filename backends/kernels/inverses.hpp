// The pseudoinverse X of a tall matrix of full rank, held in three ways, and the measure of its
// error. Each has `apply` (x = X b) and `apply_adjoint` (x = X^H b).
#pragma once

#include "qr.hpp"

namespace quatreg {

template <class E> struct Formed {
    View<E> matrix;

    void apply(View<E> x, View<E> b) const { multiply(x, matrix, b); }
    void apply_adjoint(View<E> x, View<E> b) const { multiply(x, matrix.H(), b); }
};

template <class E> class ByLU {
  public:
    explicit ByLU(View<E> a) : factors_(copy_of(a)), order_(a.rows) {
        lu<E>(factors_, order_.data());
    }

    void apply(View<E> x, View<E> b) const { lu_solve<E>(x, factors_, order_.data(), b); }
    void apply_adjoint(View<E> x, View<E> b) const {
        lu_solve_adjoint<E>(x, factors_, order_.data(), b);
    }

    // X, as a view of `room`, which has the shape of the matrix.
    [[nodiscard]] View<E> form(View<E> room) const {
        lu_invert<E>(room, factors_, order_.data());
        return room;
    }

  private:
    Matrix<E> factors_;
    Buffer<std::int64_t> order_;
};

// LU for a matrix in each lane. Each lane has its own pivots, so rows are swapped under a mask.
template <class E> class ByLUInLanes {
    using N = Number<E>;
    using Mask = decltype(N{} > N{});

  public:
    __attribute__((flatten)) explicit ByLUInLanes(View<E> a)
        : factors_(copy_of(a)), swaps_(a.rows * a.rows) {
        const View<E> f = factors_;
        for (Index j = 0; j < f.rows; ++j) {
            N largest = peak(f(j, j));
            for (Index i = j + 1; i < f.rows; ++i) {
                const N size = peak(f(i, j));
                swaps_[(j * f.rows) + i] = size > largest;
                largest = larger(size, largest);
                swap_rows(f, j, i);
            }
            const E inverse = f(j, j) = reciprocal(f(j, j));
            for (Index i = j + 1; i < f.rows; ++i) {
                const E multiplier = f(i, j) = f(i, j) * inverse;
                for (Index c = j + 1; c < f.rows; ++c) {
                    f(i, c) = f(i, c).minus_product(multiplier, f(j, c));
                }
            }
        }
    }

    __attribute__((flatten)) void apply(View<E> x, View<E> b) const {
        const Index n = x.rows;
        copy(x, b);
        for (Index j = 0; j < n; ++j) {
            for (Index i = j + 1; i < n; ++i) {
                swap_rows(x, j, i);
            }
        }
        for (Index i = 1; i < n; ++i) {
            subtract_rows(x, i, 0, i);
        }
        for (Index i = n - 1; i >= 0; --i) {
            subtract_rows(x, i, i + 1, n);
            for (Index c = 0; c < x.columns; ++c) {
                x(i, c) = factors_(i, i) * x(i, c);
            }
        }
    }

    void apply_adjoint(View<E> x, View<E> b) const {
        const Matrix<E> room(x.rows, x.rows);
        multiply(x, form(room).H(), b);
    }

    [[nodiscard]] View<E> form(View<E> room) const {
        set_identity(room);
        apply(room, room);
        return room;
    }

  private:
    void swap_rows(const View<E> &x, Index j, Index i) const {
        const Mask swaps = swaps_[(j * x.rows) + i];
        N *first = &x(j, 0).w, *second = &x(i, 0).w;
        for (Index c = 0; c < components<E> * x.columns; ++c) {
            const N one = first[c], other = second[c];
            first[c] = swaps ? other : one;
            second[c] = swaps ? one : other;
        }
    }

    // Takes the rows from `first` to `end`, each times its entry of the factors, from row i.
    void subtract_rows(const View<E> &x, Index i, Index first, Index end) const {
        for (Index k = first; k < end; ++k) {
            const E factor = factors_(i, k);
            for (Index c = 0; c < x.columns; ++c) {
                x(i, c) = x(i, c).minus_product(factor, x(k, c));
            }
        }
    }

    Matrix<E> factors_; // with the reciprocals of the pivots on the diagonal
    Buffer<Mask> swaps_;
};

template <class E> class ByQR {
  public:
    explicit ByQR(View<E> a) : packed_(copy_of(a)), tau_(a.columns) { qr<E>(packed_, tau_.data()); }

    void apply(View<E> x, View<E> b) const {
        const Matrix<E> rotated = copy_of(b);
        reflect<E>(packed_, tau_.data(), rotated, Reflection::q_adjoint);
        copy(x, rotated.row_range(0, x.rows));
        solve_triangular(r(), upper, x);
    }

    void apply_adjoint(View<E> x, View<E> b) const {
        copy(x.row_range(0, b.rows), b);
        solve_triangular(r().H(), upper.H(), x.row_range(0, b.rows));
        times_q(x);
    }

    [[nodiscard]] View<E> form(View<E> room) const {
        const Index n = room.columns;
        const Matrix<E> inverse(n, n);
        invert_upper<E>(inverse, r());
        copy(room.row_range(0, n), inverse.H());
        times_q(room);
        return room.H();
    }

  private:
    [[nodiscard]] View<E> r() const { return packed_.row_range(0, packed_.columns); }

    // Replaces x by the thin Q times the first rows of x.
    void times_q(View<E> x) const {
        set_zero(x.from(packed_.columns, 0));
        reflect<E>(packed_, tau_.data(), x, Reflection::q);
    }

    Matrix<E> packed_;
    Buffer<E> tau_;
};

template <class N> struct Measured {
    N error, kappa;
};

// The largest Penrose residual as the probes p and q estimate it, and a lower bound on kappa after
// one or two `products`. These are the figures of quatreg/solving/kinds/penrose.py, which also
// judges them.
template <class E, class Inverse>
Measured<Number<E>> measure(View<E> a, const Inverse &x, View<E> p, View<E> q, int products) {
    using N = Number<E>;
    const Index m = a.rows, n = a.columns, k = p.columns;
    const auto count = [](Index value) { return from_real<E>(static_cast<float>(value)).w; };
    const Matrix<E> start(n, 2 * k), once(m, 2 * k), twice(n, 2 * k), small(2 * k, k);
    const View<E> xq = start.from(0, k), ap = once.column_range(0, k), axq = once.from(0, k);
    copy(start.column_range(0, k), p);
    x.apply(xq, q);
    multiply<E>(once, a, start);
    x.apply(twice, once);
    accumulate<E>(twice, start, Mode::subtract);
    const View<E> qaxq = small.row_range(0, k), skew = small.row_range(k, k);
    multiply(qaxq, q.H(), axq);
    copy(skew, qaxq);
    accumulate(skew, qaxq.H(), Mode::subtract);

    const N xq_size = squared_norm(xq), ap_size = squared_norm(ap);
    const N errors[] = {squared_norm(twice.from(0, k)) / xq_size,              // XAX = X
                        squared_norm(twice.column_range(0, k)) / count(k * n), // XA = I
                        squared_norm(skew) / (squared_norm(axq) * count(k))};  // AX is Hermitian
    N worst{};
    for (const N &error : errors) {
        worst =
            larger(error, worst) + (error - error); // NOLINT(misc-redundant-expression): keeps NaN
    }
    N kappa = ap_size * xq_size / count(k * k * m * n);
    if (products > 1) {
        multiply(twice.column_range(0, k), a.H(), ap);
        x.apply_adjoint(axq, xq);
        const N sharper =
            squared_norm(twice.column_range(0, k)) / ap_size * (squared_norm(axq) / xq_size);
        kappa = larger(sharper, kappa);
    }
    return {square_root(worst), square_root(kappa < 1 ? count(1) : kappa)};
}

} // namespace quatreg

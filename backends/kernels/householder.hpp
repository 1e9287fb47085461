// Householder reflectors H = I - v tau v^H, with v[0] = 1 and a quaternion tau, stored as in
// LAPACK: the rest of each v lies below the diagonal of the matrix that it has reduced.
#pragma once

#include "panels.hpp"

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

// The product I - V T V^H of the reflectors in a panel.
template <class E> class BlockReflector {
  public:
    BlockReflector(View<E> panel, const E *tau)
        : v_(copy_of(panel)), t_(panel.columns, panel.columns) {
        const Index b = panel.columns;
        for (Index i = 0; i < b; ++i) {
            set_identity(v_.block(i, i, 1, b - i));
        }
        multiply<E>(t_, v_.H(), v_, Mode::assign, true);
        combine(t_, tau);
    }

    // Multiplies the last rows of c by it, or by its adjoint.
    void apply(View<E> whole_c, bool adjoint) const {
        const View<E> c = whole_c.from(whole_c.rows - v_.rows, 0);
        if (c.columns > 0) {
            const Matrix<E> rows(2 * t_.rows, c.columns);
            const View<E> projected = rows.row_range(0, t_.rows), weighted = rows.from(t_.rows, 0);
            multiply(projected, v_.H(), c);
            multiply<E>(weighted, adjoint ? t_.H() : View<E>(t_), projected);
            multiply<E>(c, v_, weighted, Mode::subtract);
        }
    }

  private:
    // Turns the upper triangle of G = V^H V into T, by halves: T12 = -T11 G12 T22.
    static void combine(View<E> t, const E *tau) {
        const Index n = t.rows, h = n / 2;
        if (n <= 4) {
            for (Index j = 0; j < n; ++j) {
                for (Index i = 0; i < j; ++i) {
                    E sum{};
                    for (Index k = i; k < j; ++k) {
                        sum = sum.plus_product(t(i, k), t(k, j));
                    }
                    t(i, j) = E{} - (sum * tau[j]);
                    t(j, i) = E{};
                }
                t(j, j) = tau[j];
            }
            return;
        }
        const View<E> top = t.block(0, 0, h, h), corner = t.block(0, h, h, n - h);
        combine(top, tau);
        combine(t.from(h, h), tau + h);
        const Matrix<E> half(h, n - h);
        multiply<E>(half, top, corner);
        set_zero(corner);
        multiply<E>(corner, half, t.from(h, h), Mode::subtract);
        set_zero(t.block(h, 0, n - h, h));
    }

    Matrix<E> v_, t_;
};

// From this many entries on, a block is worth making on one thread while another applies the last.
constexpr Index entries_worth_a_thread = Index{1} << 13;

// A reduction makes a pass over what is left at each step. Each task of it leaves a row to be added
// up, so beyond the first few they are larger.
inline Index tasks_for_a_pass(Index entries, Index most) {
    constexpr Index small_task = Index{1} << 12, large_task = Index{1} << 13, few = 8;
    const Index wanted = entries / large_task / few * few;
    return std::min(most, wanted > few ? wanted
                                       : std::clamp<Index>(entries / small_task / 2 * 2, 1, few));
}

template <class E> void sum_into_first_row(View<E> rows) {
    constexpr Index task_entries = Index{1} << 12;
    parallel_ranges(rows.columns, task_entries / rows.rows, [&](Index first, Index count) {
        Number<E> *sums = &rows(0, first).w;
        for (Index i = 1; i < rows.rows; ++i) {
            const Number<E> *terms = &rows(i, first).w;
            for (Index j = 0; j < 4 * count; ++j) {
                sums[j] += terms[j];
            }
        }
    });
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
    Index count = reflectors.columns;
    if constexpr (is_single<E>) {
        while (count > 0 && tau[count - 1].squared() == 0) { // a reduction has ended early
            --count;
        }
    }
    const bool is_one_block = count <= std::min(widest, 2 * c.columns) && c.rows >= 4 * count;
    const Index width = is_one_block ? widest : std::clamp(c.columns / 32 * 8, narrowest, widest);
    const Index blocks = divide_up(count, width);
    const bool adjoint = how == Reflection::q_adjoint;
    const auto start_of = [&](Index done) { return (adjoint ? done : blocks - 1 - done) * width; };
    std::optional<BlockReflector<E>> block, next;
    const auto make = [&](Index done) {
        if (const Index j = start_of(done); done < blocks) {
            next.emplace(reflectors.from(j, j).column_range(0, std::min(width, count - j)),
                         tau + j);
        }
    };
    make(0);
    for (Index done = 0; done < blocks; ++done) {
        block.swap(next);
        const View<E> part = c.from(0, how == Reflection::q_on_upper_triangle ? start_of(done) : 0);
        side_by_side(
            done + 1 < blocks && c.rows * c.columns >= entries_worth_a_thread,
            [&] { block->apply(part, adjoint); }, // NOLINT(bugprone-unchecked-optional-access)
            [&] { make(done + 1); });
    }
}

} // namespace quatreg

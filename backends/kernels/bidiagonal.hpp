// Reduces a tall quaternion matrix to a real upper bidiagonal one, by reflectors from both sides.
//
// This is bound by memory, so each step makes one pass over what is left. While a few rows are in
// cache, they get both of the step's reflectors, and give their share of the next step's product.
#pragma once

#include "householder.hpp"

namespace quatreg {

// The reflectors stay in a: the left ones below its diagonal, and the adjoints of the right ones
// to the right of its superdiagonal.
template <class E> class Bidiagonalisation {
    using N = Number<E>;
    static constexpr Index rows_in_cache = 16, most_tasks = 32;

  public:
    Bidiagonalisation(View<E> a, E *left_tau, E *right_tau)
        : a_(a), left_tau_(left_tau), right_tau_(right_tau), rows_(2, a.columns),
          column_(a.columns + 1, 1), shares_(most_tasks, a.columns) {}

    void run() {
        constexpr N eps = std::numeric_limits<N>::epsilon();
        constexpr Index steps_between_looks = 8;
        N largest = 0;
        for (Index j = 0; j < a_.columns; ++j) {
            const View<E> rest = a_.from(j, j);
            // What is left of a picture of flat blocks soon falls below what the real SVD neglects.
            const N negligible = eps * eps * largest;
            largest = std::max(largest, j > 0 ? std::abs(a_(j - 1, j - 1).w) : 0);
            if (j % steps_between_looks == 0 && peak(rest(0, 0)) < negligible &&
                peak_of(rest) < negligible) {
                set_zero(rest);
                std::fill(left_tau_ + j, left_tau_ + a_.columns, E{});
                std::fill(right_tau_ + j, right_tau_ + a_.columns, E{});
                return;
            }
            reflect_from_left(rest, left_tau_[j], j > 0);
            if (rest.columns > 1) {
                reflect_from_right(rest, right_tau_[j]);
                update(rest.from(1, 0));
            }
        }
    }

  private:
    // Makes the reflector v of the first column. It changes the other columns by -v y.
    void reflect_from_left(View<E> rest, E &tau, bool has_shares) {
        const View<E> top = rest.block(0, 1, 1, rest.columns - 1),
                      y = rows_.block(0, 0, 1, top.columns);
        const E alpha = rest(0, 0);
        tau = make_reflector(rest.column_range(0, 1));
        const E beta = rest(0, 0);
        copy(y, top);
        // The last pass multiplied by the column as it was, which is v times alpha - beta.
        if (has_shares && std::abs(beta.w) > std::sqrt(std::numeric_limits<N>::min())) {
            E inverse = reciprocal(alpha - beta);
            multiply(y, as_matrix(inverse).H(), shares_.block(0, 0, 1, y.columns), Mode::add);
        } else {
            multiply(y, rest.block(1, 0, rest.rows - 1, 1).H(), rest.from(1, 1), Mode::add);
        }
        multiply(y, as_matrix(tau).H(), y);
        accumulate(top, y, Mode::subtract);
    }

    // Makes the reflector g of the first row. It changes a later row [v_i, r] by -x_i g^H, with
    // x_i = (r - v_i y) g tau. So it leaves g^H under y, and the column [-y g tau; g tau].
    void reflect_from_right(View<E> rest, E &tau) {
        const Index n = rest.columns - 1;
        const View<E> top = rest.block(0, 1, 1, n), g = column_.block(1, 0, n, 1);
        copy(g, top.H());
        tau = make_reflector(g);
        copy(top, g.H());
        g(0, 0) = from_real<E>(1);
        copy(rows_.block(1, 0, 1, n), g.H());
        multiply(g, g, as_matrix(tau));
        column_(0, 0) = E{};
        multiply(column_.row_range(0, 1), rows_.block(0, 0, 1, n), g, Mode::subtract);
    }

    void update(View<E> below) {
        const Index wanted = tasks_for_a_pass(below.rows * below.columns, most_tasks);
        const Index height = divide_up(below.rows, wanted);
        const View<E> shares =
            shares_.block(0, 0, divide_up(below.rows, height), below.columns - 2);
        parallel_ranges(below.rows, height, [&](Index first, Index count) {
            const View<E> share = shares.row_range(first / height, 1);
            set_zero(share);
            for (Index i = first; i < first + count; i += rows_in_cache) {
                update_rows(below.row_range(i, std::min(rows_in_cache, first + count - i)), i == 0,
                            share);
            }
        });
        sum_into_first_row(shares);
    }

    void update_rows(View<E> rows, bool is_top, View<E> share) const {
        E room[2 * rows_in_cache];
        const View<E> v_and_x{room, rows.rows, 2, 2, 1}, rest = rows.from(0, 1);
        copy(v_and_x.column_range(0, 1), rows.column_range(0, 1));
        thin::multiply(v_and_x.from(0, 1), rows, column_.row_range(0, rows.columns), Mode::assign);
        thin::multiply(rest, v_and_x, rows_.column_range(0, rest.columns), Mode::subtract);
        const View<E> next = rest.from(is_top ? 1 : 0, 0);
        thin::multiply(share, next.column_range(0, 1).H(), next.from(0, 1), Mode::add);
    }

    View<E> a_;
    E *left_tau_, *right_tau_;
    Matrix<E> rows_, column_;
    Matrix<E>
        shares_; // each task's part of (next column)^H (columns after it), without the top row
};

} // namespace quatreg

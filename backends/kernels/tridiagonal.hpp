// Reduces a Hermitian matrix to a real tridiagonal one, by reflectors from both sides.
//
// A step changes A by -v w^H - w v^H, and needs A v for the next v. As in bidiagonal.hpp, one pass
// over memory does both. It keeps only the upper triangle up to date, in bands of rows that each
// start at their own diagonal block.
#pragma once

#include "householder.hpp"

namespace quatreg {

// The adjoints of the reflectors stay in a, to the right of its superdiagonal.
template <class E> class Tridiagonalisation {
    static constexpr Index band = 16, most_tasks = 16;

  public:
    Tridiagonalisation(View<E> a, E *tau)
        : a_(a), tau_(tau), columns_(a.rows, 2), rows_(2, a.rows), v_(a.rows, 1), av_(a.rows, 1),
          shares_(most_tasks, a.rows) {
        set_zero<E>(columns_);
        set_zero<E>(rows_);
    }

    void run() {
        const Index n = a_.rows;
        for (Index j = 0; j < n; ++j) {
            const View<E> row = a_.block(j, j, 1, n - j), v = v_.from(j + 1, 0);
            multiply(row, columns_.row_range(j, 1), rows_.from(0, j), Mode::subtract);
            if (j + 1 < n) {
                copy(v, row.from(0, 1).H());
                tau_[j] = make_reflector(v);
                copy(row.from(0, 1), v.H());
                v(0, 0) = from_real<E>(1);
                update_and_multiply(j + 1);
                note_change(j + 1, tau_[j]);
            }
        }
    }

  private:
    // Applies the last step's change to the rows from `first` on, and multiplies them by the new v.
    void update_and_multiply(Index first) {
        const Index n = a_.rows, left = n - first;
        const Index tasks =
            tasks_for_a_pass(left * left / 2, std::min(most_tasks, divide_up(left, 4 * band) * 2));
        parallel_for(tasks, [&](Index task) {
            const View<E> share = shares_.row_range(task, 1);
            set_zero(share.from(0, first));
            for (Index start = first / band * band; start < n; start += band) {
                if (start / band % tasks == task) {
                    const Index top = std::max(start, first);
                    update_band(top, std::min(start + band, n) - top, share);
                }
            }
        });
        sum_into_first_row(shares_.block(0, first, tasks, left));
        accumulate(av_.from(first, 0), shares_.block(0, first, 1, left).H(), Mode::add);
    }

    void update_band(Index top, Index height, View<E> share) const {
        const View<E> rows = a_.from(top, top).row_range(0, height);
        thin::multiply(rows, columns_.row_range(top, height), rows_.from(0, top), Mode::subtract);
        thin::multiply(av_.row_range(top, height), rows, v_.from(top, 0), Mode::assign);
        thin::multiply(share.from(0, top + height), v_.row_range(top, height).H(),
                       rows.from(0, height), Mode::add);
    }

    // w = p - v (tau^H v^H p) / 2, with p = A v tau.
    void note_change(Index first, E tau) {
        const View<E> v = v_.from(first, 0), w = av_.from(first, 0);
        multiply(w, w, as_matrix(tau));
        E overlap;
        multiply(as_matrix(overlap), v.H(), w);
        E half = from_real<E>((tau.conjugate() * overlap).w / 2);
        multiply(w, v, as_matrix(half), Mode::subtract);
        copy(columns_.block(first, 0, v.rows, 1), v);
        copy(columns_.block(first, 1, v.rows, 1), w);
        copy(rows_.block(0, first, 1, v.rows), w.H());
        copy(rows_.block(1, first, 1, v.rows), v.H());
    }

    View<E> a_;
    E *tau_;
    Matrix<E> columns_, rows_; // [v w] and [w v]^H of the last step
    Matrix<E> v_, av_;
    Matrix<E> shares_; // each task's part of (A v)^H that comes from the lower triangle
};

} // namespace quatreg

// Small problems from start to end: scale, factor, invert or solve, and measure the error.
//
// E is the entry of the caller's matrices. W is the one computed with: E again for one matrix at a
// time, or the same kind of entry with a matrix in each lane.
#pragma once

#include "inverses.hpp"

namespace quatreg {

template <class E> struct SmallProblems {
    Stack<E> a;   // tall or square
    bool is_wide; // whether the caller's matrices are the adjoints of those
    Stack<E> b;   // with no columns for a pseudoinverse
    Stack<E> x;
    View<E> p, q; // the probes
    double root_of_ridge;
    int products;    // for the bound on kappa
    double *figures; // the error and kappa of each matrix
};

template <class E, class W> class SmallSolver {
    using T = Number<E>;
    using N = Number<W>;

  public:
    // NOLINTNEXTLINE(bugprone-sizeof-expression): it is 1 for one matrix at a time.
    static constexpr Index lanes = sizeof(N) / sizeof(T);

    explicit SmallSolver(const SmallProblems<E> &problems)
        : given_(problems), a_(problems.q.rows, problems.p.rows),
          p_(problems.p.rows, problems.p.columns), q_(problems.q.rows, problems.q.columns) {
        gather(p_, {problems.p, 1, 0}, 0);
        gather(q_, {problems.q, 1, 0}, 0);
    }

    // The matrices from `first` on, one for each lane. A failure shows as a large or NaN error.
    template <class Factors> void solve(Index first) {
        // The ridge goes on top. Heavy rows first keep the rest accurate where the ridge outweighs
        // it.
        const View<W> ridge = a_.row_range(0, a_.rows - given_.a.first.rows),
                      a = a_.from(ridge.rows, 0);
        const N root = from_real<W>(static_cast<T>(given_.root_of_ridge)).w;
        gather(a, given_.a, first);
        set_identity(ridge);
        scale(ridge, root);
        const N factor = scale_to_one(a_);
        const Factors factors(a_);
        const Measured<N> found = given_.b.first.columns == 0 ? invert(factors, factor, first)
                                                              : fit(factors, factor, first);
        for (Index lane = 0; lane < std::min(lanes, given_.a.count - first); ++lane) {
            given_.figures[2 * (first + lane)] = numbers(found.error)[lane];
            given_.figures[(2 * (first + lane)) + 1] = numbers(found.kappa)[lane];
        }
    }

  private:
    template <class Factors> Measured<N> invert(const Factors &factors, N factor, Index first) {
        const Matrix<W> room(a_.rows, a_.columns);
        const View<W> x = factors.form(room);
        const Measured<N> found = measure<W>(a_, Formed<W>{x}, p_, q_, given_.products);
        scale<W>(room, factor);
        const View<W> without_ridge = x.from(0, a_.rows - given_.a.first.rows);
        scatter(given_.x, first, given_.is_wide ? without_ridge.H() : without_ridge);
        return found;
    }

    template <class Factors> Measured<N> fit(const Factors &factors, N factor, Index first) {
        // The ridge adds equations to a tall system, and unknowns to a wide one.
        const View<W> system = given_.is_wide ? a_.H() : View<W>(a_);
        const Index k = given_.b.first.columns, extra = system.rows - given_.b.first.rows;
        const Matrix<W> b(system.rows, k), x(system.columns, k), correction(system.columns, k);
        const Buffer<N> back(k);
        set_zero(b.row_range(0, extra));
        gather(b.from(extra, 0), given_.b, first);
        for (Index j = 0; j < k; ++j) {
            back[j] = factor / scale_to_one(b.column_range(j, 1));
        }
        const auto apply = given_.is_wide ? &Factors::apply_adjoint : &Factors::apply;
        (factors.*apply)(x, b);
        // One step of refinement makes up for the growth of LU's pivots.
        multiply<W>(b, system, x, Mode::subtract);
        (factors.*apply)(correction, b);
        accumulate<W>(x, correction, Mode::add);

        Measured<N> found = measure<W>(a_, factors, p_, q_, given_.products);
        for (Index j = 0; j < k; ++j) {
            found.error += 0 * (back[j] + squared_norm(x.column_range(j, 1))); // NaN if b held any
            scale(x.column_range(j, 1), back[j]);
        }
        scatter(given_.x, first, x.from(x.rows - given_.x.first.rows, 0));
        return found;
    }

    // Multiplies by the power of two that brings the largest component near 1, and returns that. It
    // is NaN for a matrix so large or small that its answer could overflow.
    static N scale_to_one(View<W> matrix) {
        constexpr int range = std::numeric_limits<T>::max_exponent / 3;
        N factor = peak_of(matrix);
        for (Index lane = 0; lane < lanes; ++lane) {
            T &each = numbers(factor)[lane];
            const int exponent = each == 0 ? 0 : std::ilogb(each);
            each = exponent > -range && exponent < range ? std::ldexp(T{1}, -exponent)
                                                         : std::numeric_limits<T>::quiet_NaN();
        }
        scale(matrix, factor);
        return factor;
    }

    // Lanes past the end of the stack repeat its last matrix.
    static void gather(View<W> to, Stack<E> from, Index first) {
        if constexpr (lanes == 1) {
            copy(to, from[first]);
        } else {
            const Index last = std::max<Index>(from.count - 1 - first, 0);
            const View<E> matrix = from[first];
            for_each_entry(to.rows, to.columns, [&](Index i, Index j) {
                const auto of_lane = [&](Index lane) {
                    return &matrix(i, j) + (std::min(lane, last) * from.step);
                };
                W entry;
                if constexpr (components<E> == 4 && lanes >= 4) {
                    E entries[lanes];
                    unrolled<lanes>([&](int lane) {
                        store(&entries[eight::entry_in_lane<lanes>(lane)],
                              as_vectors(*of_lane(lane)));
                    });
                    entry = eight::load_components<lanes>(entries, 1, lanes);
                } else {
                    for (Index lane = 0; lane < lanes; ++lane) {
                        unrolled<components<E>>([&](int c) {
                            numbers(entry)[(c * lanes) + lane] = (&of_lane(lane)->w)[c];
                        });
                    }
                }
                to(i, j) = matrix.is_conjugate ? entry.conjugate() : entry;
            });
        }
    }

    static void scatter(Stack<E> to, Index first, View<W> from) {
        if constexpr (lanes == 1) {
            copy(to[first], from);
        } else {
            const Index count = std::min(lanes, to.count - first);
            const View<E> matrix = to[first];
            for_each_entry(from.rows, from.columns, [&](Index i, Index j) {
                const W entry = from.at(i, j);
                for (Index lane = 0; lane < count; ++lane) {
                    T *parts = &(&matrix(i, j))[lane * to.step].w;
                    unrolled<components<E>>(
                        [&](int c) { parts[c] = numbers(entry)[(c * lanes) + lane]; });
                }
            });
        }
    }

    template <class Any> static auto *numbers(Any &value) {
        return reinterpret_cast<std::conditional_t<std::is_const_v<Any>, const T, T> *>(&value);
    }

    const SmallProblems<E> &given_;
    Matrix<W> a_, p_, q_;
};

template <class W, class Factors, class E> void solve_each(const SmallProblems<E> &problems) {
    constexpr Index lanes = SmallSolver<E, W>::lanes, task_entries = 1024;
    const Index groups = std::max<Index>(task_entries / (problems.q.rows * problems.p.rows), 1);
    parallel_ranges(problems.a.count, groups * lanes, [&](Index first, Index count) {
        SmallSolver<E, W> solver(problems);
        for (Index index = first; index < first + count; index += lanes) {
            solver.template solve<Factors>(index);
        }
    });
}

} // namespace quatreg

// The matrix product, on which every factorisation is built. It picks the form that suits the
// shape.
#pragma once

#include "product_eight.hpp"

namespace quatreg {

template <class E> void accumulate(View<E> c, View<E> term, Mode mode) {
    for_each_entry(c.rows, c.columns, [&](Index i, Index j) {
        const auto old = as_vectors(mode == Mode::assign ? E{} : c(i, j)),
                   change = as_vectors(term.at(i, j));
        store(&c(i, j), mode == Mode::subtract ? old - change : old + change);
    });
}

// With a matrix in each lane the arithmetic is vectorised already, so plain loops will do.
template <int Rows, int Columns, class E>
inline void lanes_tile(const View<E> &c, const View<E> &a, const View<E> &b, Mode mode, Index i,
                       Index j) {
    E sums[Rows * Columns];
    unrolled<Rows * Columns>([&](int s) { sums[s] = E{}; });
    for (Index k = 0; k < a.columns; ++k) {
        unrolled<Rows * Columns>([&](int s) {
            sums[s] = sums[s].plus_product(a.at(i + (s / Columns), k), b(k, j + (s % Columns)));
        });
    }
    unrolled<Rows * Columns>([&](int s) {
        E &entry = c(i + (s / Columns), j + (s % Columns));
        const E old = mode == Mode::assign ? E{} : entry;
        entry = mode == Mode::subtract ? old - sums[s] : old + sums[s];
    });
}

template <int Rows, class E>
__attribute__((flatten)) void lanes_rows(const View<E> c, const View<E> a, const View<E> b,
                                         Mode mode, Index i) {
    constexpr int columns = components<E> == 1 ? 4 : 2;
    Index j = 0;
    for (; j + columns <= c.columns; j += columns) {
        lanes_tile<Rows, columns>(c, a, b, mode, i, j);
    }
    for (; j < c.columns; ++j) {
        lanes_tile<Rows, 1>(c, a, b, mode, i, j);
    }
}

template <class E> void multiply_lanes(View<E> c, View<E> a, View<E> b, Mode mode) {
    if (components<E> == 4 && b.is_conjugate) {
        multiply_lanes<E>(c, a, copy_of(b), mode);
        return;
    }
    constexpr int rows = components<E> == 1 ? vector_registers / 8 : 1;
    Index i = 0;
    for (; i + rows <= c.rows; i += rows) {
        lanes_rows<rows>(c, a, b, mode, i);
    }
    for (; i < c.rows; ++i) {
        lanes_rows<1>(c, a, b, mode, i);
    }
}

// The thin form, with the longer side of c shared out among the threads.
template <class E> void multiply_thin_shared(View<E> c, View<E> a, View<E> b, Mode mode) {
    constexpr Index task_work = Index{1} << 14, shortest_range = 32;
    const Index work = c.rows * (c.columns + 1) * a.columns;
    if (work < 2 * task_work) {
        thin::multiply(c, a, b, mode);
        return;
    }
    // A range of columns makes the rows short, which slows the reading, so there are fewer of
    // those.
    const bool is_tall = c.rows >= c.columns;
    const Index side = is_tall ? c.rows : c.columns;
    const Index most_tasks = is_tall ? 32 : std::clamp<Index>(side / 240 * 2, 4, 16);
    const Index tasks = std::min(work / task_work / 2 * 2, most_tasks);
    const Index most = divide_up(side, tasks * shortest_range) * shortest_range;
    parallel_ranges(side, most, [&](Index first, Index length) {
        if (is_tall) {
            thin::multiply(c.row_range(first, length), a.row_range(first, length), b, mode);
        } else {
            thin::multiply(c.column_range(first, length), a, b.column_range(first, length), mode);
        }
    });
}

// The thin form, arranged so that a large operand is read along its rows.
template <class E> void multiply_thin(View<E> c, View<E> a, View<E> b, Mode mode) {
    constexpr Index fits_in_cache = 1024;
    const auto with_plain_b = [](View<E> to, View<E> left, View<E> right, Mode how) {
        if (right.has_plain_rows()) {
            multiply_thin_shared(to, left, right, how);
        } else {
            multiply_thin_shared<E>(to, left, copy_of(right), how);
        }
    };
    const View<E> larger = c.rows >= c.columns ? a : b;
    const Index entries = larger.rows * larger.columns;
    if (entries > std::max(fits_in_cache, 2 * c.rows * c.columns) && larger.row_step == 1 &&
        larger.column_step != 1) {
        const Matrix<E> flipped(c.columns, c.rows);
        with_plain_b(flipped, b.H(), a.H(), Mode::assign);
        accumulate(c, flipped.H(), mode);
    } else {
        with_plain_b(c, a, b, mode);
    }
}

// `multiply` for sums of a moderate length, cut into tasks for this many threads.
template <class E>
void multiply_whole(View<E> c, View<E> a, View<E> b, Mode mode, bool upper_only, Index threads) {
    // From these sides on, the eight products make up for their mixing and their partly empty
    // tiles.
    constexpr Index eight_from_side = 12, eight_from_work = Index{24} * 24 * 24;
    const Index m = c.rows, n = c.columns, k = a.columns;
    if (std::min({m, n, k}) >= eight_from_side && m * n * k > eight_from_work) {
        eight::multiply(c, a, b, mode, upper_only, threads);
    } else {
        multiply_thin(c, a, b, mode);
    }
}

// Sets c to the sum of what `term(sum, first, count)` writes for consecutive ranges that cover
// `length`. The ranges run side by side, which is more accurate too.
constexpr Index most_parts = 16;
template <class E, class Term>
void sum_of_parts(View<E> c, Index length, Mode mode, const Term &term) {
    const Index depth = divide_up(length, most_parts), parts = divide_up(length, depth);
    const Matrix<E> sums(parts * c.rows, c.columns);
    parallel_ranges(length, depth, [&](Index first, Index count) {
        const View<E> sum = sums.row_range(first / depth * c.rows, c.rows);
        set_zero(sum);
        term(sum, first, count);
    });
    for (Index part = 0; part < parts; ++part) {
        accumulate(c, sums.row_range(part * c.rows, c.rows),
                   part > 0 && mode == Mode::assign ? Mode::add : mode);
    }
}

// c = a b, or c plus or minus that. c must have plain rows, and may be the same memory as a or b
// only where the other is 1 x 1. With `upper_only`, what lies below the diagonal of c is left
// undefined.
template <class E>
void multiply(View<E> c, View<E> a, View<E> b, Mode mode = Mode::assign, bool upper_only = false) {
    constexpr Index tiny = 1024, long_sum = 4096, long_beside_sides = 32;
    const Index m = c.rows, n = c.columns, k = a.columns;
    const auto is_long = [&](Index terms) {
        return terms > long_sum && terms > long_beside_sides * std::max(m, n);
    };
    if (m == 0 || n == 0 || k == 0) {
        if (mode == Mode::assign) {
            set_zero(c);
        }
    } else if constexpr (!is_single<E>) {
        multiply_lanes(c, a, b, mode);
    } else if (m * n * k <= tiny && b.has_plain_rows()) {
        thin::multiply(c, a, b, mode);
    } else if (is_long(k)) {
        sum_of_parts(c, k, mode, [&](View<E> sum, Index first, Index count) {
            const View<E> left = a.column_range(first, count), right = b.row_range(first, count);
            if (is_long(count)) {
                multiply(sum, left, right, Mode::assign, upper_only);
            } else {
                multiply_whole(sum, left, right, Mode::assign, upper_only,
                               divide_up(thread_count(), most_parts));
            }
        });
    } else {
        multiply_whole(c, a, b, mode, upper_only, thread_count());
    }
}

// product.cpp compiles it once for all.
extern template void multiply(View<Quaternion<float>>, View<Quaternion<float>>,
                              View<Quaternion<float>>, Mode, bool);
extern template void multiply(View<Quaternion<double>>, View<Quaternion<double>>,
                              View<Quaternion<double>>, Mode, bool);

// c = a b, where that is known to be Hermitian.
template <class E> void multiply_hermitian(const View<E> c, View<E> a, View<E> b) {
    constexpr Index band = 64;
    multiply(c, a, b, Mode::assign, true);
    parallel_ranges(c.rows, c.rows > 2 * band ? band : 2 * band, [&](Index top, Index height) {
        copy(c.block(top, 0, height, top), c.block(0, top, top, height).H());
        const auto conjugating = as_vectors(E{1, -1, -1, -1});
        for (Index i = top; i < top + height; ++i) {
            for (Index j = top; j < i; ++j) {
                store(&c(i, j), as_vectors(c(j, i)) * conjugating);
            }
            c(i, i) = from_real<E>(c(i, i).w);
        }
    });
}

// r = b - a x and g = a^H r, for a tall a. Each band of its rows is read from memory only once.
template <class E>
void residual_and_gradient(View<E> r, View<E> g, View<E> a, View<E> x, View<E> b) {
    constexpr Index band_entries = Index{1} << 12, fewest_rows = 16;
    const Index height = std::max(band_entries / a.columns, fewest_rows);
    sum_of_parts(g, a.rows, Mode::assign, [&](View<E> sum, Index first, Index count) {
        const Matrix<E> flipped(g.columns, g.rows); // so that a is read along its rows
        set_zero<E>(flipped);
        for (Index i = first; i < first + count; i += height) {
            const Index rows = std::min(height, first + count - i);
            copy(r.row_range(i, rows), b.row_range(i, rows));
            thin::multiply(r.row_range(i, rows), a.row_range(i, rows), x, Mode::subtract);
            thin::multiply<Number<E>>(flipped, r.row_range(i, rows).H(), a.row_range(i, rows),
                                      Mode::add);
        }
        copy(sum, flipped.H());
    });
}

// A single entry as a 1 x 1 matrix, to multiply a row or a column by.
template <class E> View<E> as_matrix(E &entry) { return {&entry, 1, 1, 1, 1}; }

} // namespace quatreg

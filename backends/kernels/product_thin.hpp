// Quaternion products by the definition, on the operands where they lie. This form serves thin and
// small matrices, where mixing the components would cost more than it saves.
//
// A vector holds a few whole quaternions b of a row. Then a b = a.w b + a.x (i b) + a.y (j b) +
// a.z (k b): four real multiples of the vector, three of them with its components reordered.
#pragma once

#include "matrix.hpp"

#include <cstdint>

namespace quatreg {

// What a product does with the matrix that it is written to.
enum class Mode : std::uint8_t { assign, add, subtract };

namespace thin {

// The components of each quaternion of a vector, in the order that multiplying by a unit gives
// them.
template <int N, class V> inline V reordered(V b, int unit) {
    switch (unit) {
    case 1:
        return shuffle<InEachFour<1, 0, 3, 2>, N>(b, b);
    case 2:
        return shuffle<InEachFour<2, 3, 0, 1>, N>(b, b);
    case 3:
        return shuffle<InEachFour<3, 2, 1, 0>, N>(b, b);
    default:
        return b;
    }
}

// Multiplies each quaternion of a vector by `sign` times 1, i, j or k, or their conjugates, on the
// left.
template <class T, int N> class Units {
    using V = Vector<T, N>;

  public:
    Units(T sign, bool is_conjugate) {
        static constexpr T table[4][4] = {
            {1, 1, 1, 1}, {-1, 1, -1, 1}, {-1, 1, 1, -1}, {-1, -1, 1, 1}};
        unrolled<4>([&](int unit) {
            signs[unit] = load_fours<N>(table[unit], 0) * (unit > 0 && is_conjugate ? -sign : sign);
        });
    }
    [[nodiscard]] V times(int unit, V b) const { return reordered<N>(b, unit) * signs[unit]; }

    V signs[4];
};

// Each entry of c is the real `sign` times a sum of products, to which the old entry may be added.
template <class T> struct Operands {
    View<Quaternion<T>> c, a, b;
    T sign;
    bool keeps_c;
};

// Rows x Vectors vectors of c from (i, j) on. The four real multiples are summed apart, so the
// components are reordered only once, at the end.
template <int N, int Rows, int Vectors, class T>
inline void tile(const Operands<T> &p, const Units<T, N> &units, Index i, Index j) {
    using V = Vector<T, N>;
    V sums[Rows][Vectors][4];
    unrolled<Rows * Vectors * 4>(
        [&](int s) { sums[s / 4 / Vectors][s / 4 % Vectors][s % 4] = V{}; });
    const Quaternion<T> *a = &p.a(i, 0), *b = &p.b(0, j);
    for (Index k = 0; k < p.a.columns; ++k) {
        const T *a_parts = &a[k * p.a.column_step].w, *b_parts = &b[k * p.b.row_step].w;
        unrolled<Vectors>([&](int v) {
            const V right = load<V>(b_parts + (v * N));
            unrolled<Rows * 4>([&](int s) {
                sums[s / 4][v][s % 4] += a_parts[(s / 4 * 4 * p.a.row_step) + (s % 4)] * right;
            });
        });
    }
    unrolled<Rows * Vectors>([&](int s) {
        const V(&sum)[4] = sums[s / Vectors][s % Vectors];
        T *c = &p.c(i + (s / Vectors), j).w + (s % Vectors * N);
        V total = p.keeps_c ? load<V>(c) : V{};
        unrolled<4>([&](int unit) { total += units.times(unit, sum[unit]); });
        store(c, total);
    });
}

// Tiles over the columns from `first` on, as far as whole tiles go. It returns the next column.
template <int N, int Rows, int Vectors, class T>
__attribute__((flatten)) Index tiles(const Operands<T> p, Index first) {
    constexpr Index width = Vectors * N / 4;
    const Index end = p.c.columns - ((p.c.columns - first) % width);
    const Units<T, N> units(p.sign, p.a.is_conjugate);
    Index i = 0;
    for (; i + Rows <= p.c.rows; i += Rows) {
        for (Index j = first; j < end; j += width) {
            tile<N, Rows, Vectors>(p, units, i, j);
        }
    }
    for (; Rows > 1 && i < p.c.rows; ++i) {
        for (Index j = first; j < end; j += width) {
            tile<N, 1, Vectors>(p, units, i, j);
        }
    }
    return end;
}

// The same where a has only Depth columns. Here it is cheaper to reorder b, once for all rows.
template <int N, int Depth, class T>
__attribute__((flatten)) Index outer(const Operands<T> p, Index first) {
    using V = Vector<T, N>;
    const Units<T, N> units(p.sign, p.a.is_conjugate);
    for (; first + (N / 4) <= p.c.columns; first += N / 4) {
        V right[Depth][4];
        unrolled<Depth * 4>(
            [&](int s) { right[s / 4][s % 4] = units.times(s % 4, load<V>(&p.b(s / 4, first))); });
        for (Index i = 0; i < p.c.rows; ++i) {
            V sum = p.keeps_c ? load<V>(&p.c(i, first)) : V{};
            unrolled<Depth * 4>(
                [&](int s) { sum += (&p.a(i, s / 4).w)[s % 4] * right[s / 4][s % 4]; });
            store(&p.c(i, first), sum);
        }
    }
    return first;
}

// `outer` for long rows, which are best read along their length: a few of them stay in registers.
template <int N, int Depth, int Rows, class T>
__attribute__((flatten)) void outer_along_rows(const Operands<T> p, Index i, Index first,
                                               Index end) {
    using V = Vector<T, N>;
    const Units<T, N> units(p.sign, p.a.is_conjugate);
    for (; i + Rows <= p.c.rows; i += Rows) {
        V left[Rows][Depth * 4];
        unrolled<Rows * Depth * 4>([&](int s) {
            const int row = s / (Depth * 4), term = s % (Depth * 4);
            left[row][term] = (&p.a(i + row, term / 4).w)[term % 4] * units.signs[term % 4];
        });
        Quaternion<T> *c = &p.c(i, 0);
        for (Index j = first; j < end; j += N / 4) {
            V sums[Rows];
            unrolled<Rows>([&](int row) {
                sums[row] = p.keeps_c ? load<V>(c + (row * p.c.row_step) + j) : V{};
            });
            unrolled<Depth * 4>([&](int term) {
                const V right =
                    reordered<N>(load<V>(p.b.data + (term / 4 * p.b.row_step) + j), term % 4);
                unrolled<Rows>([&](int row) { sums[row] += left[row][term] * right; });
            });
            unrolled<Rows>([&](int row) { store(c + (row * p.c.row_step) + j, sums[row]); });
        }
    }
    if constexpr (Rows > 1) {
        outer_along_rows<N, Depth, Rows / 2>(p, i, first, end);
    }
}

// A matrix times one column, where both are contiguous along the sum, so vectors can run along it.
template <int Rows, class T>
__attribute__((flatten)) void times_column(const Operands<T> p, Index i) {
    constexpr int n = row_width<T>;
    using V = Vector<T, n>;
    const Units<T, n> units(p.sign, false);
    const Index whole = p.a.columns - (p.a.columns % (n / 4));
    const T conjugating = p.a.is_conjugate ? -1 : 1;
    for (; i + Rows <= p.c.rows; i += Rows) {
        V sums[Rows][4];
        unrolled<Rows * 4>([&](int s) { sums[s / 4][s % 4] = V{}; });
        const Quaternion<T> *a = &p.a(i, 0);
        for (Index k = 0; k < whole; k += n / 4) {
            unrolled<4>([&](int order) {
                const V right = reordered<n>(load<V>(p.b.data + k), order);
                unrolled<Rows>([&](int row) {
                    sums[row][order] += load<V>(a + (row * p.a.row_step) + k) * right;
                });
            });
        }
        unrolled<Rows>([&](int row) {
            // Transposed, vector u holds a's component u times b, reordered as by unit u.
            V(&sum)[4] = sums[row];
            transpose_fours<n>(sum[0], sum[1], sum[2], sum[3]);
            V total = sum[0] * units.signs[0];
            unrolled<3>([&](int u) { total += sum[u + 1] * (units.signs[u + 1] * conjugating); });
            Quaternion<T> parts[n / 4], entry = p.keeps_c ? p.c(i + row, 0) : Quaternion<T>{};
            store(parts, total);
            unrolled<n / 4>([&](int part) { entry = entry + parts[part]; });
            p.c(i + row, 0) = entry;
        });
    }
    if constexpr (Rows > 1) {
        times_column<Rows / 2>(p, i);
    } else if (whole < p.a.columns) {
        tiles<4, 2, 1>(Operands<T>{p.c, p.a.from(0, whole), p.b.from(whole, 0), p.sign, true}, 0);
    }
}

// The columns from `first` on, by vectors of N numbers and then by ever shorter ones.
template <int N, class T> void columns_from(const Operands<T> &p, Index first) {
    constexpr int rows = row_registers<T> / 16; // of a tile that is two vectors wide
    if (p.c.columns - first >= N / 4 && p.a.columns > 0) {
        if (p.a.columns == 1) {
            first = outer<N, 1>(p, first);
        } else if (p.a.columns == 2) {
            first = outer<N, 2>(p, first);
        } else {
            if constexpr (rows == 1 && N == row_width<T> && registers_a_row<T> == 1) {
                if (p.c.columns - first >= 3 * N / 2) { // eight sums would wait for each other
                    first = tiles<N, 1, 3>(p, first);
                }
            }
            if (N == row_width<T> && p.c.columns - first >= N / 2) {
                first = tiles<row_width<T>, rows, 2>(p, first);
            }
            if (p.c.columns - first >= N / 4) {
                first = tiles<N, 2 * rows, 1>(p, first);
            }
        }
    }
    if constexpr (N > 4) {
        columns_from<N / 2>(p, first);
    }
}

// c and b must have plain rows, and an assigned sum at least one term.
// Where a has one column, c may be the same memory as a or b.
template <class T>
void multiply(View<Quaternion<T>> c, View<Quaternion<T>> a, View<Quaternion<T>> b, Mode mode) {
    constexpr int n = row_width<T>, rows_in_registers = row_registers<T> / 8;
    constexpr Index long_row = 32, followed_rows = 16, longest_sum = 256;
    const Operands<T> whole{c, a, b, mode == Mode::subtract ? T{-1} : T{1}, mode != Mode::assign};
    if (c.columns == 1 && a.columns >= long_row && a.column_step == 1 && b.row_step == 1) {
        times_column<rows_in_registers>(whole, 0);
        return;
    }
    if (c.columns > long_row && (a.columns == 1 || a.columns == 2)) {
        // A vector that straddles two cache lines is slow to store, so start where a line does.
        const auto first = static_cast<Index>(-reinterpret_cast<std::uintptr_t>(c.data) %
                                              (n * sizeof(T)) / sizeof(*c.data));
        const Index end = c.columns - ((c.columns - first) % (n / 4));
        if (a.columns == 1) {
            outer_along_rows<n, 1, rows_in_registers>(whole, 0, first, end);
        } else {
            outer_along_rows<n, 2, rows_in_registers / 2>(whole, 0, first, end);
        }
        columns_from<4>(whole, end);
        columns_from<4>(Operands<T>{c.column_range(0, first), a, b, whole.sign, whole.keeps_c}, 0);
        return;
    }
    // Tiles walk down the columns of b. So that the processor can fetch ahead, they get only as
    // many long rows at a time as it can follow.
    const bool has_long_rows = c.columns > long_row && b.rows > 2 * followed_rows;
    const Index depth = has_long_rows ? followed_rows : longest_sum, height = longest_sum / 4;
    if (c.rows <= height && a.columns <= depth) {
        columns_from<n>(whole, 0);
        return;
    }
    for (Index i = 0; i < c.rows; i += height) {
        const Index rows = std::min(height, c.rows - i);
        for (Index k = 0; k < a.columns; k += depth) {
            const Index terms = std::min(depth, a.columns - k);
            const Operands<T> part{c.row_range(i, rows), a.block(i, k, rows, terms),
                                   b.row_range(k, terms), whole.sign, k > 0 || whole.keeps_c};
            columns_from<n>(part, 0);
        }
    }
}

// product.cpp compiles it once for all.
extern template void multiply(View<Quaternion<float>>, View<Quaternion<float>>,
                              View<Quaternion<float>>, Mode);
extern template void multiply(View<Quaternion<double>>, View<Quaternion<double>>,
                              View<Quaternion<double>>, Mode);

} // namespace thin
} // namespace quatreg

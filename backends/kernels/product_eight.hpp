// Large quaternion products in eight real ones, where the definition has sixteen (Howell and
// Lafon).
//
// Eight linear forms of the components of a are multiplied by eight of b, and the result is
// gathered from the eight products. The forms are mixed while a block is packed into cache, and the
// products are gathered while a tile is stored, so neither costs a pass over memory.
#pragma once

#include "product_thin.hpp"
#include "threads.hpp"

namespace quatreg::eight {

constexpr int forms = 8;
// A tile of sums fills three quarters of the registers, or half of the few that SSE2 has.
template <class T> constexpr int tile_rows = row_registers<T> / 4;
template <class T>
constexpr int tile_vectors = row_registers<T> * registers_a_row<T> > vector_registers ? 1 : 3;
template <class T> constexpr int tile_columns = tile_vectors<T> * row_width<T>;
// A packed block of a and a strip of b stay in the second-level cache together: 1 MB on processors
// with AVX-512, and often half of that on the others.
constexpr Index block_rows = vector_bytes == 64 ? 96 : 64;
template <class T> constexpr Index block_depth = block_rows * sizeof(double) / sizeof(T);

template <class V> inline Quaternion<V> hadamard(const Quaternion<V> &q) {
    const V a = q.w + q.x, b = q.y + q.z, c = q.w - q.x, d = q.y - q.z;
    return {a + b, a - b, c + d, c - d};
}

// Loading N quaternions and transposing in fours leaves them in this order along the lanes.
template <int N> constexpr int entry_in_lane(int lane) { return (lane % 4 * (N / 4)) + (lane / 4); }

// The components of `count` quaternions that are `step` apart, filled up to N with zeros.
template <int N, class T>
inline Quaternion<Vector<T, N>> load_components(const Quaternion<T> *from, Index step,
                                                Index count) {
    Quaternion<T> filled[N];
    if (count < N) {
        for (Index i = 0; i < N; ++i) {
            filled[i] = i < count ? from[i * step] : Quaternion<T>{};
        }
        from = filled;
        step = 1;
    }
    const auto part = [&](int index) {
        return load_fours<N>(&from[index * N / 4 * step].w, 4 * step);
    };
    Quaternion<Vector<T, N>> q{part(0), part(1), part(2), part(3)};
    transpose_fours<N>(q.w, q.x, q.y, q.z);
    return q;
}

// Writes the forms of a strip of Vectors * N columns as [form][row][column].
template <bool IsLeft, int N, int Vectors, class T>
__attribute__((flatten)) void pack(T *to, const View<Quaternion<T>> strip) {
    constexpr Index width = Index{Vectors} * N, rows_ahead = 6, entries_a_line = 16 / sizeof(T);
    const T sign = strip.is_conjugate ? -1 : 1;
    for (Index k = 0; k < strip.rows; ++k) {
        if (strip.column_step == 1 && k + rows_ahead < strip.rows) {
            for (Index j = 0; j < strip.columns; j += entries_a_line) {
                __builtin_prefetch(&strip(k + rows_ahead, j));
            }
        }
        for (Index j = 0; j < width; j += N) {
            auto q = load_components<N>(&strip(k, j), strip.column_step, strip.columns - j);
            q = {q.w, q.x * sign, q.y * sign, q.z * sign};
            const auto h = hadamard(q);
            const Vector<T, N> mixed[forms] = {h.w,
                                               h.x,
                                               h.y,
                                               h.z,
                                               q.w,
                                               IsLeft ? q.z : q.y,
                                               IsLeft ? q.x : q.z,
                                               IsLeft ? q.y : q.x};
            unrolled<forms>(
                [&](int f) { store(to + (((f * strip.rows) + k) * width) + j, mixed[f]); });
        }
    }
}

// One real product of a packed strip of a with one of b. Nearly all the time is spent here.
template <int Vectors, class T>
__attribute__((noinline, flatten)) void real_tile(T *to, const T *a, const T *b, Index depth) {
    using V = Lanes<T>;
    constexpr int n = lane_count<T>, rows = tile_rows<T>, width = Vectors * registers_a_row<T>;
    V sums[rows * width];
    unrolled<rows * width>([&](int s) { sums[s] = V{}; });
    for (Index k = 0; k < depth; ++k, a += rows, b += width * n) {
#ifdef QUATREG_NEON // it multiplies by any lane of a register, so one load serves several rows
        V left[rows / n];
        unrolled<rows / n>([&](int v) { left[v] = load<V>(a + (v * n)); });
        unrolled<width>([&](int v) {
            const V right = load<V>(b + (v * n));
            unrolled<rows>([&](int i) { sums[(i * width) + v] += left[i / n][i % n] * right; });
        });
#else
        V right[width];
        unrolled<width>([&](int v) { right[v] = load<V>(b + (v * n)); });
        unrolled<rows * width>([&](int s) { sums[s] += a[s / width] * right[s % width]; });
#endif
    }
    unrolled<rows * width>([&](int s) { store(to + (s * n), sums[s]); });
}

// Adds the N quaternions with these components to the first `count` of a row, or replaces those.
template <int N, class T, class V>
inline void write(Quaternion<T> *row, Index count, Quaternion<V> q, bool keeps_c) {
    transpose_fours<N>(q.w, q.x, q.y, q.z);
    const V parts[4] = {q.w, q.x, q.y, q.z};
    if (count >= N) {
        unrolled<4>([&](int part) {
            T *to = &row->w + (part * N);
            store(to, keeps_c ? load<V>(to) + parts[part] : parts[part]);
        });
        return;
    }
    Quaternion<T> entries[N];
    unrolled<4>([&](int part) { store(&entries[0].w + (part * N), parts[part]); });
    for (Index j = 0; j < count; ++j) {
        row[j] = keeps_c ? row[j] + entries[j] : entries[j];
    }
}

// Gathers a tile of c from its eight real products, which are `form_step` numbers apart.
template <int Vectors, class T>
__attribute__((flatten)) void gather(const View<Quaternion<T>> c, const T *products,
                                     Index form_step, Mode mode) {
    constexpr int n = row_width<T>;
    using V = Vector<T, n>;
    const T sign = mode == Mode::subtract ? -1 : 1, quarter = sign / 4, twice = 2 * sign;
    for (int s = 0; s < tile_rows<T> * Vectors; ++s) {
        const Index i = entry_in_lane<tile_rows<T>>(s / Vectors), j = Index{s % Vectors} * n;
        if (i >= c.rows) {
            continue;
        }
        const auto p = [&](int f) { return load<V>(products + (f * form_step) + (s * n)); };
        const auto h = hadamard(Quaternion<V>{p(0), p(1), p(2), p(3)}) * (quarter - V{});
        const Quaternion<V> q{(twice * p(4)) - h.w, h.x - (twice * p(5)), h.y - (twice * p(6)),
                              h.z - (twice * p(7))};
        write<n>(&c(i, j), c.columns - j, q, mode != Mode::assign);
    }
}

// Asks for one line of a block to be brought into the second-level cache: a row, or a column.
template <class E> inline void fetch_line(const View<E> &block, Index line) {
    constexpr Index entries_a_fetch = 64 / sizeof(E);
    const View<E> lines = block.column_step == 1 ? block : block.H();
    for (Index j = 0; line < lines.rows && j < lines.columns; j += entries_a_fetch) {
        __builtin_prefetch(&lines(line, j), 0, 2);
    }
}

// A few tiles go together, form by form, so that they find that form of b in the first-level cache.
constexpr Index together = 4;

// One thread's packed operands and real products. They are too large for a small stack.
template <class T> struct Workspace {
    alignas(64) T a[forms * block_depth<T> * block_rows];
    alignas(64) T b[forms * block_depth<T> * tile_columns<T>];
    alignas(64) T products[forms * together * tile_rows<T> * tile_columns<T>];
};

// A strip of c, of at most Vectors vectors, from the packed block of a.
template <int Vectors, class T>
void strip(View<Quaternion<T>> c, View<Quaternion<T>> b, View<Quaternion<T>> next_b,
           Prefetcher<Quaternion<T>> &next_rows, Workspace<T> &room, Mode mode) {
    constexpr int n = row_width<T>;
    if constexpr (Vectors > 1) {
        if (c.columns <= Index{Vectors - 1} * n) {
            strip<Vectors - 1>(c, b, next_b, next_rows, room, mode);
            return;
        }
    }
    pack<false, n, Vectors>(room.b, b);
    constexpr Index tile_size = Index{tile_rows<T>} * Vectors * n;
    constexpr Index bytes_beside_a_tile = 512;
    const Index depth = b.rows;
    Index fetched = 0;
    for (Index top = 0; top < c.rows; top += together * tile_rows<T>) {
        const View<Quaternion<T>> rows =
            c.row_range(top, std::min(together * tile_rows<T>, c.rows - top));
        const Index tiles = divide_up(rows.rows, tile_rows<T>);
        for (Index f = 0; f < forms; ++f) {
            for (Index t = 0; t < tiles; ++t) {
                // Meanwhile, memory delivers what the gathering and the next strip will read.
                fetch_line(rows, (f * tiles) + t);
                fetch_line(next_b, fetched++);
                next_rows.fetch(bytes_beside_a_tile);
                const T *left =
                    room.a + (((top + (t * tile_rows<T>)) * forms) + (f * tile_rows<T>)) * depth;
                real_tile<Vectors>(room.products + (((f * together) + t) * tile_size), left,
                                   room.b + (f * depth * Vectors * n), depth);
            }
        }
        for (Index t = 0; t < tiles; ++t) {
            gather<Vectors>(rows.from(t * tile_rows<T>, 0), room.products + (t * tile_size),
                            together * tile_size, mode);
        }
    }
}

template <class T> void pack_left(T *to, View<Quaternion<T>> a) {
    for (Index i = 0; i < a.rows; i += tile_rows<T>) {
        auto transposed = a.row_range(i, std::min<Index>(tile_rows<T>, a.rows - i)).H();
        transposed.is_conjugate = a.is_conjugate;
        pack<true, tile_rows<T>, 1>(to + (i * forms * a.columns), transposed);
    }
}

// At most `block_rows` rows of c. Its entries (i, j) with i > j + `last_diagonal` may be skipped.
template <class T>
void block(View<Quaternion<T>> c, View<Quaternion<T>> a, View<Quaternion<T>> b, Mode mode,
           Index last_diagonal) {
    thread_local const Buffer<Workspace<T>> workspace(1);
    Workspace<T> &room = workspace[0];
    const Index step = divide_up(a.columns, divide_up(a.columns, block_depth<T>));
    for (Index k = 0; k < a.columns; k += step) {
        const Index depth = std::min(step, a.columns - k);
        const Mode how = k > 0 && mode == Mode::assign ? Mode::add : mode;
        const View<Quaternion<T>> left = a.column_range(k, depth), right = b.row_range(k, depth);
        // Skipping blocks of zeros halves the work of a triangular operand.
        const bool is_left_zero = is_zero(left);
        bool is_packed = false;
        // A tall operand's short rows come from memory fastest as they lie.
        const bool has_short_rows = b.column_step == 1 && b.columns <= 2 * block_rows;
        Prefetcher<Quaternion<T>> next_rows{
            b.row_range(k + depth, has_short_rows ? std::min(depth, b.rows - k - depth) : 0)};
        for (Index j = 0; j < c.columns; j += tile_columns<T>) {
            const Index width = std::min<Index>(tile_columns<T>, c.columns - j);
            const Index height = std::min(c.rows, j + width + last_diagonal);
            const View<Quaternion<T>> part = c.block(0, j, height, width);
            if (height <= 0 || is_left_zero || is_zero(right.column_range(j, width))) {
                set_zero(part.row_range(0, how == Mode::assign ? height : 0));
                continue;
            }
            if (!std::exchange(is_packed, true)) {
                pack_left(room.a, left);
            }
            const Index next_width = std::min<Index>(tile_columns<T>, c.columns - j - width);
            strip<tile_vectors<T>>(part, right.column_range(j, width),
                                   right.column_range(j + width, next_width), next_rows, room, how);
        }
    }
}

// The sides of one task's block. Each task packs its own operands, so the blocks are as large and
// as square as sharing the work evenly allows. No sum depends on them.
template <class T>
std::pair<Index, Index> block_sides(Index rows, Index columns, Index depth, Index threads) {
    constexpr Index smallest_task = Index{1} << 15, usual_task = Index{1} << 21, most_rounds = 4;
    const Index work = rows * columns * depth;
    const Index wanted = std::clamp(work / usual_task, std::min(threads, work / smallest_task),
                                    threads == 1 ? 1 : std::max<Index>(most_rounds * threads, 16));
    Index down = divide_up(rows, block_rows), across = 1;
    while (down * across < wanted) {
        ++(columns * down >= rows * across ? across : down);
    }
    if (wanted >= threads) { // fill the last round
        down = divide_up(down * across, threads) * threads / across;
    }
    const Index width = divide_up(columns, across);
    const Index unit = width > 4 * tile_columns<T> ? tile_columns<T> : row_width<T>;
    return {divide_up(divide_up(rows, down), tile_rows<T>) * tile_rows<T>,
            divide_up(width, unit) * unit};
}

// c must have plain rows. With `upper_only`, what lies below its diagonal is left undefined.
template <class T>
void multiply(View<Quaternion<T>> c, View<Quaternion<T>> a, View<Quaternion<T>> b, Mode mode,
              bool upper_only, Index threads) {
    const std::pair<Index, Index> sides = block_sides<T>(c.rows, c.columns, a.columns, threads);
    Index height = sides.first, width = sides.second;
    const Index down = divide_up(c.rows, height), across = divide_up(c.columns, width);
    Index overhang = 0; // the first row of blocks is lower by this
    if (upper_only && c.rows == c.columns && down * across == 2) { // halve the triangle's area
        const Index larger = divide_up(2 * c.rows / 3, row_width<T>) * row_width<T>;
        width = across == 2 ? std::max(width, std::min(larger, c.columns - 1)) : width;
        height = down == 2 ? std::clamp(larger, height, block_rows) : height;
        overhang = down == 2 ? (2 * height) - c.rows : 0;
    }
    parallel_for(down * across, [&](Index task) {
        const Index end = std::min((((task / across) + 1) * height) - overhang, c.rows);
        const Index i = std::max<Index>((task / across * height) - overhang, 0);
        const Index j = task % across * width;
        const Index rows = end - i, columns = std::min(width, c.columns - j);
        const Index last_diagonal = upper_only ? j - i : rows;
        if (rows > 0 && columns + last_diagonal > 0) {
            block(c.block(i, j, rows, columns), a.row_range(i, rows), b.column_range(j, columns),
                  mode, last_diagonal);
        }
    });
}

} // namespace quatreg::eight

// Matrices in NumPy's layout: row by row, with the components of an entry side by side.
#pragma once

#include "entries.hpp"
#include "threads.hpp"

#include <memory>
#include <new>

#if __has_include(<sys/mman.h>)
#include <sys/mman.h>
#endif

namespace quatreg {

// A block of someone else's memory, or the adjoint of one.
template <class E> struct View {
    E *data;
    Index rows, columns, row_step, column_step;
    bool is_conjugate = false;

    // The entry as it is stored.
    E &operator()(Index i, Index j) const { return data[(i * row_step) + (j * column_step)]; }

    [[nodiscard]] E at(Index i, Index j) const {
        return is_conjugate ? (*this)(i, j).conjugate() : (*this)(i, j);
    }
    [[nodiscard]] View block(Index i, Index j, Index height, Index width) const {
        return {data + (i * row_step) + (j * column_step),
                height,
                width,
                row_step,
                column_step,
                is_conjugate};
    }
    // Everything from entry (i, j) on.
    [[nodiscard]] View from(Index i, Index j) const { return block(i, j, rows - i, columns - j); }
    [[nodiscard]] View row_range(Index i, Index height) const {
        return block(i, 0, height, columns);
    }
    [[nodiscard]] View column_range(Index j, Index width) const { return block(0, j, rows, width); }
    [[nodiscard]] View H() const {
        return {data, columns, rows, column_step, row_step, !is_conjugate};
    }

    // Whether a vector can be loaded along a row as it is.
    [[nodiscard]] bool has_plain_rows() const {
        return !is_conjugate && (column_step == 1 || columns == 1);
    }
};

// Asks for a block with plain rows to be brought into the second-level cache, a little at a time.
template <class E> struct Prefetcher {
    View<E> block;
    Index row = 0, column = 0;

    void fetch(Index bytes) {
        constexpr Index line = 64;
        for (; bytes > 0 && row < block.rows; bytes -= line) {
            __builtin_prefetch(&block(row, column), 0, 2);
            column += line / sizeof(E);
            if (column >= block.columns) {
                column = 0;
                ++row;
            }
        }
    }
};

// Matrices of one shape, `step` entries apart.
template <class E> struct Stack {
    View<E> first;
    Index count, step;

    View<E> operator[](Index index) const {
        View<E> member = first;
        member.data += index * step;
        return member;
    }
};

// As NumPy does for its arrays. Touching fresh memory page by page costs as much as a thin product.
inline void ask_for_huge_pages([[maybe_unused]] void *start, [[maybe_unused]] size_t bytes) {
#ifdef MADV_HUGEPAGE
    constexpr size_t page = 4096, worthwhile = size_t{1} << 22;
    if (bytes >= worthwhile && std::align(page, 0, start, bytes) != nullptr) {
        madvise(start, bytes, MADV_HUGEPAGE);
    }
#endif
}

// Uninitialised memory that starts on a cache line.
template <class E> class Buffer {
  public:
    explicit Buffer(Index count) : bytes_(new char[(count * sizeof(E)) + line]) {
        void *start = bytes_.get();
        size_t room = line;
        data_ = static_cast<E *>(std::align(line, 0, start, room));
        ask_for_huge_pages(start, count * sizeof(E));
    }
    [[nodiscard]] E *data() const { return data_; }
    E &operator[](Index index) const { return data_[index]; }

  private:
    static constexpr size_t line = 64;
    std::unique_ptr<char[]> bytes_;
    E *data_;
};

// An uninitialised matrix with memory of its own.
template <class E> class Matrix : public View<E> {
  public:
    Matrix(Index height, Index width)
        : View<E>{nullptr, height, width, padded(width), 1}, memory_(height * padded(width)) {
        this->data = memory_.data();
    }

  private:
    // Rows that are a large power of two apart would all fall into the same sets of the cache.
    static Index padded(Index width) { return width % 32 == 0 ? width + 2 : width; }
    Buffer<E> memory_;
};

// Calls `body(i, j)` for every entry, in tiles, so that a transposed operand stays in cache too.
template <class Body> inline void for_each_entry(Index rows, Index columns, Body &&body) {
    constexpr Index tile = 16;
    for (Index top = 0; top < rows; top += tile) {
        for (Index left = 0; left < columns; left += tile) {
            for (Index i = top; i < std::min(top + tile, rows); ++i) {
                for (Index j = left; j < std::min(left + tile, columns); ++j) {
                    body(i, j);
                }
            }
        }
    }
}

// One entry as vectors: of its components for a single matrix, and as it is for lanes.
template <class E> inline auto as_vectors(const E &entry) {
    if constexpr (is_single<E>) {
        return load<Vector<Number<E>, 4>>(&entry);
    } else {
        return entry;
    }
}

template <class E> void copy(const View<E> to, const View<E> from) {
    if (to.is_conjugate != from.is_conjugate) {
        for_each_entry(to.rows, to.columns, [&](Index i, Index j) {
            if constexpr (is_single<E>) {
                store(&to(i, j), as_vectors(from(i, j)) * as_vectors(E{1, -1, -1, -1}));
            } else {
                to(i, j) = from(i, j).conjugate();
            }
        });
        return;
    }
    for (Index i = 0; i < to.rows; ++i) {
        for (Index j = 0; j < to.columns; ++j) {
            if constexpr (is_single<E>) {
                store(&to(i, j), as_vectors(from(i, j)));
            } else {
                unrolled<components<E>>([&](int c) { (&to(i, j).w)[c] = (&from(i, j).w)[c]; });
            }
        }
    }
}

// Calls `task(top, height)` for bands of rows, on all threads if the matrix is large. They then
// share the first touch of fresh memory too.
template <class Task> void in_bands(Index rows, Index columns, const Task &task) {
    constexpr Index task_entries = Index{1} << 13, tile = 16;
    if (rows * columns <= task_entries) {
        task(0, rows);
    } else {
        parallel_ranges(rows, tile * divide_up(task_entries, tile * columns), task);
    }
}

template <class E> void copy_in_bands(const View<E> to, const View<E> from) {
    in_bands(to.rows, to.columns, [&](Index top, Index height) {
        copy(to.row_range(top, height), from.row_range(top, height));
    });
}

template <class E> Matrix<E> copy_of(View<E> from) {
    Matrix<E> to(from.rows, from.columns);
    copy_in_bands<E>(to, from);
    return to;
}

template <class E> void set_zero(View<E> a) {
    for (Index i = 0; i < a.rows; ++i) {
        for (Index j = 0; j < a.columns; ++j) {
            store(&a(i, j), as_vectors(E{}));
        }
    }
}

template <class E> void copy_upper_triangle(View<E> to, View<E> from) {
    in_bands(to.rows, to.columns, [&](Index top, Index height) {
        for (Index i = top; i < top + height; ++i) {
            set_zero(to.block(i, 0, 1, i));
            copy(to.block(i, i, 1, to.columns - i), from.block(i, i, 1, to.columns - i));
        }
    });
}

// With zeros above the diagonal, and ones on it if it is `unit`.
template <class E> void copy_lower_triangle(View<E> to, View<E> from, bool unit) {
    in_bands(to.rows, to.columns, [&](Index top, Index height) {
        const Index left = std::min(top, to.columns);
        copy(to.block(top, 0, height, left), from.block(top, 0, height, left));
        for (Index i = top; i < top + height; ++i) {
            for (Index j = left; j < to.columns; ++j) {
                to(i, j) = j > i ? E{} : (j == i && unit ? from_real<E>(1) : from.at(i, j));
            }
        }
    });
}

template <class E> void set_identity(View<E> a) {
    in_bands(a.rows, a.columns,
             [&](Index top, Index height) { set_zero(a.row_range(top, height)); });
    for (Index i = 0; i < std::min(a.rows, a.columns); ++i) {
        a(i, i).w += 1;
    }
}

template <class E> void scale(View<E> a, Number<E> factor) {
    for (Index i = 0; i < a.rows; ++i) {
        for (Index j = 0; j < a.columns; ++j) {
            if constexpr (is_single<E>) {
                store(&a(i, j), as_vectors(a(i, j)) * factor);
            } else {
                a(i, j) = a(i, j) * factor;
            }
        }
    }
}

// For most matrices it returns at the first entry.
template <class E> bool is_zero(View<E> a) {
    const View<E> lines = a.column_step == 1 ? a : a.H();
    for (Index i = 0; i < lines.rows; ++i) {
        for (Index j = 0; j < lines.columns; ++j) {
            const E &q = lines(i, j);
            if (q.w != 0 || q.x != 0 || q.y != 0 || q.z != 0) {
                return false;
            }
        }
    }
    return true;
}

template <class E> Number<E> peak_of(View<E> a) {
    Number<E> largest{};
    for (Index i = 0; i < a.rows; ++i) {
        for (Index j = 0; j < a.columns; ++j) {
            largest = larger(peak(a(i, j)), largest);
        }
    }
    return largest;
}

// The square of the Frobenius norm. Long columns are halved, which keeps float32 sums accurate.
template <class E> Number<E> squared_norm(View<E> a) {
    constexpr Index longest_sum = 64;
    if (a.rows > longest_sum) {
        return squared_norm(a.row_range(0, a.rows / 2)) + squared_norm(a.from(a.rows / 2, 0));
    }
    Number<E> sum{};
    for (Index i = 0; i < a.rows; ++i) {
        for (Index j = 0; j < a.columns; ++j) {
            sum += a(i, j).squared();
        }
    }
    return sum;
}

// The inner product of two runs of numbers, likewise by halves.
template <class T> T dot(const T *a, const T *b, Index length) {
    constexpr Index lanes = sizeof(Lanes<T>) / sizeof(T), at_once = 4, longest_sum = 4096;
    constexpr Index worth_sharing = Index{1} << 14;
    if (length > longest_sum) {
        const Index half = length / 2;
        T first = 0, second = 0;
        side_by_side(
            length > worth_sharing, [&] { first = dot(a, b, half); },
            [&] { second = dot(a + half, b + half, length - half); });
        return first + second;
    }
    Lanes<T> sums[at_once] = {};
    Index i = 0;
    for (; i + (at_once * lanes) <= length; i += at_once * lanes) {
        unrolled<at_once>([&](int s) {
            sums[s] += load<Lanes<T>>(a + i + (s * lanes)) * load<Lanes<T>>(b + i + (s * lanes));
        });
    }
    T total = 0;
    for (; i < length; ++i) {
        total += load<T>(a + i) * load<T>(b + i); // NumPy's arrays need not be aligned
    }
    const Lanes<T> sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    for (Index lane = 0; lane < lanes; ++lane) {
        total += sum[lane];
    }
    return total;
}

} // namespace quatreg

// All that the kernels know of the processor: the width of a vector, and how to reorder one.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstring>
#include <type_traits>
#include <utility>

namespace quatreg {

using Index = std::ptrdiff_t;

#ifdef __AVX512F__
constexpr int vector_bytes = 64, vector_registers = 32;
#elif defined(__AVX2__)
constexpr int vector_bytes = 32, vector_registers = 16;
#else
constexpr int vector_bytes = 16, vector_registers = 16;
#endif

template <class T, int N> struct VectorOf {
    // NOLINTNEXTLINE(modernize-use-using): GCC drops the attribute from a dependent alias.
    typedef T type __attribute__((vector_size(N * sizeof(T))));
};

// N numbers with entrywise arithmetic, comparisons and `?:`.
template <class T, int N> using Vector = typename VectorOf<T, N>::type;

// One register. A stack of small matrices has one matrix in each of its lanes.
template <class T> using Lanes = Vector<T, vector_bytes / sizeof(T)>;

// The length of the vectors that run along a row. They hold at least one whole quaternion.
template <class T> constexpr int row_width = std::max<int>(vector_bytes / sizeof(T), 4);

template <class V, class T> inline V load(const T *from) {
    V value;
    std::memcpy(&value, from, sizeof(V));
    return value;
}

template <class V, class T> inline void store(T *to, V value) {
    std::memcpy(static_cast<void *>(to), &value, sizeof(V));
}

template <class V> inline V square_root(V value) {
    if constexpr (std::is_floating_point_v<V>) {
        return std::sqrt(value);
    } else {
        for (size_t lane = 0; lane < sizeof(V) / sizeof(value[0]); ++lane) {
            value[lane] = std::sqrt(value[lane]);
        }
        return value;
    }
}

template <class Pick, class V, size_t... I>
inline auto shuffle(V a, V b, std::index_sequence<I...> /*positions*/) {
    constexpr int n = sizeof(V) / sizeof(a[0]);
#if defined(__clang__) || __GNUC__ >= 12
    return __builtin_shufflevector(a, b, Pick::from(I, n)...);
#else
    using Result = Vector<std::decay_t<decltype(a[0])>, sizeof...(I)>;
    return Result{(Pick::from(I, n) < n ? a : b)[Pick::from(I, n) % n]...};
#endif
}

// A vector of N numbers. Its entry i is entry `Pick::from(i, n)` of a and b side by side.
template <class Pick, int N, class V> inline auto shuffle(V a, V b) {
    return shuffle<Pick>(a, b, std::make_index_sequence<N>{});
}

template <int First> struct Consecutive {
    static constexpr int from(int i, int /*n*/) { return First + i; }
};

// The same pattern in each group of four. 0 to 3 pick from a, and 4 to 7 from b.
template <int... Pattern> struct InEachFour {
    static constexpr int from(int i, int n) {
        constexpr int pattern[] = {Pattern...};
        return (i / 4 * 4) + (pattern[i % 4] % 4) + (pattern[i % 4] / 4 * n);
    }
};

// N / 4 groups of four numbers, which lie `step` numbers apart in memory.
template <int N, class T> inline Vector<T, N> load_fours(const T *from, Index step) {
    if constexpr (N == 4) {
        return load<Vector<T, 4>>(from);
    } else {
        return shuffle<Consecutive<0>, N>(load_fours<N / 2>(from, step),
                                          load_fours<N / 2>(from + (N / 8 * step), step));
    }
}

// Transposes each 4 x 4 block of the four vectors.
template <int N, class V> inline void transpose_fours(V &a, V &b, V &c, V &d) {
    using Even = InEachFour<0, 4, 2, 6>;
    using Odd = InEachFour<1, 5, 3, 7>;
    using Low = InEachFour<0, 1, 4, 5>;
    using High = InEachFour<2, 3, 6, 7>;
    const V ab_even = shuffle<Even, N>(a, b), ab_odd = shuffle<Odd, N>(a, b);
    const V cd_even = shuffle<Even, N>(c, d), cd_odd = shuffle<Odd, N>(c, d);
    a = shuffle<Low, N>(ab_even, cd_even);
    b = shuffle<Low, N>(ab_odd, cd_odd);
    c = shuffle<High, N>(ab_even, cd_even);
    d = shuffle<High, N>(ab_odd, cd_odd);
}

// Calls `body(0)` to `body(N - 1)` without a loop, so that arrays indexed by it stay in registers.
template <int N, class Body> inline void unrolled(Body &&body) {
    if constexpr (N > 0) {
        unrolled<N - 1>(body);
        body(N - 1);
    }
}

inline Index divide_up(Index total, Index part) { return (total + part - 1) / part; }

} // namespace quatreg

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
#elif defined(QUATREG_NEON)
constexpr int vector_bytes = 16, vector_registers = 32;
#else
constexpr int vector_bytes = 16, vector_registers = 16;
#endif

template <class T, int N> struct Native {
    // NOLINTNEXTLINE(modernize-use-using): GCC drops the attribute from a dependent alias.
    typedef T type __attribute__((vector_size(N * sizeof(T))));
};

// A vector in two registers. Left to itself, GCC would keep it in memory and shuffle it by numbers.
template <class T, int N> struct Pair {
    typename Native<T, N / 2>::type low, high;

    T operator[](int i) const { return i < N / 2 ? low[i] : high[i - (N / 2)]; }
    friend Pair operator+(Pair a, Pair b) { return {a.low + b.low, a.high + b.high}; }
    friend Pair operator-(Pair a, Pair b) { return {a.low - b.low, a.high - b.high}; }
    friend Pair operator*(Pair a, Pair b) { return {a.low * b.low, a.high * b.high}; }
    friend Pair operator*(Pair a, T b) { return {a.low * b, a.high * b}; }
    friend Pair operator*(T a, Pair b) { return b * a; }
    friend Pair operator-(T a, Pair b) { return {a - b.low, a - b.high}; }
    Pair &operator+=(Pair b) { return *this = *this + b; }
};

template <class T, int N> constexpr bool needs_two = N * sizeof(T) > vector_bytes;
template <class T, int N, bool NeedsTwo = needs_two<T, N>> struct VectorOf : Native<T, N> {};
template <class T, int N> struct VectorOf<T, N, true> {
    using type = Pair<T, N>;
};

// N numbers with entrywise arithmetic. Those in one register have comparisons and `?:` too.
template <class T, int N> using Vector = typename VectorOf<T, N>::type;

// One register. A stack of small matrices has one matrix in each of its lanes.
template <class T> using Lanes = Vector<T, vector_bytes / sizeof(T)>;

// The length of the vectors that run along a row. They hold at least one whole quaternion.
template <class T> constexpr int row_width = std::max<int>(vector_bytes / sizeof(T), 4);

template <class T> constexpr int lane_count = vector_bytes / sizeof(T);

// Without AVX, four doubles take two registers. Tiles are then cut as if there were half as many.
template <class T> constexpr int registers_a_row = row_width<T> / lane_count<T>;
template <class T>
constexpr int row_registers = std::max(vector_registers / registers_a_row<T>, 16);

template <class V> constexpr bool is_pair = false;
template <class T, int N> constexpr bool is_pair<Pair<T, N>> = true;

template <class V, class T> inline V load(const T *from) {
    if constexpr (is_pair<V>) {
        const auto *bytes = reinterpret_cast<const char *>(from);
        return {load<decltype(V::low)>(bytes), load<decltype(V::low)>(bytes + vector_bytes)};
    } else {
        V value;
        std::memcpy(&value, from, sizeof(V));
        return value;
    }
}

template <class V, class T> inline void store(T *to, V value) {
    if constexpr (is_pair<V>) {
        store(to, value.low);
        store(reinterpret_cast<char *>(to) + vector_bytes, value.high);
    } else {
        std::memcpy(static_cast<void *>(to), &value, sizeof(V));
    }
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

template <class Pick, int First, class V, size_t... I>
inline auto shuffle_to_register(V a, V b, std::index_sequence<I...> /*positions*/) {
    constexpr int n = sizeof(V) / sizeof(a[0]);
#if defined(__clang__) || __GNUC__ >= 12
    if constexpr (!is_pair<V>) {
        return __builtin_shufflevector(a, b, Pick::from(First + I, n)...);
    } else
#endif
    {
        using Result = Vector<std::decay_t<decltype(a[0])>, sizeof...(I)>;
        return Result{(Pick::from(First + I, n) < n ? a : b)[Pick::from(First + I, n) % n]...};
    }
}

// A vector of N numbers. Its entry i is entry `Pick::from(i, n)` of a and b side by side.
template <class Pick, int N, class V> inline auto shuffle(V a, V b) {
    using T = std::decay_t<decltype(a[0])>;
    if constexpr (needs_two<T, N>) {
        return Pair<T, N>{
            shuffle_to_register<Pick, 0>(a, b, std::make_index_sequence<N / 2>{}),
            shuffle_to_register<Pick, N / 2>(a, b, std::make_index_sequence<N / 2>{})};
    } else {
        return shuffle_to_register<Pick, 0>(a, b, std::make_index_sequence<N>{});
    }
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

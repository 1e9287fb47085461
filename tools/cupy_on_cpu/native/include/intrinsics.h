// The functions that CUDA builds in. Only one thread runs at a time, so atomics are plain code.
#pragma once

// Barriers, and exchanges within a warp.
inline void __syncthreads() { grid::wait_for_block(); }
inline void __syncwarp(unsigned = ~0u) { grid::wait_for_warp(); }
inline void __threadfence() {}
inline void __threadfence_block() {}

namespace grid {

inline int lane() {
    return (threadIdx.x + blockDim.x * (threadIdx.y + blockDim.y * threadIdx.z)) % warp;
}

// The value of lane `from` in this lane's group of `width`, or its own if there is none.
template <class T> T exchange(T value, int from, int width) {
    static T offered[warp];
    offered[lane()] = value;
    wait_for_warp();
    if (from >= 0 && from < width)
        value = offered[lane() / width * width + from];
    wait_for_warp();
    return value;
}

// Makes the warp enter and leave a scope together.
struct InStep {
    InStep() { wait_for_warp(); }
    ~InStep() { wait_for_warp(); }
};

template <class To, class From> To bits(From value) { return __builtin_bit_cast(To, value); }

template <class T, class U> T replace(T *place, U value) {
    const T old = *place;
    *place = value;
    return old;
}

template <class A, class B>
using Common = std::enable_if_t<std::is_arithmetic_v<A> && std::is_arithmetic_v<B>,
                                decltype(std::declval<A>() + std::declval<B>())>;

} // namespace grid

#define SHUFFLE(name, from)                                                                        \
    template <class T> T name(unsigned, T value, int by, int width = warpSize) {                   \
        const int own = grid::lane() % width;                                                      \
        return grid::exchange(value, from, width);                                                 \
    }
SHUFFLE(__shfl_sync, by &(width - 1))
SHUFFLE(__shfl_up_sync, own - by)
SHUFFLE(__shfl_down_sync, own + by)
SHUFFLE(__shfl_xor_sync, own ^ by)
#undef SHUFFLE

inline unsigned __ballot_sync(unsigned lanes, int vote) {
    static unsigned votes;
    const unsigned own = 1u << grid::lane();
    votes = vote ? votes | own : votes & ~own;
    const grid::InStep counted;
    return votes & lanes;
}

inline int __any_sync(unsigned lanes, int vote) { return __ballot_sync(lanes, vote) != 0; }
inline int __all_sync(unsigned lanes, int vote) { return !__any_sync(lanes, !vote); }

// As fmin and fmax do, these pass over a NaN.
template <class A, class B, class T = grid::Common<A, B>> T min(A a, B b) {
    return T(b) < T(a) || a != a ? T(b) : T(a);
}

template <class A, class B, class T = grid::Common<A, B>> T max(A a, B b) {
    return T(b) > T(a) || a != a ? T(b) : T(a);
}

// Only for the types that CUDA has them for: CuPy builds the rest from these.
#define ATOMIC(T, name, result)                                                                    \
    inline T name(T *p, T x) { return grid::replace(p, result); }
#define INTEGER_ATOMICS(T)                                                                         \
    ATOMIC(T, atomicAdd, *p + x)                                                                   \
    ATOMIC(T, atomicSub, *p - x)                                                                   \
    ATOMIC(T, atomicExch, x)                                                                       \
    ATOMIC(T, atomicMin, min(*p, x))                                                               \
    ATOMIC(T, atomicMax, max(*p, x))                                                               \
    ATOMIC(T, atomicAnd, *p &x)                                                                    \
    ATOMIC(T, atomicOr, *p | x)                                                                    \
    ATOMIC(T, atomicXor, *p ^ x)                                                                   \
    inline T atomicCAS(T *p, T old, T x) { return grid::replace(p, *p == old ? x : *p); }
INTEGER_ATOMICS(int)
INTEGER_ATOMICS(unsigned)
INTEGER_ATOMICS(unsigned long long)
ATOMIC(long long, atomicMin, min(*p, x))
ATOMIC(long long, atomicMax, max(*p, x))
ATOMIC(float, atomicAdd, *p + x)
ATOMIC(float, atomicExch, x)
ATOMIC(double, atomicAdd, *p + x)
#undef INTEGER_ATOMICS
#undef ATOMIC

// Bits and arithmetic.
inline int __float_as_int(float x) { return grid::bits<int>(x); }
inline unsigned __float_as_uint(float x) { return grid::bits<unsigned>(x); }
inline float __int_as_float(int x) { return grid::bits<float>(x); }
inline float __uint_as_float(unsigned x) { return grid::bits<float>(x); }
inline long long __double_as_longlong(double x) { return grid::bits<long long>(x); }
inline double __longlong_as_double(long long x) { return grid::bits<double>(x); }
inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
inline int __ffs(int x) { return __builtin_ffs(x); }
inline int __ffsll(long long x) { return __builtin_ffsll(x); }
inline int __clz(int x) { return x ? __builtin_clz(x) : 32; }
inline int __clzll(long long x) { return x ? __builtin_clzll(x) : 64; }
inline float rsqrtf(float x) { return 1 / sqrtf(x); }
inline float rsqrt(float x) { return rsqrtf(x); }
inline double rsqrt(double x) { return 1 / sqrt(x); }
inline void __trap() { __builtin_trap(); }

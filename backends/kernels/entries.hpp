// The entries of a matrix. N is a float, a double, or `Lanes` of them for as many matrices at once.
#pragma once

#include "simd.hpp"

namespace quatreg {

template <class N> struct Quaternion {
    using Number = N;
    N w, x, y, z;

    friend Quaternion operator+(const Quaternion &a, const Quaternion &b) {
        return {a.w + b.w, a.x + b.x, a.y + b.y, a.z + b.z};
    }
    friend Quaternion operator-(const Quaternion &a, const Quaternion &b) {
        return {a.w - b.w, a.x - b.x, a.y - b.y, a.z - b.z};
    }
    friend Quaternion operator*(const Quaternion &a, const N &real) {
        return {a.w * real, a.x * real, a.y * real, a.z * real};
    }
    friend Quaternion operator*(const Quaternion &a, const Quaternion &b) {
        return Quaternion{}.plus_product(a, b);
    }
    [[nodiscard]] Quaternion plus_product(const Quaternion &a, const Quaternion &b) const {
        return {w + (a.w * b.w) - (a.x * b.x) - (a.y * b.y) - (a.z * b.z),
                x + (a.w * b.x) + (a.x * b.w) + (a.y * b.z) - (a.z * b.y),
                y + (a.w * b.y) - (a.x * b.z) + (a.y * b.w) + (a.z * b.x),
                z + (a.w * b.z) + (a.x * b.y) - (a.y * b.x) + (a.z * b.w)};
    }
    [[nodiscard]] Quaternion minus_product(const Quaternion &a, const Quaternion &b) const {
        return plus_product({-a.w, -a.x, -a.y, -a.z}, b);
    }
    [[nodiscard]] Quaternion conjugate() const { return {w, -x, -y, -z}; }
    [[nodiscard]] N squared() const { return ((w * w) + (x * x)) + ((y * y) + (z * z)); }
};

template <class N> struct Real {
    using Number = N;
    N w;

    friend Real operator+(const Real &a, const Real &b) { return {a.w + b.w}; }
    friend Real operator-(const Real &a, const Real &b) { return {a.w - b.w}; }
    friend Real operator*(const Real &a, const N &real) { return {a.w * real}; }
    friend Real operator*(const Real &a, const Real &b) { return {a.w * b.w}; }
    [[nodiscard]] Real plus_product(const Real &a, const Real &b) const {
        return {w + (a.w * b.w)};
    }
    [[nodiscard]] Real conjugate() const { return *this; }
    [[nodiscard]] N squared() const { return w * w; }
};

template <class E> using Number = typename E::Number;

// Whether a matrix of such entries is a single one, so that code may branch on its values.
template <class E> constexpr bool is_single = std::is_floating_point_v<Number<E>>;

template <class E> constexpr int components = sizeof(E) / sizeof(Number<E>);

template <class E, class N> inline E from_real(N real) {
    E entry{};
    entry.w += real;
    return entry;
}

template <class N> inline N larger(N a, N b) { return a > b ? a : b; }

// The largest magnitude of a component.
template <class N> inline N peak(const Real<N> &entry) { return larger(entry.w, -entry.w); }

template <class N> inline N peak(const Quaternion<N> &q) {
    if constexpr (std::is_floating_point_v<N>) {
        return larger(larger(std::abs(q.w), std::abs(q.x)), larger(std::abs(q.y), std::abs(q.z)));
    } else {
        return larger(larger(larger(q.w, -q.w), larger(q.x, -q.x)),
                      larger(larger(q.y, -q.y), larger(q.z, -q.z)));
    }
}

// It scales first, so that the square neither overflows nor underflows. Zero gives NaN.
template <class E> inline E reciprocal(const E &entry) {
    const Number<E> scale = 1 / peak(entry);
    const E unit = entry * scale;
    return unit.conjugate() * (scale / unit.squared());
}

} // namespace quatreg

// Functions of single quaternions. None overflows on the way to an answer that fits.
#pragma once

#include "product_thin.hpp"

#include <limits>

namespace quatreg::entrywise {

// Outside this range, squares have overflowed or have lost digits to underflow.
template <class T> inline bool is_safe(T squares) {
    using Limits = std::numeric_limits<T>;
    const bool is_above = squares > Limits::min() / Limits::epsilon(),
               is_below = squares < Limits::max();
    return is_above && is_below;
}

// A quaternion as `scale` times one whose squares are safe, or zero.
template <class T> struct Scaled {
    explicit Scaled(const Quaternion<T> &entry) : q(entry), squares(entry.squared()) {
        if (!is_safe(squares)) {
            using Limits = std::numeric_limits<T>;
            const T root = std::ldexp(T{1}, Limits::max_exponent * 3 / 4);
            scale = squares > 1 ? root : 1 / root;
            q = entry * (1 / scale);
            squares = q.squared();
        }
    }

    Quaternion<T> q;
    T squares, scale = 1;
};

template <class T> inline T modulus(const Quaternion<T> &q) {
    const Scaled<T> s(q);
    return std::sqrt(s.squares) * s.scale;
}

template <class T> inline Quaternion<T> unit(const Quaternion<T> &q) {
    const Scaled<T> s(q);
    return s.squares == 0 ? q : s.q * (1 / std::sqrt(s.squares));
}

template <class T> inline Quaternion<T> exp(const Quaternion<T> &q) {
    const Quaternion<T> v{0, q.x, q.y, q.z};
    const T angle = modulus(v), sine = std::sin(angle), cosine = std::cos(angle);
    Quaternion<T> turn = angle > 0 ? v * (sine / angle) : v;
    turn.w = cosine;
    if (q.w < T{0.6} * std::numeric_limits<T>::max_exponent) {
        return turn * std::exp(q.w);
    }
    const T root = std::exp(q.w / 2);
    return turn * root * root;
}

// A negative real number has no axis, and takes i.
template <class T> inline Quaternion<T> log(const Quaternion<T> &q) {
    const Scaled<T> whole(q), v({0, q.x, q.y, q.z});
    const T length = std::sqrt(v.squares);
    const T angle =
        std::atan2(v.scale == whole.scale ? length : length * v.scale / whole.scale, whole.q.w);
    Quaternion<T> result = length > 0 ? v.q * (angle / length) : Quaternion<T>{0, angle, 0, 0};
    result.w = (std::log(whole.squares) / 2) + (whole.scale == 1 ? 0 : std::log(whole.scale));
    return result;
}

} // namespace quatreg::entrywise

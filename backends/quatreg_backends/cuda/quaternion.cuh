// Quaternions and matrices of them, for kernels in which threads do not communicate.
// An `Array` is CuPy's: a flat index reaches its numbers in C order, whatever its strides.

template <class T> struct Quaternion {
    T w, x, y, z;

    __device__ Quaternion operator+(Quaternion q) const {
        return {w + q.w, x + q.x, y + q.y, z + q.z};
    }
    __device__ Quaternion operator-(Quaternion q) const {
        return {w - q.w, x - q.x, y - q.y, z - q.z};
    }
    __device__ Quaternion operator*(T real) const {
        return {w * real, x * real, y * real, z * real};
    }
    __device__ Quaternion operator/(T real) const {
        return {w / real, x / real, y / real, z / real};
    }
    __device__ Quaternion operator*(Quaternion q) const {
        return {(w * q.w) - (x * q.x) - (y * q.y) - (z * q.z),
                (w * q.x) + (x * q.w) + (y * q.z) - (z * q.y),
                (w * q.y) - (x * q.z) + (y * q.w) + (z * q.x),
                (w * q.z) + (x * q.y) - (y * q.x) + (z * q.w)};
    }
    __device__ Quaternion conjugate() const { return {w, -x, -y, -z}; }
    __device__ Quaternion vector_part() const { return {0, x, y, z}; }
    __device__ T squared() const { return (w * w) + (x * x) + (y * y) + (z * z); }
    __device__ T peak() const { return fmax(fmax(fabs(w), fabs(x)), fmax(fabs(y), fabs(z))); }
    __device__ bool is_finite() const {
        return isfinite(w) && isfinite(x) && isfinite(y) && isfinite(z);
    }
};

// 1, i, j or k.
template <class T> __device__ Quaternion<T> basis(long long index) {
    return {T(index == 0), T(index == 1), T(index == 2), T(index == 3)};
}

template <class T, class Array>
__device__ Quaternion<T> entry(const Array &array, long long index) {
    return {array[4 * index], array[(4 * index) + 1], array[(4 * index) + 2],
            array[(4 * index) + 3]};
}

template <class T, class Array>
__device__ void put(Array &array, long long index, Quaternion<T> q) {
    array[4 * index] = q.w;
    array[(4 * index) + 1] = q.x;
    array[(4 * index) + 2] = q.y;
    array[(4 * index) + 3] = q.z;
}

// Entry (i, j) of one of a stack of matrices, which the array may hold as their adjoints.
template <class T, class Array>
__device__ Quaternion<T> entry(const Array &array, bool is_adjoint, long long member,
                               long long rows, long long columns, long long i, long long j) {
    const long long first = member * rows * columns;
    return is_adjoint ? entry<T>(array, first + (j * rows) + i).conjugate()
                      : entry<T>(array, first + (i * columns) + j);
}

// Each divides by the largest component first, so that no square overflows or vanishes.
template <class T> __device__ T modulus_of(Quaternion<T> q) {
    return q.peak() == 0 ? 0 : q.peak() * sqrt((q / q.peak()).squared());
}

template <class T> __device__ Quaternion<T> unit_of(Quaternion<T> q) {
    return q.peak() == 0 ? q : (q / q.peak()) / sqrt((q / q.peak()).squared());
}

template <class T> __device__ Quaternion<T> conj_of(Quaternion<T> q) { return q.conjugate(); }

template <class T> __device__ Quaternion<T> exp_of(Quaternion<T> q) {
    const T angle = modulus_of(q.vector_part()), root = exp(q.w / 2);
    Quaternion<T> turn = unit_of(q.vector_part()) * sin(angle);
    turn.w = cos(angle);
    return turn * root * root;
}

// A negative real number has no axis, and takes i.
template <class T> __device__ Quaternion<T> log_of(Quaternion<T> q) {
    const Quaternion<T> scaled = q / q.peak(), v = q.vector_part();
    const T angle = atan2(modulus_of(scaled.vector_part()), scaled.w);
    Quaternion<T> result = (v.peak() == 0 ? basis<T>(1) : unit_of(v)) * angle;
    result.w = log(q.peak()) + (log(scaled.squared()) / 2);
    return result;
}

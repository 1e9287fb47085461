// A small matrix from start to end in one thread: scale, factor, solve, and measure the error.

// One thread's matrix in scratch memory. Neighbouring threads read neighbouring addresses.
template <class T> struct Small {
    T *data;
    long long stride;
    int rows, columns, row_step, column_step;
    bool is_conjugate;

    __device__ Small H() const {
        return {data, stride, columns, rows, column_step, row_step, !is_conjugate};
    }
    __device__ Small left(int width) const {
        return {data, stride, rows, width, row_step, column_step, is_conjugate};
    }
    __device__ Small top(int height) const { return H().left(height).H(); }
    __device__ T *at(int i, int j) const {
        return data + (4 * stride * ((i * row_step) + (j * column_step)));
    }
    __device__ Quaternion<T> operator()(int i, int j) const {
        const T *parts = at(i, j);
        const Quaternion<T> q{parts[0], parts[stride], parts[2 * stride], parts[3 * stride]};
        return is_conjugate ? q.conjugate() : q;
    }
    __device__ void set(int i, int j, Quaternion<T> value) const {
        const Quaternion<T> q = is_conjugate ? value.conjugate() : value;
        T *parts = at(i, j);
        parts[0] = q.w;
        parts[stride] = q.x;
        parts[2 * stride] = q.y;
        parts[3 * stride] = q.z;
    }
    template <class Entry> __device__ void fill(const Entry &of) const {
        for (int index = 0; index < rows * columns; ++index) {
            set(index / columns, index % columns, of(index / columns, index % columns));
        }
    }
};

// Hands out one thread's share of the scratch memory.
template <class T> struct Scratch {
    T *next;
    long long stride;

    __device__ Small<T> take(int rows, int columns) {
        const Small<T> matrix{next, stride, rows, columns, columns, 1, false};
        next += 4 * stride * rows * columns;
        return matrix;
    }
};

// Entry (i, j) of a b.
template <class T> __device__ Quaternion<T> times(Small<T> a, Small<T> b, int i, int j) {
    Quaternion<T> sum{};
    for (int k = 0; k < a.columns; ++k) {
        sum = sum + (a(i, k) * b(k, j));
    }
    return sum;
}

template <class T, class Entry> __device__ T norm_of(int rows, int columns, const Entry &of) {
    T sum = 0;
    for (int index = 0; index < rows * columns; ++index) {
        sum += of(index / columns, index % columns).squared();
    }
    return sqrt(sum);
}

template <class T> __device__ T norm_of(Small<T> a) { return norm_of<T>(a.rows, a.columns, a); }

// ||a b - I|| / ||I||.
template <class T> __device__ T distance_from_identity(Small<T> a, Small<T> b) {
    const auto miss = [&](int i, int j) { return times(a, b, i, j) - (basis<T>(0) * T(i == j)); };
    return norm_of<T>(a.rows, a.rows, miss) / sqrt(T(a.rows));
}

// The larger, and NaN if either is.
template <class T> __device__ T worse(T a, T b) { return a > b || a != a ? a : b; }

// Multiplies by the power of two that brings the largest component near 1, and returns that. It is
// NaN for a matrix so large or small that its answer could overflow.
template <class T> __device__ T scale_to_one(Small<T> a) {
    const int range = sizeof(T) == 4 ? 42 : 341;
    T peak = 0;
    for (int index = 0; index < a.rows * a.columns; ++index) {
        peak = fmax(peak, a(index / a.columns, index % a.columns).peak());
    }
    int exponent = 0;
    frexp(peak, &exponent);
    const T factor = exponent > -range && exponent < range ? ldexp(T(1), -exponent) : sqrt(T(-1));
    a.fill([&](int i, int j) { return a(i, j) * factor; });
    return factor;
}

// Householder QR. r holds the matrix at first, and q is square. v is room for one column.
template <class T> __device__ void factor_qr(Small<T> q, Small<T> r, Small<T> v) {
    const int m = r.rows;
    q.fill([](int i, int j) { return basis<T>(0) * T(i == j); });
    for (int k = 0; k < m && k < r.columns; ++k) {
        v.fill([&](int i, int) { return i < k ? Quaternion<T>{} : r(i, k); });
        const T length = norm_of(v);
        const Quaternion<T> phase = v(k, 0).peak() == 0 ? basis<T>(0) : unit_of(v(k, 0));
        v.set(k, 0, v(k, 0) + (phase * length));
        const T weight = length == 0 ? 0 : 2 / times(v.H(), v, 0, 0).w;
        // The reflection, and then the turn of row k that makes its diagonal entry positive.
        const auto reflect = [&](Small<T> c) {
            for (int j = 0; j < c.columns; ++j) {
                const Quaternion<T> share = times(v.H(), c, 0, j) * weight;
                for (int i = k; i < m; ++i) {
                    c.set(i, j, c(i, j) - (v(i, 0) * share));
                }
                c.set(k, j, phase.conjugate() * c(k, j) * T(-1));
            }
        };
        reflect(r);
        reflect(q.H());
        for (int i = k; i < m; ++i) {
            r.set(i, k, basis<T>(0) * (i == k ? length : T(0)));
        }
    }
}

// Replaces x by T^-1 x, for a triangle with a real diagonal.
template <class T> __device__ void substitute(Small<T> t, bool is_upper, Small<T> x) {
    for (int j = 0; j < x.columns; ++j) {
        for (int step = 0; step < t.rows; ++step) {
            const int i = is_upper ? t.rows - 1 - step : step;
            Quaternion<T> rest = x(i, j);
            for (int k = is_upper ? i + 1 : 0; k < (is_upper ? t.rows : i); ++k) {
                rest = rest - (t(i, k) * x(k, j));
            }
            x.set(i, j, rest / t(i, i).w);
        }
    }
}

// Member `index` of a stack, scaled by `factor`, with its QR factors.
template <class T> struct Factors {
    Small<T> a, q, r;
    T factor;

    template <class Array>
    __device__ Factors(Scratch<T> &room, const Array &stack, bool is_adjoint, long long index,
                       int m, int n)
        : a(room.take(m, n)), q(room.take(m, m)), r(room.take(m, n)) {
        a.fill([&](int i, int j) { return entry<T>(stack, is_adjoint, index, m, n, i, j); });
        factor = scale_to_one(a);
        r.fill(a);
        factor_qr(q, r, room.take(m, 1));
        q = q.left(m < n ? m : n);
        r = r.top(q.columns);
    }
};

template <class T, class Array>
__device__ void write_out(Array &stack, long long index, Small<T> from, T factor) {
    const int size = from.rows * from.columns;
    for (int k = 0; k < size; ++k) {
        put(stack, (index * size) + k, from(k / from.columns, k % from.columns) * factor);
    }
}

// The relative error of the factors.
template <class T> __device__ T error_of(const Factors<T> &f) {
    const auto miss = [&](int i, int j) { return times(f.q, f.r, i, j) - f.a(i, j); };
    const T size = norm_of(f.a), of_product = norm_of<T>(f.a.rows, f.a.columns, miss);
    return worse(size == 0 ? 0 : of_product / size, distance_from_identity(f.q.H(), f.q));
}

// Sets x to the pseudoinverse of a tall matrix of full rank, and returns its largest Penrose
// residual. They are computed in full, since probes would save little at this size.
template <class T> __device__ T invert(const Factors<T> &f, Small<T> x, Small<T> ax) {
    const int m = f.a.rows, n = f.a.columns;
    x.fill(f.q.H());
    substitute(f.r, true, x);
    ax.fill([&](int i, int j) { return times(f.a, x, i, j); });
    const auto skew = [&](int i, int j) { return ax(i, j) - ax(j, i).conjugate(); };
    const auto miss = [&](int i, int j) { return times(x, ax, i, j) - x(i, j); };
    return worse(distance_from_identity(x, f.a),
                 worse(norm_of<T>(m, m, skew) / norm_of(ax), norm_of<T>(n, m, miss) / norm_of(x)));
}

// The least-squares solution for a, or the one of least norm for its adjoint. b is overwritten.
template <class T> __device__ void fit(const Factors<T> &f, bool is_wide, Small<T> x, Small<T> b) {
    if (is_wide) {
        substitute(f.r.H(), false, b);
        x.fill([&](int i, int j) { return times(f.q, b, i, j); });
    } else {
        x.fill([&](int i, int j) { return times(f.q.H(), b, i, j); });
        substitute(f.r, true, x);
    }
}

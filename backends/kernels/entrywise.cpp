// Work on each entry of contiguous arrays (..., 4), in one pass. Each function returns whether all
// that it read and wrote was finite.
#include "entrywise.hpp"
#include "bindings.hpp"

#include <atomic>

namespace quatreg {
namespace {

// A task takes this many entries of work that is bound by memory, or of work that calls libm.
constexpr Index plain_task = Index{1} << 13, costly_task = Index{1} << 10;

// Calls `work(index)`, which returns numbers that are finite if all is well, for `count` entries.
template <class T, class Work> bool for_all(Index count, Index task_entries, const Work &work) {
    std::atomic<bool> is_finite{true};
    parallel_ranges(count, task_entries, [&](Index first, Index length) __attribute__((flatten)) {
        const Work local = work; // so that no store can change what it holds
        Vector<T, 4> zeros{};
        for (Index i = first; i < first + length; ++i) {
            zeros += local(i) * T{0};
        }
        if (zeros[0] + zeros[1] + zeros[2] + zeros[3] != 0) {
            is_finite = false;
        }
    });
    return is_finite;
}

// For a few entries, letting go of Python's lock would take longer than the work.
template <class Work> bool run(const Memory &like, const Work &work) {
    constexpr Index few_numbers = 1024;
    bool is_finite = false;
    const auto noted = [&](auto number) { is_finite = work(number); };
    if (like.size() <= few_numbers) {
        like.is_double() ? noted(double{}) : noted(float{});
    } else {
        compute(like, noted);
    }
    return is_finite;
}

template <class T> inline Quaternion<T> read(const T *numbers, Index entry) {
    const T *parts = numbers + (4 * entry);
    return {load<T>(parts), load<T>(parts + 1), load<T>(parts + 2), load<T>(parts + 3)};
}

// The plain formula runs in whole vectors. The few entries that it cannot serve are done again.
template <class T> bool moduli(T *out, const T *a, Index count) {
    std::atomic<bool> is_finite{true};
    parallel_ranges(count, plain_task, [&is_finite, out, a](Index first, Index length) {
        T *__restrict sizes = out + first;
        int unsafe = 0;
        for (Index i = 0; i < length; ++i) {
            const T squares = read(a, first + i).squared();
            sizes[i] = std::sqrt(squares);
            unsafe |= static_cast<int>(!entrywise::is_safe(squares));
        }
        for (Index i = 0; unsafe != 0 && i < length; ++i) {
            if (!entrywise::is_safe(sizes[i] * sizes[i] / 2) ||
                !entrywise::is_safe(sizes[i] * sizes[i] * 2)) {
                sizes[i] = entrywise::modulus(read(a, first + i));
                if (!std::isfinite(sizes[i])) {
                    is_finite = false;
                }
            }
        }
    });
    return is_finite;
}

// Colours as pure quaternions.
bool as_pure(Array out_array, Array colours_array) {
    const Contiguous result(out_array), in(colours_array);
    return run(in, [&](auto number) {
        using T = decltype(number);
        const Index count = in.size() / 3;
        const T *colours = in.values<T>(3 * count);
        T *out = result.values<T>(4 * count);
        return for_all<T>(count, plain_task, [=](Index i) {
            const T *rgb = colours + (3 * i);
            const auto q =
                as_vectors(Quaternion<T>{0, load<T>(rgb), load<T>(rgb + 1), load<T>(rgb + 2)});
            store(out + (4 * i), q);
            return q;
        });
    });
}

// `function` is "modulus", whose result is real, or "conj", "unit", "exp" or "log".
bool of_each(Array out_array, Array a_array, const char *function) {
    const Contiguous result(out_array), in(a_array);
    const std::string_view name = function;
    return run(in, [&](auto number) {
        using T = decltype(number);
        using E = Quaternion<T>;
        const Index count = in.size() / 4;
        const T *a = in.values<T>(4 * count);
        T *out = result.values<T>(name == "modulus" ? count : 4 * count);
        const auto map = [&](Index task_entries, auto apply) {
            return for_all<T>(count, task_entries, [=](Index i) {
                const E q = apply(read(a, i));
                const auto given = load<Vector<T, 4>>(a + (4 * i));
                store(out + (4 * i), q);
                return (given * T{0}) +
                       (((q.w * 0) + (q.x * 0) + (q.y * 0) + (q.z * 0)) - Vector<T, 4>{});
            });
        };
        if (name == "modulus") {
            return moduli(out, a, count);
        }
        if (name == "conj") {
            const auto signs = as_vectors(E{1, -1, -1, -1});
            return for_all<T>(count, plain_task, [=](Index i) {
                const auto q = load<Vector<T, 4>>(a + (4 * i)) * signs;
                store(out + (4 * i), q);
                return q;
            });
        }
        if (name == "unit") {
            return map(plain_task, [](const E &q) { return entrywise::unit(q); });
        }
        return name == "exp" ? map(costly_task, [](const E &q) { return entrywise::exp(q); })
                             : map(costly_task, [](const E &q) { return entrywise::log(q); });
    });
}

// Each entry, as a row, times a real 4 x 4 matrix with no zero row.
bool change_basis(Array out_array, Array a_array, Array matrix_array) {
    const Contiguous result(out_array), in(a_array), matrix(matrix_array);
    return run(in, [&](auto number) {
        using T = decltype(number);
        using V = Vector<T, 4>;
        const T *a = in.values<T>(in.size());
        T *out = result.values<T>(in.size());
        V rows[4];
        unrolled<4>([&](int c) { rows[c] = load<V>(matrix.values<T>(16) + (4 * c)); });
        return for_all<T>(in.size() / 4, plain_task, [=](Index i) {
            V sum{};
            unrolled<4>([&](int c) { sum += load<T>(a + (4 * i) + c) * rows[c]; });
            store(out + (4 * i), sum);
            return sum;
        });
    });
}

template <class T>
inline Vector<T, 4> times(const thin::Units<T, 4> &units, const T *p, Vector<T, 4> q) {
    Vector<T, 4> sum{};
    unrolled<4>([&](int u) { sum += load<T>(p + u) * units.times(u, q); });
    return sum;
}

// Each factor has all the entries of the result, or just one.
bool multiply_into(const Memory &result, const Memory &left, const Memory &right) {
    return run(result, [&](auto number) {
        using T = decltype(number);
        using V = Vector<T, 4>;
        const Index size = result.size(), a_step = left.size() == 4 ? 0 : 4,
                    b_step = right.size() == 4 ? 0 : 4;
        const T *a = left.values<T>(a_step == 0 ? 4 : size),
                *b = right.values<T>(b_step == 0 ? 4 : size);
        T *out = result.values<T>(size);
        const thin::Units<T, 4> units(1, false);
        return for_all<T>(size / 4, plain_task, [=](Index i) {
            const V product = times(units, a + (i * a_step), load<V>(b + (i * b_step)));
            store(out + (4 * i), product);
            return product;
        });
    });
}

// The same for matrices of one shape, whose steps may be zero, as after broadcasting.
bool multiply_broadcast(Array out_array, Array a_array, Array b_array) {
    const Matrices result(out_array), left(a_array), right(b_array);
    return run(result, [&](auto number) {
        using T = decltype(number);
        using V = Vector<T, 4>;
        const Index count = result.count();
        const auto out = result.stack<Quaternion<T>>(count), a = left.stack<Quaternion<T>>(count),
                   b = right.stack<Quaternion<T>>(count);
        const Index rows = out.first.rows, columns = out.first.columns;
        const thin::Units<T, 4> units(1, false);
        return for_all<T>(count * rows, divide_up(plain_task, columns), [=](Index row) {
            const Index member = row / rows, i = row % rows;
            Quaternion<T> *to = &out[member](i, 0);
            const Quaternion<T> *p = &a[member](i, 0), *q = &b[member](i, 0);
            V zeros{};
            for (Index j = 0; j < columns; ++j) {
                const V product = times(units, &p[j * a.first.column_step].w,
                                        load<V>(q + (j * b.first.column_step)));
                store(to + j, product);
                zeros += product * T{0};
            }
            return zeros;
        });
    });
}

// The products, or None unless the factors are finite, of one float type, contiguous, and of one
// shape or with one a single entry. It decides and allocates itself: Python would take longer.
nb::object multiply_entries(Array a_array, Array b_array, Array empty_like) {
    const Strided left(a_array), right(b_array);
    const bool is_left_whole = right.is_one_entry() || left.has_shape_of(right);
    if (!left.are_plain_entries() || !right.are_plain_entries() ||
        left.is_double() != right.is_double() || !(is_left_whole || left.is_one_entry())) {
        return nb::none();
    }
    const Array whole = is_left_whole ? a_array : b_array;
    const nb::object product =
        python_result([&] { return PyObject_CallOneArg(empty_like.ptr(), whole.ptr()); });
    return multiply_into(Contiguous(product), left, right) ? product : nb::none();
}

} // namespace

void define_entrywise(nb::module_ &module) {
    module.def("of_each", of_each);
    module.def("change_basis", change_basis);
    module.def("as_pure", as_pure);
    module.def("multiply", multiply_entries);
    module.def("multiply_broadcast", multiply_broadcast);
}

} // namespace quatreg

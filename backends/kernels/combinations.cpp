// The sums that an iteration takes between its products, each in one pass.
#include "bindings.hpp"

namespace quatreg {
namespace {

// out = factor a + shift I, for one square matrix.
void affine(Array out_array, Array a_array, double factor, double shift) {
    const Matrices result(out_array), in(a_array);
    compute(result, [&](auto number) {
        using T = decltype(number);
        const View<Quaternion<T>> out = result.stack<Quaternion<T>>(1)[0],
                                  a = in.stack<Quaternion<T>>(1)[0];
        require(a.rows == a.columns, "The matrix must be square.");
        in_bands(a.rows, a.columns, [=](Index top, Index height) {
            for (Index i = top; i < top + height; ++i) {
                for (Index j = 0; j < a.columns; ++j) {
                    store(&out(i, j), as_vectors(a(i, j)) * static_cast<T>(factor));
                }
                out(i, i).w += static_cast<T>(shift);
            }
        });
    });
}

// out = a + factor b, for contiguous arrays of one shape.
void add_scaled(Array out_array, Array a_array, Array b_array, double factor) {
    const Contiguous result(out_array), first(a_array), second(b_array);
    compute(result, [&](auto number) {
        using T = decltype(number);
        constexpr Index task_numbers = Index{1} << 13;
        const Index size = result.size();
        T *out = result.values<T>(size);
        const T *a = first.values<T>(size), *b = second.values<T>(size);
        const Index tasks = std::clamp<Index>(size / task_numbers, 1, thread_count());
        parallel_ranges(size, 4 * divide_up(size + 1, 4 * tasks), [=](Index start, Index count) {
            using V = Vector<T, 4>;
            for (Index i = start; i + 4 <= start + count; i += 4) {
                store(out + i, load<V>(a + i) + (static_cast<T>(factor) * load<V>(b + i)));
            }
        });
    });
}

// out = a + b diag(factors), for contiguous matrices of one shape. a may be None.
void scale_columns(Array out_array, Array a_array, Array b_array, Array factors_array) {
    const bool has_a = !a_array.is_none();
    const Contiguous result(out_array), first(has_a ? a_array : b_array), second(b_array),
        weights(factors_array);
    compute(result, [&](auto number) {
        using T = decltype(number);
        using V = Vector<T, 4>;
        const Index size = result.size(), columns = weights.size();
        T *out = result.values<T>(size);
        const T *a = first.values<T>(size), *b = second.values<T>(size),
                *factors = weights.values<T>(columns);
        in_bands(size / (4 * columns), columns, [=](Index top, Index height) {
            for (Index i = 4 * top * columns, j = 0; i < 4 * (top + height) * columns; i += 4) {
                const V term = factors[j] * load<V>(b + i);
                store(out + i, has_a ? load<V>(a + i) + term : term);
                j = j + 1 == columns ? 0 : j + 1;
            }
        });
    });
}

} // namespace

void define_combinations(nb::module_ &module) {
    module.def("affine", affine);
    const auto any = nb::arg();
    module.def("scale_columns", scale_columns, any, nb::arg().none(), any, any);
    module.def("add_scaled", add_scaled);
}

} // namespace quatreg

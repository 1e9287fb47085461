// A sparse matrix, by compressed rows of quaternions, times dense columns.
#include "bindings.hpp"
#include "product_thin.hpp"

namespace quatreg {
namespace {

template <class T> struct SparseProduct {
    const std::int64_t *starts;
    const std::int32_t *places;
    const T *entries, *x;
    T *out;
    Index width; // the numbers in a row of x
    Index last;  // of the entries
    // The places may be anywhere, so the rows of x are fetched this many entries ahead.
    static constexpr Index ahead = 24;

    // The numbers of row i from `first` on, by vectors of N and then by single entries.
    template <int N> void row(Index i, Index first) const {
        using V = Vector<T, N>;
        const thin::Units<T, N> units(1, false);
        for (; first + N <= width; first += N) {
            V sums[4] = {};
            for (Index k = starts[i]; k < starts[i + 1]; ++k) {
                __builtin_prefetch(x + (places[std::min(k + ahead, last)] * width) + first);
                const V right = load<V>(x + (places[k] * width) + first);
                unrolled<4>([&](int u) { sums[u] += entries[(4 * k) + u] * right; });
            }
            unrolled<3>([&](int u) { sums[0] += units.times(u + 1, sums[u + 1]); });
            store(out + (i * width) + first, sums[0]);
        }
        if constexpr (N > 4) {
            row<4>(i, first);
        }
    }
};

// The caller vouches for the places: each is below the number of rows of x.
void sparse_product(Array out_array, Array starts_array, Array places_array, Array entries_array,
                    Array x_array, Index columns) {
    const Contiguous result(out_array), starts(starts_array), places(places_array),
        entries(entries_array), x(x_array);
    compute(result, [&](auto number) {
        using T = decltype(number);
        constexpr Index task_products = Index{1} << 12;
        const Index rows = starts.size() - 1, count = places.size();
        const SparseProduct<T> product{starts.values<std::int64_t>(rows + 1),
                                       places.values<std::int32_t>(count),
                                       entries.values<T>(4 * count),
                                       x.values<T>(x.size()),
                                       result.values<T>(4 * rows * columns),
                                       4 * columns,
                                       count - 1};
        const Index tasks = divide_up(std::max<Index>((count + rows) * columns, 1), task_products);
        parallel_ranges(rows, divide_up(rows + 1, std::min<Index>(tasks, 8 * thread_count())),
                        [&](Index first, Index height) __attribute__((flatten)) {
                            const SparseProduct<T> local = product;
                            for (Index i = first; i < first + height; ++i) {
                                local.template row<row_width<T>>(i, 0);
                            }
                        });
    });
}

} // namespace

void define_sparse(nb::module_ &module) { module.def("sparse_product", sparse_product); }

} // namespace quatreg

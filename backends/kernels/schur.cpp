#include "schur.hpp"
#include "bindings.hpp"

#include <atomic>

namespace quatreg {
namespace {

// a = z t z^H, with t Hessenberg or, if `is_triangular`, in Schur form. z may have no rows. False
// if the iteration fails.
bool reduce(Array t_array, Array z_array, Array a_array, bool adjoint, bool is_triangular) {
    const Matrices t_out(t_array), z_out(z_array), in(a_array, adjoint);
    std::atomic<bool> has_failed{false};
    factorise(in, [&](auto number) {
        using T = decltype(number);
        using E = Quaternion<T>;
        const Index count = in.count();
        const auto t = t_out.stack<E>(count), z = z_out.stack<E>(count), a = in.stack<E>(count);
        require(a.first.rows == a.first.columns, "The matrix must be square.");
        for_each_matrix(a, [&](Index i) {
            const Matrix<E> h = copy_of(a[i]), q(z.first.rows, h.columns);
            hessenberg<E>(h, q);
            if (is_triangular && !SchurIteration<T>(h, q).run()) {
                has_failed = true;
            }
            copy_in_bands<E>(t[i], h);
            copy_in_bands<E>(z[i], q);
        });
    });
    return !has_failed;
}

} // namespace

void define_schur(nb::module_ &module) { module.def("schur", reduce); }

} // namespace quatreg

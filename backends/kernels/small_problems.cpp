#include "small_problems.hpp"
#include "bindings.hpp"

namespace quatreg {
namespace {

// b is None for a pseudoinverse. `method` is "lu" or "qr", alone or "in lanes".
void solve_small(Array x_array, Array figures_array, Array a_array, bool a_adjoint, bool is_wide,
                 Array b_array, Array p_array, Array q_array, double root_of_ridge, int products,
                 const char *method_name) {
    const bool has_b = !b_array.is_none();
    const Matrices x(x_array), a(a_array, a_adjoint != is_wide), b(has_b ? b_array : a_array);
    const Matrices p(p_array), q(q_array);
    const Contiguous figures(figures_array);
    const std::string_view method = method_name;
    const auto problems = [&](auto entry) {
        using E = decltype(entry);
        const Index count = x.count();
        Stack<E> right = b.stack<E>(count);
        right.first.columns = has_b ? right.first.columns : 0;
        return SmallProblems<E>{
            a.stack<E>(count), is_wide,          right,
            x.stack<E>(count), p.stack<E>(1)[0], q.stack<E>(1)[0],
            root_of_ridge,     products,         figures.values<double>(2 * count)};
    };
    compute(a, [&](auto number) {
        using T = decltype(number);
        using E = Quaternion<T>;
        if (a.components() == 1) {
            solve_each<Real<Lanes<T>>, ByQR<Real<Lanes<T>>>>(problems(Real<T>{}));
        } else if (method == "qr in lanes") {
            solve_each<Quaternion<Lanes<T>>, ByQR<Quaternion<Lanes<T>>>>(problems(E{}));
        } else if (method == "lu in lanes") {
            solve_each<Quaternion<Lanes<T>>, ByLUInLanes<Quaternion<Lanes<T>>>>(problems(E{}));
        } else if (method == "lu") {
            solve_each<E, ByLU<E>>(problems(E{}));
        } else {
            solve_each<E, ByQR<E>>(problems(E{}));
        }
    });
}

} // namespace

void define_small_problems(nb::module_ &module) {
    const auto any = nb::arg();
    module.def("solve_small", solve_small, any, any, any, any, any, nb::arg().none(), any, any, any,
               any, any);
}

} // namespace quatreg

// Products and factorisations, as Python calls them.
#include "bindings.hpp"
#include "cholesky.hpp"
#include "eigh.hpp"

#include <atomic>

namespace quatreg {
namespace {

void product(Array c_array, Array a_array, bool a_adjoint, Array b_array, bool b_adjoint,
             bool is_hermitian) {
    const Matrices out(c_array), left(a_array, a_adjoint), right(b_array, b_adjoint);
    compute(out, [&](auto number) {
        using E = Quaternion<decltype(number)>;
        const Index count = out.count();
        const auto c = out.stack<E>(count), a = left.stack<E>(count), b = right.stack<E>(count);
        require(a.first.columns == b.first.rows &&
                    (!is_hermitian || c.first.rows == c.first.columns),
                "The shapes do not fit.");
        for_each_matrix(a, [&](Index i) {
            is_hermitian ? multiply_hermitian(c[i], a[i], b[i]) : multiply(c[i], a[i], b[i]);
        });
    });
}

// r = b - a x and g = a^H r, for contiguous matrices.
void normal_residual(Array r_array, Array g_array, Array a_array, Array x_array, Array b_array) {
    const Matrices r_out(r_array), g_out(g_array), left(a_array), unknown(x_array), right(b_array);
    compute(left, [&](auto number) {
        using E = Quaternion<decltype(number)>;
        const View<E> a = left.stack<E>(1)[0], x = unknown.stack<E>(1)[0], b = right.stack<E>(1)[0];
        require(a.columns == x.rows && a.rows == b.rows && x.columns == b.columns &&
                    a.has_plain_rows() && x.has_plain_rows(),
                "The shapes do not fit.");
        residual_and_gradient(r_out.stack<E>(1)[0], g_out.stack<E>(1)[0], a, x, b);
    });
}

void copy_matrices(Array to_array, Array from_array, bool adjoint) {
    const Matrices out(to_array), in(from_array, adjoint);
    compute(out, [&](auto number) {
        using E = Quaternion<decltype(number)>;
        const auto to = out.stack<E>(out.count()), from = in.stack<E>(out.count());
        for_each_matrix(to, [&](Index i) { copy_in_bands(to[i], from[i]); });
    });
}

// The inner product of each pair of rows.
void dots(Array out_array, Array a_array, Array b_array) {
    const Contiguous out(out_array), left(a_array), right(b_array);
    compute(out, [&](auto number) {
        using T = decltype(number);
        const Index count = out.size(), length = left.size() / std::max<Index>(count, 1);
        T *sums = out.values<T>(count);
        const T *a = left.values<T>(count * length), *b = right.values<T>(count * length);
        in_bands(count, length / 8, [&](Index first, Index rows) {
            for (Index i = first; i < first + rows; ++i) {
                sums[i] = dot(a + (i * length), b + (i * length), length);
            }
        });
    });
}

// R^-1 of each triangle or, with `is_gram`, of each Cholesky factor. False if one of those fails.
bool invert_triangles(Array x_array, Array a_array, bool adjoint, bool is_gram) {
    const Matrices out(x_array), in(a_array, adjoint);
    std::atomic<bool> has_failed{false};
    compute(out, [&](auto number) {
        using E = Quaternion<decltype(number)>;
        const auto x = out.stack<E>(out.count()), a = in.stack<E>(out.count());
        require(a.first.rows == a.first.columns, "The matrix must be square.");
        for_each_matrix(a, [&](Index i) {
            const Matrix<E> r = copy_of(a[i]);
            if (is_gram && !cholesky<E>(r)) {
                has_failed = true;
            } else {
                invert_upper<E>(x[i], r);
            }
        });
    });
    return !has_failed;
}

void factor_lu(Array a_array, Array order_array) {
    const Matrices matrices(a_array);
    const Contiguous orders(order_array);
    factorise(matrices, [&](auto number) {
        const auto a = matrices.stack<Quaternion<decltype(number)>>(matrices.count());
        auto *order = orders.values<std::int64_t>(a.count * a.first.rows);
        for_each_matrix(a, [&](Index i) { lu(a[i], order + (i * a.first.rows)); });
    });
}

void separate_lu(Array l_array, Array u_array, Array order_array, Array a_array, bool adjoint) {
    const Matrices l_out(l_array), u_out(u_array), in(a_array, adjoint);
    const Contiguous orders(order_array);
    factorise(in, [&](auto number) {
        using E = Quaternion<decltype(number)>;
        const Index count = in.count();
        const auto l = l_out.stack<E>(count), u = u_out.stack<E>(count), a = in.stack<E>(count);
        auto *order = orders.values<std::int64_t>(count * a.first.rows);
        for_each_matrix(a, [&](Index i) {
            const Matrix<E> packed = copy_of(a[i]);
            lu<E>(packed, order + (i * a.first.rows));
            copy_lower_triangle<E>(l[i], packed, true);
            copy_upper_triangle<E>(u[i], packed);
        });
    });
}

// x = A^-1 b, or A^-H b, from what `lu` has left. Without b, x is the inverse.
void solve_lu(Array x_array, Array factors_array, Array order_array, Array b_array, bool adjoint) {
    const Matrices out(x_array), packed(factors_array),
        right(b_array.is_none() ? x_array : b_array);
    const Contiguous orders(order_array);
    compute(out, [&](auto number) {
        using E = Quaternion<decltype(number)>;
        const View<E> x = out.stack<E>(1)[0], factors = packed.stack<E>(1)[0],
                      b = right.stack<E>(1)[0];
        require(b.rows == factors.rows && b.rows == factors.columns, "The shapes do not fit.");
        auto *order = orders.values<std::int64_t>(b.rows);
        if (b_array.is_none()) {
            lu_invert(x, factors, order);
        } else {
            (adjoint ? lu_solve_adjoint<E> : lu_solve<E>)(x, factors, order, b);
        }
    });
}

// q may have no columns, and is then not computed.
void thin_qr(Array q_array, Array r_array, Array a_array, bool adjoint) {
    const Matrices q_out(q_array), r_out(r_array), in(a_array, adjoint);
    factorise(in, [&](auto number) {
        using E = Quaternion<decltype(number)>;
        const Index count = in.count();
        const auto q = q_out.stack<E>(count), r = r_out.stack<E>(count), a = in.stack<E>(count);
        for_each_matrix(a, [&](Index i) {
            const Matrix<E> packed = copy_of(a[i]);
            const Buffer<E> tau(r.first.rows);
            qr<E>(packed, tau.data());
            unpack_qr<E>(q[i], r[i], packed, tau.data());
        });
    });
}

void pivoted_qr(Array a_array, Array r_array, Array tau_array, Array order_array) {
    const Matrices matrix(a_array), r_out(r_array);
    const Contiguous taus(tau_array), order(order_array);
    factorise(matrix, [&](auto number) {
        using E = Quaternion<decltype(number)>;
        const View<E> a = matrix.stack<E>(1)[0];
        PivotedQR<E>(a, taus.values<E>(std::min(a.rows, a.columns)),
                     order.values<std::int64_t>(a.columns))
            .run();
        copy_upper_triangle(r_out.stack<E>(1)[0], a);
    });
}

void apply_reflectors(Array c_array, Array reflectors_array, Array tau_array, bool adjoint) {
    const Matrices matrix(c_array), packed(reflectors_array);
    const Contiguous taus(tau_array);
    factorise(matrix, [&](auto number) {
        using E = Quaternion<decltype(number)>;
        const View<E> c = matrix.stack<E>(1)[0], reflectors = packed.stack<E>(1)[0];
        require(c.rows == reflectors.rows, "The shapes do not fit.");
        reflect(reflectors, taus.values<E>(reflectors.columns), c,
                adjoint ? Reflection::q_adjoint : Reflection::q);
    });
}

// The most values that any matrix keeps, or -1 on failure. u and v may have no columns.
Index thin_svd(Array u_array, Array s_array, Array v_array, Array a_array, bool adjoint,
               double rtol, double atol) {
    const Matrices u_out(u_array), v_out(v_array), in(a_array, adjoint);
    const Contiguous s_out(s_array);
    std::vector<Index> kept(in.count());
    factorise(in, [&](auto number) {
        using E = Quaternion<decltype(number)>;
        const Index count = in.count();
        const auto u = u_out.stack<E>(count), v = v_out.stack<E>(count), a = in.stack<E>(count);
        auto *s = s_out.values<Number<E>>(count * a.first.columns);
        for_each_matrix(a, [&](Index i) {
            kept[i] = svd(u[i], s + (i * a.first.columns), v[i], a[i], {rtol, atol});
        });
    });
    const auto [least, most] = std::minmax_element(kept.begin(), kept.end());
    return *least < 0 ? *least : *most;
}

// v may have no columns. False on failure.
bool hermitian_eigh(Array w_array, Array v_array, Array a_array, double above) {
    const Matrices v_out(v_array), in(a_array);
    const Contiguous w_out(w_array);
    std::atomic<bool> has_failed{false};
    factorise(in, [&](auto number) {
        using E = Quaternion<decltype(number)>;
        const auto v = v_out.stack<E>(in.count()), a = in.stack<E>(in.count());
        require(a.first.rows == a.first.columns, "The matrix must be square.");
        auto *w = w_out.values<Number<E>>(a.count * a.first.rows);
        for_each_matrix(a, [&](Index i) {
            if (!eigh(w + (i * a.first.rows), v[i], a[i], above)) {
                has_failed = true;
            }
        });
    });
    return !has_failed;
}

// Returns the largest share of any matrix that is not Hermitian.
double take_hermitian_part(Array h_array, Array a_array) {
    const Matrices out(h_array), in(a_array);
    std::vector<double> shares(in.count());
    compute(in, [&](auto number) {
        using E = Quaternion<decltype(number)>;
        const auto h = out.stack<E>(in.count()), a = in.stack<E>(in.count());
        require(a.first.rows == a.first.columns, "The matrix must be square.");
        for_each_matrix(a, [&](Index i) { shares[i] = hermitian_part(h[i], a[i]); });
    });
    return *std::max_element(shares.begin(), shares.end());
}

// The L of each G = L L^H. False if there is none.
bool factor_cholesky(Array l_array, Array g_array) {
    const Matrices out(l_array), in(g_array);
    std::atomic<bool> has_failed{false};
    factorise(in, [&](auto number) {
        using E = Quaternion<decltype(number)>;
        const auto l = out.stack<E>(in.count()), g = in.stack<E>(in.count());
        require(g.first.rows == g.first.columns, "The matrix must be square.");
        for_each_matrix(g, [&](Index i) {
            const Matrix<E> work = copy_of(g[i]);
            if (!cholesky<E>(work)) {
                has_failed = true;
            }
            copy_lower_triangle(l[i], work.H(), false);
        });
    });
    return !has_failed;
}

} // namespace

void define_dense(nb::module_ &module) {
    const auto any = nb::arg();
    const auto optional = nb::arg().none();
    module.def("product", product);
    module.def("residual_and_gradient", normal_residual);
    module.def("copy", copy_matrices);
    module.def("dots", dots);
    module.def("invert_triangles", invert_triangles);
    module.def("lu", factor_lu);
    module.def("solve_lu", solve_lu, any, any, any, optional, any);
    module.def("qr", thin_qr);
    module.def("pivoted_qr", pivoted_qr);
    module.def("reflect", apply_reflectors);
    module.def("svd", thin_svd);
    module.def("eigh", hermitian_eigh);
    module.def("cholesky", factor_cholesky);
    module.def("separate_lu", separate_lu);
    module.def("hermitian_part", take_hermitian_part);
}

} // namespace quatreg

"""The source of each CUDA kernel. `i` is the thread's number, and a `raw` array is indexed flat.

A thread computes one entry or one small matrix, and reads nothing that another writes. Sums go
through CuPy's `ReductionKernel`.
"""

from functools import cache
from importlib.resources import files
from typing import Any

_MATRICES = "int64 m, int64 k, int64 n"
_SMALL = "raw T a, bool is_adjoint, int32 m, int32 n, int64 count"

# The inputs, the outputs and the body of each elementwise kernel. An entry that is not finite sets
# the flag `has_failed`, and all threads that write it write the same.
_ELEMENTWISE = {
    **{
        name: (
            "raw T a",
            "raw T out, raw bool has_failed",
            f"""const auto q = entry<T>(a, i), result = {name}_of(q);
            put(out, i, result);
            if (!q.is_finite() || !result.is_finite()) has_failed[0] = true;""",
        )
        for name in ("conj", "unit", "exp", "log")
    },
    "modulus": (
        "raw T a",
        "raw T out, raw bool has_failed",
        """const auto q = entry<T>(a, i);
        out[i] = modulus_of(q);
        if (!q.is_finite() || !isfinite(out[i])) has_failed[0] = true;""",
    ),
    "multiply": (
        "raw T a, raw T b",
        "raw T out, raw bool has_failed",
        """const auto result = entry<T>(a, i) * entry<T>(b, i);
        put(out, i, result);
        if (!result.is_finite()) has_failed[0] = true;""",
    ),
    "transposed": (
        "raw T a, int64 m, int64 n",
        "raw T out",
        "put(out, i, entry<T>(a, true, i / (m * n), m, n, i / n % m, i % n));",
    ),
    "product": (
        f"raw T a, bool a_adjoint, raw T b, bool b_adjoint, {_MATRICES}",
        "raw T out",
        """Quaternion<T> sum{};
        for (long long j = 0; j < k; ++j) {
            sum = sum + entry<T>(a, a_adjoint, i / (m * n), m, k, i / n % m, j) *
                        entry<T>(b, b_adjoint, i / (m * n), k, n, j, i % n);
        }
        put(out, i, sum);""",
    ),
    # Each row of b becomes four: its multiples by 1, i, j and k.
    "expanded": (
        "raw T b, bool is_adjoint, int64 k, int64 n",
        "raw T out",
        """const auto q = entry<T>(b, is_adjoint, i / (4 * k * n), k, n, i / (4 * n) % k, i % n);
        put(out, i, basis<T>(i / n % 4) * q);""",
    ),
    # Each four rows become one: the sum of each times the conjugate of its unit.
    "folded": (
        "raw T a, int64 n",
        "raw T out",
        """Quaternion<T> sum{};
        for (int c = 0; c < 4; ++c) {
            sum = sum + basis<T>(c).conjugate() * entry<T>(a, (i / n * 4 + c) * n + i % n);
        }
        put(out, i, sum);""",
    ),
    "affine": (
        "T a, T factor, T shift, int64 n",
        "T out",
        "out = factor * a + (i % (4 * n * n) % (4 * n + 4) == 0 ? shift : T(0));",
    ),
    "add_scaled": ("T a, T b, T factor", "T out", "out = a + factor * b;"),
    "upper_triangle": (
        "T a, T diagonal, bool is_real, int64 m, int64 n",
        "T out",
        """const long long row = i / (4 * n) % m, column = i / 4 % n;
        const bool is_zero = row > column || (row == column && is_real && i % 4 > 0);
        out = is_zero ? T(0) : row < column ? a : is_real ? fabs(a) : diagonal * a;""",
    ),
    "embed": (
        "raw T a, bool is_adjoint, int64 m, int64 n",
        "raw T out",
        """const auto q = entry<T>(a, is_adjoint, i / (m * n), m, n, i / n % m, i % n);
        put(out, i / n * 2 * n + i % n, q);
        put(out, (i / n * 2 + 1) * n + i % n, basis<T>(2) * q);""",
    ),
    "from_blocks": (
        "C a, C b, C c, C d",
        "raw T out",
        """const Quaternion<T> top{a.real(), a.imag(), b.real(), b.imag()},
            bottom{d.real(), -d.imag(), -c.real(), c.imag()};
        put(out, i, (top + bottom) * T(0.5));""",
    ),
    "from_column_pairs": (
        "C top, C bottom",
        "raw T out",
        "put(out, i, Quaternion<T>{top.real(), top.imag(), -bottom.real(), bottom.imag()});",
    ),
    "sparse_product": (
        "raw int64 starts, raw int32 columns, raw T entries, raw T v, int64 k",
        "raw T out",
        """Quaternion<T> sum{};
        for (long long j = starts[i / k]; j < starts[i / k + 1]; ++j) {
            sum = sum + entry<T>(entries, j) * entry<T>(v, columns[j] * k + i % k);
        }
        put(out, i, sum);""",
    ),
    "small_qr": (
        _SMALL,
        "raw T scratch, raw T q, raw T r, raw T errors",
        """Scratch<T> room{&scratch[i], count};
        const Factors<T> f(room, a, is_adjoint, i, m, n);
        write_out(q, i, f.q, T(1));
        write_out(r, i, f.r, 1 / f.factor);
        errors[i] = error_of(f);""",
    ),
    # For a tall matrix, which `is_wide` says is the adjoint of the caller's. b has k columns.
    "small_solve": (
        f"{_SMALL}, bool is_wide, raw T b, int32 k",
        "raw T scratch, raw T out, raw T figures",
        """Scratch<T> room{&scratch[i], count};
        const Factors<T> f(room, a, is_adjoint, i, m, n);
        const Small<T> x = room.take(n, m), ax = room.take(m, m);
        const Small<T> right = room.take(is_wide ? n : m, 1), left = room.take(is_wide ? m : n, 1);
        T error = invert(f, x, ax);
        if (k == 0) write_out(out, i, is_wide ? x.H() : x, f.factor);
        for (int j = 0; j < k; ++j) {
            right.fill([&](int row, int) { return entry<T>(b, false, i, right.rows, k, row, j); });
            const T back = f.factor / scale_to_one(right);
            fit(f, is_wide, left, right);
            error += 0 * (back + norm_of(left));  // NaN if b held any
            for (int row = 0; row < left.rows; ++row) {
                put(out, (i * left.rows + row) * k + j, left(row, 0) * back);
            }
        }
        figures[2 * i] = error;
        figures[2 * i + 1] = worse(norm_of(f.a) * norm_of(x) / n, T(1));""",
    ),
}
# The inputs, the term and the last step of each sum. All are summed in float64.
_SUMS = {
    "dots": ("T x, T y", "(double)x * y", "out = a"),
    "norms": ("T x", "(double)x * x", "out = sqrt(a)"),
}
MOST_JOINED = 12
NAMES = (*_ELEMENTWISE, *_SUMS, *(f"joined_{count}" for count in range(2, MOST_JOINED + 1)))


@cache
def program(name: str) -> Any:
    """CuPy compiles it at its first call, for each dtype."""
    import cupy

    if name in _SUMS:
        inputs, term, last = _SUMS[name]
        return cupy.ReductionKernel(
            inputs, "T out", term, "a + b", last, "0", f"quatreg_{name}", reduce_type="double"
        )
    headers = ["quaternion", *["small_problems"] * name.startswith("small")]
    preamble = "".join((files(__package__) / f"cuda/{each}.cuh").read_text() for each in headers)
    parts = _ELEMENTWISE.get(name) or _joined(int(name.removeprefix("joined_")))
    return cupy.ElementwiseKernel(*parts, f"quatreg_{name}", preamble=preamble)


def _joined(count: int) -> tuple[str, str, str]:
    """Rows of `width` numbers, of which array j gives the next `width_j`."""
    inputs = "".join(f"raw T a{j}, int64 width{j}, " for j in range(count))
    choices = "".join(
        f"if (place >= 0 && place < width{j}) out = a{j}[i / width * width{j} + place];"
        f"place -= width{j};"
        for j in range(count)
    )
    return f"{inputs}int64 width", "T out", f"long long place = i % width; {choices}"

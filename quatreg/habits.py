"""What to write in place of the keywords of NumPy and SciPy that quatreg does not take."""

from quatreg.errors import KeywordError

_RENAMED = {
    "rtol": "rcond cond",
    "max_iter": "maxiter iter_lim",
    "tol": "btol",
    "ridge": "damp",
    "solver": "method assume_a",
    "seed": "random_state rng",
    "preconditioner": "M",
}
_ADVICE = {
    "To drop the singular values up to atol, pass rtol=atol / norm(a, 2). For a tensor, divide by "
    "the largest singular value of its transformed slices. 'tol' only stops an iteration.": "atol",
    "Leave it out: input is always checked, and never written to.": (
        "check_finite overwrite_a overwrite_b"
    ),
    "Leave it out, and assign the result.": "out",
    "Leave it out: the method is chosen for you.": "driver lapack_driver lwork ncv v0",
    "Leave it out: there is one form of result, as the reference describes.": "calc_q disp output",
    "Convert the argument with astype.": "dtype",
    "The last two axes of entries are the matrix. For the length of each entry use modulus(a), "
    "and for those of the columns QMatrix(a).column_norms().": "axis keepdims",
    "Use cholesky(a, upper=True), or eigh(a, UPLO='L').": "lower",
    "Use eigvalsh.": "eigvals_only",
    "Slice the result, or use eigsh(a, k).": "subset_by_index subset_by_value",
    "Use quatreg.factor.pivoted_qr(QMatrix(a)).": "pivoting",
    "lu returns (rows, l, u), with a[rows] = l @ u.": "permute_l p_indices",
    "Pass full_output=True, and read info.rank.": "return_rank",
    "Solve for the correction: x0 + solve(a, b - matmul(a, x0)).": "x0",
    "For another norm, use norm(a, p) * norm(inv(a), p).": "p",
    "Slice the matrix first, as in a[:, offset:].": "offset",
}
_INSTEAD = {old: f"Use {new!r}." for new, olds in _RENAMED.items() for old in olds.split()}
_INSTEAD |= {name: advice for advice, names in _ADVICE.items() for name in names.split()}


def refuse_if_known(keyword: str) -> None:
    """Raise the advice for a keyword that a function lacks."""
    if advice := _INSTEAD.get(keyword):
        raise KeywordError(f"quatreg has no {keyword!r} here. {advice}")

"""Singular value thresholding."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, overload

from numpy.typing import NDArray

from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import ratio
from quatreg.algebra.scaling import moderated
from quatreg.api import of_dask
from quatreg.api.admission import matrix, reals
from quatreg.api.array_types import Host, Kind
from quatreg.api.gradients import spectra
from quatreg.api.gradients.traced import placed, tracing_library
from quatreg.api.public import public
from quatreg.api.results import rescaled
from quatreg.api.singular import svd, svdvals, thin_svd
from quatreg.backend import Array, Backend, backend_of, computing_on
from quatreg.backend.derivatives import tracing
from quatreg.errors import InputError
from quatreg.factor.compiled import is_on_our_kernels
from quatreg.factor.shrinking import shrunk


def _of_dask(shrink: Callable[..., Any], a: Any, threshold: Any) -> Any:
    whole, factor = (partial(each, threshold=threshold) for each in (shrink, _right_factor))
    return of_dask.shrink(whole, factor, a, threshold)


def _traced(shrink: Callable[..., Any], a: Any, threshold: Any) -> Array:
    seen = spectra.Values(svdvals, spectra.Svd(svd)) if callable(threshold) else None
    home = tracing_library(a, threshold)
    a = placed(a, "a", home)
    cuts = threshold(seen(a)) if seen else threshold
    cuts = cuts if tracing(cuts) else reals(cuts, "threshold").on(home).data
    return spectra.Shrink(shrink, spectra.Svd(svd), seen)(a, cuts)


@overload
def shrink(a: Host, threshold: float | Array | Callable[[Array], Array]) -> NDArray[Any]: ...
@overload
def shrink(a: Kind, threshold: float | Array | Callable[[Array], Array]) -> Kind: ...
@public(a=None, dask=_of_dask, gradient=_traced, also_traced=("threshold",), infers_type=False)
def shrink(a: Any, threshold: float | Array | Callable[[Array], Array]) -> object:
    """Singular value thresholding: each singular value s becomes ``max(s - threshold, 0)``.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :param threshold: a number, or an array that broadcasts to s ``(..., k)``, or a function that
        takes s and returns the thresholds. ``lambda s: c / (s + 1e-8)`` is the weighted nuclear
        norm's, and ``lambda s: s * (s <= t)`` cuts hard at t.
    :returns: a matrix of the shape of `a`.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.

    .. seealso:: `svd`

    >>> quatreg.shrink(quatreg.diag([3, 1]), 2)[..., 0].round(12) + 0
    array([[1., 0.],
           [0., 0.]])
    """
    if not callable(threshold):
        return _by_values(a, threshold)
    # The function sees the caller's type of array, and may have parameters that need gradients.
    u, s, vh = svd(a)
    if tracing(cuts := threshold(s * 1)):
        return shrink(a, cuts)
    return _rebuilt(u, vh, s, cuts)


@public(a=matrix)
def _by_values(a: QMatrix, threshold: Any) -> QMatrix:
    a, exponent = moderated(a)
    is_one_number = isinstance(threshold, float | int) and 0 <= threshold < math.inf
    if is_one_number and exponent is None and is_on_our_kernels(a):
        return shrunk(a, float(threshold))
    u, s, vh = thin_svd(a)
    return _with_cut_values(u, rescaled(a, s, exponent), vh, threshold)


@public(u=matrix, vh=matrix, infers_type=False)
def _rebuilt(u: QMatrix, vh: QMatrix, s: Array, threshold: Any) -> object:
    return _with_cut_values(u, reals(s, "s").on(u.backend).data, vh, threshold)


def _with_cut_values(u: QMatrix, s: Array, vh: QMatrix, threshold: Any) -> QMatrix:
    cuts = _cuts(threshold, s, u.backend)
    return u.scale_columns(u.xp.where(s > cuts, s - cuts, 0.0)) @ vh


def _right_factor(r: Array, threshold: Any) -> Array:
    """``M = V diag(max(1 - t / s, 0)) V^H`` from the SVD of R, so that ``shrink(A, t) = A @ M``
    for any ``A = Q R``."""
    _, s, vh = svd(r)
    with computing_on(home := backend_of(s)):
        cuts = _cuts(threshold(s * 1) if callable(threshold) else threshold, s, home)
        weights, v = home.xp.where(s > cuts, 1 - ratio(home.xp, cuts, s), 0.0), QMatrix(vh).H
        return (v.scale_columns(weights) @ v.H).to_array()


def _cuts(threshold: Any, s: Array, backend: Backend) -> Array:
    xp = backend.xp
    cuts = xp.astype(reals(threshold, "threshold").on(backend).data, s.dtype)
    pairs = zip(cuts.shape[::-1], s.shape[::-1], strict=False)
    if cuts.ndim > s.ndim or any(given not in (1, due) for given, due in pairs):
        raise InputError(
            f"threshold has shape {tuple(cuts.shape)}, and the singular values {tuple(s.shape)}."
        )
    if xp.any(cuts < 0):
        raise InputError("threshold must not be negative.")
    return cuts

"""Singular value thresholding without U: ``U max(S - t, 0) V^H = A V max(1 - t / S, 0) V^H``."""

from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import ratio
from quatreg.factor.hermitian import eigh
from quatreg.factor.residuals import expect, expect_orthonormal, expect_values, is_due, probe
from quatreg.factor.thin_svd import right_vectors

# The eigenvectors of A^H A take half as long as the SVD, and leave eps ||A||**2 / 2t in the shrunk
# matrix. That is rounding while the norm of A is at most this many thresholds t.
_THRESHOLDS_FOR_THE_GRAM = 48


def shrunk(a: QMatrix, threshold: float) -> QMatrix:
    """For quatreg's own kernels, which compute only the vectors that are needed."""
    if a.shape[-2] < a.shape[-1]:
        return shrunk(a.H, threshold).H
    xp = a.xp
    if xp.all(a.norm() <= threshold):
        return a.zeros(*a.shape[-2:])
    if xp.all(a.norm() <= _THRESHOLDS_FOR_THE_GRAM * threshold):
        squares, vectors = eigh(a.gram(), threshold**2)
        s = xp.sqrt(xp.abs(squares))
        first = s.shape[-1] - int(xp.max(xp.count_nonzero(squares > threshold**2, axis=-1)))
        kept, v = s[..., first:], vectors[..., :, first:]
    else:
        s, v = right_vectors(a, threshold)
        kept = s[..., : v.shape[-1]]
    images = a @ v
    if is_due("svd", a) and len(a.shape) == 2 and v.shape[-1]:
        expect_values("svd", a, s)
        expect_orthonormal("svd", v)
        p = probe(v)
        miss = a.H @ (images @ p) - v @ p.H.scale_columns(kept**2).H
        expect("svd", a, miss.norm(), a.norm() ** 2)
    return (
        images.scale_columns(xp.where(kept > threshold, 1 - ratio(xp, threshold, kept), 0.0)) @ v.H
    )

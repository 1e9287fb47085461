"""A PSF as people bring it: on a camera's background, shifted for an FFT, or off its centre."""

import numpy as np

from quatreg import Array

# The body of a PSF is what exceeds this share of its height.
_BODY = 0.05
# A PSF's background is judged on this share of its entries, the outermost.
_OUTER = 0.4
# A PSF with a shorter side has too few entries for that.
_LEAST_SIDE = 7
# The nearer half of a background may be brighter than the farther by this share. Wings that fall as
# slowly as 1 / r give 0.2.
_FLAT = 0.08
# A spot is round if its longest spread is less than this many times its shortest.
_ROUND = 1.5


def tidied(psf: Array, frame: tuple[int, ...]) -> tuple[Array, list[str]]:
    """A PSF of sum 1 for a picture of shape `frame`, and what was done to it, in words."""
    changes = []
    if np.count_nonzero(psf) < 3 or not _body(psf).any():  # a shift, a double image or a box
        return psf, []
    if _wraps_around(psf):
        psf = np.fft.fftshift(psf)
        changes.append("its centre was moved from the corner")
    if (bare := _without_background(psf)) is not None:
        changes.append(f"a flat background, {1 - bare.sum():.0%} of its sum, was taken off")
        psf = bare / bare.sum()
    if (centre := _true_centre(psf)) is not None:
        down, right = centre - np.array(psf.shape) // 2
        changes.append(f"it was centred, from {down} rows and {right} columns off")
        psf = _around(psf, centre, frame)
    return psf, changes


def _body(psf: Array) -> Array:
    above = psf - np.quantile(psf, 0.1)
    return np.where(above > _BODY * above.max(), above, 0)


def _moments(body: Array) -> tuple[Array, Array]:
    """The centre of mass and the covariance."""
    places, weights = np.argwhere(body), body[body > 0]
    return np.average(places, 0, weights), np.cov(places.T, aweights=weights, ddof=0)


def _wraps_around(psf: Array) -> bool:
    """Whether its pieces at the edges make one small spot, as after ``ifftshift``."""
    from scipy.ndimage import label

    body = _body(psf)
    bodies = body, np.fft.fftshift(body)
    pieces = [label(each, np.ones((3, 3)))[1] for each in bodies]
    spreads = [np.trace(_moments(each)[1]) for each in bodies]
    return bool(pieces[1] < pieces[0] and spreads[1] < spreads[0] / 2)


def _without_background(psf: Array) -> Array | None:
    """Wings go on falling to the edge. A background is level there."""
    from scipy.ndimage import binary_dilation, binary_propagation

    if min(psf.shape) < _LEAST_SIDE:
        return None
    radii = np.hypot(*(np.indices(psf.shape) - _moments(_body(psf))[0][:, None, None]))
    outer = psf.ravel()[np.argsort(radii, axis=None)][-int(_OUTER * psf.size) :]
    nearer, farther = np.array_split(outer, 2)
    level = np.median(farther)
    noise = 1.5 * np.median(np.abs(farther - level))
    is_level = abs(nearer.mean() - farther.mean()) < _FLAT * level and noise < level
    if not is_level or level * psf.size < 0.01 or level + 10 * noise > psf.max() / 2:
        return None
    # The background's noise, over so many entries, would outweigh the spot's faint rim.
    above = psf - level
    spot = binary_propagation(above > above.max() / 4, np.ones((3, 3)), above > 2 * noise)
    return np.where(binary_dilation(spot | (above > 6 * noise), np.ones((3, 3))), above, 0)


def _true_centre(psf: Array) -> Array | None:
    """Where a spot lies that is off the centre. A streak or a shake may start there, and stays."""
    body, middle = _body(psf), np.array(psf.shape) // 2
    (centre, covariance), places = _moments(body), np.argwhere(body)
    nearest = np.floor(centre + 0.5).astype(int)
    least, most = np.linalg.eigvalsh(covariance)
    is_spot = most < _ROUND**2 * least and body[*nearest] > body.max() / 2
    is_apart = np.any((middle < places.min(axis=0) - 1) | (middle > places.max(axis=0) + 1))
    return nearest if is_apart or (is_spot and np.hypot(*(centre - middle)) > 0.9) else None


def _around(psf: Array, centre: Array, frame: tuple[int, ...]) -> Array:
    """The least window about `centre` that holds the PSF, and fits in the frame."""
    reach = np.abs(np.argwhere(psf) - centre).max(axis=0)
    reach = np.minimum(reach, (np.array(frame[:2]) - 1) // 2)
    padded = np.pad(psf, [(r, r) for r in reach])
    window = padded[*(slice(c, c + 2 * r + 1) for c, r in zip(centre, reach, strict=True))]
    return window / window.sum()

"""Point-spread functions: checking a caller's, and making one from ``--psf``."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from quatreg import Array, InputError, io
from quatreg.checks import warn
from quatreg_apps._host import to_host
from quatreg_apps._pixels import intensity
from quatreg_apps.deblurring.measured import tidied

_FORMS = "gaussian:SIGMA, motion:LENGTH,ANGLE or a file"
_WIDEST = 4096


def admit_psf(value: Any, shape: tuple[int, ...], as_is: bool) -> tuple[Array, str]:
    """The PSF with sum 1, and what else was done to it."""
    psf = to_host(value, "psf").astype(np.float64)
    if psf.ndim != 2 or not psf.size:
        raise InputError(f"The PSF has shape {psf.shape}; expected a 2-D array.")
    if not np.isfinite(psf).all():
        raise InputError("The PSF holds NaN or infinity.")
    if psf.shape[0] > shape[0] or psf.shape[1] > shape[1]:
        raise InputError(f"The PSF, {psf.shape}, is larger than the image, {shape[:2]}.")
    if abs(psf.sum()) <= 1e-6 * np.abs(psf).sum():
        raise InputError("The PSF sums to zero, so it is no blur and cannot be normalised.")
    psf, changes = (psf / psf.sum(), []) if as_is else tidied(psf / psf.sum(), shape)
    return psf, "; ".join(changes)


def psf_from_text(text: str) -> Array:
    kind, colon, rest = text.partition(":")
    makers: dict[str, Any] = {"gaussian": gaussian, "motion": motion}
    if kind.strip().lower() in makers and not colon and not Path(text).exists():
        raise InputError(f"--psf {kind} needs its size: gaussian:SIGMA, or motion:LENGTH,ANGLE.")
    if Path(text).exists() or not colon or len(kind) == 1 or "." in kind:  # a drive, or FILE:NAME
        return _read(Path(text))
    try:
        numbers = [float(each) for each in rest.split(",")]
        if not (0 < numbers[0] < _WIDEST / 8 and all(map(math.isfinite, numbers))):
            raise ValueError
        return makers[kind.strip().lower()](*numbers)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"--psf must be {_FORMS}, with a positive size; not {text!r}.") from None


def gaussian(sigma: float) -> Array:
    """Cut off at 4 sigma, so that sigma 1 gives the paper's 9 x 9 kernel."""
    radius = int(4 * sigma + 0.5)
    line = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return np.outer(line, line)


def motion(length: float, angle: float = 0.0) -> Array:
    """A line of `length` pixels, `angle` degrees anticlockwise from the horizontal."""
    half, turn = max(length - 1, 0) / 2, math.radians(angle)
    reach = math.ceil(half) + 1
    down, right = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    along = right * math.cos(turn) - down * math.sin(turn)
    across = right * math.sin(turn) + down * math.cos(turn)
    weights = np.maximum(1 - np.hypot(np.maximum(np.abs(along) - half, 0), across), 0).round(12)
    return weights[np.ix_(weights.any(axis=1), weights.any(axis=0))]


def _read(path: Path) -> Array:
    grid, is_picture = io.read_grid(path)
    if not is_picture:
        return grid
    psf = intensity(np.atleast_3d(grid).astype(np.float64), np.mean)
    rim = np.concatenate([psf[0], psf[-1], psf[:, 0], psf[:, -1]])
    if np.median(rim) > (psf.min() + psf.max()) / 2 > psf.min() and np.median(psf) >= np.median(
        rim
    ):
        message = f"{path}: The PSF is dark on a light ground, so it was inverted."
        warn(message)
        return np.maximum(np.median(rim) - psf, 0)
    return psf

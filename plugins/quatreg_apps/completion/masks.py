"""The one rule for which pixels are missing."""

from typing import Any

import numpy as np

from quatreg import Array, InputError
from quatreg.checks import warn
from quatreg_apps._host import to_host
from quatreg_apps._pixels import colours, intensity

# The share of a mask that may be grey, as at soft edges.
_MOST_GREY = 0.2
# An area counts as painted over if this share of it is of one colour.
_BLANK = 0.9
# A mask of whole numbers up to this holds labels.
_FEW_LABELS = 16
# With larger numbers, this share of them must lie in regions of one value.
_FLAT = 0.8
# A mask value below this share of white covers nothing.
_INVISIBLE = 1 / 512
# The share of the dim pixels that may be specks in a clean mask.
_SPECKS = 0.01


def find_holes(pixels: Array, missing: Any) -> Array:
    """True where an image or a video is lost: by the mask, or else where it is NaN.

    The result has an axis of colours only where a pixel has lost some of them and not others.
    """
    shape = pixels.shape[:-1]
    values = colours(pixels) if pixels.dtype.kind == "f" else np.zeros((*shape, 1), bool)
    holes = np.isnan(values) if missing is None else lost_by_mask(missing, pixels.shape)
    holes = holes if holes.ndim == pixels.ndim else holes[..., None]
    if not (np.isfinite(values) | holes).all():
        raise InputError("A pixel that is not marked as missing is NaN or infinite.")
    return holes[..., 0] if (holes == holes[..., :1]).all() else holes


def lost_by_mask(
    given: Any, shape: tuple[int, ...], marks_known: bool = False, is_drawn: bool = False
) -> Array:
    """What a mask says is lost of pixels of `shape`: whole pixels, or each colour by itself.

    A colour counts by its brightest channel, times any alpha. Strokes on a transparent layer count
    whatever their colour. A mask that `is_drawn` should be black and white, or there is a warning.
    """
    mask, fits = to_host(given, "missing"), (shape[:-1], shape[-3:-1])
    if not np.isfinite(mask).all():
        raise InputError("The mask holds NaN or infinity.")
    if mask.shape not in fits and mask.shape[:-1] in fits and mask.shape[-1] <= 4:
        if shape[-1] >= 3 and _is_for_each_channel(mask):
            return np.broadcast_to((mask[..., :3] > 0) != marks_known, (*shape[:-1], 3))
        mask = intensity(mask)
    if mask.shape not in fits:
        raise InputError(f"The mask has shape {mask.shape}, but the picture has {shape[:-1]}.")
    lost = mask != marks_known if mask.dtype == bool else _by_level(mask, marks_known, is_drawn)
    return np.broadcast_to(lost, shape[:-1])


def _is_for_each_channel(mask: Array) -> bool:
    """Truth values are. A picture is if its colours change from pixel to pixel, unlike strokes."""
    marks = mask > 0
    if mask.shape[-1] < 3 or not (mask[marks] == mask.max()).all():
        return False
    if mask.dtype == bool or (mask.dtype.kind in "iu" and mask.max() == 1):
        return True
    chosen = marks[..., :3] @ np.array([1, 2, 4], np.uint8)
    left, right = chosen[..., :-1], chosen[..., 1:]
    is_partial = left % 7 > 0
    has_colours = len(np.unique(left[is_partial])) > 2
    return mask.shape[-1] == 3 and has_colours and bool(np.mean((left != right)[is_partial]) > 0.5)


def _by_level(mask: Array, marks_known: bool, is_drawn: bool) -> Array:
    """Every label counts, and a partly covered pixel is lost. Noise and greys are cut at half."""
    black, white = max(float(mask.min()), 0), max(float(mask.max()), 1)
    is_bright = mask > white / 2
    is_dim = (mask > black) & ~is_bright
    if is_dim.any() and _are_labels(mask):
        return (is_bright | is_dim) != marks_known
    if np.mean((mask > 0.15 * white) & (mask < 0.85 * white)) > _MOST_GREY:
        if is_drawn and (is_dim.any() or len(np.unique(mask)) > 3):
            warn(
                "The mask is far from black and white, so it may be a photograph. Its brighter "
                "half was taken as marked. For a picture with erased parts, use --missing alpha."
            )
    elif is_dim.any() and is_bright.any() and not _has_specks(mask, is_dim, white):
        margin = _INVISIBLE * white
        return mask < mask.max() - margin if marks_known else mask > black + margin
    return is_bright != marks_known


def _are_labels(mask: Array) -> bool:
    """Labels are whole numbers, of which each fills a region. Soft edges and noise do not."""
    if (mask != np.rint(mask)).any():
        return False
    is_flat = (mask == np.roll(mask, 1, axis=-1)) | (mask == np.roll(mask, 1, axis=-2))
    _, level, counts = np.unique(mask.ravel(), return_inverse=True, return_counts=True)
    shares = np.bincount(level, is_flat.ravel()) / counts
    return bool(mask.max() <= _FEW_LABELS or np.mean(shares > _FLAT) > _FLAT)


def _has_specks(mask: Array, is_dim: Array, white: float) -> bool:
    """Compression leaves faint specks. A soft edge only ever rises towards its stroke."""
    from scipy.ndimage import maximum_filter

    is_peak = mask == maximum_filter(mask.astype(np.float64), 3, axes=(-2, -1))
    is_faint = is_dim & (mask < white / 4) & (mask > mask.min() + _INVISIBLE * white)
    return bool(np.sum(is_peak & is_faint) > _SPECKS * is_dim.sum())


def warn_if_doubtful(pixels: Array, holes: Array, flag: str) -> None:
    """For a mask from a file, which may have been drawn the other way round."""
    other = "--known" if flag == "--missing" else "--missing"
    if holes.ndim == pixels.ndim:  # each colour of a pixel then counts as a pixel
        pixels, holes = pixels[..., :3].reshape(len(pixels), -1, 1), holes.reshape(len(holes), -1)
    if not holes.any():
        message = f"The mask marks nothing as missing, so the picture is unchanged. See {flag}."
    elif not holes.all() and _looks_inverted(pixels, holes):
        message = (
            f"With {flag}, {holes.mean():.0%} of the picture is repainted. If the mask is the "
            f"other way round, give it as {other}."
        )
    else:
        return
    warn(message)


def _looks_inverted(pixels: Array, holes: Array) -> bool:
    def is_blank(where: Array) -> bool:
        sample = pixels[where][:: max(1, int(where.sum()) // 10_000)]
        return bool(np.mean((sample == np.median(sample, axis=0)).all(axis=-1)) > _BLANK)

    if is_blank(holes):
        return False
    # Pixels that are lost at random change from one to the next. Drawn ones do not.
    share = holes.mean()
    is_drawn = (
        np.mean(holes[:, 1:] != holes[:, :-1]) < share * (1 - share)
        if holes.shape[1] > 1
        else False
    )
    return is_blank(~holes) or bool(share > 0.5 and is_drawn)

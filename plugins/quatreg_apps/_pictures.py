"""What the commands on pictures share: quality figures, plots and saving."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

from quatreg import Array, InputError
from quatreg.checks import require, warn
from quatreg.cli import figure
from quatreg.io import read_grid, read_image, write_image
from quatreg_apps._pixels import admit_pixels, colours

Reference = Annotated[Path | None, Option(help="The original, for PSNR and SSIM.")]


def read_picture(path: Path) -> Array:
    """An image, or an array of pixels in a NumPy or MATLAB file."""
    if not re.search(r"(?i)\.(npy|(npz|mat)(:[\w.]+)?)$", path.name):
        return read_image(path)
    pixels, _ = read_grid(path)
    is_pure_matrix = (
        pixels.shape[2:] == (4,) and pixels.dtype.kind == "f" and not pixels[..., 0].any()
    )
    return np.ascontiguousarray(pixels[..., 1:] if is_pure_matrix else pixels)


def read_reference(path: Path | None, image: Array) -> Array | None:
    if path is None:
        return None
    reference = read_picture(path)
    if _shown(reference).shape != _shown(image).shape:
        raise InputError(f"{path}: The reference is {reference.shape}, the image {image.shape}.")
    return reference


def quality(result: Array, reference: Array | None) -> dict[str, float | None]:
    if reference is None:
        return {}
    metrics = require("skimage.metrics", "apps")
    original, restored = _shown(reference), _shown(result, reference)
    window = min(7, (min(original.shape[:2]) - 1) // 2 * 2 + 1)
    ssim = None
    if window >= 3:
        options = {"data_range": 1, "channel_axis": -1, "win_size": window}
        ssim = float(metrics.structural_similarity(original, restored, **options))
    with np.errstate(divide="ignore"):
        psnr = float(metrics.peak_signal_noise_ratio(original, restored, data_range=1))
    return {"psnr": psnr, "ssim": ssim}


def save_like(path: Path, result: Array, source: Array) -> None:
    """Write `result` with the ICC profile of the image that it was made from."""
    if result.dtype.kind == "f" and not path.suffix.lower().startswith((".tif", ".f")):
        white = _white(source)
        warn(
            f"{path.suffix} cannot hold float pixels; they are cut to 8 bits"
            f"{f', with {white:g} as white' if white != 1 else ''}. TIFF keeps them."
        )
        result = result / white
    write_image(path, result, icc_profile=getattr(source, "icc_profile", None))


def plot_pictures(path: Path, pictures: Mapping[str, Array | None]) -> None:
    shown = {title: _shown(picture) for title, picture in pictures.items() if picture is not None}
    height, width = next(iter(shown.values())).shape[:2]
    with figure(path, 4.2 * len(shown), 0.5 + 4.2 * min(height / width, 2)) as drawn:
        panels = drawn.subplots(1, len(shown), squeeze=False)[0]
        for axes, (title, picture) in zip(panels, shown.items(), strict=True):
            axes.imshow(np.broadcast_to(picture, (height, width, 3)))
            axes.set_title(title)
            axes.set_axis_off()


def titled(title: str, figures: Mapping[str, float | None]) -> str:
    return f"{title}, {figures['psnr']:.1f} dB" if figures else title


def _shown(image: Array, beside: Array | None = None) -> Array:
    white = _white(beside if beside is not None and beside.dtype.kind == "f" else image)
    values = np.nan_to_num(colours(admit_pixels(image))) / (white if image.dtype.kind == "f" else 1)
    return np.clip(values, 0, 1).astype(np.float64)


def _white(image: Array) -> float:
    """Floats run to 1, unless most of them lie above it: then they are counts of 8 bits or more."""
    values = image[np.isfinite(image) & (image != 0)] if image.dtype.kind == "f" else np.zeros(0)
    if not values.size or np.median(values) <= 1:
        return 1.0
    peak = float(values.max())
    return next((white for white in (255.0, 4095.0, 65535.0) if peak < 1.25 * white), peak)

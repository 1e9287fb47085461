"""What the commands on pictures share: quality figures, plots and saving."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

from quatreg import Array, InputError
from quatreg.checks import require, warn
from quatreg.cli import figure
from quatreg.io import read_image, write_image
from quatreg_apps._pixels import admit_pixels, colours

Reference = Annotated[Path | None, Option(help="The original, for PSNR and SSIM.")]


def read_reference(path: Path | None, image: Array) -> Array | None:
    if path is None:
        return None
    reference = read_image(path)
    if _shown(reference).shape != _shown(image).shape:
        raise InputError(f"{path}: The reference is {reference.shape}, the image {image.shape}.")
    return reference


def quality(result: Array, reference: Array | None) -> dict[str, float | None]:
    if reference is None:
        return {}
    metrics = require("skimage.metrics", "apps")
    original, restored = _shown(reference), _shown(result)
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
    if result.dtype.kind == "f" and path.suffix.lower() not in (".tif", ".tiff"):
        message = (
            f"{path.suffix} cannot hold float pixels; they are cut to 8 bits. TIFF keeps them."
        )
        warn(message)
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


def _shown(image: Array) -> Array:
    return np.clip(np.nan_to_num(colours(admit_pixels(image))), 0, 1).astype(np.float64)

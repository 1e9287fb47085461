from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from quatreg import io
from quatreg.cli import Common, Plot, check_plot, computing, progress_bar
from quatreg_apps import _pictures as pictures
from quatreg_apps._pixels import admit_pixels
from quatreg_apps.deblurring.psf import admit_psf, psf_from_text
from quatreg_apps.deblurring.restore import choose_prior, needs, restore
from quatreg_apps.plugin import DEBLUR


@computing
def deblur(
    common: Common,
    picture: Annotated[Path, Argument(help="The blurred image.")],
    psf: Annotated[
        str, Option(help="gaussian:SIGMA, motion:LENGTH,ANGLE, or a file of numbers or pixels.")
    ],
    output: Annotated[Path, Option("--output", "-o", help="The result.")],
    prior: Annotated[
        str | None,
        Option(
            help="nonlocal, tv, gradient or tikhonov. By default nonlocal, or tv with --strength."
        ),
    ] = None,
    boundary: Annotated[str, Option(help="unknown, periodic or reflect.")] = "unknown",
    strength: Annotated[float | None, Option(help="By default chosen from the image.")] = None,
    psf_as_is: Annotated[
        bool, Option("--psf-as-is", help="Leave the PSF's background and centre as they are.")
    ] = False,
    reference: pictures.Reference = None,
    plot: Plot = None,
) -> dict[str, Any]:
    """Remove a known blur from an image."""
    engine = DEBLUR.engine(
        common.solver, common.backend, needs=needs(prior), seed=common.seed, options=common.options
    )
    prior = choose_prior(prior, strength, engine.solver)
    check_plot(plot)
    io.check_image_output(output)
    io.check_outputs([output, plot], [picture, psf, reference])
    given, image = psf_from_text(psf), pictures.read_picture(picture)
    pixels = admit_pixels(image)
    kernel, changes = admit_psf(given, pixels.shape, psf_as_is)
    original = pictures.read_reference(reference, image)
    with progress_bar("Deblurring") as advance:
        result, used = restore(engine, pixels, kernel, prior, boundary, strength, advance)
    pictures.save_like(output, result, image)
    figures = pictures.quality(result, original)
    if plot:
        before = pictures.titled("blurred", pictures.quality(image, original))
        after = pictures.titled("deblurred", figures)
        pictures.plot_pictures(plot, {"original": original, before: image, after: result})
    note = f"{changes} (--psf-as-is leaves it)" if changes else None
    return {
        **engine.ran,
        "prior": prior,
        "psf_note": note,
        "strength": used,
        **figures,
        "output": output,
    }

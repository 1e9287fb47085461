"""Files and applications."""

import numpy as np
from scipy.signal import convolve2d

from examples import psnr
from public_table.common import SOME, entrywise, row
from quatreg.testing import reference as ref
from quatreg_apps import GestureClassifier


@row("io.write_matrix", on=SOME)
def check_io_write_matrix(call, a):
    call.function(call.folder / "a.npy", call.send(a))
    assert np.array_equal(np.load(call.folder / "a.npy"), a)


@row("io.write_image", on=("photograph",))
def check_io_write_image(call, a):
    from PIL import Image

    call.function(call.folder / "a.png", call.send_real(a[..., 1:]))
    with Image.open(call.folder / "a.png") as image:
        assert np.array_equal(image, np.rint(a[..., 1:] * 255))


@row("io.write_video", on=("photograph",))
def check_io_write_video(call, a):
    import av

    frame = np.rint(a[..., 1:] * 255).astype(np.uint8)
    sent = call.kind.send(frame) if call.kind.library != "numpy" else frame
    call.function(call.folder / "a.mkv", [sent, sent], 25)
    with av.open(call.folder / "a.mkv") as video:
        assert np.array_equal(
            [f.to_ndarray(format="rgb24") for f in video.decode(video=0)], [frame] * 2
        )


@row("quatreg_apps.complete", "quatreg_apps.complete_video", on=("photograph",))
def check_complete(call, a):
    image = call.rounded(np.linspace(0, 1, 14)[:, None, None] * a[0, :14, 1:])  # of rank one
    image = image if call.function.__name__ == "complete" else image[None]
    missing = np.eye(14, dtype=bool)
    holed = call.send_real(np.where(missing[..., None], 0, image))
    filled = call.fetch_from_application(
        call.function(holed, missing=missing, iterations=2, seed=0)
    )
    assert np.array_equal(filled[..., ~missing, :], image[..., ~missing, :])
    assert psnr(filled, image) > 35


@row("quatreg_apps.deblur", on=("photograph",))
def check_deblur(call, a):
    image, psf = a[:16, :20, 1:], np.outer([1, 8, 1], [1, 8, 1]) / 100
    blurred = np.dstack(
        [convolve2d(plane, psf, "same", "wrap") for plane in np.moveaxis(image, -1, 0)]
    )
    options = {"prior": "tikhonov", "boundary": "periodic", "strength": 1e-9}
    sharp = call.function(call.send_real(blurred), call.send_real(psf), **options)
    assert ref.error(call.fetch_from_application(sharp), image) < 1e-5


@row("quatreg_apps.fit_filter", on=("small",))
def check_fit_filter(call, a):
    x, taps = ref.gaussian(60), a[:2, 0]
    y = entrywise(x, taps[0]) + entrywise(np.pad(x, [(1, 0), (0, 0)])[:-1], taps[1])
    fitted = call.function(call.send_real(x), call.send_real(y), 2)
    call.expect(call.fetch_from_application(fitted.apply(call.send_real(x))), y)


@row("quatreg_apps.GestureClassifier", on=("small",))
def check_gesture_classifier(call, a):
    phases = np.linspace(0, 1, 20) * np.array([3, 20] * 4)[:, None, None] + np.arange(3)[:, None]
    series = np.sin(phases) + ref.gaussian(8, 3, 5).reshape(8, 3, 20) / 20
    model = GestureClassifier(random_state=0, filters=12).fit(
        call.send_real(series[:6]), [0, 1] * 3
    )
    assert list(model.predict(call.send_real(series[6:]))) == [0, 1]

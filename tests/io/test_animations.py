"""Delays, loops, alpha and 16 bits, through `quatreg complete`."""

from pathlib import Path

import av
import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageSequence

import quatreg
from quatreg.io import VideoReader, is_video, write_video

DELAYS = [30, 500, 70]
HOLES = np.eye(20, dtype=bool)


def sprites():
    frames = np.zeros((3, 20, 20, 4), np.uint8)
    for t, frame in enumerate(frames):
        frame[2:18, 3 * t : 3 * t + 10] = 200, 40 * t, 90, 255
    return frames


def played(name):
    with Image.open(name) as image:
        shown = [(np.array(f.convert("RGBA")), dict(f.info)) for f in ImageSequence.Iterator(image)]
    frames, infos = zip(*shown, strict=True)
    return np.array(frames), [info["duration"] for info in infos], infos[0].get("loop")


@pytest.mark.parametrize("loop", [{}, {"loop": 0}, {"loop": 2}])
@pytest.mark.parametrize("suffix", ["gif", "png", "webp"])
def test_an_animation_comes_back_whole(cli, suffix, loop):
    first, *others = map(Image.fromarray, sprites())
    options = {"duration": DELAYS, "lossless": True, "disposal": 2 * (suffix == "gif")} | loop
    first.save(f"in.{suffix}", save_all=True, append_images=others, **options)
    Image.fromarray(HOLES).save("mask.png")
    assert cli(f"complete in.{suffix} --missing mask.png --iterations 1 -o out.{suffix}").err == ""
    frames, delays, repeats = played(f"out.{suffix}")
    assert (delays, repeats) == (DELAYS, played(f"in.{suffix}")[2])
    assert np.array_equal(frames[..., 3], sprites()[..., 3])
    is_kept = ~HOLES & (sprites()[..., 3] > 0)
    assert np.array_equal(frames[is_kept], sprites()[is_kept])


def test_a_gif_with_a_full_palette_keeps_its_known_colours(cli):
    rng = np.random.default_rng(0)
    frames = [Image.fromarray(rng.integers(256, size=(20, 20), dtype="u1")) for _ in range(2)]
    for frame in frames:
        frame.putpalette(rng.integers(256, size=768, dtype="u1").tobytes())
    frames[0].save("in.gif", save_all=True, append_images=frames[1:], duration=50)
    Image.fromarray(holes := np.tri(20, k=-8, dtype=bool)).save("mask.png")
    cli("complete in.gif --missing mask.png --iterations 1 -o out.gif")
    assert np.array_equal(played("out.gif")[0][:, ~holes], played("in.gif")[0][:, ~holes])


def test_a_still_is_no_video(tmp_path):
    Image.fromarray(sprites()[0]).save(tmp_path / "still.png")
    write_video(tmp_path / "moving.png", sprites(), 10)
    assert [is_video(tmp_path / name) for name in ("still.png", "moving.png")] == [False, True]
    assert np.array_equal(list(VideoReader(tmp_path / "moving.png")), sprites()[..., :3])


def test_delays_become_a_videos_timestamps(tmp_path):
    write_video(tmp_path / "a.mkv", sprites(), 5, delays=DELAYS)
    with av.open(str(tmp_path / "a.mkv")) as file:
        assert [frame.time for frame in file.decode(video=0)] == [0, 0.03, 0.53]
    assert np.array_equal(list(VideoReader(tmp_path / "a.mkv", as_stored=True)), sprites())
    with pytest.warns(quatreg.QuatregWarning, match="without alpha"):
        write_video(tmp_path / "a.mp4", sprites(), 5, delays=DELAYS)


def test_sixteen_bits_are_kept(cli):
    frames = np.random.default_rng(0).integers(4096, size=(2, 20, 20, 3), dtype="u2")
    Path("frames").mkdir()
    for t, frame in enumerate(frames):
        Path(f"frames/{t}.png").write_bytes(imagecodecs.png_encode(frame))
    Image.fromarray(HOLES).save("mask.png")
    for source, target in (("frames", "once.mkv"), ("once.mkv", "twice.mkv")):
        assert cli(f"complete {source} --missing mask.png --iterations 1 -o {target}").err == ""
        with av.open(target) as file:
            found = np.array([frame.to_ndarray() for frame in file.decode(video=0)])
        assert np.array_equal(found[:, ~HOLES], frames[:, ~HOLES])
    assert "8 bits" in cli("complete frames --missing mask.png --iterations 1 -o out.mp4").err

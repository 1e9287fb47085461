import wave
from fractions import Fraction

import av
import numpy as np
import pytest

import quatreg
from quatreg.io import VideoReader, write_image, write_video

pytestmark = pytest.mark.host_only
FRAME = np.random.default_rng(0).integers(0, 255, (16, 32, 3), np.uint8)


@pytest.mark.parametrize(
    ("height", "width", "luma", "tag"), [(720, 1280, 146, 1), (64, 64, 127, 6)]
)
def test_colours_keep_their_look(tmp_path, height, width, luma, tag):
    write_video(path := tmp_path / "a.mp4", [np.full((height, width, 3), (30, 200, 30), "u1")], 25)
    with av.open(path) as container:
        frame = next(container.decode(video=0))
    assert frame.colorspace == tag
    assert abs(int(frame.to_ndarray()[0, 0]) - luma) <= 1  # by the weights of BT.709 and BT.601
    assert np.abs(next(iter(VideoReader(path))) - np.array([30, 200, 30])).max() <= 3


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_the_pixel_aspect_is_kept(cli, suffix):
    write_video("in.mp4", [FRAME] * 2, 25, pixel_aspect=Fraction(4, 3))
    cli(f"complete in.mp4 --drop 0.1 --iterations 1 -o out.{suffix}")
    video = VideoReader(f"out.{suffix}")
    assert round(next(iter(video)).shape[1] * video.pixel_aspect) == 43


@pytest.mark.parametrize(
    ("matrix", "shown"),
    [
        ((-1, 0, 0, 1), np.fliplr),
        ((1, 0, 0, -1), np.flipud),
        ((0, 1, -1, 0), lambda frame: np.rot90(frame, -1)),
        ((0, 1, 1, 0), lambda frame: frame.swapaxes(0, 1)),
    ],
)
def test_turns_and_mirrorings(tmp_path, matrix, shown):
    write_video(path := tmp_path / "a.mp4", [FRAME], 25)
    (plain,), data, (a, b, c, d) = VideoReader(path), bytearray(path.read_bytes()), matrix
    at = data.index(b"tkhd") + 44
    data[at : at + 20] = (np.array([a, b, 0, c, d]) << 16).astype(">i4").tobytes()
    path.write_bytes(data)
    assert np.array_equal(next(iter(VideoReader(path))), shown(plain))


def test_frames_that_an_edit_list_hides_are_not_counted(tmp_path):
    with av.open(path := tmp_path / "a.mp4", "w") as output:
        stream = output.add_stream("libx264", rate=25, width=32, height=16)
        for pts in range(-3, 7):
            frame = av.VideoFrame.from_ndarray(FRAME, format="rgb24")
            frame.pts = pts
            output.mux(stream.encode(frame))
        output.mux(stream.encode())
    assert VideoReader(path).count == len(list(VideoReader(path))) == 7


def test_a_folder_of_frames(tmp_path):
    for number in (10, 2, 1):
        write_image(tmp_path / f"frame{number}.png", np.full((4, 4), number, "u1"))
    assert [frame[0, 0, 2] for frame in VideoReader(tmp_path)] == [1, 2, 10]


def test_sound_from_a_sound_file_and_sound_that_does_not_fit(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as sound:
        sound.setparams((1, 2, 48000, 0, "NONE", ""))
        sound.writeframes(bytes(9600))
    write_video(tmp_path / "a.mkv", [FRAME] * 3, 25, audio=tmp_path / "a.wav")
    with av.open(tmp_path / "a.mkv") as container, av.open(tmp_path / "a.ogg", "w") as opus:
        stream = opus.add_stream("libopus", rate=48000, layout="mono")
        for frame in (*container.decode(audio=0), None):
            opus.mux(stream.encode(frame))
    with pytest.warns(quatreg.QuatregWarning, match="not kept"):
        write_video(tmp_path / "a.mov", [FRAME] * 3, 25, audio=tmp_path / "a.ogg")
    assert VideoReader(tmp_path / "a.mov").count == 3

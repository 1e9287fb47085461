import struct
from fractions import Fraction

import av
import numpy as np
import pytest

import quatreg
from quatreg.io import VideoReader, write_video

pytestmark = pytest.mark.host_only
RAMP = np.add.outer(np.arange(21), np.arange(33))[..., None] * [2, 1, 3]
FRAMES = [(RAMP + 5 * t).astype(np.uint8) for t in range(13)]


def with_sound(path):
    with av.open(path, "w") as output:
        video, audio = output.add_stream("libx264", rate=10), output.add_stream("aac", rate=8000)
        video.codec_context.height, video.codec_context.width = 20, 32
        for frame in FRAMES:
            output.mux(video.encode(av.VideoFrame.from_ndarray(frame[:20, :32].copy(), "rgb24")))
        sound = av.AudioFrame.from_ndarray(np.zeros((2, 10400), "f4"), "fltp", "stereo")
        sound.sample_rate = 8000
        output.mux([*video.encode(), *audio.encode(sound), *audio.encode()])


@pytest.mark.parametrize(
    ("name", "error"), [("a.mkv", 0), ("a.avi", 0), ("a.mp4", 2), ("a.webm", 2), ("a.gif", 2)]
)
def test_odd_sizes_rate_and_count_are_kept(tmp_path, name, error):
    rate = 20 if name == "a.gif" else Fraction(30000, 1001)
    write_video(tmp_path / name, iter(FRAMES), rate)
    video = VideoReader(tmp_path / name)
    assert (video.count, float(video.rate)) == (13, pytest.approx(float(rate), rel=1e-3))
    assert np.abs(np.array(list(video), int) - FRAMES).mean() <= error


def test_rotation_metadata_is_applied(tmp_path):
    with_sound(path := tmp_path / "a.mp4")
    # The track header's matrix, as a phone held upright writes it: a quarter turn clockwise.
    data = bytearray(path.read_bytes())
    struct.pack_into(">5i", data, data.index(b"tkhd") + 44, 0, 2**16, 0, -(2**16), 0)
    path.write_bytes(data)
    first = next(iter(VideoReader(path)))
    assert np.abs(first.astype(int) - np.rot90(FRAMES[0][:20, :32], -1)).mean() < 4


def test_an_unknown_codec_is_named_as_the_cause(tmp_path):
    write_video(path := tmp_path / "a.avi", FRAMES, 10)
    path.write_bytes(path.read_bytes().replace(b"FFV1", b"QQQQ"))
    with pytest.raises(quatreg.InputError, match="no decoder"):
        VideoReader(path)


def test_audio_is_kept_or_a_warning_says_not(tmp_path):
    with_sound(source := tmp_path / "a.mp4")
    for name in ("b.mp4", "b.mkv"):
        write_video(tmp_path / name, VideoReader(source), 10, audio=source)
        with av.open(tmp_path / name) as copy:
            assert sum(frame.samples for frame in copy.decode(audio=0)) >= 10400
    with pytest.warns(quatreg.QuatregWarning, match="audio"):
        write_video(tmp_path / "b.gif", VideoReader(source), 10, audio=source)


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4", "a.avi"])
def test_a_truncated_video_is_refused(tmp_path, name):
    noise = np.random.default_rng(0).integers(0, 255, (30, 32, 32, 3), np.uint8)
    write_video(path := tmp_path / name, noise, 10)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(quatreg.InputError, match="truncated"):
        VideoReader(path)

"""Reading and writing matrices, images and tables. The manual's file formats page has the rules."""

from quatreg._moved import keep_old_paths as _keep_old_paths
from quatreg.io.array_files import read_grid
from quatreg.io.files import check_outputs, read_text, reading, replacing
from quatreg.io.image_reading import read_image
from quatreg.io.image_writing import check_image_output, write_image
from quatreg.io.matrices import read_matrix, write_matrix
from quatreg.io.numpy_files import read_array, read_arrays
from quatreg.io.signals import read_recording, read_signal, write_table
from quatreg.io.tables import read_numbers
from quatreg.io.video import VideoReader, is_video
from quatreg.io.video_writing import check_video_output, write_video

__all__ = [
    "VideoReader",
    "check_image_output",
    "check_outputs",
    "check_video_output",
    "is_video",
    "read_array",
    "read_arrays",
    "read_grid",
    "read_image",
    "read_matrix",
    "read_numbers",
    "read_recording",
    "read_signal",
    "read_text",
    "reading",
    "replacing",
    "write_image",
    "write_matrix",
    "write_table",
    "write_video",
]

_keep_old_paths(__name__)

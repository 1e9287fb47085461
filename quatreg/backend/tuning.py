"""What differs between a CPU and a GPU, beside the routines that a backend replaces."""

from typing import NamedTuple


class Tuning(NamedTuple):
    prefers_few_calls: bool
    """Whether a few large calls of the library beat many small ones that do less arithmetic."""
    uses_host_memory: bool
    """Whether the host's free memory limits a job."""
    numbers_per_piece: float
    """A stack of small matrices is solved in pieces of this many real numbers."""
    most_entries_for_the_host: int
    """A Python loop over the columns of a matrix up to this size runs on the host instead."""
    batch_factor: int
    """An application takes this many times the patches at once that would fit a CPU's cache."""
    most_threads: int
    """How many threads an application may use to feed the device."""


CPU = Tuning(
    prefers_few_calls=False,
    uses_host_memory=True,
    numbers_per_piece=2**17,
    most_entries_for_the_host=0,
    batch_factor=1,
    most_threads=8,
)
GPU = Tuning(
    prefers_few_calls=True,
    uses_host_memory=False,
    numbers_per_piece=2**27,
    most_entries_for_the_host=2**20,
    batch_factor=32,
    most_threads=1,
)

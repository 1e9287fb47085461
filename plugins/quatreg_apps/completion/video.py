"""Completing a video: blocks of ten frames in parallel, with a bounded number in memory."""

import os
import sys
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from quatreg import Array, Backend, Engine, Info, Solver
from quatreg_apps._host import Progress
from quatreg_apps._pixels import admit_pixels, as_given
from quatreg_apps.completion.image import fill_frames, generator
from quatreg_apps.completion.masks import find_holes
from quatreg_apps.completion.method import Method, choose_method
from quatreg_apps.plugin import COMPLETE

BLOCK = 10


@COMPLETE._with_configured_defaults
def complete_video(
    frames: Any,
    *,
    missing: Any = None,
    method: str = "nonlocal",
    solver: str | Solver | None = None,
    backend: str | Backend | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Array:
    """Fill in the missing pixels of a video, from each frame and its neighbours.

    Blocks of ten frames go to the active Dask client if there is one, and else to threads.

    :param frames: ``(T, H, W, 3)``.
    :param missing: ``(T, H, W)`` or ``(H, W)``, true where a pixel is lost.
    :param method: as for `complete`.
    :param solver: a name or an instance; by default from the configuration.
    :param backend: where to compute; by default from the configuration, else where the data is.
    :param seed: makes the result repeatable.
    :param progress: called with the share of the work that is done.
    :param options: as for `complete`.
    :returns: the frames, with their shape and dtype.
    :raises InputError: if the mask does not fit, or every pixel of a block is missing.
    :raises CapabilityError: if the solver does not fit the method.

    .. seealso:: `complete`

    >>> from quatreg_apps import complete_video
    >>> complete_video(np.ones((2, 16, 16, 3)), missing=np.eye(16)).shape
    (2, 16, 16, 3)
    """
    chosen = choose_method(method, options)
    engine = COMPLETE.engine(solver, backend, needs=chosen.needs, seed=seed, beside=frames)
    pixels = admit_pixels(frames, "frames", axes=3)
    pairs = zip(pixels, find_holes(pixels, missing), strict=True)
    result = np.empty_like(pixels)
    for index, frame in enumerate(fill_stream(engine, chosen, pairs, generator(seed))):
        result[index] = frame
        if progress:
            progress((index + 1) / len(pixels))
    return as_given(result, frames)


def fill_stream(
    engine: Engine, method: Method, pairs: Iterable[tuple[Array, Array]], rng: np.random.Generator
) -> Iterator[Array]:
    """The filled frames in order, from pairs of a frame and its holes."""
    executor, width = _executor(engine)
    ended = threading.Event()

    def interrupt(_: float) -> None:
        """Threads cannot be cancelled, so after an error or Ctrl-C they stop themselves."""
        if ended.is_set():
            raise CancelledError

    watch = interrupt if isinstance(executor, ThreadPoolExecutor) else None
    pending: deque[Future[tuple[Array, Info | None]]] = deque()
    source = iter(pairs)
    try:
        while True:
            while len(pending) < width and (block := list(islice(source, BLOCK))):
                frames, masks = zip(*block, strict=True)
                pixels = np.stack(frames)
                holes = np.stack(np.broadcast_arrays(*map(np.atleast_3d, masks)))
                # A generator for each block, so that the result does not depend on the workers.
                task = (engine, method, pixels, holes, rng.spawn(1)[0], watch)
                pending.append(executor.submit(_fill_block, *task))
            if not pending:
                return
            filled, info = pending.popleft().result()
            engine.last = info or engine.last
            yield from filled
    finally:
        ended.set()
        executor.shutdown(wait=False)


def _fill_block(
    engine: Engine,
    method: Method,
    pixels: Array,
    holes: Array,
    rng: np.random.Generator,
    watch: Progress | None,
) -> tuple[Array, Info | None]:
    return fill_frames(engine, method, pixels, holes, rng, watch), engine.last


def _executor(engine: Engine) -> tuple[Executor, int]:
    """Where blocks run, and how many at a time."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # no client is active
            client = distributed.get_client()
            if client.status == "running":
                return client.get_executor(pure=False), max(1, sum(client.nthreads().values()))
    width = min(os.cpu_count() or 1, engine.backend._tuning.most_threads)
    return ThreadPoolExecutor(width), width

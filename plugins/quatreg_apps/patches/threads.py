"""Working on tiles on threads, while progress is reported on the caller's own."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import TypeAlias, TypeVar

from quatreg import Backend

OnRound: TypeAlias = Callable[[], object]
_Tile = TypeVar("_Tile")
_Result = TypeVar("_Result")

# Each thread holds a tile's working arrays.
_MOST_THREADS = 2


def on_threads(
    backend: Backend,
    work: Callable[[_Tile, OnRound], _Result],
    tiles: Sequence[_Tile],
    on_round: OnRound = lambda: None,
) -> list[_Result]:
    # Other libraries have threads of their own, or a device that does one thing at a time.
    if backend.name != "numpy" or len(tiles) < 2:
        return [work(tile, on_round) for tile in tiles]
    news: SimpleQueue[Future[_Result] | None] = SimpleQueue()
    has_ended = threading.Event()

    def report_round() -> None:
        # Threads cannot be cancelled, so after an error or Ctrl-C they stop themselves.
        if has_ended.is_set():
            raise CancelledError
        news.put(None)

    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        futures = [pool.submit(work, tile, report_round) for tile in tiles]
        for future in futures:
            future.add_done_callback(news.put)
        for _ in tiles:
            while (finished := news.get()) is None:
                on_round()
            finished.result()
        return [future.result() for future in futures]
    finally:
        has_ended.set()
        pool.shutdown(cancel_futures=True)

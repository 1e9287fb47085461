"""Filling tiles on threads, while progress is reported on the caller's own."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import TypeAlias

from quatreg_apps.completion.tiles import Tile

OnRound: TypeAlias = Callable[[], object]

# Each thread holds a tile's working arrays.
_MOST_THREADS = 2


def on_threads(
    fill: Callable[[Tile, OnRound], None], tiles: Sequence[Tile], on_round: OnRound
) -> None:
    news: SimpleQueue[Future[None] | None] = SimpleQueue()
    has_ended = threading.Event()

    def report_round() -> None:
        # Threads cannot be cancelled, so after an error or Ctrl-C they stop themselves.
        if has_ended.is_set():
            raise CancelledError
        news.put(None)

    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        for tile in tiles:
            pool.submit(fill, tile, report_round).add_done_callback(news.put)
        for _ in tiles:
            while (finished := news.get()) is None:
                on_round()
            finished.result()
    finally:
        has_ended.set()
        pool.shutdown(cancel_futures=True)

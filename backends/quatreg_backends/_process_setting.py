"""A setting of the whole process that must hold during each of our calls."""

import threading
from collections.abc import Callable
from contextlib import ExitStack


class WhileAnyThreadIsInside:
    """The first thread to enter calls `change`, and the last to leave undoes what that noted."""

    def __init__(self, change: Callable[[ExitStack], None]) -> None:
        self.change, self.lock, self.depth, self.undo = change, threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.depth:
                self.change(self.undo)
            self.depth += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.depth -= 1
            if not self.depth:
                self.undo.close()

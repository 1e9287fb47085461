"""A PyTorch tensor on the CPU, against the same numbers as a NumPy array."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import torch

import quatreg
from harness import duration, machine, print_table, race
from quatreg.testing import reference as ref

SHAPES = ((128, 128), (512, 512), (10_000, 6, 6))


def calls(shape: tuple[int, ...]) -> Iterator[tuple[str, tuple[Any, ...]]]:
    a, b = ref.gaussian(*shape), ref.gaussian(*shape[:-1], 1, seed=1)
    positive = ref.mul(ref.adj(a), a) + ref.eye(shape[-1])
    yield from ((name, (a,)) for name in ("pinv", "svd", "qr", "lu"))
    yield from ((name, (positive,)) for name in ("eigh", "cholesky"))
    yield from (("solve", (a, b)), ("matmul", (a, a)))


def measure(name: str, arrays: tuple[Any, ...]) -> str:
    function, tensors = getattr(quatreg, name), map(torch.tensor, arrays)
    entrants = {"tensor": partial(function, *tensors), "array": partial(function, *arrays)}
    (tensor, _), (array, _) = race(entrants).values()
    return f"{array / tensor:.2f} ({duration(tensor)})"


if __name__ == "__main__":
    print(machine(), "PyTorch", torch.__version__)
    columns = [{name: measure(name, arrays) for name, arrays in calls(shape)} for shape in SHAPES]
    header = ["call", *(" x ".join(map(str, shape)) for shape in SHAPES)]
    print_table(header, ([f"`{name}`", *(each[name] for each in columns)] for name in columns[0]))

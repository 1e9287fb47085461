"""A PyTorch tensor on the CPU, against the same numbers as a NumPy array."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import torch

import quatreg
from harness import check_agreement, duration, machine, print_table, race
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


def by_plain_pytorch(a: Any, b: Any) -> Any:
    """One real product, with the real representation of b."""
    w, x, y, z = b.unbind(-1)
    blocks = [[w, x, y, z], [-x, w, -z, y], [-y, z, w, -x], [-z, -y, x, w]]
    product = a.mT.flatten(1) @ torch.cat([torch.cat(row, 1) for row in blocks])
    return product.unflatten(1, (4, -1)).mT


def training_step(m: int, k: int, n: int) -> list[str]:
    a, b = (torch.tensor(ref.gaussian(*sides)).float() for sides in ((m, k), (k, n)))

    def step(matmul: Any) -> Any:
        factors = a.requires_grad_(), b.requires_grad_()
        return torch.autograd.grad(torch.tanh(matmul(*factors) / k).sum(), factors)[1]

    results = race({f.__name__: partial(step, f) for f in (quatreg.matmul, by_plain_pytorch)})
    check_agreement({name: gradient for name, (_, gradient) in results.items()}, 1e-4)
    (mine, _), (plain, _) = results.values()
    return [f"{m} x {k} by {k} x {n}", f"**{plain / mine:.2g}**", duration(mine)]


if __name__ == "__main__":
    print(machine(), "PyTorch", torch.__version__)
    columns = [{name: measure(name, arrays) for name, arrays in calls(shape)} for shape in SHAPES]
    header = ["call", *(" x ".join(map(str, shape)) for shape in SHAPES)]
    print_table(header, ([f"`{name}`", *(each[name] for each in columns)] for name in columns[0]))
    steps = (training_step(*sides) for sides in ((10, 20, 80), (256, 256, 256)))
    print_table(["`matmul` with gradients", "times plain PyTorch", "time"], steps)

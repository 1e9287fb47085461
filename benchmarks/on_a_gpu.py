"""quatreg on CuPy, against CuPy and PyTorch on the complex adjoint. Arrays stay on the device.

The peers get the adjoint already formed. Each timed call ends by waiting for the device. The
smaller sizes go first, and a row is left out if it would not end within the time allowed.
"""

import argparse
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from time import perf_counter
from typing import Any

import cupy

import quatreg
from harness import duration, print_table, race
from quatreg.algebra import embed

CALLS = ("matmul", "solve", "pinv", "qr", "eigh", "svd")
CALLS_ON_STACKS = ("matmul", "solve", "pinv", "qr")
# Twice the order takes at most this many times as long.
GROWTH = 9
# The difference allowed between the answers, in eps times the root of the order.
ALLOWED = 200


def libraries() -> dict[str, tuple[Any, Callable[[Any], Any]]]:
    """Each peer's namespace, and how it takes a CuPy array without a copy."""
    found: dict[str, tuple[Any, Callable[[Any], Any]]] = {"CuPy": (cupy, lambda a: a)}
    with suppress(ImportError):
        import torch

        if torch.cuda.is_available():
            found["PyTorch"] = torch, torch.from_dlpack
    return found


def adjoint(a: Any) -> Any:
    return embed(quatreg.QMatrix(a))


def arguments(call: str, shape: tuple[int, ...], dtype: str) -> list[Any]:
    """The matrix is well-conditioned, so that the answers can be compared closely in float32."""
    n = shape[-1]
    a = cupy.random.standard_normal((*shape, 4), dtype=dtype) / (8 * n**0.5)
    a[..., 0] += cupy.eye(n, dtype=dtype)
    if call == "eigh":
        return [a + quatreg.adjoint(a)]
    return [a, a] if call == "matmul" else [a, a[..., :1, :].copy()] if call == "solve" else [a]


def by_a_peer(call: str, xp: Any, a: Any, b: Any = None) -> Any:
    if call == "svd":
        return xp.linalg.svd(a, full_matrices=False)
    return a @ b if call == "matmul" else getattr(xp.linalg, call)(*[a] if b is None else [a, b])


def comparable(call: str, found: Any) -> Any:
    """What is unique in a result, whether that is quatreg's or a peer's."""
    part = found[{"qr": 1, "svd": 1, "eigh": 0}[call]] if isinstance(found, tuple) else found
    part = part if isinstance(part, cupy.ndarray) else cupy.from_dlpack(part.resolve_conj())
    if call in ("svd", "eigh"):
        return part if is_ours(found) else part[..., ::2]
    if part.dtype.kind == "f":
        part = adjoint(part)[..., ::2] if call in ("matmul", "solve") else adjoint(part)
    return part.conj().mT @ part if call == "qr" else part


def is_ours(result: Any) -> bool:
    return type(result).__module__.startswith("quatreg")


def waited_for(work: Callable[[], Any]) -> Any:
    result = work()
    cupy.cuda.Device().synchronize()
    return result


def measure(call: str, shape: tuple[int, ...], dtype: str) -> list[str]:
    a, *others = arguments(call, shape, dtype)
    # Half of the columns of the adjoint determine a product or a solution.
    adjoints = [adjoint(a), *(adjoint(b)[..., ::2].copy() for b in others)]
    entrants = {"ours": partial(getattr(quatreg, call), a, *others)}
    for name, (xp, take) in libraries().items():
        entrants[name] = partial(by_a_peer, call, xp, *map(take, adjoints))
    results = race({name: partial(waited_for, work) for name, work in entrants.items()}, rounds=2)
    (mine, *theirs), (found, *wanted) = zip(*results.values(), strict=True)
    found, norm = comparable(call, found), cupy.linalg.norm
    difference = max(float(norm((comparable(call, w) - found).ravel())) for w in wanted)
    difference /= float(norm(found.ravel()))
    agrees = difference <= ALLOWED * shape[-1] ** 0.5 * cupy.finfo(dtype).eps
    ratio = f"**{min(theirs) / mine:.3g}**" if agrees else "DIFFERS"
    return [ratio, *map(duration, (mine, *theirs)), f"{difference:.0e}"]


def rows(shapes: list[tuple[int, ...]], seconds: float, faults: list[str]) -> Iterator[list[str]]:
    end, last = perf_counter() + seconds, dict[tuple[str, str], float]()
    for shape in shapes:
        work = f"{shape[0]:,} of " * (len(shape) == 3) + f"{shape[-1]:,} x {shape[-1]:,}"
        for call in CALLS if len(shape) == 2 else CALLS_ON_STACKS:
            for dtype in ("float64", "float32"):
                started, cells = perf_counter(), ["out of time"]
                # The harness spends about a second on any row.
                if started + GROWTH * (last.get((call, dtype), 1) - 1) < end:
                    try:
                        cells = measure(call, shape, dtype)
                    except (quatreg.QuatregError, MemoryError) as error:
                        cells = [f"FAILED: {error}"]
                    last[call, dtype] = max(perf_counter() - started, 1) if len(shape) == 2 else 1
                if cells[0].startswith(("DIFFERS", "FAILED")):
                    faults.append(f"{call}, {work}, {dtype}")
                yield [f"`{call}`", work, dtype, *cells]


def device_name() -> str:
    with suppress(ImportError):
        import cupy_on_cpu  # noqa: F401

        return "CUDA emulated on the CPU. These are not timings of a GPU"
    return str(cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)["name"].decode())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", nargs="*", type=int, default=[256 << k for k in range(6)])
    parser.add_argument("--stack", type=int, default=10_000, help="matrices in a stack")
    parser.add_argument("--seconds", type=float, default=400)
    given, faults = parser.parse_args(), list[str]()
    print(f"{device_name()}; CuPy {cupy.__version__}")
    shapes = [*((given.stack, n, n) for n in (3, 8)), *((n, n) for n in given.orders)]
    header = ["call", "work", "dtype", "times as fast", "time", *libraries(), "difference"]
    print_table(header, rows(shapes, given.seconds, faults))
    if faults:
        raise SystemExit(f"Wrong or failed: {'; '.join(faults)}.")


if __name__ == "__main__":
    main()

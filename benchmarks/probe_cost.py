"""The share of a factorisation's time that its probe takes, at the side from which it is due."""

from functools import partial
from typing import Any
from unittest.mock import patch

import quatreg
from harness import duration, machine, print_table, race
from quatreg.factor import checked, residuals
from quatreg.testing import reference as ref

KINDS = {"svd": "svd", "svdvals": "values", "eigh": "eigh", "eigvalsh": "values"}
KINDS |= {"qr": "qr", "lu": "lu", "cholesky": "cholesky"}


def measure(name: str, n: int) -> list[Any]:
    """The probes are timed alone, on factors at hand: the difference of two calls is too noisy."""
    a = ref.gaussian(n, n)
    a = ref.mul(ref.adj(a), a) / n + ref.eye(n)
    call, matrix = partial(getattr(quatreg, name), a), quatreg.QMatrix(a)
    inner = {"svdvals": "singular_values", "eigvalsh": "eigenvalues"}.get(name, name)
    owner, attribute = {
        "svd": (checked.thin_svd, "svd"),
        "singular_values": (checked.thin_svd, "singular_values"),
        "eigh": (checked.hermitian, "eigh"),
        "eigenvalues": (checked.hermitian, "eigenvalues"),
        "qr": (checked.thin_qr, "qr"),
        "lu": (checked.pivoted_lu, "separate_lu"),
        "cholesky": (checked, "unchecked_cholesky"),
    }[inner]
    factors = getattr(owner, attribute)(matrix)
    ((whole, _),) = race({"call": call}).values()
    with (
        patch.object(owner, attribute, lambda _: factors),
        patch.object(checked, "is_due", lambda *_: True),
    ):
        ((probe, _),) = race({"probe": partial(getattr(checked, inner), matrix)}).values()
    return [f"`{name}`", n, duration(whole), duration(probe), f"{probe / whole:.1%}"]


if __name__ == "__main__":
    print(machine())
    rows = (measure(name, residuals._CHEAP_FROM[kind]) for name, kind in KINDS.items())
    print_table(["call", "order", "time", "its probe", "share"], rows)

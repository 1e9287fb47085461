"""A backend may replace any subset of the routines, and `check_backend` tests what it offers."""

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import quatreg
from quatreg.algebra.operand import Operand
from quatreg.backend.routines import ROUTINES, takes_backend
from quatreg.testing import check_backend
from quatreg.testing import reference as ref
from quatreg.testing.kernel_checks import compare_kernels

pytestmark = pytest.mark.host_only


@dataclass(frozen=True)
class Plain(quatreg.Backend):
    name, xp = "plain", np
    device: object = "cpu"

    def owns(self, array):
        return isinstance(array, np.ndarray)

    def sparse(self, matrix, dtype):
        return matrix.astype(dtype)


def offering(**kernels):
    return type("Offering", (Plain,), {"kernels": SimpleNamespace(**kernels)})()


def portable(name):
    form = ROUTINES[name]
    return partial(form, Plain()) if takes_backend(form) else form


def spoiled(result):
    """With its last part that is made of floats one percent too large."""
    if isinstance(result, Operand):
        return Operand(result.data * 1.01, result.adjoint)
    if isinstance(result, tuple):
        last = max(i for i, each in enumerate(result) if np.asarray(each).dtype.kind == "f")
        return (*result[:last], spoiled(result[last]), *result[last + 1 :])
    if isinstance(result, quatreg.algebra.Factored):
        return quatreg.algebra.Factored(result.dense() * 1.01)
    return result * 1.01


@pytest.mark.parametrize("name", sorted(ROUTINES))
def test_a_wrong_kernel_is_found_by_name(name):
    compare_kernels(offering(**{name: portable(name)}))
    compare_kernels(offering(**{name: lambda *_: None}))
    with pytest.raises(AssertionError, match=rf"kernel {name}\b"):
        compare_kernels(offering(**{name: lambda *given: spoiled(portable(name)(*given))}))


def test_check_backend_compares_the_kernels():
    with pytest.raises(AssertionError, match="kernel as_pure"):
        check_backend(offering(as_pure=lambda colours: 2 * portable("as_pure")(colours)))


def test_factors_from_another_backends_kernel_are_probed_at_any_size():
    backend = offering(qr=lambda a: spoiled(ROUTINES["qr"](a)))
    with quatreg.config(backend=backend), pytest.raises(quatreg.ConvergenceError, match="off by"):
        quatreg.qr(ref.gaussian(3, 3))

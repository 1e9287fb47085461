import math
from contextlib import contextmanager

import pytest

from quatreg_backends import _kernels


@pytest.fixture(params=_kernels.available())
def kernels(request, monkeypatch):
    """Each build that this machine runs, used at every size."""
    chosen = _kernels.CompiledKernels(request.param)
    chosen.largest_product = chosen.largest_order = math.inf
    monkeypatch.setattr(_kernels, "chosen", lambda: chosen)
    return chosen


@pytest.fixture
def no_kernels():
    """A block in which the array-API code computes."""

    @contextmanager
    def block():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_kernels, "chosen", lambda: None)
            yield

    return block

import math

import pytest

from quatreg_backends import _kernels


@pytest.fixture(params=_kernels.available())
def kernels(request, monkeypatch):
    """Each build that this machine runs, used at every size."""
    chosen = _kernels.CompiledKernels(request.param)
    chosen.largest_product = math.inf
    monkeypatch.setattr(_kernels, "chosen", lambda: chosen)
    return chosen

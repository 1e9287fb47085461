"""What the real CuPy package can show without a device. None of it is a run on a GPU."""

import ast
import inspect
import re
from pathlib import Path
from pkgutil import resolve_name

import pytest

import quatreg
import quatreg_apps
import quatreg_backends.cupy
import quatreg_solvers
from examples import A

cupy = pytest.importorskip("cupy", reason="needs the 'cupy-names' dependency group")
without_device = pytest.mark.skipif(cupy.cuda.is_available(), reason="there is a device")


def calls(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Call):
            yield ast.unparse(node.func), [keyword.arg for keyword in node.keywords if keyword.arg]


def assert_accepts(function, keywords):
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled, with no signature to read
        return
    signature.bind_partial(**dict.fromkeys(keywords))


def test_every_array_function_that_the_project_calls_exists_and_takes_its_keywords():
    used = 0
    for package in (quatreg, quatreg_solvers, quatreg_apps):
        for path in Path(package.__file__).parent.rglob("*.py"):
            for name in re.findall(r"\bxp\.((?:linalg\.|fft\.)?\w+)", path.read_text()):
                resolve_name(f"array_api_compat.cupy:{name}")
            for call, keywords in calls(path):
                if found := re.fullmatch(r"(?:[\w.]+\.)?xp\.((?:linalg\.|fft\.)?\w+)", call):
                    assert_accepts(resolve_name(f"array_api_compat.cupy:{found[1]}"), keywords)
                    used += 1
    assert used > 200


def test_every_name_in_the_backend_exists():
    path = Path(quatreg_backends.cupy.__file__)
    names = set(re.findall(r"\b(cupyx?\.[\w.]+)(?:\(| as )", path.read_text()))
    assert "cupyx.errstate" in names
    for name in names:
        resolve_name(name)
    for call, keywords in calls(path):
        if call in names:
            assert_accepts(resolve_name(call), keywords)
    for module, listed in re.findall(r"from (cupyx[\w.]+) import (.+)", path.read_text()):
        for name in listed.split(", "):
            if module == "cupyx.scipy.linalg":  # importing it needs cuBLAS, so read its source
                source = Path(cupy.__file__).parents[1] / "cupyx/scipy/linalg/__init__.py"
                assert f"import {name}" in source.read_text()
            else:
                resolve_name(f"{module}:{name}")


@without_device
def test_without_a_device_it_says_the_remedy(cli, monkeypatch):
    assert quatreg.pinv(A, backend="auto", full_output=True)[1].backend == "numpy"
    monkeypatch.setenv("QUATREG_BACKEND", "cupy")
    with pytest.raises(quatreg.BackendUnavailableError, match=r"NVIDIA GPU.*QUATREG_BACKEND=numpy"):
        quatreg.pinv(A)
    assert "cupy" in cli("demo", status=2).err
    assert re.search(r"cupy .* unavailable", cli("plugins").out)


def test_the_scope_makes_failures_loud(monkeypatch):
    """The device is a stand-in here; the error state and the error type are CuPy's own."""
    from contextlib import nullcontext
    from types import SimpleNamespace

    from cupyx._ufunc_config import get_config_linalg

    monkeypatch.setattr(cupy.cuda, "Device", nullcontext)
    backend = quatreg_backends.cupy.CupyBackend(SimpleNamespace(id=0))
    with backend.scope():
        assert get_config_linalg() == "raise"
    with pytest.raises(quatreg.OutOfMemoryError, match="Dask"), backend.scope():
        raise cupy.cuda.memory.OutOfMemoryError(1, 2)

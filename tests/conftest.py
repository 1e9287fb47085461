import json
import os
import signal
import sys
import warnings
from contextlib import contextmanager
from importlib.util import find_spec
from types import SimpleNamespace

# One BLAS thread for each test process, unless the caller says otherwise.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import quatreg
from array_kinds import strict_backend
from quatreg.backend import choose_backend
from quatreg.cli.main import main
from quatreg_backends import _kernels

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--on", help="run the whole suite on this backend: torch, cupy, cupy:1 or strict"
    )


def pytest_configure(config):
    # This reads QUATREG_KERNELS, before the fixtures clear the settings.
    config.has_kernels = quatreg.backends()["numpy"].kernels is not None
    if (name := config.getoption("--on")) not in (None, "strict"):
        try:
            with quatreg.config(backend=name):
                pass
        except quatreg.QuatregError as error:
            raise pytest.UsageError(str(error)) from None


def pytest_collection_modifyitems(config, items):
    if "gallery" not in config.getoption("-m"):  # it takes minutes, so it must be asked for
        items[:] = [item for item in items if not item.get_closest_marker("gallery")]
    if name := config.getoption("--on"):
        items[:] = [item for item in items if _runs_on(item, name.partition(":")[0])]


def _runs_on(item, backend):
    is_for_it = backend != "strict" and _library(item) == backend
    return is_for_it or not item.get_closest_marker("host_only")


def _library(item):
    marker = item.get_closest_marker("library")
    return marker.kwargs["name"] if marker else "numpy"


def pytest_runtest_setup(item):
    if find_spec(library := _library(item)) is None:
        pytest.skip(f"needs {library}, as in tox -e {library}")


def pytest_generate_tests(metafunc):
    if "backend" in metafunc.fixturenames:
        chosen = metafunc.config.getoption("--on")
        metafunc.parametrize("backend", [chosen] if chosen else ["numpy", "strict"], indirect=True)


@pytest.fixture(autouse=True)
def _settings(request, monkeypatch):
    for name in [name for name in os.environ if name.startswith("QUATREG_")]:
        monkeypatch.delenv(name)
    name = request.config.getoption("--on")
    if name not in (None, "strict") and not request.node.get_closest_marker("host_only"):
        monkeypatch.setenv("QUATREG_BACKEND", name)
    yield
    if dask := sys.modules.get("dask"):  # a closed client can stay behind as the scheduler
        dask.config.config.pop("scheduler", None)


@pytest.fixture
def backend(request):
    return strict_backend() if request.param == "strict" else choose_backend(request.param).start()


@pytest.fixture
def on(backend):
    """Calls a function with its NumPy arguments on the backend, and brings the results back."""

    def send(value):
        if not isinstance(value, np.ndarray):
            return value
        value = value.copy()
        value.flags.writeable = False
        return backend.asarray(value)

    def fetch(value):
        if isinstance(value, tuple):
            return tuple(map(fetch, value))
        if isinstance(value, quatreg.Info):
            return value
        assert quatreg.backend_of(value) == backend
        return backend.to_numpy(value)

    return lambda function, *args, **keywords: fetch(function(*map(send, args), **keywords))


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        monkeypatch.setattr(
            sys, "argv", ["quatreg", *(line.split() if isinstance(line, str) else line)]
        )
        handler = signal.getsignal(signal.SIGTERM)
        with warnings.catch_warnings():
            warnings.simplefilter("always", quatreg.QuatregWarning)
            with pytest.raises(SystemExit) as ended:
                main()
        signal.signal(signal.SIGTERM, handler)
        out, err = capsys.readouterr()
        assert ended.value.code == status, err
        report = json.loads(out) if "--json" in sys.argv and not status else None
        return SimpleNamespace(out=out, err=err, json=report)

    return run


@pytest.fixture(scope="session")
def photo():
    from skimage.data import astronaut

    return astronaut()[60:156, 170:266] / 255


@pytest.fixture
def column_loops(monkeypatch):
    """A call after which the portable QR and SVD take their route for repeated values."""

    def use():
        monkeypatch.setattr("quatreg.factor.thin_qr.qr_from_complex", lambda _: None)
        monkeypatch.setattr("quatreg.factor.thin_svd.svd_from_complex", lambda _: None)

    return use


@pytest.fixture
def no_kernels():
    """A block in which the array-API code computes."""

    @contextmanager
    def block():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_kernels, "chosen", lambda: None)
            yield

    return block

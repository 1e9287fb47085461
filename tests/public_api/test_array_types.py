"""Every public function on every kind of array. tests/public_table has the right answers."""

import inspect
from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

import quatreg
from array_kinds import KINDS, NUMPY, Kind, from_numpy
from public_table import TABLE, matrices
from quatreg.api.public import RunsOn
from quatreg.testing import reference as ref
from surface import PUBLIC_MODULES

# These take names, numbers, paths or plugins, or work on real arrays by the array API alone.
TAKE_NO_MATRIX = {
    "quatreg": "applications backend_of backends config eye solvers",
    "quatreg.algebra": "bounded ratio",
    "quatreg.checks": "check_choice check_integer check_number require warn",
    "quatreg.cli": "check_plot computing figure progress_bar",
    "quatreg.factor": "default_rtol factors_quickly is_in_doubt is_kept loops_quickly",
    "quatreg.io": """check_image_output check_outputs check_video_output is_video read_array
        read_arrays read_grid read_image read_matrix read_numbers read_recording read_signal
        read_text reading replacing write_table""",
    "quatreg.testing": "check_backend check_solver parametrize_with_checks",
}


def test_the_table_has_every_public_function():
    public = {
        f"{module}.{name}"
        for module in PUBLIC_MODULES
        for name in import_module(module).__all__
        if inspect.isfunction(getattr(import_module(module), name))
    }
    exempt = {f"{m}.{name}" for m, names in TAKE_NO_MATRIX.items() for name in names.split()}
    assert public - set(TABLE) == exempt


@dataclass
class Caller:
    """One function, as the user of one kind of array calls it."""

    function: object
    kind: Kind
    folder: Path

    def __call__(self, *arguments, reals=(), **keywords):
        """`reals` are the places of the results that are plain arrays, whatever the kind."""
        results = self.function(*map(self._argument, arguments), **keywords)
        if not isinstance(results, tuple):
            return self.fetch(results, 0 in reals)
        return tuple(self.fetch(each, i in reals) for i, each in enumerate(results))

    def _argument(self, value):
        if isinstance(value, tuple):
            return tuple(map(self.send, value))
        is_matrix = type(value) is np.ndarray and value.ndim >= 3 and id(value) not in self.sent
        return self.send(value) if is_matrix else value

    def __post_init__(self):
        self.sent = {}

    def send(self, a):
        return self.kind.send(np.asarray(a, self.kind.dtype))

    def send_real(self, values):
        sent = self.send(values) if self.kind.holds_reals else np.array(values)
        return self.sent.setdefault(id(sent), sent)

    def fetch(self, result, is_real=False):
        fetched = (from_numpy if is_real and not self.kind.holds_reals else self.kind.fetch)(result)
        assert fetched is not None, f"{type(result)} is not the caller's kind"
        assert fetched.dtype.kind == "i" or fetched.dtype.type is self.kind.dtype
        return fetched

    def fetch_from_application(self, result):
        """Applications hold their input in memory, so a Dask array comes back as its blocks."""
        is_plain = not self.kind.holds_reals or self.kind.name.startswith("dask")
        return quatreg.backend_of(result).to_numpy(result) if is_plain else self.kind.fetch(result)

    def as_block(self, *arguments, then=lambda result: result):
        def wrapped(value):
            if isinstance(value, list):
                return list(map(wrapped, value))
            return quatreg.QMatrix(self.send(value)) if isinstance(value, np.ndarray) else value

        def on_host(value):
            if isinstance(value, tuple):
                return tuple(map(on_host, value))
            is_matrix = isinstance(value, quatreg.QMatrix)
            return np.asarray(value) if is_matrix else quatreg.backend_of(value).to_numpy(value)

        with self.scope(wrapped(np.ones((1, 1, 4)))):
            return on_host(then(self.function(*map(wrapped, arguments))))

    def scope(self, matrix):
        """The driver runs a plugin in the scope of its backend."""
        return matrix.backend.scope()

    def rounded(self, a):
        return a.astype(self.kind.dtype).astype(float)

    def expect(self, value, wanted, kappa=1.0):
        """The accuracy contract, and never an answer with no right digit."""
        assert ref.error(value, wanted) <= min(100 * kappa * np.finfo(self.kind.dtype).eps, 0.2)


def named(name):
    module, _, attribute = name.rpartition(".")
    return resolve_name(f"{module}:{attribute}")


def takes_dask(name):
    if declared := getattr(named(name), "declaration", None):
        return bool(declared.dask)
    return name.startswith(("quatreg_apps", "quatreg.io.write_image", "quatreg.io.write_video"))


def cases():
    for kind in KINDS:
        marks = (
            [] if kind is NUMPY else [pytest.mark.library(name=kind.library), pytest.mark.host_only]
        )
        for name in TABLE:
            # Plugins never see immutable arrays, and no Dask array becomes a QMatrix.
            is_block = name.startswith(("quatreg.algebra", "quatreg.factor"))
            if not (is_block and kind.name.startswith(("jax", "dask"))):
                yield pytest.param(name, kind, marks=marks, id=f"{name}-{kind.name}")


@pytest.mark.parametrize(("name", "kind"), list(cases()))
def test_the_answer_is_right_and_in_kind(name, kind, monkeypatch, tmp_path):
    kind.prepare(monkeypatch)
    (check, cases), function = TABLE[name], named(name)
    is_refused = kind.name.startswith("dask") and not takes_dask(name)
    for case in cases:
        with pytest.raises(quatreg.InputError, match="Dask") if is_refused else nullcontext():
            try:
                check(Caller(function, kind, tmp_path), matrices(kind.dtype)[case])
            except Exception as error:
                error.add_note(f"on the matrix {case!r}")
                raise


@pytest.mark.parametrize(
    "kind", [kind for kind in KINDS if "matlab" in kind.name], ids=lambda k: k.name
)
def test_no_call_affects_another(kind):
    a, wanted = ref.conditioned(11, 7, 3)  # a shape that no other test has left a plan for
    for each in (kind.send(a.astype(kind.dtype)), a.astype(kind.dtype)):
        assert ref.error(quatreg.pinv(each), wanted) < 300 * np.finfo(kind.dtype).eps


@dataclass(frozen=True)
class OnlyAProduct(quatreg.Backend):
    """It offers one kernel, and counts its use."""

    name, xp, calls = "only a product", np, Counter()
    device: object = "cpu"

    @property
    def kernels(self):
        return self.Kernels

    class Kernels:
        @staticmethod
        def product(a, b, _):
            OnlyAProduct.calls["product"] += 1
            left, right = (ref.adj(x.data) if x.adjoint else x.data for x in (a, b))
            return ref.mul(left, right).astype(left.dtype)

    def owns(self, array):
        return isinstance(array, np.ndarray)

    def sparse(self, matrix, dtype):
        return matrix.astype(dtype)

    def scope(self):
        self.calls["scope"] += 1
        return super().scope()


FUNCTIONS = [name for name in TABLE if not name.startswith(("quatreg.algebra", "quatreg.factor"))]


def runs_on(name):
    declared = getattr(named(name), "declaration", None)
    return declared.runs_on if declared else RunsOn.HOME if ".io." in name else RunsOn.BACKEND


@pytest.mark.host_only
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_named_backend_with_one_kernel_computes(name, tmp_path):
    check, cases = TABLE[name]
    for case in cases:
        OnlyAProduct.calls.clear()
        with quatreg.config(backend=OnlyAProduct()):
            check(Caller(named(name), NUMPY, tmp_path), matrices(np.float64)[case])
        assert OnlyAProduct.calls["scope"] or runs_on(name) is not RunsOn.BACKEND
        assert OnlyAProduct.calls["product"] or name not in ("quatreg.matmul", "quatreg.pinv")


@pytest.mark.host_only
@pytest.mark.parametrize("name", [name for name in FUNCTIONS if runs_on(name) is not RunsOn.HOME])
def test_a_named_backend_that_cannot_run_is_an_error(name, tmp_path, monkeypatch):
    monkeypatch.setenv("QUATREG_BACKEND", "cupy:99")
    check, cases = TABLE[name]
    with pytest.raises(quatreg.BackendUnavailableError):
        check(Caller(named(name), NUMPY, tmp_path), matrices(np.float64)[cases[0]])

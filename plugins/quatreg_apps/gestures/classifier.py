"""Gesture recognition: quaternion features and a quaternion ridge fit."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from quatreg import Array, Backend, Engine, InputError, QMatrix, Solver
from quatreg.checks import check_integer, check_number, require
from quatreg_apps._host import Progress, no_progress, to_host
from quatreg_apps.gestures.features import draw_banks, features
from quatreg_apps.gestures.series import resample
from quatreg_apps.plugin import CLASSIFY

if TYPE_CHECKING:

    class _Classifier:
        def __sklearn_tags__(self) -> Any: ...

else:
    _base = require("sklearn.base", "apps")

    class _Classifier(_base.ClassifierMixin, _base.BaseEstimator):
        pass


# The ridges tried, relative to the mean squared norm of a series' features.
_RIDGES = (1e-3, 1e-2, 1e-1, 1.0)


class GestureClassifier(_Classifier):
    """A scikit-learn classifier of series ``(n, channels, length)``, in groups of three channels.

    ``(n, length)`` is one channel.

    :param solver: a name or an instance; by default from the configuration.
    :param random_state: the seed of the filters.
    :param filters: the number of random quaternion filters.
    :param ridge: relative to the features' size; by default chosen by leave-one-out error. `fit`
        leaves the one it used in `ridge_`.
    :param backend: where to compute; by default from the configuration, else where the data is.

    .. seealso:: `quatreg.lstsq`

    >>> from quatreg_apps import GestureClassifier
    >>> labels = np.tile([1, 4], 5)
    >>> waves = np.sin(labels[:, None] * np.linspace(0, 6, 40))
    >>> GestureClassifier(filters=60, random_state=0).fit(waves, labels).predict(waves[:2])
    array([1, 4])
    """

    def __init__(
        self,
        solver: str | Solver | None = None,
        random_state: Any = None,
        *,
        filters: int = 1200,
        ridge: float | None = None,
        backend: str | Backend | None = None,
    ) -> None:
        self.solver = solver
        self.random_state = random_state
        self.filters = filters
        self.ridge = ridge
        self.backend = backend

    def fit(self, X: Any, y: Any, *, progress: Progress | None = None) -> Self:
        """Learn from labelled series. `progress` is called with the share of the work done."""
        check_integer("filters", self.filters, 1)
        if self.ridge is not None:
            check_number("ridge", self.ridge, ends="()")
        state = require("sklearn.utils", "apps").check_random_state(
            np.random.default_rng().integers(2**32)
            if self.random_state is None
            else self.random_state
        )
        seed = int(state.randint(2**31))
        engine = CLASSIFY.engine(self.solver, self.backend, seed=seed, beside=X)
        values, labels = self._admit(X, is_fitting=True), _admit_labels(y)
        if labels.shape != values.shape[:1]:
            raise InputError(f"X has {len(values)} series, but y has shape {labels.shape}.")
        classes, index = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise InputError("y has one class; a classifier needs at least two.")
        backend, series = engine.backend, _sensors(values)
        with backend.scope():
            banks = draw_banks(backend, series, self.filters, np.random.default_rng(seed))
            shares = features(backend, series, banks, progress or no_progress)
            mean, spread = backend.xp.mean(shares, axis=0), backend.xp.std(shares, axis=0) + 0.02
            targets = np.eye(len(classes))[index]
            weights, self.ridge_ = self._regress(engine, (shares - mean) / spread, targets)
            self._fitted = [backend.to_numpy(each) for each in (mean, spread, weights)]
        self._banks, self._shape, self._priors = banks, values.shape[1:], targets.mean(axis=0)
        self.classes_, self.solver_ = classes, engine.ran["solver"]
        return self

    def decision_function(self, X: Any) -> Array:
        """A score for each series and class; with two classes, for the second alone."""
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> Array:
        """The class of each series. Series of another length are resampled."""
        best = self._scores(X).argmax(axis=1)
        return self.classes_[best]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _admit(self, X: Any, is_fitting: bool) -> Array:
        is_elsewhere = _is_on_device(X) or hasattr(X, "dask")
        given = to_host(X, "X") if is_elsewhere or np.ma.is_masked(X) else X
        validation = require("sklearn.utils.validation", "apps")
        with _as_input_errors():
            series = validation.check_array(
                given,
                dtype=np.float64,
                ensure_all_finite=False,
                allow_nd=True,
                ensure_2d=False,
                ensure_min_features=2 if is_fitting else 1,
            )
            if series.ndim not in (2, 3) or not series.size or series.shape[2:] == (1,):
                raise InputError(
                    f"X has shape {series.shape}; expected (n, channels, length). "
                    "Reshape your data."
                )
            if not np.isfinite(series).all():
                raise InputError("X holds NaN or infinity.")
            if is_fitting or series.ndim == 2 == getattr(self, "_axes", 3):
                named = given if hasattr(given, "columns") else series
                validation.validate_data(self, named, reset=is_fitting, skip_check_array=True)
        if is_fitting:
            self._axes = series.ndim
        return series[:, None] if series.ndim == 2 else series

    def _scores(self, X: Any) -> Array:
        require("sklearn.utils.validation", "apps").check_is_fitted(self, "classes_")
        values, (channels, length) = self._admit(X, is_fitting=False), self._shape
        if values.shape[1] != channels:
            raise InputError(f"X has {values.shape[1]} channels; the fit had {channels}.")
        backend = CLASSIFY.engine(self.solver, self.backend, beside=X).backend
        with backend.scope():
            mean, spread, weights = map(backend.asarray, self._fitted)
            shares = features(backend, _sensors(resample(values, length)), self._banks, no_progress)
            scores = QMatrix.wrap((shares - mean) / spread, backend) @ QMatrix.wrap(
                weights, backend
            )
            return backend.to_numpy(scores.to_array())[..., 0] + self._priors

    def _regress(self, engine: Engine, standardised: Array, targets: Array) -> tuple[Array, float]:
        """The weights, and the ridge whose leave-one-out error is least."""
        backend, xp, count = engine.backend, engine.backend.xp, len(targets)
        a = QMatrix.wrap(standardised, backend)
        centred = (targets - targets.mean(axis=0))[..., None] * [1.0, 0, 0, 0]
        b = QMatrix.wrap(backend.asarray(centred), backend)
        size = float(a.norm()) ** 2 / count or 1.0
        fits = []
        for ridge in _RIDGES if self.ridge is None else (self.ridge,):
            inverse = engine.pinv(a, ridge=ridge * size)
            weights = inverse @ b
            # Leaving a series out divides its residual by 1 - h, with h its leverage.
            leverage = xp.sum(a.to_array() * inverse.H.to_array(), axis=(1, 2)) + 1 / count
            misses = (b - a @ weights).to_array()[..., 0] / (1 - leverage[:, None])
            fits.append((float(xp.sum(misses**2)), ridge, weights))
        _, ridge, weights = min(fits, key=lambda fit: fit[:2])
        return weights.to_array(), ridge


def _is_on_device(value: Any) -> bool:
    return hasattr(value, "device") and not isinstance(value, np.ndarray)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error


def _admit_labels(y: Any) -> Array:
    if y is None:
        raise InputError("GestureClassifier requires y to be passed, but the target y is None.")
    with _as_input_errors():
        labels = require("sklearn.utils", "apps").column_or_1d(
            to_host(y, "y") if _is_on_device(y) else y, warn=True
        )
        if any(isinstance(each, float) and not np.isfinite(each) for each in labels.tolist()):
            raise InputError("y holds NaN or infinity, which is no class.")
        kind = require("sklearn.utils.multiclass", "apps").type_of_target(labels.tolist())
    if kind not in ("binary", "multiclass"):
        raise InputError(
            f"Unknown label type: {kind}. y must hold classes: names or whole numbers."
        )
    return labels


def _sensors(values: Array) -> Array:
    """``(n, sensors, length, 3)``. Zeros fill up the last group of channels."""
    count, channels, length = values.shape
    padded = np.pad(values, [(0, 0), (0, -channels % 3), (0, 0)])
    return padded.reshape(count, -1, 3, length).swapaxes(2, 3)

"""Fitting a filter in constant memory.

The rows of [lagged x | y] are compressed, block by block, to the triangle of a real QR. A real
orthogonal matrix is a quaternion unitary, so the small problem has the same solution, and the
same conditioning, as the long one.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from quatreg import Array, Backend, Engine, InputError, QMatrix, Solver
from quatreg.checks import check_integer, check_number, warn
from quatreg.factor import default_rtol
from quatreg_apps._host import Progress, like, no_progress
from quatreg_apps.filtering.fir import Filter
from quatreg_apps.filtering.orientations import sign_flips
from quatreg_apps.filtering.signals import admit_signal, lagged
from quatreg_apps.plugin import FILTER


@FILTER._with_configured_defaults
def fit_filter(
    x: Any,
    y: Any,
    taps: int = 16,
    ridge: float = 0.0,
    widely_linear: bool = False,
    solver: str | Solver | None = None,
    *,
    constant: bool = False,
    holdout: float = 0.2,
    backend: str | Backend | None = None,
    progress: Progress | None = None,
) -> Filter:
    """The FIR filter that best takes the signal x to y, each ``(T, 3)`` or ``(T, 4)``.

    A data frame's columns are placed by their names, and its time column is left out.

    :param x: the input signal.
    :param y: the wanted output.
    :param taps: how many past samples, with the present one, each output depends on.
    :param ridge: adds ``ridge * ||taps||^2`` to the sum of squared errors.
    :param widely_linear: give each channel its own taps, which can also rotate the axes.
    :param solver: a name or an instance; by default from the configuration.
    :param constant: fit `Filter.offset` too, for gravity or a sensor's bias. The ridge spares it.
    :param holdout: the share of samples, at the end, for `Filter.holdout_error`. The taps that are
        returned are fitted to all samples.
    :param backend: where to compute; by default from the configuration, else where the data is.
    :param progress: called with the share of the work that is done.
    :returns: a `Filter`.
    :raises InputError: if the signals differ in length, or hold NaN.
    :raises CapabilityError: if the solver does not fit the method.

    .. seealso:: `Filter`, `quatreg.lstsq`

    >>> from quatreg_apps import fit_filter
    >>> x = np.random.default_rng(0).standard_normal((200, 3))
    >>> fit_filter(x, 2 * x, taps=2).taps.round(9) + 0
    array([[2., 0., 0., 0.],
           [0., 0., 0., 0.]])
    """
    engine = FILTER.engine(solver, backend, beside=x)
    source, target = admit_signal(x, "x"), admit_signal(y, "y")
    fitted = fit(
        engine,
        source,
        target,
        taps,
        ridge,
        widely_linear,
        holdout,
        progress or no_progress,
        constant,
    )
    if jumps := len(np.setxor1d(sign_flips(source), sign_flips(target))):
        warn(
            f"The signals hold orientations, and at {jumps} samples only one of them jumps from q "
            "to -q, which no filter can follow. Give each sample the sign of the one before it."
        )
    offset = None if fitted.offset is None else like(fitted.offset, x)
    return replace(fitted, taps=like(fitted.taps, x), offset=offset)


def fit(
    engine: Engine,
    x: Any,
    y: Any,
    taps: int,
    ridge: float,
    widely_linear: bool,
    holdout: float,
    progress: Progress,
    constant: bool = False,
) -> Filter:
    check_integer("taps", taps, 1)
    check_number("ridge", ridge)
    check_number("holdout", holdout, 0, 1)
    x, y = admit_signal(x, "x"), admit_signal(y, "y")
    if len(x) != len(y):
        raise InputError(f"x has {len(x)} samples and y has {len(y)}. They must be equally long.")
    if taps + constant > len(x):
        raise InputError(f"taps={taps} is more than the {len(x)} samples.")
    dtype, backend, xp = np.result_type(x, y), engine.backend, engine.backend.xp
    x, y = x.astype(dtype, copy=False), y.astype(dtype, copy=False)
    eps = float(np.finfo(dtype).eps)
    settings = {"ridge": ridge, "rtol": default_rtol((len(x), taps), eps)}

    def problem(rows: Array) -> tuple[QMatrix, QMatrix]:
        regressors = xp.reshape(rows[:, : -y.shape[1]], (rows.shape[0], taps, x.shape[1]))
        if widely_linear:
            regressors = xp.reshape(regressors, (rows.shape[0], -1, 1))
        return _quaternions(backend, regressors), _quaternions(
            backend, rows[:, None, -y.shape[1] :]
        )

    def solution(rows: Array) -> tuple[QMatrix, Array]:
        """The taps and the offset. Only the first row of the triangle sees the column of ones."""
        if not constant:
            return engine.lstsq(*problem(rows), **settings), xp.zeros_like(rows[0, -y.shape[1] :])
        found = engine.lstsq(*problem(rows[1:, 1:]), **settings)
        return found, -misses(rows[:1, 1:], found)[0, :] / rows[0, 0]

    def misses(rows: Array, found: QMatrix) -> Array:
        a, b = problem(rows)
        return (a @ found - b).to_array()[:, 0, -y.shape[1] :]

    split, error = len(x) - round(holdout * len(x)), None
    compress = partial(_compress, backend, x, y, taps, constant, progress)
    with backend.scope():
        if has_holdout(taps * (x.shape[1] if widely_linear else 1) + constant, len(x), holdout):
            early, late = compress(0, split), compress(split, len(x))
            found, offset = solution(early)
            miss = misses(late[:, int(constant) :], found) + late[:, :1] * offset
            error = _relative(backend, miss, late[:, -y.shape[1] :])
            rows = backend.qr_triangle(xp.concat([early, late]))
        else:
            rows = compress(0, len(x))
        found, offset = solution(rows)
        shape = (taps, x.shape[1], 4) if widely_linear else (taps, 4)
        weights = backend.to_numpy(found.to_array()).reshape(shape)
        return Filter(
            weights, x.shape[1], y.shape[1], error, backend.to_numpy(offset) if constant else None
        )


def has_holdout(unknowns: int, samples: int, holdout: float) -> bool:
    """With fewer than two samples an unknown, that error would say little of the full fit."""
    split = samples - round(holdout * samples)
    return unknowns <= split // 2 and split < samples


def _compress(
    backend: Backend,
    x: Array,
    y: Array,
    taps: int,
    constant: bool,
    progress: Progress,
    start: int,
    stop: int,
) -> Array:
    xp, kept = backend.xp, list[Array]()
    for rows, block in lagged(backend, x, taps, start, stop):
        ones = [xp.ones_like(block[:, :1])] * constant
        block = xp.concat([*ones, block, backend.asarray(y[rows])], axis=1)
        kept = [backend.qr_triangle(xp.concat([*kept, block]))]
        progress(rows.stop / len(x))
    return kept[0]


def _quaternions(backend: Backend, channels: Array) -> QMatrix:
    """One channel is a real part, three are a pure quaternion, and four are all of it."""
    xp, zero = backend.xp, backend.xp.zeros_like(channels[..., :1])
    parts = {1: [channels, zero, zero, zero], 3: [zero, channels], 4: [channels]}
    return QMatrix.wrap(xp.concat(parts[channels.shape[-1]], axis=-1), backend)


def _relative(backend: Backend, miss: Array, wanted: Array) -> float | None:
    top, bottom = (np.hypot.reduce(backend.to_numpy(each).ravel()) for each in (miss, wanted))
    return float(top / bottom) if bottom else None

"""The small coefficient matrices that turn quaternion products into real ones."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from quatreg.backend import Array, Backend

_W, _X, _Y, _Z = np.eye(4)
# HAMILTON[a, b] is the product of the units a and b.
HAMILTON = np.array([[_W, _X, _Y, _Z], [_X, -_W, _Z, -_Y], [_Y, -_Z, -_W, _X], [_Z, _Y, -_X, -_W]])
CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])
_HADAMARD = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1.0]])


@lru_cache(maxsize=512)
def table(build: Callable[..., Array], backend: Backend, dtype: Any, *variant: Any) -> Array:
    """``build(*variant)`` on a device, sent there once."""
    placed = backend.asarray(np.array(build(*variant), order="C"), dtype)
    if isinstance(placed, np.ndarray):
        placed.flags.writeable = False
    return placed


def _signs(conjugate: bool) -> Array:
    return CONJUGATE[:, None] if conjugate else np.ones((4, 1))


def signs() -> Array:
    return CONJUGATE


def conjugation() -> Array:
    return np.diag(CONJUGATE)


def units(conjugate: bool = False) -> Array:
    """``q @ units[a]`` is the unit a, or its conjugate, times q."""
    return _signs(conjugate)[..., None] * HAMILTON


def expansion(n: int) -> Array:
    """Takes a row of n quaternions to its four multiples by the units."""
    return np.hstack([np.kron(np.eye(n), unit) for unit in units()])


def folding(conjugate: bool, n: int) -> Array:
    """Takes four rows of n quaternions to the sum of each times its unit."""
    return np.vstack([np.kron(np.eye(n), unit) for unit in units(conjugate)])


# Howell and Lafon: the Hadamard transform multiplies as if every sign were plus, in four
# products, and four plain products put the signs right.
def left_eight(conjugate: bool) -> Array:
    return _signs(conjugate) * np.hstack([_HADAMARD, np.array([_W, _Z, _X, _Y]).T])


def right_eight(conjugate: bool) -> Array:
    return _signs(conjugate) * np.hstack([_HADAMARD, np.array([_W, _Y, _Z, _X]).T])


def gather_eight() -> Array:
    return np.vstack([_HADAMARD / 4, -2 * np.eye(4)]) * -CONJUGATE


def gram_forms(conjugate: bool) -> Array:
    """Linear forms u_r, v_r such that four real products u_r(A)^T v_r(A) determine A^H A.

    Write q = z1 + z2 j. The complex forms f_r below point to the corners of a tetrahedron on
    the Bloch sphere, so their four Gram matrices determine the quaternion one, and their squares
    sum to zero, so Re(f)^T (Re f + Im f) carries both parts of each: a Gram in half the products.
    """
    z1, z2 = _W + 1j * _X, _Y + 1j * _Z
    turns = np.exp(2j * np.pi * np.arange(3) / 3)
    forms = np.array([1j * z1, *((z1 + np.sqrt(2) * t * z2) / np.sqrt(3) for t in turns)])
    return _signs(conjugate) * np.vstack([forms.real, forms.real + forms.imag]).T


def gram_gather() -> Array:
    """Takes the four products of `gram_forms` to a matrix P with A^H A = P + P^H."""
    u, v = np.split(gram_forms(False).T, 2)
    # The forms are a tight frame, so the weights of the imaginary parts are inner products.
    weights: Array = 1.5 * np.einsum("ra,rb,abc->rc", u, v, units(conjugate=True))
    weights[:, 0] = 0.5
    return weights


def second_row() -> Array:
    """Takes (w, x, y, z) to the second row of the block [[w + xi, y + zi], [-y + zi, w - xi]]."""
    return np.array([-_Y, _Z, _W, -_X]).T


def from_second_row() -> Array:
    return second_row().T

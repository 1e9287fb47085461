"""Routines on the entries of arrays ``(..., 4)``, which refuse what is not finite.

A kernel declines where it has read or written such a value. The portable form then names the cause.
"""

from quatreg.algebra import entrywise
from quatreg.backend import Array, Backend, backend_of, computing_on
from quatreg.backend.derivatives import refuse
from quatreg.backend.routines import replaceable
from quatreg.errors import InputError

_NOT_FINITE = "{} holds NaN or infinity. Remove or fill those entries first."
_OVERFLOWS = "The result overflows {}. Rescale the input, or use float64."


def finite(array: Array, name: str | None = None) -> Array:
    """Return `array` if it is finite. It is the argument of this `name`, or with none a result."""
    home = backend_of(array)
    message = _NOT_FINITE.format(name) if name else _OVERFLOWS.format(array.dtype)
    if home.is_differentiated(array):
        refuse(~home.xp.isfinite(array), message)
        return array
    with computing_on(home):
        if not home.xp.all(home.xp.isfinite(array)):
            raise InputError(message)
    return array


@replaceable
def of_each(backend: Backend, name: str, q: Array) -> Array:
    """``"conj"``, ``"modulus"``, ``"unit"``, ``"exp"`` or ``"log"`` of each entry."""
    finite(q, "a")
    if name == "log":
        is_real = backend.xp.all(q[..., 1:] == 0, axis=-1)
        refuse(is_real & (q[..., 0] == 0), "a has a zero entry, which has no logarithm.")
        if backend.is_differentiated(q):
            message = "log and power have no derivative at a negative real number."
            refuse(is_real & (q[..., 0] < 0), message)
    return finite(getattr(entrywise, name)(backend.xp, q))


@replaceable
def multiply(backend: Backend, p: Array, q: Array) -> Array:
    """The product of each pair of entries, for arrays of one dtype that broadcast."""
    xp = backend.xp
    product = entrywise.hamilton(xp, finite(p, "a"), finite(q, "b"))
    if xp.all(xp.isfinite(product)):
        return product
    return finite(entrywise.hamilton(xp, p / 4, q) * 4)  # a partial sum may be twice the answer


@replaceable
def change_basis(backend: Backend, q: Array, matrix: Array, name: str | None) -> Array:
    """Each entry, as a row, times a real 4 x 4 matrix. `name` is as for `finite`."""
    flat = backend.xp.reshape(finite(q, name), (-1, 4))
    return finite(backend.xp.reshape(flat @ matrix, q.shape))


@replaceable
def as_pure(backend: Backend, colours: Array) -> Array:
    """Floats ``(..., 3)`` with a zero put first."""
    zeros = backend.xp.zeros_like(colours[..., :1])
    return backend.xp.concat([zeros, finite(colours, "image")], axis=-1)

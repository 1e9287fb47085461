"""Finding the matrix among the variables of an ``.npz`` or ``.mat`` file."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from quatreg.backend import Array
from quatreg.errors import InputError, unknown


class Variable(NamedTuple):
    shape: tuple[int, ...] | None
    """None for a struct or an object."""
    load: Callable[[], Any]
    """Returns an array, or for a struct a mapping of its fields to variables."""


def load_variable(variables: Mapping[str, Variable], name: str, what: str = "variable") -> Any:
    """By its name, or by a path through structs such as ``hip.acc``."""
    if name in variables:
        return variables[name].load()
    outer, _, inner = name.partition(".")
    if outer not in variables:
        raise InputError(unknown(what, outer, variables))
    if not isinstance(fields := variables[outer].load(), Mapping):
        raise InputError(f"{outer} is not a struct, so it has no field {inner}.")
    return load_variable(fields, inner, f"field of {outer}:")


def find_matrix(variables: Mapping[str, Variable], name: str | None) -> tuple[Array, bool]:
    """The matrix, and whether its components were placed by name."""
    by_axis = {key.lower(): value for key, value in variables.items()}
    has_parts = by_axis.keys() >= set("xyz")
    if name is None or (name == "w,x,y,z" and has_parts):
        found = [
            key
            for key, each in variables.items()
            if (each.shape is None or (len(each.shape) > 1 and each.shape[-1] == 4))
            and not (has_parts and key.lower() in set("wxyz"))
        ]
        if has_parts and (name or not found):
            return from_parts({k: by_axis[k].load() for k in "wxyz" if k in by_axis}), True
        choices = (found + ["w,x,y,z"] * has_parts) or list(variables)
        if len(choices) != 1:
            raise InputError(
                f"Name the matrix with --variable (variable= in Python). It holds: "
                f"{'; '.join(choices) or 'no arrays'}."
            )
        name = choices[0]
    value = load_variable(variables, name)
    if not isinstance(value, Mapping):
        return value, False
    if not {key.lower() for key in value} >= set("xyz"):
        raise InputError(f"The struct {name} needs fields w, x, y, z; it has {', '.join(value)}.")
    return find_matrix(value, "w,x,y,z")


def from_parts(parts: Mapping[str, Array]) -> Array:
    """Stack w, x, y, z. An empty or absent w makes a pure matrix."""
    w, x, y, z = (np.asarray(parts.get(axis, ())) for axis in "wxyz")
    w = w if w.size else np.zeros_like(x)
    if not w.shape == x.shape == y.shape == z.shape:
        shapes = ", ".join(str(part.shape) for part in (w, x, y, z))
        raise InputError(f"Its parts w, x, y, z differ in shape: {shapes}.")
    return np.stack([w, x, y, z], axis=-1)

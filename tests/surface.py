"""Describes what a program can rely on: public names, their parameters, and commands' flags."""

import inspect
from dataclasses import fields, is_dataclass
from importlib import import_module

import typer

from quatreg.cli.main import build

PUBLIC_MODULES = [
    "quatreg",
    "quatreg.algebra",
    "quatreg.checks",
    "quatreg.cli",
    "quatreg.dual",
    "quatreg.factor",
    "quatreg.fft",
    "quatreg.io",
    "quatreg.split",
    "quatreg.tensor",
    "quatreg.testing",
    "quatreg_apps",
    "quatreg_solvers",
]
OPERATORS = "add array enter exit getitem iter matmul mul neg rmul setitem sub truediv"


def parameters(function):
    """Each parameter as ``KIND name`` or ``KIND name=default``."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # an exception class, whose constructor is Python's own
        return []
    return [
        f"{each.kind.name} {each.name}"
        + ("" if each.default is each.empty else f"={each.default!r}")
        for each in signature.parameters.values()
    ]


def members(kind):
    """The public attributes that the project's own classes give to `kind`."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("quatreg")]
    names = {name for base in own for name in vars(base)}
    names |= {field.name for field in fields(kind)} if is_dataclass(kind) else set()
    special = {f"__{name}__" for name in OPERATORS.split()}
    from_scikit_learn = {"set_fit_request", "set_score_request"}
    return sorted(n for n in names - from_scikit_learn if n in special or not n.startswith("_"))


def names():
    """The parameters of every public name and method, by its dotted path."""
    found = {}
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            is_ours = getattr(value, "__module__", "").startswith("quatreg")
            found[path] = parameters(value) if is_ours and name != "Capability" else []
            if is_ours and inspect.isclass(value):
                for member in members(value):
                    method = getattr(value, member, None)
                    found[f"{path}.{member}"] = (
                        parameters(method) if inspect.isroutine(method) else []
                    )
    return found


def homes():
    """The module that defines each public name. Pickles refer to a name by that path."""
    values = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in map(import_module, PUBLIC_MODULES)
        for name in module.__all__
    }
    return {
        path: f"{value.__module__}:{value.__qualname__}"
        for path, value in values.items()
        if getattr(value, "__module__", "").startswith("quatreg")
    }


def commands():
    """The arguments and flags of each command, with their defaults."""
    root = typer.main.get_command(build())
    return {
        name: [
            f"{flag if flag.startswith('-') else f'argument {position}'}"
            + ("" if each.required else f"={each.default!r}")
            for position, each in enumerate(command.params)
            for flag in (*each.opts, *each.secondary_opts)
        ]
        for name, command in {"quatreg": root, **root.commands}.items()
    }

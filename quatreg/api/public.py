"""The one way into a public function, and back out.

`public` admits the caller's arrays, chooses the backend, sends Dask arrays, operators and arrays
that need gradients to the forms that the function declares for them, and gives the result the
caller's type. The manual's table of what each function supports is made from the declarations.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import wraps
from typing import Any, Literal, overload

import numpy as np

from quatreg.algebra.arrays import is_dask
from quatreg.algebra.conversion import Given, computing_backend, moved, together
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix, as_quaternion, stored
from quatreg.api.admission import Placed
from quatreg.api.array_types import Decorator
from quatreg.api.keywords import Call, with_keywords_of_a_solve
from quatreg.backend import BACKENDS, Backend, choose_backend, computing_on
from quatreg.backend.derivatives import tracing
from quatreg.errors import ConvergenceError, QuatregError
from quatreg.habits import refuse_if_known
from quatreg.runtime.settings import is_anything_set

_Function = Callable[..., Any]
_ARRAYS = (QMatrix, Placed)
_NO_GRAPH = "quatreg checks the values of its results, so it cannot be part of one whole graph"


class RunsOn(Enum):
    BACKEND = "the backend"
    """The one that is named, or else the array's own."""
    HOST = "the host"
    """NumPy computes, whatever the backend."""
    HOME = "the array's device"
    """It only rearranges the numbers, so moving them first would be of no use."""


@dataclass(frozen=True, slots=True)
class Declaration:
    """What a function supports. `public` takes these fields, and the `arrays` as keywords.

    The other forms are called with the public function and then its arguments, defaults included.
    """

    arrays: Mapping[str, Callable[[Any, str], Any] | None]
    """Its first parameters, each with a function of admission.py. None passes it on as given."""
    dask: _Function | None = None
    gradient: _Function | None = None
    operator: _Function | bool = False
    """True if the body takes an `Operator` itself."""
    runs_on: RunsOn = RunsOn.BACKEND
    answers_like: int | Callable[..., int] = 0
    """Which of the `arrays` gives the result its type, or a function of them that says which."""
    also_traced: tuple[str, ...] = ()
    """The other parameters that may need gradients."""
    solves: bool = False
    """It takes the keywords of `pinv`. Its forms get them as a `Call`, before the arrays, and a
    body whose arrays are admitted returns ``(x, outcome)``."""
    wraps: bool = True
    """Whether a `QMatrix` that needs gradients gives `QMatrix` results, as any other does."""
    short_way: _Function | None = None
    """Tried first on NumPy arrays when nothing is configured. It may decline with None."""


@overload
def public(*, infers_type: Literal[False], **declared: Any) -> Callable[[_Function], _Function]: ...
@overload
def public(*, infers_type: Literal[True] = True, **declared: Any) -> Decorator: ...
def public(*, infers_type: bool = True, **declared: Any) -> Any:
    """For example ``@public(a=matrix, dask=of_dask.qr, gradient=_traced_qr)``.

    :param infers_type: whether a type checker can tell the caller's types from the body's.
        Otherwise the function has overloads of its own, or is untyped.
    """
    fields = {name: declared.pop(name) for name in Declaration.__slots__ if name in declared}
    return lambda body: _Entry(Declaration(declared, **fields), body).function


class _Entry:
    def __init__(self, declared: Declaration, body: _Function) -> None:
        self.declared, self.body = declared, body
        self.arrays: tuple[tuple[str, Any], ...] = tuple(declared.arrays.items())
        own = list(inspect.signature(body).parameters.values())[declared.solves :]
        self.signature = inspect.Signature([p for p in own if p.kind is not p.VAR_KEYWORD])
        self.defaults = tuple(self.signature.parameters[name].default for name in declared.arrays)
        self.function = function = wraps(body)(self._function())
        vars(function)["declaration"] = declared
        if declared.solves:
            vars(function)["__signature__"] = with_keywords_of_a_solve(own)
        # As torch.compiler.disable marks a function, but without importing PyTorch.
        vars(function).update(_torchdynamo_disable=True, _torchdynamo_disable_msg=_NO_GRAPH)

    def _function(self) -> _Function:
        declared, count = self.declared, len(self.arrays)
        is_last_optional = count == 2 and self.defaults[1] is None
        short_way, solves, also_traced = declared.short_way, declared.solves, declared.also_traced
        compute = self._compute if self.arrays[0][1] else self._pass_on

        def function(*arguments: Any, **keywords: Any) -> Any:
            call = None
            if is_last_optional and not keywords and len(arguments) == 1:
                is_plain, arguments = type(arguments[0]) is np.ndarray, (arguments[0], None)
            elif keywords or len(arguments) != count:
                arguments, keywords, call = self._sorted(arguments, keywords)
                is_plain = not also_traced and type(arguments[0]) is np.ndarray and count == 1
            else:
                is_plain = type(arguments[0]) is type(arguments[-1]) is np.ndarray and count < 3
                if short_way and is_plain and not is_anything_set():
                    result = short_way(*arguments)
                    if result is not None:
                        return result
            if solves and call is None:
                call = Call()
            if not is_plain and (form := self._other_form(arguments, keywords, call)):
                return form()
            return compute(arguments, keywords, call)

        return function

    def _sorted(
        self, arguments: tuple[Any, ...], keywords: dict[str, Any]
    ) -> tuple[tuple[Any, ...], dict[str, Any], Call | None]:
        """The arrays by position, the function's own keywords, and those of a solve."""
        known, call = self.signature.parameters, None
        others = {name: keywords.pop(name) for name in [k for k in keywords if k not in known]}
        if self.declared.solves:
            call = Call("ridge" in self.declared.also_traced, **others)
        elif others:
            for name in others:
                refuse_if_known(name)
            self._bound(arguments, keywords | others)
        if len(arguments) < len(self.arrays):
            bound = self._bound(arguments, keywords)
            arguments, keywords = bound.args, bound.kwargs
        return arguments, keywords, call

    def _bound(self, arguments: Any, keywords: Any) -> inspect.BoundArguments:
        try:
            bound = self.signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise TypeError(f"{self.body.__name__}() {error}") from None
        bound.apply_defaults()
        return bound

    def _other_form(
        self, arguments: tuple[Any, ...], keywords: dict[str, Any], call: Call | None
    ) -> Callable[[], Any] | None:
        """What is to run in place of the body, if anything."""
        declared, arrays = self.declared, arguments[: len(self.arrays)]
        form: Any = None
        extras = self._extras(arguments, keywords, call)
        is_traced = declared.gradient and tracing(*map(_array, (*arrays, *extras)))
        if is_traced:
            form = declared.gradient
        elif declared.dask and any(map(is_dask, arrays)):
            form = declared.dask
        elif callable(declared.operator) and isinstance(arrays[0], Operator):
            form = declared.operator
        if form is None:
            return None
        if keywords or not len(arguments) == len(arrays) == len(self.signature.parameters):
            bound = self._bound(arguments, keywords)
            arguments, keywords = bound.args, bound.kwargs
        first = (call,) if call else ()
        if not is_traced:
            return lambda: form(self.function, *first, *arguments, **keywords)
        traced, wrapped = (
            [*first, *map(_array_of_traced, arguments)],
            arrays if declared.wraps else (),
        )
        return lambda: _like_matrices(form(self.function, *traced, **keywords), wrapped)

    def _extras(self, arguments: Any, keywords: Any, call: Call | None) -> list[Any]:
        if call or not self.declared.also_traced:
            return [call.traced_ridge] if call else []
        given = dict(zip(self.signature.parameters, arguments, strict=False)) | keywords
        return [given.get(name) for name in self.declared.also_traced]

    def _pass_on(self, arguments: Any, keywords: Any, call: Call | None) -> Any:
        return (
            self.body(call, *arguments, **keywords) if call else self.body(*arguments, **keywords)
        )

    def _compute(self, arguments: Any, keywords: Any, call: Call | None) -> Any:
        named = call.backend if call else choose_backend(None) if is_anything_set() else None
        if len(self.arrays) == 1 or (self.defaults[1:] == (None,) and arguments[1] is None):
            name, accepts = self.arrays[0]
            lead = accepts(arguments[0], name)
            placed, is_vector = [self._place(lead, named, call)], False
        else:
            lead, placed, is_vector = self._admit_several(arguments, named, call)
        backend, rest = placed[0].backend, arguments[len(placed) :]
        try:
            with computing_on(backend):
                if call is None:
                    return restored(lead, self.body(*placed, *rest, **keywords), backend, is_vector)
                x, outcome = self.body(call, *placed, *rest, **keywords)
                return call.answer(restored(lead, x, backend, is_vector), outcome, backend)
        except np.linalg.LinAlgError as error:
            if isinstance(error, QuatregError):
                raise
            raise ConvergenceError(f"The factorisation failed: {error}.") from error

    def _place(self, given: Any, named: Backend | None, call: Call | None) -> Any:
        runs_on = self.declared.runs_on
        if type(given) is not Given:
            stays = runs_on is RunsOn.HOME
            return given.on(given.home if stays else computing_backend(given.home, named))
        if runs_on is RunsOn.HOST:
            return as_quaternion(moved(given.matrix, BACKENDS.find("numpy")))
        return call.place(given) if call else given.on(named)

    def _admit_several(
        self, arguments: Any, named: Backend | None, call: Call | None
    ) -> tuple[Any, list[Any], bool]:
        """Matrices also get one dtype, and must have stacks that broadcast."""
        givens = [
            None if value is default else accepts(value, name)
            for (name, accepts), default, value in zip(
                self.arrays, self.defaults, arguments, strict=False
            )
            if accepts
        ]
        index = self.declared.answers_like
        lead = givens[index(*givens) if callable(index) else index]
        if type(lead) is not Given:
            backend = self._place(lead, named, call).backend
            return lead, [each.on(backend) for each in givens if each], False
        first = self._place(givens[0], named, call)
        if call:
            call.run.coarsest_eps = first.eps
        for each in filter(None, givens[1:]):
            first = together(first, each)[0]
        others = [each and together(first, each)[1] for each in givens[1:]]
        return lead, [first, *others], any(each.is_vector for each in givens if each)


def restored(given: Any, result: Any, backend: Backend, is_vector: bool = False) -> Any:
    """A result, or a tuple of them, in the library and the type of the caller's array."""
    if isinstance(result, _ARRAYS):
        return given.restore(result, is_vector)
    if isinstance(result, tuple):
        parts = [restored(given, each, backend, is_vector) for each in result]
        return tuple.__new__(type(result), parts)
    return given.restore_real(result, backend)


def _array(value: Any) -> Any:
    return stored(value).data if isinstance(value, QMatrix) else value


def _array_of_traced(value: Any) -> Any:
    return as_quaternion(value).to_array() if isinstance(value, QMatrix) else value


def _like_matrices(result: Any, arguments: tuple[Any, ...]) -> Any:
    """A `QMatrix` of each result that is a matrix, if one of the arguments was a `QMatrix`."""
    ranks = [each.ndim for each in arguments if isinstance(each, QMatrix)]
    if ranks and isinstance(result, tuple):
        return tuple.__new__(type(result), [_like_matrices(each, arguments) for each in result])
    is_matrix = ranks and getattr(result, "ndim", 0) > min(ranks) and result.shape[-1] == 4
    return QMatrix(result) if is_matrix else result

"""Hands the core's closed-form derivatives to PyTorch. Import it only once PyTorch is in use."""

from typing import Any

import torch
from torch._C import _functorch
from torch._subclasses.fake_tensor import is_fake
from torch.autograd import forward_ad

from quatreg import InputError

_NO_DERIVATIVE = (
    "This tensor requires gradients, and this function of quatreg has none. The manual lists "
    "those that have. Pass tensor.detach(), or call inside torch.no_grad()."
)
_NO_GRAPH = (
    "quatreg computes outside PyTorch and checks the values, so torch.export and torch.jit.trace "
    "cannot record this call. Call it outside the exported module, or use torch.compile."
)
_FLOATS = (torch.float32, torch.float64)


def is_traced(tensor: Any) -> bool:
    """Whether autograd, torch.jit.trace or a transform of torch.func may be following it."""
    if (tensor.requires_grad and torch.is_grad_enabled()) or torch.jit.is_tracing():
        return True
    if _functorch.is_functorch_wrapped_tensor(tensor):
        return True
    return tensor.layout == torch.strided and forward_ad.unpack_dual(tensor).tangent is not None


def values_of(tensor: Any) -> Any:
    """The values of a dense tensor. Dropping a derivative silently would make it zero."""
    if tensor.layout != torch.strided:
        raise InputError(
            "This tensor is sparse. Pass tensor.to_dense(), or SciPy matrices to from_sparse."
        )
    if torch.jit.is_tracing() or (type(tensor) is not torch.Tensor and is_fake(tensor)):
        raise InputError(_NO_GRAPH)
    if _functorch.is_functorch_wrapped_tensor(tensor):
        return _constant_inside_a_transform(tensor)
    if is_traced(tensor):
        raise InputError(_NO_DERIVATIVE)
    return tensor.detach() if tensor.requires_grad else tensor


def to_numpy(tensor: Any) -> Any:
    if _is_plain(tensor):
        return tensor.numpy(force=True)
    values = values_of(tensor)
    with torch._C._DisableFuncTorch():  # a transform would wrap them again
        return (values.float() if values.dtype == torch.bfloat16 else values).numpy(force=True)


def _is_plain(tensor: Any) -> bool:
    """A quick test for the commonest case, where nothing at all follows the tensor."""
    return (
        type(tensor) is torch.Tensor
        and tensor.dtype in _FLOATS
        and tensor.layout == torch.strided
        and not (tensor.requires_grad and torch.is_grad_enabled())
        and forward_ad._current_level < 0
        and not (torch._C._are_functorch_transforms_active() or torch._C._is_tracing())
        and not _functorch.is_functorch_wrapped_tensor(tensor)
    )


def by_rule(rule: Any, *inputs: Any) -> Any:
    # The form that transforms need inspects a signature in each call, which costs about 50 µs.
    function = _ByRule if torch._C._are_functorch_transforms_active() else _ByRuleAtOnce
    result = function.apply(rule, *inputs)
    # The caller may change the result in place, which would spoil the one that is saved.
    return result.clone() if rule.needs_result and not isinstance(result, tuple) else result


class _ByRule(torch.autograd.Function):  # type: ignore[misc]
    """quatreg/backend/derivatives.py says what a rule is."""

    @staticmethod
    def forward(rule: Any, *inputs: Any) -> Any:
        # torch.jit.trace records this call as a whole, and must not see what happens inside it.
        tracer = torch._C._get_tracing_state()
        torch._C._set_tracing_state(None)
        try:
            result = rule.value(*(None if each is None else each.detach() for each in inputs))
        finally:
            torch._C._set_tracing_state(tracer)
        # Autograd lets nobody write to a view that was made in here.
        # The tracer, for its part, must see an operation that makes the result.
        if isinstance(result, tuple):
            return tuple(each.clone() for each in result) if tracer else result
        return result.clone() if tracer or result._is_view() else result

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.rule, *tensors = inputs
        results = output if isinstance(output, tuple) else (output,)
        ctx.input_count, ctx.dtype = len(tensors), results[0].dtype
        saved = (*tensors, *results) if ctx.rule.needs_result else tensors
        ctx.save_for_backward(*saved)
        ctx.save_for_forward(*saved)

    @staticmethod
    def backward(ctx: Any, *gradients: Any) -> tuple[Any, ...]:
        _refuse_the_old_vmap(gradients)
        inputs, result = _inputs_and_result(ctx, ctx.saved_tensors)
        gradient = gradients if len(gradients) > 1 else gradients[0]
        return None, *ctx.rule.gradients(inputs, result, gradient, ctx.needs_input_grad[1:])

    @staticmethod
    def jvp(ctx: Any, _: None, *changes: Any) -> Any:
        _refuse_the_old_vmap(changes)
        # PyTorch switches forward mode off in here, so an outer jvp would see a constant. With it
        # on, this level's own tangents have to be taken off by hand.
        with forward_ad._set_fwd_grad_enabled(True):
            saved = [
                None if each is None else forward_ad.unpack_dual(each).primal
                for each in ctx.saved_tensors
            ]
            tangent = ctx.rule.tangent(*_inputs_and_result(ctx, saved), changes)
            return tangent if isinstance(tangent, tuple) else tangent.to(ctx.dtype)

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], rule: Any, *inputs: Any) -> tuple[Any, int]:
        """The mapped axis becomes the first axis of a stack, or else a loop."""
        is_mapped = [axis is not None for axis in axes[1:]]
        pairs = [
            (each.movedim(axis, 0) if mapped else each, mapped)
            for each, axis, mapped in zip(inputs, axes[1:], is_mapped, strict=True)
        ]
        if rule.takes_stacks(is_mapped):
            ndim = max(each.ndim - mapped for each, mapped in pairs if each is not None)
            stacks = (
                each[:, *[None] * (ndim + 1 - each.ndim)] if mapped else each
                for each, mapped in pairs
            )
            return _ByRule.apply(rule, *stacks), 0
        results = [
            _ByRule.apply(rule, *(each[i] if mapped else each for each, mapped in pairs))
            for i in range(info.batch_size)
        ]
        return torch.stack(results), 0


class _ByRuleAtOnce(torch.autograd.Function):  # type: ignore[misc]
    """`_ByRule` with its context set up inside `forward`."""

    backward = staticmethod(_ByRule.backward)
    jvp = staticmethod(_ByRule.jvp)

    @staticmethod
    def forward(ctx: Any, *inputs: Any) -> Any:
        result = _ByRule.forward(*inputs)
        _ByRule.setup_context(ctx, inputs, result)
        return result


def _refuse_the_old_vmap(tensors: Any) -> None:
    if any(each is not None and _functorch.is_legacy_batchedtensor(each) for each in tensors):
        raise InputError(
            "quatreg cannot run under vectorize=True or is_grads_batched=True. "
            "Use torch.func.jacrev, jacfwd or hessian."
        )


def _inputs_and_result(ctx: Any, saved: Any) -> tuple[Any, Any]:
    inputs, results = saved[: ctx.input_count], saved[ctx.input_count :]
    return inputs, results[0] if len(results) == 1 else results


def _constant_inside_a_transform(tensor: Any) -> Any:
    """Transforms wrap constants too. An operation shows whether any of them follows this one."""
    found: list[Any] = []
    witness = _Witness.apply(found.append, tensor)
    while not witness.requires_grad:
        if not _functorch.is_functorch_wrapped_tensor(witness):
            return found[0]
        witness = _functorch.get_unwrapped(witness)
    raise InputError(_NO_DERIVATIVE)


class _Witness(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(keep: Any, tensor: Any) -> Any:
        keep(tensor.detach())
        return tensor.new_zeros(())

    @staticmethod
    def setup_context(*_: Any) -> None:
        pass

    @staticmethod
    def jvp(*_: Any) -> Any:
        raise InputError(_NO_DERIVATIVE)

    @staticmethod
    def vmap(*_: Any) -> Any:
        raise InputError("This function cannot run under torch.vmap. Pass the whole stack instead.")

"""Hands the core's closed-form derivatives to PyTorch. Import it only once PyTorch is in use."""

from typing import Any

import torch


class ByRule(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(rule: Any, *inputs: Any) -> Any:
        return rule.value(*(each.detach() for each in inputs))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.rule, *tensors = inputs
        ctx.save_for_backward(output, *tensors)
        ctx.save_for_forward(output, *tensors)

    @staticmethod
    def backward(ctx: Any, gradient: Any) -> tuple[Any, ...]:
        output, *inputs = ctx.saved_tensors
        return None, *ctx.rule.gradients(inputs, output, gradient, ctx.needs_input_grad[1:])

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Any) -> Any:
        output, *inputs = ctx.saved_tensors
        return ctx.rule.tangent(inputs, output, tangents)

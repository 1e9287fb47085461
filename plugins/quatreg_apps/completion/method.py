"""What a completion method is, and choosing one by name."""

from dataclasses import fields
from typing import Any, ClassVar, Protocol

import numpy as np

from quatreg import Array, Capability, Engine
from quatreg.checks import check_choice
from quatreg_apps._host import Progress
from quatreg_apps.completion.cur import CUR
from quatreg_apps.completion.nonlocal_groups import Nonlocal
from quatreg_apps.plugin import COMPLETE


class Method(Protocol):
    needs: ClassVar[Capability]

    def fill(
        self,
        engine: Engine,
        frames: Array,
        holes: Array,
        rng: np.random.Generator,
        progress: Progress,
    ) -> Array:
        """Colours ``(T, H, W, 1 or 3)`` that are zero in the `holes` ``(T, H, W)``, filled."""


def choose_method(name: str, options: dict[str, Any]) -> Method:
    methods: dict[str, type[Nonlocal] | type[CUR]] = {"nonlocal": Nonlocal, "cur": CUR}
    check_choice("method", name, methods)
    own, configured = [each.name for each in fields(methods[name])], COMPLETE._configured()
    # The config file may hold the options of both methods.
    for option in options:
        if option not in configured or configured[option] != options[option]:
            check_choice(f"option of method {name!r}:", option, own)
    return methods[name](**{k: v for k, v in {**configured, **options}.items() if k in own})

"""The built-in applications. Each is imported on first use."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

__all__ = ["Filter", "GestureClassifier", "complete", "complete_video", "deblur", "fit_filter"]

_HOMES = {
    "Filter": "filtering.fir",
    "GestureClassifier": "gestures.classifier",
    "complete": "completion.image",
    "complete_video": "completion.video",
    "deblur": "deblurring.restore",
    "fit_filter": "filtering.fit",
}

if TYPE_CHECKING:
    from quatreg_apps.completion.image import complete
    from quatreg_apps.completion.video import complete_video
    from quatreg_apps.deblurring.restore import deblur
    from quatreg_apps.filtering.fir import Filter
    from quatreg_apps.filtering.fit import fit_filter
    from quatreg_apps.gestures.classifier import GestureClassifier
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'quatreg_apps' has no attribute {name!r}")
        return resolve_name(f"quatreg_apps.{_HOMES[name]}:{name}")

    def __dir__() -> list[str]:
        return [*globals(), *__all__]

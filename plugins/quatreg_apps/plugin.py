"""Announces the applications. It imports none of them, so the registry loads quickly."""

from quatreg import Application, Capability, hookimpl

COMPLETE = Application(
    "complete",
    "Fill in the missing pixels of an image or a video.",
    Capability.RECTANGULAR | Capability.BATCHED,
    "quatreg_apps.completion.command:complete",
)
DEBLUR = Application(
    "deblur",
    "Remove a known blur from an image.",
    Capability.DIAGONAL,
    "quatreg_apps.deblurring.command:deblur",
)
FILTER = Application(
    "filter",
    "Fit a quaternion FIR filter from one recording to another.",
    Capability.RECTANGULAR,
    "quatreg_apps.filtering.command:filter_",
)
CLASSIFY = Application(
    "classify",
    "Recognise gestures in 3-axis series.",
    Capability.RECTANGULAR,
    "quatreg_apps.gestures.command:classify",
)


@hookimpl
def quatreg_applications() -> list[Application]:
    return [COMPLETE, DEBLUR, FILTER, CLASSIFY]

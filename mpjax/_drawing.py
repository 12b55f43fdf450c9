"""What all plots share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LINE_STYLES = ("-", "--", "-.", ":")
"""Curves that nearly coincide stay visible."""


def axes(given: "Axes | None") -> "Axes":
    if given is not None:
        return given
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def plain(text: str) -> str:
    """A user's text, safe from being read as mathematics."""
    return text.replace("$", r"\$")


def log_axis(ax: "Axes", which: str) -> None:
    """For "x" or "y", with plain numbers at its ticks."""
    ax.set(**{f"{which}scale": "log"})
    getattr(ax, f"{which}axis").set_major_formatter("{x:g}")


def legend(ax: "Axes", handles: Mapping[str, Any], **style: Any) -> None:
    # matplotlib drops a label that starts with an underscore, so the texts are set afterwards.
    drawn = ax.legend(handles.values(), ["."] * len(handles), fontsize="small", **style)
    for text, label in zip(drawn.get_texts(), handles, strict=True):
        text.set_text(plain(label))

"""scanpy's conventions for `ax` and `show`, and the look that the plots share."""

from typing import TYPE_CHECKING, Any, TypeVar

from .._result.groups import Groups
from ._colors import MUTED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

MAX_GROUPS = 500
_Drawn = TypeVar("_Drawn")


def prepare(ax: "Axes | None", size: tuple[float, float] = (4.8, 3.2)) -> "Axes":
    """Give plain axes to draw on: the user's, or those of a new figure of `size` inches."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=size, layout="constrained")
    ax.grid(False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)
    return ax


def as_typed(*texts: str) -> dict[str, Any]:
    """Give the properties that draw the user's names as they are: matplotlib takes text between two $ for a formula."""
    # Only where needed, since they would stick to a title or a label that the user replaces with a formula.
    return {"parse_math": False, "usetex": False} if any("$" in text for text in texts) else {}


def describe(ax: "Axes", title: str, x: str = "", y: str = "") -> None:
    """Set the title and the labels of the x and y axes."""
    # The figures' sizes are fixed, so the fonts' are too: scanpy's larger font would not fit.
    ax.set_title(title, fontsize=11, **as_typed(title))
    ax.set_xlabel(x, fontsize=10)
    ax.set_ylabel(y, fontsize=10)


def add_legend(ax: Any, handles: list[Any], names: list[str], **layout: Any) -> Any:
    """Give axes or a figure a legend with the user's `names` exactly as typed. `layout` goes to `ax.legend`."""
    # The names are filled in afterwards, because older matplotlib leaves out any that starts with an underscore.
    legend = ax.legend(handles, [""] * len(handles), frameon=False, fontsize=8, **layout)
    for entry, name in zip(legend.get_texts(), names, strict=True):
        entry.set(text=name, **as_typed(name))
    return legend


def note(ax: "Axes", text: str) -> None:
    """Write a grey note at the foot of the axes, to say why there is less to see than usual."""
    ax.text(0.5, 0.03, text, transform=ax.transAxes, ha="center", va="bottom", fontsize=9, color=MUTED)


def whole_ticks(axis: "Axis") -> None:
    """Put ticks at whole numbers only."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def finish(drawn: _Drawn, show: bool | None) -> _Drawn | None:
    """Show the figure and return None, or else return what was `drawn` on. With `show=None`, scanpy's settings say."""
    import matplotlib.pyplot as plt
    from scanpy import settings

    if show is None:
        show = settings.autoshow
    if show:
        plt.show()
        return None
    return drawn


def drawable(groups: Groups) -> Groups:
    """Refuse more groups than a figure can show."""
    n_groups = len(groups.labels.categories)
    if n_groups > MAX_GROUPS:
        raise ValueError(
            f'`obs["{groups.column}"]` has {n_groups:,} groups, and a plot can show {MAX_GROUPS}. Draw a subset of the '
            "cells or a coarser column, or use `scemkcf.get.clusters`."
        )
    return groups

"""The cells' flow from one number of clusters to the next, for `pl.tree`. `y` grows downwards."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._result.result import Result
from ._axes import as_typed, describe, note
from ._colors import text_color

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# A few cells change sides at every border, and their lines would hide the splits.
_MIN_FRACTION = 0.05


@dataclass(frozen=True)
class Node:
    """A cluster."""

    x: float
    y: float
    name: str
    color: str


@dataclass(frozen=True)
class Link:
    """A line through `points` that stands for some cells."""

    points: list[tuple[float, float]]
    n_cells: int
    color: str


@dataclass
class Layout:
    """A tree `width` nodes wide, with the number of clusters that each `y` stands for."""

    width: int
    levels: dict[int, int]
    nodes: list[Node] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)


def lay_out(result: Result) -> Layout:
    """Make a row of clusters for each number of clusters."""
    numbers = sorted(result.run.cluster_numbers)
    columns = [result.run_groups(result.run.slots(n_clusters)) for n_clusters in numbers]
    is_shown = np.logical_and.reduce([result.is_clustered, *(groups.labels.codes >= 0 for groups in columns)])
    labels = [groups.labels[is_shown] for groups in columns]
    width = max(len(column.unique()) for column in labels)
    layout = Layout(width, dict(enumerate(numbers)))

    rows: list[dict[int, Node]] = []
    for y, (groups, x) in enumerate(zip(columns, _places(labels, width), strict=True)):
        names = groups.labels.categories
        rows.append({code: Node(x[code], y, str(names[code]), groups.colors[code]) for code in x.index})
        layout.nodes += rows[-1].values()

    for (upper, coarse), (lower, fine) in pairwise(zip(rows, labels, strict=True)):
        n_shared = pd.DataFrame({"coarse": coarse.codes, "fine": fine.codes}).value_counts()
        by_target = n_shared.groupby("fine")
        is_drawn = (n_shared >= _MIN_FRACTION * by_target.transform("sum")) | (n_shared == by_target.transform("max"))
        for (source, target), n_cells in n_shared[is_drawn].items():
            start = upper[source]
            end = lower[target]
            layout.links.append(Link([(start.x, start.y), (end.x, end.y)], n_cells, start.color))
    return layout


def _places(labels: list[pd.Categorical], width: int) -> list[pd.Series]:
    """Give each row's x by category code, so that few lines cross and clusters stand over their parts."""
    places = []
    above = np.zeros(len(labels[0]))
    for column in labels:
        order = pd.Series(above).groupby(column.codes).mean().round(1).sort_values(kind="stable").index
        places.append(pd.Series((np.arange(len(order)) + 0.5) * width / max(len(order), 1), order))
        above = places[-1].reindex(column.codes).to_numpy()
    for row in reversed(range(len(labels) - 1)):
        below = pd.Series(places[row + 1].reindex(labels[row + 1].codes).to_numpy())
        wanted = below.groupby(labels[row].codes).mean().reindex(places[row].index)
        # Counted from the leftmost place that each could have, positions that never fall are at least 1 apart.
        leftmost = np.arange(len(wanted)) + 0.5
        places[row] = leftmost + (wanted - leftmost).clip(0, width - len(wanted)).cummax()
    return places


def flows_size(layout: Layout) -> tuple[float, float]:
    """Give the inches that leave room for every cluster's name."""
    return min(max(5.5, 1 + 0.22 * layout.width), 36), min(max(3.4, 2 + 0.08 * len(layout.levels)), 8)


def draw_flows(layout: Layout, ax: "Axes") -> None:
    """Draw the lines, and a tag for each cluster."""
    from matplotlib.collections import LineCollection

    most = max((link.n_cells for link in layout.links), default=1)
    lines = LineCollection(
        [link.points for link in layout.links],
        colors=[link.color for link in layout.links],
        linewidths=[0.6 + 5 * (link.n_cells / most) ** 0.5 for link in layout.links],
        joinstyle="round",
    )
    ax.add_collection(lines)

    longest = max((len(node.name) for node in layout.nodes), default=0)
    size = 9 if layout.width <= 20 else 7
    room = 72 * ax.bbox.width / ax.figure.dpi / max(layout.width, 1)
    for node in layout.nodes:
        ax.text(
            node.x,
            node.y,
            node.name,
            color=text_color(node.color),
            fontsize=size,
            rotation=90 if longest > 2 and 0.65 * size * (longest + 1) > room else 0,
            ha="center",
            va="center",
            bbox={"boxstyle": "round,pad=0.25", "fc": node.color, "ec": "white", "lw": 0.5},
            **as_typed(node.name),
        )

    ax.set(xlim=(0, max(layout.width, 1)), ylim=(max(layout.levels) + 0.6, min(layout.levels) - 0.7), xticks=[])
    ax.set_yticks(list(layout.levels), [str(n_clusters) for n_clusters in layout.levels.values()])
    if not layout.links:
        note(ax, "To see splits, pass a list as n_clusters.")
    ax.spines["bottom"].set_visible(False)
    describe(ax, "How clusters split", y="Clusters")

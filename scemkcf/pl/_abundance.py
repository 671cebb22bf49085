"""`pl.abundance`."""

from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.compute.arrays import ceil_divide
from .._input.arguments.container import Container
from .._result.comparison import DEFAULT_COMPARISON, RELATIVE, SIGNIFICANT, paired_rows, read_comparison
from ._axes import as_typed, finish, prepare
from ._colors import ACCENT, FAINT, INK, MUTED

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes
    from mudata import MuData

_MAX_PANELS = 100
_ROW_INCHES = 11


def abundance(
    adata: "AnnData | MuData", *, key: str = DEFAULT_COMPARISON, show: bool | None = None
) -> "list[Axes] | None":
    """Plot each group's share of the cells in each sample, by condition.

    A dot is a sample, a bar the condition's mean, and a line joins paired samples. Above each condition stands its
    adjusted p-value against the reference, which is drawn first. Below 0.05 it is red.

    Parameters
    ----------
    adata
        An object on which :func:`scemkcf.tl.compare` has run, with the same cells and groups.
    key
        The `key_added` of that call.
    show
        Show the figure. None follows `sc.settings.autoshow`.

    Returns
    -------
    The axes of each group's panel, or None if the figure is shown.
    """
    import matplotlib.pyplot as plt

    entry = read_comparison(Container(adata), key)
    cells, tests = entry["cells"], entry["abundance"]
    groups = cells["group"].cat.categories
    if len(groups) > _MAX_PANELS:
        raise ValueError(
            f"There are {len(groups):,} groups, and this plot can show {_MAX_PANELS}. Use a coarser `groupby`."
        )
    width = 0.8 + 0.6 * len(cells["condition"].cat.categories)
    n_rows = ceil_divide(len(groups), max(int(_ROW_INCHES / width), 1))
    n_columns = ceil_divide(len(groups), n_rows)
    figure = plt.figure(figsize=(max(n_columns * width, 5), 0.4 + 2.2 * n_rows), layout="constrained")
    axes = []
    for number, group in enumerate(groups):
        axes.append(ax := prepare(figure.add_subplot(n_rows, n_columns, number + 1)))
        _draw_group(ax, cells[cells["group"] == group], tests[tests["group"] == group])
        ax.set_title(fill(group, 20, break_long_words=False), fontsize=9, **as_typed(group))
    figure.supylabel("% of the sample's cells", fontsize=10)
    figure.supxlabel(f"{RELATIVE}\nq: adjusted p-value against the first condition.", fontsize=8, color=MUTED)
    return finish(axes, show)


def _draw_group(ax: "Axes", cells: pd.DataFrame, tests: pd.DataFrame) -> None:
    levels = list(cells["condition"].cat.categories)
    codes = cells["condition"].cat.codes.to_numpy()
    percentages = 100 * cells["share"].to_numpy()
    pairs = paired_rows(cells)
    places = codes + (0 if pairs else np.random.default_rng(0).uniform(-0.15, 0.15, len(codes)))
    for rows in pairs:
        ax.plot(places[rows], percentages[rows], color=FAINT, linewidth=0.8, zorder=1)
    ax.scatter(places, percentages, 14, INK, linewidths=0, zorder=2, clip_on=False)
    means = np.bincount(codes, percentages) / np.bincount(codes)
    ax.hlines(means, np.arange(len(levels)) - 0.28, np.arange(len(levels)) + 0.28, "black", linewidth=1.2, zorder=3)
    for level, adjusted in zip(tests["condition"], tests["pval_adj"], strict=True):
        color = ACCENT if adjusted < SIGNIFICANT else MUTED
        text = "q < 0.001" if adjusted < 0.001 else f"q = {adjusted:.2g}"
        ax.text(
            levels.index(level),
            0.99,
            text,
            size=7.5,
            color=color,
            ha="center",
            va="top",
            transform=ax.get_xaxis_transform(),
        )
    is_long = max(map(len, levels)) > 7
    slant: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if is_long else {}
    ax.set_xticks(range(len(levels)), levels, **slant, **as_typed(*levels))
    ax.set(xlim=(-0.5, len(levels) - 0.4), ylim=(0, 1.2 * percentages.max()))
    ax.tick_params(labelsize=8)

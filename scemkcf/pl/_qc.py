"""`pl.qc`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.compute.arrays import evenly_spaced
from .._input.arguments.container import Container
from .._result.quality import COLORS, GENES, MITOCHONDRIAL, PASS, SCORE, STATE, STATES, TOTAL, quality_entry
from ._axes import MAX_GROUPS, add_legend, as_typed, describe, finish, note, prepare
from ._colors import ACCENT

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes
    from mudata import MuData

_TITLES = {TOTAL: "Counts", GENES: "Genes", MITOCHONDRIAL: "Mitochondrial %", SCORE: "Doublet score"}
_DRAWN_CELLS = 40_000


def qc(adata: "AnnData | MuData", *, show: bool | None = None) -> "list[Axes] | None":
    """Plot what :func:`scemkcf.pp.qc` found in each sample.

    The first panel has the shares of doublets and of damaged cells, and the name of a poor sample is red. The others
    have a dot for each cell that is still there, and a line at the sample's median.

    Parameters
    ----------
    adata
        An AnnData or a MuData on which :func:`scemkcf.pp.qc` has run.
    show
        Show the figure. None follows `sc.settings.autoshow`.

    Returns
    -------
    The panels' axes, or None if the figure is shown.
    """
    import matplotlib.pyplot as plt

    data = Container(adata)
    entry = quality_entry(data)
    if entry is None:
        raise KeyError(f'There is no result in `uns["{STATE}"]`. Run `scemkcf.pp.qc` first.')
    samples = entry["samples"]
    if len(samples) > MAX_GROUPS:
        raise ValueError(f'A plot can show {MAX_GROUPS} samples. Read the table `uns["{STATE}"]["samples"]` instead.')
    size = (12, 1.7 + 0.38 * len(samples))
    _, axes = plt.subplots(1, 1 + len(_TITLES), figsize=size, sharey=True, layout="constrained")
    _draw_shares(prepare(axes[0]), samples)
    rows = _rows_of_cells(data, entry)
    for ax, column in zip(axes[1:], _TITLES, strict=True):
        _draw_cells(prepare(ax), data, column, rows)
    return finish(list(axes), show)


def _rows_of_cells(data: Container, entry: Any) -> np.ndarray:
    """Give each cell's row in the table of samples, or −1 if that is no longer known."""
    key = entry["params"].get("sample_key")
    if STATE not in data.obs or (key is not None and not data.has_column(key)):
        return np.full(data.n_obs, -1)
    if key is None:
        return np.zeros(data.n_obs, int)
    return np.asarray(entry["samples"].index.get_indexer(data.column(key).astype(str)))


def _draw_shares(ax: "Axes", samples: pd.DataFrame) -> None:
    from matplotlib.patches import Patch

    places = np.arange(len(samples))
    lost = np.zeros(len(samples))
    for state, color in zip(STATES, COLORS, strict=True):
        if state != PASS:
            percentages = 100 * (samples[state] / samples["n_cells"]).to_numpy(float)
            ax.barh(places, percentages, 0.6, left=lost, color=color)
            lost += percentages
    for place, percentage, not_judged in zip(places, lost, samples["not_judged"], strict=True):
        ax.text(
            percentage,
            float(place),
            f" {percentage:.0f}%" + (", not fully judged" if not_judged else ""),
            va="center",
            size=8,
        )
    names = [f"{name} ({n_cells:,})" for name, n_cells in samples["n_cells"].items()]
    ax.set_yticks(places, names, **as_typed(*names))
    for label, faults in zip(ax.get_yticklabels(), samples["poor"], strict=True):
        label.set_color(ACCENT if faults else "black")
    ax.set(xlim=(0, 1.25 * max(lost.max(), 8)), ylim=(len(samples) - 0.5, -0.5))
    describe(ax, "Do not pass", "% of the sample's cells", "Sample (cells)")
    handles = [Patch(color=color) for color in COLORS]
    add_legend(ax.get_figure(), handles, list(STATES), loc="outside lower center", ncols=len(STATES))


def _draw_cells(ax: "Axes", data: Container, column: str, rows: np.ndarray) -> None:
    describe(ax, _TITLES[column])
    values = data.column(column).to_numpy(float) if column in data.obs else np.full(data.n_obs, np.nan)
    cells = evenly_spaced(np.flatnonzero((rows >= 0) & np.isfinite(values)), _DRAWN_CELLS)
    if not len(cells):
        ax.set_xticks([])
        note(ax, "Not known")
        return
    states = np.asarray(data.column(STATE))[cells]
    heights = rows[cells] + np.random.default_rng(0).uniform(-0.36, 0.36, len(cells))
    for state, color in zip(STATES, COLORS, strict=True):
        is_drawn = states == state
        ax.scatter(values[cells[is_drawn]], heights[is_drawn], 2.5, color, linewidths=0, rasterized=True)
    if column == SCORE:
        ax.set_xlim(-0.03, 1.03)
        return
    # The user's own column may have been measured otherwise than the record's.
    medians = pd.Series(values[cells]).groupby(rows[cells]).median()
    ax.vlines(medians, medians.index - 0.42, medians.index + 0.42, "black", linewidth=1)
    if column != MITOCHONDRIAL:
        _log_axis(ax)


def _log_axis(ax: "Axes") -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_xscale("log", nonpositive="mask")
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 3) if high > 8 * low else (1, 2, 5)))
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.0f}")
    ax.xaxis.set_minor_formatter(NullFormatter())

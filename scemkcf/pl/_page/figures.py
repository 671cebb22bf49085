"""The geometry of the page's figures, in pixels. The templates draw them."""

from dataclasses import replace
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd

from ..._core.compute.arrays import ceil_divide
from ..._diagnostics.markers import GroupMarkers
from ..._result.comparison import SIGNIFICANT, SMALLEST_P, paired_rows
from .._dots import Dots

# A dot plot has this many groups at most, and is cut into blocks of genes that fit a page.
_MAX_ROWS = 60
_BLOCK_GENES = 36
_SHARES_HEIGHT = 110
_CONDITION_WIDTH = 56
_VOLCANO_SIZE = (400, 260)
_N_LABELS = 8
_LABEL_HEIGHT = 14


def _path(x: Any, y: Any, grid: int = 1) -> str:
    """Spell dots as one SVG path. Those that fall on one point of the grid are drawn once."""
    points = np.unique(np.rint(np.column_stack([x, y]) / grid).astype(int) * grid, axis=0)
    return "".join(f"M{x} {y}h.1" for x, y in points.tolist())


def _ticks(low: float, high: float, length: float) -> list[tuple[str, float]]:
    """Give round values from `low` to `high`, each with its distance from the start of an axis of this length."""
    from matplotlib.ticker import MaxNLocator

    values = [value for value in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= value <= high]
    return [(f"{round(value, 8) + 0:g}", round((value - low) / (high - low) * length, 1)) for value in values]


def dot_plot(markers: GroupMarkers, gene_symbols: str | None) -> list[Dots]:
    """Give the blocks of a dot plot of the largest groups' markers. There are none without markers."""
    n_cells = markers.labels.value_counts().to_numpy()
    groups = np.sort(np.argsort(-n_cells, kind="stable")[: min(np.count_nonzero(n_cells), _MAX_ROWS)])
    dots = Dots.of(markers, 3 if len(groups) <= 24 else 2, gene_symbols, groups)
    if dots is None:
        return []
    blocks = np.array_split(np.arange(len(dots.genes)), ceil_divide(len(dots.genes), _BLOCK_GENES))
    return [
        replace(
            dots, genes=[dots.genes[gene] for gene in block], levels=dots.levels[:, block], shares=dots.shares[:, block]
        )
        for block in blocks
    ]


def shares_panel(name: str, cells: pd.DataFrame, tests: pd.DataFrame) -> dict[str, Any]:
    """Lay out one group's share in each sample, from its rows of a comparison's `cells` and `abundance`."""
    levels = list(cells["condition"].cat.categories)
    codes = cells["condition"].cat.codes.to_numpy(int)
    percentages = 100 * cells["share"].to_numpy()
    top = 1.05 * percentages.max() or 1
    pairs = paired_rows(cells)
    jitter = 0 if pairs else np.random.default_rng(0).uniform(-0.2, 0.2, len(codes))
    x = (codes + 0.5 + jitter) * _CONDITION_WIDTH
    y = (1 - percentages / top) * _SHARES_HEIGHT
    lines = ""
    for rows in pairs:
        lines += "M" + "L".join(f"{x[row]:.0f} {y[row]:.0f}" for row in rows)
    adjusted = dict(zip(tests["condition"], tests["pval_adj"], strict=True))
    conditions = [
        {"name": level, "x": (code + 0.5) * _CONDITION_WIDTH, "mean": round(y[codes == code].mean(), 1)}
        | {"adjusted": adjusted.get(level)}
        for code, level in enumerate(levels)
    ]
    return {
        "title": wrap(name, 11 * len(levels), max_lines=2, placeholder="…"),
        "width": _CONDITION_WIDTH * len(levels),
        "height": _SHARES_HEIGHT,
        "ticks": _ticks(0, top, _SHARES_HEIGHT),
        "dots": _path(x, y),
        "lines": lines,
        "conditions": conditions,
        "is_slanted": max(map(len, levels)) > 8,
    }


def volcano(genes: pd.DataFrame) -> dict[str, Any]:
    """Lay out one group's genes, which come by rising p-value. The clearest are named in a margin on either side."""
    genes = genes.dropna(subset=["pval_adj", "log2_fold_change"])
    width, height = _VOLCANO_SIZE
    folds = genes["log2_fold_change"].to_numpy()
    evidence = -np.log10(genes["pval_adj"].clip(lower=SMALLEST_P).to_numpy())
    reach = 1.6 * np.abs(folds).max(initial=1)
    top = 1.05 * evidence.max(initial=2)
    x = (folds / reach + 1) / 2 * width
    y = (1 - evidence / top) * height
    sides = np.sign(folds) * (genes["pval_adj"].to_numpy() < SIGNIFICANT)
    labels = []
    for side in (-1, 1):
        named = np.flatnonzero(sides == side)[:_N_LABELS]
        label_y = 0.0
        for n_below, gene in zip(range(len(named), 0, -1), named, strict=True):
            label_y = max(min(y[gene], height - n_below * _LABEL_HEIGHT), label_y + _LABEL_HEIGHT)
            place = {"x": round(x[gene]), "y": round(y[gene]), "label_x": round(width * (0.5 + side / 3))}
            labels.append(place | {"gene": genes["gene"].iloc[gene], "side": side, "label_y": round(label_y)})
    return {
        "width": width,
        "height": height,
        "x_ticks": _ticks(-reach, reach, width),
        "y_ticks": _ticks(0, top, height),
        "threshold": round((1 + np.log10(SIGNIFICANT) / top) * height, 1),
        "dots": {side: _path(x[sides == side], y[sides == side], 2) for side in (0, -1, 1)},
        "labels": labels,
    }

"""The ways to colour the picture, and the cells that it draws."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._input.arguments.batches import Batches
from ..._input.arguments.container import Container
from ..._input.arguments.labels import as_text, read_categories
from ..._result.colors import UNKNOWN_COLOR, batch_colors
from .._layout import Layout

N_LEVELS = 16
"""A measurement is drawn in this many shades."""

# More colours than this cannot be told apart, so the smallest groups share one.
MAX_BATCHES = 20
_MAX_CATEGORIES = 100
# Positions are whole numbers up to this, which keeps the file small.
_GRID = 4_095


@dataclass(frozen=True)
class Coloring:
    """One way to colour the cells: by groups, each with one of the `records`, or by a measurement that has `ends`.

    `codes` has each cell's position among the records, or its shade, or −1. `noun` is what one group is called.
    """

    title: str
    codes: np.ndarray
    noun: str = ""
    records: list[dict[str, Any]] = field(default_factory=list)
    ends: tuple[str, str] | None = None

    @property
    def labels(self) -> pd.Categorical:
        """Each cell's position among the records, as a category."""
        return pd.Categorical.from_codes(self.codes, range(len(self.records)))


def by_measurement(title: str, values: np.ndarray, low: float, high: float) -> Coloring:
    """Shade the cells from `low` to `high`."""
    shades = np.rint(np.clip((values - low) / (high - low or 1), 0, 1) * (N_LEVELS - 1))
    ends = [f"{end:,.0f}" if abs(end) >= 100 else f"{end:.3g}" for end in (low, high)]
    return Coloring(title, np.where(np.isfinite(values), shades, -1).astype(np.int8), ends=(ends[0], ends[1]))


def by_batches(data: Container, batches: Batches, most: int = MAX_BATCHES) -> Coloring:
    """Colour the cells by their batches, or by any other categories. Beyond `most`, the smallest share a colour."""
    title = " and ".join(batches.columns)
    n_cells = np.bincount(batches.codes + 1, minlength=len(batches.names) + 1)[1:]
    kept = np.flatnonzero(n_cells)
    if len(kept) <= most:
        colors = batch_colors(data, batches, len(kept))
        names = [batches.names[batch] for batch in kept]
    else:
        n_others = len(kept) - most + 1
        kept = np.sort(np.argsort(-n_cells, kind="stable")[: most - 1])
        colors = [*batch_colors(data, batches, len(kept)), UNKNOWN_COLOR]
        names = [*(batches.names[batch] for batch in kept), f"{n_others:,} smaller ones"]
    new_codes = np.append(np.full(len(n_cells), len(kept)), -1)
    new_codes[kept] = np.arange(len(kept))
    codes = new_codes[batches.codes]
    rows = zip(names, colors, np.bincount(codes + 1)[1:].tolist(), strict=True)
    return Coloring(
        title, codes, f"{title}:", [{"name": name, "color": color, "n_cells": n} for name, color, n in rows]
    )


def by_column(data: Container, column: str, *, is_category: bool = False) -> Coloring:
    """Colour the cells by a column of `obs`. As in scanpy, numbers are a measurement, unless it `is_category`."""
    values = data.column(column)
    if values.dtype.kind not in "iuf" or is_category:
        labels = as_text(values if is_category else read_categories(data, column))
        return by_batches(
            data, Batches([column], labels.codes.astype(np.intp), list(labels.categories)), _MAX_CATEGORIES
        )
    numbers = values.to_numpy(float, na_value=np.nan)
    finite = numbers[np.isfinite(numbers)]
    return by_measurement(column, numbers, *((finite.min(), finite.max()) if len(finite) else (0, 0)))


def drawn_cells(layout: Layout, rows: np.ndarray, colorings: dict[str, Coloring]) -> dict[str, list[int]]:
    """Give the places, panels and codes of the cells at `rows`. Every panel starts at 0, and all have one scale."""
    panels = np.zeros(len(layout.positions), int)
    for number, panel in enumerate(layout.panels):
        panels[panel.rows] = number
    positions = pd.DataFrame(layout.positions[rows], dtype=float)
    positions -= positions.groupby(panels[rows]).transform("min")
    x, y = np.rint(positions.to_numpy() / (positions.to_numpy().max() or 1) * _GRID).astype(int).T.tolist()
    codes = {key: coloring.codes[rows].tolist() for key, coloring in colorings.items()}
    return {"x": x, "y": y, "panel": panels[rows].tolist()} | codes

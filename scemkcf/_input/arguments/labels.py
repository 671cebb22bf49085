"""Columns of `obs` as labels: the groups of a table or a plot, and what `tl.transfer` carries over."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.compute.arrays import parents_of
from ..._core.extend import KnownLabels
from ..._format.slots import Slots
from .container import Container
from .limits import MAX_CLUSTERS


def read_categories(data: Container, column: str) -> pd.Categorical:
    """Read a column as categories, and refuse one with too many to be groups of cells."""
    labels = pd.Categorical(data.column(column))
    if len(labels.categories) > MAX_CLUSTERS:
        raise ValueError(
            f"{column!r} has {len(labels.categories):,} values, too many for groups of cells. Bin it with `pd.cut`."
        )
    return labels


def as_text(values: Any) -> pd.Categorical:
    """Make categories whose names are text."""
    labels = pd.Categorical(values)
    return labels.rename_categories(pd.Index([str(name) for name in labels.categories], dtype=object))


@dataclass(frozen=True)
class ReferenceLabels:
    """Columns of a reference, their colours, and the `known_rows` that have a label in all of them.

    If it `has_subclusters`, the last column is nested in the one before it.
    """

    columns: dict[str, pd.Categorical]
    colors: dict[str, Sequence[str]]
    known_rows: np.ndarray
    has_subclusters: bool = False

    @classmethod
    def read(cls, reference: Container, names: list[str]) -> "ReferenceLabels":
        """Read the columns, and find the cells that have a label in all of them."""
        if not names:
            raise ValueError("`obs` is an empty list. Name a column of the reference's `obs`.")
        columns = {name: read_categories(reference, name) for name in names}
        known_rows = np.flatnonzero(np.all([labels.codes >= 0 for labels in columns.values()], axis=0))
        if len(known_rows) < 2:
            raise ValueError(
                f"The reference has {len(known_rows)} cells with a label in {names}; at least 2 are needed."
            )
        colors = {name: reference.uns.get(Slots(name).colors, []) for name in names}
        return cls(columns, colors, known_rows)

    def with_subclusters(self, reference: Container, clusters: str) -> "ReferenceLabels":
        """Add the subclusters of the column `clusters`, if that comes last and they are still nested in it."""
        slots = Slots(clusters).subclusters
        columns = {name: labels for name, labels in self.columns.items() if name != slots.key}
        if list(columns)[-1:] != [clusters] or slots.key not in reference.obs or slots.confidence not in reference.obs:
            return self
        columns[slots.key] = pd.Categorical(reference.column(slots.key))
        fine = columns[slots.key].codes[self.known_rows].astype(int)
        coarse = columns[clusters].codes[self.known_rows]
        if fine.min() < 0 or not np.array_equal(parents_of(fine, coarse)[fine], coarse):
            return self
        colors = self.colors | {slots.key: reference.uns.get(slots.colors, [])}
        return ReferenceLabels(columns, colors, self.known_rows, has_subclusters=True)

    def for_core(self, positions: np.ndarray, weights: np.ndarray) -> list[KnownLabels]:
        """Give each column's codes for the cells at `positions` among the known rows, with the kernels' weights."""
        rows = self.known_rows[positions]
        known = [KnownLabels(labels.codes[rows].astype(np.int32), weights) for labels in self.columns.values()]
        known[-1] = known[-1]._replace(is_nested=self.has_subclusters)
        return known

"""Reads the labels that `tl.transfer` carries over."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.compute.arrays import parents_of
from ..._core.extend import Known
from ..._format.slots import Slots
from .container import Container
from .limits import MAX_CLUSTERS


@dataclass(frozen=True)
class ReferenceLabels:
    """Columns of a reference, their colours, and the rows that have a label in all of them."""

    columns: dict[str, pd.Categorical]
    colors: dict[str, Sequence[str]]
    known: np.ndarray
    has_subclusters: bool = False

    def with_subclusters(self, reference: Container, clusters: str) -> "ReferenceLabels":
        """Add the subclusters of a column, if that comes last and they are still nested in it."""
        names = Slots(clusters).subclusters
        others = [column for column in self.columns if column != names.key]
        if others[-1:] != [clusters] or names.key not in reference.obs or names.confidence not in reference.obs:
            return self
        columns = {column: self.columns[column] for column in others}
        inner = columns[names.key] = pd.Categorical(reference.column(names.key))
        fine, coarse = inner.codes[self.known].astype(int), columns[clusters].codes[self.known]
        if fine.min() < 0 or not np.array_equal(parents_of(fine, coarse)[fine], coarse):
            return self
        return ReferenceLabels(
            columns, self.colors | {names.key: reference.uns.get(names.colors, [])}, self.known, True
        )

    def codes(self, rows: np.ndarray, weights: np.ndarray) -> list[Known]:
        """Give the core each column's labels for some of the known cells."""
        known = [Known(column.codes[self.known[rows]].astype(np.int32), weights) for column in self.columns.values()]
        return [*known[:-1], known[-1]._replace(is_nested=self.has_subclusters)]


def read_labels(reference: Container, columns: list[str]) -> ReferenceLabels:
    """Read the columns, and find the cells that have a label in all of them."""
    if not columns:
        raise ValueError("`obs` is an empty list. Name a column of the reference's `obs`.")
    labels = {column: pd.Categorical(reference.column(column)) for column in columns}
    for column, values in labels.items():
        if len(values.categories) > MAX_CLUSTERS:
            raise ValueError(
                f"{column!r} has {len(values.categories):,} values, too many for labels. Bin it with `pd.cut`."
            )
    known = np.flatnonzero(np.all([values.codes >= 0 for values in labels.values()], axis=0))
    if len(known) < 2:
        raise ValueError(f"The reference has {len(known)} cells with a label in {columns}; at least 2 are needed.")
    return ReferenceLabels(labels, {column: reference.uns.get(Slots(column).colors, []) for column in labels}, known)

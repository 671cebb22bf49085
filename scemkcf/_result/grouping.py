"""The column of `obs` that a table or a plot is about."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._format.slots import DEFAULT_KEY, Slots
from .._input.arguments.container import Container, run_column
from .._input.arguments.limits import MAX_CLUSTERS
from .annotation import UNKNOWN
from .colors import palette
from .named_tree import Label, NamedTree
from .result import Result, stored_runs
from .tree import NO_NODE


@dataclass(frozen=True)
class Grouping:
    """A `column`'s labels, and the run that they are seen beside, if there is one."""

    data: Container
    run: Result | None
    column: str
    labels: pd.Categorical

    @classmethod
    def read(cls, data: Container, key: str, groupby: str | None) -> "Grouping":
        """Read a column, or the run's clusters. A `groupby` needs no run."""
        if groupby is not None and key == DEFAULT_KEY and key not in stored_runs(data):
            return cls._checked(data, None, groupby, data.column(groupby))
        return cls.of_run(Result.read(data, key, needs_clusters=groupby is None), groupby)

    @classmethod
    def of_run(cls, run: Result, groupby: str | None) -> "Grouping":
        """Read a column beside a run, or the run's clusters."""
        if groupby is None:
            run.tree  # noqa: B018  refuses cells that are not the run's
            return cls._checked(run.data, run, run.clusters.key, run_column(run.data, run.clusters.key))
        if groupby == Slots(run.key).types.key and groupby not in run.data.obs:
            raise KeyError(f'There is no `obs["{groupby}"]` yet. Name the cells with `scemkcf.tl.annotate` first.')
        return cls._checked(run.data, run, groupby, run.data.column(groupby))

    @classmethod
    def _checked(cls, data: Container, run: Result | None, column: str, values: pd.Series) -> "Grouping":
        if (n_values := len((labels := pd.Categorical(values)).categories)) > MAX_CLUSTERS:
            raise ValueError(f"{column!r} has {n_values:,} values, too many for groups. Bin it with `pd.cut`.")
        return cls(data, run, str(column), labels)

    @property
    def is_clusters(self) -> bool:
        """Whether these are the run's own clusters."""
        return bool(self.run and self.run.counts and self.column == self.run.clusters.key)

    @property
    def colors(self) -> list[str]:
        """The colours that scanpy gave the labels, or would give them."""
        return palette(len(self.labels.categories), self.data.uns.get(Slots(self.column).colors, []))

    @property
    def confidence(self) -> np.ndarray:
        """Each cell's confidence: that of the column if it has one, or else the run's, or else NaN."""
        for names in [Slots(self.column), *([self.run.clusters] if self.run and self.run.counts else [])]:
            if names.confidence in self.data.obs:
                return self.data.column(names.confidence).to_numpy(float)
        return np.full(len(self.labels), np.nan)

    def named_tree(self) -> NamedTree:
        """Put the labels on the run's tree, each where most of its cells are."""
        assert self.run
        if not (self.labels.codes[self.run.tree.cell_leaves != NO_NODE] >= 0).any():
            raise ValueError(f'No cell that the run clustered has a label in `obs["{self.column}"]`.')
        labels = [
            Label(code, str(name), color)
            for (code, name), color in zip(enumerate(self.labels.categories), self.colors, strict=True)
        ]
        return NamedTree(self.run.tree, np.array([self.labels.codes, np.full(len(self.labels), -1)]), [labels, []])

    def in_tree_order(self) -> pd.Categorical:
        """Order the labels that have cells as the tree does. Those outside it come last, and then the unknown cells."""
        tips = []
        if (
            self.run
            and self.run.counts
            and self.run.has_hierarchy
            and (self.labels.codes[self.run.tree.cell_leaves != NO_NODE] >= 0).any()
        ):
            tips = [branch.tag.code for branch in self.named_tree().root.descendants() if branch.tag]
        order = self.labels.categories[list(dict.fromkeys([*tips, *range(len(self.labels.categories))]))]
        return self.labels.reorder_categories(
            sorted(order, key=lambda name: name == UNKNOWN)
        ).remove_unused_categories()

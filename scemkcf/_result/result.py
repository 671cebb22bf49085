"""Finds stored runs, and reads one together with the object's cells."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._format.slots import DEFAULT_KEY, Slots
from .._input.arguments.container import Container, in_memory, run_column
from .._input.recipe import Recipe
from .._input.run import Run
from .._log import remark
from .._text import listed
from .colors import palette
from .named_tree import Label, NamedTree
from .older import recover_recipe
from .stored_recipe import read_recipe
from .stored_tree import read_tree
from .tree import NO_NODE, ClusterTree


def stored_runs(data: Container) -> dict[str, Run]:
    """Read the entries of `uns` that `tl.emkcf` or `pp.kernels` wrote."""
    runs = {}
    for key, entry in data.uns.items():
        if isinstance(entry, Mapping) and {"format_version", "kernels", "slots"} <= set(entry):
            run = Run(key, in_memory(entry), Recipe())
            runs[key] = replace(run, recipe=read_recipe(run.entry) or recover_recipe(run))
    return runs


@dataclass(frozen=True)
class Result(Run):
    """A run in its object, and those of its `counts` that were asked for."""

    data: Container
    counts: list[int]

    @classmethod
    def read(cls, data: Container, key: str, *, needs_clusters: bool = True) -> "Result":
        """Find the run with this key. A key such as `emkcf_5` picks one count from a list."""
        if not isinstance(key, str):
            raise TypeError(f'`key` must be text, such as "{DEFAULT_KEY}", not {key!r}.')
        call = "scemkcf.tl.emkcf(adata" + ("" if key == DEFAULT_KEY else f', key_added="{key}"') + ")"
        runs, (stem, _, count) = stored_runs(data), key.rpartition("_")
        if run := runs.get(key):
            if not run.checked().solved_counts and needs_clusters:
                raise ValueError(f'`uns["{key}"]` holds kernels but no clusters. Run `{call}` first.')
            return cls(key, run.entry, run.recipe, data, run.solved_counts)
        if (run := runs.get(stem)) and count in run.checked().entry.get("by_count", {}):
            return cls(stem, run.entry, run.recipe, data, [int(count)])
        others = " or ".join(f'`key="{other}"`' for other in runs)
        remedy = f"Pass {others}, or run `{call}`." if others else f"Run `{call}` first."
        raise KeyError(f'There is no result in `uns["{key}"]`. {remedy}')

    @property
    def clusters(self) -> Slots:
        """The slots of the first count that was asked for."""
        return self.names(self.counts[0])

    def objective(self, count: int) -> np.ndarray:
        """Give the objective by iteration."""
        return np.asarray((self.entry["by_count"][str(count)] if self.is_list else self.entry)["objective"])

    def weights(self) -> np.ndarray:
        """Give the kernels' weights at the first count."""
        if self.is_list:
            return np.asarray(self.entry["by_count"][str(self.counts[0])]["weights"])
        return self.entry["kernels"]["weight"].to_numpy()

    def labels(self, slots: Slots) -> tuple[pd.Categorical, list[str]]:
        """Give a column's labels as they are now, and the colours that scanpy gave them or would give them."""
        labels = pd.Categorical(run_column(self.data, slots.key))
        return labels, palette(len(labels.categories), self.data.uns.get(slots.colors, []))

    @cached_property
    def tree(self) -> ClusterTree:
        """The tree behind the first count that was solved, with these cells on it."""
        return read_tree(self.data, self)

    def named_tree(self) -> NamedTree:
        """Put the user's labels on the tree, and point out any that do not fit it."""
        slots = self.clusters
        has_subclusters = "subclusters" in self.entry and slots.subclusters.key in self.data.obs
        codes, labels = np.full((2, self.data.n_obs), -1), list[list[Label]]([[], []])
        for level, column in enumerate([slots, slots.subclusters][: 1 + has_subclusters]):
            values, colors = self.labels(column)
            codes[level] = values.codes
            labels[level] = [Label(code, str(name), colors[code]) for code, name in enumerate(values.categories)]
        if not (codes[0, self.tree.cell_leaves != NO_NODE] >= 0).any():
            raise ValueError(f'No cell that the run clustered is left with a label in `obs["{slots.key}"]`.')
        named = NamedTree(self.tree, codes, labels)
        if named.misfits:
            remark(
                f"These labels no longer match one branch of the run's tree, as after they were merged or changed: "
                f"{listed(list(dict.fromkeys(named.misfits)))}. Each is placed with its largest part. Cells and genes "
                "are those of your labels, and the support is that of the run's own splits."
            )
        return named

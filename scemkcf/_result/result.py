"""`Result`: the one way in which later calls see a stored run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._format import schema
from .._format.slots import DEFAULT_KEY, Slots
from .._input.arguments.batches import Batches
from .._input.arguments.checks import MissingKeyError
from .._input.arguments.container import Container, run_column
from .._input.arguments.labels import as_text, read_categories
from .._input.expression.cells import Expression
from .._input.expression.recalling import assays_of_run, with_all_features
from .._input.findings import announce
from .._input.inspection.assays import Assay
from .._input.inspection.words import names_tags
from .._input.recipe import WHOLE
from .._input.run import Run
from .._log import remark, warn
from .._text import listed
from .annotation import UNKNOWN, UNNAMED_CLUSTER, Annotation
from .colors import palette
from .groups import Groups
from .named_tree import NamedTree
from .older import UnknownCellsError
from .stored_annotation import annotation_entry, read_annotation
from .stored_runs import stored_runs
from .stored_tree import read_tree
from .tree import NO_NODE, ClusterTree

Needs = Literal["clusters", "kernels", "nothing"]
"""What must be stored under the key: a run of `tl.emkcf`; that or one of `pp.kernels`; or no run at all."""


def _call_for(key: str) -> str:
    return "scemkcf.tl.emkcf(adata)" if key == DEFAULT_KEY else f'scemkcf.tl.emkcf(adata, key_added="{key}")'


def _find_run(runs: dict[str, Run], key: str) -> tuple[Run | None, list[int]]:
    """Give the run with this key, and the numbers of clusters that the key stands for."""
    if key in runs:
        return runs[key], [] if runs[key].fault else runs[key].cluster_numbers
    stem, _, number = key.rpartition("_")
    if stem in runs and number in runs[stem].entry.get("by_count", {}):
        return runs[stem], [int(number)]
    return None, []


@dataclass(frozen=True)
class Result:
    """A stored run together with the object's cells as they are now. What it gives is read once, when first asked for.

    Attributes
    ----------
    key
        The key that was asked for.
    runs
        All runs in the object, by key.
    stored_run
        The run under `key`. It is None only if the result was opened without needing one.
    cluster_numbers
        The numbers of clusters that `key` stands for: all that the run solved for, or one, as with `emkcf_5`.
    """

    data: Container
    key: str
    runs: dict[str, Run]
    stored_run: Run | None
    cluster_numbers: list[int]

    @classmethod
    def open(cls, adata: Any, key: str, *, needs: Needs = "clusters", argument: str = "adata") -> "Result":
        """Find the run with this key. `argument` names the object in messages."""
        data = Container(adata, argument)
        if not isinstance(key, str):
            raise TypeError(f'`key` must be text, such as "{DEFAULT_KEY}", not {key!r}.')
        runs = stored_runs(data)
        run, cluster_numbers = _find_run(runs, key)
        if run and run.fault:
            if needs != "nothing" or schema.is_newer(run.entry):
                raise MissingKeyError(run.fault)
            warn(f"{run.fault} Until then, the run is left out.")
            run = None
        announce(run.findings if run else [])
        result = cls(data, key, runs, run, cluster_numbers if run else [])
        if needs != "nothing":
            result.require_run(clusters=needs == "clusters")
        return result

    @classmethod
    def open_for(cls, adata: Any, key: str, groupby: str | None) -> "Result":
        """Open what a table or a plot of `groupby` needs. Any column may be shown without a run of ours."""
        if groupby is None:
            return cls.open(adata, key)
        return cls.open(adata, key, needs="nothing" if key == DEFAULT_KEY else "kernels")

    def require_run(self, *, clusters: bool = True) -> Run:
        """Give the run, and refuse an object without it, or without its `clusters` if those are needed."""
        call = _call_for(self.key)
        if self.stored_run is None:
            others = " or ".join(f'`key="{other}"`' for other in self.runs)
            remedy = f"Pass {others}, or run `{call}`." if others else f"Run `{call}` first."
            raise KeyError(f'There is no result in `uns["{self.key}"]`. {remedy}')
        if clusters and not self.cluster_numbers:
            raise ValueError(f'`uns["{self.key}"]` holds kernels but no clusters. Run `{call}` first.')
        return self.stored_run

    @property
    def run(self) -> Run:
        """The run's record."""
        return self.require_run(clusters=False)

    @property
    def clusters(self) -> Slots:
        """The slots of the first clustering that the key stands for."""
        run = self.require_run()
        return run.slots(self.cluster_numbers[0])

    @property
    def has_subclusters(self) -> bool:
        """Whether the run divided its clusters, and the column of subclusters is still there."""
        return "subclusters" in self.run.entry and self.clusters.subclusters.key in self.data.obs

    def objective(self, n_clusters: int) -> np.ndarray:
        """Give the solver's objective by iteration."""
        entry = self.run.entry["by_count"][str(n_clusters)] if self.run.is_list else self.run.entry
        return np.asarray(entry["objective"])

    @property
    def weights(self) -> np.ndarray:
        """The kernels' weights in the first clustering."""
        if self.run.is_list:
            return np.asarray(self.run.entry["by_count"][str(self.cluster_numbers[0])]["weights"])
        return self.run.entry["kernels"]["weight"].to_numpy()

    # The expression

    @cached_property
    def _assays(self) -> dict[str, list[Assay]]:
        modalities = self.data.modalities
        owners = [name for name, adata in modalities.items() if adata.n_obs and not names_tags(name)] or [WHOLE]
        assays = {}
        for owner in owners:
            of_run = assays_of_run(self.data.holder(owner), self.stored_run, owner)
            announce(of_run.changes)
            assays[owner] = of_run.assays
        return assays

    @cached_property
    def expression(self) -> Expression:
        """The unscaled expression as the run read it, with the batches that it corrected for."""
        batches = Batches.of_run(self.data, self.stored_run) if self.stored_run else None
        return Expression(self.data, self._assays, batches)

    @cached_property
    def full_expression(self) -> Expression:
        """The same without batches, and with the features that `mask_var`, or cutting `X`, kept out of the run."""
        if self.stored_run is None:
            return self.expression
        assays = {
            owner: with_all_features(self.data.holder(owner), self.run, owner_assays, owner)
            for owner, owner_assays in self._assays.items()
            if owner_assays
        }
        return Expression(self.data, assays, None)

    # The groups

    def groups(self, groupby: str | None = None) -> Groups:
        """Read a column of `obs`, or the run's clusters."""
        if groupby is None:
            self.require_own_cells()
            return self.run_groups(self.clusters)
        if self.stored_run and groupby == Slots(self.run.key).types.key and groupby not in self.data.obs:
            raise KeyError(f'There is no `obs["{groupby}"]` yet. Name the cells with `scemkcf.tl.annotate` first.')
        groups = self._groups(groupby)
        self._warn_of_earlier_labels(Slots(groups.column))
        return groups

    def run_groups(self, slots: Slots) -> Groups:
        """Read a column that the run wrote."""
        run_column(self.data, slots.key)
        return self._groups(slots.key)

    def _groups(self, column: Any) -> Groups:
        data = self.data
        labels = read_categories(data, column)
        slots = Slots(str(column))
        colors = palette(len(labels.categories), data.uns.get(slots.colors, []))
        has_confidence = slots.confidence in data.obs
        if has_confidence:
            confidence = data.column(slots.confidence).to_numpy(float)
        elif self.cluster_numbers and self.clusters.confidence in data.obs:
            confidence = data.column(self.clusters.confidence).to_numpy(float)
        else:
            confidence = np.full(data.n_obs, np.nan)
        is_clusters = bool(self.cluster_numbers) and slots.key == self.clusters.key
        return Groups(slots.key, labels, colors, confidence, has_confidence, is_clusters)

    def annotation_for(self, groups: Groups) -> Annotation | None:
        """Give the names that explain some groups: their own column's if `tl.annotate` wrote it, or else the run's."""
        for slots in (Slots(groups.column), Slots(self.key).types):
            if annotation_entry(self.data, slots):
                return read_annotation(self.data, slots)
        return None

    def _warn_of_earlier_labels(self, slots: Slots) -> None:
        """Cells that were never named bear their cluster's label, which a later run gives to other cells."""
        entry = annotation_entry(self.data, slots)
        if not (entry and entry.get("key") == self.key and self.cluster_numbers and self.clusters.key in self.data.obs):
            return
        annotation = read_annotation(self.data, slots)
        assert annotation
        unnamed = [name for name, reasons in annotation.reasons.items() if reasons.source == UNNAMED_CLUSTER]
        is_unnamed = annotation.labels.isin(unnamed)
        present_labels = as_text(self.data.column(self.clusters.key))[is_unnamed]
        if (np.asarray(annotation.labels[is_unnamed]) != np.asarray(present_labels)).any():
            warn(
                f'The cells without a name in `obs["{slots.key}"]` still bear the labels of earlier clusters, which '
                f'are not those in `obs["{self.clusters.key}"]` now. To bring them up to date, call '
                "`scemkcf.tl.annotate` with `names={}`."
            )

    # The tree

    @cached_property
    def tree(self) -> ClusterTree:
        """The tree behind the run's first clustering, with these cells on it."""
        return read_tree(self.data, self.require_run())

    def require_own_cells(self) -> None:
        """Refuse an object with cells that the run never saw."""
        self.tree  # noqa: B018  reading it makes the check

    @property
    def is_clustered(self) -> np.ndarray:
        """Marks the cells that the run clustered: all, unless it had `restrict_to`."""
        return self.tree.cell_leaves != NO_NODE

    @cached_property
    def partitions(self) -> list[np.ndarray]:
        """What `run_partitions` gives for the run. It is empty without one, or if its cells can no longer be told."""
        if not self.cluster_numbers:
            return []
        column = self.run.slots(self.run.cluster_numbers[0]).key
        if column not in self.data.obs:
            return []
        try:
            return run_partitions(self.tree, pd.Categorical(self.data.column(column)).codes)
        except UnknownCellsError:
            return []

    def _has_cells_in_tree(self, groups: Groups) -> bool:
        return bool((groups.labels.codes[self.is_clustered] >= 0).any())

    @cached_property
    def named_tree(self) -> NamedTree:
        """The tree with the clusters and subclusters as they are labelled now. Misfits are pointed out."""
        clusters = self.groups()
        if not self._has_cells_in_tree(clusters):
            raise ValueError(f'No cell that the run clustered is left with a label in `obs["{clusters.column}"]`.')
        if self.has_subclusters:
            subclusters = self.run_groups(self.clusters.subclusters)
            codes = np.array([clusters.labels.codes, subclusters.labels.codes], int)
            named = NamedTree(self.tree, codes, [clusters.tree_labels, subclusters.tree_labels])
        else:
            named = self.tree_of(clusters)
        if named.misfits:
            remark(
                f"These labels no longer match one branch of the run's tree, as after they were merged or changed: "
                f"{listed(list(dict.fromkeys(named.misfits)))}. Each is placed with its largest part. Cells and genes "
                "are those of your labels, and the support is that of the run's own splits."
            )
        return named

    def tree_of(self, groups: Groups) -> NamedTree:
        """Put any groups on the run's tree, each where most of its cells are."""
        if not self._has_cells_in_tree(groups):
            raise ValueError(f'No cell that the run clustered has a label in `obs["{groups.column}"]`.')
        codes = np.array([groups.labels.codes, np.full(len(groups.labels), -1)])
        return NamedTree(self.tree, codes, [groups.tree_labels, []])

    def in_tree_order(self, groups: Groups) -> pd.Categorical:
        """Order the labels that have cells as the tree does. Those outside it come last, and then the unknown cells."""
        tips = []
        if self.cluster_numbers and self.run.has_hierarchy and self._has_cells_in_tree(groups):
            tips = [branch.tag.code for branch in self.tree_of(groups).root.descendants() if branch.tag]
        categories = groups.labels.categories
        order = categories[list(dict.fromkeys([*tips, *range(len(categories))]))]
        return groups.labels.reorder_categories(
            sorted(order, key=lambda name: name == UNKNOWN)
        ).remove_unused_categories()


def run_partitions(tree: ClusterTree, cluster_codes: np.ndarray) -> list[np.ndarray]:
    """Divide the cells as a run did, whatever they are called now: by its clusters, and then by its subclusters.

    Each partition has a code for every cell, or −1. Where the tree does not tell, outside `restrict_to` or with the
    paper's preset, the labels in `cluster_codes` stand in.
    """
    cluster_codes = cluster_codes.astype(np.intp)
    n_nodes = len(tree.parents)
    if n_nodes == 1:
        return [cluster_codes]
    is_clustered = tree.cell_leaves != NO_NODE
    outside = np.where(cluster_codes >= 0, n_nodes + cluster_codes, -1)
    clusters = np.where(is_clustered, tree.clusters[tree.cell_leaves], outside)
    if not any(map(tree.is_inside_cluster, range(n_nodes))):
        return [clusters]
    return [clusters, np.where(is_clustered, tree.cell_leaves, outside)]

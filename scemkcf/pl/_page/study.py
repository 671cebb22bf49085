"""All that was run on an object, as it stands now."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.compute.arrays import count_pairs
from ..._format.slots import DEFAULT_KEY, Slots
from ..._input.arguments.container import in_memory
from ..._result.annotation import BY_HAND, UNKNOWN, UNNAMED_CLUSTER, Annotation, Reasons
from ..._result.colors import UNKNOWN_COLOR, shades, told_apart
from ..._result.comparison import comparison_keys, read_comparison
from ..._result.groups import Groups
from ..._result.quality import quality_entry
from ..._result.result import Result
from ..._result.stored_annotation import annotation_entry, read_annotation

CLUSTERS, SUBCLUSTERS, TYPES = "clusters", "subclusters", "types"
NOT_NAMED = "Not named"
"""Stands for the cells that still bear a cluster's label in the column of types."""


class Comparison(NamedTuple):
    """A comparison's `params`, and its whole `entry`, which is None if it is out of date."""

    params: Mapping[str, Any]
    entry: Any


@dataclass(frozen=True)
class Study:
    """A result with its names, quality control and comparisons.

    Attributes
    ----------
    groups
        The clusters, subclusters and types, as far as there are any.
    annotation
        The reasons for the types.
    quality
        The record of `pp.qc`, or None.
    """

    result: Result
    groups: dict[str, Groups]
    annotation: Annotation | None
    quality: Any
    comparisons: list[Comparison]

    @classmethod
    def open(cls, adata: Any, key: str) -> "Study":
        """Read the run with this key, or else the labels that were transferred."""
        result = Result.open(adata, key, needs="nothing")
        groups = _clusters(result)
        column = _column_of_types(result, groups)
        is_transferred = Slots(key).transfer in result.data.uns
        if not (groups or (column and (key == DEFAULT_KEY or is_transferred) and not result.runs)):
            Result.open(adata, key)  # this refuses, and says why
        annotation = read_annotation(result.data, Slots(column)) if column else None
        if column and annotation:
            groups[TYPES] = _types(result.groups(column), annotation)
        comparisons = [_comparison(result, name) for name in comparison_keys(result.data)]
        return cls(result, groups, annotation, quality_entry(result.data), comparisons)

    def reasons(self, name: str) -> Reasons:
        """Give the reasons for one of the types in `groups`."""
        assert self.annotation
        return self.annotation.reasons.get(name, Reasons(UNNAMED_CLUSTER))

    def is_transferred(self, kind: str) -> bool:
        """Tell whether the clusters, subclusters or types are a reference's."""
        return kind in self.groups and Slots(self.groups[kind].column).transfer in self.result.data.uns

    @property
    def kind_of_column(self) -> dict[str, str]:
        """Which of the `groups` each of their columns holds."""
        return {groups.column: kind for kind, groups in self.groups.items()}

    @property
    def has_tree(self) -> bool:
        """Whether the clusters are those that the run's tree of splits was made for."""
        result = self.result
        if not result.cluster_numbers:
            return False
        return result.run.has_hierarchy and result.cluster_numbers[0] == result.run.cluster_numbers[0]

    @property
    def cells_when_named(self) -> dict[str, int]:
        """Each name's cells when `tl.annotate` last ran."""
        entry = annotation_entry(self.result.data, Slots(self.groups[TYPES].column)) if self.annotation else None
        return entry["types"]["n_cells"].to_dict() if entry else {}


def contingency_table(rows: pd.Categorical, columns: pd.Categorical) -> np.ndarray:
    """Count the cells by two labels, into shape (n_row_labels, n_column_labels). Cells that lack one are left out."""
    return count_pairs(rows.codes, columns.codes, (len(rows.categories), len(columns.categories)))


def _clusters(result: Result) -> dict[str, Groups]:
    data = result.data
    slots = Slots(result.key)
    if result.cluster_numbers:
        clusters = result.groups()
        has_subclusters = result.has_subclusters
    else:
        # A transferred column is one of clusters if it has our name for them, or came with subclusters.
        has_subclusters = slots.subclusters.transfer in data.uns and slots.subclusters.key in data.obs
        if not (slots.transfer in data.uns and slots.key in data.obs and (has_subclusters or slots.key == DEFAULT_KEY)):
            return {}
        clusters = result.groups(slots.key)
    if len(set(clusters.colors)) < len(clusters.colors):
        clusters = replace(clusters, colors=told_apart(clusters.colors))
    if not has_subclusters:
        return {CLUSTERS: clusters}
    subclusters = result.run_groups(Slots(clusters.column).subclusters)
    return {CLUSTERS: clusters, SUBCLUSTERS: replace(subclusters, colors=_subcluster_colors(subclusters, clusters))}


def _subcluster_colors(subclusters: Groups, clusters: Groups) -> list[str]:
    """Shade the colour that each one's cluster has now. Each cluster's first subcluster is first to keep its colour."""
    parents = contingency_table(subclusters.labels, clusters.labels).argmax(axis=1)
    by_parent = np.argsort(parents, kind="stable")
    colors = np.empty(len(parents), object)
    colors[by_parent] = shades(clusters.colors, parents[by_parent])
    firsts_first = np.argsort(pd.Series(parents).duplicated().to_numpy(), kind="stable")
    colors[firsts_first] = told_apart(list(colors[firsts_first]))
    return list(colors)


def _column_of_types(result: Result, groups: dict[str, Groups]) -> str | None:
    """Find the names: the run's own, or else any that `tl.annotate` wrote, or else any that were transferred."""
    data = result.data
    own = Slots(result.key).types.key
    if own in data.obs:
        return own
    columns = [column for column in data.obs.columns if isinstance(column, str)]
    named = [column for column in columns if column not in result.runs and annotation_entry(data, Slots(column))]
    named.sort(key=lambda column: in_memory(data.uns[column].get("key")) != result.key)
    of_clusters = [DEFAULT_KEY, Slots(DEFAULT_KEY).subclusters.key, *(one.column for one in groups.values())]
    transferred = [column for column in columns if Slots(column).transfer in data.uns and column not in of_clusters]
    transferred.sort(key=lambda column: column != result.key)
    return next(iter(named + transferred), None)


def _types(column: Groups, annotation: Annotation) -> Groups:
    """Gather the cells that were never named in one group, and keep only the confidence that was computed."""
    colors = dict(zip(map(str, column.labels.categories), column.colors, strict=True))
    labels = annotation.labels
    sources = [annotation.reasons[name].source for name in labels.categories]
    names = [
        NOT_NAMED if source == UNNAMED_CLUSTER else name
        for name, source in zip(labels.categories, sources, strict=True)
    ]
    categories = pd.Index(sorted(dict.fromkeys(names), key=lambda name: name in (UNKNOWN, NOT_NAMED)), dtype=object)
    codes = np.append(categories.get_indexer(names), -1)[labels.codes]
    types = pd.Categorical.from_codes(codes, categories).remove_unused_categories()
    is_computed = np.append(~np.isin(sources, [BY_HAND, UNNAMED_CLUSTER]), False)[labels.codes]
    confidence = np.where(is_computed & (types != UNKNOWN) & column.has_confidence, annotation.confidence, np.nan)
    return replace(
        column,
        labels=types,
        colors=[colors.get(name, UNKNOWN_COLOR) for name in types.categories],
        confidence=confidence,
    )


def _comparison(result: Result, key: str) -> Comparison:
    try:
        entry = read_comparison(result.data, key)
    except ValueError:
        return Comparison(in_memory(result.data.uns[key].get("params", {})), None)
    return Comparison(entry["params"], entry)

"""Applies the user's own names to clusters, subclusters and types."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._format.slots import Slots
from .._input.arguments.checks import MissingKeyError
from .._input.arguments.container import Container
from .._input.arguments.labels import as_text
from .._log import warn
from .._result.annotation import UNKNOWN, UNNAMED_CLUSTER, Annotation, Reasons
from .._result.result import Result
from .._text import listed
from .given import reasons_after

_EXAMPLE = '{"3": "B cell", "6b": "Mast cell"}'


def checked_names(names: Any) -> dict[str, str]:
    """Turn `names` into text. A cluster may be given by its number."""
    if not isinstance(names, Mapping | pd.Series):
        raise TypeError(f"`names` is of type {type(names).__name__}. Pass a dict such as {_EXAMPLE}.")
    checked: dict[str, str] = {}
    for label, name in names.items():
        if not isinstance(name, str):
            raise TypeError(f"`names` gives {label!r} the name {name!r}. Map each label to one name, as in {_EXAMPLE}.")
        if not name.strip():
            raise ValueError(f'`names` gives {label!r} an empty name. To take its name away, use "{UNKNOWN}".')
        if checked.setdefault(str(label), name.strip()) != name.strip():
            raise ValueError(f"`names` gives {str(label)!r} two names. Keep one.")
    return checked


def with_cluster_labels(annotation: Annotation | None, data: Container, clusters: Slots) -> Annotation:
    """Give the cells that were never named their cluster's label as it is now, and its confidence."""
    if annotation is None:
        no_labels = pd.Categorical.from_codes(np.full(data.n_obs, -1), [])
        annotation = Annotation(no_labels, np.zeros(data.n_obs, np.float32), {})
    if clusters.key not in data.obs:
        return annotation
    reasons = {name: why for name, why in annotation.reasons.items() if why.source != UNNAMED_CLUSTER}
    named = annotation.labels.set_categories(list(reasons))
    is_unnamed = named.codes < 0
    cluster_labels = as_text(data.column(clusters.key))
    for label in cluster_labels[is_unnamed].remove_unused_categories().categories:
        reasons.setdefault(label, Reasons(UNNAMED_CLUSTER))
    codes = np.where(is_unnamed, cluster_labels.set_categories(list(reasons)).codes, named.codes)
    has_confidence = clusters.confidence in data.obs
    cluster_confidence = data.column(clusters.confidence).to_numpy(np.float32) if has_confidence else 0
    confidence = np.where(is_unnamed, cluster_confidence, annotation.confidence)
    labels = pd.Categorical.from_codes(codes, list(reasons))
    return replace(annotation, labels=labels, confidence=confidence, reasons=reasons)


class _Meaning(NamedTuple):
    """A column that has some label, and a mask of the cells that bear it there."""

    column: str
    cells: np.ndarray


class _Labels:
    """The labels that can be named: a run's own, the types, and those of the `restrict_to` runs inside them."""

    def __init__(self, result: Result, clusters: Slots, type_slots: Slots, types: pd.Categorical) -> None:
        def read(slots: Slots) -> dict[str, pd.Categorical]:
            columns = [key for key in (slots.key, slots.subclusters.key) if key in result.data.obs]
            return {column: as_text(result.data.column(column)) for column in columns}

        self._type_column = type_slots.key
        self._columns = read(clusters) | {type_slots.key: types}
        self._first_columns = list(self._columns)
        waiting = {key: run for key, run in result.runs.items() if not run.fault and run.is_restricted}
        while inside := [run for run in waiting.values() if run.params["restrict_to"]["column"] in self._columns]:
            for run in inside:
                del waiting[run.key]
                for n_clusters in run.cluster_numbers:
                    self._columns = read(run.slots(n_clusters)) | self._columns

    def meanings(self, label: str) -> list[_Meaning]:
        """Find a label in the run's own columns, or else in any, or else as `"emkcf_R:3,0"` in the one it names."""
        named_column, _, inner_label = label.partition(":")
        searches = [(label, self._first_columns), (label, list(self._columns)), (inner_label, [named_column])]
        for wanted, columns in searches:
            meanings = []
            for column in columns:
                labels = self._columns.get(column)
                if labels is not None and wanted in labels.categories:
                    meanings.append(_Meaning(column, labels.codes == labels.categories.get_loc(wanted)))
            if meanings:
                return meanings
        return []

    def only_meaning(self, label: str) -> _Meaning:
        """Find a label that the user gave, and refuse one that is unknown or stands for different cells."""
        meanings = self.meanings(label)
        if not meanings:
            known = dict.fromkeys(name for labels in self._columns.values() for name in labels.categories)
            raise MissingKeyError(
                f"`names` has {label!r}, which is no cluster, subcluster or type. It maps labels to names, as in "
                f"{_EXAMPLE}. Choose from: {listed([repr(name) for name in known], 80)}."
            )
        first, *others = meanings
        for other in others:
            # What is left of a cluster among the types is no other meaning of its label.
            if (other.cells & ~first.cells).any():
                raise ValueError(
                    f'{label!r} means other cells in `obs["{first.column}"]` than in `obs["{other.column}"]`. '
                    f'In `names`, write "{first.column}:{label}" or "{other.column}:{label}".'
                )
        return first

    def type_meant(self, label: str, meaning: _Meaning) -> str | None:
        """Give the type that a label stands for, if it is no cluster's."""
        is_type = meaning.column == self._type_column and meaning.cells.any()
        return label.removeprefix(f"{meaning.column}:") if is_type else None


def name_by_hand(
    annotation: Annotation, names: dict[str, str], result: Result, clusters: Slots, slots: Slots
) -> Annotation:
    """Give the cells of each label its name. A finer label overrules a coarser, even if it was named earlier."""
    before = annotation.labels
    labels = _Labels(result, clusters, slots, before)
    # A notebook's cell may be run again, after the types that it renamed are gone.
    names = {
        label: name for label, name in names.items() if annotation.names.get(label) != name or labels.meanings(label)
    }
    meanings = {label: labels.only_meaning(label) for label in names}
    cells = {label: meaning.cells for label, meaning in meanings.items()}
    if empty := [label for label in names if not cells[label].any()]:
        warn(f"No cell bears {listed(empty)}, so there was nothing to name.")
    renamed = {old: name for label, name in names.items() if (old := labels.type_meant(label, meanings[label]))}

    # Clusters that were named earlier take part too, with those of their cells that still bear that name.
    earlier = {label: renamed.get(name, name) for label, name in annotation.names.items() if label not in names}
    for label in earlier:
        meaning = next(iter(labels.meanings(label)), None)
        if meaning and not labels.type_meant(label, meaning):
            meanings[label] = meaning
            cells[label] = meaning.cells & np.asarray(before == annotation.names[label])

    all_names = earlier | names
    after = before.set_categories(list(dict.fromkeys([*before.categories, *names.values(), *earlier.values()]))).copy()
    confidence = annotation.confidence.copy()
    for label in sorted(cells, key=lambda label: -meanings[label].cells.sum()):
        name = all_names[label]
        after[cells[label]] = name
        confidence[cells[label]] = 0 if name == UNKNOWN else 1
    reasons = reasons_after(annotation, renamed, after)
    return Annotation(after.set_categories(list(reasons)), confidence, reasons, all_names, annotation.marker_list)

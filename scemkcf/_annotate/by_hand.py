"""Applies the user's own names to clusters, subclusters and types."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._format.slots import Slots
from .._input.arguments.checks import MissingKeyError
from .._input.arguments.container import Container
from .._log import warn
from .._result.annotation import BY_HAND, BY_MARKERS, UNKNOWN, UNNAMED_CLUSTER, Annotation, Reasons
from .._result.result import stored_runs
from .._text import listed

_EXAMPLE = '{"3": "B cell", "6b": "Mast cell"}'


def checked_names(names: Any) -> dict[str, str]:
    """Turn `names` into text. A cluster may be given by its number."""
    if not isinstance(names, Mapping | pd.Series):
        raise TypeError(f"`names` is of type {type(names).__name__}. Pass a dict such as {_EXAMPLE}.")
    found: dict[str, str] = {}
    for label, name in names.items():
        if not isinstance(name, str):
            raise TypeError(f"`names` gives {label!r} the name {name!r}. Map each label to one name, as in {_EXAMPLE}.")
        if not name.strip():
            raise ValueError(f'`names` gives {label!r} an empty name. To take its name away, use "{UNKNOWN}".')
        if found.setdefault(str(label), name.strip()) != name.strip():
            raise ValueError(f"`names` gives {str(label)!r} two names. Keep one.")
    return found


def _as_text(column: Any) -> pd.Categorical:
    labels = pd.Categorical(column)
    return labels.rename_categories(pd.Index([str(name) for name in labels.categories], dtype=object))


def with_cluster_labels(annotation: Annotation | None, data: Container, clusters: Slots) -> Annotation:
    """Give the cells that were never named their cluster's label as it is now, and its confidence."""
    empty = pd.Categorical.from_codes(np.full(data.n_obs, -1), [])
    annotation = annotation or Annotation(empty, np.zeros(data.n_obs, np.float32), {})
    if clusters.key not in data.obs:
        return annotation
    reasons = {name: one for name, one in annotation.reasons.items() if one.source != UNNAMED_CLUSTER}
    own, labels = _as_text(data.column(clusters.key)), annotation.labels.set_categories(list(reasons))
    is_unnamed = labels.codes < 0
    reasons |= {
        name: Reasons(UNNAMED_CLUSTER)
        for name in own[is_unnamed].remove_unused_categories().categories
        if name not in reasons
    }
    codes = np.where(is_unnamed, own.set_categories(list(reasons)).codes, labels.codes)
    labels = pd.Categorical.from_codes(codes, list(reasons))
    sureness = data.column(clusters.confidence).to_numpy(np.float32) if clusters.confidence in data.obs else 0
    return Annotation(labels, np.where(is_unnamed, sureness, annotation.confidence), reasons, annotation.names)


class _Labels:
    """The labels that can be named: a run's own, the types, and those of the `restrict_to` runs inside them."""

    def __init__(self, data: Container, clusters: Slots, slots: Slots, types: pd.Categorical) -> None:
        own = [names.key for names in (clusters, clusters.subclusters) if names.key in data.obs]
        self._types, self._own = slots.key, [*own, slots.key]
        self._columns = {column: _as_text(data.column(column)) for column in own} | {slots.key: types}
        inner = [run for run in stored_runs(data).values() if run.is_restricted]
        while found := [run for run in inner if run.params["restrict_to"]["column"] in self._columns]:
            inner = [run for run in inner if not any(run is one for one in found)]
            for names in (run.names(count) for run in found for count in run.solved_counts):
                columns = [one.key for one in (names, names.subclusters) if one.key in data.obs]
                self._columns = {column: _as_text(data.column(column)) for column in columns} | self._columns

    def _having(self, label: str, columns: list[str]) -> Iterator[tuple[str, np.ndarray]]:
        for column in columns:
            if label in (labels := self._columns[column]).categories:
                yield column, labels.codes == labels.categories.get_loc(label)

    def knows(self, label: str) -> bool:
        """Tell whether some column has this label."""
        return bool(self._matches(label))

    def _matches(self, label: str) -> list[tuple[str, np.ndarray]]:
        column, _, inner = label.partition(":")
        return (
            list(self._having(label, self._own))
            or list(self._having(label, list(self._columns)))
            or list(self._having(inner, [column] * (column in self._columns)))
        )

    def cells(self, label: str) -> np.ndarray:
        """Mark the cells that bear a label. `"emkcf_R:3,0"` takes it from one column."""
        if not (matches := self._matches(label)):
            known = list(dict.fromkeys(name for labels in self._columns.values() for name in labels.categories))
            raise MissingKeyError(
                f"`names` has {label!r}, which is no cluster, subcluster or type. It maps labels to names, as in "
                f"{_EXAMPLE}. Choose from: {listed([repr(name) for name in known], 80)}."
            )
        (first, cells), *others = matches
        # What is left of a cluster among the types is no other meaning of its label.
        if other := next((column for column, own in others if (own & ~cells).any()), None):
            raise ValueError(
                f'{label!r} means other cells in `obs["{first}"]` than in `obs["{other}"]`. '
                f'In `names`, write "{first}:{label}" or "{other}:{label}".'
            )
        return cells

    def bearing(self, label: str) -> np.ndarray:
        """Mark the cells that bear a known label in the first column that has it."""
        return self._matches(label)[0][1]

    def type_meant(self, label: str) -> str | None:
        """Give the type that a label stands for, if it is no cluster's."""
        column, cells = self._matches(label)[0]
        return label.removeprefix(f"{column}:") if column == self._types and cells.any() else None


def _merged(first: Reasons | None, second: Reasons) -> Reasons:
    """Join the reasons of two types that now bear one name."""
    if first is None or first.source != BY_MARKERS:
        return second
    spoke_for, against, missing = (tuple(dict.fromkeys(a + b)) for a, b in zip(first[1:4], second[1:4], strict=True))
    against = tuple(gene for gene in against if gene not in spoke_for)
    return Reasons(BY_MARKERS, spoke_for, against, missing, first.rival or second.rival)


def _reasons_after(before: Annotation, renamed: dict[str, str], labels: pd.Categorical) -> dict[str, Reasons]:
    """Carry the reasons over to renamed types. A new name has against it the markers of the type that it overruled."""
    reasons: dict[str, Reasons] = {}
    had_cells = set(before.labels.unique())
    for name, own in before.reasons.items():
        if ((new := renamed.get(name, name)) == UNKNOWN) != (name == UNKNOWN):
            continue
        own = own._replace(rival=renamed.get(own.rival, own.rival), parent=renamed.get(own.parent, own.parent))
        if name in had_cells or new not in reasons:
            reasons[new] = _merged(reasons.get(new), own._replace(ontology_id=own.ontology_id * (new == name)))
    for name in labels.dropna().unique():
        earlier = before.labels[labels == name].dropna()
        stayed = [renamed.get(one, one) == name for one in earlier.unique()]
        # A cluster's number becomes a name once other cells are given it.
        if name not in reasons or not any(stayed) or (reasons[name].source == UNNAMED_CLUSTER and not all(stayed)):
            was = earlier.value_counts().idxmax() if len(earlier) else UNKNOWN
            overruled = before.reasons[was] if was != UNKNOWN and before.reasons[was].source == BY_MARKERS else None
            kept = reasons.get(name, Reasons(BY_HAND))
            against, rival = (overruled.markers_for, renamed.get(was, was)) if overruled else ((), "")
            reasons[name] = kept._replace(source=BY_HAND, markers_for=(), markers_against=against, rival=rival)
    return {name: own._replace(rival=own.rival * (own.rival != name)) for name, own in reasons.items()}


def name_by_hand(
    annotation: Annotation, names: dict[str, str], data: Container, clusters: Slots, slots: Slots
) -> Annotation:
    """Give the cells of each label its name. A finer label overrules a coarser, even if it was named earlier."""
    before = annotation.labels
    labels = _Labels(data, clusters, slots, before)
    # A notebook's cell may be run again, after the types that it renamed are gone.
    names = {label: name for label, name in names.items() if labels.knows(label) or annotation.names.get(label) != name}
    cells = {label: labels.cells(label) for label in names}
    if empty := [label for label in names if not cells[label].any()]:
        warn(f"No cell bears {listed(empty)}, so there was nothing to name.")
    renamed = {old: name for label, name in names.items() if (old := labels.type_meant(label))}
    earlier = {label: renamed.get(name, name) for label, name in annotation.names.items() if label not in names}
    for label in earlier:
        if labels.knows(label) and not labels.type_meant(label):
            cells[label] = labels.bearing(label) & np.asarray(before == annotation.names[label])

    after = before.set_categories(list(dict.fromkeys([*before.categories, *names.values(), *earlier.values()]))).copy()
    confidence = annotation.confidence.copy()
    for label in sorted(cells, key=lambda label: -labels.bearing(label).sum()):
        after[cells[label]] = name = (earlier | names)[label]
        # Renaming a type leaves the evidence as it was. Naming cells settles them.
        if name == UNKNOWN or labels.type_meant(label) in (None, UNKNOWN):
            confidence[cells[label]] = name != UNKNOWN
    reasons = _reasons_after(annotation, renamed, after)
    return replace(
        annotation,
        labels=after.set_categories(list(reasons)),
        confidence=confidence,
        reasons=reasons,
        names=earlier | names,
    )

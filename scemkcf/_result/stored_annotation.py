"""Lays out the cells' names in their slots, and reads them back."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from .._format.slots import FORMAT_VERSION, Slots
from .._input.arguments.container import Container, in_memory
from .annotation import BY_HAND, UNKNOWN, Annotation, Reasons
from .changes import Changes
from .claims import check_column_name
from .colors import colors_by_name
from .result import stored_runs

# A table in a file cannot hold lists, so genes are joined into text.
_LISTS, _BETWEEN = ("markers_for", "markers_against", "markers_missing"), ", "
# Files would read these characters in a key as a path.
_ESCAPES = {ord(character): f"%{ord(character):02X}" for character in "%/\\.\0"}


def annotation_entry(data: Container, slots: Slots) -> Mapping[str, Any] | None:
    """Give the record of `tl.annotate` for a column, if there is one."""
    entry = data.uns.get(slots.key)
    if not (isinstance(entry, Mapping) and {"format_version", "types"} <= set(entry)):
        return None
    if (entry := in_memory(entry))["format_version"] > FORMAT_VERSION:
        raise ValueError(f'`uns["{slots.key}"]` was written by a newer scemkcf. Upgrade scemkcf to read it.')
    return entry


def check_slots_are_free(data: Container, slots: Slots) -> None:
    """Refuse a key whose slots belong to a clustering or to another tool."""
    clusterings = {column for run in stored_runs(data).values() for column in run.slots("obs")}
    taken = [f'`obs["{column}"]`' for column in (slots.key, slots.confidence) if column in clusterings]
    taken += [f'`uns["{slots.key}"]`'] * (slots.key in data.uns and annotation_entry(data, slots) is None)
    if taken:
        raise ValueError(f"The names would overwrite {taken[0]}. Choose another `key_added`.")
    check_column_name(data, slots.key)


def read_annotation(data: Container, slots: Slots) -> Annotation | None:
    """Read a column of names as it is now. Those that the record does not know are the user's."""
    if slots.key not in data.obs:
        return None
    entry, labels = annotation_entry(data, slots) or {}, pd.Categorical(data.column(slots.key))
    reasons = {}
    for name, row in entry["types"].iterrows() if entry else []:
        texts: dict[str, Any] = {field: row[field] if isinstance(row[field], str) else "" for field in Reasons._fields}
        texts |= {field: tuple(filter(None, texts[field].split(_BETWEEN))) for field in _LISTS}
        reasons[str(name)] = Reasons(**texts)
    labels = labels.rename_categories([str(name) for name in labels.categories])
    # The user's order of the categories is kept.
    reasons = {name: reasons.get(name, Reasons(BY_HAND)) for name in labels.categories} | reasons
    has_confidence = slots.confidence in data.obs
    confidence = (
        data.column(slots.confidence).to_numpy(np.float32) if has_confidence else np.ones(data.n_obs, np.float32)
    )
    names = {unquote(label): str(name) for label, name in entry.get("names", {}).items()}
    return Annotation(labels.set_categories(list(reasons)), confidence, reasons, names)


def annotation_changes(data: Container, slots: Slots, annotation: Annotation, run_key: str) -> Changes:
    """Lay out the names, their confidence, colours and record. A name keeps the colour that it had."""
    sizes = annotation.labels.value_counts()
    order = sorted(annotation.reasons, key=lambda name: name == UNKNOWN)
    shown = pd.Index([name for name in order if sizes[name]], dtype=object)
    table = pd.DataFrame([annotation.reasons[name] for name in order], pd.Index(order, dtype=object), dtype=object)
    for field in _LISTS:
        table[field] = table[field].map(_BETWEEN.join).astype(object)
    table.insert(0, "n_cells", sizes[order].to_numpy())
    changes = Changes(removals=[("uns", slots.transfer)])
    changes["obs"][slots.key] = annotation.labels.set_categories(shown, ordered=False)
    changes["obs"][slots.confidence] = annotation.confidence.astype(np.float32)
    changes["uns"][slots.colors] = colors_by_name(shown, data, slots)
    changes["uns"][slots.key] = {
        "types": table,
        "names": {label.translate(_ESCAPES): name for label, name in annotation.names.items()},
        "key": run_key,
        "format_version": FORMAT_VERSION,
    }
    return changes

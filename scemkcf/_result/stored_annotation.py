"""The cells' names as `schema.ANNOTATION` lays them out, and back."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from .._format import schema
from .._format.slots import Slots
from .._input.arguments.container import Container, in_memory
from .._input.arguments.labels import as_text
from .annotation import BY_HAND, BY_TRANSFER, UNKNOWN, Annotation, Reasons
from .changes import Changes
from .colors import colors_by_name

# A table in a file cannot hold lists, so genes are joined into text.
_BETWEEN_GENES = ", "
_BETWEEN_DOUBTS = "; "
_GENE_AND_SHARE = re.compile(r"(.+?): (\d\.\d\d)(?:, |$)")
# Files would read these characters in a key as a path.
_ESCAPES = {ord(character): f"%{ord(character):02X}" for character in "%/\\.\0"}


def annotation_entry(data: Container, slots: Slots) -> Mapping[str, Any] | None:
    """Give the record of `tl.annotate` for a column, if there is one. Refuse one that cannot be read."""
    entry = data.uns.get(slots.key)
    if not (isinstance(entry, Mapping) and "format_version" in entry and ("types" in entry or "key" in entry)):
        return None
    entry = in_memory(entry)
    remedy = f'Delete `uns["{slots.key}"]`: the names in `obs` are kept, and then count as given by hand.'
    if fault := schema.unreadable(entry, schema.ANNOTATION, slots.key, remedy):
        raise ValueError(fault)
    return entry


def _row_of(reasons: Reasons) -> dict[str, str]:
    return {
        "source": reasons.source,
        "markers_for": _BETWEEN_GENES.join(reasons.markers_for),
        "markers_against": _BETWEEN_GENES.join(reasons.markers_against),
        "markers_missing": _BETWEEN_GENES.join(reasons.markers_missing),
        "rival": reasons.rival,
        "parent": reasons.parent,
        "ontology_id": reasons.ontology_id,
        "class": reasons.cell_class,
        "shares": _BETWEEN_GENES.join(f"{gene}: {share:.2f}" for gene, share in reasons.shares.items()),
        "doubts": _BETWEEN_DOUBTS.join(reasons.doubts),
        "outcome": reasons.outcome,
    }


def _reasons_of(row: pd.Series) -> Reasons:
    def text(column: str) -> str:
        return row[column] if isinstance(row.get(column), str) else ""

    def genes(column: str) -> tuple[str, ...]:
        return tuple(filter(None, text(column).split(_BETWEEN_GENES)))

    return Reasons(
        source=text("source"),
        markers_for=genes("markers_for"),
        markers_against=genes("markers_against"),
        markers_missing=genes("markers_missing"),
        rival=text("rival"),
        parent=text("parent"),
        ontology_id=text("ontology_id"),
        cell_class=text("class"),
        shares={gene: float(share) for gene, share in _GENE_AND_SHARE.findall(text("shares"))},
        doubts=tuple(filter(None, text("doubts").split(_BETWEEN_DOUBTS))),
        outcome=text("outcome"),
    )


def read_annotation(data: Container, slots: Slots) -> Annotation | None:
    """Read a column of names as it is now. Those that no record knows are the user's."""
    if slots.key not in data.obs:
        return None
    entry = annotation_entry(data, slots) or {}
    labels = as_text(data.column(slots.key))
    recorded = {str(name): _reasons_of(row) for name, row in entry["types"].iterrows()} if entry else {}
    source = BY_TRANSFER if slots.transfer in data.uns else BY_HAND
    # The user's order of the categories is kept.
    reasons = {name: Reasons(source) for name in labels.categories} | recorded
    if slots.confidence in data.obs:
        confidence = data.column(slots.confidence).to_numpy(np.float32)
    else:
        confidence = np.ones(data.n_obs, np.float32)
    names = {unquote(label): str(name) for label, name in entry.get("names", {}).items()}
    return Annotation(
        labels.set_categories(list(reasons)), confidence, reasons, names, str(entry.get("marker_list", ""))
    )


def annotation_changes(
    data: Container, slots: Slots, annotation: Annotation, run_key: str, class_slots: Slots | None
) -> Changes:
    """Lay out the names, their confidence, colours and record, and any classes. A name keeps the colour that it had."""
    n_cells = annotation.labels.value_counts()
    order = sorted(annotation.reasons, key=lambda name: name == UNKNOWN)
    with_cells = pd.Index([name for name in order if n_cells[name]], dtype=object)
    rows = [_row_of(annotation.reasons[name]) for name in order]
    table = pd.DataFrame(rows, pd.Index(order, dtype=object), list(_row_of(Reasons(BY_HAND))), dtype=object)
    table.insert(0, "n_cells", n_cells[order].to_numpy())
    changes = Changes()
    changes["obs"][slots.key] = annotation.labels.set_categories(with_cells, ordered=False)
    changes["obs"][slots.confidence] = annotation.confidence.astype(np.float32)
    changes["uns"][slots.colors] = colors_by_name(with_cells, data, slots)
    changes["uns"][slots.key] = {
        "types": table,
        "names": {label.translate(_ESCAPES): name for label, name in annotation.names.items()},
        "key": run_key,
        "format_version": schema.FORMAT_VERSION,
    }
    if annotation.marker_list:
        changes["uns"][slots.key]["marker_list"] = annotation.marker_list
    if class_slots:
        classes = annotation.classes()
        changes["obs"][class_slots.key] = classes
        changes["uns"][class_slots.colors] = colors_by_name(classes.categories, data, class_slots)
        changes["uns"][slots.key]["class_key"] = class_slots.key
    return changes

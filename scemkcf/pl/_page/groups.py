"""What the page tells of each cluster, subcluster, type and class."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._diagnostics.clusters import cluster_tables
from ..._diagnostics.markers import GroupMarkers, find_markers
from ..._format.slots import Slots
from ..._result.annotation import BY_HAND, BY_MARKERS, BY_MODEL, BY_TRANSFER, UNKNOWN
from ..._result.groups import Groups
from . import formats
from .colorings import Coloring
from .study import CLUSTERS, NOT_NAMED, SUBCLUSTERS, TYPES, Study, contingency_table
from .tree import Tree, lay_out_tree

CLASSES = "classes"
_N_MARKERS = 8
# A group's panel lists this many of its types, or a type's panel this many of its clusters.
_N_PARTS = 6
_NOUNS = {CLUSTERS: "Cluster", SUBCLUSTERS: "Subcluster", TYPES: "Type"}
_SOURCES = {BY_MARKERS: "markers", BY_MODEL: "model", BY_HAND: "hand", BY_TRANSFER: "reference"}


@dataclass(frozen=True)
class Described:
    """A colouring for each kind of group, whose records tell all about it; each kind's `markers`; and the `tree`."""

    colorings: dict[str, Coloring]
    markers: dict[str, GroupMarkers]
    tree: Tree


def _coloring(kind: str, groups: Groups, table: pd.DataFrame) -> Coloring:
    """Turn the table of `get.clusters` into a record for each group that has cells."""
    records = [
        {
            "name": str(name),
            "color": color,
            "n_cells": int(row["n_cells"]),
            "confidence": formats.decimal(row["confidence"]),
            "depth": formats.count(row["depth"]),
            "markers": row["markers"],
            "flags": row["flags"],
            "doublets_of": list(map(str, row["doublets_of"])),
        }
        for (name, row), color in zip(table.iterrows(), groups.colors, strict=True)
        if row["n_cells"]
    ]
    return Coloring(kind.capitalize(), groups.labels.remove_unused_categories().codes, _NOUNS[kind], records)


def _add_reasons(study: Study, types: Coloring) -> None:
    for record in types.records:
        reasons = study.reasons(record["name"])
        record |= {
            "source": _SOURCES.get(reasons.source, "") if record["name"] != UNKNOWN else "",
            "doubts": list(reasons.doubts),
            "rival": reasons.rival,
            "ontology_id": reasons.ontology_id,
            "markers_for": list(reasons.markers_for),
            "markers_against": list(reasons.markers_against),
            "markers_missing": list(reasons.markers_missing),
            "shares": {gene: formats.percent(share) for gene, share in reasons.shares.items()},
        }


def _add_parts(whole: Coloring, kind: str, parts: Coloring, most: int | None) -> None:
    """List under `kind`, in each record of `whole`, the groups that its cells are in: each by position and share."""
    for record, n_cells in zip(whole.records, contingency_table(whole.labels, parts.labels), strict=True):
        largest = np.argsort(-n_cells, kind="stable")[: np.count_nonzero(n_cells)][:most]
        record[kind] = [(int(part), formats.percent(n_cells[part] / record["n_cells"])) for part in largest]


def _classes(study: Study, types: Coloring) -> Coloring | None:
    """Gather the types into their classes. None if each is its own."""
    of_types = [study.reasons(record["name"]).cell_class or record["name"] for record in types.records]
    if of_types == [record["name"] for record in types.records]:
        return None
    type_codes, names = pd.factorize(np.array(of_types, object))
    codes = np.append(type_codes, -1)[types.codes]
    stored = _stored_class_colors(study)
    records = []
    for number, name in enumerate(names):
        members = [types.records[position] for position in np.flatnonzero(type_codes == number)]
        records.append(
            {
                "name": name,
                "color": stored.get(name, members[0]["color"]),
                "n_cells": sum(member["n_cells"] for member in members),
                "doubts": list(dict.fromkeys(doubt for member in members for doubt in member["doubts"])),
            }
        )
    return Coloring("Classes", codes, "Class", records)


def _stored_class_colors(study: Study) -> dict[str, str]:
    column = Slots(study.groups[TYPES].column).classes.key
    if column not in study.result.data.obs:
        return {}
    classes = study.result.groups(column)
    return dict(zip(map(str, classes.labels.categories), classes.colors, strict=True))


def n_named(coloring: Coloring) -> int:
    """Count the groups, without those that stand for cells that have no name."""
    return sum(record["name"] not in (UNKNOWN, NOT_NAMED) for record in coloring.records)


def describe_groups(study: Study, gene_symbols: str | None) -> Described:
    """Find every group's markers and flags, and the tree's genes, from one pass over the matrix."""
    result = study.result
    all_groups = list(study.groups.values())
    of_columns, of_trees = find_markers(
        result.expression, [groups.labels for groups in all_groups], [result.named_tree] if study.has_tree else []
    )
    tables = cluster_tables(result, all_groups, of_columns, _N_MARKERS, gene_symbols)
    colorings = {
        kind: _coloring(kind, study.groups[kind], table) for kind, table in zip(study.groups, tables, strict=True)
    }

    if TYPES in colorings:
        _add_reasons(study, colorings[TYPES])
        if classes := _classes(study, colorings[TYPES]):
            colorings[CLASSES] = classes
    for whole, parts, most in [
        (CLUSTERS, TYPES, _N_PARTS),
        (SUBCLUSTERS, TYPES, _N_PARTS),
        (CLASSES, TYPES, None),
        (TYPES, CLUSTERS, _N_PARTS),
        (SUBCLUSTERS, CLUSTERS, _N_PARTS),
        (CLUSTERS, SUBCLUSTERS, None),
    ]:
        if whole in colorings and parts in colorings:
            _add_parts(colorings[whole], parts, colorings[parts], most)
    tree = lay_out_tree(result, of_trees[0], colorings, gene_symbols) if study.has_tree else Tree()
    return Described(colorings, dict(zip(study.groups, of_columns, strict=True)), tree)

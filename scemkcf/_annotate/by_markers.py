"""Names the cells of a stored run by a list of markers."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.compute.arrays import membership
from .._core.compute.workers import Workers
from .._core.naming import UNNAMED, BatchEffects, Naming, name_cells
from .._log import warn
from .._result.annotation import (
    BY_MARKERS,
    FOUND,
    NOT_FOUND,
    ONE_MARKER,
    OWN_LIST,
    TOO_FEW_MARKERS,
    UNKNOWN,
    WEAK,
    Annotation,
    Reasons,
)
from .._text import listed
from .aliases import genes_behind_date
from .builtin import BUILT_IN, TYPES
from .cell_types import all_markers
from .cells import SolvedCells
from .evidence import Reading, doubted_if, with_markers, with_other_type
from .features import Feature, Features
from .lists import none_found, read_list
from .signatures import Matched

# A name is weak if its cells' mean confidence is below this.
_SURE_CONFIDENCE = 0.5


def _read(matched: Matched, columns: dict[Feature, int], naming: Naming, number: int, gene: str) -> Reading | None:
    """Read a marker in one type's cells, by the highest of the features that it stands for."""
    gene_columns = [columns[feature] for feature in matched.find(gene)]
    if not gene_columns:
        return None
    is_on = naming.is_on[number, gene_columns].any()
    highest = gene_columns[naming.levels[number, gene_columns].argmax()]
    return Reading(gene, bool(is_on), float(naming.levels[number, highest]), float(naming.shares[number, highest]))


def _own_markers(matched: Matched, number: int) -> tuple[list[str], list[str]]:
    """Give a type's positive and negative markers, or those of its subtypes if it has none."""
    cell_type = matched.types[number]
    sources = [cell_type] if cell_type.positive or cell_type.negative else cell_type.subtypes
    return [gene for one in sources for gene in one.positive], [gene for one in sources for gene in one.negative]


def _specific_markers(
    matched: Matched, columns: dict[Feature, int], naming: Naming, number: int, *, beside: int
) -> list[str]:
    """Give a type's positive markers, without those that are on in most of the other types too, `beside` one."""
    others = np.setdiff1d(np.flatnonzero(naming.shares.any(axis=1)), [number, beside])

    def is_widespread(gene: str) -> bool:
        readings = [_read(matched, columns, naming, other, gene) for other in others]
        return sum(bool(reading and reading.is_on) for reading in readings) > len(others) / 2

    return [gene for gene in _own_markers(matched, number)[0] if not is_widespread(gene)]


def _reasons(matched: Matched, naming: Naming, *, is_built_in: bool) -> dict[str, Reasons]:
    """Tell which markers speak for and against each type. One without cells has only those that the data lack."""
    names = [*(cell_type.name for cell_type in matched.types), ""]  # the last is that of `UNNAMED`
    columns = {feature: column for column, feature in enumerate(matched.features)}
    all_reasons = {}
    for number, name in enumerate(names[:-1]):
        read = partial(_read, matched, columns, naming, number)
        lineage = [number]
        while matched.parents[lineage[-1]] != UNNAMED:
            lineage.append(matched.parents[lineage[-1]])
        reasons = Reasons(
            BY_MARKERS,
            rival=names[naming.rivals[number]],
            parent=names[matched.parents[number]],
            ontology_id=TYPES[name].ontology_id if is_built_in and name in TYPES else "",
            cell_class=names[lineage[-1]],
            outcome=FOUND,
        )
        reasons = with_markers(reasons, *_own_markers(matched, number), read)
        n_positive = len(set(reasons.markers_for) & set(_own_markers(matched, number)[0]))
        for ancestor in (matched.types[position] for position in lineage[1:]):
            reasons = with_markers(reasons, ancestor.positive, ancestor.negative, read)
        confidence = naming.confidence[naming.types == number]
        if not len(confidence):
            outcome = NOT_FOUND if number in matched.with_signature else TOO_FEW_MARKERS
            all_reasons[name] = reasons._replace(markers_for=(), markers_against=(), shares={}, outcome=outcome)
            continue
        reasons = doubted_if(reasons, ONE_MARKER, n_positive == 1)
        reasons = doubted_if(reasons, WEAK, confidence.mean() < _SURE_CONFIDENCE)
        if (other := naming.other_classes[number]) != UNNAMED:
            specific = _specific_markers(matched, columns, naming, other, beside=number)
            reasons = with_other_type(reasons, names[other], specific, read)
        all_reasons[name] = reasons
    return all_reasons | {UNKNOWN: Reasons(BY_MARKERS, rival=names[naming.rivals[-1]])}


def _warn_of_gaps(matched: Matched, *, is_built_in: bool) -> None:
    """Warn, once, of all that the data lack. Built-in lists name genes of two species, so some are always missing."""
    genes = all_markers(matched.types)
    missing = [gene for gene in genes if not matched.find(gene)]
    without_signature = [
        cell_type.name for number, cell_type in enumerate(matched.types) if number not in matched.with_signature
    ]
    notes = []
    if missing and (not is_built_in or 2 * len(missing) > len(genes)):
        notes.append(f"The data lack {len(missing)} of the {len(genes)} markers: {listed(missing, 12)}.")
    if dates := [gene for gene in missing if genes_behind_date(gene) is not None]:
        notes.append(f"A spreadsheet seems to have turned genes into the dates {listed(dates)}: type them as text.")
    if without_signature and (notes or not is_built_in):
        notes.append(f"Too few markers of their own are left to find {listed(without_signature, 8)}.")
    if matched.joined:
        notes.append(f"Some types have the same markers in these data, and share a name: {listed(matched.joined)}.")
    if notes:
        warn(" ".join(notes))


def name_by_markers(cells: SolvedCells, markers: Any, gene_symbols: str | None, workers: Workers) -> Annotation:
    """Name the cells that the run clustered. Any others have no name."""
    features = Features(cells.result.full_expression, gene_symbols)
    if not features.shown:
        raise ValueError(
            "Markers are looked for among the genes or proteins in `X`, a layer or `raw`, and this object has none. "
            "Add the expression, or name the clusters with `names`."
        )
    types = read_list(markers, features.find)
    matched = Matched.of(types, features.find)
    if not matched.signatures:
        raise none_found(types, features.shown[0])
    values = features.read(matched.features, cells.rows)
    batch_effects = None
    if cells.batches is not None:
        batch_effects = BatchEffects(membership(cells.batches), cells.clusters, cells.graph)
    parents = np.array(matched.parents)
    naming = name_cells(values, matched.weights(), parents, cells.graph, cells.leaves, batch_effects, workers)
    is_built_in = isinstance(markers, str) and markers.lower() in BUILT_IN
    _warn_of_gaps(matched, is_built_in=is_built_in)
    annotation = cells.annotation(naming.types, naming.confidence, _reasons(matched, naming, is_built_in=is_built_in))
    return replace(annotation, marker_list=markers.lower() if is_built_in else OWN_LIST)

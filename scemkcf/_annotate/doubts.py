"""The doubt that a name follows the experiment, and the one warning that tells of all doubts."""

from dataclasses import replace

import numpy as np

from .._core.compute.arrays import evenly_spaced
from .._diagnostics.covariates import read_covariates
from .._diagnostics.follows import parts_the_sides
from .._log import warn
from .._result.annotation import FOLLOWS, MIXED, ONE_MARKER, UNKNOWN, WEAK, Annotation
from .._result.result import Result
from .._text import counted, listed

_MEANINGS = {
    ONE_MARKER: "it rests on one gene",
    WEAK: "the cells fit it poorly, or another as well",
    MIXED: "they also bear another type's markers",
    FOLLOWS: "that column tells which of two related names a cell gets",
}
_MAX_NAMED = 30
# A name is compared with another in about this many cells of each.
_COMPARED_CELLS = 2_000


def with_columns_followed(annotation: Annotation, result: Result, own_columns: list[str]) -> Annotation:
    """Doubt each name that a column of categories parts from the rest of its class, or else from its rival."""
    covariates = read_covariates(result).columns
    columns = {name: codes for name, codes in covariates.items() if codes.dtype.kind != "f" and name not in own_columns}
    if not columns:
        return annotation
    labels = annotation.labels
    n_cells = labels.value_counts()
    with_cells = {name: why for name, why in annotation.reasons.items() if n_cells[name] and name != UNKNOWN}
    following: dict[str, list[str]] = {column: [] for column in columns}
    for name, why in with_cells.items():
        relatives = [other for other in with_cells if other != name and with_cells[other].cell_class == why.cell_class]
        own_rows = evenly_spaced(np.flatnonzero(labels == name), _COMPARED_CELLS)
        other_rows = evenly_spaced(np.flatnonzero(labels.isin(relatives or [why.rival])), _COMPARED_CELLS)
        rows = np.concatenate([own_rows, other_rows])
        is_own = np.arange(len(rows)) < len(own_rows)
        for column, codes in columns.items():
            if parts_the_sides(codes[rows], is_own):
                following[column].append(name)

    reasons = dict(annotation.reasons)
    n_classes = len({why.cell_class for why in with_cells.values()})
    for column, names in following.items():
        # A column that most of the classes follow holds somebody's own names for the cells.
        if len({reasons[name].cell_class for name in names}) <= max(n_classes / 2, 2):
            for name in names:
                reasons[name] = reasons[name]._replace(doubts=(*reasons[name].doubts, f"{FOLLOWS} {column}"))
    return replace(annotation, reasons=reasons)


def warn_of_doubts(annotation: Annotation, column: str) -> None:
    """Name every type that is in doubt, and say what each kind of doubt means."""
    n_cells = annotation.labels.value_counts()
    doubts = {name: why.doubts for name, why in annotation.reasons.items() if why.doubts and n_cells[name]}
    if not doubts:
        return
    largest_first = sorted(doubts, key=lambda name: -n_cells[name])
    names = [f"{name} ({counted(n_cells[name], 'cell')}: {', '.join(doubts[name])})" for name in largest_first]
    given = {doubt for own in doubts.values() for doubt in own}
    meanings = [f'"{kind}": {text}' for kind, text in _MEANINGS.items() if any(one.startswith(kind) for one in given)]
    warn(
        f"These names are in doubt: {listed(names, _MAX_NAMED)}. Here {'; '.join(meanings)}. "
        f'`scemkcf.get.clusters(adata, groupby="{column}")` shows the genes for and against each.'
    )

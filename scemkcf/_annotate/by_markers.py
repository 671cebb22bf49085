"""Names the cells of a stored run by a list of markers."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.compute.arrays import evenly_spaced, row_blocks
from .._core.compute.workers import Workers
from .._core.naming import UNNAMED, Extension, Naming, name_cells
from .._format.slots import Slots
from .._log import warn
from .._matrix.blocks import dense, numeric
from .._matrix.scratch import release
from .._result.annotation import BY_MARKERS, UNKNOWN, Annotation, Reasons
from .._result.embeddings import run_embeddings
from .._result.result import Result
from .._text import listed
from .aliases import genes_behind_date
from .builtin import BUILT_IN, ONTOLOGY_IDS
from .features import Features
from .lists import read_list
from .signatures import Matched

# The cells outside a sketch are named from about this many inside it.
_TRAINING_CELLS = 50_000
_BLOCK_ROWS = 16_384


def _graph(result: Result) -> tuple[sparse.csr_matrix, np.ndarray]:
    """Give the consensus graph among the cells that the run solved, and their rows."""
    key = Slots(result.run.key).connectivities
    if key not in result.data.obsp:
        raise KeyError(f'`obsp["{key}"]` has been removed. Run `scemkcf.tl.emkcf` again.')
    graph = sparse.csr_matrix(numeric(result.data.obsp[key], f'`obsp["{key}"]`'), dtype=np.float32)
    is_solved = result.is_clustered
    if "sketch" in result.run.params:
        is_solved &= np.diff(graph.indptr) > 0
    rows = np.flatnonzero(is_solved)
    if not len(rows):
        raise ValueError("None of the cells that the run solved is left. Run `scemkcf.tl.emkcf` on these cells.")
    return (graph if is_solved.all() else graph[rows][:, rows]), rows


def _for_all_cells(result: Result, solved_rows: np.ndarray, naming: Naming) -> tuple[np.ndarray, np.ndarray]:
    """Give every cell's type and confidence. Those outside a sketch are named from the cells inside it."""
    leaves = result.tree.cell_leaves.astype(np.intp)
    types = np.full(len(leaves), UNNAMED, np.int32)
    confidence = np.zeros(len(leaves), np.float32)
    if len(solved_rows) < result.is_clustered.sum():
        embeddings = run_embeddings(result).values()
        matrix = next((embedding.matrix for embedding in embeddings if embedding.rows is None), None)

        def points(span: slice) -> np.ndarray:
            if matrix is None:
                return np.zeros((len(leaves[span]), 0))
            block = np.nan_to_num(dense(matrix.take(span)))
            release(matrix.source.data)
            return block

        spans = row_blocks(len(leaves), _BLOCK_ROWS)
        training = evenly_spaced(np.arange(len(solved_rows)), _TRAINING_CELLS)
        is_training = np.bincount(solved_rows[training], minlength=len(leaves)) > 0
        training_points = np.vstack([points(span)[is_training[span]] for span in spans])
        extension = Extension.fit(
            training_points, leaves[is_training], naming.types[training], naming.confidence[training]
        )
        for span in spans:
            types[span], confidence[span] = extension(points(span), leaves[span])
    types[solved_rows] = naming.types
    confidence[solved_rows] = naming.confidence
    return types, confidence


def _marker_verdicts(matched: Matched, naming: Naming, number: int) -> dict[str, bool | None]:
    """Tell whether a type's cells bear out each of its markers and its parents', or None if the data lack it."""
    cell_type = matched.types[number]
    lineage = [number]
    while matched.parents[lineage[-1]] != UNNAMED:
        lineage.append(matched.parents[lineage[-1]])
    sources = [matched.types[position] for position in lineage]
    if not (cell_type.positive or cell_type.negative):
        sources += cell_type.subtypes
    columns = {feature: column for column, feature in enumerate(matched.features)}

    def is_on(gene: str) -> bool | None:
        gene_columns = [columns[feature] for feature in matched.find(gene)]
        return bool(naming.is_on[number, gene_columns].any()) if gene_columns else None

    verdicts: dict[str, bool | None] = {}
    for source in sources:
        for gene in source.positive:
            verdicts.setdefault(gene, is_on(gene))
        for gene in source.negative:
            verdicts.setdefault(f"{gene}-", None if is_on(gene) is None else not is_on(gene))
    return verdicts


def _reasons(matched: Matched, naming: Naming, types: np.ndarray, ontology: dict[str, str]) -> dict[str, Reasons]:
    """Tell which markers speak for and against each type. One without cells has only those that the data lack."""
    names = [*(cell_type.name for cell_type in matched.types), ""]  # the last is that of `UNNAMED`
    n_cells = np.bincount(types % len(names), minlength=len(names))
    reasons = {}
    for number, name in enumerate(names[:-1]):
        verdicts = _marker_verdicts(matched, naming, number)
        judged = verdicts if n_cells[number] else {}
        reasons[name] = Reasons(
            BY_MARKERS,
            markers_for=tuple(gene for gene, verdict in judged.items() if verdict is True),
            markers_against=tuple(gene for gene, verdict in judged.items() if verdict is False),
            markers_missing=tuple(gene for gene, verdict in verdicts.items() if verdict is None),
            rival=names[naming.rivals[number]],
            parent=names[matched.parents[number]],
            ontology_id=ontology.get(name, ""),
        )
    return reasons | {UNKNOWN: Reasons(BY_MARKERS, rival=names[naming.rivals[-1]])}


def _all_markers(matched: Matched) -> list[str]:
    return list(dict.fromkeys(gene for cell_type in matched.types for gene in cell_type.positive + cell_type.negative))


def _warn_of_gaps(matched: Matched, *, is_built_in: bool) -> None:
    """Warn, once, of all that the data lack. Built-in lists name genes of two species, so some are always missing."""
    genes = _all_markers(matched)
    missing = [gene for gene in genes if not matched.find(gene)]
    with_signature = {number for number, _ in matched.signatures}
    without_signature = [
        cell_type.name for number, cell_type in enumerate(matched.types) if number not in with_signature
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


def name_by_markers(result: Result, markers: Any, gene_symbols: str | None, workers: Workers) -> Annotation:
    """Name the cells that the run clustered. Any others have no name."""
    features = Features(result.full_expression, gene_symbols)
    if not features.shown:
        raise ValueError(
            "Markers are looked for among the genes or proteins in `X`, a layer or `raw`, and this object has none. "
            "Add the expression, or name the clusters with `names`."
        )
    matched = Matched.of(read_list(markers, features.find), features.find)
    if not matched.signatures:
        raise ValueError(
            f"The markers, such as {listed(_all_markers(matched)[:3])}, are not among the features, such as "
            f"{listed(features.shown[0][:3])}. Check the species, and that types and genes are not swapped. If the "
            "symbols are in a column of `var`, name it with `gene_symbols`."
        )
    graph, rows = _graph(result)
    values = features.read(matched.features, rows)
    leaves = result.tree.cell_leaves[rows].astype(np.intp)
    naming = name_cells(values, matched.weights(), np.array(matched.parents), graph, leaves, workers)
    is_built_in = isinstance(markers, str) and markers.lower() in BUILT_IN
    _warn_of_gaps(matched, is_built_in=is_built_in)
    types, confidence = _for_all_cells(result, rows, naming)
    reasons = _reasons(matched, naming, types, ONTOLOGY_IDS if is_built_in else {})
    codes = np.where(result.is_clustered, types % len(reasons), -1)  # `UNNAMED` becomes the last, "Unknown"
    return Annotation(pd.Categorical.from_codes(codes, pd.Index(list(reasons), dtype=object)), confidence, reasons)

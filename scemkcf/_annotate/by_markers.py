"""Names the cells of a stored run by a list of markers."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.compute.arrays import evenly_spaced, row_blocks
from .._core.compute.workers import Workers
from .._core.naming import UNNAMED, Extension, Naming, name_cells
from .._format.slots import Slots
from .._input.expression.cells import Expression
from .._log import warn
from .._matrix.blocks import dense, numeric
from .._matrix.scratch import release
from .._result.annotation import BY_MARKERS, UNKNOWN, Annotation, Reasons
from .._result.embeddings import run_embeddings
from .._result.result import Result
from .._result.tree import NO_NODE
from .._text import listed
from .aliases import genes_behind_date
from .builtin import BUILT_IN, ONTOLOGY_IDS
from .features import Features
from .lists import read_list
from .signatures import Matched

# The cells outside a sketch are named from about this many inside it, and this many at a time.
_TEACHING_CELLS, _BLOCK_ROWS = 50_000, 16_384


def _graph(run: Result) -> tuple[sparse.csr_matrix, np.ndarray]:
    """Give the consensus graph among the cells that the run solved, and their rows."""
    data, names = run.data, Slots(run.key)
    if names.connectivities not in data.obsp:
        raise KeyError(f'`obsp["{names.connectivities}"]` has been removed. Run `scemkcf.tl.emkcf` again.')
    graph = sparse.csr_matrix(numeric(data.obsp[key := names.connectivities], f'`obsp["{key}"]`'), dtype=np.float32)
    is_solved = run.tree.cell_leaves != NO_NODE
    if "sketch" in run.params:
        is_solved &= np.diff(graph.indptr) > 0
    if not len(rows := np.flatnonzero(is_solved)):
        raise ValueError("None of the cells that the run solved is left. Run `scemkcf.tl.emkcf` on these cells.")
    return (graph if is_solved.all() else graph[rows][:, rows]), rows


def _for_all_cells(run: Result, rows: np.ndarray, naming: Naming) -> tuple[np.ndarray, np.ndarray]:
    """Give every cell's type and confidence. Those outside a sketch are named from the cells inside it."""
    leaves = run.tree.cell_leaves.astype(np.intp)
    types, confidence = np.full(len(leaves), UNNAMED, np.int32), np.zeros(len(leaves), np.float32)
    if len(rows) < (leaves != NO_NODE).sum():
        matrix = next((matrix for matrix, places in run_embeddings(run.data, run).values() if places is None), None)
        spans = row_blocks(len(leaves), _BLOCK_ROWS)

        def points(span: slice) -> np.ndarray:
            if matrix is None:
                return np.zeros((len(leaves[span]), 0))
            block = np.nan_to_num(dense(matrix.take(span)))
            release(matrix.source.data)
            return block

        taught = evenly_spaced(np.arange(len(rows)), _TEACHING_CELLS)
        is_taught = np.bincount(rows[taught], minlength=len(leaves)) > 0
        known = np.vstack([points(span)[is_taught[span]] for span in spans])
        extension = Extension.fit(known, leaves[is_taught], naming.types[taught], naming.confidence[taught])
        for span in spans:
            types[span], confidence[span] = extension(points(span), leaves[span])
    types[rows], confidence[rows] = naming.types, naming.confidence
    return types, confidence


def _reasons(matched: Matched, naming: Naming, types: np.ndarray, ontology: dict[str, str]) -> dict[str, Reasons]:
    """Tell which markers are on in the cells of each type. The name of a subtype rests on its parents' too."""
    columns, names = {one: at for at, one in enumerate(matched.features)}, [one.name for one in matched.types] + [""]
    sizes, reasons = np.bincount(types % len(names), minlength=len(names)), {}
    for number, one in enumerate(matched.types):
        line = [number]
        while (parent := matched.parents[line[-1]]) != UNNAMED:
            line.append(parent)
        owners = [matched.types[at] for at in line]
        if not (one.positive or one.negative):
            owners += one.subtypes
        verdicts: dict[str, bool | None] = {}
        for owner in owners:
            for gene, sign in [*((gene, "") for gene in owner.positive), *((gene, "-") for gene in owner.negative)]:
                own = [columns[feature] for feature in matched.find(gene)]
                verdicts.setdefault(gene + sign, bool(naming.is_on[number, own].any()) != bool(sign) if own else None)
        spoke_for, against, missing = (
            tuple(gene for gene, verdict in verdicts.items() if verdict is wanted and (sizes[number] or wanted is None))
            for wanted in (True, False, None)
        )
        rival, within = names[naming.rivals[number]], names[matched.parents[number]]
        reasons[one.name] = Reasons(BY_MARKERS, spoke_for, against, missing, rival, within, ontology.get(one.name, ""))
    return reasons | {UNKNOWN: Reasons(BY_MARKERS, rival=names[naming.rivals[-1]])}


def _report_gaps(matched: Matched, *, is_built_in: bool) -> None:
    """Warn, once, of all that the data lack. Built-in lists name genes of two species, so some are always missing."""
    genes = list(dict.fromkeys(gene for one in matched.types for gene in one.positive + one.negative))
    missing, told = [gene for gene in genes if not matched.find(gene)], {owner for owner, _ in matched.signatures}
    untold = [one.name for number, one in enumerate(matched.types) if number not in told]
    notes = []
    if missing and (not is_built_in or 2 * len(missing) > len(genes)):
        notes.append(f"The data lack {len(missing)} of the {len(genes)} markers: {listed(missing, 12)}.")
    if dates := [gene for gene in missing if genes_behind_date(gene) is not None]:
        notes.append(f"A spreadsheet seems to have turned genes into the dates {listed(dates)}: type them as text.")
    if untold and (notes or not is_built_in):
        notes.append(f"Too few markers of their own are left to find {listed(untold, 8)}.")
    if matched.joined:
        notes.append(f"Some types have the same markers in these data, and share a name: {listed(matched.joined)}.")
    if notes:
        warn(" ".join(notes))


def name_by_markers(run: Result, markers: Any, gene_symbols: str | None, workers: Workers) -> Annotation:
    """Name the cells that the run clustered. Any others have no name."""
    expression = Expression.of_run(run.data, run, by_batch=False).with_all_features(run)
    if not (features := Features(expression, gene_symbols)).shown:
        raise ValueError(
            "Markers are looked for among the genes or proteins in `X`, a layer or `raw`, and this object has none. "
            "Add the expression, or name the clusters with `names`."
        )
    matched = Matched.of(read_list(markers, features.find), features.find)
    if not matched.signatures:
        genes = [gene for one in matched.types for gene in one.positive + one.negative]
        raise ValueError(
            f"The markers, such as {listed(genes[:3])}, are not among the features, such as "
            f"{listed(features.shown[0][:3])}. Check the species, and that types and genes are not swapped. If the "
            "symbols are in a column of `var`, name it with `gene_symbols`."
        )
    graph, rows = _graph(run)
    values, leaves = features.read(matched.features, rows), run.tree.cell_leaves.astype(np.intp)
    naming = name_cells(values, matched.weights(), np.array(matched.parents), graph, leaves[rows], workers)
    is_built_in = isinstance(markers, str) and markers.lower() in BUILT_IN
    _report_gaps(matched, is_built_in=is_built_in)
    types, confidence = _for_all_cells(run, rows, naming)
    reasons = _reasons(matched, naming, types, ONTOLOGY_IDS if is_built_in else {})
    codes = np.where(leaves == NO_NODE, -1, types % len(reasons))
    return Annotation(pd.Categorical.from_codes(codes, pd.Index(list(reasons), dtype=object)), confidence, reasons)

"""The cells that are named from their own expression, and how the others of a sketched run follow them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.compute.arrays import evenly_spaced, row_blocks
from .._core.naming import UNNAMED, Extension
from .._format.slots import Slots
from .._input.arguments.batches import Batches
from .._matrix.blocks import dense, numeric
from .._matrix.scratch import release
from .._result.annotation import Annotation, Reasons
from .._result.embeddings import run_embeddings
from .._result.result import Result

# The cells outside a sketch are named from about this many inside it.
_TRAINING_CELLS = 50_000
_BLOCK_ROWS = 16_384


@dataclass(frozen=True)
class SolvedCells:
    """The cells that a run solved: their `rows`, their consensus `graph`, and where each is in the tree and batches."""

    result: Result
    rows: np.ndarray
    graph: sparse.csr_matrix
    leaves: np.ndarray
    clusters: np.ndarray
    batches: np.ndarray | None

    @classmethod
    def of(cls, result: Result) -> "SolvedCells":
        """Read them from a run. Its batches count only while their columns are there."""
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
        columns = [column for column in result.run.param_list("batch_key") if result.data.has_column(column)]
        batches = Batches.read(result.data, columns or None)
        leaves = result.tree.cell_leaves[rows].astype(np.intp)
        return cls(
            result,
            rows,
            graph if is_solved.all() else graph[rows][:, rows],
            leaves,
            np.maximum(result.tree.clusters[leaves], 0).astype(np.intp),
            batches.codes[rows] if batches else None,
        )

    def annotation(self, types: np.ndarray, confidence: np.ndarray, reasons: dict[str, Reasons]) -> Annotation:
        """Name all that the run clustered. `types` are positions in `reasons`, whose last entry is for `UNNAMED`."""
        types, confidence = self._for_all_cells(types, confidence)
        codes = np.where(self.result.is_clustered, types % len(reasons), -1)
        return Annotation(pd.Categorical.from_codes(codes, pd.Index(list(reasons), dtype=object)), confidence, reasons)

    def _for_all_cells(self, solved_types: np.ndarray, solved_confidence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give every cell's type and confidence. Those outside a sketch are named from the cells inside it."""
        result = self.result
        leaves = result.tree.cell_leaves.astype(np.intp)
        types = np.full(len(leaves), UNNAMED, np.int32)
        confidence = np.zeros(len(leaves), np.float32)
        if len(self.rows) < result.is_clustered.sum():
            embeddings = run_embeddings(result).values()
            matrix = next((embedding.matrix for embedding in embeddings if embedding.rows is None), None)

            def points(span: slice) -> np.ndarray:
                if matrix is None:
                    return np.zeros((len(leaves[span]), 0))
                block = np.nan_to_num(dense(matrix.take(span)))
                release(matrix.source.data)
                return block

            spans = row_blocks(len(leaves), _BLOCK_ROWS)
            training = evenly_spaced(np.arange(len(self.rows)), _TRAINING_CELLS)
            is_training = np.bincount(self.rows[training], minlength=len(leaves)) > 0
            training_points = np.vstack([points(span)[is_training[span]] for span in spans])
            extension = Extension.fit(
                training_points, leaves[is_training], solved_types[training], solved_confidence[training]
            )
            for span in spans:
                types[span], confidence[span] = extension(points(span), leaves[span])
        types[self.rows] = solved_types
        confidence[self.rows] = solved_confidence
        return types, confidence

"""Reads the values that marker genes are found in, summed over groups of cells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.compute.arrays import row_blocks
from .._inspect.inspector import expression_of_run
from .._inspect.part import Part
from .._inspect.words import names_tags
from .._matrix.blocks import dense, stored_values
from .._model.recipe import WHOLE
from .._model.run import Run
from .._read.arguments import require_key
from .._read.container import Container
from .._read.notes import Notes

# Sides that share batches with fewer cells than both of these cannot be compared: they differ by their batches too.
_LEAST_SHARED_CELLS, _LEAST_SHARED_FRACTION = 5, 0.1

Splits = Sequence[Sequence[list[int]]]
"""The groups on the two sides of each split."""


@dataclass(frozen=True)
class FeatureSums:
    """For each group: its cells, and the sums of each feature's values and of their squares.

    With batches, `contrasts` has each split's differences in means within them.
    """

    names: np.ndarray
    n_cells: np.ndarray
    sums: np.ndarray
    squares: np.ndarray
    contrasts: np.ndarray | None = None

    def moments(self, groups: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Give each feature's mean and variance in some groups together. They are NaN without cells."""
        n = self.n_cells[groups].sum() or np.nan
        mean = self.sums[groups].sum(axis=0) / n
        return mean, np.maximum(self.squares[groups].sum(axis=0) / n - mean**2, 0)


def _contrast_weights(groups: np.ndarray, batches: np.ndarray, splits: Splits) -> tuple[sparse.csc_matrix, np.ndarray]:
    """Weigh cells so that a split's weighted sum is the mean difference between its sides within batches.

    A batch with a and b cells on the two sides counts ab / (a + b). Return the weights by split and stratum, which
    is a group in a batch, and each cell's stratum.
    """
    n_batches = int(batches.max()) + 2
    pairs, strata, sizes = np.unique((groups + 1) * n_batches + batches + 1, return_inverse=True, return_counts=True)
    (group, batch), rows = np.divmod(pairs, n_batches), []
    for sides in splits:
        left, right = (np.isin(group - 1, side) for side in sides)
        n_left, n_right = (np.bincount(batch, sizes * side) for side in (left, right))
        totals = np.maximum(n_left + n_right, 1)
        shared, overall = (n_left * n_right / totals).sum(), n_left.sum() * n_right.sum() / totals.sum()
        can_tell = shared > 0 and shared >= min(_LEAST_SHARED_CELLS, _LEAST_SHARED_FRACTION * overall)
        weights = (left * n_right[batch] - right * n_left[batch]) / totals[batch]
        rows.append(sparse.csr_matrix(weights * (1 / shared if can_tell else 0)))
    return sparse.vstack(rows, "csc"), strata


def _sum_part(
    part: Part, groups: np.ndarray, n_groups: int, gene_symbols: str | None, batches: np.ndarray | None, splits: Splits
) -> FeatureSums:
    matrix, contrasts = part.matrix, None
    sums, squares = np.zeros((2, n_groups, matrix.shape[1]))
    if batches is not None:
        weights, strata = _contrast_weights(groups, batches, splits)
        contrasts = np.zeros((len(splits), matrix.shape[1]))
    for rows in row_blocks(len(groups), max(64, 2**24 // matrix.shape[1])):
        block = part.normalised(matrix.take(rows).astype(np.float64))
        values = stored_values(block)
        cells = np.flatnonzero(groups[rows] >= 0)
        members = sparse.csr_matrix((np.ones(len(cells)), (groups[rows][cells], cells)), (n_groups, block.shape[0]))
        sums += dense(members @ block)
        if contrasts is not None:
            contrasts += dense(weights[:, strata[rows]].tocsr() @ block)
        np.square(values, out=values)
        squares += dense(members @ block)
    var = part.assay.holder.var
    names = np.asarray(var[gene_symbols])[matrix.positions] if gene_symbols in list(var.columns) else part.names
    sizes = np.bincount(groups + 1, minlength=n_groups + 1)[1:]
    return FeatureSums(np.asarray(names, str), sizes, sums, squares, contrasts)


def sum_features(
    data: Container, run: Run, groups: np.ndarray, gene_symbols: str | None, batches: np.ndarray | None, splits: Splits
) -> list[FeatureSums]:
    """Sum each modality's normalised values in one pass, read as the run read them. Cells of group −1 are left out."""
    objects = [(WHOLE, data, groups, batches)] + [
        (name, adata, data.in_modality(name, groups), None if batches is None else data.in_modality(name, batches))
        for name, adata in data.modalities.items()
        if adata.n_obs and not names_tags(name)
    ]
    found = [
        (part, own, codes)
        for name, adata, own, codes in objects
        for part in expression_of_run(adata, run, Notes(is_quiet=True), name)
    ]
    if gene_symbols is not None and found:
        require_key(gene_symbols, [column for part, _, _ in found for column in part.assay.holder.var.columns], "`var`")
    return [_sum_part(part, own, int(groups.max()) + 1, gene_symbols, codes, splits) for part, own, codes in found]

"""Reads the values that marker genes are found in, summed over groups of cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._core.compute.arrays import row_blocks
from .._inspect.assays import Assay
from .._inspect.parts import Part
from .._inspect.plan import unscaled_parts
from .._inspect.words import names_tags
from .._matrix.blocks import are_whole_counts, dense, stored_values
from .._matrix.rows import tidy
from .._read.arguments import require_key
from .._read.container import Container
from .._read.notes import Notes
from .._read.options import MatrixOptions
from .projection import fit_panel

# Counts are scaled to this depth, as in scanpy's tutorials.
_DEPTH = 1e4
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


def _sum_features(
    part: Part,
    assay: Assay,
    groups: np.ndarray,
    n_groups: int,
    gene_symbols: str | None,
    batches: np.ndarray | None,
    splits: Splits,
) -> FeatureSums:
    matrix, form = part.matrix, part.form
    is_panel = part.is_narrow or form.kind in ("protein", "intensities")
    panel = fit_panel(form, dense(matrix.probe)) if is_panel else None
    is_unlogged = not is_panel and (form.kind == "counts" or (form.kind == "peaks" and are_whole_counts(matrix.probe)))
    sums, squares = np.zeros((2, n_groups, matrix.shape[1]))
    contrasts = None
    if batches is not None:
        weights, strata = _contrast_weights(groups, batches, splits)
        contrasts = np.zeros((len(splits), matrix.shape[1]))
    for rows in row_blocks(len(groups), max(64, 2**24 // matrix.shape[1])):
        block = matrix.take(rows).astype(np.float64)
        if is_unlogged:
            block = form.unlogged(tidy(block))
            block = (sparse.diags(_DEPTH / np.maximum(block @ np.ones(block.shape[1]), 1e-30)) @ block).log1p()
        elif panel:  # in a small panel the total is signal, and a ratio would name markers that a side lacks
            block = panel(dense(block)) if form.kind == "intensities" else np.log1p(np.maximum(dense(block), 0))
        values = stored_values(block)
        cells = np.flatnonzero(groups[rows] >= 0)
        members = sparse.csr_matrix((np.ones(len(cells)), (groups[rows][cells], cells)), (n_groups, block.shape[0]))
        sums += dense(members @ block)
        if contrasts is not None:
            contrasts += dense(weights[:, strata[rows]].tocsr() @ block)
        np.square(values, out=values)
        squares += dense(members @ block)
    var = assay.holder.var
    names = np.asarray(var[gene_symbols] if gene_symbols in list(var.columns) else assay.names)[matrix.positions]
    sizes = np.bincount(groups + 1, minlength=n_groups + 1)[1:]
    return FeatureSums(np.asarray(names, str), sizes, sums, squares, contrasts)


def sum_features(
    data: Container,
    groups: np.ndarray,
    n_groups: int,
    gene_symbols: str | None = None,
    batches: np.ndarray | None = None,
    splits: Splits = (),
    read_as: Mapping[str, Any] | None = None,
) -> list[FeatureSums]:
    """Sum each modality's log-normalised values in one pass. Cells of group −1 are left out."""
    objects = [("", data, groups, batches)] + [
        (name, adata, data.in_modality(name, groups), None if batches is None else data.in_modality(name, batches))
        for name, adata in data.modalities.items()
        if not names_tags(name)
    ]
    given = MatrixOptions.recorded(
        data, {name: value for name, value in (read_as or {}).items() if name in ("layer", "kind")}
    )
    found = [
        (read, own, codes)
        for name, adata, own, codes in objects
        if adata.n_obs and (read := unscaled_parts(adata, given, Notes(is_quiet=True), name))
    ]
    if gene_symbols is not None and found:
        require_key(
            gene_symbols, [column for (_, assay), _, _ in found for column in assay.holder.var.columns], "`var`"
        )
    return [
        _sum_features(part, assay, own, n_groups, gene_symbols, codes, splits)
        for (parts, assay), own, codes in found
        for part in parts
    ]

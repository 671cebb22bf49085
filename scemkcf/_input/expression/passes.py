"""Passes over each matrix once, to sum its normalised values over groups or to read a few of its features."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import to_entries, with_values
from ..._core.compute.sums import Sums, add_weighted
from ..._core.evidence import shared_cells
from ..._matrix.memory import require_memory
from ..._matrix.rows import stacked, tidy
from ..inspection.assays import Assay
from ..recipe import WHOLE
from .cells import Expression, finite

Splits = Sequence[Sequence[list[int]]]
"""The groups on the two sides of each split."""


@dataclass(frozen=True)
class PartSums:
    """One modality's sums for each grouping, and each split's differences in means within batches."""

    sums: list[Sums]
    contrasts: np.ndarray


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
        weights = (left * n_right[batch] - right * n_left[batch]) / np.maximum(n_left + n_right, 1)[batch]
        rows.append(sparse.csr_matrix(weights / (shared_cells(n_left, n_right) or np.inf)))
    return sparse.vstack(rows, "csc"), strata


def _values(part: Assay, block: sparse.csr_matrix) -> sparse.csr_matrix:
    """Normalise a block. Peaks are open or not, at equal depth."""
    if part.form.kind != "peaks":
        return part.normalised(block)
    usual = part.matrix.subsample.nnz / part.matrix.subsample.shape[0]
    return with_values(block, to_entries((usual / np.maximum(block.getnnz(axis=1), 1)).astype(np.float32), block))


def _sum_assay(parts: list[Assay], groupings: list[np.ndarray], sizes: list[int], splits: Splits) -> list[PartSums]:
    found = []
    for part in parts:
        width, is_binary = part.matrix.shape[1], part.form.kind == "peaks"
        require_memory(
            width * ((4 if is_binary else 12) * sum(sizes) + 4 * len(splits)),
            f"Comparing {sizes[0]:,} groups in {width:,} features",
            "Group the cells more coarsely, or keep fewer features.",
        )
        sums = [
            Sums.empty(n, width, np.bincount(codes + 1).max(), is_binary=is_binary)
            for codes, n in zip(groupings, sizes, strict=True)
        ]
        found.append(PartSums(sums, np.zeros((len(splits), width), np.float32)))
    if splits:
        weights, strata = _contrast_weights(groupings[0], groupings[1], splits)
    for rows, whole in parts[0].assay.matrix.blocks():
        whole = tidy(whole)
        for part, own in zip(parts, found, strict=True):
            block = _values(part, part.matrix.columns_of(whole))
            for one, codes in zip(own.sums, groupings, strict=True):
                one.add(block, codes[rows])
            if splits:
                add_weighted(weights[:, strata[rows]].tocsr(), block, own.contrasts)
    for one in (one for own in found for one in own.sums):
        one.equalise_library_sizes()
    return found


def sum_features(expression: Expression, groups: np.ndarray, n_groups: int, splits: Splits = ()) -> list[PartSums]:
    """Sum each modality by group, and by batch if there are any. Cells of group −1 are left out."""
    groupings, sizes, found = [groups.astype(np.intp)], [n_groups], []
    if batches := expression.batches:
        groupings, sizes = [*groupings, np.where(groups >= 0, batches.codes, -1)], [n_groups, len(batches.names)]
    for owner, parts in expression.owners.items():
        own = [codes if owner == WHOLE else expression.data.in_modality(owner, codes) for codes in groupings]
        found += _sum_assay(parts, own, sizes, splits if batches else ())
    return found


def read_columns(
    expression: Expression, wanted: list[tuple[Assay, np.ndarray]], rows: np.ndarray
) -> list[sparse.csr_matrix]:
    """Read some normalised columns of some modalities, at rising rows. Cells that a modality lacks get zeros."""
    found: dict[int, sparse.csr_matrix] = {}
    for owner, parts in expression.owners.items():
        if not (own := {i: one for i, one in enumerate(wanted) if any(one[0] is part for part in parts)}):
            continue
        places = expression.rows_in(owner, rows)
        stored, pieces = np.unique(places[places >= 0]), {i: [sparse.csr_matrix((1, len(own[i][1])))] for i in own}
        for span, block in parts[0].assay.matrix.blocks():
            picked = stored[slice(*np.searchsorted(stored, [span.start, span.stop]))] - span.start
            block = block if len(picked) == block.shape[0] else block[picked]
            for i, (part, columns) in own.items():
                pieces[i].append(finite(part.normalised(part.matrix.columns_of(block), columns)))
        order = np.where(places >= 0, np.searchsorted(stored, places) + 1, 0)
        found |= {i: stacked(pieces[i])[order].astype(np.float32) for i in own}
    return [found[i] for i in range(len(wanted))]

"""Passes over each matrix once, to sum its normalised values over groups of cells or to read a few of its features."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import by_row, to_entries, with_values
from ..._core.compute.sums import Sums, add_weighted
from ..._core.compute.workers import Workers
from ..._core.evidence import effective_size
from ..._core.naming import Pseudobulk
from ..._matrix.blocks import Block
from ..._matrix.memory import require_memory
from ..._matrix.rows import stacked, tidy
from ..inspection.assays import Assay
from ..recipe import WHOLE
from .cells import Expression, finite


@dataclass(frozen=True)
class Partition:
    """Each cell's group among `n_groups`, or −1 for none, and the groups on the two sides of any `splits`."""

    codes: np.ndarray
    n_groups: int
    splits: Sequence[Sequence[list[int]]] = ()


@dataclass(frozen=True)
class AssaySums:
    """One assay's sums for one partition.

    With batches, `by_batch` sums the cells that have a group, and `contrasts`, of shape (n_splits, n_features), has
    each split's mean difference between its sides within batches.
    """

    by_group: Sums
    by_batch: Sums | None
    contrasts: np.ndarray


def _contrast_weights(partition: Partition, batches: np.ndarray) -> tuple[sparse.csc_matrix, np.ndarray]:
    """Weigh cells so that a split's weighted sum is the mean difference between its sides within batches.

    A batch with a and b cells on the two sides counts ab / (a + b). A stratum is one group in one batch. Return the
    weights, of shape (n_splits, n_strata), and each cell's stratum.
    """
    n_batches = int(batches.max()) + 2
    pair_codes = (partition.codes + 1) * n_batches + batches + 1
    pairs, cell_strata, n_cells = np.unique(pair_codes, return_inverse=True, return_counts=True)
    groups, stratum_batches = np.divmod(pairs, n_batches)
    rows = []
    for left_groups, right_groups in partition.splits:
        is_left = np.isin(groups - 1, left_groups)
        is_right = np.isin(groups - 1, right_groups)
        n_left = np.bincount(stratum_batches, n_cells * is_left)
        n_right = np.bincount(stratum_batches, n_cells * is_right)
        weights = is_left * n_right[stratum_batches] - is_right * n_left[stratum_batches]
        weights = weights / np.maximum(n_left + n_right, 1)[stratum_batches]
        rows.append(sparse.csr_matrix(weights / (effective_size(n_left, n_right) or np.inf)))
    return sparse.vstack(rows, "csc"), cell_strata


def _values_to_sum(assay: Assay, block: sparse.csr_matrix) -> sparse.csr_matrix:
    """Normalise a block. A peak is open or not, and is scaled as if every cell had the usual number of open ones."""
    if not assay.kind.is_binary:
        return assay.normalised(block)
    usual_open = assay.matrix.subsample.nnz / assay.matrix.subsample.shape[0]
    factors = usual_open / np.maximum(block.getnnz(axis=1), 1)
    return with_values(block, to_entries(factors.astype(np.float32), block))


class _Summation:
    """Gathers one assay's sums for each partition, a block of rows at a time. Codes are in the order of its rows."""

    def __init__(self, assay: Assay, partitions: list[Partition], batches: np.ndarray | None, n_batches: int) -> None:
        self._assay = assay
        self._groupings: list[tuple[np.ndarray, Sums]] = []
        self._contrasts: list[tuple[sparse.csc_matrix, np.ndarray, np.ndarray]] = []
        self._sums = [self._sums_of(partition, batches, n_batches) for partition in partitions]

    def _sums_of(self, partition: Partition, batches: np.ndarray | None, n_batches: int) -> AssaySums:
        by_group = self._sums_by(partition.codes, partition.n_groups)
        n_splits = 0 if batches is None else len(partition.splits)
        contrasts = np.zeros((n_splits, self._assay.matrix.shape[1]), np.float32)
        if batches is None:
            return AssaySums(by_group, None, contrasts)
        batches = np.where(partition.codes >= 0, batches, -1)
        if n_splits:
            self._contrasts.append((*_contrast_weights(partition, batches), contrasts))
        return AssaySums(by_group, self._sums_by(batches, n_batches), contrasts)

    def _sums_by(self, codes: np.ndarray, n_groups: int) -> Sums:
        """Give the sums that these groups will have. Most partitions have the same batches, which are summed once."""
        for known_codes, sums in self._groupings:
            if len(sums.n_cells) == n_groups and np.array_equal(known_codes, codes):
                return sums
        largest_group = np.bincount(codes + 1).max()
        sums = Sums.empty(n_groups, self._assay.matrix.shape[1], largest_group, is_binary=self._assay.kind.is_binary)
        self._groupings.append((codes, sums))
        return sums

    def add(self, rows: slice, whole_rows: sparse.csr_matrix) -> None:
        """Add a tidy block of the assay's layer."""
        values = _values_to_sum(self._assay, self._assay.matrix.columns_of(whole_rows))
        for codes, sums in self._groupings:
            sums.add(values, codes[rows])
        for weights, cell_strata, contrasts in self._contrasts:
            add_weighted(weights[:, cell_strata[rows]].tocsr(), values, contrasts)

    def finish(self) -> list[AssaySums]:
        """Give each partition's sums, once all rows are added."""
        for _, sums in self._groupings:
            sums.equalise_library_sizes()
        return self._sums


def _require_room(expression: Expression, partitions: list[Partition], n_batches: int) -> None:
    n_sums = sum(partition.n_groups + n_batches for partition in partitions)
    n_contrasts = sum(len(partition.splits) for partition in partitions) if n_batches else 0
    n_bytes = 0
    for assay in expression.assays:
        bytes_per_sum = 4 if assay.kind.is_binary else 12
        n_bytes += assay.matrix.shape[1] * (bytes_per_sum * n_sums + 4 * n_contrasts)
    n_groups = max(partition.n_groups for partition in partitions)
    n_features = sum(assay.matrix.shape[1] for assay in expression.assays)
    task = f"Comparing {n_groups:,} groups in {n_features:,} features"
    require_memory(n_bytes, task, "Group the cells more coarsely, or keep fewer features.")


def sum_by_group(expression: Expression, partitions: list[Partition]) -> list[list[AssaySums]]:
    """Sum the normalised values over each partition's groups, in one pass. The result is by partition, then assay."""
    batches = expression.batches
    n_batches = len(batches.names) if batches else 0
    _require_room(expression, partitions, n_batches)
    results: list[list[AssaySums]] = [[] for _ in partitions]
    for owner, assays in expression.assays_by_owner.items():

        def in_owners_order(codes: np.ndarray, owner: str = owner) -> np.ndarray:
            codes = codes.astype(np.intp)
            return codes if owner == WHOLE else expression.data.in_modality(owner, codes)

        batch_codes = in_owners_order(batches.codes) if batches else None
        in_order = [replace(partition, codes=in_owners_order(partition.codes)) for partition in partitions]
        summations = [_Summation(assay, in_order, batch_codes, n_batches) for assay in assays]
        for rows, whole_rows in assays[0].layer.matrix.blocks():
            whole_rows = tidy(whole_rows)
            for summation in summations:
                summation.add(rows, whole_rows)
        for summation in summations:
            for result, sums in zip(results, summation.finish(), strict=True):
                result.append(sums)
    return results


def pool_counts(expression: Expression, assay: Assay, groups: np.ndarray, pooled: Pseudobulk, workers: Workers) -> None:
    """Add each cell's counts to its group in `pooled`, in one pass. Cells of group −1 are passed over."""
    owner = expression.owner_of(assay)
    groups = groups if owner == WHOLE else expression.data.in_modality(owner, groups)

    def counts_and_groups(piece: tuple[slice, Block]) -> tuple[sparse.csr_matrix, np.ndarray, np.ndarray]:
        span, block = piece
        rows = np.flatnonzero(groups[span] >= 0)
        values = tidy(block if len(rows) == block.shape[0] else block[rows])
        counts = assay.form.unlogged(values)
        return counts, by_row(np.add, counts.data, counts, 0), groups[span][rows]

    blocks = assay.matrix.blocks()
    while pieces := list(islice(blocks, workers.n_threads)):
        for counts, totals, block_groups in workers.map(counts_and_groups, pieces):
            pooled.add(counts, totals, block_groups, workers)


def read_columns(
    expression: Expression, wanted: list[tuple[Assay, np.ndarray]], rows: np.ndarray
) -> list[sparse.csr_matrix]:
    """Read some normalised columns of some assays, each into shape (n_rows, n_columns).

    `rows` must rise. Cells that an assay lacks get zeros.
    """
    results: dict[int, sparse.csr_matrix] = {}
    for owner, assays in expression.assays_by_owner.items():
        positions = [position for position, (assay, _) in enumerate(wanted) if expression.owner_of(assay) == owner]
        if not positions:
            continue
        owner_rows = expression.rows_in(owner, rows)
        present = np.unique(owner_rows[owner_rows >= 0])
        # The first piece is the row of zeros.
        pieces = {position: [sparse.csr_matrix((1, len(wanted[position][1])))] for position in positions}
        for span, block in assays[0].layer.matrix.blocks():
            first, stop = np.searchsorted(present, [span.start, span.stop])
            if stop - first < block.shape[0]:
                block = block[present[first:stop] - span.start]
            for position in positions:
                assay, columns = wanted[position]
                pieces[position].append(finite(assay.normalised(assay.matrix.columns_of(block), columns)))
        order = np.where(owner_rows >= 0, np.searchsorted(present, owner_rows) + 1, 0)
        results |= {position: stacked(pieces[position])[order].astype(np.float32) for position in positions}
    return [results[position] for position in range(len(wanted))]

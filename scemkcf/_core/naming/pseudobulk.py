"""Pools the counts of groups of cells, a block of rows at a time."""

import numpy as np
from scipy import sparse

from ..compute.compiled import compiled
from ..compute.workers import Workers

# Unwanted features are added to spare columns, which saves a branch. With only one, each sum would wait for the last.
_SPARE_COLUMNS = 16


@compiled
def _add_rows(
    block: tuple[np.ndarray, ...],
    rows: np.ndarray,
    groups: np.ndarray,
    totals: np.ndarray,
    targets: np.ndarray,
    shares: np.ndarray,
    detected: np.ndarray,
) -> None:
    """Add some `rows` of a CSR block to their `groups`. Feature j goes to the two columns `targets[j]`."""
    indptr, indices, data = block
    for row in rows:
        if not 0 < totals[row] < np.inf:
            continue
        factor = np.float32(1 / totals[row])
        group_shares = shares[groups[row]]
        group_detected = detected[groups[row]]
        for entry in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            feature = np.uintp(indices[entry])
            group_shares[targets[feature, 0]] += data[entry] * factor
            group_detected[targets[feature, 1]] += data[entry] > 0


class Pseudobulk:
    """For each group, some genes' summed shares of its cells' counts, and the cells that have each of their features.

    Several features may stand for one gene, as the mouse's Ins1 and Ins2 do.
    """

    def __init__(self, sizes: np.ndarray, n_features: int, columns: np.ndarray, genes: np.ndarray) -> None:
        """Prepare for groups of these `sizes`. The features at `columns` stand for `genes`, which count from 0."""
        n_genes = genes.max(initial=-1) + 1
        spare = np.arange(n_features) % _SPARE_COLUMNS
        self._targets = np.column_stack([n_genes + spare, len(columns) + spare]).astype(np.uint32)
        self._targets[columns] = np.column_stack([genes, np.arange(len(columns))])
        self._shares = np.zeros((len(sizes), n_genes + _SPARE_COLUMNS), np.float32)
        dtype = np.uint16 if sizes.max() < 2**16 else np.uint32
        self._detected = np.zeros((len(sizes), len(columns) + _SPARE_COLUMNS), dtype)

    @property
    def shares(self) -> np.ndarray:
        """The summed shares, of shape (n_groups, n_genes)."""
        return self._shares[:, :-_SPARE_COLUMNS]

    @property
    def detected(self) -> np.ndarray:
        """The numbers of cells, of shape (n_groups, n_columns)."""
        return self._detected[:, :-_SPARE_COLUMNS]

    def add(self, counts: sparse.csr_matrix, totals: np.ndarray, groups: np.ndarray, workers: Workers) -> None:
        """Add a block, (n_cells, n_features), whose rows sum to `totals`. Each group is summed by one thread alone."""

        def add_part(part: int) -> None:
            rows = np.flatnonzero(groups % workers.n_threads == part)
            block = (counts.indptr, counts.indices, counts.data)
            _add_rows(block, rows, groups, totals, self._targets, self._shares, self._detected)

        workers.map(add_part, range(workers.n_threads))

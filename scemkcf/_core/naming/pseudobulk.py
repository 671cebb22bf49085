"""Pools the counts of groups of cells, a block of rows at a time."""

import numpy as np
from scipy import sparse

from ..compute.compiled import compiled
from ..compute.workers import Workers


@compiled
def _add_rows(
    block: tuple[np.ndarray, ...],
    rows: np.ndarray,
    groups: np.ndarray,
    targets: np.ndarray,
    shares: np.ndarray,
    detected: np.ndarray,
) -> None:
    """Add some `rows` of a CSR block to their `groups`. Feature j goes to the two columns `targets[j]`."""
    indptr, indices, data = block
    for row in rows:
        entries = range(np.uintp(indptr[row]), np.uintp(indptr[row + 1]))
        total = 0.0
        for entry in entries:
            total += data[entry]
        if not 0 < total < np.inf:
            continue
        factor = np.float32(1 / total)
        group_shares = shares[groups[row]]
        group_detected = detected[groups[row]]
        for entry in entries:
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
        # The other features are all added to one last column, which spares the loop a branch.
        self._targets = np.full((n_features, 2), (n_genes, len(columns)), np.uint32)
        self._targets[columns] = np.column_stack([genes, np.arange(len(columns))])
        self._shares = np.zeros((len(sizes), n_genes + 1), np.float32)
        self._detected = np.zeros((len(sizes), len(columns) + 1), np.uint16 if sizes.max() < 2**16 else np.uint32)

    @property
    def shares(self) -> np.ndarray:
        """The summed shares, of shape (n_groups, n_genes)."""
        return self._shares[:, :-1]

    @property
    def detected(self) -> np.ndarray:
        """The numbers of cells, of shape (n_groups, n_columns)."""
        return self._detected[:, :-1]

    def add(self, counts: sparse.csr_matrix, groups: np.ndarray, workers: Workers) -> None:
        """Add a block of shape (n_cells, n_features). Each group is one thread's, so the sums never depend on them."""

        def add_part(part: int) -> None:
            rows = np.flatnonzero(groups % workers.n_threads == part)
            block = (counts.indptr, counts.indices, counts.data)
            _add_rows(block, rows, groups, self._targets, self._shares, self._detected)

        workers.map(add_part, range(workers.n_threads))

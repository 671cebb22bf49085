"""Sparse kernels from a whole base kernel that is read a block of rows at a time."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ._arrays import row_blocks
from ._kernels import sparse_kernel
from ._ranking import Neighbors, Ranking, stack
from ._workers import Workers


def kernel_from_rows(read: Callable[[slice], np.ndarray], n: int, k: int, workers: Workers) -> sparse.csr_matrix:
    """Keep each row's `k` largest entries off the diagonal, and build K from them."""

    def largest(rows: slice) -> Neighbors:
        block = read(rows)
        # Each row's weights are scaled to sum to 1 later, so any unit serves; this one fits in float32.
        scaled = block / np.maximum(np.abs(block).max(axis=1, keepdims=True), np.finfo(block.dtype).tiny)
        ranking = Ranking(len(block), k, own=np.arange(rows.start, rows.stop))
        ranking.offer(scaled, np.arange(len(block)), np.arange(n))
        return ranking.best

    return sparse_kernel(*stack(workers.map(largest, row_blocks(n, min(64, max(1, 2**21 // n))), "reading a kernel")))

"""Cells that are worked on a chunk at a time."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .workers import Result


class ChunkedCells(Protocol):
    """Embeddings that need not fit in one process."""

    def __len__(self) -> int: ...

    def take(self, rows: np.ndarray) -> list[np.ndarray]:
        """Fetch some cells, given by ascending indices. Return each embedding's rows, (len(rows), n_columns)."""

    def map(self, function: Callable[[list[np.ndarray]], Result], stage: str) -> list[Result]:
        """Apply a picklable function to each chunk: a list of the same rows of every embedding. Keep their order."""

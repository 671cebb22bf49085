"""Checks a sparse matrix's positions. Compiled code trusts them, so one flipped bit there could end the process."""

from typing import Any

import numpy as np
from scipy import sparse


class DamagedError(ValueError):
    """A sparse matrix whose parts do not fit together. Its argument names the matrix."""

    def __str__(self) -> str:
        return (
            f"The sparse matrix in {self.args[0]} is damaged: its positions do not fit its shape. "
            "Download or copy its file again."
        )


def require_within(positions: np.ndarray, length: int, name: str) -> None:
    """Refuse positions outside `range(length)`."""
    # Read without their sign, negative numbers are huge, so one pass finds both kinds.
    if positions.size and positions.view(positions.dtype.str.replace("i", "u")).max() >= length:
        raise DamagedError(name)


def _require_rising(ends: np.ndarray, n_lines: int, n_values: int, name: str) -> None:
    """Refuse `indptr` unless it cuts some of the values into one piece for each row or column."""
    if ends.shape != (n_lines + 1,) or ends[0] != 0 or ends[-1] > n_values or (ends[1:] < ends[:-1]).any():
        raise DamagedError(name)


def require_intact(matrix: Any, name: str) -> None:
    """Check a sparse matrix in memory, or the ends of the rows of one in a file. Anything else passes."""
    layout, is_held = getattr(matrix, "format", None), sparse.issparse(matrix)
    if layout == "coo" and is_held:
        for positions, length in zip(matrix.coords, matrix.shape, strict=True):
            require_within(positions, length, name)
    elif layout in ("csr", "csc") and (is_held or hasattr(matrix, "group")) and len(matrix.shape) == 2:
        n_lines, width = matrix.shape if layout == "csr" else matrix.shape[::-1]
        values, indices, ends = (
            getattr(matrix, part) if is_held else matrix.group[part] for part in ("data", "indices", "indptr")
        )
        if values.shape != indices.shape or len(values.shape) != 1:
            raise DamagedError(name)
        _require_rising(ends := ends[:], n_lines, values.shape[0], name)
        if is_held:
            require_within(indices[: ends[-1]], width, name)

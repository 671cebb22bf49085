"""A cheap way to know a matrix again, even after its cells or features were filtered, reordered or renamed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .rows import Matrix

_ENTRIES_IN_A_ROW = 4
# Saving in half precision rounds by up to this much.
_ROUNDING = 1e-3
# As many names as before were renamed, and not reordered, if this share of them is new or in its old place.
_IN_PLACE = 0.5


def match_names(wanted: pd.Index, names: pd.Index) -> np.ndarray:
    """Give the position of each wanted name among `names`. It is −1 unless the name stands once on each side."""
    usable = np.flatnonzero(~names.duplicated(keep=False) & (names != ""))
    positions = np.append(usable, -1)[names[usable].get_indexer(wanted)]
    return np.where(wanted.duplicated(keep=False), -1, positions)


def find_again(names: np.ndarray, earlier_positions: np.ndarray, n_before: int, all_names: pd.Index) -> np.ndarray:
    """Give the positions among `all_names` of some cells or features that were seen earlier, or −1 for those gone.

    They had these `names` and `earlier_positions` among `n_before` others.
    """
    is_as_long = len(all_names) == n_before
    if is_as_long and (all_names[earlier_positions] == names).all():
        return earlier_positions
    positions = match_names(pd.Index(names), all_names.astype(str))
    is_renamed = is_as_long and np.mean((positions < 0) | (positions == earlier_positions)) > _IN_PLACE
    return earlier_positions if is_renamed else positions


@dataclass(frozen=True)
class Fingerprint:
    """A few nonzero entries from each of some rows of a matrix of this `shape`.

    `cell_names` and `rows` have shape (n_rows,), and `columns` and `values` have shape (n_rows, n_entries).
    """

    shape: np.ndarray
    cell_names: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: Matrix, cell_names: pd.Index) -> "Fingerprint":
        """Pick a few stored entries from each row of the matrix's subsample."""
        subsample = matrix.subsample
        n_stored = np.diff(subsample.indptr)
        filled = np.flatnonzero(n_stored)
        fractions = np.random.default_rng(0).random((len(filled), _ENTRIES_IN_A_ROW))
        entries = subsample.indptr[filled, None] + (fractions * n_stored[filled, None]).astype(int)
        rows = matrix.subsample_rows[filled]
        names = np.asarray(cell_names[rows].astype(str), object)
        return cls(np.array(matrix.shape), names, rows, subsample.indices[entries].astype(int), subsample.data[entries])

    def to_entry(self) -> dict[str, np.ndarray]:
        """Lay it out as `schema.FINGERPRINT`."""
        return {
            "shape": self.shape,
            "cells": self.cell_names,
            "rows": self.rows,
            "columns": self.columns,
            "values": self.values,
        }

    @classmethod
    def from_entry(cls, entry: Mapping[str, Any]) -> "Fingerprint":
        """Undo `to_entry`."""
        return cls(*(np.asarray(entry[name]) for name in ("shape", "cells", "rows", "columns", "values")))

    def matches(self, matrix: Matrix, cell_names: pd.Index, present_columns: np.ndarray) -> bool | None:
        """Tell whether a matrix still has these entries, or give None if all their cells or features are gone.

        `present_columns` has the position now of each earlier column, or −1.
        """
        present_rows = find_again(self.cell_names, self.rows, self.shape[0], cell_names)
        is_left = (present_rows >= 0)[:, None] & (present_columns[self.columns] >= 0)
        if not is_left.any():
            return None
        rows = present_rows[np.nonzero(is_left)[0]]
        columns = present_columns[self.columns[is_left]]
        if np.isin(rows, matrix.subsample_rows).all():
            block_rows = matrix.subsample_rows
            block = matrix.subsample
        else:
            block_rows = np.unique(rows)
            block = matrix.take_sparse(block_rows)
        values = np.asarray(block[np.searchsorted(block_rows, rows), columns]).ravel()
        return np.allclose(values, self.values[is_left], rtol=_ROUNDING, atol=0, equal_nan=True)

"""A cheap way to know a matrix again, even after its cells or features were filtered, reordered or renamed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .rows import Matrix

_ENTRIES_IN_A_ROW = 4
# Saving in half precision rounds by up to this much.
_ROUNDING = 1e-3
# As many names as before were renamed, and not reordered, if this share of them is new or in its old place.
_IN_PLACE = 0.5


@dataclass(frozen=True)
class Fingerprint:
    """A few entries of a matrix: for each of some `cells`, its row, and some of its `columns` and their `values`."""

    shape: np.ndarray
    cells: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def match_names(wanted: pd.Index, names: pd.Index) -> np.ndarray:
    """Give the position of each wanted name among `names`. It is −1 unless the name stands once on each side."""
    usable = np.flatnonzero(~names.duplicated(keep=False) & (names != ""))
    found = np.append(usable, -1)[names[usable].get_indexer(wanted)]
    return np.where(wanted.duplicated(keep=False), -1, found)


def find_again(names: np.ndarray, places: np.ndarray, n_before: int, now: pd.Index) -> np.ndarray:
    """Give the present positions of some cells or features, or −1, from their earlier names and `places`."""
    if len(now) == n_before and (now[places] == names).all():
        return places
    found = match_names(pd.Index(names), now.astype(str))
    is_renamed = len(now) == n_before and np.mean((found < 0) | (found == places)) > _IN_PLACE
    return places if is_renamed else found


def take_fingerprint(matrix: Matrix, cells: pd.Index) -> Fingerprint:
    """Pick a few stored entries from each row of the probe."""
    probe = matrix.subsample
    filled = np.flatnonzero(sizes := np.diff(probe.indptr))
    shares = np.random.default_rng(0).random((len(filled), _ENTRIES_IN_A_ROW))
    entries, rows = (
        probe.indptr[filled, None] + (shares * sizes[filled, None]).astype(int),
        matrix.subsample_rows[filled],
    )
    names = np.asarray(cells[rows].astype(str), object)
    return Fingerprint(np.array(matrix.shape), names, rows, probe.indices[entries].astype(int), probe.data[entries])


def matches(fingerprint: Fingerprint, matrix: Matrix, cells: pd.Index, columns: np.ndarray) -> bool | None:
    """Tell whether a matrix still has those entries, given where each earlier column is now. None if all are gone."""
    rows = find_again(fingerprint.cells, fingerprint.rows, fingerprint.shape[0], cells)
    row, entry = np.nonzero((rows >= 0)[:, None] & (columns[fingerprint.columns] >= 0))
    if not len(row):
        return None
    wanted = rows[row]
    read = matrix.subsample_rows if np.isin(wanted, matrix.subsample_rows).all() else np.unique(wanted)
    block = matrix.subsample if read is matrix.subsample_rows else matrix.take_sparse(read)
    values = np.asarray(block[np.searchsorted(read, wanted), columns[fingerprint.columns[row, entry]]]).ravel()
    return np.allclose(values, fingerprint.values[row, entry], rtol=_ROUNDING, atol=0, equal_nan=True)

"""Keeps each row's best few columns of a score matrix that is never held whole."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .compiled import compiled, compiled_or
from .simd import LANES, bits_above, lowest_bit, shift_in

# A key is an int64 that orders as its score does: the score's rank among floats above, the column in 31 bits below.
# Read as a double it is positive and finite, and orders alike.
_LOW_BITS = 0x7FFFFFFF
_EMPTY, _END = 0, 0x7FF << 52
_ZERO = 1 << 31  # the rank of a score of 0


class Neighbors(NamedTuple):
    """Each row's neighbours, best first, with the score they were ranked by."""

    indices: np.ndarray
    scores: np.ndarray


def stack(parts: list[Neighbors]) -> Neighbors:
    """Join the results for consecutive blocks of rows."""
    return Neighbors(np.concatenate([part.indices for part in parts]), np.concatenate([part.scores for part in parts]))


def _as_keys(scores: np.ndarray, columns: np.ndarray) -> np.ndarray:
    bits = scores.astype(np.float32, copy=False).view(np.int32).astype(np.int64)
    return (((bits ^ ((bits >> 31) & _LOW_BITS)) + _ZERO) << 31) | (_LOW_BITS - columns.astype(np.int64))


def _keep_best_plainly(
    tile: np.ndarray, rows: np.ndarray, columns: np.ndarray, own: np.ndarray, keys: np.ndarray
) -> None:
    k = np.count_nonzero(keys[:1] != _END)
    offered = np.where((columns != own[rows, None]) & (tile > -np.inf), _as_keys(tile, columns), _EMPTY)
    keys[rows, :k] = np.sort(np.hstack([keys[rows, :k], offered]))[:, offered.shape[1] :]


@compiled_or(_keep_best_plainly)
def _keep_best(tile: np.ndarray, rows: np.ndarray, columns: np.ndarray, own: np.ndarray, keys: np.ndarray) -> None:
    width, stride = tile.shape[1], keys.shape[1]
    for i in range(len(tile)):
        row = rows[i]
        for start in range(0, width, 4 * LANES):
            high = np.int32((keys[row, 0] >> 31) - _ZERO)
            worst = np.int32(high ^ ((high >> 31) & _LOW_BITS)).view(np.float32)
            if keys[row, 0] == _EMPTY:
                worst = np.float32(-np.inf)
            better = 0
            for lane in range(0, min(4 * LANES, width - start), LANES):
                if start + lane + LANES <= width:
                    better |= bits_above(tile, i * width + start + lane, worst) << lane
                else:
                    for j in range(lane, width - start):
                        better |= (tile[i, start + j] > worst) << j
            while better:
                j = start + lowest_bit(better)
                better &= better - 1
                if columns[j] != own[row]:
                    bits = np.int64(np.float32(tile[i, j]).view(np.int32))
                    key = (((bits ^ ((bits >> 31) & _LOW_BITS)) + _ZERO) << 31) | (_LOW_BITS - columns[j])
                    for place in range(0, stride - 1, LANES):
                        shift_in(keys, row * stride + place, key)


@compiled
def _insert(rising: np.ndarray, key: int) -> None:
    """Put a key into a rising list that closes with `_END`, and drop the lowest."""
    place = 0
    while rising[place + 1] < key:
        rising[place] = rising[place + 1]
        place += 1
    rising[place] = max(key, rising[place])


@compiled
def _keep_best_sparse(
    indptr: np.ndarray, indices: np.ndarray, offered: np.ndarray, width: int, own: np.ndarray, keys: np.ndarray
) -> None:
    for row in range(len(indptr) - 1):
        for entry in range(indptr[row], indptr[row + 1]):
            if offered[entry] > keys[row, 0] and indices[entry] != own[row]:
                _insert(keys[row], offered[entry])
        # Zeros that are not stored compete too. They rank by column, so after one that loses, all do.
        entry = indptr[row]
        for column in range(width):
            key = (_ZERO << 31) | (_LOW_BITS - column)
            if key < keys[row, 0]:
                break
            if entry < indptr[row + 1] and indices[entry] == column:
                entry += 1
            elif column != own[row]:
                _insert(keys[row], key)


class Ranking:
    """The best `k` columns so far for each row, other than the row's `own`."""

    def __init__(self, n_rows: int, k: int, own: np.ndarray | None = None) -> None:
        self._k = k
        self._keys = np.full((n_rows, -(-k // LANES) * LANES + 1), _END, np.int64)
        self._keys[:, :k] = _EMPTY
        self._own = np.full(n_rows, -1, np.int32) if own is None else own.astype(np.int32)

    def offer(self, tile: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        """Take in the scores of `rows` against `columns`."""
        tile = np.ascontiguousarray(tile, np.float32)
        _keep_best(tile, rows.astype(np.int32), columns.astype(np.int32), self._own, self._keys)

    def offer_sparse(self, scores: sparse.csr_matrix) -> None:
        """Take in all the scores at once, as `offer` would if they were dense. Indices must be sorted and distinct."""
        offered = _as_keys(scores.data + 0, scores.indices)  # adding 0 turns −0 into 0, as making it dense does
        _keep_best_sparse(scores.indptr, scores.indices, offered, scores.shape[1], self._own, self._keys)

    @property
    def best(self) -> Neighbors:
        """The result. A place that was never filled has index −1."""
        keys = self._keys[:, : self._k][:, ::-1]
        high = ((keys >> 31) - _ZERO).astype(np.int32)
        columns = (~keys).astype(np.int32) & _LOW_BITS
        columns[keys == _EMPTY] = -1
        return Neighbors(columns, (high ^ ((high >> 31) & _LOW_BITS)).view(np.float32))

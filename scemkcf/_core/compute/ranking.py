"""Top-k selection: each row's best few columns of a score matrix that is never held whole.

A score and its column are packed into one int64 *key*, so that a row's best k are one sorted list of integers. The
upper bits hold the score's rank among all float32, and the lower 31 the inverted column, so ties go to the first
column. Read as a double, a key is positive and finite and orders alike.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .arrays import ceil_divide
from .compiled import compiled, compiled_or
from .simd import SIMD_WIDTH, bits_above, lowest_bit, shift_in

_LOW_BITS = 0x7FFFFFFF
# Keys below and above all others: an unfilled slot, and the sentinel that ends a list.
_EMPTY = 0
_END = 0x7FF << 52
_RANK_OF_ZERO = 1 << 31


class Neighbors(NamedTuple):
    """Each row's neighbours, best first, and the scores they were ranked by. Both have shape (n_rows, k)."""

    indices: np.ndarray
    scores: np.ndarray


def stack(parts: list[Neighbors]) -> Neighbors:
    """Concatenate the neighbours of consecutive blocks of rows."""
    return Neighbors(np.concatenate([part.indices for part in parts]), np.concatenate([part.scores for part in parts]))


def _as_keys(scores: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Pack scores and their columns, which broadcast against each other, into keys."""
    bits = scores.astype(np.float32, copy=False).view(np.int32).astype(np.int64)
    bits ^= (bits >> 31) & _LOW_BITS  # the bits of negative floats order in reverse
    return ((bits + _RANK_OF_ZERO) << 31) | (_LOW_BITS - columns.astype(np.int64))


def _keep_best_uncompiled(
    tile: np.ndarray, rows: np.ndarray, columns: np.ndarray, excluded: np.ndarray, keys: np.ndarray
) -> None:
    k = np.count_nonzero(keys[:1] != _END)
    is_allowed = (columns != excluded[rows, None]) & (tile > -np.inf)
    offered = np.where(is_allowed, _as_keys(tile, columns), _EMPTY)
    keys[rows, :k] = np.sort(np.hstack([keys[rows, :k], offered]))[:, offered.shape[1] :]


@compiled_or(_keep_best_uncompiled)
def _keep_best(tile: np.ndarray, rows: np.ndarray, columns: np.ndarray, excluded: np.ndarray, keys: np.ndarray) -> None:
    """Merge a `tile` of scores, (len(rows), len(columns)), into those rows' ascending lists of `keys`."""
    width = tile.shape[1]
    stride = keys.shape[1]
    for i in range(len(tile)):
        row = rows[i]
        for start in range(0, width, 4 * SIMD_WIDTH):
            worst_rank = np.int32((keys[row, 0] >> 31) - _RANK_OF_ZERO)
            worst_score = np.int32(worst_rank ^ ((worst_rank >> 31) & _LOW_BITS)).view(np.float32)
            if keys[row, 0] == _EMPTY:
                worst_score = np.float32(-np.inf)
            # A bit for each of the next 64 scores that beats the worst one kept. Few do.
            better = 0
            for offset in range(0, min(4 * SIMD_WIDTH, width - start), SIMD_WIDTH):
                if start + offset + SIMD_WIDTH <= width:
                    better |= bits_above(tile, i * width + start + offset, worst_score) << offset
                else:
                    for j in range(offset, width - start):
                        better |= (tile[i, start + j] > worst_score) << j
            while better:
                j = start + lowest_bit(better)
                better &= better - 1
                if columns[j] != excluded[row]:
                    bits = np.int64(np.float32(tile[i, j]).view(np.int32))
                    rank = (bits ^ ((bits >> 31) & _LOW_BITS)) + _RANK_OF_ZERO
                    key = (rank << 31) | (_LOW_BITS - columns[j])
                    for position in range(0, stride - 1, SIMD_WIDTH):
                        shift_in(keys, row * stride + position, key)


@compiled
def _insert(ascending: np.ndarray, key: int) -> None:
    """Insert a key into a sorted list that closes with `_END`, and drop the lowest."""
    position = 0
    while ascending[position + 1] < key:
        ascending[position] = ascending[position + 1]
        position += 1
    ascending[position] = max(key, ascending[position])


@compiled
def _keep_best_sparse(
    indptr: np.ndarray, indices: np.ndarray, offered: np.ndarray, width: int, excluded: np.ndarray, keys: np.ndarray
) -> None:
    """Merge a CSR matrix of `width` columns, whose stored entries have the `offered` keys, into the lists of `keys`."""
    for row in range(len(indptr) - 1):
        for entry in range(indptr[row], indptr[row + 1]):
            if offered[entry] > keys[row, 0] and indices[entry] != excluded[row]:
                _insert(keys[row], offered[entry])
        # Zeros that are not stored compete too. They rank by column, so after one that loses, all do.
        entry = indptr[row]
        for column in range(width):
            key = (_RANK_OF_ZERO << 31) | (_LOW_BITS - column)
            if key < keys[row, 0]:
                break
            if entry < indptr[row + 1] and indices[entry] == column:
                entry += 1
            elif column != excluded[row]:
                _insert(keys[row], key)


class Ranking:
    """The `k` columns of highest score so far, for each of `n_rows`.

    `excluded`, shape (n_rows,), names a column that each row may not keep: usually the cell itself.
    """

    def __init__(self, n_rows: int, k: int, excluded: np.ndarray | None = None) -> None:
        self._k = k
        self._keys = np.full((n_rows, ceil_divide(k, SIMD_WIDTH) * SIMD_WIDTH + 1), _END, np.int64)
        self._keys[:, :k] = _EMPTY
        self._excluded = np.full(n_rows, -1, np.int32) if excluded is None else excluded.astype(np.int32)

    def offer(self, tile: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        """Take in a `tile` of scores, shape (len(rows), len(columns))."""
        tile = np.ascontiguousarray(tile, np.float32)
        _keep_best(tile, rows.astype(np.int32), columns.astype(np.int32), self._excluded, self._keys)

    def offer_sparse(self, scores: sparse.csr_matrix) -> None:
        """Take in all the scores at once, as `offer` would if they were dense. Indices must be sorted and distinct."""
        offered = _as_keys(scores.data + 0, scores.indices)  # adding 0 turns −0 into 0, as making it dense does
        _keep_best_sparse(scores.indptr, scores.indices, offered, scores.shape[1], self._excluded, self._keys)

    @property
    def best(self) -> Neighbors:
        """Each row's best columns and their scores. A slot that was never filled has index −1."""
        keys = self._keys[:, : self._k][:, ::-1]
        ranks = ((keys >> 31) - _RANK_OF_ZERO).astype(np.int32)
        scores = (ranks ^ ((ranks >> 31) & _LOW_BITS)).view(np.float32)
        columns = (~keys).astype(np.int32) & _LOW_BITS
        columns[keys == _EMPTY] = -1
        return Neighbors(columns, scores)

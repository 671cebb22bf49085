"""Picks the cells by which a group is judged. The pick depends on the group's own cells alone."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._core.compute.arrays import group_rows

# Each group has this many cells in front, or fewer if the groups would otherwise take over half of all.
_EACH_GROUP = 30


def order_by_name(cell_names: pd.Index) -> np.ndarray:
    """Shuffle the rows by a hash of the cells' names, an order that filtering and reordering do not change."""
    return np.argsort(pd.util.hash_array(np.asarray(cell_names, object), categorize=False), kind="stable")


def rare_first(cell_names: pd.Index, rows: np.ndarray, columns: list[np.ndarray], n_cells: int) -> np.ndarray:
    """Shuffle some rows, with a few of every group in front, and give the first `n_cells`.

    `columns` has all cells' codes in each column whose groups should be among them.
    """
    order = rows[order_by_name(cell_names[rows])]
    n_groups = sum(int(codes.max()) + 2 for codes in columns)
    n_each = int(np.clip(n_cells // max(2 * n_groups, 1), 1, _EACH_GROUP))
    is_in_front = np.zeros(len(cell_names), bool)
    for codes in columns:
        for picked in Subsampler(order, codes, n_each).of_each().values():
            is_in_front[picked] = True
    return order[np.argsort(~is_in_front[order], kind="stable")[:n_cells]]


class Subsampler:
    """Gives the first `n_cells` of any union of groups, in the given `order` of rows. Cells of group −1 are in none."""

    def __init__(self, order: np.ndarray, codes: np.ndarray, n_cells: int) -> None:
        self._order = order
        self._n_cells = n_cells
        n_groups = int(codes.max(initial=0)) + 1
        _, *ranks_by_group = group_rows(codes[order].astype(np.intp) + 1, n_groups + 1)
        self._ranks = [ranks[:n_cells] for ranks in ranks_by_group]

    def of(self, groups: Iterable[int]) -> np.ndarray:
        """Give the rows that are picked from these groups together."""
        ranks = np.sort(np.concatenate([self._ranks[group] for group in groups]))
        return self._order[ranks[: self._n_cells]]

    def of_each(self) -> dict[int, np.ndarray]:
        """Give the rows that are picked from each group that has cells."""
        return {group: self._order[ranks] for group, ranks in enumerate(self._ranks) if len(ranks)}

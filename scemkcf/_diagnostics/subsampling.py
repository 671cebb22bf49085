"""Picks the cells by which a group is judged. The pick depends on the group's own cells alone."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._core.compute.arrays import group_rows


def order_by_name(cell_names: pd.Index) -> np.ndarray:
    """Shuffle the rows by a hash of the cells' names, an order that filtering and reordering do not change."""
    return np.argsort(pd.util.hash_array(np.asarray(cell_names, object), categorize=False), kind="stable")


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

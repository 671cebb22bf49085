"""Draws the cells by which a group is judged. The draw depends on the group's cells alone."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._core.compute.arrays import group_rows


class Draw:
    """The first `most` cells of any union of groups, in an order that the cells' names decide."""

    def __init__(self, names: pd.Index, groups: np.ndarray, most: int) -> None:
        self._order = np.argsort(pd.util.hash_array(np.asarray(names, object), categorize=False), kind="stable")
        self._places = [own[:most] for own in group_rows(groups[self._order] + 1, int(groups.max(initial=0)) + 2)[1:]]
        self._most = most

    def __call__(self, groups: Iterable[int]) -> np.ndarray:
        """Give the rows that are drawn from these groups."""
        return self._order[np.sort(np.concatenate([self._places[group] for group in groups]))[: self._most]]

    def from_each(self) -> np.ndarray:
        """Give the rows that are drawn from each group by itself, rising."""
        return np.sort(self._order[np.concatenate(self._places)])

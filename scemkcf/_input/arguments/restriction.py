"""`restrict_to`: which cells are clustered, and how their labels join the others'."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._format.slots import Slots
from .checks import is_list, require_key
from .container import Container
from .labels import as_text


@dataclass(frozen=True)
class Restriction:
    """The chosen categories of a column, the `rows` that hold them, and every cell's earlier label and confidence."""

    column: str
    categories: list[str]
    rows: np.ndarray
    earlier: pd.Categorical
    earlier_confidence: np.ndarray

    @classmethod
    def read(cls, data: Container, restrict_to: Any) -> "Restriction":
        """Check the argument against the data."""
        pair = list(restrict_to) if is_list(restrict_to) else []
        if len(pair) != 2:
            raise TypeError('`restrict_to` must be a column and its categories, such as `("emkcf", ["0", "3"])`.')
        column, chosen = pair
        earlier = as_text(data.column(column))
        categories = list(dict.fromkeys(map(str, chosen if is_list(chosen) else [chosen])))
        for category in categories:
            require_key(category, earlier.categories, f'the categories of `obs["{column}"]`')
        rows = np.flatnonzero(earlier.isin(categories))
        if len(rows) < 2:
            raise ValueError(
                f"`restrict_to` leaves {len(rows)} cells, and clustering needs 2. Choose other categories."
            )
        confidence = np.ones(data.n_obs, np.float32)
        name = Slots(str(column)).confidence
        if name in data.obs and pd.api.types.is_float_dtype(data.obs[name].dtype):
            confidence = data.column(name).fillna(1).to_numpy(np.float32)
        return cls(str(column), categories, rows, earlier, confidence)

    def labels(self, inner: np.ndarray, new: list[str]) -> pd.Categorical:
        """Give the chosen cells the `new` names, by their `inner` labels. The others keep theirs."""
        old = list(self.earlier.categories)
        if taken := [name for name in new if name in old]:
            raise ValueError(f'`obs["{self.column}"]` already has a category {taken[0]!r}. Rename it first.')
        first = min(old.index(category) for category in self.categories)
        order = [name for name in old[:first] + new + old[first:] if name not in self.categories]
        codes = np.array(self.earlier.set_categories(order).codes, np.int32)
        codes[self.rows] = pd.Index(order).get_indexer(new)[inner]
        return pd.Categorical.from_codes(codes, order).remove_unused_categories()

    def confidence(self, inner: np.ndarray) -> np.ndarray:
        """Give the chosen cells their new confidence. The others keep theirs, or get 1 if they had none."""
        confidence = self.earlier_confidence.copy()
        confidence[self.rows] = inner
        return confidence

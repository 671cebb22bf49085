"""The column of `obs` that a table or a plot is about."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .named_tree import Label


@dataclass(frozen=True)
class Groups:
    """A `column`'s labels as they are now, and the `colors` that scanpy gave its categories or would give them.

    `confidence` has each cell's: that of the column if it `has_confidence`, or else the run's, or else NaN.
    `is_clusters` tells whether these are the run's own clusters.
    """

    column: str
    labels: pd.Categorical
    colors: list[str]
    confidence: np.ndarray
    has_confidence: bool
    is_clusters: bool

    @property
    def tree_labels(self) -> list[Label]:
        """The categories, as the tips of a tree."""
        return [Label(code, str(name), self.colors[code]) for code, name in enumerate(self.labels.categories)]

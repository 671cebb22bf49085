"""An object's cells by sample and group, and the columns that describe whole samples."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.compute.arrays import count_pairs
from .._format.slots import Slots
from .._input.arguments.checks import column_name
from .._input.arguments.container import Container
from .._input.arguments.labels import as_text, read_categories
from .._result.result import Result


def default_groupby(result: Result, groupby: Any) -> str:
    """Take the user's column, or else the types, or else the clusters."""
    if groupby is not None:
        return column_name(groupby, "groupby")
    if (types := Slots(result.key).types.key) in result.data.obs:
        return types
    if result.stored_run is None:
        raise KeyError(
            f'There are no types or clusters under "{result.key}". Run `scemkcf.tl.emkcf` first, or name a column of '
            "`obs` as `groupby`."
        )
    return result.clusters.key


@dataclass(frozen=True)
class Samples:
    """Each cell's sample, as `codes` into `names`. The column of `obs` that has them is `key`."""

    data: Container
    key: str
    codes: np.ndarray
    names: pd.Index

    @classmethod
    def read(cls, data: Container, sample_key: Any) -> "Samples":
        """Check the argument against the data."""
        key = column_name(sample_key, "sample_key")
        labels = as_text(data.column(key)).remove_unused_categories()
        if n_missing := int(labels.isna().sum()):
            raise ValueError(f'{n_missing:,} cells have no `obs["{key}"]`. Give each its sample, or remove them.')
        if not 0 < len(labels.categories) <= data.n_obs / 2:
            raise ValueError(
                f'`obs["{key}"]` makes {len(labels.categories):,} samples of {data.n_obs:,} cells. Cells are no '
                "replicates: name the column of the animals, donors or cultures that they came from."
            )
        return cls(data, key, labels.codes.astype(np.intp), labels.categories)

    @cached_property
    def _first_cells(self) -> np.ndarray:
        return np.unique(self.codes, return_index=True)[1]

    def varying_in(self, column: Any) -> str | None:
        """Name a sample within which a column has several values, or give None."""
        values = self.data.column(column)
        codes, _ = pd.factorize(values.astype(str) if values.dtype == object else values)
        differing = np.flatnonzero(codes != codes[self._first_cells][self.codes])
        return str(self.names[self.codes[differing[0]]]) if len(differing) else None

    def values(self, column: Any) -> pd.Series:
        """Give each sample's value of a column that does not vary within any."""
        return self.data.column(column).iloc[self._first_cells].set_axis(self.names)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every column of `obs` that describes whole samples, with a row for each sample."""
        columns = [column for column in self.data.obs.columns if self.varying_in(column) is None]
        return pd.DataFrame({column: self.values(column) for column in columns}, self.names)


@dataclass(frozen=True)
class Strata:
    """The cells by sample and by their group in the column `groupby`. A cell without a group is in no stratum."""

    samples: Samples
    groupby: str
    labels: pd.Categorical

    @classmethod
    def read(cls, samples: Samples, groupby: str) -> "Strata":
        """Check the column against the data."""
        labels = as_text(read_categories(samples.data, groupby)).remove_unused_categories()
        if not len(labels.categories):
            raise ValueError(f'No cell has a value in `obs["{groupby}"]`. Choose another `groupby`.')
        return cls(samples, groupby, labels)

    @property
    def groups(self) -> pd.Index:
        """The groups' names."""
        return self.labels.categories

    @cached_property
    def codes(self) -> np.ndarray:
        """Each cell's stratum, counting the groups within each sample, or −1."""
        return np.where(self.labels.codes < 0, -1, self.samples.codes * len(self.groups) + self.labels.codes)

    @cached_property
    def n_cells(self) -> np.ndarray:
        """The cells of each stratum, shape (n_samples, n_groups)."""
        return count_pairs(self.samples.codes, self.labels.codes, (len(self.samples.names), len(self.groups)))

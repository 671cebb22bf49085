"""A stored run, as the plots read it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._edge.restriction import obs_column
from .._edge.slots import DEFAULT_KEY, Names, check_target, stored_run, stored_runs


@dataclass(frozen=True)
class Run:
    """The entry `uns[key]`, and those of its counts that were asked for. Kernels alone have no counts."""

    data: Any
    key: str
    entry: Mapping[str, Any]
    counts: list[int]

    @classmethod
    def read(cls, data: Any, key: str, *, needs_clusters: bool = True) -> "Run":
        """Find the run with this key. A key such as `emkcf_5` picks one count from a list."""
        check_target(data, "adata", copy=None)
        if not isinstance(key, str):
            raise TypeError(f'`key` must be text, such as "{DEFAULT_KEY}", not {key!r}.')
        call = "scemkcf.tl.emkcf(adata" + ("" if key == DEFAULT_KEY else f', key_added="{key}"') + ")"
        if (entry := stored_run(data, key)) is not None:
            if needs_clusters and not _counts(entry):
                raise ValueError(f'`uns["{key}"]` holds kernels but no clusters. Run `{call}` first.')
            return cls(data, key, entry, _counts(entry))

        stem, _, count = key.rpartition("_")
        if (entry := stored_run(data, stem)) is not None and count in entry.get("by_count", {}):
            return cls(data, stem, entry, [int(count)])
        others = " or ".join(f'`key="{other}"`' for other, _ in stored_runs(data))
        remedy = f"Pass {others}, or run `{call}`." if others else f"Run `{call}` first."
        raise KeyError(f'There is no result in `uns["{key}"]`. {remedy}')

    @property
    def all_counts(self) -> list[int]:
        """Every count that was solved, rising."""
        return sorted(_counts(self.entry))

    @property
    def is_list(self) -> bool:
        """Whether each count has a column of its own."""
        return "by_count" in self.entry

    @property
    def has_hierarchy(self) -> bool:
        """Whether counts beside the solved ones were considered."""
        return "splits" in self.entry

    @property
    def is_restricted(self) -> bool:
        """Whether only some cells were clustered."""
        return "restrict_to" in self.entry["params"]

    def names(self, count: int) -> Names:
        """Name the slots of one count."""
        return Names(self.key).for_count(count) if self.is_list else Names(self.key)

    def objective(self, count: int) -> np.ndarray:
        """Give the objective by iteration."""
        return np.asarray((self.entry["by_count"][str(count)] if self.is_list else self.entry)["objective"])

    def weights(self) -> np.ndarray:
        """Give the kernels' weights at the first count."""
        if self.is_list:
            return np.asarray(self.entry["by_count"][str(self.counts[0])]["weights"])
        return self.entry["kernels"]["weight"].to_numpy()

    def column(self, name: str) -> pd.Series:
        """Read a column that the run wrote."""
        if name not in self.data.obs.columns:
            raise KeyError(
                f'`obs["{name}"]` has been removed or renamed. Put it back, or run `scemkcf.tl.emkcf` again.'
            )
        return obs_column(self.data, name)

    def labels(self, count: int) -> pd.Categorical:
        """Give every cell's label."""
        return pd.Categorical(self.column(self.names(count).key))

    def solved_cells(self, count: int) -> np.ndarray:
        """Mark the labelled cells that `restrict_to` did not leave out."""
        solved = self.labels(count).codes >= 0
        factor = self._factor(count)
        return solved & factor.any(axis=1) if factor is not None and self.is_restricted else solved

    def category_codes(self, count: int) -> np.ndarray:
        """Find the solver's clusters among the categories, which the user may have changed. -1 for one that is gone."""
        labels = self.labels(count)
        codes = labels.categories.astype(str).get_indexer([f"{self._prefix}{cluster}" for cluster in range(count)])
        if (codes < 0).any() and (factor := self._factor(count)) is not None:
            # A renamed cluster is known by its cells, whose largest entry in U is still in its column.
            solved = self.solved_cells(count)
            overlap = np.zeros((count, len(labels.categories)), int)
            np.add.at(overlap, (factor[solved].argmax(axis=1), labels.codes[solved]), 1)
            overlap[:, codes[codes >= 0]] = 0
            codes = np.where((codes < 0) & overlap.any(axis=1), overlap.argmax(axis=1), codes)
        return codes

    @property
    def _prefix(self) -> str:
        return "-".join(self.entry["params"]["restrict_to"]["categories"]) + "," if self.is_restricted else ""

    def _factor(self, count: int) -> np.ndarray | None:
        key = self.names(count).factor
        return np.asarray(self.data.obsm[key]) if key in self.data.obsm else None


def _counts(entry: Mapping[str, Any]) -> list[int]:
    return [int(count) for count in np.atleast_1d(entry["params"].get("n_clusters", []))]

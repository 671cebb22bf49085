"""The record of one call of `tl.emkcf` or `pp.kernels`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._format.slots import FORMAT_VERSION, Slots
from .recipe import Recipe


@dataclass(frozen=True)
class Run:
    """The entry `uns[key]`, and the recipe that it holds."""

    key: str
    entry: Mapping[str, Any]
    recipe: Recipe

    def checked(self) -> "Run":
        """Refuse a run in a format that this version does not know."""
        if self.entry["format_version"] > FORMAT_VERSION:
            raise ValueError(f'`uns["{self.key}"]` was written by a newer scemkcf. Upgrade scemkcf to read it.')
        return self

    @property
    def params(self) -> Mapping[str, Any]:
        """The settings."""
        return self.entry.get("params", {})

    def listed(self, name: str) -> list[str]:
        """Give a setting that is a list of names, such as `batch_key`. It is empty if absent."""
        return [str(one) for one in self.params.get(name, [])]

    def slots(self, attribute: str) -> list[str]:
        """Give the keys that the run wrote in `obs`, `obsm` or `obsp`."""
        return [str(key) for key in self.entry["slots"].get(attribute, [])]

    @property
    def priors(self) -> dict[str, float]:
        """The keys of the embeddings that were clustered, each with its prior."""
        return dict(zip(self.listed("embeddings"), map(float, self.params.get("shares", [])), strict=False))

    @property
    def input_reps(self) -> list[str]:
        """The keys of the embeddings before any batch correction."""
        return self.listed("uncorrected") or self.listed("embeddings")

    @property
    def solved_counts(self) -> list[int]:
        """The numbers of clusters, in the order asked for. Kernels alone have none."""
        return [int(count) for count in np.atleast_1d(self.params.get("n_clusters", []))]

    @property
    def is_list(self) -> bool:
        """Whether each count has a column of its own."""
        return "by_count" in self.entry

    @property
    def has_hierarchy(self) -> bool:
        """Whether there is a tree of splits, which the paper's preset does not make."""
        return self.params.get("preset") != "paper"

    @property
    def is_restricted(self) -> bool:
        """Whether only some cells were clustered."""
        return "restrict_to" in self.params

    def names(self, count: int) -> Slots:
        """Name the slots of one count."""
        return Slots(self.key).for_count(count) if self.is_list else Slots(self.key)


def run_that_wrote(runs: Mapping[str, Run], column: str) -> Run | None:
    """Find the run that a column of `obs` belongs to."""
    return next((run.checked() for run in runs.values() if column in run.slots("obs")), None)

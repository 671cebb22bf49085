"""The record of one call of `tl.emkcf` or `pp.kernels`, which later calls take as input."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._format.slots import Slots
from .findings import Finding
from .recipe import Recipe


@dataclass(frozen=True)
class Run:
    """The entry `uns[key]`, and the recipe that it holds.

    If the entry does not follow `schema.RUN`, `fault` says why, and only `written` may be used. `findings` tell of a
    recipe that could not be read.
    """

    key: str
    entry: Mapping[str, Any]
    recipe: Recipe = field(default_factory=Recipe)
    fault: str = ""
    findings: list[Finding] = field(default_factory=list)

    def checked(self) -> "Run":
        """Refuse a run that cannot be read."""
        if self.fault:
            raise ValueError(self.fault)
        return self

    def written(self, attribute: str) -> list[str]:
        """Give the keys that the run wrote in `obs`, `obsm` or `obsp`, as far as its entry still tells."""
        slots = self.entry.get("slots")
        return [str(key) for key in slots.get(attribute, [])] if isinstance(slots, Mapping) else []

    @property
    def params(self) -> Mapping[str, Any]:
        """The settings."""
        return self.entry["params"]

    def param_list(self, name: str) -> list[str]:
        """Give a setting that is a list of names, such as `batch_key`. It is empty if absent."""
        return [str(value) for value in self.params.get(name, [])]

    @property
    def priors(self) -> dict[str, float]:
        """The keys of the embeddings that were clustered, each with its prior weight."""
        return dict(zip(self.param_list("embeddings"), map(float, self.params.get("shares", [])), strict=False))

    @property
    def input_reps(self) -> list[str]:
        """The keys of the embeddings before any batch correction."""
        return self.param_list("uncorrected") or self.param_list("embeddings")

    @property
    def cluster_numbers(self) -> list[int]:
        """The numbers of clusters that were solved for, in the order asked for. Kernels alone have none."""
        return [int(n_clusters) for n_clusters in np.atleast_1d(self.params.get("n_clusters", []))]

    @property
    def is_list(self) -> bool:
        """Whether `n_clusters` was a list, so that each clustering has a column of its own."""
        return "by_count" in self.entry

    @property
    def has_hierarchy(self) -> bool:
        """Whether there is a tree of splits, which the paper's preset does not make."""
        return self.params["preset"] != "paper"

    @property
    def is_restricted(self) -> bool:
        """Whether only some cells were clustered."""
        return "restrict_to" in self.params

    def slots(self, n_clusters: int) -> Slots:
        """Name the slots of one of its clusterings."""
        return Slots(self.key).for_n_clusters(n_clusters) if self.is_list else Slots(self.key)


def run_that_wrote(runs: Mapping[str, Run], column: str) -> Run | None:
    """Find the run that a column of `obs` belongs to."""
    return next((run for run in runs.values() if column in run.written("obs")), None)

"""What `tl.emkcf` is asked for: which cells, and how many clusters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._format.slots import Slots, restricted_prefix
from .checks import Settings, cluster_numbers, is_list, storage_key, whole_number, yes_or_no
from .container import Container
from .limits import Workload
from .restriction import Restriction


@dataclass(frozen=True)
class Request:
    """Checked arguments.

    `cluster_numbers` is None if the number is to be chosen. If `n_clusters` `is_list`, each number gets a column.
    `sketch` is None unless it leaves cells out.
    """

    slots: Slots
    cluster_numbers: list[int] | None
    is_list: bool
    restriction: Restriction | None
    sketch: int | None
    subclusters: bool
    workload: Workload

    @classmethod
    def check(
        cls,
        data: Container,
        settings: Settings,
        *,
        n_clusters: Any,
        restrict_to: Any,
        sketch: Any,
        subclusters: Any,
        obsp: Any,
        key_added: Any,
    ) -> "Request":
        """Check the arguments against the data and against each other."""
        numbers = cluster_numbers(n_clusters, settings.preset_name)
        restriction = None if restrict_to is None else Restriction.read(data, restrict_to)
        slots = Slots.of_run(storage_key(key_added), restricted=restriction is not None)
        n_cells = len(restriction.rows) if restriction else data.n_obs
        sketch = None if sketch is None else _sketch_size(sketch, n_cells, numbers, obsp)
        subclusters = yes_or_no(subclusters, "subclusters") and numbers is None
        workload = Workload(sketch or n_cells, numbers, settings)
        workload.check_limits()
        return cls(slots, numbers, is_list(n_clusters), restriction, sketch, subclusters, workload)

    @property
    def rows(self) -> np.ndarray | None:
        """The rows to cluster, or None for all."""
        return self.restriction.rows if self.restriction else None

    def label_names(self, n_clusters: int) -> list[str]:
        """Name the clusters."""
        prefix = restricted_prefix(self.restriction.categories) if self.restriction else ""
        return [f"{prefix}{label}" for label in range(n_clusters)]

    @property
    def columns(self) -> list[Slots]:
        """The slots of each clustering."""
        if not self.is_list:
            return [self.slots]
        return [self.slots.for_n_clusters(n_clusters) for n_clusters in self.cluster_numbers or []]


def _sketch_size(sketch: Any, n_cells: int, numbers: list[int] | None, obsp: Any) -> int | None:
    size = whole_number(sketch, "sketch", 2)
    if size >= n_cells:
        return None
    if obsp is not None:
        raise ValueError("`sketch` works from embeddings and cannot use `obsp`. Leave out one of the two.")
    if numbers and size < max(numbers):
        raise ValueError(f"`n_clusters` is {max(numbers):,}, but `sketch` is only {size:,} cells. Raise `sketch`.")
    return size

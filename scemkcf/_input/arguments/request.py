"""What `tl.emkcf` is asked for: which cells, and which counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._format.slots import Slots, restricted_prefix
from .checks import Settings, cluster_numbers, is_list, storage_key, whole_number, yes_or_no
from .container import Container
from .limits import check_size
from .restriction import Restriction


@dataclass(frozen=True)
class Request:
    """Checked arguments. `sketch` is None unless it leaves cells out."""

    names: Slots
    counts: list[int] | None
    column_for_each: bool
    restriction: Restriction | None
    n_cells: int
    sketch: int | None
    subclusters: bool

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
        counts = cluster_numbers(n_clusters, settings.preset_name)
        restriction = None if restrict_to is None else Restriction.read(data, restrict_to)
        names = Slots.of_run(storage_key(key_added), restricted=restriction is not None)
        n_cells = len(restriction.rows) if restriction else data.n_obs
        size = None if sketch is None else _sketch_size(sketch, n_cells, counts, obsp)
        subclusters = yes_or_no(subclusters, "subclusters") and counts is None
        request = cls(names, counts, is_list(n_clusters), restriction, n_cells, size, subclusters)
        check_size(request.n_solved, 1, counts, settings)
        return request

    @property
    def rows(self) -> np.ndarray | None:
        """The rows to cluster, or None for all."""
        return self.restriction.rows if self.restriction else None

    @property
    def n_solved(self) -> int:
        """The number of cells that the solver sees."""
        return self.sketch or self.n_cells

    def label_names(self, n_clusters: int) -> list[str]:
        """Name the clusters."""
        prefix = restricted_prefix(self.restriction.categories) if self.restriction else ""
        return [f"{prefix}{label}" for label in range(n_clusters)]

    @property
    def columns(self) -> list[Slots]:
        """The slots of each clustering."""
        return [self.names.for_count(count) for count in self.counts or []] if self.column_for_each else [self.names]


def _sketch_size(sketch: Any, n_cells: int, counts: list[int] | None, obsp: Any) -> int | None:
    size = whole_number(sketch, "sketch", 2)
    if size >= n_cells:
        return None
    if obsp is not None:
        raise ValueError("`sketch` works from embeddings and cannot use `obsp`. Leave out one of the two.")
    if counts and size < max(counts):
        raise ValueError(f"`n_clusters` is {max(counts):,}, but `sketch` is only {size:,} cells. Raise `sketch`.")
    return size

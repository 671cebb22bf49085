"""The stated limits on a request, and the memory that it would take."""

from typing import NamedTuple

from ..._core.records import KernelSet
from ..._log import warn
from ..._matrix.memory import TooLargeError, gigabytes, require_memory
from .checks import Settings

MAX_NEIGHBORS = 1_000
MAX_CLUSTERS = 2_000
_USUAL_CLUSTERS = 32
_USUAL_NEIGHBORS = 15
_SKETCH_SIZES = (100_000, 50_000, 20_000, 10_000, 5_000, 2_000, 1_000)
# Every cell takes about this many bytes, even outside the sketch.
_BYTES_OUTSIDE_SKETCH = 260
# A sketch is advised only if it leaves this share of the free memory spare.
_SPARE = 0.2


class Preparation(NamedTuple):
    """The memory that making the embeddings of `n_cells` takes.

    `bytes_per_cell` stay taken, and `fitting_bytes` are free again before the kernels are built. `dense_inputs` has
    the name and shape of each input that is sparse or on disk, and will be made dense in memory.
    """

    n_cells: int = 0
    bytes_per_cell: int = 0
    fitting_bytes: int = 0
    dense_inputs: tuple[tuple[str, tuple[int, int]], ...] = ()


def _solver_memory(n_cells: int, n_kernels: int, n_clusters: int) -> int:
    """Count the bytes of the float32 arrays of U's shape: an H for each kernel, the start, U and two to work in."""
    return 4 * n_cells * n_clusters * (n_kernels + 4)


def memory_needed(n_cells: int, n_kernels: int, n_neighbors: int, n_clusters: int) -> int:
    """Estimate the peak bytes of building the kernels and solving, beyond the data itself."""
    edge_bytes = n_neighbors * (60 + 36 * n_kernels)
    return n_cells * (300 * n_kernels + edge_bytes) + _solver_memory(n_cells, n_kernels, n_clusters)


def _sketch_remedy(free_bytes: int, n_solved: int, bytes_per_solved: int, preparation: Preparation) -> str:
    """Advise the largest usual sketch that would fit."""
    room = (1 - _SPARE) * free_bytes - _BYTES_OUTSIDE_SKETCH * max(preparation.n_cells, n_solved)
    for size in _SKETCH_SIZES:
        if size < n_solved and max(size * bytes_per_solved, preparation.fitting_bytes) <= room:
            return f"Pass `sketch={size:_}` to `tl.emkcf` to cluster that many cells and label the rest from them"
    return 'No sketch would fit either. Free some memory, as by opening the file with `backed="r"`'


class Workload(NamedTuple):
    """The size of a request: the cells that the solver sees, and any numbers of clusters that were asked for."""

    n_cells: int
    cluster_numbers: list[int] | None
    settings: Settings

    @property
    def _n_clusters(self) -> int:
        return max(self.cluster_numbers) if self.cluster_numbers else _USUAL_CLUSTERS

    @property
    def _n_neighbors(self) -> int:
        return min(self.settings.n_neighbors, self.n_cells - 1)

    def _bytes(self, n_cells: int, n_sources: int) -> int:
        """Estimate the peak for some cells, with kernels from `n_sources` embeddings and graphs."""
        n_kernels = n_sources * (12 if self.settings.preset_name == "paper" else 2)
        columns_of_other_factors = sum(self.cluster_numbers) - self._n_clusters if self.cluster_numbers else 0
        solving = memory_needed(n_cells, n_kernels, self._n_neighbors, self._n_clusters)
        return solving + 4 * n_cells * columns_of_other_factors

    def __str__(self) -> str:
        task = f"Working on {self.n_cells:,} cells with n_neighbors={self._n_neighbors:,}"
        return f"{task} and n_clusters={self._n_clusters:,}" if self.cluster_numbers else task

    def check_limits(self) -> None:
        """Refuse too few cells for the request, or an argument past its stated limit. No data is needed for this."""
        if self.n_cells < 2:
            raise ValueError(f"Clustering needs at least 2 cells, and there are {self.n_cells}. Check your filters.")
        if self.cluster_numbers and self._n_clusters > self.n_cells:
            raise ValueError(
                f"`n_clusters` is {self._n_clusters:,}, but there are only {self.n_cells:,} cells. "
                "Ask for fewer clusters."
            )
        limits = [("n_neighbors", self._n_neighbors, MAX_NEIGHBORS), ("n_clusters", self._n_clusters, MAX_CLUSTERS)]
        for name, value, limit in limits:
            if value > limit:
                raise TooLargeError(
                    f"{self} would need about {gigabytes(self._bytes(self.n_cells, 1))} of memory and a very long "
                    f"time. Lower `{name}` to {limit:,} or less."
                )

    def check_memory(self, n_sources: int, preparation: Preparation, remedy: str = "") -> None:
        """Refuse a request that needs more memory than is free. Without a `remedy`, a sketch is advised."""
        dense_bytes = 0
        for name, (n_rows, width) in preparation.dense_inputs:
            dense_bytes += 8 * n_rows * width
            require_memory(
                dense_bytes,
                f"Reading {name}, of {n_rows:,} × {width:,} values,",
                "Reduce it with `sc.pp.pca` first, or for a Dask or zarr array pass `sketch=100_000`.",
            )

        def advice(free_bytes: int) -> str:
            first_choice = remedy or _sketch_remedy(free_bytes, self.n_cells, self._bytes(1, n_sources), preparation)
            arguments = "`n_neighbors` or `n_clusters`" if self.cluster_numbers else "`n_neighbors`"
            return f"{first_choice}, or lower {arguments}."

        embedding_bytes = dense_bytes + preparation.n_cells * preparation.bytes_per_cell
        peak = max(self._bytes(self.n_cells, n_sources) + embedding_bytes, preparation.fitting_bytes)
        require_memory(peak, str(self), advice)


def check_chosen_n_clusters(n_cells: int, n_kernels: int, n_clusters: int) -> None:
    """Refuse a number of clusters that was not known beforehand. The kernels exist by now, so only U needs room."""
    bytes_per_cell = memory_needed(1, n_kernels, _USUAL_NEIGHBORS, n_clusters)
    require_memory(
        _solver_memory(n_cells, n_kernels, n_clusters),
        f"Solving for the {n_clusters:,} groups that were found among {n_cells:,} cells",
        lambda free: f"{_sketch_remedy(free, n_cells, bytes_per_cell, Preparation())}, or give a smaller `n_clusters`.",
    )


def neighbors_used(kernels: KernelSet, settings: Settings) -> int:
    """Give the number of neighbours in a kernel's row."""
    if kernels.nearest:
        return kernels.nearest.indices.shape[1]
    return min(settings.n_neighbors, len(kernels.order.rows) - 1)


def warn_if_few_cells(kernels: KernelSet, settings: Settings) -> None:
    """Say so when the kernels have fewer neighbours than was asked."""
    warn_if_fewer_neighbors(neighbors_used(kernels, settings), settings, len(kernels.order.rows))


def warn_if_fewer_neighbors(n_used: int, settings: Settings, n_distinct_cells: int) -> None:
    """Say so when there were too few cells for `n_neighbors`."""
    if n_used < settings.n_neighbors:
        warn(
            f"There are only {n_distinct_cells:,} distinct cells, "
            f"so `n_neighbors` was lowered from {settings.n_neighbors} to {n_used}."
        )

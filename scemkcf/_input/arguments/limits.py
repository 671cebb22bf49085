"""Refuses a request that cannot fit, as soon as its size is known."""

from typing import NamedTuple

from ..._core.records import KernelSet
from ..._log import warn
from ..._matrix.memory import TooLargeError, gigabytes, require_memory
from .checks import Settings

MAX_NEIGHBORS, MAX_CLUSTERS = 1_000, 2_000
_USUAL_CLUSTERS, _USUAL_NEIGHBORS = 32, 15
_SKETCHES = (100_000, 50_000, 20_000, 10_000, 5_000, 2_000, 1_000)
# Every cell takes about this many bytes even outside the sketch, and this share of the free memory is left spare.
_BYTES_OUTSIDE_SKETCH, _SPARE = 260, 0.2


class Preparation(NamedTuple):
    """What is yet to be computed for `n_cells`: the bytes of each cell's new embeddings, and those of fitting them."""

    n_cells: int = 0
    per_cell: int = 0
    fitting: int = 0


def _sketch_remedy(free: int, n_solved: int, per_cell: int, preparation: Preparation) -> str:
    """Advise the largest usual sketch that would fit."""
    room = (1 - _SPARE) * free - _BYTES_OUTSIDE_SKETCH * max(preparation.n_cells, n_solved)
    sizes = (size for size in _SKETCHES if size < n_solved and max(size * per_cell, preparation.fitting) <= room)
    if size := next(sizes, None):
        return f"Pass `sketch={size:_}` to `tl.emkcf` to cluster that many cells and label the rest from them"
    return 'No sketch would fit either. Free some memory, as by opening the file with `backed="r"`'


def _solver_memory(n_cells: int, n_kernels: int, n_clusters: int) -> int:
    """Count the float32 arrays of U's shape: an H for each kernel, the start, U and two to work in."""
    return 4 * n_cells * n_clusters * (n_kernels + 4)


def memory_needed(n_cells: int, n_kernels: int, n_neighbors: int, n_clusters: int) -> int:
    """Estimate the peak bytes of a run, beyond the data itself."""
    edges = n_neighbors * (60 + 36 * n_kernels)
    return n_cells * (300 * n_kernels + edges) + _solver_memory(n_cells, n_kernels, n_clusters)


def check_size(
    n_cells: int,
    n_sources: int,
    counts: list[int] | None,
    settings: Settings,
    preparation: Preparation | None = None,
    remedy: str = "",
) -> None:
    """Refuse too few cells for the request, or a request too large for the machine."""
    if n_cells < 2:
        raise ValueError(f"Clustering needs at least 2 cells, and there are {n_cells}. Check your filters.")
    n_clusters = max(counts) if counts else _USUAL_CLUSTERS
    if counts and n_clusters > n_cells:
        raise ValueError(
            f"`n_clusters` is {n_clusters:,}, but there are only {n_cells:,} cells. Ask for fewer clusters."
        )
    k = min(settings.n_neighbors, n_cells - 1)
    kernels_each = 12 if settings.preset_name == "paper" else 2
    needed = memory_needed(n_cells, n_sources * kernels_each, k, n_clusters)
    needed += 4 * n_cells * (sum(counts) - n_clusters if counts else 0)
    task = f"Working on {n_cells:,} cells with n_neighbors={k:,}"
    task += f" and n_clusters={n_clusters:,}" if counts else ""
    for name, value, limit in (("n_neighbors", k, MAX_NEIGHBORS), ("n_clusters", n_clusters, MAX_CLUSTERS)):
        if value > limit:
            raise TooLargeError(
                f"{task} would need about {gigabytes(needed)} of memory and a very long time. "
                f"Lower `{name}` to {limit:,} or less."
            )
    own, lower = preparation or Preparation(), f", or lower `n_neighbors`{' or `n_clusters`' if counts else ''}."
    # Before the input is read, the advice has to allow for the three embeddings that counts would bring.
    per_cell = memory_needed(1, max(n_sources, 3) * kernels_each, k, n_clusters)
    # The embeddings stay, but what their fitting took is free again before the kernels are built.
    require_memory(
        max(needed + own.n_cells * own.per_cell, own.fitting),
        task,
        lambda free: (remedy or _sketch_remedy(free, n_cells, per_cell, own)) + lower,
    )


def check_chosen_n_clusters(n_cells: int, n_kernels: int, n_clusters: int) -> None:
    """Refuse a count that `check_size` had to guess. The kernels exist by now, so only the solver needs room."""
    per_cell = memory_needed(1, n_kernels, _USUAL_NEIGHBORS, n_clusters)
    require_memory(
        _solver_memory(n_cells, n_kernels, n_clusters),
        f"Solving for the {n_clusters:,} groups that were found among {n_cells:,} cells",
        lambda free: f"{_sketch_remedy(free, n_cells, per_cell, Preparation())}, or give a smaller `n_clusters`.",
    )


def warn_if_fewer_neighbors(used: int, settings: Settings, n_distinct: int) -> None:
    """Say so when there were too few cells for `n_neighbors`."""
    if used < settings.n_neighbors:
        warn(
            f"There are only {n_distinct:,} distinct cells, "
            f"so `n_neighbors` was lowered from {settings.n_neighbors} to {used}."
        )


def neighbors_used(kernels: KernelSet, settings: Settings) -> int:
    """Give the neighbours in a kernel row, with a warning if they are fewer than was asked."""
    n = len(kernels.order.rows)
    used = kernels.nearest.indices.shape[1] if kernels.nearest else min(settings.n_neighbors, n - 1)
    warn_if_fewer_neighbors(used, settings, n)
    return used

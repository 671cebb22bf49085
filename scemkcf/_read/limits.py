"""Refuses a request that cannot fit, as soon as its size is known."""

from .._core.records import KernelSet
from .._log import warn
from .._matrix.memory import TooLargeError, gigabytes, require_memory
from .arguments import Settings

MAX_NEIGHBORS, MAX_CLUSTERS = 1_000, 2_000
_USUAL_CLUSTERS = 32
_SKETCH_REMEDY = "Pass `sketch=100_000` to `tl.emkcf` to cluster that many cells and label the rest from them"


def _solver_memory(n_cells: int, n_kernels: int, n_clusters: int) -> int:
    """Count the float32 arrays of U's shape: an H for each kernel, the start, U and two to work in."""
    return 4 * n_cells * n_clusters * (n_kernels + 4)


def memory_needed(n_cells: int, n_kernels: int, n_neighbors: int, n_clusters: int) -> int:
    """Estimate the peak bytes of a run, beyond the data itself."""
    edges = n_neighbors * (60 + 36 * n_kernels)
    return n_cells * (300 * n_kernels + edges) + _solver_memory(n_cells, n_kernels, n_clusters)


def check_size(
    n_cells: int, n_sources: int, counts: list[int] | None, settings: Settings, remedy: str = _SKETCH_REMEDY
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
    needed = memory_needed(n_cells, n_sources * (12 if settings.preset_name == "paper" else 2), k, n_clusters)
    needed += 4 * n_cells * (sum(counts) - n_clusters if counts else 0)
    task = f"Working on {n_cells:,} cells with n_neighbors={k:,}"
    task += f" and n_clusters={n_clusters:,}" if counts else ""
    for name, value, limit in (("n_neighbors", k, MAX_NEIGHBORS), ("n_clusters", n_clusters, MAX_CLUSTERS)):
        if value > limit:
            raise TooLargeError(
                f"{task} would need about {gigabytes(needed)} of memory and a very long time. "
                f"Lower `{name}` to {limit:,} or less."
            )
    require_memory(needed, task, f"{remedy}, or lower `n_neighbors`{' or `n_clusters`' if counts else ''}.")


def check_chosen_count(n_cells: int, n_kernels: int, n_clusters: int) -> None:
    """Refuse a count that `check_size` had to guess. The kernels exist by now, so only the solver needs room."""
    require_memory(
        _solver_memory(n_cells, n_kernels, n_clusters),
        f"Solving for the {n_clusters:,} groups that were found among {n_cells:,} cells",
        f"{_SKETCH_REMEDY}, or give a smaller `n_clusters`.",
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

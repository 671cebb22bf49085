"""Runs work on the chunks of Dask arrays, on whichever scheduler is active."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.compute.arrays import row_blocks
from .._core.compute.workers import SERIAL, Workers, start_workers

# Dask is handed the calls for about this many rows at a time.
_WAVE_ROWS = 2**17


class Opaque:
    """Hides a function's arguments from Dask, which would otherwise search and hash them."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        """Call the function."""
        return self._function(*arguments)


def _call_on_one_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    with start_workers(1):  # Dask runs the threads, so BLAS must not add its own
        return function(*arguments)


def _cluster_threads() -> int:
    """Count the threads of the active Dask cluster. It is 0 for a scheduler within this process."""
    from dask.base import get_scheduler

    client: Any = getattr(get_scheduler(), "__self__", None)
    if not hasattr(client, "nthreads"):
        return 0
    return max(1, sum(client.nthreads().values()))


def has_cluster() -> bool:
    """Tell whether a `dask.distributed` cluster is active, so that work would go to other processes."""
    return _cluster_threads() > 0


def compute(
    calls: Sequence[tuple[Any, ...]],
    rows_in_a_call: int,
    workers: Workers = SERIAL,
    stage: str = "",
    keep: Callable[[Any], Any] = lambda result: result,
) -> list[Any]:
    """Run calls on Dask, and list `keep(result)` for each, in order. A call is a function followed by its arguments.

    They go in waves, so that only one wave's results are held at once, and progress shows under the name `stage`.
    `rows_in_a_call` sets the size of a wave.
    """
    import dask

    n_threads = _cluster_threads() or workers.n_threads
    wave_size = max(2 * n_threads, _WAVE_ROWS // max(rows_in_a_call, 1))
    kept: list[Any] = []
    for wave in row_blocks(len(calls), wave_size):
        if stage:
            workers.report(stage, wave.start, len(calls))
        delayed_functions = {}  # a function that several calls share is sent once
        tasks = []
        for function, *arguments in calls[wave]:
            if id(function) not in delayed_functions:
                delayed_functions[id(function)] = dask.delayed(Opaque(function), pure=False, traverse=False)
            tasks.append(dask.delayed(_call_on_one_thread)(delayed_functions[id(function)], *arguments))
        with warnings.catch_warnings():
            # Fitted models travel in the graph on purpose: scattered data would be lost with a worker that dies.
            warnings.filterwarnings("ignore", "Sending large graph")
            kept += map(keep, dask.compute(*tasks))
    if stage:
        workers.report(stage, len(calls), len(calls))
    return kept


def _chunk_starts(array: Any) -> np.ndarray:
    return np.cumsum([0, *array.chunks[0][:-1]])


def rows_by_chunk(array: Any, rows: np.ndarray) -> list[np.ndarray]:
    """Divide rising row numbers among a Dask array's chunks of rows. They stay numbered within the whole array."""
    return np.split(rows, np.searchsorted(rows, _chunk_starts(array)[1:]))


def map_row_chunks(array: Any, functions: Sequence[Callable[[int, Any], Any] | None], *arguments: Any) -> list[Any]:
    """Call one function on each chunk of rows, as `function(first_row, values)`, and list the results.

    A chunk whose function is None is not read, and has no result. Further arguments go to `compute`.
    """
    chunks = array.rechunk({1: -1}).to_delayed().ravel()
    calls = zip(functions, map(int, _chunk_starts(array)), chunks, strict=True)
    return compute([call for call in calls if call[0] is not None], max(array.chunks[0]), *arguments)

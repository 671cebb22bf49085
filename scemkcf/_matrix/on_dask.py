"""Runs work on the chunks of Dask arrays, on whichever scheduler is active."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.compute.arrays import row_blocks
from .._core.compute.workers import SERIAL, Workers, start_workers

_WAVE_ROWS = 2**17


class Opaque:
    """Hides a function's arguments from Dask, which would otherwise search and hash them."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        """Call the function."""
        return self._function(*arguments)


def _run(function: Callable[..., Any], *arguments: Any) -> Any:
    with start_workers(1):  # Dask runs the threads, so BLAS must not add its own
        return function(*arguments)


def _cluster_threads() -> int:
    """Count the threads of the active Dask cluster. It is 0 for a scheduler within this process."""
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return max(1, sum(client.nthreads().values())) if client is not None and hasattr(client, "nthreads") else 0


def has_cluster() -> bool:
    """Tell whether work would go to other processes."""
    return _cluster_threads() > 0


def compute(
    calls: Sequence[tuple[Any, ...]],
    rows_in_a_call: int,
    workers: Workers = SERIAL,
    stage: str = "",
    keep: Callable[[Any], Any] = lambda result: result,
) -> list[Any]:
    """Compute calls, each a function and its arguments, and `keep` what is wanted of each result.

    They go in waves, so that progress shows and only one wave's results are held at once.
    """
    import dask

    size = max(2 * (_cluster_threads() or workers.n_threads), _WAVE_ROWS // max(rows_in_a_call, 1))
    kept: list[Any] = []
    for wave in row_blocks(len(calls), size):
        if stage:
            workers.report(stage, wave.start, len(calls))
        functions = {id(call[0]): call[0] for call in calls[wave]}  # one that calls share is sent once
        shared = {key: dask.delayed(Opaque(one), pure=False, traverse=False) for key, one in functions.items()}
        tasks = [dask.delayed(_run)(shared[id(function)], *arguments) for function, *arguments in calls[wave]]
        with warnings.catch_warnings():
            # Fitted models travel in the graph on purpose: scattered data would be lost with a worker that dies.
            warnings.filterwarnings("ignore", "Sending large graph")
            kept += map(keep, dask.compute(*tasks))
    if stage:
        workers.report(stage, len(calls), len(calls))
    return kept


def _starts(array: Any) -> np.ndarray:
    return np.cumsum([0, *array.chunks[0][:-1]])


def rows_by_chunk(array: Any, rows: np.ndarray) -> list[np.ndarray]:
    """Divide rising rows among an array's chunks."""
    return np.split(rows, np.searchsorted(rows, _starts(array)[1:]))


def map_row_chunks(array: Any, functions: Sequence[Callable[[int, Any], Any] | None], *arguments: Any) -> list[Any]:
    """Call each function with the first row and the values of its chunk of rows, as `compute` does. None skips."""
    chunks = array.rechunk({1: -1}).to_delayed().ravel()
    calls = zip(functions, map(int, _starts(array)), chunks, strict=True)
    return compute([call for call in calls if call[0] is not None], max(array.chunks[0]), *arguments)

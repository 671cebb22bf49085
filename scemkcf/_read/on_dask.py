"""Runs work on the chunks of Dask arrays, on whichever scheduler is active."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.compute.workers import SERIAL, Workers, start_workers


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


def compute(calls: Sequence[tuple[Any, ...]], workers: Workers = SERIAL, stage: str = "") -> list[Any]:
    """Compute calls, each a function and its arguments. A function that several share is sent once."""
    import dask

    shared = {id(call[0]): call[0] for call in calls}
    shared = {key: dask.delayed(Opaque(function), pure=False, traverse=False) for key, function in shared.items()}
    tasks = [dask.delayed(_run)(shared[id(function)], *arguments) for function, *arguments in calls]
    if stage:
        workers.report(stage, 0, 1)
    with warnings.catch_warnings():
        # Fitted models travel in the graph on purpose: scattered data would be lost with a worker that dies.
        warnings.filterwarnings("ignore", "Sending large graph")
        return list(dask.compute(*tasks))


def _starts(array: Any) -> np.ndarray:
    return np.cumsum([0, *array.chunks[0][:-1]])


def rows_by_chunk(array: Any, rows: np.ndarray) -> list[np.ndarray]:
    """Divide rising rows among an array's chunks."""
    return np.split(rows, np.searchsorted(rows, _starts(array)[1:]))


def map_row_chunks(
    array: Any, functions: Sequence[Callable[[int, Any], Any] | None], workers: Workers = SERIAL, stage: str = ""
) -> list[Any]:
    """Call each function with the first row and the values of its chunk of whole rows. None skips a chunk."""
    chunks = array.rechunk({1: -1}).to_delayed().ravel()
    calls = zip(functions, map(int, _starts(array)), chunks, strict=True)
    return compute([call for call in calls if call[0] is not None], workers, stage)

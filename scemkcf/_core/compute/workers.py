"""Threads and progress for one call."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, the steps done and the steps in all."""


@dataclass(frozen=True)
class Workers:
    """Runs a function over pieces of work. Callers cut the pieces, so results never depend on the thread count."""

    n_threads: int = 1
    pool: ThreadPoolExecutor | None = None
    progress: Progress | None = None

    def map(self, function: Callable[[Item], Result], items: Iterable[Item], stage: str = "") -> list[Result]:
        """Apply `function` to each item, in order. A named `stage` is reported as progress."""
        pieces = list(items)
        run = self.pool.map if self.pool and len(pieces) > 1 else map
        results = []
        for result in run(function, pieces):
            results.append(result)
            if stage:
                self.report(stage, len(results), len(pieces))
        return results

    def report(self, stage: str, done: int, total: int) -> None:
        """Tell the user how far a stage has come."""
        if self.progress:
            self.progress(stage, done, total)


SERIAL = Workers()


def _blas_libraries() -> ThreadpoolController:
    """Find the loaded libraries that decide how many threads BLAS uses. This takes milliseconds."""
    loaded = ThreadpoolController()
    # OpenBLAS built with OpenMP follows OpenMP's limit, which older threadpoolctl does not report as its own.
    follows_openmp = loaded.select(internal_api="openblas").select(threading_layer="openmp").lib_controllers
    return loaded.select(user_api=["blas", "openmp"] if follows_openmp else "blas")


def _limit_this_thread(libraries: ThreadpoolController) -> AbstractContextManager[object]:
    """Limit the libraries that `_SerialBlas` did not reach: MKL and OpenMP keep a limit for each thread."""
    unreached = [library.filepath for library in libraries.lib_controllers if library.get_num_threads() != 1]
    return libraries.select(filepath=unreached).limit(limits=1) if unreached else nullcontext()


class _SerialBlas:
    """Holds BLAS to one thread where the setting belongs to the process. The last of overlapping calls restores it."""

    _libraries: ThreadpoolController

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = ExitStack()

    @staticmethod
    def _in_passing_thread(action: Callable[[], object]) -> None:
        """Act from a thread that then ends: threadpoolctl obeys only the first thread to set a limit while it lives."""
        with ThreadPoolExecutor(1) as thread:
            thread.submit(action).result()

    def __enter__(self) -> ThreadpoolController:
        with self._lock:
            if not self._users:
                self._libraries = _blas_libraries()
                self._in_passing_thread(lambda: self._limit.enter_context(self._libraries.limit(limits=1)))
            self._users += 1
            return self._libraries

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._in_passing_thread(self._limit.close)


_SERIAL_BLAS = _SerialBlas()


@contextmanager
def start_workers(n_threads: int, progress: Progress | None = None) -> Iterator[Workers]:
    """Provide a thread pool for one call, with BLAS held to one thread in the pool and in the caller.

    No thread outlives the context, so a later fork is safe.
    """
    with _SERIAL_BLAS as libraries, _limit_this_thread(libraries):
        # A worker's own limit ends with the worker.
        pool = None
        if n_threads > 1:
            pool = ThreadPoolExecutor(n_threads, "scemkcf", initializer=_limit_this_thread, initargs=(libraries,))
        try:
            yield Workers(n_threads, pool, progress)
        finally:
            if pool:
                pool.shutdown(cancel_futures=True)

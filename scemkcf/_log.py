"""Talking to the user: warnings, scanpy's log, and a progress bar."""

import importlib.util
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any

from ._core.compute.workers import Workers, start_workers
from ._core.solve import Clustering

_PACKAGE = str(Path(__file__).parent)
# Calls that end sooner than this show no bar.
_QUIET_SECONDS = 2.0
_SAID: ContextVar[list[str]] = ContextVar("said")


@contextmanager
def recorded() -> Iterator[list[str]]:
    """Collect warnings and remarks, which are shown as usual too. Within another such block, add to its list."""
    messages = _SAID.get([])
    token = _SAID.set(messages)
    try:
        yield messages
    finally:
        _SAID.reset(token)


def warn(message: str) -> None:
    """Warn, pointing at the user's line and not at ours."""
    _SAID.get([]).append(message)
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, UserWarning, stacklevel=level)


def warn_if_no_structure(cluster_numbers: list[int] | None, clustering: Clustering) -> None:
    """Say so when the number of clusters was left to us and came out as 1."""
    if cluster_numbers is not None or clustering.n_clusters > 1:
        return
    if clustering.subclusters and clustering.subclusters.labels.any():
        n_subclusters = clustering.subclusters.labels.max() + 1
        remark(f"No clear gap parts these cells, so they are one cluster. Look among its {n_subclusters} subclusters.")
    else:
        warn("No structure was found: the cells form one cluster. To split them all the same, give `n_clusters`.")


def info(message: str, **options: Any) -> Any:
    """Log at scanpy's info level, and return the time."""
    from scanpy import logging

    return logging.info(message, **options)


def remark(message: str) -> None:
    """Log what is no fault but should not be missed, at the level that scanpy shows by default."""
    from scanpy import logging

    _SAID.get([]).append(message)
    logging.warning(message)


def _in_notebook() -> bool:
    """Tell a running Jupyter kernel from a program that merely imported its libraries."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class ProgressBar:
    """One bar that follows a long call from stage to stage, in a notebook or a terminal."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._bar: Any = None
        self._stage = ""

    def __call__(self, stage: str, done: int, total: int) -> None:
        """Show that `done` of a stage's `total` steps are done."""
        if time.monotonic() - self._started < _QUIET_SECONDS:
            return
        if self._bar is None:
            self._bar = self._open()
        if (stage, total) != (self._stage, self._bar.total):
            self._stage = stage
            self._bar.set_description(stage, refresh=False)
            self._bar.reset(total)
        self._bar.update(done - self._bar.n)

    @staticmethod
    def _open() -> Any:
        in_notebook = _in_notebook()
        if in_notebook and importlib.util.find_spec("ipywidgets"):
            from tqdm.auto import tqdm
        else:
            from tqdm import tqdm
        # With `disable=None`, tqdm stays silent where the stream is a file or a pipe.
        layout = "{l_bar}{bar}| {elapsed}<{remaining}"
        return tqdm(total=1, leave=False, disable=False if in_notebook else None, bar_format=layout)

    def close(self) -> None:
        """Take the bar away."""
        if self._bar is not None:
            self._bar.close()


@contextmanager
def working(n_threads: int) -> Iterator[Workers]:
    """Provide the threads of one call, with a progress bar unless scanpy's verbosity is 0."""
    scanpy = sys.modules.get("scanpy")
    bar = ProgressBar()
    try:
        with start_workers(n_threads, None if scanpy and scanpy.settings.verbosity < 1 else bar) as workers:
            yield workers
    finally:
        bar.close()

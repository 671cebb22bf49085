"""What the command prints when something is amiss: one line each time."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class CommandError(Exception):
    """A failure whose message is ready for the user."""


class UsageError(CommandError):
    """A mistake on the command line."""


def say(kind: str, message: object) -> None:
    """Print one line on the error stream."""
    print(f"scemkcf: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def cause(error: BaseException) -> str:
    """Say what went wrong, without the closing full stop."""
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    if buried := re.search(r"\berrno = ([1-9]\d*)", str(error)):  # among HDF5's internals
        return os.strerror(int(buried[1]))
    if isinstance(error, MemoryError) and not str(error):
        return "Out of memory"
    return str(error).rstrip(". \n") or type(error).__name__


@contextmanager
def one_line_warnings() -> Iterator[None]:
    """Print each warning once, and drop those that libraries address to programmers."""
    seen = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            say("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        warnings.showwarning = show
        yield

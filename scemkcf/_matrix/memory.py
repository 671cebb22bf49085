"""Refuses a task that needs more memory than is free."""

import os
from collections.abc import Callable

from .machine import available_memory

_OVERRIDE = "SCEMKCF_SKIP_MEMORY_CHECK"
# A task of up to this size is never refused.
_SMALL_BYTES = 2**26


class TooLargeError(MemoryError, ValueError):
    """A request that needs more memory than there is."""


def gigabytes(n_bytes: int) -> str:
    """Spell a size for a message, as in "1.5 GB"."""
    return f"{min(n_bytes, 10**30) / 1e9:,.1f} GB"


def require_memory(n_bytes: int, task: str, remedy: str | Callable[[int], str]) -> None:
    """Raise `TooLargeError` if a task needs more memory than is free.

    The message starts with `task` and ends with `remedy`, which may be a function of the bytes that are free.
    """
    if os.environ.get(_OVERRIDE, "").strip().lower() not in ("", "0", "false", "no", "off"):
        return
    if n_bytes <= _SMALL_BYTES:
        return
    free = available_memory()
    if n_bytes > free:
        remedy = remedy if isinstance(remedy, str) else remedy(free)
        raise TooLargeError(
            f"{task} would need about {gigabytes(n_bytes)} of memory, and {gigabytes(free)} is free. {remedy} "
            f"If there is more room than that, set the environment variable {_OVERRIDE}=1."
        )

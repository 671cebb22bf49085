"""Refuses a task that needs more memory than is free."""

import os
from collections.abc import Callable

from .machine import available_memory

_OVERRIDE = "SCEMKCF_SKIP_MEMORY_CHECK"


class TooLargeError(MemoryError, ValueError):
    """A request that needs more memory than there is."""


def gigabytes(n_bytes: int) -> str:
    """Spell a size for a message."""
    return f"{min(n_bytes, 10**30) / 1e9:,.1f} GB"


def require_memory(n_bytes: int, task: str, remedy: str | Callable[[int], str]) -> None:
    """Refuse a task that needs more memory than is free. The `remedy` may depend on the bytes that are."""
    if os.environ.get(_OVERRIDE, "").strip().lower() not in ("", "0", "false", "no", "off"):
        return
    if n_bytes > 2**26 and n_bytes > (free := available_memory()):
        remedy = remedy if isinstance(remedy, str) else remedy(free)
        raise TooLargeError(
            f"{task} would need about {gigabytes(n_bytes)} of memory, and {gigabytes(free)} is free. {remedy} "
            f"If there is more room than that, set the environment variable {_OVERRIDE}=1."
        )

"""How loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop that releases the GIL, and cache it on disk wherever a folder is writable.

    Loops are serial and `Workers` spreads them over threads. Numba's own threading layers compile several times
    more slowly, and those that need no extra package are unsafe either after a fork or under concurrent calls.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        return numba.njit(function, **options)


def compiled_or(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a loop that uses `lanes`. Those cannot run as Python, so under NUMBA_DISABLE_JIT `plain` stands in."""
    return (lambda _: plain) if numba.config.DISABLE_JIT else compiled  # type: ignore[attr-defined]

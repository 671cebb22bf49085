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


def compiled_or(fallback: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a loop that uses SIMD intrinsics. Those cannot run as Python, so NUMBA_DISABLE_JIT gets `fallback`."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return lambda _: fallback
    return compiled

"""Arrays that lie in a temporary file, so that an atlas's embeddings take no memory until someone reads them."""

import errno
import mmap
import os
import sys
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

# Smaller arrays are simply held.
LEAST_BYTES = 2**24
# Linux's MADV_PAGEOUT, which Python does not name.
_PAGE_OUT = 21


class NoRoomError(OSError):
    """A temporary file cannot be written. The message says what to do."""


class _Scratch(mmap.mmap):
    """Tells our own maps from the user's, whose pages may hold changes that are in no file."""

    descriptor: int


class _Private(mmap.mmap):
    """A scratch file as the user gets it: what a process changes stays in that process."""


@contextmanager
def writing_scratch(what: str) -> Iterator[None]:
    """Explain a failure to write a temporary file."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise MemoryError(f"{what} does not fit within this process's limit on memory. Raise that limit.") from None
        raise NoRoomError(
            f"{what} cannot be kept in {tempfile.gettempdir()}: {error.strerror or 'there is no room'}. "
            "Set the environment variable TMPDIR to a folder with more room."
        ) from None


def scratch_array(shape: tuple[int, int], dtype: Any) -> np.ndarray:
    """Allocate an array in a file that has no name, and is gone with the array."""
    if (size := shape[0] * shape[1] * np.dtype(dtype).itemsize) < LEAST_BYTES:
        return np.empty(shape, dtype)
    with writing_scratch(f"An embedding of {size / 1e9:.2f} GB"), tempfile.TemporaryFile() as file:
        # Room is claimed now: a full disk would otherwise end the process when a page is written.
        os.posix_fallocate(file.fileno(), 0, size) if hasattr(os, "posix_fallocate") else file.truncate(size)
        memory = _Scratch(file.fileno(), size)
        weakref.finalize(memory, os.close, descriptor := os.dup(file.fileno()))
        memory.descriptor = descriptor
        return np.ndarray(shape, dtype, memory)


def _memory_of(array: Any) -> Any:
    while isinstance(array, np.ndarray):
        array = array.base
    return array


def is_scratch(array: np.ndarray) -> bool:
    """Detect a scratch array, or a view of one."""
    return isinstance(_memory_of(array), _Scratch)


def for_the_user(array: Any) -> Any:
    """Make a finished scratch array behave as any other: a forked worker must not write into its parent's."""
    if not isinstance(memory := _memory_of(array), _Scratch) or array.nbytes != len(memory):
        return array
    return np.ndarray(array.shape, array.dtype, _Private(memory.descriptor, len(memory), access=mmap.ACCESS_COPY))


def release(array: np.ndarray, *, is_unchanged: bool = False) -> None:
    """Give back the memory that reading or writing a scratch array took. Other arrays are left alone.

    One that the user has got would lose their changes, unless it `is_unchanged`, so it is only paged out.
    """
    if isinstance(memory := _memory_of(array), _Scratch | _Private) and hasattr(mmap, "MADV_DONTNEED"):
        if is_unchanged or isinstance(memory, _Scratch):
            memory.madvise(mmap.MADV_DONTNEED)
        elif sys.platform == "linux":
            with suppress(OSError):  # before Linux 5.4
                memory.madvise(_PAGE_OUT)

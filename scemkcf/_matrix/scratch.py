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
MIN_BYTES = 2**24
# Linux's MADV_PAGEOUT, which Python does not name.
_PAGE_OUT = 21


class NoRoomError(OSError):
    """A temporary file cannot be written. The message says what to do."""


class _Scratch(mmap.mmap):
    """A shared map of a scratch file. All changes reach the file, so its pages can be dropped at any time."""

    descriptor: int


class _Private(mmap.mmap):
    """A copy-on-write map of a scratch file, as the user gets it: what a process changes stays in that process."""


@contextmanager
def writing_scratch(content: str) -> Iterator[None]:
    """Explain a failure to write a temporary file. `content` says what it holds, and starts the message."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise MemoryError(
                f"{content} does not fit within this process's limit on memory. Raise that limit."
            ) from None
        raise NoRoomError(
            f"{content} cannot be kept in {tempfile.gettempdir()}: {error.strerror or 'there is no room'}. "
            "Set the environment variable TMPDIR to a folder with more room."
        ) from None


def scratch_array(shape: tuple[int, int], dtype: Any) -> np.ndarray:
    """Allocate a memory-mapped array whose file has no name, and is gone with the array. A small one is in memory."""
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    if size < MIN_BYTES:
        return np.empty(shape, dtype)
    with writing_scratch(f"An embedding of {size / 1e9:.2f} GB"), tempfile.TemporaryFile() as file:
        # Room is claimed now: a full disk would otherwise end the process when a page is written.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        else:
            file.truncate(size)
        memory = _Scratch(file.fileno(), size)
        memory.descriptor = os.dup(file.fileno())
        weakref.finalize(memory, os.close, memory.descriptor)
        return np.ndarray(shape, dtype, memory)


def _memory_of(array: Any) -> Any:
    """Give the object that owns the memory of an array or a view, if that is not itself an array."""
    while isinstance(array, np.ndarray):
        array = array.base
    return array


def is_scratch(array: np.ndarray) -> bool:
    """Detect a scratch array, or a view of one."""
    return isinstance(_memory_of(array), _Scratch)


def for_the_user(array: Any) -> Any:
    """Make a finished scratch array behave as any other: a forked worker must not write into its parent's."""
    memory = _memory_of(array)
    if not isinstance(memory, _Scratch) or array.nbytes != len(memory):
        return array
    return np.ndarray(array.shape, array.dtype, _Private(memory.descriptor, len(memory), access=mmap.ACCESS_COPY))


def release(array: np.ndarray, *, is_unchanged: bool = False) -> None:
    """Give back the memory that reading or writing a scratch array took. Other arrays are left alone.

    The pages of an array from `for_the_user` may hold changes that are in no file. So they are swapped out and not
    dropped, unless the caller knows that the array `is_unchanged`.
    """
    memory = _memory_of(array)
    if not isinstance(memory, _Scratch | _Private) or not hasattr(mmap, "MADV_DONTNEED"):
        return
    if is_unchanged or isinstance(memory, _Scratch):
        memory.madvise(mmap.MADV_DONTNEED)
    elif sys.platform == "linux":
        with suppress(OSError):  # before Linux 5.4
            memory.madvise(_PAGE_OUT)

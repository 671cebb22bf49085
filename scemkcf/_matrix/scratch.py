"""Arrays that lie in a temporary file, so that an atlas's embeddings take no memory until someone reads them."""

import mmap
import os
import tempfile
from typing import Any

import numpy as np

# Smaller arrays are simply held.
LEAST_BYTES = 2**24


class _Scratch(mmap.mmap):
    """Tells our own maps from the user's, whose pages may hold changes that are in no file."""


def scratch_array(shape: tuple[int, int], dtype: Any) -> np.ndarray:
    """Allocate an array in a file that has no name, and is gone with the array."""
    if (size := shape[0] * shape[1] * np.dtype(dtype).itemsize) < LEAST_BYTES:
        return np.empty(shape, dtype)
    try:
        with tempfile.TemporaryFile() as file:
            # Room is claimed now: a full disk would otherwise end the process when a page is written.
            os.posix_fallocate(file.fileno(), 0, size) if hasattr(os, "posix_fallocate") else file.truncate(size)
            return np.ndarray(shape, dtype, _Scratch(file.fileno(), size))
    except OSError as error:
        raise OSError(
            f"An embedding of {size / 1e9:.2f} GB cannot be kept in {tempfile.gettempdir()}: {error.strerror}. "
            "Set the environment variable TMPDIR to a folder with more room."
        ) from None


def _memory_of(array: Any) -> Any:
    while isinstance(array, np.ndarray):
        array = array.base
    return array


def is_scratch(array: np.ndarray) -> bool:
    """Detect a scratch array, or a view of one."""
    return isinstance(_memory_of(array), _Scratch)


def release(array: np.ndarray) -> None:
    """Give back the memory that reading or writing a scratch array took. Other arrays are left alone."""
    if is_scratch(array) and hasattr(mmap, "MADV_DONTNEED"):
        _memory_of(array).madvise(mmap.MADV_DONTNEED)

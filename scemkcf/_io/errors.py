"""Failures whose messages are ready for the user."""

import os
import re
import sys
from types import ModuleType


class CommandError(ValueError):
    """A failure whose message names the cause and the remedy, and is shown as it is."""


class MissingFileError(CommandError, FileNotFoundError):
    """Such a failure, for a path at which there is nothing."""


def import_library(name: str) -> ModuleType:
    """Import a library, and blame it by name if that fails.

    A library that does not fit the other installed packages can raise an error of any type as it loads. Anywhere else,
    that error would be taken for a fault of the input or of scemkcf.
    """
    try:
        __import__(name)  # as an import statement would, so that `python -X importtime` lists it
    except MemoryError:
        raise
    except Exception as error:
        raise CommandError(f"{_describe_failed_import(name, error)}.") from error
    return sys.modules[name]


def _describe_failed_import(module: str, error: BaseException) -> str:
    library = module.partition(".")[0]
    return (
        f"The library {library} cannot be imported ({type(error).__name__}: {str(error).rstrip('. ')}). "
        "Install a version that fits the other packages; `pip check` lists conflicts"
    )


def cause(error: BaseException) -> str:
    """Say what went wrong in words for the user, without the closing full stop."""
    if isinstance(error, ImportError) and error.name:
        return _describe_failed_import(error.name, error)
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    # HDF5 gives the system's error number only within a long account of its internals.
    error_number = re.search(r"\berrno = ([1-9]\d*)", str(error))
    if error_number:
        return os.strerror(int(error_number[1]))
    if isinstance(error, MemoryError) and not str(error):
        return "Out of memory"
    return str(error).rstrip(". \n") or type(error).__name__

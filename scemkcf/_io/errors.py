"""Failures to read a file, with messages that are ready for the user."""

import os
import re
import traceback


class CommandError(Exception):
    """A failure whose message is ready for the user."""


class ReadError(CommandError):
    """The input failed while it was being copied to the output. Its cause says how."""


def failed_import(error: BaseException) -> str | None:
    """Name the library whose import raised `error`, which may be of any type. None if it came from elsewhere."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if frame.f_code.co_name == "<module>" and (spec := frame.f_globals.get("__spec__")):
            return spec.name.partition(".")[0]
    if isinstance(error, SyntaxError) and str(error.filename).endswith(".py"):  # its module never began to run
        return error.filename
    return error.name.partition(".")[0] if isinstance(error, ImportError) and error.name else None


def cause(error: BaseException) -> str:
    """Say what went wrong, without the closing full stop."""
    if library := failed_import(error):
        return (
            f"The library {library} cannot be imported ({type(error).__name__}: {str(error).rstrip('. ')}). "
            "Install a version that fits the other packages; `pip check` lists conflicts"
        )
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    if buried := re.search(r"\berrno = ([1-9]\d*)", str(error)):  # among HDF5's internals
        return os.strerror(int(buried[1]))
    if isinstance(error, MemoryError) and not str(error):
        return "Out of memory"
    return str(error).rstrip(". \n") or type(error).__name__

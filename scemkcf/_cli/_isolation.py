"""Runs a write in a child process, because HDF5 crashes the interpreter when the disk fills up."""

import os
import signal
import sys
from collections.abc import Callable
from typing import NoReturn

from ._messages import cause


def isolated(work: Callable[[], None]) -> None:
    """Run `work` in a fork, or here if the system has none. Raise `OSError` unless it ends well."""
    if not hasattr(os, "fork"):
        work()
        return
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        _run_and_exit(work, writing)
    try:
        os.close(writing)
        with open(reading, "rb") as pipe:
            message = pipe.read().decode(errors="replace")
    except BaseException:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if status:
        raise OSError(message or f"the writer stopped with status {status}")


def _run_and_exit(work: Callable[[], None], pipe: int) -> NoReturn:
    def fail(error: BaseException | None) -> NoReturn:
        try:
            os.write(pipe, cause(error or OSError()).encode(errors="replace"))
        finally:
            os._exit(1)

    # h5py meets some write errors in destructors, where it can only print them and go on.
    sys.excepthook = lambda kind, error, trace: fail(error)
    sys.unraisablehook = lambda lost: fail(lost.exc_value)
    try:
        work()
    except BaseException as error:
        fail(error)
    os._exit(0)

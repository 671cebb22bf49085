"""Writes h5ad, h5mu and zarr."""

import asyncio
import os
import signal
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from .._read.container import is_mudata
from ._failures import CommandError, cause

SUFFIXES = (".h5ad", ".h5mu", ".zarr")


def check_suffix_fits(data: Any, path: Path) -> None:
    """Refuse a format that cannot hold this kind of object."""
    kind, suffix = ("a MuData", ".h5mu") if is_mudata(data) else ("an AnnData", ".h5ad")
    if path.suffix.lower() not in (suffix, ".zarr"):
        raise CommandError(f"The input is {kind}, which {path} cannot hold. End the name in {suffix} or .zarr.")


def write(data: Any, path: Path) -> None:
    """Write in the format that the name ends in."""
    import anndata

    # The input may hold pandas' string columns, which older anndata writes only when asked.
    with warnings.catch_warnings(), anndata.settings.override(allow_write_nullable_strings=True):
        warnings.simplefilter("ignore")  # about the formats' futures, which the user cannot act on here
        if path.suffix != ".zarr":
            _isolated(lambda: data.write(path))
            return
        if is_mudata(data):
            data._axis = int(data.axis)  # mudata reads a NumPy integer from h5mu, and cannot put that in zarr
        try:
            data.write_zarr(path)
        finally:
            _wait_for_zarr()


def _wait_for_zarr() -> None:
    """After an error, zarr 3 goes on writing chunks in the background, and would remake a folder that we removed."""

    async def others() -> None:
        while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.gather(*tasks, return_exceptions=True)

    if background := sys.modules.get("zarr.core.sync"):
        background.sync(others())


def _isolated(work: Callable[[], None]) -> None:
    """Run `work` in a fork, if the system has them: HDF5 crashes when the disk fills up. Failure raises `OSError`."""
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

"""Writes h5ad, h5mu and zarr."""

import asyncio
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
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
    """Write in the format that the name ends in. HDF5 gets a process of its own: it crashes when the disk fills up."""
    if path.suffix == ".zarr":
        _write_here(data, path)
        return
    can_fork = hasattr(os, "fork") and sys.platform != "darwin"  # macOS's system libraries can crash a forked child
    status, message = (_write_in_a_fork if can_fork else _write_in_a_new_python)(data, path)
    if status:
        raise OSError(message.decode(errors="replace") or f"the writer stopped with status {status}")


def _write_here(data: Any, path: Path) -> None:
    import anndata

    # The input may hold pandas' string columns, which older anndata writes only when asked.
    with warnings.catch_warnings(), anndata.settings.override(allow_write_nullable_strings=True):
        warnings.simplefilter("ignore")  # about the formats' futures, which the user cannot act on here
        if path.suffix != ".zarr":
            data.write(path)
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


def _write_in_a_fork(data: Any, path: Path) -> tuple[int, bytes]:
    """Give the writer's exit status and its complaint. A fork shares our memory, so nothing is copied."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        _run_and_exit(lambda: _write_here(data, path), writing)
    try:
        os.close(writing)
        with open(reading, "rb") as pipe:
            message = pipe.read()
    except BaseException:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return status, message


def _write_in_a_new_python(data: Any, path: Path) -> tuple[int, bytes]:
    """As `_write_in_a_fork`, at the price of a copy of the data."""
    import anndata

    # mudata's file managers do not survive pickling. Nothing is backed, so anndata's plain ones serve.
    for part in (data, *data.mod.values()) if is_mudata(data) else ():
        part.file = type(anndata.AnnData().file)(part)
    # The child must import the very libraries that we did, and nothing from the working folder.
    command = [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    with Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment) as child:
        assert child.stdin is not None
        assert child.stdout is not None
        try:
            with suppress(BrokenPipeError), child.stdin:  # a child that ended early says why below
                pickle.dump((data, path), child.stdin, protocol=5)
            message = child.stdout.read()
            return child.wait(), message
        except BaseException:
            child.kill()
            child.wait()
            raise


def _serve() -> NoReturn:
    """Be the child of `_write_in_a_new_python`."""
    _run_and_exit(lambda: _write_here(*pickle.load(sys.stdin.buffer)), sys.stdout.fileno())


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

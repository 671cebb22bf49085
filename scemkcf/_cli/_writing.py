"""Writes h5ad, h5mu and zarr."""

import asyncio
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import IO, Any, NoReturn

from .._io.errors import CommandError, cause
from .._log import ProgressBar
from .._read.container import is_mudata
from . import _pieces
from ._pieces import Piece

SUFFIXES = (".h5ad", ".h5mu", ".zarr")


def check_suffix_fits(data: Any, path: Path) -> None:
    """Refuse a format that cannot hold this kind of object."""
    kind, suffix = ("a MuData", ".h5mu") if is_mudata(data) else ("an AnnData", ".h5ad")
    if path.suffix.lower() not in (suffix, ".zarr"):
        raise CommandError(f"The input is {kind}, which {path} cannot hold. End the name in {suffix} or .zarr.")


def write(data: Any, path: Path) -> None:
    """Write in the format that the name ends in. HDF5 gets a process of its own: it crashes when the disk fills up."""
    data, large = (data, {}) if is_mudata(data) else _pieces.split(data)
    with closing(ProgressBar()) as bar:
        # This process does all the reading, so the writer needs neither the input nor the scratch arrays.
        pieces = _pieces.read(large, bar)
        if path.suffix == ".zarr":
            _write_here(data, path, pieces)
            return
        can_fork = hasattr(os, "fork") and sys.platform != "darwin"  # macOS's system libraries can crash a forked child
        status, message = (_write_in_a_fork if can_fork else _write_in_a_new_python)(data, path, pieces)
    if status:
        raise OSError(message.decode(errors="replace") or f"the writer stopped with status {status}")


def _write_here(data: Any, path: Path, pieces: Iterator[Piece]) -> None:
    import anndata

    # The input may hold pandas' string columns, which older anndata writes only when asked.
    with warnings.catch_warnings(), anndata.settings.override(allow_write_nullable_strings=True):
        warnings.simplefilter("ignore")  # about the formats' futures, which the user cannot act on here
        (_write_zarr if path.suffix == ".zarr" else _write_hdf5)(data, path, pieces)


def _write_hdf5(data: Any, path: Path, pieces: Iterator[Piece]) -> None:
    import h5py

    data.write(path)
    if first := next(pieces, None):
        with h5py.File(path, "r+") as root:
            _pieces.write(chain([first], pieces), root)


def _write_zarr(data: Any, path: Path, pieces: Iterator[Piece]) -> None:
    import zarr

    if is_mudata(data):
        data._axis = int(data.axis)  # mudata reads a NumPy integer from h5mu, and cannot put that in zarr
    try:
        data.write_zarr(path)
        if first := next(pieces, None):
            # The store's summary of its members is out of date until it is made again.
            options: dict[str, Any] = {} if zarr.__version__.startswith("2.") else {"use_consolidated": False}
            root = zarr.open_group(path, mode="r+", **options)
            _pieces.write(chain([first], pieces), root)
            zarr.consolidate_metadata(root.store)
    finally:
        _wait_for_zarr()


def _wait_for_zarr() -> None:
    """After an error, zarr 3 goes on writing chunks in the background, and would remake a folder that we removed."""

    async def others() -> None:
        while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.gather(*tasks, return_exceptions=True)

    if background := sys.modules.get("zarr.core.sync"):
        background.sync(others())


def _send(messages: Iterable[Any], pipe: IO[bytes]) -> None:
    """Pickle one message after another, and then None, by which the child knows that it has them all."""
    with suppress(OSError):  # a child that ended early says why itself; on Windows this is no BrokenPipeError
        for message in chain(messages, [None]):
            pickle.dump(message, pipe, protocol=5)
            pipe.flush()
    _close(pipe)


def _received(pipe: IO[bytes]) -> Iterator[Any]:
    while (message := pickle.load(pipe)) is not None:
        yield message


def _close(pipe: IO[bytes]) -> None:
    with suppress(OSError):  # what a child did not take is still in the buffer
        pipe.close()


def _write_in_a_fork(data: Any, path: Path, pieces: Iterator[Piece]) -> tuple[int, bytes]:
    """Give the writer's exit status and its complaint. A fork shares our memory, so only the pieces are sent."""
    (reading, writing), (taking, giving) = os.pipe(), os.pipe()

    def work() -> None:
        os.close(giving)  # or we would wait for ever if the command were killed
        with open(taking, "rb") as pipe:
            _write_here(data, path, _received(pipe))

    if (child := os.fork()) == 0:
        _run_and_exit(work, writing)
    to_child = open(giving, "wb")  # noqa: SIM115  closing can block, so it waits until the child is gone
    try:
        os.close(writing)
        os.close(taking)
        with open(reading, "rb") as pipe:
            _send(pieces, to_child)
            message = pipe.read()
    except BaseException:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        _close(to_child)
    return status, message


def _write_in_a_new_python(data: Any, path: Path, pieces: Iterator[Piece]) -> tuple[int, bytes]:
    """As `_write_in_a_fork`, at the price of a copy of `data`."""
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
            _send(chain([(data, path)], pieces), child.stdin)
            message = child.stdout.read()
            return child.wait(), message
        except BaseException:
            child.kill()
            child.wait()
            raise
        finally:
            _close(child.stdin)


def _serve() -> NoReturn:
    """Be the child of `_write_in_a_new_python`."""

    def work() -> None:
        messages = _received(sys.stdin.buffer)
        data, path = next(messages)
        _write_here(data, path, messages)

    _run_and_exit(work, sys.stdout.fileno())


def _run_and_exit(work: Callable[[], None], pipe: int) -> NoReturn:
    def fail(error: BaseException | None) -> NoReturn:
        try:
            # No more than a pipe holds: the command reads it only once it has stopped sending.
            os.write(pipe, cause(error or OSError()).encode(errors="replace")[:4_000])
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

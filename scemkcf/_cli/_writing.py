"""Writes h5ad, h5mu and zarr."""

import asyncio
import json
import sys
import warnings
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from .._input.arguments.container import is_mudata
from .._io.errors import CommandError
from .._io.reading import Input
from .._log import ProgressBar, warn
from . import _large
from ._failures import Signals
from ._guarded import GuardedFile

SUFFIXES = (".h5ad", ".h5mu", ".zarr")


def check_suffix_fits(data: Any, path: Path) -> None:
    """Refuse a format that cannot hold this kind of object."""
    kind, suffix = ("a MuData", ".h5mu") if is_mudata(data) else ("an AnnData", ".h5ad")
    if path.suffix.lower() not in (suffix, ".zarr"):
        raise CommandError(f"The input is {kind}, which {path} cannot hold. End the name in {suffix} or .zarr.")


def write(source: Input, signals: Signals, path: Path) -> None:
    """Write in the format that the name ends in."""
    import anndata

    data, large = (source.data, {}) if is_mudata(source.data) else _large.split(source.data)
    lost: list[str] = []

    def finish(root: Any, check: Callable[[], None]) -> None:
        def progress(done: int, total: int) -> None:
            bar("Writing", done, total)
            signals.check()
            check()

        _large.copy(large, root, progress)
        lost.extend(name for name, value in source.attributes.items() if not _add_note(root, name, value))

    # The input may hold pandas' string columns, which older anndata writes only when asked.
    as_read = anndata.settings.override(allow_write_nullable_strings=True)
    with closing(ProgressBar()) as bar, warnings.catch_warnings(), as_read:
        warnings.simplefilter("ignore")  # about the formats' futures, which the user cannot act on here
        if path.suffix == ".zarr":
            _write_zarr(data, path, finish)
        else:
            signals.hold()  # raised inside a write, a signal would be one more failure for HDF5 to crash on
            _write_hdf5(data, path, finish)
    if lost:
        warn(f"The attributes {lost} at the top of the input are not copied, because this format cannot hold them.")


def _add_note(root: Any, name: str, value: Any) -> bool:
    """Copy one of the input's attributes, unless the writer has set its own. Tell whether that could be done."""
    import h5py

    try:
        if not isinstance(root, h5py.Group):
            value = json.loads(json.dumps(value.tolist() if isinstance(value, np.ndarray | np.generic) else value))
        if name not in root.attrs:
            root.attrs[name] = value
    except (TypeError, ValueError):
        return False
    return True


def _write_hdf5(data: Any, path: Path, finish: Callable[[Any, Callable[[], None]], None]) -> None:
    import h5py
    from anndata.io import write_elem

    with GuardedFile(path) as file:
        if is_mudata(data):
            data.write(file)
            file.check()
        with h5py.File(file, "r+" if is_mudata(data) else "w") as root:
            if not is_mudata(data):
                # As `write_h5ad` does, which takes no open file.
                for table in (None, data.raw.var) if data.raw is not None else (None,):
                    data.strings_to_categoricals(table)
                write_elem(root, "/", data)
                for name in ("X", "raw"):
                    if getattr(data, name) is None:  # anndata before 0.11 cannot read an entry for None
                        root.pop(name, None)
            finish(root, file.check)
        file.check()


def _write_zarr(data: Any, path: Path, finish: Callable[[Any, Callable[[], None]], None]) -> None:
    import zarr

    if is_mudata(data):
        data._axis = int(data.axis)  # mudata reads a NumPy integer from h5mu, and cannot put that in zarr
    try:
        data.write_zarr(path)
        # The store's summary of its members is out of date until it is made again.
        options: dict[str, Any] = {} if zarr.__version__.startswith("2.") else {"use_consolidated": False}
        finish(root := zarr.open_group(path, mode="r+", **options), lambda: None)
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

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
    """Write in the format that the name ends in. Afterwards `source.data` lacks its large matrices."""
    import anndata

    write_format = _write_zarr if path.suffix == ".zarr" else _write_hdf5
    # The input may hold pandas' string columns, which older anndata writes only when asked.
    strings_as_read = anndata.settings.override(allow_write_nullable_strings=True)
    with closing(ProgressBar()) as bar, warnings.catch_warnings(), strings_as_read:
        warnings.simplefilter("ignore")  # about the formats' futures, which the user cannot act on here
        lost_attributes = write_format(source, path, signals, bar)
    if lost_attributes:
        warn(
            f"The attributes {lost_attributes} at the top of the input are not copied, because this format cannot "
            "hold them."
        )


def _write_hdf5(source: Input, path: Path, signals: Signals, bar: ProgressBar) -> list[str]:
    """Write h5ad or h5mu, and name the input's attributes that it cannot hold.

    An exception within one of HDF5's writes can crash the process. So a full disk and a signal are both put off until
    HDF5 returns, and all large matrices are written in blocks, so that it returns often.
    """
    import h5py

    data = source.data
    large = _large.take_out(data, from_memory_too=True)
    signals.hold()
    with GuardedFile(path) as file:

        def check() -> None:
            signals.check()
            file.check()

        if is_mudata(data):
            data.write(file)
            check()
        with h5py.File(file, "r+" if is_mudata(data) else "w") as root:
            if not is_mudata(data):
                _write_anndata(data, root, check)
            _copy_large(large, root, bar, check)
            lost_attributes = _copy_attributes(source.attributes, root)
        file.check()
    return lost_attributes


def _write_anndata(adata: Any, root: Any, check: Callable[[], None]) -> None:
    """Write as `write_h5ad` does, but to an open file, and call `check` before each column or other element."""
    from anndata.experimental import write_dispatched

    def write_element(write: Callable[..., None], group: Any, key: str, element: Any, **options: Any) -> None:
        check()
        write(group, key, element, dataset_kwargs=options["dataset_kwargs"])

    adata.strings_to_categoricals()
    if adata.raw is not None:
        adata.strings_to_categoricals(adata.raw.var)
    write_dispatched(root, "/", adata, write_element)
    for name in ("X", "raw"):
        if getattr(adata, name) is None:  # anndata before 0.11 cannot read an entry for None
            root.pop(name, None)


def _write_zarr(source: Input, path: Path, signals: Signals, bar: ProgressBar) -> list[str]:
    """Write a zarr store, and name the input's attributes that it cannot hold."""
    import zarr

    data = source.data
    if is_mudata(data):
        data._axis = int(data.axis)  # mudata reads a NumPy integer from h5mu, and cannot put that in zarr
    large = {} if is_mudata(data) else _large.take_out(data, from_memory_too=False)
    try:
        data.write_zarr(path)
        # The store's summary of its members is out of date until it is made again.
        options: dict[str, Any] = {} if zarr.__version__.startswith("2.") else {"use_consolidated": False}
        root = zarr.open_group(path, mode="r+", **options)
        _copy_large(large, root, bar, signals.check)
        lost_attributes = _copy_attributes(source.attributes, root)
        zarr.consolidate_metadata(root.store)
    finally:
        _wait_for_zarr()
    return lost_attributes


def _wait_for_zarr() -> None:
    """After an error, zarr 3 goes on writing chunks in the background, and would remake a folder that we removed."""

    async def wait_for_other_tasks() -> None:
        while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.gather(*tasks, return_exceptions=True)

    zarr_sync = sys.modules.get("zarr.core.sync")
    if zarr_sync:
        zarr_sync.sync(wait_for_other_tasks())


def _copy_large(matrices: dict[str, Any], root: Any, bar: ProgressBar, check: Callable[[], None]) -> None:
    """Copy the large matrices, and after each block show the progress and call `check`."""

    def progress(done_bytes: int, total_bytes: int) -> None:
        bar("Writing", done_bytes, total_bytes)
        check()

    _large.copy(matrices, root, progress)


def _copy_attributes(attributes: dict[str, Any], root: Any) -> list[str]:
    """Copy the input's attributes, except where the writer has set its own. Name those that `root` cannot hold."""
    import h5py

    lost = []
    for name, value in attributes.items():
        try:
            if not isinstance(root, h5py.Group):  # zarr keeps attributes as JSON
                plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
                value = json.loads(json.dumps(plain))
            if name not in root.attrs:
                root.attrs[name] = value
        except (TypeError, ValueError):
            lost.append(name)
    return lost

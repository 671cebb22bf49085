"""What an HDF5 file or a zarr store holds and needs, found out before any values are read."""

import os
from collections.abc import Iterator
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any

from .errors import CommandError

# anndata nests far less deeply. A link can lead in a circle.
_MOST_DEPTH = 20


def is_zarr_node(folder: Path) -> bool:
    """Detect a zarr group or array, of version 2 or 3."""
    return any((folder / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def members(node: Any, depth: int = 0) -> Iterator[Any]:
    """List a group and all groups and arrays below it."""
    yield node
    if hasattr(node, "keys") and depth < _MOST_DEPTH:
        for name in node:
            yield from members(node[name], depth + 1)


def size_in_memory(root: Any) -> int:
    """Add up the bytes of all arrays, unpacked."""
    return sum(prod(one.shape or ()) * one.dtype.itemsize for one in members(root) if not hasattr(one, "keys"))


def load_compressors(root: Any, path: Path) -> None:
    """Import hdf5plugin if an HDF5 file was compressed with it."""
    import h5py

    settings = (one.id.get_create_plist() for one in members(root) if isinstance(one, h5py.Dataset))
    used = {one.get_filter(i)[0] for one in settings for i in range(one.get_nfilters())}
    if not all(map(h5py.h5z.filter_avail, used)):
        with suppress(ModuleNotFoundError):
            import hdf5plugin  # noqa: F401  importing it registers its compressors
    if lacking := [number for number in used if not h5py.h5z.filter_avail(number)]:
        raise CommandError(
            f"{path} is compressed in a way that h5py lacks (HDF5 filter {lacking[0]}), or is damaged. "
            "Run `pip install hdf5plugin`, and try again."
        )


def linked_files(path: Path) -> Iterator[Path]:
    """List the other files in which an HDF5 file keeps some of its members or values."""
    import h5py

    with h5py.File(path, "r") as root:
        for one in members(root):
            yield (holder := Path(os.fsdecode(one.file.filename)))
            if isinstance(one, h5py.Dataset):
                names = [source.file_name for source in one.virtual_sources()] if one.is_virtual else []
                for name in [*(name for name in names if name != "."), *(piece[0] for piece in one.external or [])]:
                    yield from (Path(name), holder.parent / name)

"""What an HDF5 file or a zarr store holds and needs, found out before any values are read."""

import os
from collections.abc import Iterator
from importlib.util import find_spec
from math import prod
from pathlib import Path
from typing import Any

from .errors import CommandError, import_library

# anndata nests far less deeply. A link can lead in a circle.
_MAX_NESTING = 20


def is_zarr_node(folder: Path) -> bool:
    """Detect a zarr group or array, of version 2 or 3."""
    return any((folder / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def _is_group(node: Any) -> bool:
    return hasattr(node, "keys")


def member_names(node: Any) -> set[str]:
    """Name what an HDF5 or zarr group holds. An array holds nothing."""
    return set(node.keys()) if _is_group(node) else set()


def _walk(node: Any, nesting: int = 0) -> Iterator[Any]:
    """List a group and all groups and arrays below it."""
    yield node
    if _is_group(node) and nesting < _MAX_NESTING:
        for name in node:
            yield from _walk(node[name], nesting + 1)


def size_in_memory(root: Any) -> int:
    """Add up the bytes that the arrays at or below `root` take once they are decompressed."""
    return sum(prod(node.shape or ()) * node.dtype.itemsize for node in _walk(root) if not _is_group(node))


def load_compressors(root: Any, path: Path) -> None:
    """Import hdf5plugin if an HDF5 file was compressed with it, and refuse a file whose compressor is missing."""
    import h5py

    filters: set[int] = set()
    for node in _walk(root):
        if isinstance(node, h5py.Dataset):
            properties = node.id.get_create_plist()
            filters.update(properties.get_filter(i)[0] for i in range(properties.get_nfilters()))
    if not all(map(h5py.h5z.filter_avail, filters)) and find_spec("hdf5plugin"):
        import_library("hdf5plugin")  # importing it registers its compressors
    missing = [number for number in filters if not h5py.h5z.filter_avail(number)]
    if missing:
        raise CommandError(
            f"{path} is compressed in a way that h5py lacks (HDF5 filter {missing[0]}), or is damaged. "
            "Run `pip install hdf5plugin`, and try again."
        )


def linked_files(path: Path) -> Iterator[Path]:
    """List the files in which an HDF5 file keeps members or values: by links, virtual datasets or external storage.

    A file may be listed several times. A relative name is listed for both places where HDF5 would look for it.
    """
    import h5py

    with h5py.File(path, "r") as root:
        for node in _walk(root):
            holder = Path(os.fsdecode(node.file.filename))
            yield holder
            if not isinstance(node, h5py.Dataset):
                continue
            names = [name for name, _offset, _size in node.external or []]
            if node.is_virtual:
                names += [source.file_name for source in node.virtual_sources() if source.file_name != "."]
            for name in names:
                yield Path(name)
                yield holder.parent / name

"""Checks the blocks in which an HDF5 file keeps its text. HDF5 loops for ever on one with an entry of no length."""

import io
import struct
from pathlib import Path
from typing import Any

_SIGNATURE, _HEADER, _ENTRY = b"GCOL\x01", 16, struct.Struct("<H6xQ")


def _is_whole(heap: bytes) -> bool:
    """Step through a global heap's entries. Entry 0 is the free space, and its size counts its own header."""
    place = _HEADER
    while place + _ENTRY.size <= len(heap):
        number, size = _ENTRY.unpack_from(heap, place)
        place += (step := _ENTRY.size + -(-size // 8) * 8 if number else size)
        if not step or place > len(heap):
            return False
    return True


class _Checking(io.FileIO):
    """Checks each heap when HDF5 first asks for it."""

    def readinto(self, buffer: Any) -> int:
        start, n_read = self.tell(), super().readinto(buffer) or 0
        if (head := bytes(memoryview(buffer)[:_HEADER])).startswith(_SIGNATURE) and n_read >= _HEADER:
            size, end = int.from_bytes(head[8:], "little"), self.seek(0, io.SEEK_END)
            self.seek(start)
            if start + size > end or not _is_whole(self.read(size)):
                raise ValueError(f"the text at byte {start:,} is garbled")
        return n_read


def check_heaps(path: Path) -> None:
    """Read all of a file's text and attributes, so that damage there raises an error."""
    import h5py

    def read(name: str, node: Any) -> None:
        list(node.attrs.values())
        if isinstance(node, h5py.Dataset) and node.dtype.hasobject and not node.is_virtual:
            node[()]

    with _Checking(path) as file, h5py.File(file, "r") as root:
        if root.id.get_create_plist().get_sizes()[1] == 8:  # the usual width of a length, which `_ENTRY` assumes
            read("/", root)
            root.visititems(read)

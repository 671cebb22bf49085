"""A file in which HDF5 never sees a write fail. When one does, as on a full disk, HDF5 can crash the process."""

import io
from pathlib import Path
from typing import Any


class GuardedFile(io.FileIO):
    """A file for h5py that puts off a failure to write until `check` is called.

    HDF5 reads back what it has written, so the writes between the failure and that call are kept in memory, as are
    those that close the file. Call `check` after every block of values, so that they stay few.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []  # each with its offset in the file

    def __fspath__(self) -> str:
        """Let mudata, which hands a name to h5py and then opens it again, take this in the name's place."""
        return str(self.name)

    def write(self, content: Any) -> int:
        offset = self.tell()
        content = memoryview(content).cast("B")
        n_written = 0
        try:
            while n_written < len(content) and not self._failure:
                n_written += super().write(content[n_written:])
        except OSError as error:
            self._failure = error.with_traceback(None)  # its frames would hold on to HDF5's buffer
        if self._failure:
            self._unwritten.append((offset, bytes(content)))
            self.seek(offset + len(content))
        return len(content)

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        buffer = memoryview(buffer).cast("B")
        n_read = super().readinto(buffer) or 0
        buffer[n_read:] = bytes(len(buffer) - n_read)
        for offset, content in self._unwritten:
            first = max(offset, start)
            stop = min(offset + len(content), start + len(buffer))
            if first < stop:
                buffer[first - start : stop - start] = content[first - offset : stop - offset]
        return len(buffer)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
        return size or 0

    def check(self) -> None:
        """Raise the error of the first write that failed, if there was one."""
        if self._failure:
            raise self._failure

"""A file in which HDF5 never sees a write fail. When one does, as on a full disk, HDF5 can crash the process."""

import io
from pathlib import Path
from typing import Any


class GuardedFile(io.FileIO):
    """From the first failure on it keeps what is written in memory, so that HDF5 can finish. `check` then raises it."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None
        self._kept: list[tuple[int, bytes]] = []

    def __fspath__(self) -> str:
        """Let mudata, which hands a name to h5py and then opens it again, take this in the name's place."""
        return str(self.name)

    def write(self, content: Any) -> int:
        start, content, done = self.tell(), memoryview(content).cast("B"), 0
        try:
            while done < len(content) and not self._failure:
                done += super().write(content[done:])
        except OSError as error:
            self._failure = error.with_traceback(None)
        if self._failure:
            self._kept.append((start, bytes(content)))
            self.seek(start + len(content))
        return len(content)

    def readinto(self, buffer: Any) -> int:
        start, buffer = self.tell(), memoryview(buffer).cast("B")
        n_read = super().readinto(buffer) or 0
        buffer[n_read:] = bytes(len(buffer) - n_read)
        for place, content in self._kept:
            if (first := max(place, start)) < (stop := min(place + len(content), start + len(buffer))):
                buffer[first - start : stop - start] = content[first - place : stop - place]
        return len(buffer)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
        return size or 0

    def check(self) -> None:
        """Raise the failure, if there was one."""
        if self._failure:
            raise self._failure

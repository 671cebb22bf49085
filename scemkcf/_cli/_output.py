"""Guards the output's place, and fills it whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from .._io import cell_ranger
from .._io.errors import CommandError, cause
from .._io.stores import is_zarr_node, linked_files
from .._matrix.damage import DamagedError, UnreadableError
from ._failures import Signals

_METADATA_FILES = {".zgroup", ".zattrs", ".zmetadata", "zarr.json", ".DS_Store"}


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _is_within(inner: Path, outer: Path) -> bool:
    """Tell whether `inner` is `outer` or lies in it, by any spelling or link."""
    if not outer.exists():
        return False
    for spelling in (Path(os.path.abspath(inner)), _real(inner)):
        if any(place.exists() and place.samefile(outer) for place in (spelling, *spelling.parents)):
            return True
    return False


def _input_paths(source: Path) -> Iterator[Path]:
    """List the input, and those of its parts that may lie elsewhere: beside it, or behind a link."""
    yield source
    if is_zarr_node(source):
        yield from (path for path in source.rglob("*") if path.is_symlink())
        return
    with suppress(Exception):  # reading will report what is wrong
        location = cell_ranger.locate(source) or source
        if isinstance(location, cell_ranger.TextMatrix):
            yield from location
        else:
            yield location
            yield from set(linked_files(location))


def _is_only_a_store(folder: Path) -> bool:
    """Detect a zarr store in whose top folder nobody has put anything else."""
    return is_zarr_node(folder) and all(
        entry.name in _METADATA_FILES or is_zarr_node(entry) for entry in folder.iterdir()
    )


def _flush(path: Path) -> None:
    """Force the data to disk, where a network file system may only now find that there is no room."""
    files = path.rglob("*") if path.is_dir() else [path]
    for file in files:
        if file.is_file():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())


@dataclass(frozen=True)
class Output:
    """The `path` to write, the `suffixes` it may end in, and the `inputs` that must come to no harm."""

    path: Path
    suffixes: Sequence[str]
    overwrite: bool
    inputs: Sequence[Path] = ()

    def check(self) -> None:
        """Refuse a place that must not or cannot be written."""
        try:
            self._check_place()
            self._make_staging().rmdir()
        except OSError as error:
            raise self._failure(error) from error

    def check_apart_from(self, other: "Output") -> None:
        """Refuse a place that writing another output would replace."""
        if _real(self.path).is_relative_to(_real(other.path)):
            raise CommandError(f"{self.path} is {other.path}, or lies inside it. Choose another place.")

    def write(self, save: Callable[[Path], object], signals: Signals) -> None:
        """Let `save` write under a hidden name beside the output, and then move its work into place."""
        staging = None
        try:
            staging = self._make_staging()
            new = staging / f"new{self.path.suffix.lower()}"
            save(new)
            _flush(new)
            self._check_place()  # much time may have passed
            signals.commit()
            self._move_in(new)
        except (CommandError, DamagedError, UnreadableError):  # worded already, or the input's fault
            raise
        except Exception as error:
            raise self._failure(error) from error
        finally:
            signals.hold()
            if staging:
                shutil.rmtree(staging, ignore_errors=True)

    def _check_place(self) -> None:
        """Refuse a path that touches the input, has a wrong ending, or holds what must not be replaced."""
        path = self.path
        for input_path in chain.from_iterable(map(_input_paths, self.inputs)):
            if _is_within(path, input_path):
                raise CommandError(f"{path} is the input, or lies inside it. Choose another output.")
            if _is_within(input_path, path):
                raise CommandError(f"{path} holds the input, or a part of it. Choose another output.")
        if path.suffix.lower() not in self.suffixes:
            raise CommandError(f"The output's name must end in {' or '.join(self.suffixes)}, and {path} does not.")
        if not _real(path).parent.is_dir():
            raise CommandError(f"There is no folder {_real(path).parent} to write into. Make it first.")
        if not os.path.lexists(_real(path)):
            path.exists()  # raises if the name is too long
        elif not (path.is_file() or (path.suffix.lower() == ".zarr" and _is_only_a_store(path))):
            raise CommandError(
                f"{path} is neither a plain file nor purely a zarr store, and is never replaced. Choose another output."
            )
        elif not self.overwrite:
            raise CommandError(f"{path} exists. Choose another output, or pass --overwrite.")

    def _make_staging(self) -> Path:
        """Make a hidden folder beside the output. It is on the same file system, so a move from it is one step."""
        return Path(tempfile.mkdtemp(prefix=".scemkcf-", dir=_real(self.path).parent))

    def _move_in(self, new: Path) -> None:
        """Put the finished file or store in the output's place, with the permissions of any earlier one."""
        target = _real(self.path)
        if target.exists() and target.is_dir() == new.is_dir():
            shutil.copymode(target, new)
        if not target.exists() or (target.is_file() and new.is_file()):
            new.replace(target)
            return
        # A folder cannot be replaced in one step.
        old = target.rename(new.with_name("old"))
        try:
            new.rename(target)
        except OSError:
            old.rename(target)
            raise

    def _failure(self, error: Exception) -> CommandError:
        return CommandError(f"Cannot write {self.path}: {cause(error)}.")

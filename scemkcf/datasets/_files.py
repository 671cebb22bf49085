"""Find a data set's tables, in the cache or wherever the user keeps them, and open them."""

import hashlib
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, TypeAlias

from ._download import Remote, fetch

Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


@dataclass(frozen=True)
class Table:
    """A table by the names it goes by, and the download that holds it."""

    names: tuple[str, ...]
    remote: Remote


@dataclass(frozen=True)
class _File:
    """A file on disk or inside a zip archive."""

    location: str
    open: Callable[[], IO[bytes]]


@contextmanager
def open_table(table: Table, path: Paths | None) -> Iterator[tuple[IO[bytes], str]]:
    """Yield a table's bytes and, for messages, its location. Downloads only if `path` is `None`."""
    given = [fetch(table.remote)] if path is None else _existing(path)
    with ExitStack() as stack:
        skipped: list[str] = []
        file = _search(table, given, stack, skipped)
        if file is None:
            raise FileNotFoundError(
                f"Found no {' or '.join(table.names)} in or beside {', '.join(map(str, given))}. {''.join(skipped)}"
                f"Download {table.remote.url} and save it there as {table.remote.name}. "
                "Tables are recognised by their published names and must be CSV, not workbooks."
            )
        try:
            yield stack.enter_context(file.open()), file.location
        except (EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(
                f"{file.location} is incomplete or damaged ({error}). Delete it and download {table.remote.url} again."
            ) from error


def find_file(remote: Remote, path: Paths | None) -> Path:
    """Give a file that is no table, after checking that it is the published one."""
    given = [fetch(remote)] if path is None else _existing(path)
    folders = [place if place.is_dir() else place.parent for place in given]
    files = [folder / remote.name for folder in folders if (folder / remote.name).is_file()]
    if not files:
        raise FileNotFoundError(
            f"Found no {remote.name} in or beside {', '.join(map(str, given))}. Download {remote.url} there."
        )
    if hashlib.sha256(files[0].read_bytes()).hexdigest() != remote.sha256:
        raise ValueError(f"{files[0]} is incomplete or altered. Delete it, and download {remote.url} again.")
    return files[0]


def _existing(path: Paths) -> list[Path]:
    """Turn the argument `path` into a list of paths, and refuse one that does not exist."""
    names = [path] if isinstance(path, str | os.PathLike) else path
    places = [Path(name).expanduser() for name in names]
    if not places:
        raise ValueError("`path` is an empty list. Name a folder or files, or leave `path` out to download them.")
    for place in places:
        if not place.exists():
            raise FileNotFoundError(f"{place} does not exist. Correct `path`, or leave it out to download the files.")
    return places


def _search(table: Table, given: list[Path], stack: ExitStack, skipped: list[str]) -> _File | None:
    """Look at the files named, then in the folders named and their subfolders, and last beside the files named.

    Archives stay open on `stack`. For each that cannot be opened, a sentence is added to `skipped`.
    """
    files = [place for place in given if place.is_file()]
    folders = [place for place in given if place.is_dir()]
    # wget names an archive after its figshare number, so one that the user names needs no suffix.
    named_archives = {str(file) for file in files if zipfile.is_zipfile(file)}
    for paths in (files, _glob(folders, "*", "*/*"), _glob([file.parent for file in files], "*")):
        candidates = [_File(str(path), partial(_open_bytes, path)) for path in paths if os.path.isfile(path)]
        match = _pick(table, candidates, named_archives, stack, skipped)
        if match:
            return match
    return None


def _glob(folders: list[Path], *patterns: str) -> Iterator[Path]:
    for folder in folders:
        for pattern in patterns:
            yield from sorted(folder.glob(pattern))


def _pick(
    table: Table, candidates: list[_File], named_archives: set[str], stack: ExitStack, skipped: list[str]
) -> _File | None:
    """Return the first candidate with one of the table's names, or else the first such file in an archive."""
    for name in table.names:
        for file in candidates:
            if _stem(file.location) == _stem(name):
                return file
    for file in candidates:
        if file.location in named_archives or file.location.lower().endswith(".zip"):
            try:
                archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(file.open())))
            except zipfile.BadZipFile:
                note = f"{file.location} is incomplete or not a zip archive. "
                if note not in skipped:
                    skipped.append(note)
                continue
            members = [_File(f"{file.location}/{name}", partial(archive.open, name)) for name in archive.namelist()]
            match = _pick(table, members, set(), stack, skipped)
            if match:
                return match
    return None


def _open_bytes(path: Path) -> IO[bytes]:
    return path.open("rb")


def _stem(location: str) -> str:
    """Reduce a file name to what survives unpacking and saving again."""
    return re.sub(r"(\.(csv|tsv|txt|gz))+$", "", PurePosixPath(location.replace("\\", "/")).name.lower())

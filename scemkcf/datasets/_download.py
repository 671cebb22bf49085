"""Fetch a published file into the cache, and let only a whole one stay there."""

import gzip
import hashlib
import os
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Remote:
    """A file as its publisher serves it."""

    name: str
    url: str
    sha256: str | None = None


def fetch(remote: Remote) -> Path:
    """Return the cached copy of a file, downloading it first if there is none."""
    try:
        import pooch
    except ImportError as error:
        raise ImportError(
            "Downloading a data set needs pooch: run `pip install pooch`. "
            f"Or download {remote.url} yourself and pass its folder as `path=`."
        ) from error

    url = remote.url
    folder = Path(os.environ.get("SCEMKCF_DATA_DIR") or pooch.os_cache("scemkcf")).expanduser()
    mirror = os.environ.get("SCEMKCF_DATA_MIRROR", "").rstrip("/")
    if mirror:
        url = f"{mirror}/{remote.name}"
        # A mirror may serve simulated files, which must never be taken for the publisher's later.
        folder /= f"mirror-{hashlib.sha256(mirror.encode()).hexdigest()[:12]}"

    def download(address: str, temporary: str, cache: Any) -> None:
        # pooch moves the temporary file into the cache only if this returns.
        pooch.HTTPDownloader(progressbar=True, chunk_size=2**16, timeout=60)(address, temporary, cache)
        _verify(Path(temporary), remote)

    cache = pooch.Pooch(folder, base_url="", registry={remote.name: None}, urls={remote.name: url})
    try:
        return Path(cache.fetch(remote.name, downloader=download))
    except (OSError, ValueError) as error:
        raise OSError(
            f"Could not download {url} into {folder}: {error}\n"
            f"Try again, or download it in a browser, save it as {remote.name} in a folder with the data set's "
            "other files, and pass that folder as `path=`. SCEMKCF_DATA_DIR sets another cache folder."
        ) from error


def _verify(file: Path, remote: Remote) -> None:
    """Raise `ValueError` unless the download is complete."""
    with file.open("rb") as stream:
        start = stream.read(512).strip()
        if not start or start.startswith(b"<"):
            raise ValueError(f"the server sent {'a web page' if start else 'nothing'} in place of the file.")
        stream.seek(0)
        as_expected = remote.sha256 is None or hashlib.file_digest(stream, "sha256").hexdigest() == remote.sha256

    if not remote.name.endswith((".zip", ".gz")):
        # Other files have no checksum of their own, so ours is the only sign that it was cut short.
        if not as_expected:
            raise ValueError("the file is incomplete or altered (its SHA-256 differs from the published file's).")
        return

    try:
        _unpack_to_end(file, zipped=remote.name.endswith(".zip"))
    except (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"the archive is incomplete or damaged ({error}).") from error
    if not as_expected:
        # Our checksum is that of a republished copy; the publisher may have packed the same table differently.
        warnings.warn(
            f"{remote.name} arrived whole, but its SHA-256 differs from that of the copy scemkcf was tested with. "
            "Check with the publisher whether it has been revised.",
            stacklevel=2,
        )


def _unpack_to_end(file: Path, *, zipped: bool) -> None:
    """Read a whole archive, which makes it test its own checksums."""
    if zipped:
        with zipfile.ZipFile(file) as archive:
            damaged_member = archive.testzip()
            if damaged_member:
                raise zipfile.BadZipFile(f"wrong checksum for {damaged_member}")
    else:
        with gzip.open(file) as stream:
            while stream.read(2**24):
                pass

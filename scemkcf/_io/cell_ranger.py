"""Finds the matrix in the output of Cell Ranger or Xenium."""

import re
from pathlib import Path
from typing import NamedTuple

from .errors import CommandError

_MATRIX_FILE = re.compile(r"(.*)matrix\.mtx(?:\.gz)?")
_LIST_FILE = re.compile(r"(.*)(?:barcodes|features|genes)\.tsv(?:\.gz)?")
# Where a run keeps its cells, best first. Its raw matrix is mostly empty droplets, and is read only when named.
_FILTERED = (
    "*filtered_feature_bc_matrix.h5",
    "*filtered_feature_bc_matrix",
    "*filtered_gene_bc_matrices_h5.h5",
    "filtered_gene_bc_matrices/*",
    "*filtered_peak_bc_matrix.h5",
    "*cell_feature_matrix.h5",
    "*cell_feature_matrix",
)
_RUN_FOLDERS = ("", "outs/", "count/", "per_sample_outs/*/count/", "outs/per_sample_outs/*/count/")


class TextMatrix(NamedTuple):
    """A matrix as three text files."""

    counts: Path
    barcodes: Path
    features: Path


def locate(path: Path) -> TextMatrix | Path | None:
    """Find the matrix that a folder, a prefix or one of three text files stands for. A `Path` is an .h5 file."""
    if path.is_dir():
        return _in_folder(path)
    if path.exists():
        named = _MATRIX_FILE.fullmatch(path.name) or _LIST_FILE.fullmatch(path.name)
        prefixes = [named[1]] if named else []
    else:
        prefixes = [path.name, f"{path.name}_"]
    for prefix in prefixes:
        if any((path.parent / f"{prefix}matrix.mtx{ending}").is_file() for ending in ("", ".gz")):
            return _text_matrix(path.parent, prefix)
    return None


def _visible(folder: Path, pattern: str) -> list[Path]:
    """Leave out hidden files, such as the `._` twins that macOS puts in archives."""
    return sorted(path for path in folder.glob(pattern) if not path.name.startswith("."))


def _only(paths: list[Path], folder: Path) -> Path:
    if len(paths) > 1:
        listed = ", ".join(map(str, paths[:3])) + ", ..." * (len(paths) > 3)
        raise CommandError(f"{folder} holds {len(paths)} Cell Ranger matrices. Give one of them: {listed}")
    return paths[0]


def _in_folder(folder: Path) -> TextMatrix | Path | None:
    named = {match[1]: path for path in _visible(folder, "*.mtx*") if (match := _MATRIX_FILE.fullmatch(path.name))}
    if named:
        return locate(_only(list(named.values()), folder))
    for pattern in (place + name for place in _RUN_FOLDERS for name in _FILTERED):
        if paths := _visible(folder, pattern):
            found = _only(paths, folder)
            return _in_folder(found) if found.is_dir() else found
    if others := _visible(folder, "*_bc_matri*") or _visible(folder, "*/matrix.mtx*"):
        raise CommandError(f"{folder} is not itself a Cell Ranger matrix. Give the one you mean, such as {others[0]}")
    return None


def _text_matrix(folder: Path, prefix: str) -> TextMatrix:
    def find(*names: str) -> Path:
        paths = (folder / f"{prefix}{name}" for name in names)
        if found := next((path for path in paths if path.is_file()), None):
            return found
        raise CommandError(
            f"The Cell Ranger matrix in {folder} is incomplete. It needs {prefix}matrix.mtx, {prefix}barcodes.tsv and "
            f"{prefix}features.tsv (or genes.tsv), gzipped or not. Or give the run's .h5 matrix."
        )

    features = find("genes.tsv", "features.tsv.gz", "features.tsv", "genes.tsv.gz")
    # Where a file is there both ways, the one that is packed as the features are goes first.
    endings = (".gz", "") if features.suffix == ".gz" else ("", ".gz")
    counts, barcodes = (find(*(name + ending for ending in endings)) for name in ("matrix.mtx", "barcodes.tsv"))
    return TextMatrix(counts, barcodes, features)

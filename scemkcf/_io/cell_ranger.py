"""Finds the matrix in the output of Cell Ranger or Xenium."""

import re
from itertools import product
from pathlib import Path
from typing import NamedTuple

from .._text import listed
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
_RUN_FOLDERS = ("", "outs/", "count/", "outs/count/", "per_sample_outs/*/count/", "outs/per_sample_outs/*/count/")


class TextMatrix(NamedTuple):
    """The paths of a matrix that is stored as matrix.mtx, barcodes.tsv and features.tsv or genes.tsv."""

    counts: Path
    barcodes: Path
    features: Path


def locate(path: Path) -> TextMatrix | Path | None:
    """Find the matrix that a folder, a prefix or one of three text files stands for.

    Give its three text files, or its .h5 file, or None if `path` stands for no such matrix.
    """
    if path.is_dir():
        return _only(path)
    if path.exists():
        match = _MATRIX_FILE.fullmatch(path.name) or _LIST_FILE.fullmatch(path.name)
        prefixes = [match[1]] if match else []
    else:
        prefixes = [path.name, f"{path.name}_"]
    for prefix in prefixes:
        if any((path.parent / f"{prefix}matrix.mtx{ending}").is_file() for ending in ("", ".gz")):
            return _text_matrix(path.parent, prefix)
    return None


def visible(folder: Path, pattern: str) -> list[Path]:
    """List what matches a pattern, without hidden files, such as the `._` twins that macOS puts in archives."""
    return sorted(path for path in folder.glob(pattern) if not path.name.startswith("."))


def text_matrices(folder: Path) -> list[Path]:
    """List the files in a folder whose names end as matrix.mtx does. One that is there gzipped and not counts once."""
    matches = {path: _MATRIX_FILE.fullmatch(path.name) for path in visible(folder, "*.mtx*")}
    return list({match[1]: path for path, match in matches.items() if match}.values())


def filtered_matrices(folder: Path) -> list[Path]:
    """List the filtered matrices of the run that a folder holds. After `cellranger multi`, each sample has one."""
    for subfolder, pattern in product(_RUN_FOLDERS, _FILTERED):
        if paths := visible(folder, subfolder + pattern):
            return paths
    return []


def _only(folder: Path) -> TextMatrix | Path | None:
    """Find the text matrix in a folder, or else the filtered matrix of the run that the folder holds."""
    paths = text_matrices(folder) or filtered_matrices(folder)
    if len(paths) > 1:
        raise CommandError(f"{folder} holds {len(paths)} Cell Ranger matrices. Give one of them: {listed(paths, 3)}")
    if paths:
        return paths[0] if paths[0].suffix == ".h5" else locate(paths[0])
    if others := visible(folder, "*_bc_matri*") or visible(folder, "*/matrix.mtx*"):
        raise CommandError(f"{folder} is not itself a Cell Ranger matrix. Give the one you mean, such as {others[0]}")
    return None


def _text_matrix(folder: Path, prefix: str) -> TextMatrix:
    """Find the three files whose names start with `prefix`."""
    if (folder / "all_genes.csv").is_file():
        raise CommandError(
            f"{folder} is from Parse Biosciences' pipeline, which is not read. Give the h5ad file that it also writes, "
            "or save its matrix with all_genes.csv and cell_metadata.csv as one."
        )

    def first_existing(*names: str) -> Path:
        for name in names:
            path = folder / f"{prefix}{name}"
            if path.is_file():
                return path
        raise CommandError(
            f"The Cell Ranger matrix in {folder} is incomplete. It needs {prefix}matrix.mtx, {prefix}barcodes.tsv and "
            f"{prefix}features.tsv (or genes.tsv), gzipped or not. Or give the run's .h5 matrix."
        )

    features = first_existing("genes.tsv", "features.tsv.gz", "features.tsv", "genes.tsv.gz")
    # Where a file is there both ways, the one that is packed as the features are goes first.
    preferred, other = (".gz", "") if features.suffix == ".gz" else ("", ".gz")
    counts = first_existing(f"matrix.mtx{preferred}", f"matrix.mtx{other}")
    barcodes = first_existing(f"barcodes.tsv{preferred}", f"barcodes.tsv{other}")
    return TextMatrix(counts, barcodes, features)

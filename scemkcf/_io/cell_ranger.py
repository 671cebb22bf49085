"""Finds Cell Ranger's matrix, and reads every feature of it through scanpy."""

import inspect
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from .errors import CommandError

_GENES = "Gene Expression"
_MATRIX_FILE = re.compile(r"(.*)matrix\.mtx(?:\.gz)?")
_LIST_FILE = re.compile(r"(.*)(?:barcodes|features|genes)\.tsv(?:\.gz)?")
# Where a run keeps its cells, best first. Its raw matrix is mostly empty droplets, and is read only when named.
_FILTERED = (
    "*filtered_feature_bc_matrix.h5",
    "*filtered_feature_bc_matrix",
    "*filtered_gene_bc_matrices_h5.h5",
    "filtered_gene_bc_matrices/*",
    "*filtered_peak_bc_matrix.h5",
)
_RUN_FOLDERS = ("", "outs/", "count/", "per_sample_outs/*/count/", "outs/per_sample_outs/*/count/")


@dataclass(frozen=True)
class TextMatrix:
    """A matrix as three text files, whose names share a prefix."""

    folder: Path
    prefix: str
    legacy: bool
    zipped: bool

    @property
    def files(self) -> list[Path]:
        """The counts, the barcodes and the features."""
        names = ("matrix.mtx", "barcodes.tsv", "genes.tsv" if self.legacy else "features.tsv")
        return [self.folder / f"{self.prefix}{name}{'.gz' * self.zipped}" for name in names]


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
    # scanpy takes an unzipped genes.tsv whenever there is one, so that comes first.
    for legacy, zipped in ((True, False), (False, True), (False, False), (True, True)):
        matrix = TextMatrix(folder, prefix, legacy, zipped)
        if all(file.is_file() for file in matrix.files):
            return matrix
    raise CommandError(
        f"The Cell Ranger matrix in {folder} is incomplete. It needs {prefix}matrix.mtx, {prefix}barcodes.tsv and "
        f"{prefix}features.tsv (or genes.tsv), all gzipped or none. Or give the run's .h5 matrix."
    )


def matrices_in(root: Any) -> list[str]:
    """Name the groups of an HDF5 file that hold a matrix: `matrix`, or before Cell Ranger 3 one for each genome."""
    return [name for name, group in root.items() if {"barcodes", "indptr"} <= set(getattr(group, "keys", list)())]


@contextmanager
def _quiet_readers() -> Iterator[Any]:
    """Give scanpy's readers, silenced: they remark on repeated symbols, which we settle, and on dots in a prefix."""
    import scanpy as sc

    verbosity, sc.settings.verbosity = sc.settings.verbosity, "error"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield getattr(sc, "io", sc)  # they move to `scanpy.io` in 1.13
    finally:
        sc.settings.verbosity = verbosity


def read_hdf5(path: Path, matrices: list[str]) -> Any:
    """Read an .h5 file. Several genomes are put side by side, as Cell Ranger 3 does."""
    import anndata

    with _quiet_readers() as readers:
        if "matrix" in matrices:
            return _tidy(readers.read_10x_h5(path, gex_only=False))
        genomes = {genome: readers.read_10x_h5(path, genome=genome) for genome in matrices}
        return _tidy(anndata.concat(genomes, axis=1, join="outer", label="genome", fill_value=0))


def read_text(matrix: TextMatrix) -> Any:
    """Read the three text files."""
    counts, _, features = matrix.files
    if matrix.legacy and matrix.zipped:
        raise CommandError(
            f"scanpy reads Cell Ranger's older layout, with {features.name}, only unzipped. "
            f"Run gunzip on {counts} and the two files that go with it."
        )
    with _quiet_readers() as readers:
        options = {} if matrix.legacy or matrix.zipped else {"compressed": False}
        if options and "compressed" not in inspect.signature(readers.read_10x_mtx).parameters:
            raise CommandError(
                f"This scanpy reads Cell Ranger's {features.name} only gzipped. "
                f"Run gzip on {counts} and the two files that go with it, or upgrade scanpy."
            )
        columns = pd.read_csv(features, sep="\t", header=None, dtype=str, na_filter=False)
        if columns.shape[1] < (2 if matrix.legacy else 3):
            raise CommandError(
                f"{features} has too few columns. Cell Ranger's features.tsv has an ID, a symbol and a feature type, "
                "and its genes.tsv the first two. Add what is missing."
            )
        adata = readers.read_10x_mtx(
            matrix.folder, prefix=matrix.prefix, gex_only=False, make_unique=False, cache=False, **options
        )
        # scanpy 1.11 reads a symbol such as the fly's "nan" as missing, which cannot be written.
        adata.var_names, adata.var["gene_ids"] = columns[1].to_numpy(), columns[0].to_numpy()
        if matrix.legacy and columns.shape[1] > 2 and (columns[2] == _GENES).any():  # a renamed features.tsv
            adata.var["feature_types"] = columns[2].to_numpy()
        return _tidy(adata)


def _tidy(adata: Any) -> Any:
    """Make every layout come out alike."""
    adata.X = adata.X.tocsr()
    adata.obs_names = adata.obs_names.astype(str)
    adata.var_names_make_unique()
    if "feature_types" not in adata.var:
        adata.var["feature_types"] = _GENES
    return adata

"""Reads every feature of Cell Ranger's matrix.

scanpy's readers change with its version, and each misreads some names: digits, quotes, "nan" or Greek letters.
"""

import csv
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._input.inspection import words
from .._matrix.damage import require_intact
from .cell_ranger import TextMatrix
from .errors import CommandError
from .stores import member_names
from .text import text_lines

_GENES = "Gene Expression"


def _to_anndata(counts: Any, barcodes: Any, symbols: Any, var: dict[str, Any]) -> Any:
    """Make an AnnData of cells × features, with `var["feature_types"]` whichever version of Cell Ranger wrote it."""
    from anndata import AnnData

    obs_names = pd.Index(list(barcodes), dtype=object)
    var_names = pd.Index(list(symbols), dtype=object)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Variable names are not unique")
        adata = AnnData(counts, obs=pd.DataFrame(index=obs_names), var=pd.DataFrame(var, var_names))
    if "feature_types" not in var:
        adata.var["feature_types"] = _GENES
    return adata


def matrices_in(root: Any) -> list[str]:
    """Name the groups of an HDF5 file that hold a matrix: `matrix`, or before Cell Ranger 3 one for each genome."""
    return [name for name, group in root.items() if {"barcodes", "indptr"} <= member_names(group)]


def _column(stored: Any) -> np.ndarray:
    """Read an HDF5 dataset as text, unless it is boolean."""
    if stored.dtype.kind in "SO":
        return np.asarray(stored.asstr("utf-8", "replace")[:], object)
    return stored[:] if stored.dtype.kind == "b" else stored[:].astype(str).astype(object)


def _read_group(group: Any) -> Any:
    """Read one matrix of an .h5 file. It is stored as features × cells in CSC, which is cells × features in CSR."""
    stored_values = group["data"]
    values = stored_values.astype(np.float32 if stored_values.dtype.kind in "iu" else stored_values.dtype)[:]
    shape = tuple(group["shape"][:][::-1])
    counts = sparse.csr_matrix((values, group["indices"][:], group["indptr"][:]), shape)
    require_intact(counts, "its matrix")
    barcodes = _column(group["barcodes"])
    if "features" not in group:  # before Cell Ranger 3
        return _to_anndata(counts, barcodes, _column(group["gene_names"]), {"gene_ids": _column(group["genes"])})

    columns = {}
    for name, stored in group["features"].items():
        if getattr(stored, "shape", ()) == counts.shape[1:] and name != "_all_tag_keys":
            columns[name] = _column(stored)
    # The columns get scanpy's names. In a matrix of probes, `id` is the probe's.
    if "gene_id" in columns:
        var = {"gene_ids": columns.pop("gene_id"), "probe_ids": columns.pop("id")}
    else:
        var = {"gene_ids": columns.pop("id")}
    var["feature_types"] = columns.pop("feature_type")
    symbols = columns.pop("name")
    adata = _to_anndata(counts, barcodes, symbols, var | columns)
    if "filtered_barcodes" in group:
        adata.obs["filtered_barcodes"] = group["filtered_barcodes"][:].astype(bool)
    return adata


def read_hdf5(root: Any, matrices: list[str]) -> Any:
    """Read the `matrices` of an .h5 file as an AnnData. Several genomes are put side by side, as Cell Ranger 3 does."""
    import anndata

    if "matrix" in matrices:
        adata = _read_group(root["matrix"])
    else:
        genomes = {genome: _read_group(root[genome]) for genome in matrices}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of repeated symbols
            adata = anndata.concat(genomes, axis=1, join="outer", label="genome", fill_value=0)
        adata.X = adata.X.tocsr()
    adata.var_names_make_unique()
    return adata


def _read_list(path: Path) -> list[list[str]]:
    with path.open("rb") as stream:
        return [row for row in csv.reader(text_lines(stream, str(path)), delimiter="\t") if row]


def _columns(rows: list[list[str]], length: int, path: Path) -> list[tuple[str, ...]]:
    """Give the columns of barcodes.tsv or features.tsv, which should have `length` rows, or those and a heading."""
    # Unlike a barcode or an ID, a heading has small letters and no digits.
    if len(rows) == length + 1 and not any(map(str.isdigit, rows[0][0])) and not rows[0][0].isupper():
        rows = rows[1:]
    if len(rows) != length:
        raise CommandError(
            f"{path} has {len(rows):,} lines, and the matrix needs {length:,}. It may be cut short, or be from another "
            "sample. Use the three files of one run."
        )
    return list(zip(*rows, strict=False))


def _features(columns: list[tuple[str, ...]], *, is_legacy: bool) -> tuple[tuple[str, ...], dict[str, Any]]:
    """Give the features' symbols, and the columns of `var`. Republished lists often lack the IDs or the types."""
    var = {}
    # A features.tsv may have been renamed to genes.tsv, whose own further columns mean something else.
    if len(columns) > 1 and (_GENES in columns[:3][-1] or (len(columns) > 2 and not is_legacy)):
        *columns, feature_types = columns[:3]
        var["feature_types"] = np.array(feature_types, object)
    ids, symbols = columns[0], columns[:2][-1]
    if words.mostly(words.GENE_ID, list(symbols)):
        ids, symbols = symbols, ids
    return symbols, ({"gene_ids": np.array(ids, object)} if len(columns) > 1 else {}) | var


def read_text(matrix: TextMatrix) -> Any:
    """Read matrix.mtx with its barcodes and features, as an AnnData. The lists' lengths tell which side is which."""
    from scipy.io import mmread

    stored = mmread(matrix.counts)
    barcode_rows = _read_list(matrix.barcodes)
    feature_rows = _read_list(matrix.features)
    lengths = np.array([len(barcode_rows), len(feature_rows)])
    has_cells_as_rows = np.abs(lengths - stored.shape).sum() < min(np.abs(lengths - stored.shape[::-1]).sum(), 3)
    counts = sparse.csr_matrix(stored if has_cells_as_rows else stored.T, dtype=np.float32)
    barcodes = _columns(barcode_rows, counts.shape[0], matrix.barcodes)[0]
    columns = _columns(feature_rows, counts.shape[1], matrix.features)
    adata = _to_anndata(counts, barcodes, *_features(columns, is_legacy="genes.tsv" in matrix.features.name))
    adata.var_names_make_unique()
    return adata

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

from .._matrix.damage import require_intact
from .cell_ranger import TextMatrix
from .errors import CommandError
from .text import text_lines

_GENES = "Gene Expression"


def _annotated(counts: Any, barcodes: Any, symbols: Any, var: dict[str, Any]) -> Any:
    """Make every layout come out alike."""
    from anndata import AnnData

    obs, genes = (pd.Index(list(names), dtype=object) for names in (barcodes, symbols))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Variable names are not unique")
        adata = AnnData(counts, obs=pd.DataFrame(index=obs), var=pd.DataFrame(var, genes))
    if "feature_types" not in var:
        adata.var["feature_types"] = _GENES
    return adata


def matrices_in(root: Any) -> list[str]:
    """Name the groups of an HDF5 file that hold a matrix: `matrix`, or before Cell Ranger 3 one for each genome."""
    return [name for name, group in root.items() if {"barcodes", "indptr"} <= set(getattr(group, "keys", list)())]


def _column(stored: Any) -> np.ndarray:
    if stored.dtype.kind in "SO":
        return np.asarray(stored.asstr("utf-8", "replace")[:], object)
    return stored[:] if stored.dtype.kind == "b" else stored[:].astype(str).astype(object)


def _read_group(group: Any) -> Any:
    values = group["data"].astype(np.float32 if group["data"].dtype.kind in "iu" else group["data"].dtype)[:]
    counts = sparse.csr_matrix((values, group["indices"][:], group["indptr"][:]), tuple(group["shape"][:][::-1]))
    require_intact(counts, "its matrix")
    barcodes = _column(group["barcodes"])
    if "features" not in group:
        return _annotated(counts, barcodes, _column(group["gene_names"]), {"gene_ids": _column(group["genes"])})
    lists = {name: one for name, one in group["features"].items() if getattr(one, "shape", ()) == counts.shape[1:]}
    var = {name: _column(one) for name, one in lists.items() if name != "_all_tag_keys"}
    ids = {"gene_ids": "gene_id", "probe_ids": "id"} if "gene_id" in var else {"gene_ids": "id"}
    renamed = {ours: var.pop(theirs) for ours, theirs in (ids | {"feature_types": "feature_type"}).items()}
    adata = _annotated(counts, barcodes, var.pop("name"), renamed | var)
    if "filtered_barcodes" in group:
        adata.obs["filtered_barcodes"] = group["filtered_barcodes"][:].astype(bool)
    return adata


def read_hdf5(root: Any, matrices: list[str]) -> Any:
    """Read an .h5 file. Several genomes are put side by side, as Cell Ranger 3 does."""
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


def _listed(path: Path, length: int) -> list[tuple[str, ...]]:
    """Read the columns of a list that should have this length. One line more is a heading."""
    with path.open("rb") as stream:
        rows = [row for row in csv.reader(text_lines(stream, str(path)), delimiter="\t") if row]
    # Unlike a barcode or an ID, a heading has small letters and no digits.
    if len(rows) == length + 1 and not any(map(str.isdigit, rows[0][0])) and not rows[0][0].isupper():
        rows = rows[1:]
    if len(rows) != length:
        raise CommandError(
            f"{path} has {len(rows):,} lines, and the matrix needs {length:,}. It may be cut short, or be from another "
            "sample. Use the three files of one run."
        )
    return list(zip(*rows, strict=False))


def read_text(matrix: TextMatrix) -> Any:
    """Read the three text files."""
    from scipy.io import mmread

    counts = sparse.csr_matrix(mmread(matrix.counts).T, dtype=np.float32)
    barcodes, columns = _listed(matrix.barcodes, counts.shape[0])[0], _listed(matrix.features, counts.shape[1])
    is_legacy = "genes.tsv" in matrix.features.name
    if len(columns) < (2 if is_legacy else 3):
        raise CommandError(
            f"{matrix.features} has too few columns. Cell Ranger's features.tsv has an ID, a symbol and a feature "
            "type, and its genes.tsv the first two. Add what is missing."
        )
    var = {"gene_ids": np.array(columns[0], object)}
    if len(columns) > 2 and (not is_legacy or _GENES in columns[2]):  # a features.tsv may have been renamed
        var["feature_types"] = np.array(columns[2], object)
    adata = _annotated(counts, barcodes, columns[1], var)
    adata.var_names_make_unique()
    return adata

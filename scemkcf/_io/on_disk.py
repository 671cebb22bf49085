"""Opens an AnnData whose large matrices stay on disk."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from .._matrix.scratch import release, scratch_array
from .chunking import blocks
from .errors import CommandError

_MEMBERS = {"X", "layers", "obs", "obsm", "obsp", "raw", "uns", "var", "varm", "varp"}
_SPARSE = {("csr_matrix", "0.1.0"), ("csc_matrix", "0.1.0")}
_DENSE = ("array", "0.2.0")


def can_stay(root: Any) -> bool:
    """Detect an AnnData in today's encoding. Only anndata's whole readers know the older ones."""
    return root.attrs.get("encoding-type") == "anndata" and {"obs", "var"} <= set(root) <= _MEMBERS


def open_anndata(root: Any) -> Any:
    """Read all but `X`, `raw.X` and the numeric matrices of `layers`, `obsp` and `obsm`."""
    from anndata.experimental import read_dispatched

    return read_dispatched(root, _read_element)


def _read_element(read: Callable[[Any], Any], elem_name: str, elem: Any, *, iospec: Any) -> Any:
    slot = elem_name.rpartition("/")[0]
    if elem_name in ("/X", "/raw/X") or slot in ("/layers", "/obsp", "/obsm"):
        encoding = (iospec.encoding_type, iospec.encoding_version)
        if encoding in _SPARSE:
            return _sparse(elem)
        if encoding == _DENSE and elem.dtype.kind in "biuf" and elem.shape:
            return _embedding(elem) if slot == "/obsm" else elem
    return read(elem)


def _sparse(group: Any) -> Any:
    """Open a sparse matrix, with the checks that scipy makes of one that is read whole."""
    from anndata.io import sparse_dataset

    matrix, ends = sparse_dataset(group), group["indptr"]
    n_lines = matrix.shape[matrix.format == "csc"]
    fits = ends.shape == (n_lines + 1,) and group["data"].shape == group["indices"].shape
    if not (fits and ends[0] == 0 and ends[n_lines] <= group["data"].shape[0]):
        raise ValueError(f"the parts of the sparse matrix {group.name} do not fit together")
    return matrix


def _embedding(stored: Any) -> np.ndarray:
    """Copy to a scratch array. The tool decides by an embedding's type, and must decide as for a file read whole."""
    try:
        array = scratch_array((stored.shape[0], prod(stored.shape[1:])), stored.dtype).reshape(stored.shape)
    except OSError as error:  # no fault of the input's
        raise CommandError(str(error)) from error
    for place in blocks(stored):
        array[place] = stored[place]
        release(array)
    return array

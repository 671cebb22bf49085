"""Opens an AnnData whose large matrices stay on disk."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import numpy as np

from .._matrix.damage import require_intact
from .._matrix.scratch import release, scratch_array
from .chunking import blocks

_MEMBERS = {"X", "layers", "obs", "obsm", "obsp", "raw", "uns", "var", "varm", "varp"}
_SPARSE = {("csr_matrix", "0.1.0"), ("csc_matrix", "0.1.0")}
_DENSE = ("array", "0.2.0")


def can_stay(root: Any) -> bool:
    """Tell whether the matrices can stay on disk, which takes an AnnData in the encoding of anndata 0.8 or later."""
    return root.attrs.get("encoding-type") == "anndata" and {"obs", "var"} <= set(root) <= _MEMBERS


def open_anndata(root: Any) -> Any:
    """Read all but `X`, `raw.X` and the numeric matrices of `layers`, `obsp` and `obsm`."""
    from anndata.experimental import read_dispatched

    return read_dispatched(root, partial(_read_element, root.name))


def _read_element(root_path: str, read: Callable[[Any], Any], elem_name: str, elem: Any, *, iospec: Any) -> Any:
    """Give a handle on a large matrix, and `read` any other element. anndata calls this for each one."""
    path = elem_name.removeprefix(root_path).lstrip("/")
    slot = path.rpartition("/")[0]
    if slot in ("layers", "obsp", "obsm") or path in ("X", "raw/X"):
        encoding = (iospec.encoding_type, iospec.encoding_version)
        if encoding in _SPARSE:
            return _open_sparse(elem)
        if encoding == _DENSE and elem.dtype.kind in "biuf" and elem.shape:
            return _copy_to_scratch(elem) if slot == "obsm" else elem
    return read(elem)


def _open_sparse(group: Any) -> Any:
    from anndata.io import sparse_dataset

    matrix = sparse_dataset(group)
    require_intact(matrix, f"`{group.name.lstrip('/')}`")
    return matrix


def _copy_to_scratch(stored: Any) -> np.ndarray:
    """Copy an embedding to a NumPy array in a temporary file.

    `tl.emkcf` decides by an embedding's type how to treat it, and must decide as for a file that was read whole.
    """
    array = scratch_array((stored.shape[0], prod(stored.shape[1:])), stored.dtype).reshape(stored.shape)
    for block in blocks(stored):
        array[block] = stored[block]
        release(array)
    return array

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
    """Detect an AnnData in today's encoding. Only anndata's whole readers know the older ones."""
    return root.attrs.get("encoding-type") == "anndata" and {"obs", "var"} <= set(root) <= _MEMBERS


def open_anndata(root: Any) -> Any:
    """Read all but `X`, `raw.X` and the numeric matrices of `layers`, `obsp` and `obsm`."""
    from anndata.experimental import read_dispatched

    return read_dispatched(root, partial(_read_element, root.name))


def _read_element(top: str, read: Callable[[Any], Any], elem_name: str, elem: Any, *, iospec: Any) -> Any:
    name = elem_name.removeprefix(top).lstrip("/")
    if (slot := name.rpartition("/")[0]) in ("layers", "obsp", "obsm") or name in ("X", "raw/X"):
        encoding = (iospec.encoding_type, iospec.encoding_version)
        if encoding in _SPARSE:
            return _sparse(elem)
        if encoding == _DENSE and elem.dtype.kind in "biuf" and elem.shape:
            return _embedding(elem) if slot == "obsm" else elem
    return read(elem)


def _sparse(group: Any) -> Any:
    from anndata.io import sparse_dataset

    require_intact(matrix := sparse_dataset(group), f"`{group.name.lstrip('/')}`")
    return matrix


def _embedding(stored: Any) -> np.ndarray:
    """Copy to a scratch array. The tool decides by an embedding's type, and must decide as for a file read whole."""
    array = scratch_array((stored.shape[0], prod(stored.shape[1:])), stored.dtype).reshape(stored.shape)
    for place in blocks(stored):
        array[place] = stored[place]
        release(array)
    return array

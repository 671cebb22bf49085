"""`pl.report`."""

import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from .._format.slots import DEFAULT_KEY
from ._page import SUFFIXES, render

if TYPE_CHECKING:
    from anndata import AnnData
    from mudata import MuData


def report(
    adata: "AnnData | MuData",
    path: "str | os.PathLike[str]",
    key: str = DEFAULT_KEY,
    *,
    basis: str | None = None,
    gene_symbols: str | None = None,
    title: str | None = None,
) -> None:
    """Write one web page about a run, for a collaborator. It opens offline, and needs no Python.

    It shows what was read and the warnings, the cells, the types with their evidence, the clusters with their markers
    and flags, the tree, the composition by batch, and a paragraph of methods. See :doc:`/howto/report`.

    Parameters
    ----------
    adata
        An AnnData or a MuData on which :func:`scemkcf.tl.emkcf` has run. It is not changed.
    path
        The file to write, whose name ends in `.html`. An earlier one is replaced once the new one is whole.
    key
        The `key_added` of that run. Its types are those in `obs["<key>_type"]`, if any.
    basis
        The embedding to draw the cells on, as in :func:`scemkcf.pl.summary`. None takes a stored UMAP or t-SNE, or
        else computes a t-SNE of up to 4,000 cells.
    gene_symbols
        A column of `var` with the names to show. None finds the symbols, or else shows `var_names`.
    title
        The page's heading.
    """
    target = Path(path).expanduser()
    if target.suffix.lower() not in SUFFIXES or target.is_dir():
        raise ValueError(f"`path` must name a file that ends in .html, and {target} does not.")
    target = target.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {target.parent} to write into. Make it first.")
    with tempfile.TemporaryDirectory(prefix=".scemkcf-", dir=target.parent) as staging:
        new = Path(staging, "new.html")
        new.write_bytes(render(adata, key, basis=basis, gene_symbols=gene_symbols, title=title))
        new.replace(target)

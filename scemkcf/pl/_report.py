"""`pl.report`."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from .._format.slots import DEFAULT_KEY
from .._input.arguments.checks import key_list
from ._layout import find_layout
from ._page import SUFFIXES, Study, render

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
    genes: str | Sequence[str] | None = None,
    color: str | Sequence[str] | None = None,
) -> None:
    """Write one web page about a study, for a collaborator. It opens offline, and needs no Python.

    It shows the cells, and all that was run on them: quality control, clusters, types and comparisons, each with its
    doubts, and methods for a paper. The reader can colour the cells by any gene that it names, so the page holds some
    expression. See :doc:`/howto/report`.

    Parameters
    ----------
    adata
        An AnnData or a MuData on which :func:`scemkcf.tl.emkcf` or :func:`scemkcf.tl.transfer` has run. It is not
        changed.
    path
        The file to write, whose name ends in `.html`. An earlier one is replaced once the new one is whole.
    key
        The `key_added` of that run. Its types are those in `obs["<key>_type"]`, or else any that were named or
        transferred.
    basis
        The embedding to draw the cells on, as in :func:`scemkcf.pl.summary`. None takes a stored UMAP or t-SNE, or
        else computes a UMAP of the consensus graph.
    gene_symbols
        A column of `var` with the names to show. None finds the symbols, or else shows `var_names`.
    title
        The page's heading.
    genes
        Further genes that the reader can colour the cells by.
    color
        Further columns of `obs` to colour them by.
    """
    target = Path(path).expanduser()
    if target.suffix.lower() not in SUFFIXES or target.is_dir():
        raise ValueError(f"`path` must name a file that ends in .html, and {target} does not.")
    target = target.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {target.parent} to write into. Make it first.")
    gene_names = [] if genes is None else key_list(genes, "genes")
    columns = [] if color is None else key_list(color, "color")
    study = Study.open(adata, key)
    draw = partial(find_layout, study.result, basis)
    with tempfile.TemporaryDirectory(prefix=".scemkcf-", dir=target.parent) as staging:
        new = Path(staging, "new.html")
        new.write_bytes(render(study, draw, gene_symbols=gene_symbols, title=title, genes=gene_names, color=columns))
        if target.exists():
            shutil.copymode(target, new)
        new.replace(target)

"""`scemkcf.read`."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from ._io.study import find_study, read_study
from ._log import info

if TYPE_CHECKING:
    from anndata import AnnData
    from mudata import MuData


def read(
    paths: "str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | Mapping[Any, Any] | None" = None,
    *,
    samples: "pd.DataFrame | str | os.PathLike[str] | None" = None,
    genes_in: Literal["rows", "columns"] | None = None,
) -> "AnnData | MuData":
    """Read a file, or all the samples of a study into one AnnData.

    Genes are matched by ID where every sample has IDs, and otherwise by symbol. See :doc:`/howto/reading`.

    Parameters
    ----------
    paths
        An h5ad or h5mu file, a zarr store, Cell Ranger's output or a table of counts. Or several: a list,
        `{sample: path}`, or a folder that holds one for each sample.
    samples
        A sample sheet: a DataFrame, or a csv, tsv or xlsx file, with a row for each sample. Its column `path` says
        where each is, from the sheet's own folder. Its column `sample` names them, and without `path` is matched with
        the names of `paths`.
    genes_in
        The side of a table of counts that holds the genes. None works it out.

    Returns
    -------
    An AnnData, or the MuData of a single file. With several samples:

    `obs["sample"]`
        Each cell's sample, which also stands before its barcode.
    Further columns of `obs`
        The sheet's. Those of a file are categories of text, in the sheet's order.
    """
    if genes_in not in (None, "rows", "columns"):
        raise ValueError(f'`genes_in` is {genes_in!r}. Pass "rows" or "columns".')
    study = find_study(paths, samples)
    started = info("reading")
    data = read_study(study, genes_in)
    info(f"    finished: {data.n_obs:,} cells and {data.n_vars:,} features", time=started)
    return data

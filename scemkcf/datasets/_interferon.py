"""Blood cells with and without interferon, as republished with the R package muscat."""

import warnings

import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.utils import make_index_unique
from scipy import sparse

from ._download import Remote
from ._files import Paths, find_file

_FILE = Remote(
    "example_sce.rda",
    "https://raw.githubusercontent.com/HelenaLC/muscat/5d06e4d931eff45cb07d323cc6b8e57f00a403e9/data/example_sce.rda",
    "4e96d0c36a9d7701b8b13c5ec9fc290e16f344de19d840fe89689fe16e36a20d",
)


def _names(values: object) -> pd.Index:
    return pd.Index(np.asarray(values, str), dtype=object)


def interferon(*, path: Paths | None = None) -> AnnData:
    """Load 1,556 human blood cells of two donors, half of them treated with interferon β. It takes 1.5 MB.

    Measured and labelled by Kang et al. (2018). These cells and their 1,267 genes are the subset of that study which
    comes with the R package muscat. Reading it needs the `rdata` package.

    Parameters
    ----------
    path
        `example_sce.rda`, or its folder. `None` downloads and caches it.

    Returns
    -------
    Cells × genes, with:

    `X`
        UMI counts, sparse. Genes go by their symbols.
    `obs["donor"]`, `obs["condition"]`, `obs["sample"]`
        The donor's number; `"ctrl"` or `"stim"`; and the two together.
    `obs["cell_type"]`
        The five published types.
    """
    try:
        import rdata
    except ImportError as error:
        raise ImportError("Reading this data set needs rdata. Run `pip install rdata`.") from error
    file = find_file(_FILE, path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of each of Bioconductor's classes, which are read as plain records
        experiment = rdata.read_rda(file)["example_sce"]
    counts = experiment.assays.data.listData["counts"]
    columns = experiment.colData.listData
    genes, cells = map(_names, counts.Dimnames)
    samples = _names(columns["sample_id"])
    conditions = _names(columns["group_id"])
    donors = [sample.removeprefix(condition) for sample, condition in zip(samples, conditions, strict=True)]
    obs = {
        "donor": _names(donors),
        "condition": conditions,
        "sample": samples,
        "cell_type": _names(columns["cluster_id"]),
    }
    symbols = _names([gene.partition("_ENSG")[0] for gene in genes])
    # R's dgCMatrix is genes × cells in CSC, which is cells × genes in CSR.
    csr_arrays = (np.asarray(counts.x), np.asarray(counts.i), np.asarray(counts.p))
    return AnnData(
        sparse.csr_matrix(csr_arrays, (len(cells), len(genes)), np.float32),
        obs=pd.DataFrame({name: pd.Categorical(values) for name, values in obs.items()}, cells),
        var=pd.DataFrame(index=make_index_unique(symbols)),
    )

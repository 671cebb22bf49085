"""Blood cells with and without interferon, from two republished parts of one study."""

import warnings
from typing import Any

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
_DONORS_FILE = Remote(
    "ifnb_2800.rda",
    "https://raw.githubusercontent.com/chthub/rDeepmaps/2d0baac86ccb806a52834062287fd1d6cfbc09cd/data/ifnb_2800.rda",
    "e81d90bac3f120583b171655412c3866bb6ac9ca73c219e7ffa584be9b709c6f",
)
# Each condition was one lane of pooled donors, whom demuxlet told apart by their genotypes.
_DEMUXLET_URL = (
    "https://raw.githubusercontent.com/yelabucsf/demuxlet_paper_code/ec493d3a4fdb78a1141588c196358dfab1030935/fig3"
)
_GENOTYPES = {
    condition: Remote(name, f"{_DEMUXLET_URL}/{name}", sha256)
    for condition, name, sha256 in [
        ("ctrl", "ye1.ctrl.8.10.sm.best", "2eb8556fa52ed03b598463ac844af68e09492d963960e4c260503fad6b00c393"),
        ("stim", "ye2.stim.8.10.sm.best", "dbed385727f880920a35acf82e3354161ca51a00bddeea4e7fac6fcdde73dfb5"),
    ]
}
_BARCODE_LETTERS = 14


def _read_rda(remote: Remote, path: Paths | None) -> Any:
    """Give the R object that a file is named for."""
    try:
        import rdata
    except ImportError as error:
        raise ImportError("Reading this data set needs rdata. Run `pip install rdata`.") from error
    file = find_file(remote, path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of each of Bioconductor's classes, which are read as plain records
        return rdata.read_rda(file)[remote.name.removesuffix(".rda")]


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
    experiment = _read_rda(_FILE, path)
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


def interferon_donors(*, path: Paths | None = None) -> AnnData:
    """Load 2,792 human blood cells of eight donors, with and without interferon β, with all genes. It takes 7 MB.

    Measured and genotyped by Kang et al. (2018), doi:10.1038/nbt.4042. The types were labelled by Seurat's authors.
    These cells are the sample that comes with the R package rDeepmaps, less eight whose genotype is not that of one
    donor. Reading it needs the `rdata` package.

    Parameters
    ----------
    path
        The folder with `ifnb_2800.rda`, `ye1.ctrl.8.10.sm.best` and `ye2.stim.8.10.sm.best`, or one of those files.
        `None` downloads and caches them.

    Returns
    -------
    Cells × 14,053 genes, with:

    `X`
        UMI counts, sparse. Genes go by their symbols. The mitochondrial ones are not among them.
    `obs["donor"]`, `obs["condition"]`, `obs["sample"]`
        The donor's number; `"ctrl"` or `"stim"`; and the two together. Each condition was captured in one lane.
    `obs["cell_type"]`
        The 13 published types.
    """
    study = _read_rda(_DONORS_FILE, path)
    genes, cells = (_names(study["expr"][axis]) for axis in study["expr"].dims)
    conditions = _names(study["meta"]["sample"]).str.lower()
    barcodes = cells.str[:_BARCODE_LETTERS] + "-1"
    donors = np.full(len(cells), None, object)
    for condition, remote in _GENOTYPES.items():
        calls = pd.read_csv(find_file(remote, path), sep="\t", index_col="BARCODE")["BEST"]
        singlets = calls[calls.str.startswith("SNG-")].str.removeprefix("SNG-")
        donors[conditions == condition] = singlets.reindex(barcodes[conditions == condition])
    has_donor = pd.notna(donors)
    obs = {
        "donor": _names(donors),
        "condition": conditions,
        "sample": conditions + _names(donors),
        "cell_type": _names(study["meta"]["cell_type"]),
    }
    return AnnData(
        sparse.csr_matrix(study["expr"].to_numpy().T, dtype=np.float32)[has_donor],
        obs=pd.DataFrame({name: pd.Categorical(values[has_donor]) for name, values in obs.items()}, cells[has_donor]),
        var=pd.DataFrame(index=genes),
    )

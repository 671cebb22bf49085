"""CITE-seq of cord blood mononuclear cells, GEO series GSE100866."""

import hashlib

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ._download import Remote
from ._files import Paths, Table, find_file, open_table
from ._published import Counts, find_names, published_spelling, read_counts

_GEO_URL = "https://ftp.ncbi.nlm.nih.gov/geo/series/GSE100nnn/GSE100866/suppl"
_RNA_NAME = "GSE100866_CBMC_8K_13AB_10X-RNA_umi.csv.gz"
_PROTEIN_NAME = "GSE100866_CBMC_8K_13AB_10X-ADT_umi.csv.gz"
_RNA = Remote(_RNA_NAME, f"{_GEO_URL}/{_RNA_NAME}")
_PROTEIN = Remote(
    _PROTEIN_NAME, f"{_GEO_URL}/{_PROTEIN_NAME}", "ae986df44e403244963582973bfb2d70a8dde14797338f56fc606eab5cae2740"
)
_SUBSET = Remote(
    "CITE_CBMC_counts_top2000.h5",
    "https://raw.githubusercontent.com/ttgump/scDCC/142e4e0370f4134751e92a160f95f97fce8db369/data/CITE_PBMC/"
    "CITE_CBMC_counts_top2000.h5",
    "68f36cd64729b1ee853fe5f760dbc0a9238d52a18a8a076742883379cce98e9f",
)
# The SHA-256 of the protein table's barcodes, joined in their published order.
_PUBLISHED_ORDER = "fe61ac4a37f9f72507b806108ab895133971b4b0b2aa6bc9529de76900bf5873"
_PANEL = ["CD3", "CD4", "CD8", "CD45RA", "CD56", "CD16", "CD10", "CD11c", "CD14", "CD19", "CD34", "CCR5", "CCR7"]


def cbmc(*, path: Paths | None = None) -> AnnData:
    """Load 8,617 cord blood mononuclear cells with RNA and 13 surface proteins (CITE-seq).

    Measured by Stoeckius et al. (2017), doi:10.1038/nmeth.4380. The published files hold no cell types, and they
    include the mouse cells that were mixed in as a control.

    Parameters
    ----------
    path
        A folder, file or list of files with `GSE100866_CBMC_8K_13AB_10X-RNA_umi.csv.gz` and
        `GSE100866_CBMC_8K_13AB_10X-ADT_umi.csv.gz`, packed or not. `None` downloads and caches them.

    Returns
    -------
    Cells × genes, with:

    `X`
        UMI counts, sparse, without the ERCC spike-in.
    `var["species"]`
        `"human"` or `"mouse"`. Human genes go by their symbols (`CD3E`); mouse genes keep the prefix `MOUSE_`.
    `obs["mouse_fraction"]`
        The share of a cell's counts that come from mouse genes.
    `obsm["protein"]`
        Antibody counts, as a DataFrame with a column for each protein.
    """
    protein, protein_source = _read_proteins(path)
    rna, rna_source = _read_table(_RNA, path)
    rows, unpaired = _match_names(rna.cells, protein.index, protein_source)
    if unpaired:
        raise ValueError(
            f"{len(unpaired)} cells, such as {unpaired[0]!r}, are in only one of {rna_source} and {protein_source}. "
            f"They are from different experiments, or a spreadsheet has cut off columns. Download them from {_GEO_URL}."
        )

    capitals = rna.features.str.upper()
    is_human = np.asarray(capitals.str.startswith("HUMAN_"))
    is_mouse = np.asarray(capitals.str.startswith("MOUSE_"))
    is_gene = is_human | is_mouse
    unknown = rna.features[~(is_gene | capitals.str.startswith("ERCC"))]
    if len(unknown):
        raise ValueError(
            f"{rna_source} has {len(unknown)} genes without the prefix HUMAN_ or MOUSE_, such as {unknown[0]!r}, "
            f"so their species is unknown. Download {_RNA.url} again."
        )
    species = pd.Categorical.from_codes(is_mouse[is_gene].astype(int), pd.Index(["human", "mouse"], dtype=object))
    symbols = rna.features[is_gene].str.replace("^HUMAN_", "", case=False, regex=True)
    var = pd.DataFrame({"species": species}, index=symbols.astype(object))
    library_sizes = rna.matrix @ is_gene.astype(float)
    mouse_fraction = (rna.matrix @ is_mouse.astype(float)) / np.maximum(library_sizes, 1)

    cells = published_spelling(rna.cells, protein.index[rows])
    adata = AnnData(rna.matrix[:, is_gene], obs=pd.DataFrame({"mouse_fraction": mouse_fraction}, cells), var=var)
    adata.obsm["protein"] = protein.iloc[rows].set_axis(adata.obs_names)
    return adata


def cbmc_subset(*, path: Paths | None = None) -> AnnData:
    """Load the cells of :func:`cbmc` with all 13 proteins, but only 2,000 genes, which have no names. It takes 2.5 MB.

    The genes were chosen and republished with scDCC, whose file also has a class for each cell.

    Parameters
    ----------
    path
        A folder, file or list of files with `CITE_CBMC_counts_top2000.h5` and
        `GSE100866_CBMC_8K_13AB_10X-ADT_umi.csv.gz`. `None` downloads and caches them.

    Returns
    -------
    Cells × genes, with:

    `X`
        UMI counts, sparse. The genes are called `gene0`, `gene1` and so on, and some are the mouse's.
    `obsm["protein"]`
        Antibody counts, as a DataFrame with a column for each protein.
    `obs["published_cluster"]`
        The numbered classes in scDCC's file. They come from a clustering.
    """
    import h5py

    protein, source = _read_proteins(path)
    # The file names no cells, so they are joined by position, and a table that was sorted would pair them wrongly.
    if hashlib.sha256("".join(protein.index).upper().encode()).hexdigest() != _PUBLISHED_ORDER:
        raise ValueError(f"{source} does not have the published cells in their order. Download {_PROTEIN.url} again.")
    with h5py.File(find_file(_SUBSET, path), "r") as file:
        counts = sparse.csr_matrix(file["X"][:], dtype=np.float32)
        classes = file["Y"][:].astype(int)
    genes = pd.Index([f"gene{number}" for number in range(counts.shape[1])], dtype=object)
    numbers, codes = np.unique(classes, return_inverse=True)
    labels = pd.Categorical.from_codes(codes, pd.Index(numbers.astype(str), dtype=object))
    obs = pd.DataFrame({"published_cluster": labels}, protein.index)
    return AnnData(counts, obs=obs, var=pd.DataFrame(index=genes), obsm={"protein": protein})


def _read_proteins(path: Paths | None) -> tuple[pd.DataFrame, str]:
    """Give the antibody counts as cells × proteins, in the panel's order, and their file's location."""
    protein, source = _read_table(_PROTEIN, path)
    panel = pd.Index(_PANEL, dtype=object)
    columns, differing = _match_names(panel, protein.features, source)
    if differing:
        raise ValueError(
            f"{source} differs from the published panel in the rows {differing[:5]}. Download {_PROTEIN.url} again."
        )
    return pd.DataFrame(protein.matrix[:, columns].toarray(), protein.cells, panel), source


def _match_names(wanted: pd.Index, names: pd.Index, source: str) -> tuple[np.ndarray, list[str]]:
    """Find the wanted names' positions, and list the names that only one side has."""
    positions = find_names(wanted, names, source)
    return positions, sorted([*wanted[positions < 0], *names.delete(positions[positions >= 0])])


def _read_table(remote: Remote, path: Paths | None) -> tuple[Counts, str]:
    """Give a table of counts, and its location for messages."""
    with open_table(Table((remote.name,), remote), path) as (stream, source):
        return read_counts(stream, source), source

"""Two tissues of the Tabula Muris FACS (Smart-seq2) atlas."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from ._download import Remote
from ._files import Paths, Table, open_table
from ._published import find_names, published_spelling, read_counts, read_records, whole_number

_COUNTS = Remote("FACS.zip", "https://ndownloader.figshare.com/files/10700143")
_ANNOTATIONS_URL = (
    "https://raw.githubusercontent.com/czbiohub-sf/tabula-muris/dedd8352d4348150e199162f966f7442976acdd3"
    "/00_data_ingest/03_tissue_annotation_csv"
)
_OBS_COLUMNS = {
    "cell_ontology_class": "cell_type",
    "cluster.ids": "cluster_id",
    "cell_ontology_id": "cell_ontology_id",
    "free_annotation": "free_annotation",
    "subtissue": "subtissue",
    "mouse.id": "mouse_id",
    "mouse.sex": "sex",
    "plate.barcode": "plate",
}


@dataclass(frozen=True)
class _Tissue:
    """What was published of a tissue: its number of annotated cells, and the columns that have no values for it."""

    name: str
    n_annotated: int
    annotation_sha256: str
    empty_columns: tuple[str, ...] = ()


_TRACHEA = _Tissue(
    "Trachea",
    1350,
    "ffb6f9687d62d6681d8dafeecf7bbaabd1813b80ed44085915dae96df1dd4001",
    ("free_annotation", "subtissue"),
)
_FAT = _Tissue("Fat", 4967, "738deaf4e1f4eb75051a8ccf14b71956614b3d6df4d98fae716c7e9762d27231")


def trachea(*, path: Paths | None = None, paper_subset: bool = False) -> AnnData:
    """Load the 1,350 annotated mouse trachea cells of Tabula Muris (Smart-seq2).

    Measured and labelled by the Tabula Muris Consortium (2018), doi:10.1038/s41586-018-0590-4.

    Parameters
    ----------
    path
        A folder, file or list of files with `FACS.zip` (or `Trachea-counts.csv` from it) and
        `Trachea_facs_annotation.csv` (or `annotations_facs.csv`). `None` downloads and caches them.
    paper_subset
        Leave out the published cluster 0. That leaves 1,013 cells in 7 clusters, the sizes in the EMKCF paper.

    Returns
    -------
    Cells × genes, both sorted by name, with:

    `X`
        Read counts, sparse, without the ERCC spike-ins.
    `obs["cell_type"]`, `obs["cluster_id"]`
        The published `cell_ontology_class` (4 types) and `cluster.ids`.
    `obs["cell_ontology_id"]`, `obs["mouse_id"]`, `obs["sex"]`, `obs["plate"]`
        As published.
    `obs["ercc_counts"]`
        Reads from the spike-ins.
    """
    return _load(_TRACHEA, path, paper_subset)


def fat(*, path: Paths | None = None, paper_subset: bool = False) -> AnnData:
    """Load the 4,967 annotated mouse fat cells of Tabula Muris (Smart-seq2).

    Measured and labelled by the Tabula Muris Consortium (2018), doi:10.1038/s41586-018-0590-4.

    Parameters
    ----------
    path
        A folder, file or list of files with `FACS.zip` (or `Fat-counts.csv` from it) and
        `Fat_facs_annotation.csv` (or `annotations_facs.csv`). `None` downloads and caches them.
    paper_subset
        Leave out the published cluster 0. That leaves 3,618 cells in 9 clusters, the sizes in the EMKCF paper.

    Returns
    -------
    The slots that :func:`trachea` fills, and `obs["subtissue"]` (the fat depot) and `obs["free_annotation"]`.
    There are 6 cell types; 102 cells were published without one, and their `obs["cell_type"]` is missing.
    """
    return _load(_FAT, path, paper_subset)


def _load(tissue: _Tissue, path: Paths | None, paper_subset: bool) -> AnnData:
    """Join a tissue's annotation with its counts, and keep the annotated cells."""
    obs = _annotations(tissue, path)
    if paper_subset:
        obs = obs[obs["cluster_id"] != "0"]
    obs = pd.DataFrame({name: _categorical(column) for name, column in obs.items() if column.notna().any()})

    with open_table(Table((f"{tissue.name}-counts.csv",), _COUNTS), path) as (stream, source):
        counts = read_counts(stream, source)
    rows = find_names(obs.index, counts.cells, source)
    absent = obs.index[rows < 0]
    if len(absent):
        raise ValueError(
            f"{source} lacks {len(absent)} of the {len(obs)} annotated cells, such as {absent[0]!r}. It is from "
            f"another release of the atlas, or a spreadsheet has cut off columns. Download {_COUNTS.url} again."
        )

    obs.index = published_spelling(obs.index, counts.cells[rows])
    order = obs.index.argsort()
    obs = obs.take(order)
    matrix = counts.matrix[rows[order]]
    is_spike_in = np.asarray(counts.features.str.upper().str.startswith("ERCC-"))
    obs["ercc_counts"] = matrix @ is_spike_in.astype(np.float64)
    adata = AnnData(matrix[:, ~is_spike_in], obs=obs, var=pd.DataFrame(index=counts.features[~is_spike_in]))
    adata.var_names_make_unique()
    return adata


def _annotations(tissue: _Tissue, path: Paths | None) -> pd.DataFrame:
    """Read the tissue's rows from its own annotation table or the whole atlas's."""
    name = f"{tissue.name}_facs_annotation.csv"
    remote = Remote(name, f"{_ANNOTATIONS_URL}/{name}", tissue.annotation_sha256)
    with open_table(Table((name, "annotations_facs.csv"), remote), path) as (stream, source):
        records = read_records(stream, source, key="cell", columns=["tissue", *_OBS_COLUMNS])
    for column in ("tissue", "cluster.ids"):
        if records[column].isna().all():
            raise ValueError(f"{source} has no values in the column {column!r}. Download {remote.url} again.")
    in_tissue = records["tissue"].str.lower() == tissue.name.lower()
    obs = records[in_tissue].drop(columns="tissue").rename(columns=_OBS_COLUMNS)
    if obs.empty:
        raise ValueError(f"{source} has no cells of the tissue {tissue.name}. Download {remote.url} in its place.")
    if len(obs) != tissue.n_annotated:
        warnings.warn(
            f"{source} has {len(obs)} {tissue.name} cells, but {tissue.n_annotated} were published. "
            f"If you did not mean to change the rows, download {remote.url} again.",
            stacklevel=4,
        )
    for column, obs_column in _OBS_COLUMNS.items():
        if column not in tissue.empty_columns and obs[obs_column].isna().all():
            warnings.warn(
                f"{source} has no values in the column {column!r} for {tissue.name}, "
                f'so there is no `obs["{obs_column}"]`. '
                f"If you did not mean to empty it, download {remote.url} again.",
                stacklevel=4,
            )
    obs["cluster_id"] = [
        str(whole_number(text, f"{source}, cluster.ids of {cell}")) for cell, text in obs["cluster_id"].items()
    ]
    return obs


def _categorical(column: pd.Series) -> pd.Series:
    # Padding puts cluster 10 after cluster 9.
    names = sorted(column.dropna().unique(), key=lambda name: name.zfill(8) if name.isdigit() else name)
    return column.astype(pd.CategoricalDtype(pd.Index(names, dtype=object)))

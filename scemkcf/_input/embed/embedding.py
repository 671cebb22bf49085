"""One embedding of the cells, with where it came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.embed import PCA, Transform
from ..inspection.assays import ONLY


@dataclass(frozen=True)
class Embedding:
    """An embedding that is ready for the core.

    Attributes
    ----------
    name, rep
        The start of its kernels' names, and its key in `obsm`, or "X".
    values
        Shape (n_cells, n_columns): finite and dense, or a Dask array that is checked as it is read.
    modality, prior
        Embeddings of the same measurements share a modality, whose prior weight they divide.
    columns
        The columns' names, if they have any.
    is_matrix
        It is a matrix's own values, which `n_pcs` never cuts.
    is_plain_pca
        It is the PCA of `X`, with no correction.
    from_dask
        It was computed from a Dask array, so further work may go to the same cluster.
    normalisation, was_whole, is_deep_panel
        For raw values: what was applied to them, whether they were whole counts, and whether every measured cell has
        many. A query is then treated alike.
    computed, pca
        If we made it, the array to store under `rep`; and for `X_pca`, the fitted PCA.
    is_empty, is_absent
        Mark the rows that are no cells, and the cells in which it was not measured.
    uncorrected
        The embedding before batch correction.
    """

    name: str
    rep: str
    values: Any
    modality: str = ONLY
    prior: float = 1.0
    columns: pd.Index | None = None
    is_matrix: bool = False
    is_plain_pca: bool = False
    from_dask: bool = False
    normalisation: Transform | None = None
    was_whole: bool = False
    is_deep_panel: bool = False
    computed: np.ndarray | None = None
    pca: PCA | None = None
    is_empty: np.ndarray | None = None
    is_absent: np.ndarray | None = None
    uncorrected: "Embedding | None" = None

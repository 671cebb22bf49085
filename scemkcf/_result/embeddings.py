"""The embeddings of a result: those that its run clustered, and the one that its cells are drawn on."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._matrix.blocks import dense, is_lazy, leading_columns, numeric
from .._matrix.rows import Matrix
from .._matrix.scratch import release
from .result import Result


class RunEmbedding(NamedTuple):
    """An embedding that has not been read yet. If it is a modality's, `rows` has each cell's row in it, or −1."""

    matrix: Matrix
    rows: np.ndarray | None

    def read(self, cells: np.ndarray) -> np.ndarray:
        """Read some cells, into shape (n_cells, n_columns). Those that its modality lacks get zeros."""
        own_rows = cells if self.rows is None else self.rows[cells]
        distinct, positions = np.unique(own_rows[own_rows >= 0], return_inverse=True)
        values = np.zeros((len(cells), self.matrix.shape[1]), np.float32)
        if len(distinct):
            values[own_rows >= 0] = np.nan_to_num(dense(self.matrix.take(distinct)))[positions]
            release(self.matrix.source.data)
        return values


def run_embeddings(result: Result) -> dict[str, RunEmbedding]:
    """Open the embeddings that the run clustered, by key, as far as they are still there."""
    data = result.data
    embeddings = {}
    for rep in result.run.priors:
        modality, key = data.split_key(rep)
        obsm = data.holder(modality).obsm
        if key not in obsm:
            continue
        table = leading_columns(obsm[key], rep, result.run.params.get("n_leading_columns"))
        is_readable = is_lazy(table) or (isinstance(table, np.ndarray) and table.dtype.kind == "f")
        matrix = Matrix.of(table if is_readable else numeric(table, rep), rep)
        embeddings[rep] = RunEmbedding(matrix, data.rows_in(modality) if modality else None)
    return embeddings


def read_positions(result: Result, basis: str) -> np.ndarray:
    """Read the first two columns of an embedding, into shape (n_cells, 2). Cells that its modality lacks get NaN."""
    data = result.data
    modality, name = data.split_key(str(basis))
    holder = data.holder(modality)
    key = next((key for key in (name, f"X_{name}") if key in holder.obsm), None)
    if key is None:
        other = 'an `obsm` key, or a modality and its key as in "rna:umap"' if data.is_mudata else "an `obsm` key"
        raise KeyError(
            f'There is no embedding "{basis}" to draw the cells on. Leave out `basis` to get a UMAP, or set it to '
            f"{other}."
        )
    positions = np.asarray(holder.obsm[key])
    if positions.ndim != 2 or positions.shape[1] < 2:
        raise ValueError(f'`obsm["{key}"]` is not a dense array of at least 2 columns. Choose another `basis`.')
    table = pd.DataFrame(positions[:, :2].astype(float), holder.obs_names)
    return (table if holder.obs_names.equals(data.obs_names) else table.reindex(data.obs_names)).to_numpy()

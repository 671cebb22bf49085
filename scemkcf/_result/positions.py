"""The places at which cells are drawn."""

import numpy as np
import pandas as pd

from .result import Result


def read_positions(run: Result, basis: str) -> np.ndarray:
    """Read the first two columns of an embedding. Cells that its modality lacks get NaN."""
    data = run.data
    modality, name = data.split_key(str(basis))
    holder = data if modality is None else data.modalities[modality]
    key = next((key for key in (name, f"X_{name}") if key in holder.obsm), None)
    if key is None:
        tool = "muon.tl.umap(mdata" if data.is_mudata else "sc.tl.umap(adata"
        other = 'an `obsm` key, or a modality and its key as in "rna:umap"' if data.is_mudata else "an `obsm` key"
        raise KeyError(
            f'There is no embedding "{basis}" to draw the cells on. Run `{tool}, neighbors_key="{run.key}")`, '
            f"or set `basis` to {other}."
        )
    positions = np.asarray(holder.obsm[key])
    if positions.ndim != 2 or positions.shape[1] < 2:
        raise ValueError(f'`obsm["{key}"]` is not a dense array of at least 2 columns. Choose another `basis`.')
    table = pd.DataFrame(positions[:, :2].astype(float), holder.obs_names)
    return (table if holder.obs_names.equals(data.obs_names) else table.reindex(data.obs_names)).to_numpy()

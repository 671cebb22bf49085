"""Opens the embeddings that a stored run clustered, without reading them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._input.arguments.container import Container
from .._input.run import Run
from .._matrix.blocks import is_lazy, leading_columns, numeric
from .._matrix.rows import Matrix


def run_embeddings(data: Container, run: Run) -> dict[str, tuple[Matrix, np.ndarray | None]]:
    """Give those that are still there by key, each with the cells' rows in it if it is a modality's."""
    found = {}
    for rep in run.priors:
        modality, key = data.split_key(rep)
        tables: Mapping[str, Any] = (data.modalities[modality] if modality else data).obsm
        if key in tables:
            table = leading_columns(tables[key], rep, run.params.get("n_leading_columns"))
            is_ready = is_lazy(table) or (isinstance(table, np.ndarray) and table.dtype.kind == "f")
            matrix = Matrix.of(table if is_ready else numeric(table, rep), rep)
            found[rep] = matrix, data.rows_in(modality) if modality else None
    return found

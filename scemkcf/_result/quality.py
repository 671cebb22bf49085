"""The result of `pp.qc`, as `schema.QUALITY` lays it out, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._format import schema
from .._input.arguments.container import Container, in_memory
from .changes import Changes

STATE = "emkcf_qc"
SCORE = "emkcf_doublet_score"
PASS, DOUBLET, DAMAGED = STATES = ("pass", "doublet", "damaged")
# As `sc.pp.calculate_qc_metrics` names them.
TOTAL, GENES, MITOCHONDRIAL = METRICS = ("total_counts", "n_genes_by_counts", "pct_counts_mt")
COLORS = ("#a9b4bf", "#c8402f", "#35506b")


def quality_entry(data: Container) -> Any:
    """Give the record of `pp.qc`, or None if there is none that can be read."""
    entry = data.uns.get(STATE)
    if not isinstance(entry, Mapping):
        return None
    entry = in_memory(entry)
    return None if schema.faults(entry, schema.QUALITY, STATE) else entry


def quality_columns(data: Container) -> list[str]:
    """Name the columns of `obs` that `pp.qc` wrote. `anndata.concat` drops `uns`, and leaves only their own names."""
    entry = quality_entry(data)
    if entry is None:
        return [STATE, SCORE] if STATE in data.obs and SCORE in data.obs else []
    return [STATE, SCORE, *map(str, entry.get("metrics", []))]


def called_doublets(data: Container) -> np.ndarray | None:
    """Give 1 for each cell that `pp.qc` called a doublet, 0 for the others, and NaN where it gave no score."""
    if not (quality_columns(data) and STATE in data.obs and SCORE in data.obs):
        return None
    is_doublet = np.asarray(data.column(STATE) == DOUBLET)
    return np.where(data.column(SCORE).isna(), np.nan, is_doublet)


def check_quality_slots(data: Container) -> None:
    """Refuse to overwrite the user's own work."""
    ours = quality_columns(data)
    taken = [f'`obs["{column}"]`' for column in (STATE, SCORE) if column in data.obs and column not in ours]
    if STATE in data.uns and not (isinstance(data.uns[STATE], Mapping) and "samples" in data.uns[STATE]):
        taken.append(f'`uns["{STATE}"]`')
    if taken:
        raise ValueError(f"Quality control would overwrite {taken[0]}, which is your own. Rename or delete that first.")


def quality_changes(data: Container, cells: pd.DataFrame, samples: pd.DataFrame, params: dict[str, Any]) -> Changes:
    """Lay out the tables of the cells and of the samples. Metrics that the user has already are left alone."""
    ours = quality_columns(data)
    metrics = [column for column in METRICS if column in ours or column not in data.obs]
    changes = Changes()
    for column in (STATE, SCORE, *metrics):
        changes["obs"][column] = cells[column].array if column == STATE else cells[column].to_numpy()
    changes["uns"][f"{STATE}_colors"] = list(COLORS)
    changes["uns"][STATE] = {"samples": samples, "params": params, "format_version": schema.FORMAT_VERSION}
    if metrics:  # an empty list would come back from a file as an array of floats
        changes["uns"][STATE]["metrics"] = metrics
    return changes

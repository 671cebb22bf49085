"""Where the cells are drawn, for `pl.summary` and the report: the embedding, and a panel for each section."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.compute.arrays import group_rows
from .._result.embeddings import read_positions
from .._result.result import Result
from ._umap import compute_umap

UMAP_KEY = "X_umap"
_TITLES = {"umap": "UMAP", "tsne": "t-SNE"}
# What a column of sections is called. Samples serve where there is none, and then batches.
_SECTIONS = re.compile(r"(.*:)?(library|section|slice|slide)s?([_. ]?(id|name))?", re.IGNORECASE)
_SAMPLES = re.compile(r"(.*:)?sample([_. ]?(id|name))?", re.IGNORECASE)
_BATCH = "batch"
_MAX_SECTIONS = 100


class Panel(NamedTuple):
    """The `rows` of the cells that are drawn together, and the `title` of their section, if there are several."""

    rows: np.ndarray
    title: str = ""


@dataclass(frozen=True)
class Layout:
    """The cells' `positions`, of shape (n_cells, 2) and NaN for those that have none, and what kind they are."""

    positions: np.ndarray
    title: str
    panels: list[Panel]
    is_spatial: bool = False
    is_computed: bool = False


def _stored_basis(result: Result) -> str | None:
    holders = {"": result.data} | {f"{name}:": adata for name, adata in result.data.modalities.items()}
    bases = (prefix + name for name in _TITLES for prefix, holder in holders.items() if _has(holder.obsm, name))
    return next(bases, None)


def _has(obsm: Mapping[str, object], name: str) -> bool:
    return name in obsm or f"X_{name}" in obsm


def _sections(result: Result) -> list[Panel]:
    """Divide the cells by the column that tells their sections apart. Each section has coordinates of its own."""
    data = result.data
    columns = list(map(str, data.obs.columns))
    batch_columns = result.stored_run.param_list("batch_key") if result.stored_run else []
    # `anndata.concat` leaves a batch's cells in one stretch. Any other column by that name may mean anything.
    if _BATCH in columns and (np.diff(pd.factorize(data.column(_BATCH))[0]) >= 0).all():
        batch_columns.append(_BATCH)
    for column in [*filter(_SECTIONS.fullmatch, columns), *filter(_SAMPLES.fullmatch, columns), *batch_columns]:
        labels = pd.Categorical(data.column(column)).remove_unused_categories()
        if 1 < len(labels.categories) <= _MAX_SECTIONS:
            names = ["unknown", *labels.categories]
            all_rows = group_rows(labels.codes.astype(np.intp) + 1, len(names))
            return [Panel(rows, f"{column} {name}") for name, rows in zip(names, all_rows, strict=True) if len(rows)]
    return []


def find_layout(result: Result, basis: str | None, n_jobs: int | None = None) -> Layout:
    """Take the embedding that is named, or else a stored UMAP or t-SNE, or else compute a UMAP. Nothing is stored."""
    whole = [Panel(np.arange(result.data.n_obs))]
    if basis in (None, "umap"):
        basis = _stored_basis(result)
    if basis is None:
        return Layout(compute_umap(result, n_jobs), "UMAP", whole, is_computed=True)

    positions = read_positions(result, basis)
    if not np.isfinite(positions).all(axis=1).any():
        raise ValueError(f'No cell has a position in "{basis}". Compute it again, or choose another `basis`.')
    modality, name = result.data.split_key(str(basis))
    name = name.removeprefix("X_")
    title = _TITLES.get(name, name) + (f" of {modality}" if modality else "")
    if "spatial" in name.lower():
        return Layout(positions, title, _sections(result) or whole, is_spatial=True)
    return Layout(positions, title, whole)

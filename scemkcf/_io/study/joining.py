"""Reads a study's samples one by one, and joins them into one AnnData."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._input.arguments.container import is_mudata
from ..._input.inspection.droplets import unfiltered_threshold
from ..._input.inspection.samples import samples_in_names
from ..._log import warn, working
from ..._matrix.memory import require_memory
from ..._text import listed
from .. import reading
from ..count_tables import Side
from ..errors import CommandError
from .genes import GeneList, gene_list_of, shared_genes
from .samples import Study
from .sheet import SAMPLE


def _read(path: Path, genes_in: Side | None) -> Any:
    with reading.opened(path, genes_in=genes_in) as source:
        return source.data


def _warn_if_unfiltered(adata: Any, name: str) -> None:
    if not is_mudata(adata) and adata.X is not None and (min_genes := unfiltered_threshold(adata.X)):
        warn(
            f"The sample {name!r} looks unfiltered: many of its {adata.n_obs:,} barcodes have fewer than {min_genes} "
            "genes, as empty droplets do. Give its filtered matrix, such as filtered_feature_bc_matrix.h5, or remove "
            f"them with `sc.pp.filter_cells(adata, min_genes={min_genes})`."
        )


def _read_sample(path: Path, name: str, genes_in: Side | None) -> Any:
    """Read one of several samples, with `X` in the one form that all will have."""
    try:
        adata = _read(path, genes_in if reading.is_table(path) else None)
    except CommandError as error:
        raise type(error)(f"The sample {name!r} cannot be read. {error}") from error
    if is_mudata(adata) or adata.X is None:
        raise CommandError(f"The sample {name!r} is a MuData, or has no `X`. Save its counts as an h5ad file.")
    adata.X = sparse.csr_matrix(adata.X, dtype=np.float32)
    _warn_if_unfiltered(adata, name)
    return adata


def _warn_of_what_is_left_out(parts: dict[str, Any], joined: Any) -> None:
    """Name what the samples hold and the whole does not."""
    left_out: dict[str, str] = {}
    for name, part in parts.items():
        for slot in ("layers", "obsm", "obsp", "varm", "varp", "uns"):
            kept = getattr(joined, slot)
            left_out |= {f'`{slot}["{key}"]`': name for key in getattr(part, slot) if key not in kept}
        if part.raw is not None and joined.raw is None:
            left_out["`raw`"] = name
    if left_out:
        warn(
            f"These cannot be joined, or are not in every sample, and are left out: {listed(list(left_out), 10)}. "
            f"To have them, read a sample such as {next(iter(left_out.values()))!r} by itself."
        )


def _joined_obs(parts: dict[str, Any]) -> pd.DataFrame:
    """Join the samples' own columns, and put each sample's name before its barcodes."""
    from anndata.utils import make_index_unique

    obs = pd.concat([part.obs for part in parts.values()])
    for column in obs.columns[obs.dtypes == object]:  # noqa: E721  what only some samples have, or have as other types
        obs[column] = obs[column].astype(str).astype(object).mask(obs[column].isna()).astype("category")
    barcodes = [f"{name}_{barcode}" for name, part in parts.items() for barcode in part.obs_names]
    return obs.set_axis(make_index_unique(pd.Index(barcodes, dtype=object)))


def _join(study: Study, genes_in: Side | None) -> tuple[Any, np.ndarray]:
    """Give the joined samples, and each cell's sample by its position."""
    import anndata

    parts = {}
    lists: list[GeneList] = []
    with working(1) as workers:
        for name, path in study.matrices.items():
            part = parts[name] = _read_sample(path, name, genes_in)
            # Forty copies of a reference's names would outweigh small samples' counts.
            part.var = gene_list_of(part, name, lists).var[[]]
            workers.report("reading samples", len(parts), len(study.matrices))
    all_positions = shared_genes(lists)
    var = lists[0].var.iloc[all_positions[0]]
    row_numbers = pd.DataFrame(index=pd.Index(np.arange(len(var)).astype(str), dtype=object))
    for genes, positions in zip(lists, all_positions, strict=True):
        for name in genes.samples:
            if not np.array_equal(positions, np.arange(len(genes.var))):
                parts[name] = parts[name][:, positions].copy()
            parts[name].var = row_numbers

    n_bytes = sum(part.X.data.nbytes + part.X.indices.nbytes for part in parts.values())
    require_memory(n_bytes, "Joining the samples", "Use a machine with more, or fewer samples.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of repeated barcodes and of `raw`, both of which are seen to here
        joined = anndata.concat(list(parts.values()))
        joined.obs = _joined_obs(parts)
        joined.var = var.copy()
    joined.var_names_make_unique()
    _warn_of_what_is_left_out(parts, joined)
    return joined, np.repeat(np.arange(len(parts)), [part.n_obs for part in parts.values()])


def _samples_within(data: Any, names: pd.Index, source: str) -> np.ndarray:
    """Give each cell's row of the sheet, by `obs["sample"]` or else by what stands around its barcode."""
    found = data.obs[SAMPLE].astype(str) if SAMPLE in data.obs else samples_in_names(data.obs_names)
    if found is None and len(names) == 1:
        return np.zeros(data.n_obs, int)
    if found is None:
        raise CommandError(
            f'{source} is one matrix, with no column "{SAMPLE}" to match the sheet with. Give one for each.'
        )
    in_matrix = pd.Index(found.unique())
    if len(unmatched := names.symmetric_difference(in_matrix)):
        raise CommandError(
            f"The sheet and {source} must have the same samples, and one of them is missing "
            f"{listed([repr(name) for name in unmatched])}. The matrix has {listed(in_matrix, 12)}. Mend the sheet."
        )
    return np.asarray(names.get_indexer(found))


def _describe_samples(data: Any, columns: pd.DataFrame, rows: np.ndarray) -> None:
    """Add the samples' names and columns to `obs`. A column that is there with other values is kept too."""
    names = pd.Series(pd.Categorical(columns.index, columns.index), columns.index, name=SAMPLE)
    for heading, by_sample in pd.concat([names, columns], axis=1).items():
        values = by_sample.iloc[rows].set_axis(data.obs_names)
        if heading in data.obs and (data.obs[heading].astype(str) != values.astype(str)).any():
            data.obs[f"{heading}_in_file"] = data.obs[heading]
            warn(f'The files have their own `obs["{heading}"]`, with other values. It is now "{heading}_in_file".')
        data.obs[heading] = values


def read_study(study: Study, genes_in: Side | None) -> Any:
    """Read a study into memory."""
    columns = study.columns
    if not study.is_pooled:
        data, rows = _join(study, genes_in)
        without_sheet = pd.DataFrame(index=pd.Index(list(study.matrices), dtype=object))
        _describe_samples(data, without_sheet if columns is None else columns, rows)
        return data
    [(name, path)] = study.matrices.items()
    data = _read(path, genes_in)
    _warn_if_unfiltered(data, name)
    describe_pooled(data, study)
    return data


def describe_pooled(data: Any, study: Study) -> None:
    """Add any sheet's columns to the one matrix of a study that is pooled already."""
    if study.columns is not None:
        [path] = study.matrices.values()
        _describe_samples(data, study.columns, _samples_within(data, study.columns.index, path.name))

"""Reads or computes the embeddings of one AnnData, source by source."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.embed import DEEP_PANEL
from ..._format.slots import PANEL_NAME, PCA_KEY, PCA_NAME, Slots
from ..._matrix.blocks import NotFiniteError, are_whole_counts, as_dask, leading_columns, read_embedding
from ..arguments.checks import storable
from ..findings import Finding, left_out, used
from ..inspection.assays import ONLY, Assay
from ..inspection.droplets import empty_rows_warning
from ..kinds import Fit
from ..plan.records import Call, Panel, Reading, Reduction, Table
from .embedding import Embedding
from .projection import fit_projection, project


class Made(NamedTuple):
    """Embeddings, the `assays` behind them with the genes and normalisation that were fitted, and the findings."""

    embeddings: list[Embedding]
    assays: list[Assay]
    findings: list[Finding]


def _describe(assay: Assay, n_used: int) -> str:
    n_features = len(assay.layer.feature_names)
    if n_used == n_features:
        return assay.matrix.name
    return f"{n_used:,} of the {n_features:,} features of {assay.matrix.name}"


def _normalised(embedding: Embedding, fit: Fit | None) -> Embedding:
    """Fit a normalisation to an embedding's raw values, and apply it."""
    raw = embedding.values
    normalisation = fit(raw) if fit else None
    if normalisation is None:
        return embedding
    return replace(embedding, values=normalisation(raw), normalisation=normalisation, was_whole=are_whole_counts(raw))


def _read_table(table: Table, reading: Reading, slots: Slots) -> Made:
    values = table.values if table.stays_lazy else read_embedding(table.values, table.label)
    embedding = Embedding(
        storable(table.key.removeprefix("X_") or table.key),
        table.key,
        values,
        table.modality,
        columns=reading.adata.var_names if table.is_x else getattr(table.values, "columns", None),
        is_matrix=table.is_x,
        is_plain_pca=table.is_plain_pca,
    )
    embedding = _normalised(embedding, table.fit)
    if table.is_declared:
        embedding = replace(embedding, rep=slots.embedding(embedding.name), computed=embedding.values)
    width = embedding.values.shape[1]
    dropped = [column for column in table.dropped if column < width]
    if dropped and width > len(table.dropped):
        embedding = replace(embedding, values=np.delete(embedding.values, dropped, axis=1))
    detail = table.reason or embedding.normalisation
    return Made([embedding], [], used(f"{table.label}, {detail}" if detail else table.label))


def _with_unmeasured_cells(embedding: Embedding, counts: np.ndarray) -> Embedding:
    """Mark the cells without counts as unmeasured, if the others have so many that chance would leave none empty."""
    is_blank = np.count_nonzero(counts, axis=1) == 0
    if is_blank.all() or np.median(counts.sum(axis=1)[~is_blank]) < DEEP_PANEL:
        return embedding
    return replace(embedding, is_absent=is_blank, is_deep_panel=True)


def _read_panel(panel: Panel, slots: Slots, call: Call) -> Made:
    assay = panel.assay
    name = assay.matrix.name
    stored = assay.matrix.whole(call.workers)
    values = as_dask(stored) if panel.stays_lazy else read_embedding(leading_columns(stored, name, None), name)
    embedding = Embedding("X", "X", values, panel.modality, columns=assay.feature_names, is_matrix=True)
    embedding = _normalised(embedding, panel.fit)
    normalisation = embedding.normalisation
    if normalisation and assay.kind.is_counted:
        embedding = _with_unmeasured_cells(embedding, values)
    if not assay.is_all_of_x:
        own_name = PANEL_NAME if assay.modality == ONLY else assay.modality
        embedding = replace(embedding, name=own_name, rep=slots.embedding(own_name), computed=embedding.values)
    how = f"as {assay.kind.name} {normalisation}" if normalisation else "as it is"
    findings = used(f"{_describe(assay, assay.matrix.shape[1])}, {how}")
    return Made([embedding], [replace(assay, fitted=normalisation)], findings)


def _reduce(reduction: Reduction, reading: Reading, slots: Slots, call: Call) -> Made:
    assay = reduction.assay
    if not reduction.names:
        return Made([], [assay], [])
    projection = fit_projection(
        assay, reduction.names, call.settings.seed, call.workers, is_atlas=call.is_atlas, batches=reading.batches
    )
    scores, is_empty = project(projection, assay, call.workers, is_atlas=call.is_atlas)

    description = f"{_describe(assay, len(projection.features))} as {assay.kind.description}"
    findings = used(f"{description}, with the counts of {assay.counts.name}" if assay.counts else description)
    has_empty_rows = reduction.has_empty_rows and is_empty.any() and not is_empty.all()
    if has_empty_rows:
        findings += empty_rows_warning(int(is_empty.sum()), assay.matrix.name, assay.form.min_genes)
    prefix = "" if assay.modality in (ONLY, "rna") else f"{assay.modality}_"
    embeddings = [
        Embedding(
            prefix + name,
            slots.embedding(prefix + name),
            values[:, : call.settings.n_pcs or None],
            reduction.modality,
            computed=values,
            is_empty=is_empty if has_empty_rows else None,
            from_dask=assay.matrix.source.on_dask,
        )
        for name, values in scores.items()
    ]
    if reduction.stores_pca:
        pca = projection.pcas[PCA_NAME]
        loadings = np.zeros((assay.matrix.shape[1], pca.loadings.shape[1]), scores[PCA_NAME].dtype)
        loadings[projection.features] = pca.loadings
        embeddings[0] = replace(embeddings[0], rep=PCA_KEY, pca=replace(pca, loadings=loadings), is_plain_pca=True)
    fitted = replace(assay, highly_variable=projection.features, fitted=projection.normalisation)
    return Made(embeddings, [fitted], findings)


def embed_reading(reading: Reading, slots: Slots, call: Call) -> Made:
    """Make a reading's embeddings, in the order of its own cells. Those that we compute are named by `slots`."""
    parts = []
    for source in reading.sources:
        if isinstance(source, Table):
            parts.append(_read_table(source, reading, slots))
        elif isinstance(source, Panel):
            parts.append(_read_panel(source, slots, call))
        else:
            try:
                parts.append(_reduce(source, reading, slots, call))
            except NotFiniteError as error:  # in a row that was not inspected
                if not source.is_optional:
                    raise
                parts.append(Made([], [], left_out(source.assay.matrix.name, str(error).partition(".")[0])))
    return Made(
        [embedding for part in parts for embedding in part.embeddings],
        [assay for part in parts for assay in part.assays],
        [finding for part in parts for finding in part.findings],
    )

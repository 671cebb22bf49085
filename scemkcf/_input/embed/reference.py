"""Reads a query and a reference into the same embeddings."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.records import Inputs
from ..._log import info
from ..._matrix.blocks import are_whole_counts
from ..arguments.batches import Batches
from ..arguments.container import Container
from ..arguments.options import MatrixOptions
from ..findings import Notes
from ..inspection.assays import Assay
from ..inspection.droplets import empty_rows_warning, with_droplet_threshold
from ..inspection.gene_names import match_genes
from ..inspection.inspector import Inspector, expression_of_run
from ..plan.transfer import genes_to_fit, of_one_kind, shared_reps
from ..recipe import WHOLE
from ..run import Run
from .correction import corrected_toward
from .embeddings import Embedding, Reader
from .modalities import wanted_keys
from .projection import fit_projection, project
from .sources import read_embeddings


@dataclass(frozen=True)
class SharedEmbeddings:
    """Matching embeddings of both, and how many of the reference's genes the query lacks, if they were used."""

    query: list[Embedding]
    reference: list[Embedding]
    is_projected: bool = False
    n_missing_genes: int = 0
    is_corrected: bool = False

    @property
    def empty(self) -> np.ndarray:
        """Marks the query's rows that have no counts in any embedding, or too few to be cells."""
        nowhere = np.zeros(self.query[0].values.shape[0], bool)
        return np.all([nowhere if one.empty is None else one.empty for one in self.query], axis=0)

    def inputs(self, rows: np.ndarray, n_neighbors: int) -> Inputs:
        """Give the core some of the reference's cells."""
        values, priors = [one.values[rows] for one in self.reference], np.array([one.prior for one in self.reference])
        return Inputs(values, priors, n_neighbors=n_neighbors, modalities=[one.modality for one in self.reference])


def _matched(query: Embedding, reference: Embedding) -> Embedding:
    """Give the query's embedding the reference's order of columns and its normalisation."""
    values = query.values
    if query.columns is not None and reference.columns is not None and not query.columns.equals(reference.columns):
        if query.columns.is_unique and reference.columns.isin(query.columns).all():
            values = values[:, query.columns.get_indexer(reference.columns)]
        elif query.is_x:
            raise ValueError(f"The genes differ, so {query.rep!r} cannot be used. Keep the same genes in both objects.")
    if values.shape[1] != reference.values.shape[1]:
        raise ValueError(
            f"{query.rep!r} has {values.shape[1]} columns in the query and {reference.values.shape[1]} in the "
            "reference. Pass an embedding that was made for both, or leave out `use_rep` to project expression."
        )
    empty = None
    if panel := reference.normalisation:
        if reference.is_deep_panel and isinstance(values, np.ndarray):
            empty = np.count_nonzero(values, axis=1) == 0
        if isinstance(values, np.ndarray) and reference.was_whole and not are_whole_counts(values):
            raise ValueError(
                f"{query.rep!r} holds raw counts in the reference but not in the query. Normalise both alike."
            )
        is_lazy_query = not isinstance(values, np.ndarray)
        values = values.rechunk({1: -1}).map_blocks(panel, dtype=np.float64) if is_lazy_query else panel(values)
    return replace(query, values=values, empty=empty)


def _from_embeddings(query: Container, reference: Container, use_rep: Any, reader: Reader) -> SharedEmbeddings:
    """Read embeddings that both objects have."""
    if reference.is_mudata and None in wanted_keys(reference, use_rep).values():
        raise ValueError("Name an embedding for each modality in `use_rep`: those computed apart do not match.")
    of_reference = read_embeddings(reference, use_rep, reader)
    # A few query cells cannot tell counts from an embedding, so the reference decides for both.
    of_query = read_embeddings(
        query, use_rep, replace(reader, is_atlas=True, prepares=False, batches=None, notes=Notes(is_quiet=True))
    )
    if not of_query:
        raise ValueError("`use_rep` is empty. Name an embedding that both objects have.")
    return SharedEmbeddings([_matched(*pair) for pair in zip(of_query, of_reference, strict=True)], of_reference)


def _from_expression(query: Container, reference: Container, run: Run | None, reader: Reader) -> SharedEmbeddings:
    """Fit embeddings on the reference's genes that the query also has, and project both."""
    settings, workers, notes = reader.settings, reader.workers, reader.notes
    layer = run.recipe.options.get(WHOLE, {}).get("layer") if run else None
    given = MatrixOptions(layer if layer in query.layers else None)
    of_reference = expression_of_run(reference, run, notes.of("The reference"))
    of_query = Inspector(query, given, notes.of("The query"), workers, ours=reader.ours).expression()
    if not (of_reference and of_query):
        raise ValueError(
            "Without `X` in both objects nothing can be projected. Pass an embedding of both as `use_rep`."
        )
    match = match_genes(of_query[0], of_reference[0])
    features, n_missing = genes_to_fit(of_query[0], of_reference[0], match, notes)
    shared = np.flatnonzero(match.columns >= 0)
    new, known = (
        with_droplet_threshold(replace(part, counts=None).of_columns(columns))
        for part, columns in zip(
            of_one_kind(of_query[0], of_reference[0]), (match.columns[shared], shared), strict=True
        )
    )
    known = replace(known, features=features)
    projection = fit_projection(known, settings.seed, workers, renormalise=True, batches=reader.batches)

    def embed(part: Assay) -> list[Embedding]:
        computed, empty = project(projection, part, workers, is_atlas=part is new)
        if part is new and empty.any():
            notes.of("The query").warn(empty_rows_warning(int(empty.sum()), part.matrix.name, part.form.least_detected))
        return [Embedding(name, name, one[:, : settings.n_pcs or None], empty=empty) for name, one in computed.items()]

    return SharedEmbeddings(embed(new), embed(known), is_projected=True, n_missing_genes=n_missing)


def _query_batches(query: Container, columns: list[str]) -> np.ndarray:
    """Divide the query by those of the reference's columns that it has."""
    batches = Batches.read(query, [column for column in columns if query.has_column(column)])
    info(f"    correcting the query, as {len(batches.names) if batches else 1} batches, toward the reference")
    return batches.codes if batches else np.zeros(query.n_obs, np.intp)


def shared_embeddings(
    query: Container, reference: Container, use_rep: Any, run: Run | None, reader: Reader
) -> SharedEmbeddings:
    """Read the embeddings that `use_rep` names, find shared ones, or project expression. Correct as `run` did."""
    batches = Batches.of_run(reference, run) if run else None
    reader = replace(reader, batches=batches.codes if batches else None)
    use_rep = shared_reps(query, reference, run) if use_rep is None else use_rep
    if use_rep is None:
        shared = _from_expression(query, reference, run, reader)
    else:
        shared = _from_embeddings(query, reference, use_rep, reader)
    info(f"    {reader.notes}")
    if not run or not batches or all(one.rep in run.priors for one in shared.reference):
        return shared  # the two were corrected together, if at all
    query_batches, seed = _query_batches(query, batches.columns), reader.settings.seed
    moved = corrected_toward(shared.query, query_batches, shared.reference, batches.codes, seed, reader.workers)
    return replace(shared, query=moved[0], reference=moved[1], is_corrected=True)

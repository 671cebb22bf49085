"""Carries out the plan of `tl.transfer`: brings a query and a reference into the same embeddings."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.records import Inputs
from ..._format.slots import Slots
from ..._log import info
from ..._matrix.blocks import are_whole_counts
from ..arguments.batches import Batches
from ..arguments.container import Container
from ..findings import Finding, about
from ..inspection.droplets import empty_rows_warning
from ..plan.records import Call
from ..plan.sources import embedding_names
from ..plan.transfer import SharedGenes, SharedTables, TransferPlan
from .correction import corrected_toward
from .embedded import embed
from .embedding import Embedding
from .projection import fit_projection, project


@dataclass(frozen=True)
class SharedEmbeddings:
    """Matching embeddings of both objects, and the `findings` of reading them.

    If they were projected from the expression, the query lacks `n_missing_genes` of the reference's.
    """

    query: list[Embedding]
    reference: list[Embedding]
    findings: list[Finding]
    is_projected: bool = False
    n_missing_genes: int = 0
    is_corrected: bool = False

    @property
    def is_empty(self) -> np.ndarray:
        """Marks the query's rows that have no counts in any embedding, or too few to be cells."""
        nowhere = np.zeros(self.query[0].values.shape[0], bool)
        return np.all(
            [nowhere if embedding.is_empty is None else embedding.is_empty for embedding in self.query], axis=0
        )

    def inputs(self, rows: np.ndarray, n_neighbors: int) -> Inputs:
        """Give the core some of the reference's cells."""
        return Inputs(
            [embedding.values[rows] for embedding in self.reference],
            np.array([embedding.prior for embedding in self.reference]),
            n_neighbors=n_neighbors,
            modalities=[embedding.modality for embedding in self.reference],
        )

    def corrected(self, query: Container, batches: Batches, call: Call) -> "SharedEmbeddings":
        """Correct the reference for its `batches`, and the query toward it, by those of the columns that it has."""
        query_batches = Batches.read(query, [column for column in batches.columns if query.has_column(column)])
        query_codes = query_batches.codes if query_batches else np.zeros(query.n_obs, np.intp)
        info(f"    correcting the query, as {query_codes.max() + 1} batches, toward the reference")
        of_query, of_reference = corrected_toward(
            self.query, query_codes, self.reference, batches.codes, call.settings.seed, call.workers
        )
        return replace(self, query=of_query, reference=of_reference, is_corrected=True)


def _matched(query: Embedding, reference: Embedding) -> Embedding:
    """Give the query's embedding the reference's order of columns and its normalisation."""
    values = query.values
    if query.columns is not None and reference.columns is not None and not query.columns.equals(reference.columns):
        if query.columns.is_unique and reference.columns.isin(query.columns).all():
            values = values[:, query.columns.get_indexer(reference.columns)]
        elif query.is_matrix:
            raise ValueError(f"The genes differ, so {query.rep!r} cannot be used. Keep the same genes in both objects.")
    if values.shape[1] != reference.values.shape[1]:
        raise ValueError(
            f"{query.rep!r} has {values.shape[1]} columns in the query and {reference.values.shape[1]} in the "
            "reference. Pass an embedding that was made for both, or leave out `use_rep` to project expression."
        )
    normalisation = reference.normalisation
    if normalisation is None:
        return replace(query, values=values, is_empty=None)
    if not isinstance(values, np.ndarray):
        return replace(query, values=values.rechunk({1: -1}).map_blocks(normalisation, dtype=np.float64), is_empty=None)
    if reference.was_whole and not are_whole_counts(values):
        raise ValueError(f"{query.rep!r} holds raw counts in the reference but not in the query. Normalise both alike.")
    is_empty = np.count_nonzero(values, axis=1) == 0 if reference.is_deep_panel else None
    return replace(query, values=normalisation(values), is_empty=is_empty)


def _read_tables(tables: SharedTables, slots: Slots) -> SharedEmbeddings:
    reference = embed(tables.reference, slots)
    query = embed(tables.query, slots)
    matched = [_matched(*pair) for pair in zip(query.embeddings, reference.embeddings, strict=True)]
    return SharedEmbeddings(matched, reference.embeddings, reference.findings)


def _project_genes(genes: SharedGenes, batches: Batches | None, call: Call) -> SharedEmbeddings:
    settings = call.settings
    projection = fit_projection(
        genes.reference,
        embedding_names(genes.reference),
        settings.seed,
        call.workers,
        renormalise=True,
        batches=batches.codes if batches else None,
    )
    query_scores, is_empty = project(projection, genes.query, call.workers, is_atlas=True)
    reference_scores, _ = project(projection, genes.reference, call.workers)
    leading = slice(settings.n_pcs or None)
    query = [Embedding(name, name, scores[:, leading], is_empty=is_empty) for name, scores in query_scores.items()]
    reference = [Embedding(name, name, scores[:, leading]) for name, scores in reference_scores.items()]
    findings = []
    if is_empty.any():
        findings = empty_rows_warning(int(is_empty.sum()), genes.query.matrix.name, genes.query.form.min_genes)
    return SharedEmbeddings(
        query, reference, about("The query", findings), is_projected=True, n_missing_genes=genes.n_missing
    )


def embed_both(plan: TransferPlan, slots: Slots, call: Call) -> SharedEmbeddings:
    """Read the embeddings that the two objects share, or fit them on the reference's genes and project both."""
    if isinstance(plan.shared, SharedTables):
        return _read_tables(plan.shared, slots)
    return _project_genes(plan.shared, plan.batches, call)

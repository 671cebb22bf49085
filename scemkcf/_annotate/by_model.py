"""Names the cells of a stored run by their whole transcriptome, with the built-in model."""

import numpy as np
from scipy import sparse

from .._core.compute.arrays import membership
from .._core.compute.workers import Workers
from .._core.naming import UNNAMED, BatchEffects, Metacells, Pseudobulk, cell_confidence, classify
from .._input.expression.passes import pool_counts
from .._input.inspection.assays import Assay
from .._log import warn
from .._result.annotation import BY_MODEL, UNKNOWN, Annotation, Reasons
from .._text import listed
from .builtin import TYPES
from .cells import SolvedCells
from .model_genes import ModelGenes
from .model_reasons import NamedCells
from .weights import Weights

# With fewer of the model's genes than this, or less of the counts in them, the cells are of another species.
_MIN_GENES = 50
_MIN_SHARE_OF_COUNTS = 0.05


def _pool(cells: SolvedCells, metacells: Metacells, assay: Assay, genes: ModelGenes, workers: Workers) -> Pseudobulk:
    groups = np.full(cells.result.data.n_obs, -1)
    groups[cells.rows] = metacells.of_cells
    gene_of_columns = np.searchsorted(genes.measured, genes.positions)
    pooled = Pseudobulk(metacells.sizes, assay.matrix.shape[1], genes.columns, gene_of_columns)
    pool_counts(cells.result.full_expression, assay, groups, pooled, workers)
    return pooled


def _all_unknown(cells: SolvedCells, assay: Assay) -> Annotation:
    warn(
        f"Too few of the genes, such as {listed(assay.feature_names[:3])}, are among the model's, so every cell is "
        "unknown. It knows human and mouse genes, by symbol or Ensembl ID. If those are in a column of `var`, name it "
        "with `gene_symbols`. For another species or a small panel, pass a list of `markers`."
    )
    n_cells = len(cells.rows)
    return cells.annotation(np.full(n_cells, UNNAMED), np.zeros(n_cells), {UNKNOWN: Reasons(BY_MODEL)})


def name_by_model(cells: SolvedCells, weights: Weights, gene_symbols: str | None, workers: Workers) -> Annotation:
    """Name the cells that the run clustered. Any others have no name."""
    expression = cells.result.full_expression
    assay = expression.genes
    if not (assay and assay.kind.is_genes):
        raise ValueError(
            "Naming without a list needs the counts or log values of over 50 genes, in `X`, a layer or `raw`, and this "
            "object has none: scaled values, proteins and peaks do not serve. Add them, or pass a list of `markers`."
        )
    genes = ModelGenes.find(expression, assay, weights, gene_symbols)
    if len(genes.measured) < _MIN_GENES:
        return _all_unknown(cells, assay)
    metacells = Metacells.of(cells.graph, cells.leaves, cells.clusters)
    pooled = _pool(cells, metacells, assay, genes, workers)
    if pooled.shares.sum() < _MIN_SHARE_OF_COUNTS * expression.is_measured(assay)[cells.rows].sum():
        return _all_unknown(cells, assay)

    logs = weights.model.of_genes(genes.measured).log_profiles(pooled.shares)
    batch_effects = None
    if cells.batches is not None:
        n_by_batch = sparse.csr_matrix(membership(metacells.of_cells).T @ membership(cells.batches))
        batch_effects = BatchEffects(n_by_batch, metacells.clusters, metacells.graph)
        batch_effects.remove(logs)
    metacells.smooth(logs, workers)
    found = classify(
        weights.model, weights.taxonomy, weights.expected, genes.measured, logs, metacells, batch_effects, workers
    )
    types = found.types[metacells.of_cells]
    confidence = cell_confidence(found, metacells, cells.graph)

    names = list(TYPES)
    given = np.unique(types[types != UNNAMED])
    n_detected = pooled.detected.sum(axis=0)
    reasons = {}
    for number in given:
        named = NamedCells.of(weights, genes, number, found, metacells.sizes, logs, pooled.detected, n_detected)
        reasons[names[number]] = named.reasons(confidence[types == number].mean())
    n_nearest = np.bincount(found.classes[metacells.of_cells[types == UNNAMED]])
    reasons[UNKNOWN] = Reasons(BY_MODEL, rival=names[n_nearest.argmax()] if len(n_nearest) else "")
    return cells.annotation(np.where(types == UNNAMED, UNNAMED, np.searchsorted(given, types)), confidence, reasons)

"""Our own embeddings of a wide assay: fitted on a subsample of the cells, and applied block by block."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import even_blocks, log1p, row_view, subsample_rows, with_values
from ..._core.compute.columns import take_columns
from ..._core.compute.products import times_vector
from ..._core.compute.streams import Stream, fixed_direction
from ..._core.compute.workers import Workers
from ..._core.embed import FURTHER_NORMALISATIONS, LSI, PCA, Normalisation, SparsePCA, Transform, normalised_dispersions
from ..._format.slots import LSI_NAME, PCA_NAME
from ..._matrix.blocks import Block, dense, largest_size, require_finite
from ..._matrix.rows import Matrix, tidy
from ..._matrix.scratch import release, scratch_array
from ..form import Form
from ..inspection.assays import Assay
from ..plan.memory import MAX_GENES, n_cells_to_fit

_N_HIGHLY_VARIABLE = 2_000
_MAX_PEAKS = 50_000
# The subsample is normalised in blocks of this many cells, which stay in the processor's cache.
_BLOCK_CELLS = 512
# Sums of squares must stay within float32.
_LARGEST_VALUE = 1e12


class Projection(Protocol):
    """Fitted embeddings of some `features`. It is sent whole to Dask's workers."""

    @property
    def features(self) -> np.ndarray:
        """The columns that are used."""

    @property
    def normalisation(self) -> Transform | None:
        """How the values are normalised for the main embedding."""

    @property
    def pcas(self) -> dict[str, PCA]:
        """Those of the embeddings that are PCAs."""

    def __call__(self, form: Form, block: Block) -> dict[str, np.ndarray]:
        """Embed a block of shape (n_cells, n_features), and give each embedding's scores by its name."""


def _checked(block: Block, name: str) -> Block:
    if not largest_size(block) <= _LARGEST_VALUE:
        require_finite(block, name)
        raise ValueError(f"{name} has values beyond {_LARGEST_VALUE:g}, too large for a PCA. Scale it down.")
    return block


@dataclass(frozen=True)
class _GeneProjection:
    """PCAs of several normalisations of the highly variable genes.

    Without a `normalisation`, the values are logs already. With `renormalise`, the further embeddings too start from
    equal library sizes, so that data sets that were sequenced or normalised differently can be compared.
    """

    features: np.ndarray
    normalisation: Transform | None
    renormalise: bool
    fitted: dict[str, SparsePCA] = field(default_factory=dict)

    @property
    def pcas(self) -> dict[str, PCA]:
        return {name: fitted.pca for name, fitted in self.fitted.items()}

    def logs_and_counts(
        self, form: Form, block: sparse.csr_matrix, raw_counts: sparse.csr_matrix | None = None
    ) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """Give the chosen genes' log values for the main embedding, and their counts for the further ones.

        The blocks must be tidy, and of float32.
        """
        if self.normalisation is None and raw_counts is None and not form.is_mixed:
            logs = take_columns(block, self.features)
            return logs, form.counts_of_columns(logs, block)
        all_counts = form.counts(block) if raw_counts is None else raw_counts
        counts = take_columns(all_counts, self.features)
        if self.normalisation is None:
            return take_columns(block, self.features), counts
        scaled = self.normalisation.scale_counts(counts, all_counts)
        return with_values(scaled, log1p(scaled.data)), scaled if self.renormalise else counts

    def __call__(self, form: Form, block: Block) -> dict[str, np.ndarray]:
        logs, counts = self.logs_and_counts(form, tidy(block).astype(np.float32, copy=False))
        return {name: pca(logs if name == PCA_NAME else counts) for name, pca in self.fitted.items()}


@dataclass(frozen=True)
class _ValueProjection:
    """The PCA of values as they stand, or of a large panel after its normalisation."""

    features: np.ndarray
    normalisation: Transform | None
    pcas: dict[str, PCA]

    def __call__(self, form: Form, block: Block) -> dict[str, np.ndarray]:
        values = dense(take_columns(block, self.features))
        return {PCA_NAME: self.pcas[PCA_NAME](self.normalisation(values) if self.normalisation else values)}


@dataclass(frozen=True)
class _PeakProjection:
    """The LSI of the commonest peaks."""

    features: np.ndarray
    lsi: LSI
    pcas: dict[str, PCA] = field(default_factory=dict)
    normalisation: None = None

    def __call__(self, form: Form, block: Block) -> dict[str, np.ndarray]:
        return {LSI_NAME: self.lsi(tidy(take_columns(block, self.features)))}


class _Subsample(NamedTuple):
    """The rising `rows` of the cells to fit on, and the `order` in which to take them, which rounding depends on."""

    rows: np.ndarray
    order: np.ndarray


def _content_keys(name: str, min_genes: int, direction: np.ndarray, rows: slice, block: Block) -> np.ndarray:
    """Give each row a number that depends on its values alone, or NaN for an empty droplet."""
    keys = times_vector(_checked(block, name), direction)
    return np.where(tidy(block).getnnz(axis=1) < min_genes, np.nan, keys) if min_genes > 1 else keys


def _subsample(assay: Assay, seed: int, workers: Workers, *, is_atlas: bool) -> _Subsample:
    """Draw cells by their content, so that their order changes nothing. An atlas's go by position, to save a pass."""
    matrix = assay.matrix
    size = n_cells_to_fit(assay)
    rng = Stream.PCA_SUBSAMPLE.rng(seed)
    if is_atlas and matrix.shape[0] > size and assay.form.min_genes == 1:
        return _Subsample(subsample_rows(matrix.shape[0], size, rng), np.arange(size))
    keys_of_block = partial(_content_keys, matrix.name, assay.form.min_genes, fixed_direction(matrix.shape[1]))
    keys = np.concatenate(matrix.map(keys_of_block, workers, "sampling cells"))
    if 0 < np.nanmax(np.abs(keys)) < 1 / _LARGEST_VALUE:
        raise ValueError(f"The values in {matrix.name} are too small for a PCA. Scale it up.")
    n_cells = int(np.count_nonzero(~np.isnan(keys)))  # NaN is sorted last
    rows = np.sort(np.argsort(keys, kind="stable")[subsample_rows(n_cells, size, rng)])
    return _Subsample(rows, np.argsort(keys[rows], kind="stable"))


def _highly_variable_genes(values: sparse.csr_matrix, candidates: np.ndarray, batches: np.ndarray | None) -> np.ndarray:
    """Choose the genes with the highest normalised dispersion within batches, from unlogged values."""
    if batches is None:
        batches = np.zeros(values.shape[0], int)
    detected, dispersions = normalised_dispersions(values, batches, candidates)
    if not len(detected):
        return candidates
    return np.sort(detected[np.argsort(-dispersions, kind="stable")[:_N_HIGHLY_VARIABLE]])


def _fit_genes(
    assay: Assay,
    names: Sequence[str],
    subsample: _Subsample,
    batches: np.ndarray | None,
    workers: Workers,
    *,
    renormalise: bool,
) -> _GeneProjection:
    """Fit the normalisation, choose the highly variable genes, and fit a PCA for each of the `names`."""
    form = assay.form

    def subsample_of(matrix: Matrix) -> sparse.csr_matrix:
        block = _checked(matrix.take_sparse(subsample.rows, workers), matrix.name)
        return tidy(block.astype(np.float32, copy=False))  # tiny values may have become zeros

    raw_counts = assay.counts and subsample_of(assay.counts)
    values = subsample_of(assay.matrix)
    normalisation = None
    if renormalise or not form.kind.is_ready:
        normalisation = Transform.of_counts(form.counts(values) if raw_counts is None else raw_counts)
    genes = assay.highly_variable
    if len(genes) > MAX_GENES:
        unlogged = form.unlogged(values)
        if normalisation:
            unlogged = normalisation.scale_counts(unlogged, unlogged)
        genes = _highly_variable_genes(unlogged, genes, None if batches is None else batches[subsample.rows])
    unfitted = _GeneProjection(genes, normalisation, renormalise)

    def read(rows: slice) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        raw_block = None if raw_counts is None else row_view(raw_counts, rows)
        return unfitted.logs_and_counts(form, row_view(values, rows), raw_block)

    log_blocks, count_blocks = zip(*workers.map(read, even_blocks(values.shape[0], _BLOCK_CELLS)), strict=True)

    def fit(name: str) -> SparsePCA:
        if name == PCA_NAME:
            return SparsePCA.fit(sparse.vstack(log_blocks, "csr")[subsample.order], Normalisation())
        counts = sparse.vstack(count_blocks, "csr")[subsample.order]
        return SparsePCA.fit(counts, FURTHER_NORMALISATIONS[name](counts))

    return replace(unfitted, fitted=dict(zip(names, workers.map(fit, names, "fitting embeddings"), strict=True)))


def _fit_peaks(assay: Assay, subsample: _Subsample, workers: Workers) -> _PeakProjection:
    values = _checked(assay.matrix.take_sparse(subsample.rows, workers), assay.matrix.name)[subsample.order]
    candidates = assay.highly_variable
    commonest = np.sort(candidates[np.argsort(-values.getnnz(axis=0)[candidates], kind="stable")[:_MAX_PEAKS]])
    is_partial = assay.matrix.shape[0] > values.shape[0] >= n_cells_to_fit(assay)
    return _PeakProjection(commonest, LSI.fit(tidy(take_columns(values, commonest)), is_partial=is_partial))


def _fit_values(assay: Assay, subsample: _Subsample) -> _ValueProjection:
    matrix = assay.matrix.of_columns(assay.highly_variable)
    values = dense(_checked(matrix.take(subsample.rows), matrix.name))[subsample.order]
    normalisation = assay.kind.fit(values) if assay.kind.fit else None
    pca = PCA.fit(normalisation(values) if normalisation else values)
    return _ValueProjection(assay.highly_variable, normalisation, {PCA_NAME: pca})


def fit_projection(
    assay: Assay,
    names: Sequence[str],
    seed: int,
    workers: Workers,
    *,
    renormalise: bool = False,
    is_atlas: bool = False,
    batches: np.ndarray | None = None,
) -> Projection:
    """Fit the embeddings with these `names`. Highly variable genes are chosen within any `batches` of the cells."""
    matrix = assay.matrix
    if assay.kind.is_genes and matrix.source.on_dask and matrix.shape[0] <= n_cells_to_fit(assay):
        # Every cell is needed, so they are read once, and not once to be sorted and again to be fitted.
        assay = replace(assay, matrix=Matrix.of(matrix.take_sparse(np.arange(matrix.shape[0]), workers), matrix.name))
    subsample = _subsample(assay, seed, workers, is_atlas=is_atlas)
    if assay.kind.is_genes:
        return _fit_genes(assay, names, subsample, batches, workers, renormalise=renormalise)
    if assay.kind.is_binary:
        return _fit_peaks(assay, subsample, workers)
    return _fit_values(assay, subsample)


class _EmbeddedBlock(NamedTuple):
    rows: slice
    scores: dict[str, np.ndarray]
    is_empty: np.ndarray


def _embed_block(projection: Projection, form: Form, name: str, rows: slice, block: Block) -> _EmbeddedBlock:
    block = _checked(block, name)
    is_empty = np.zeros(block.shape[0], bool)
    is_deep_panel = projection.normalisation is not None and projection.normalisation.method == "clr"
    if form.kind.has_library_size or is_deep_panel:
        block = tidy(block)
        is_empty = block.getnnz(axis=1) < form.min_genes
    scores = projection(form, block)
    if not all(np.isfinite(values).all() for values in scores.values()):
        raise ValueError(
            f"The values in {name} differ too much in size for a PCA. Look for damage: values that are absurdly small "
            "or large."
        )
    return _EmbeddedBlock(rows, scores, is_empty)


def _project_matrix(
    projection: Projection, matrix: Matrix, form: Form, workers: Workers, is_atlas: bool
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    allocate = scratch_array if is_atlas else np.empty
    examples = projection(form, sparse.csr_matrix((1, matrix.shape[1]), dtype=matrix.subsample.dtype))
    scores = {name: allocate((matrix.shape[0], example.shape[1]), example.dtype) for name, example in examples.items()}

    def keep(block: _EmbeddedBlock) -> np.ndarray:
        for name, array in scores.items():
            array[block.rows] = block.scores[name]
            release(array)
        return block.is_empty

    embed_block = partial(_embed_block, projection, form, matrix.name)
    return scores, np.concatenate(matrix.map(embed_block, workers, "computing embeddings", keep))


def project(
    projection: Projection, assay: Assay, workers: Workers, *, is_atlas: bool = False
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Embed every row, in one pass over each matrix. Give the scores by name, and mark the rows that are no cells.

    An atlas's scores go to scratch files.
    """
    if not (assay.counts and isinstance(projection, _GeneProjection)):
        return _project_matrix(projection, assay.matrix, assay.form, workers, is_atlas)
    # The further embeddings come from the layer of counts, so neither matrix has anything to be undone.
    as_stored = replace(assay.form, log_scale=0, has_unit_counts=False)
    further = dict(projection.fitted)
    main = further.pop(PCA_NAME, None)
    scores, is_empty = _project_matrix(replace(projection, fitted=further), assay.counts, as_stored, workers, is_atlas)
    if main is None:
        return scores, is_empty
    main_projection = replace(projection, fitted={PCA_NAME: main})
    main_scores, _ = _project_matrix(main_projection, assay.matrix, as_stored, workers, is_atlas)
    return main_scores | scores, is_empty

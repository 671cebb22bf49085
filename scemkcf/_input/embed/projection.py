"""Our own embeddings of a wide matrix, fitted on a sample of cells and applied block by block."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import even_blocks, log1p, row_view, sample_rows, with_values
from ..._core.compute.columns import take_columns
from ..._core.compute.products import times_vector
from ..._core.compute.streams import Stream, fixed_direction
from ..._core.compute.workers import Workers
from ..._core.embed import FURTHER_NORMALISATIONS, LSI, PCA, Normalisation, SparsePCA, Transform, dispersions_within
from ..._format.slots import MAIN, MAIN_OF_PEAKS
from ..._matrix.blocks import Block, dense, largest_size, require_finite
from ..._matrix.rows import Matrix, tidy
from ..._matrix.scratch import release, scratch_array
from ..form import Form
from ..inspection.assays import Assay, fit_normalisation

_MOST_GENES, _VARIABLE_GENES, _MOST_PEAKS = 5_000, 2_000, 50_000
_SAMPLE_CELLS, _SAMPLE_VALUES = 12_000, 50_000_000
# The sample is normalised in blocks of this many cells, which stay in the processor's cache.
_READ_CELLS = 512
# Sums of squares must stay within float32.
_LARGEST_VALUE = 1e12


def _checked(block: Block, name: str) -> Block:
    if not largest_size(block) <= _LARGEST_VALUE:
        require_finite(block, name)
        raise ValueError(f"{name} has values beyond {_LARGEST_VALUE:g}, too large for a PCA. Scale it down.")
    return block


def _as_counts(block: Block) -> sparse.csr_matrix:
    return tidy(block).astype(np.float32, copy=False)


def _content_keys(name: str, form: Form, direction: np.ndarray, rows: slice, block: Block) -> np.ndarray:
    """Give each row a number that depends on its values alone, or NaN for an empty droplet."""
    keys = times_vector(_checked(block, name), direction)
    return np.where(tidy(block).getnnz(axis=1) < form.least_detected, np.nan, keys) if form.least_detected > 1 else keys


def _draw_sample(part: Assay, size: int, seed: int, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
    """Draw cells by their content, not their position. Return them rising, and the order that sorts them by content."""
    matrix = part.matrix
    of_block = partial(_content_keys, matrix.name, part.form, fixed_direction(matrix.shape[1]))
    keys = np.concatenate(matrix.map(of_block, workers, "sampling cells"))
    if 0 < np.nanmax(np.abs(keys)) < 1 / _LARGEST_VALUE:
        raise ValueError(f"The values in {matrix.name} are too small for a PCA. Scale it up.")
    n_cells = int(np.count_nonzero(~np.isnan(keys)))  # NaN is sorted last
    rows = np.sort(np.argsort(keys, kind="stable")[sample_rows(n_cells, size, Stream.PCA_SAMPLE.rng(seed))])
    return rows, np.argsort(keys[rows], kind="stable")


def _most_variable(counts: sparse.csr_matrix, genes: np.ndarray, batches: np.ndarray | None) -> np.ndarray:
    detected, scores = dispersions_within(counts, np.zeros(counts.shape[0], int) if batches is None else batches, genes)
    return np.sort(detected[np.argsort(-scores, kind="stable")[:_VARIABLE_GENES]]) if len(detected) else genes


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
        """Embed a block of values."""


@dataclass(frozen=True)
class _GeneProjection:
    """PCAs of normalisations of counts.

    Without a `normalisation`, the values are logs already. With `renormalise`, the further embeddings too start from
    counts at equal depth, so that data sets that were sequenced or normalised differently can be compared.
    """

    features: np.ndarray
    normalisation: Transform | None
    renormalise: bool
    fitted: dict[str, SparsePCA]

    @property
    def pcas(self) -> dict[str, PCA]:
        return {name: one.pca for name, one in self.fitted.items()}

    def read(self, form: Form, block: Block, raw: Block | None = None) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """Give the chosen genes' log values for the main embedding, and their counts for the further ones."""
        block = _as_counts(block)
        if self.normalisation is None and raw is None and not form.mixed:
            return (logs := take_columns(block, self.features)), form.counts(logs, block)
        whole = form.counts(block) if raw is None else _as_counts(raw)
        counts = take_columns(whole, self.features)
        if self.normalisation is None:
            return take_columns(block, self.features), counts
        scaled = self.normalisation.scale_counts(counts, whole)
        return with_values(scaled, log1p(scaled.data)), scaled if self.renormalise else counts

    def __call__(self, form: Form, block: Block) -> dict[str, np.ndarray]:
        logs, counts = self.read(form, block)
        return {name: pca(logs if name == MAIN else counts) for name, pca in self.fitted.items()}


@dataclass(frozen=True)
class _ValueProjection:
    """The PCA of values as they stand, or of a large panel."""

    features: np.ndarray
    normalisation: Transform | None
    pcas: dict[str, PCA]

    def __call__(self, form: Form, block: Block) -> dict[str, np.ndarray]:
        values = dense(take_columns(block, self.features))
        return {MAIN: self.pcas[MAIN](self.normalisation(values) if self.normalisation else values)}


@dataclass(frozen=True)
class _PeakProjection:
    features: np.ndarray
    lsi: LSI
    pcas: dict[str, PCA]
    normalisation: None = None

    def __call__(self, form: Form, block: Block) -> dict[str, np.ndarray]:
        return {MAIN_OF_PEAKS: self.lsi(tidy(take_columns(block, self.features)))}


def _fit_genes(
    unfitted: _GeneProjection,
    form: Form,
    sample: Block,
    raw: sparse.csr_matrix | None,
    names: Sequence[str],
    batches: np.ndarray | None,
    order: np.ndarray,
    workers: Workers,
) -> _GeneProjection:
    """Choose the genes, and fit each embedding on the sample's cells in this `order`."""
    sample, genes = _as_counts(sample), unfitted.features
    if unfitted.renormalise or form.kind == "counts":
        counts = form.counts(sample) if raw is None else _as_counts(raw)
        unfitted = replace(unfitted, normalisation=fit_normalisation(Form("counts"), counts))
    if len(genes) > _MOST_GENES:
        linear = form.unlogged(sample)
        linear = unfitted.normalisation.scale_counts(linear, linear) if unfitted.normalisation else linear
        unfitted = replace(unfitted, features=_most_variable(linear, genes, batches))

    def read(rows: slice) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        return unfitted.read(form, row_view(sample, rows), None if raw is None else row_view(raw, rows))

    logs, counts = zip(*workers.map(read, even_blocks(sample.shape[0], _READ_CELLS)), strict=True)

    def fit_one(name: str) -> SparsePCA:
        values = sparse.vstack(logs if name == MAIN else counts, "csr")[order]
        return SparsePCA.fit(values, Normalisation() if name == MAIN else FURTHER_NORMALISATIONS[name](values))

    return replace(unfitted, fitted=dict(zip(names, workers.map(fit_one, names, "fitting embeddings"), strict=True)))


def _fit_peaks(sample: sparse.csr_matrix, peaks: np.ndarray, n_cells: int) -> _PeakProjection:
    peaks = np.sort(peaks[np.argsort(-sample.getnnz(axis=0)[peaks], kind="stable")[:_MOST_PEAKS]])
    return _PeakProjection(
        peaks, LSI.fit(tidy(take_columns(sample, peaks)), is_partial=n_cells > sample.shape[0] >= _SAMPLE_CELLS), {}
    )


def _sample_size(part: Assay) -> int:
    width = min(len(part.features), _MOST_GENES) if part.form.is_genes else len(part.features)
    return _SAMPLE_CELLS if part.form.kind == "peaks" else min(_SAMPLE_CELLS, max(1_000, _SAMPLE_VALUES // width))


def embedding_names(part: Assay, *, further: bool) -> list[str]:
    """Name the embeddings that are made of a part."""
    has_further = further and part.form.is_genes and not part.is_narrow
    return [MAIN_OF_PEAKS if part.form.kind == "peaks" else MAIN] * part.main + [*FURTHER_NORMALISATIONS] * has_further


def fitting_memory(part: Assay) -> int:
    """Estimate the peak bytes of `fit_projection`: about three copies of its sample."""
    probe, is_sparse = part.matrix.subsample, part.form.is_genes or part.form.kind == "peaks"
    per_cell = 8 * probe.nnz / probe.shape[0] if is_sparse else 8 * len(part.features)
    return int(3 * per_cell * min(_sample_size(part), part.matrix.shape[0]))


def fit_projection(
    part: Assay,
    seed: int,
    workers: Workers,
    *,
    further: bool = True,
    renormalise: bool = False,
    is_atlas: bool = False,
    batches: np.ndarray | None = None,
) -> Projection:
    """Fit on a part's features. Of very many genes the most variable are taken, within any `batches`."""
    form, matrix, features = part.form, part.matrix, part.features
    size = _sample_size(part)
    if form.is_genes and matrix.shape[0] <= size and matrix.source.on_dask:  # read once, to be sorted and fitted
        matrix = Matrix.of(matrix.take_sparse(np.arange(matrix.shape[0]), workers), matrix.name)
        part = replace(part, matrix=matrix)
    if is_atlas and matrix.shape[0] > size and form.least_detected == 1:  # by position, which saves a pass
        rows, order = sample_rows(matrix.shape[0], size, Stream.PCA_SAMPLE.rng(seed)), np.arange(size)
    else:
        rows, order = _draw_sample(part, size, seed, workers)
    if form.kind == "peaks":
        return _fit_peaks(_checked(matrix.take_sparse(rows, workers), matrix.name)[order], features, matrix.shape[0])
    if not form.is_genes:
        values = dense(_checked(matrix.of_columns(features).take(rows), matrix.name))[order]
        panel = fit_normalisation(form, values)
        return _ValueProjection(features, panel, {MAIN: PCA.fit(panel(values) if panel else values)})
    names = embedding_names(part, further=further)
    raw = part.counts and _checked(part.counts.take_sparse(rows, workers), part.counts.name)
    unfitted, codes = (
        _GeneProjection(features, None, renormalise, {}),
        None if batches is None else batches[rows],
    )
    return _fit_genes(
        unfitted, form, _checked(matrix.take_sparse(rows, workers), matrix.name), raw, names, codes, order, workers
    )


def _embed(
    projection: Projection, form: Form, name: str, rows: slice, block: Block
) -> tuple[slice, dict[str, np.ndarray], np.ndarray]:
    block, is_empty = _checked(block, name), np.zeros(block.shape[0], bool)
    is_deep_panel = projection.normalisation is not None and projection.normalisation.method == "clr"
    if form.is_genes or form.kind == "peaks" or is_deep_panel:
        block = tidy(block)
        is_empty = block.getnnz(axis=1) < form.least_detected
    embedded = projection(form, block)
    if not all(np.isfinite(values).all() for values in embedded.values()):
        raise ValueError(
            f"The values in {name} differ too much in size for a PCA. Look for damage: values that are absurdly small "
            "or large."
        )
    return rows, embedded, is_empty


def project(
    projection: Projection, part: Assay, workers: Workers, *, is_atlas: bool = False
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Embed every row in one pass, and mark those too empty to be cells. An atlas's embeddings go to scratch files."""
    if part.counts and isinstance(projection, _GeneProjection):  # the further embeddings are made from that layer
        further = replace(projection, fitted={name: one for name, one in projection.fitted.items() if name != MAIN})
        raw = replace(part, matrix=part.counts, form=part.with_form(scale=0, in_steps=False).form, counts=None)
        found, empty = project(further, raw, workers, is_atlas=is_atlas)
        if MAIN in projection.fitted:
            main = replace(projection, fitted={MAIN: projection.fitted[MAIN]})
            found = project(main, replace(raw, matrix=part.matrix), workers, is_atlas=is_atlas)[0] | found
        return found, empty
    matrix, allocate = part.matrix, scratch_array if is_atlas else np.empty
    examples = projection(part.form, sparse.csr_matrix((1, matrix.shape[1]), dtype=matrix.subsample.dtype))
    embeddings = {name: allocate((matrix.shape[0], one.shape[1]), one.dtype) for name, one in examples.items()}

    def keep(result: tuple[slice, dict[str, np.ndarray], np.ndarray]) -> np.ndarray:
        rows, values, is_empty = result
        for name, array in embeddings.items():
            array[rows] = values[name]
            release(array)
        return is_empty

    embed = partial(_embed, projection, part.form, matrix.name)
    return embeddings, np.concatenate(matrix.map(embed, workers, "computing embeddings", keep))

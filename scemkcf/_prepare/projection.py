"""Our own embeddings of a wide matrix, fitted on a sample of cells and applied block by block."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from scipy import sparse

from .._core.compute.arrays import sample_rows
from .._core.compute.streams import Stream, fixed_direction
from .._core.compute.workers import SERIAL, Workers
from .._core.embed import (
    FURTHER_NORMALISATIONS,
    LSI,
    PCA,
    Normalisation,
    SparsePCA,
    Transform,
    dispersions_within,
    usual_depth,
)
from .._matrix.blocks import Block, dense, largest_size, require_finite
from .._matrix.expression import NARROW, Expression, Form, to_entries, with_values
from .._matrix.rows import Matrix, tidy
from .._matrix.scratch import release, scratch_array

MAIN, MAIN_OF_PEAKS = "pca", "lsi"
"""The names of the embedding that a field usually makes."""

_MOST_GENES, _VARIABLE_GENES, _MOST_PEAKS = 5_000, 2_000, 50_000
_SAMPLE_CELLS, _SAMPLE_VALUES = 12_000, 50_000_000
# Sums of squares must stay within float32.
_LARGEST_VALUE = 1e12


def _checked(block: Block, name: str) -> Block:
    require_finite(block, name)
    if largest_size(block) > _LARGEST_VALUE:
        raise ValueError(f"{name} has values beyond {_LARGEST_VALUE:g}, too large for a PCA. Scale it down.")
    return block


def _as_counts(block: Block) -> sparse.csr_matrix:
    return tidy(block).astype(np.float32, copy=False)


def _totals(block: sparse.csr_matrix) -> np.ndarray:
    return block @ np.ones(block.shape[1])


def _keys(name: str, form: Form, rows: slice, block: Block) -> np.ndarray:
    keys = _checked(block, name) @ fixed_direction(block.shape[1])
    return np.where(tidy(block).getnnz(axis=1) < form.least_detected, np.nan, keys) if form.least_detected > 1 else keys


def _draw_sample(expression: Expression, size: int, seed: int, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
    """Draw cells by their content, not their position. Return them rising, and the order that sorts them by content."""
    matrix = expression.matrix
    keys = np.concatenate(matrix.map(partial(_keys, matrix.name, expression.form), workers, "sampling cells"))
    if 0 < np.nanmax(np.abs(keys)) < 1 / _LARGEST_VALUE:
        raise ValueError(f"The values in {matrix.name} are too small for a PCA. Scale it up.")
    n_cells = int(np.count_nonzero(~np.isnan(keys)))  # NaN is sorted last
    rows = np.sort(np.argsort(keys, kind="stable")[sample_rows(n_cells, size, Stream.PCA_SAMPLE.rng(seed))])
    return rows, np.argsort(keys[rows], kind="stable")


def _most_variable(counts: sparse.csr_matrix, batches: np.ndarray | None) -> np.ndarray:
    detected = np.flatnonzero(counts.getnnz(axis=0) >= 3)
    if len(detected) <= _VARIABLE_GENES:
        return detected if len(detected) else np.arange(counts.shape[1])
    scores = dispersions_within(counts[:, detected], np.zeros(counts.shape[0], int) if batches is None else batches)
    return np.sort(detected[np.argsort(-scores, kind="stable")[:_VARIABLE_GENES]])


def _at_depth(counts: sparse.csr_matrix, totals: np.ndarray, depth: float) -> sparse.csr_matrix:
    return with_values(counts, counts.data * to_entries((depth / np.maximum(totals, 1e-20)).astype(np.float32), counts))


def fit_panel(form: Form, sample: np.ndarray) -> Transform | None:
    """Fit the transformation that a kind of panel needs, if any."""
    fit = {
        "counts": Transform.of_counts,
        "protein": Transform.of_proteins,
        "intensities": Transform.of_intensities,
    }.get(form.kind)
    return fit(sample) if fit else None


class Projection(Protocol):
    """Fitted embeddings of some `features`. It is sent whole to Dask's workers."""

    @property
    def features(self) -> np.ndarray:
        """The columns that are used."""

    @property
    def pcas(self) -> dict[str, PCA]:
        """Those of the embeddings that are PCAs."""

    def __call__(self, form: Form, block: Block, counts: Block | None) -> dict[str, np.ndarray]:
        """Embed a block of values, given its raw counts if they are stored."""


@dataclass(frozen=True)
class _OfGenes:
    """PCAs of normalisations of counts.

    With a `depth`, cells are scaled to that many counts before the logarithm. With `renormalise`, they are for every
    embedding, so that data sets that were sequenced or normalised differently can be compared.
    """

    features: np.ndarray
    depth: float | None
    renormalise: bool
    fitted: dict[str, SparsePCA]

    @property
    def pcas(self) -> dict[str, PCA]:
        return {name: one.pca for name, one in self.fitted.items()}

    def _chosen(self, block: sparse.csr_matrix) -> sparse.csr_matrix:
        return block if np.array_equal(self.features, np.arange(block.shape[1])) else block[:, self.features]

    def read(self, form: Form, block: Block, raw: Block | None) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """Give the chosen genes' log values for the main embedding, and their counts for the further ones."""
        block = _as_counts(block)
        whole = form.counts(block) if raw is None else _as_counts(raw)
        counts = self._chosen(whole)
        if self.depth is None:
            return self._chosen(block), counts
        scaled = _at_depth(counts, _totals(whole), self.depth)
        return with_values(scaled, np.log1p(scaled.data)), scaled if self.renormalise else counts

    def __call__(self, form: Form, block: Block, counts: Block | None) -> dict[str, np.ndarray]:
        logs, counts = self.read(form, block, counts)
        return {name: pca(logs if name == MAIN else counts) for name, pca in self.fitted.items()}


@dataclass(frozen=True)
class _OfValues:
    """The PCA of values as they stand, or of a large panel."""

    features: np.ndarray
    panel: Transform | None
    pcas: dict[str, PCA]

    def read(self, block: Block) -> np.ndarray:
        values = dense(block[:, self.features])
        return self.panel(values) if self.panel else values

    def __call__(self, form: Form, block: Block, counts: Block | None) -> dict[str, np.ndarray]:
        return {MAIN: self.pcas[MAIN](self.read(block))}


@dataclass(frozen=True)
class _OfPeaks:
    features: np.ndarray
    lsi: LSI
    pcas: dict[str, PCA]

    def __call__(self, form: Form, block: Block, counts: Block | None) -> dict[str, np.ndarray]:
        return {MAIN_OF_PEAKS: self.lsi(tidy(block[:, self.features]))}


def _fit_genes(
    unfitted: _OfGenes,
    form: Form,
    sample: Block,
    raw: Block | None,
    names: Sequence[str],
    batches: np.ndarray | None,
    workers: Workers,
) -> _OfGenes:
    sample, genes = _as_counts(sample), unfitted.features
    if unfitted.renormalise or form.kind == "counts":
        counts = form.counts(sample) if raw is None else _as_counts(raw)
        unfitted = replace(unfitted, depth=usual_depth(_totals(counts), counts.getnnz(axis=1)))
    if len(genes) > _MOST_GENES:
        linear = form.unlogged(sample)
        linear = _at_depth(linear, _totals(linear), unfitted.depth) if unfitted.depth else linear
        unfitted = replace(unfitted, features=genes[_most_variable(linear[:, genes], batches)])
    logs, counts = unfitted.read(form, sample, raw)
    # Many cells are shared among the threads block by block, and few embedding by embedding.
    outer, inner = (SERIAL, workers) if sample.shape[0] > _SAMPLE_CELLS // 2 else (workers, SERIAL)

    def fit_one(name: str) -> SparsePCA:
        if name == MAIN:
            return SparsePCA.fit(logs, Normalisation(), inner)
        return SparsePCA.fit(counts, FURTHER_NORMALISATIONS[name](counts), inner)

    return replace(unfitted, fitted=dict(zip(names, outer.map(fit_one, names, "fitting embeddings"), strict=True)))


def _fit_peaks(sample: sparse.csr_matrix, peaks: np.ndarray, n_cells: int) -> _OfPeaks:
    peaks = np.sort(peaks[np.argsort(-sample.getnnz(axis=0)[peaks], kind="stable")[:_MOST_PEAKS]])
    return _OfPeaks(peaks, LSI.fit(tidy(sample[:, peaks]), is_partial=n_cells > sample.shape[0] >= _SAMPLE_CELLS), {})


def fit_projection(
    expression: Expression,
    features: np.ndarray,
    seed: int,
    workers: Workers,
    *,
    main: bool = True,
    further: bool = True,
    renormalise: bool = False,
    is_atlas: bool = False,
    batches: np.ndarray | None = None,
) -> Projection:
    """Fit on `features`, or on the best of them, judged within any `batches`, if they are very many."""
    form, matrix = expression.form, expression.matrix
    width = min(len(features), _MOST_GENES) if form.is_genes else len(features)
    size = _SAMPLE_CELLS if form.kind == "peaks" else min(_SAMPLE_CELLS, max(1_000, _SAMPLE_VALUES // width))
    if is_atlas and matrix.shape[0] > size and form.least_detected == 1:  # by position, which saves a pass
        rows, order = sample_rows(matrix.shape[0], size, Stream.PCA_SAMPLE.rng(seed)), np.arange(size)
    else:
        rows, order = _draw_sample(expression, size, seed, workers)
    if form.kind == "peaks":
        return _fit_peaks(_checked(matrix.take_sparse(rows, workers), matrix.name)[order], features, matrix.shape[0])
    if not form.is_genes:
        values = dense(_checked(matrix.of_columns(features).take(rows), matrix.name))[order]
        panel = fit_panel(form, values)
        return _OfValues(features, panel, {MAIN: PCA.fit(panel(values) if panel else values)})
    names = [MAIN] * main + list(FURTHER_NORMALISATIONS) * (further and matrix.shape[1] > NARROW)
    raw = expression.counts and _checked(expression.counts.take_sparse(rows, workers), expression.counts.name)[order]
    unfitted, codes = _OfGenes(features, None, renormalise, {}), None if batches is None else batches[rows[order]]
    return _fit_genes(
        unfitted, form, _checked(matrix.take_sparse(rows, workers), matrix.name)[order], raw, names, codes, workers
    )


def _embed(
    projection: Projection, form: Form, name: str, counts: Matrix | None, rows: slice, block: Block
) -> tuple[slice, dict[str, np.ndarray], np.ndarray]:
    block, is_empty = _checked(block, name), np.zeros(block.shape[0], bool)
    if form.is_genes or form.kind == "peaks":
        block = tidy(block)
        is_empty = block.getnnz(axis=1) < form.least_detected
    return rows, projection(form, block, counts and _checked(counts.take(rows), counts.name)), is_empty


def project(
    projection: Projection, expression: Expression, workers: Workers, *, is_atlas: bool = False
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Embed every row in one pass, and mark those too empty to be cells. An atlas's embeddings go to scratch files."""
    matrix, allocate = expression.matrix, scratch_array if is_atlas else np.empty
    examples = projection(expression.form, sparse.csr_matrix((1, matrix.shape[1]), dtype=matrix.probe.dtype), None)
    embeddings = {name: allocate((matrix.shape[0], one.shape[1]), one.dtype) for name, one in examples.items()}

    def keep(result: tuple[slice, dict[str, np.ndarray], np.ndarray]) -> np.ndarray:
        rows, values, is_empty = result
        for name, array in embeddings.items():
            array[rows] = values[name]
            release(array)
        return is_empty

    embed = partial(_embed, projection, expression.form, matrix.name, expression.counts)
    return embeddings, np.concatenate(matrix.map(embed, workers, "computing embeddings", keep))

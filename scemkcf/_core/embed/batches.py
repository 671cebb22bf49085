"""Batch correction: fitted on metacells from a subsample of each batch, and applied to any block of cells."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import eigh

from ..compute.arrays import group_means, group_rows, principal_axes, row_blocks, row_lengths, subsample_rows
from ..compute.chunks import ChunkedCells
from ..compute.order import sort_keys
from ..compute.workers import SERIAL, Workers
from .constants import (
    CELLS_PER_BATCH_LIMITS,
    CELLS_PER_METACELL,
    CORRECTION_CELLS,
    LENGTH_POWER,
    MAX_AXES,
    MAX_REFERENCE_BATCHES,
    METACELL_STEPS,
    N_METACELLS_LIMITS,
    SHIFT_BANDWIDTH,
    SHRINKAGE,
)
from .matching import Metacells, ReferenceBatches, directions, squared_distances
from .views import robust_radius

Subsamples = dict[int, list[np.ndarray]]
"""For each batch's code, some of its cells in each embedding, (n_subsampled, n_columns)."""


def _keys_of_first_embedding(chunk: list[np.ndarray]) -> np.ndarray:
    return sort_keys(chunk[0])


def subsample_batches(cells: ChunkedCells, batches: np.ndarray, rng: np.random.Generator) -> Subsamples:
    """Subsample each batch, largest batch first. `batches`, (n_cells,), holds codes from 0.

    Cells are chosen by their values, so neither their order nor the numbering of the batches changes the result.
    """
    order = np.argsort(np.concatenate(cells.map(_keys_of_first_embedding, "sampling batches")), kind="stable")
    ranks_by_batch = [ranks for ranks in group_rows(batches[order], int(batches.max()) + 1) if len(ranks)]
    ranks_by_batch.sort(key=lambda ranks: (-len(ranks), ranks[0]))
    size = int(np.clip(CORRECTION_CELLS // len(ranks_by_batch), *CELLS_PER_BATCH_LIMITS))
    rows_by_batch = [order[ranks[subsample_rows(len(ranks), size, rng)]] for ranks in ranks_by_batch]

    all_rows = np.sort(np.concatenate(rows_by_batch))
    embeddings = cells.take(all_rows)
    subsamples = {}
    for rows in rows_by_batch:
        positions = np.searchsorted(all_rows, rows)
        subsamples[int(batches[rows[0]])] = [embedding[positions] for embedding in embeddings]
    return subsamples


@dataclass(frozen=True)
class _Scaler:
    """Centres an embedding and compresses the lengths of its rows, which differ between batches with library size.

    Attributes
    ----------
    centre : (n_columns,)
        The mean of the cells, far outliers left out.
    unit
        The median distance from it.
    weight
        The length that a row at that distance gets.
    """

    centre: np.ndarray
    unit: float
    weight: float

    @classmethod
    def fit(cls, subsample: np.ndarray, weight: float) -> "_Scaler":
        radii = row_lengths(subsample - np.median(subsample, axis=0).astype(np.float64))
        radius = robust_radius(radii)
        centre = subsample[radii <= 10 * radius].mean(axis=0, dtype=np.float64)
        unit = float(np.median(row_lengths(subsample - centre))) or radius
        return cls(centre, unit, weight)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        scaled = np.clip((rows - self.centre) / self.unit, -1e12, 1e12)
        lengths = np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-30)
        return scaled * (self.weight * lengths ** (LENGTH_POWER - 1))


def _concatenate_scaled(scalers: list[_Scaler], embeddings: list[np.ndarray]) -> np.ndarray:
    """Scale each embedding and put them side by side, as float64 of shape (n_cells, all their columns)."""
    return np.hstack([scaler(embedding) for scaler, embedding in zip(scalers, embeddings, strict=True)])


def _kmeans_plus_plus(unit_vectors: np.ndarray, n_centres: int, rng: np.random.Generator) -> list[int]:
    """Choose the rows that start k-means. scikit-learn's k-means++ is slower, and holds up other threads."""
    chosen = []
    to_nearest_centre = np.full(len(unit_vectors), 4.0)  # the largest squared distance between unit vectors
    for uniform in rng.random(n_centres):
        cumulative = np.cumsum(to_nearest_centre)
        row = int(np.searchsorted(cumulative, uniform * cumulative[-1]))
        chosen.append(row)
        np.minimum(to_nearest_centre, squared_distances(unit_vectors, unit_vectors[row]), out=to_nearest_centre)
    return chosen


def _find_metacells(points: np.ndarray, rng: np.random.Generator) -> Metacells:
    """Summarise one batch, (n_cells, n_columns), by k-means on its directions.

    Metacells are far less noisy than single cells, and so match more surely between batches.
    """
    unit_vectors = directions(points)
    n_metacells = min(len(points), int(np.clip(len(points) // CELLS_PER_METACELL, *N_METACELLS_LIMITS)))
    centres = unit_vectors[_kmeans_plus_plus(unit_vectors, n_metacells, rng)]
    for _ in range(METACELL_STEPS):
        nearest = (unit_vectors @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
        _, labels = np.unique(nearest, return_inverse=True)
        centres = group_means(labels, unit_vectors)
    shifts = np.zeros((len(centres), points.shape[1]))
    return Metacells(group_means(labels, points), np.bincount(labels), shifts)


@dataclass(frozen=True)
class _Shrinkage:
    """Shrinks one embedding along the directions in which batches differed, where some of their effect remains.

    Attributes
    ----------
    projection : (n_columns, n_directions)
        Maps a cell to the amount that is removed along each direction.
    axes : (n_directions, n_columns)
        Those directions.
    """

    projection: np.ndarray
    axes: np.ndarray

    @classmethod
    def fit(cls, shifts: np.ndarray, sizes: np.ndarray, residuals: np.ndarray) -> "_Shrinkage":
        """Find the directions of largest ratio of batch variance to noise, by a generalised eigenproblem.

        Parameters
        ----------
        shifts : (n_metacells, n_columns)
            The batch effect at each metacell.
        sizes : (n_metacells,)
            The cells in each.
        residuals : (n_cells, n_columns)
            Each cell less its nearest metacell, which is the noise.
        """
        shifts = (shifts - np.average(shifts, axis=0, weights=sizes)) * np.sqrt(sizes / sizes.sum())[:, None]
        _, basis = principal_axes(shifts, MAX_AXES)
        between = shifts @ basis
        within = residuals @ basis / np.sqrt(len(residuals))
        noise = within.T @ within
        noise += np.eye(len(noise)) * (1e-3 * noise.diagonal().mean() + 1e-12)
        ratios, vectors = eigh(between.T @ between, noise)
        removed = 1 - (1 + SHRINKAGE * np.maximum(ratios, 0)) ** -0.5
        return cls(basis @ vectors * removed, (basis @ noise @ vectors).T)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return rows - rows @ self.projection @ self.axes


def _split_by_embedding(scalers: list[_Scaler], concatenated: np.ndarray) -> list[np.ndarray]:
    """Split the columns of embeddings that lie side by side."""
    ends = np.cumsum([len(scaler.centre) for scaler in scalers])
    return np.split(concatenated, ends[:-1], axis=1)


def _fit_shrinkages(scalers: list[_Scaler], reference: ReferenceBatches, points: list[np.ndarray]) -> list[_Shrinkage]:
    """Fit each embedding's shrinkage. `points` has each reference batch's subsample, scaled and concatenated."""
    residuals = []
    for batch_points, metacells in zip(points, reference.batches, strict=True):
        nearest = squared_distances(directions(batch_points), directions(metacells.means)).argmin(axis=1)
        residuals.append(batch_points - metacells.means[nearest])
    sizes = np.concatenate([metacells.sizes for metacells in reference.batches])
    shifts = np.vstack([metacells.shifts for metacells in reference.batches])
    pairs = zip(_split_by_embedding(scalers, shifts), _split_by_embedding(scalers, np.vstack(residuals)), strict=True)
    return [_Shrinkage.fit(shift_part, sizes, residual_part) for shift_part, residual_part in pairs]


@dataclass(frozen=True)
class Correction:
    """A fitted batch correction of one modality's embeddings. It is sent whole to Dask's workers.

    Attributes
    ----------
    scalers, shrinkages
        What is done to each embedding before its cells are shifted, and after.
    reference
        The largest batches, which were aligned with each other.
    metacells
        For each batch's code, its metacells and their shifts, in all embeddings side by side.
    """

    scalers: list[_Scaler]
    shrinkages: list[_Shrinkage]
    reference: ReferenceBatches
    metacells: dict[int, Metacells]

    @classmethod
    def fit(cls, subsamples: Subsamples, rng: np.random.Generator, workers: Workers) -> "Correction":
        """Fit to the result of `subsample_batches`. Its first batches, the largest, are the reference."""
        batches = list(subsamples.items())
        largest = dict(batches[:MAX_REFERENCE_BATCHES])
        pooled = [np.concatenate(parts) for parts in zip(*largest.values(), strict=True)]
        scalers = [_Scaler.fit(embedding, len(pooled) ** -0.5) for embedding in pooled]
        points = workers.map(partial(_concatenate_scaled, scalers), largest.values())

        jobs = zip(points, rng.spawn(len(largest)), strict=True)
        reference = ReferenceBatches.align(workers.map(lambda job: _find_metacells(*job), jobs))
        shrinkages = _fit_shrinkages(scalers, reference, points)
        aligned = cls(scalers, shrinkages, reference, dict(zip(largest, reference.batches, strict=True)))
        others = aligned.for_new(dict(batches[MAX_REFERENCE_BATCHES:]), rng, workers)
        return replace(aligned, metacells=aligned.metacells | others.metacells)

    def for_new(self, subsamples: Subsamples, rng: np.random.Generator, workers: Workers) -> "Correction":
        """Fit the correction of further batches, which maps them onto the same reference."""

        def map_batch(job: tuple[list[np.ndarray], np.random.Generator]) -> Metacells:
            embeddings, batch_rng = job
            metacells = _find_metacells(_concatenate_scaled(self.scalers, embeddings), batch_rng)
            return self.reference.map_query(metacells)

        jobs = zip(subsamples.values(), rng.spawn(len(subsamples)), strict=True)
        mapped = workers.map(map_batch, jobs, "matching batches")
        return replace(self, metacells=dict(zip(subsamples, mapped, strict=True)))

    def __call__(
        self, embeddings: list[np.ndarray], batches: np.ndarray, workers: Workers = SERIAL
    ) -> list[np.ndarray]:
        """Correct cells: shift each as the nearby metacells of its batch are shifted.

        `embeddings` are each (n_cells, n_columns), and `batches`, (n_cells,), holds the codes that were fitted. The
        results have the embeddings' shapes and dtypes, and are centred.
        """
        corrected = [np.empty(embedding.shape, embedding.dtype) for embedding in embeddings]

        def correct(rows: np.ndarray) -> None:
            # In float64, so that a row's position in the block does not show in the result.
            points = _concatenate_scaled(self.scalers, [embedding[rows] for embedding in embeddings])
            metacells = self.metacells[int(batches[rows[0]])]
            distances = squared_distances(directions(points), directions(metacells.means))
            weights = np.exp(-distances / SHIFT_BANDWIDTH) * metacells.sizes
            points -= weights @ metacells.shifts / weights.sum(axis=1, keepdims=True)
            parts = _split_by_embedding(self.scalers, points)
            for out, part, shrinkage, scaler in zip(corrected, parts, self.shrinkages, self.scalers, strict=True):
                out[rows] = shrinkage(part) * (scaler.unit / scaler.weight)

        n_columns = sum(embedding.shape[1] for embedding in embeddings)
        block_rows = min(max(16, 2**19 // n_columns), 4096)
        blocks = []
        for rows in group_rows(batches, int(batches.max(initial=0)) + 1):
            blocks += [rows[block] for block in row_blocks(len(rows), block_rows)]
        workers.map(correct, blocks, "correcting batches")
        return corrected

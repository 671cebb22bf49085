"""Batch correction: fitted on a sample of each batch, and applied to any block of cells."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import eigh

from ..compute.arrays import group_means, group_rows, principal_axes, row_blocks, row_lengths, sample_rows
from ..compute.chunks import ChunkedCells
from ..compute.order import fingerprints
from ..compute.workers import SERIAL, Workers
from .constants import (
    BATCH_SAMPLE_CELLS,
    CELLS_PER_LANDMARK,
    DAMPING,
    LANDMARK_STEPS,
    LANDMARKS,
    LENGTH_POWER,
    MAX_AXES,
    MOST_ANCHORS,
    SAMPLE_CELLS,
    SHIFT_BLENDING,
)
from .matching import Anchors, Landmarks, directions, squared_chords
from .views import bulk_radius

Samples = dict[int, list[np.ndarray]]
"""Some cells of each batch, in each embedding."""


def _first_fingerprints(chunk: list[np.ndarray]) -> np.ndarray:
    return fingerprints(chunk[0])


def sample_batches(cells: ChunkedCells, batches: np.ndarray, rng: np.random.Generator) -> Samples:
    """Draw cells from each batch, largest batch first. Neither the cells' order nor the batches' numbers count."""
    order = np.argsort(np.concatenate(cells.map(_first_fingerprints, "sampling batches")), kind="stable")
    places = group_rows(batches[order], int(batches.max()) + 1)
    places = sorted((part for part in places if len(part)), key=lambda part: (-len(part), part[0]))
    size = int(np.clip(SAMPLE_CELLS // len(places), *BATCH_SAMPLE_CELLS))
    drawn = [order[part[sample_rows(len(part), size, rng)]] for part in places]
    rising = np.sort(np.concatenate(drawn))
    taken = cells.take(rising)
    return {int(batches[rows[0]]): [values[np.searchsorted(rising, rows)] for values in taken] for rows in drawn}


@dataclass(frozen=True)
class _Scale:
    """Centres an embedding, and draws the lengths of its rows together: batches differ in depth, and so in length."""

    centre: np.ndarray
    unit: float
    weight: float

    @classmethod
    def fit(cls, sample: np.ndarray, weight: float) -> "_Scale":
        radii = row_lengths(sample - np.median(sample, axis=0).astype(np.float64))
        bulk = bulk_radius(radii)
        centre = sample[radii <= 10 * bulk].mean(axis=0, dtype=np.float64)
        return cls(centre, float(np.median(row_lengths(sample - centre))) or bulk, weight)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        scaled = np.clip((rows - self.centre) / self.unit, -1e12, 1e12)
        lengths = np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-30)
        return scaled * (self.weight * lengths ** (LENGTH_POWER - 1))


def _joint(scales: list[_Scale], embeddings: list[np.ndarray]) -> np.ndarray:
    return np.hstack([scale(embedding) for scale, embedding in zip(scales, embeddings, strict=True)])


def _spread_out(where: np.ndarray, count: int, rng: np.random.Generator) -> list[int]:
    """Draw rows of length 1 as k-means++ does. scikit-learn's takes three times as long, and holds up other threads."""
    drawn, squares = [], np.full(len(where), 4.0)
    for chance in rng.random(count):
        totals = np.cumsum(squares)
        drawn.append(int(np.searchsorted(totals, chance * totals[-1])))
        np.minimum(squares, squared_chords(where, where[drawn[-1]]), out=squares)
    return drawn


def _landmarks(points: np.ndarray, rng: np.random.Generator) -> Landmarks:
    """Sum up a batch by k-means. The means are far less noisy than single cells, and so match more surely."""
    where, count = directions(points), min(len(points), int(np.clip(len(points) // CELLS_PER_LANDMARK, *LANDMARKS)))
    centres = where[_spread_out(where, count, rng)]
    for _ in range(LANDMARK_STEPS):
        labels = np.unique((where @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1), return_inverse=True)[1]
        centres = group_means(labels, where)
    return Landmarks(group_means(labels, points), np.bincount(labels), np.zeros((len(centres), points.shape[1])))


@dataclass(frozen=True)
class _Damping:
    """Shrinks one embedding along the directions in which batches differed, where some of their effect remains."""

    probes: np.ndarray
    axes: np.ndarray

    @classmethod
    def fit(cls, shifts: np.ndarray, sizes: np.ndarray, residuals: np.ndarray) -> "_Damping":
        """Compare the spread of the landmarks' `shifts` with that of the cells about their landmarks."""
        shifts = (shifts - np.average(shifts, axis=0, weights=sizes)) * np.sqrt(sizes / sizes.sum())[:, None]
        basis = principal_axes(shifts, MAX_AXES)[1]
        between, within = shifts @ basis, residuals @ basis / np.sqrt(len(residuals))
        noise = within.T @ within
        noise += np.eye(len(noise)) * (1e-3 * noise.diagonal().mean() + 1e-12)
        ratios, vectors = eigh(between.T @ between, noise)
        removed = 1 - (1 + DAMPING * np.maximum(ratios, 0)) ** -0.5
        return cls(basis @ vectors * removed, (basis @ noise @ vectors).T)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return rows - rows @ self.probes @ self.axes


@dataclass(frozen=True)
class Correction:
    """Each batch's landmarks and their shifts, in all embeddings side by side. It is sent whole to Dask's workers."""

    scales: list[_Scale]
    dampings: list[_Damping]
    anchors: Anchors
    landmarks: dict[int, Landmarks]

    @classmethod
    def fit(cls, samples: Samples, rng: np.random.Generator, workers: Workers) -> "Correction":
        """Fit to each batch's sample of the embeddings. The first batches are the anchors."""
        first = dict(list(samples.items())[:MOST_ANCHORS])
        pooled = [np.concatenate(parts) for parts in zip(*first.values(), strict=True)]
        scales = [_Scale.fit(sample, len(pooled) ** -0.5) for sample in pooled]
        points = workers.map(partial(_joint, scales), first.values())
        anchors = Anchors.align(
            workers.map(lambda job: _landmarks(*job), zip(points, rng.spawn(len(first)), strict=True))
        )
        aligned = cls(
            scales, _dampings(scales, anchors, points), anchors, dict(zip(first, anchors.batches, strict=True))
        )
        others = aligned.for_new(dict(list(samples.items())[MOST_ANCHORS:]), rng, workers)
        return replace(aligned, landmarks=aligned.landmarks | others.landmarks)

    def for_new(self, samples: Samples, rng: np.random.Generator, workers: Workers) -> "Correction":
        """Fit other batches, which are moved toward these."""

        def move(job: tuple[list[np.ndarray], np.random.Generator]) -> Landmarks:
            sample, own_rng = job
            return self.anchors.attract(_landmarks(_joint(self.scales, sample), own_rng))

        moved = workers.map(move, zip(samples.values(), rng.spawn(len(samples)), strict=True), "matching batches")
        return replace(self, landmarks=dict(zip(samples, moved, strict=True)))

    def __call__(
        self, embeddings: list[np.ndarray], batches: np.ndarray, workers: Workers = SERIAL
    ) -> list[np.ndarray]:
        """Shift each cell as its batch's nearest landmarks are shifted. The results are centred."""
        corrected = [np.empty(embedding.shape, embedding.dtype) for embedding in embeddings]
        ends = np.cumsum([embedding.shape[1] for embedding in embeddings])

        def correct(rows: np.ndarray) -> None:
            # In float64, so that a row's position in the block does not show in the result.
            points = _joint(self.scales, [embedding[rows] for embedding in embeddings])
            landmarks = self.landmarks[int(batches[rows[0]])]
            lengths = squared_chords(directions(points), directions(landmarks.means))
            weights = np.exp(-lengths / SHIFT_BLENDING) * landmarks.sizes
            points -= weights @ landmarks.shifts / weights.sum(axis=1, keepdims=True)
            parts = np.split(points, ends[:-1], axis=1)
            for out, part, damping, scale in zip(corrected, parts, self.dampings, self.scales, strict=True):
                out[rows] = damping(part) * (scale.unit / scale.weight)

        members, size = group_rows(batches, int(batches.max(initial=0)) + 1), max(16, 2**19 // int(ends[-1]))
        blocks = [rows[block] for rows in members for block in row_blocks(len(rows), min(size, 4096))]
        workers.map(correct, blocks, "correcting batches")
        return corrected


def _dampings(scales: list[_Scale], anchors: Anchors, samples: list[np.ndarray]) -> list[_Damping]:
    residuals = []
    for points, landmarks in zip(samples, anchors.batches, strict=True):
        nearest = squared_chords(directions(points), directions(landmarks.means)).argmin(axis=1)
        residuals.append(points - landmarks.means[nearest])
    cuts = np.cumsum([len(scale.centre) for scale in scales])[:-1]
    shifts, sizes = zip(*((one.shifts, one.sizes) for one in anchors.batches), strict=True)
    parts = zip(np.split(np.vstack(shifts), cuts, axis=1), np.split(np.vstack(residuals), cuts, axis=1), strict=True)
    return [_Damping.fit(own, np.concatenate(sizes), rest) for own, rest in parts]

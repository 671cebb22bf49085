"""How much each modality counts: in full, not at all, or by degree.

A shallow modality has clusters of its own, made of cells that happen to share a few counts, and they would part or
merge every real type. So a modality counts as far as it agrees with the clearest one, or is clear in itself.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..compute.nearest import exact_search
from ..compute.workers import SERIAL
from ..embed import Coordinates, ViewSet
from .constants import (
    AGREEMENT_RAMP,
    CLARITY_RAMP,
    CLARITY_STEPS,
    CLEAR,
    JUDGED_NEIGHBORS,
    OWN_CLUSTER_PURITY,
    RELATED,
    TIES_RAMP,
    UNEVENNESS_RAMP,
)
from .formula import without_diagonal
from .jaccard import jaccard_kernel

FindClusters = Callable[[sparse.csr_matrix, Coordinates], np.ndarray]


def morans_i(points: np.ndarray, means: np.ndarray) -> float:
    """Compute Moran's I over all columns: 0 for neighbours drawn at random, 1 for identical ones."""
    mean = points.mean(axis=0)
    centred = points - mean
    return float((centred * (means - mean)).sum() / max((centred**2).sum(), 1e-30))


@dataclass(frozen=True)
class Sample:
    """Some cells as some of the embeddings see them, with their nearest neighbours there."""

    neighbors: np.ndarray
    coordinates: Coordinates

    @classmethod
    def of(cls, views: ViewSet, embeddings: list[np.ndarray], sources: list[int], rows: np.ndarray) -> "Sample":
        """Search among the cells at `rows`, in the embeddings at `sources`."""
        own, sample = views.only(sources), [embeddings[source][rows] for source in sources]
        points = own.joint(sample, SERIAL)
        nearest = exact_search(points, points, JUDGED_NEIGHBORS, own=np.arange(len(rows)))
        return cls(nearest.indices, Coordinates.of(own, points, sample))

    def explains(self, other: "Sample", steps: int = 1) -> float:
        """Tell how alike these neighbours, or cells that many steps away, are in the other's leading axes."""
        means = points = np.hstack(other.coordinates.leading)
        for _ in range(steps):
            means = means.take(self.neighbors.T, axis=0).mean(axis=0)
        return morans_i(points, means)

    def clusters(self, find: FindClusters) -> np.ndarray:
        """Cluster the sample by itself."""
        return find(without_diagonal(jaccard_kernel(self.neighbors)), self.coordinates)

    def texture(self) -> tuple[float, float]:
        """Give two signs of few counts: the tightest neighbourhoods' size over the widest's, and the share of ties."""
        points = self.coordinates.principal(np.arange(len(self.neighbors)))
        nearest, radii = (np.linalg.norm(points - points[self.neighbors[:, rank]], axis=1) for rank in (0, -1))
        tight, wide = np.quantile(radii, [0.1, 0.9])
        return float(tight / max(wide, 1e-30)), float((nearest <= 1e-6 * wide).mean())


def compare(samples: list[Sample]) -> tuple[np.ndarray, np.ndarray]:
    """Tell how far each sample explains each, and mark the pairs of different ones that are related."""
    explained = np.array([[one.explains(other) for other in samples] for one in samples])
    return explained, (np.maximum(explained, explained.T) > RELATED) & ~np.eye(len(samples), dtype=bool)


def _ramp(value: float, ends: tuple[float, float]) -> float:
    """Rise from 0 at the first end to 1 at the second."""
    return float(np.clip((value - ends[0]) / (ends[1] - ends[0]), 0, 1))


def _has_own_type(sample: Sample, clearest: Sample, evenness: float, find: FindClusters) -> float:
    """Rate from 0 to 1 the case that a modality shows a type, however rare, that the clearest one does not."""
    unevenness = -np.log(max(evenness, 1e-9)) * np.sqrt(max(sample.coordinates.widths_in_use))
    if not (credible := _ramp(unevenness, UNEVENNESS_RAMP)):
        return 0
    labels = sample.clusters(find)
    own, other = (
        np.bincount(labels, (labels[one.neighbors] == labels[:, None]).mean(axis=1)) / np.bincount(labels)
        for one in (sample, clearest)
    )
    return credible * bool(((own > OWN_CLUSTER_PURITY) & (1 - other > 4 * (1 - OWN_CLUSTER_PURITY))).any())


def modality_weights(samples: list[Sample], find: FindClusters) -> np.ndarray:
    """Weigh each modality, by a sample of the same cells in each, from 0 to 1."""
    evenness, ties = np.array([one.texture() for one in samples]).T
    untied = np.array([_ramp(share, TIES_RAMP) for share in ties])
    clarity = np.array([max(one.explains(one, CLARITY_STEPS), 0) ** 2 for one in samples]) * evenness * untied + 1e-9
    explained, related = compare(samples)

    # Where a clear modality is related to another, one that is related to none has its cells in the wrong order.
    is_clear = clarity >= CLARITY_RAMP[1] * min(clarity.max(), CLEAR)
    belongs = related.any(axis=1) | ~related[is_clear].any()
    best = int((clarity * belongs).argmax())

    weights = np.zeros(len(samples))
    for i in np.flatnonzero(belongs):
        agrees = _ramp(explained[i, best] / max(explained[best, best], 1e-9), AGREEMENT_RAMP)
        weights[i] = max(agrees, _ramp(clarity[i] / min(clarity[best], CLEAR), CLARITY_RAMP))
        if weights[i] < 1:
            weights[i] = max(weights[i], _has_own_type(samples[i], samples[best], evenness[i], find))
        weights[i] *= min(1, (untied[i] + 1e-9) / (untied[best] + 1e-9))
    weights[best] = 1
    return weights

"""Kernels and a start in; U, the kernels' weights, labels and confidence out."""

from .constants import CLUSTERS_PER_SET, MANY_CLUSTERS
from .labels import Clustering, Subclusters, centrality, factor_from_labels, labels_from_factor, walk_confidence
from .solver import Schedule, Weighing, logarithmic_weighing, published_weighing, solve
from .spectral import diffusion_embedding, leading_subspace

__all__ = [
    "CLUSTERS_PER_SET",
    "MANY_CLUSTERS",
    "Clustering",
    "Schedule",
    "Subclusters",
    "Weighing",
    "centrality",
    "diffusion_embedding",
    "factor_from_labels",
    "labels_from_factor",
    "leading_subspace",
    "logarithmic_weighing",
    "published_weighing",
    "solve",
    "walk_confidence",
]

"""Kernels and a start in; U, the kernels' weights, labels and confidence out."""

from .constants import MANY_CLUSTERS, SOLVED_TOGETHER
from .labels import Clustering, Subclusters, centrality, factor_from_labels, labels_from_factor, walk_confidence
from .solver import Schedule, Weighing, logarithmic_weighing, published_weighing, solve
from .spectral import diffused_probes, leading_subspace

__all__ = [
    "MANY_CLUSTERS",
    "SOLVED_TOGETHER",
    "Clustering",
    "Schedule",
    "Subclusters",
    "Weighing",
    "centrality",
    "diffused_probes",
    "factor_from_labels",
    "labels_from_factor",
    "leading_subspace",
    "logarithmic_weighing",
    "published_weighing",
    "solve",
    "walk_confidence",
]

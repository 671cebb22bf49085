"""Neighbours, graphs or whole similarity matrices in; sparse kernels and their priors out."""

from .constants import NEGLIGIBLE_PRIOR
from .formula import (
    arrange_kernel,
    kernel_among,
    kernel_from_graph,
    kernel_from_rows,
    nadaraya_watson,
    neighbor_matrix,
    restore_kernel,
    sparse_kernel,
)
from .jaccard import closest_in_views, jaccard_kernel, jaccard_overlaps, neighbor_counts
from .priors import graph_prior, prior_factors
from .published import base_kernels
from .sums import KernelSum

__all__ = [
    "NEGLIGIBLE_PRIOR",
    "KernelSum",
    "arrange_kernel",
    "base_kernels",
    "closest_in_views",
    "graph_prior",
    "jaccard_kernel",
    "jaccard_overlaps",
    "kernel_among",
    "kernel_from_graph",
    "kernel_from_rows",
    "nadaraya_watson",
    "neighbor_counts",
    "neighbor_matrix",
    "prior_factors",
    "restore_kernel",
    "sparse_kernel",
]

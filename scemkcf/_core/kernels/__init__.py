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
from .priors import graph_prior, prior_factors
from .published import base_kernels
from .snn import closest_in_views, n_neighbors_and_candidates, snn_kernel, snn_weights
from .sums import KernelSum

__all__ = [
    "NEGLIGIBLE_PRIOR",
    "KernelSum",
    "arrange_kernel",
    "base_kernels",
    "closest_in_views",
    "graph_prior",
    "kernel_among",
    "kernel_from_graph",
    "kernel_from_rows",
    "n_neighbors_and_candidates",
    "nadaraya_watson",
    "neighbor_matrix",
    "prior_factors",
    "restore_kernel",
    "snn_kernel",
    "snn_weights",
    "sparse_kernel",
]

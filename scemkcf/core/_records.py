"""What passes between the stages, and between the core and its callers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from ._arrangement import Arrangement
from ._hierarchy import Hierarchy
from ._kernels import KernelSum
from ._neighbors import Search
from ._ranking import Neighbors
from ._solver import Schedule, Weighing
from ._views import Geometry
from ._workers import Workers


@dataclass(frozen=True)
class Kernel:
    """A sparse kernel. `source` counts through the embeddings, then the ready kernels."""

    matrix: sparse.csr_matrix
    source: int
    variant: str = ""
    trust: float = 1


@dataclass(frozen=True)
class Inputs:
    """The cells, described by finite dense embeddings and by ready sparse kernels.

    `shares` is each embedding's say before any is judged. If `kernels_stand_alone`, embeddings only guide the start.
    """

    embeddings: list[np.ndarray]
    shares: np.ndarray
    kernels: list[Kernel] = field(default_factory=list)
    kernels_stand_alone: bool = False
    n_neighbors: int = 15
    search: Search | None = None

    @property
    def n_cells(self) -> int:
        """The number of input rows."""
        return len(self.embeddings[0]) if self.embeddings else self.kernels[0].matrix.shape[0]

    def arranged_kernels(self, arrangement: Arrangement) -> list[Kernel]:
        """Bring the ready kernels into an arrangement."""
        return [replace(kernel, matrix=arrangement.arrange_kernel(kernel.matrix)) for kernel in self.kernels]


@dataclass(frozen=True)
class KernelSet:
    """Kernels over the distinct cells, in the arrangement's order. `nearest` holds distances as its scores."""

    kernels: list[Kernel]
    arrangement: Arrangement
    nearest: Neighbors | None = None
    search: Search | None = None
    geometry: Geometry | None = None

    @property
    def matrices(self) -> list[sparse.csr_matrix]:
        """The kernels alone."""
        return [kernel.matrix for kernel in self.kernels]

    @cached_property
    def summed(self) -> KernelSum:
        """Their weighted sums."""
        return KernelSum(self.matrices)

    @property
    def trust(self) -> np.ndarray:
        """Each kernel's weight at the start, summing to 1."""
        trust = np.array([kernel.trust for kernel in self.kernels])
        return trust / trust.sum()


@dataclass(frozen=True)
class Start:
    """Gives the first U for a count. Presets that can choose the count also have a hierarchy."""

    factor: Callable[[int], np.ndarray]
    hierarchy: Hierarchy | None = None


class Preset(Protocol):
    """A choice of stages. The modules `_cells` and `_paper` are the two presets."""

    SCHEDULE: Schedule

    def build_kernels(self, inputs: Inputs, rng: np.random.Generator, workers: Workers) -> KernelSet:
        """Make the sparse kernels."""

    def start(self, kernels: KernelSet, rng: np.random.Generator, workers: Workers) -> Start:
        """Prepare the solver's start."""

    def weighing(self, kernels: KernelSet, n_clusters: int) -> Weighing:
        """Choose how kernels are weighted."""

"""What passes between the stages, and between the core and its callers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from .compute.arrays import positions_by_name
from .compute.order import CellOrder
from .compute.ranking import Neighbors
from .compute.workers import SERIAL, Workers
from .embed import Coordinates
from .evidence import ProfileSource
from .kernels import KernelSum, arrange_kernel, kernel_among
from .search import Search
from .solve import Clustering, Schedule, Weighing
from .tree import Hierarchy, Tree


@dataclass(frozen=True)
class Kernel:
    """A sparse kernel. `source` counts through the embeddings, then the ready kernels."""

    matrix: sparse.csr_matrix
    source: int
    variant: str = ""
    prior: float = 1


@dataclass(frozen=True)
class Inputs:
    """The cells, described by finite dense embeddings and by ready sparse kernels.

    `priors` are the embeddings' before any is judged. If `kernels_stand_alone`, embeddings only guide the start.
    `modalities` names each embedding's; without it, each is a modality of its own. `batches` are the cells',
    if the embeddings were corrected.
    """

    embeddings: list[np.ndarray]
    priors: np.ndarray
    kernels: list[Kernel] = field(default_factory=list)
    kernels_stand_alone: bool = False
    n_neighbors: int = 15
    search: Search | None = None
    modalities: list[str] | None = None
    batches: np.ndarray | None = None

    @property
    def by_modality(self) -> list[list[int]]:
        """The positions of each modality's embeddings."""
        return positions_by_name(self.modalities or [str(source) for source in range(len(self.embeddings))])

    @property
    def n_cells(self) -> int:
        """The number of input rows."""
        return len(self.embeddings[0]) if self.embeddings else self.kernels[0].matrix.shape[0]

    def arranged_kernels(self, order: CellOrder) -> list[Kernel]:
        """Bring the ready kernels into the core's order."""
        return [replace(kernel, matrix=arrange_kernel(kernel.matrix, order)) for kernel in self.kernels]


@dataclass(frozen=True)
class KernelSet:
    """Kernels over the distinct cells, in the core's order. `nearest` holds distances as its scores."""

    kernels: list[Kernel]
    summed: KernelSum
    order: CellOrder
    nearest: Neighbors | None = None
    search: Search | None = None
    coordinates: Coordinates | None = None

    @classmethod
    def of(cls, kernels: list[Kernel], order: CellOrder, workers: Workers, **rest: Any) -> "KernelSet":
        """Gather kernels, and prepare their weighted sums."""
        return cls(kernels, KernelSum([kernel.matrix for kernel in kernels], workers), order, **rest)

    @property
    def matrices(self) -> list[sparse.csr_matrix]:
        """The kernels alone."""
        return [kernel.matrix for kernel in self.kernels]

    @property
    def priors(self) -> np.ndarray:
        """Each kernel's weight at the start, summing to 1."""
        priors = np.array([kernel.prior for kernel in self.kernels])
        return priors / priors.sum()

    def among(self, rows: np.ndarray, coordinates: Coordinates | None) -> "KernelSet":
        """Keep the edges among some of the cells, which lie at `coordinates`."""
        kernels = [replace(kernel, matrix=kernel_among(kernel.matrix, rows)) for kernel in self.kernels]
        return KernelSet.of(kernels, CellOrder.unchanged(len(rows)), SERIAL, coordinates=coordinates)


@dataclass(frozen=True)
class Start:
    """Gives the first U for a count. Presets that can choose the count also have a tree."""

    factor: Callable[[int], np.ndarray]
    tree: Tree | None = None


class Preset(Protocol):
    """A choice of stages. Each module in `presets` is one."""

    SCHEDULE: Schedule

    def build_kernels(self, inputs: Inputs, rng: np.random.Generator, workers: Workers) -> KernelSet:
        """Make the sparse kernels."""

    def start(self, kernels: KernelSet, rng: np.random.Generator, workers: Workers) -> Start:
        """Prepare the solver's start."""

    def weighing(self, kernels: KernelSet, n_clusters: int) -> Weighing:
        """Choose how kernels are weighted."""


@dataclass(frozen=True)
class Outcome:
    """A clustering of all the cells for each count. With a `sketch`, kernels and hierarchy cover only those rows."""

    clusterings: list[Clustering]
    kernels: KernelSet
    hierarchy: Hierarchy | None
    sketch: np.ndarray | None = None


@dataclass(frozen=True)
class Task:
    """What to solve for. Without `counts`, the count is chosen, and only then are there `subclusters`.

    `check_n_clusters` gets the numbers of cells, kernels and clusters before solving, and may refuse them.
    `profiles` gives the expression that subclusters are tested on, with the cells at its `input_rows`.
    """

    preset: Preset
    cluster_numbers: list[int] | None = None
    subclusters: bool = False
    seed: int = 0
    check_n_clusters: Callable[[int, int, int], None] | None = None
    profiles: ProfileSource | None = None
    input_rows: np.ndarray | None = None

    def rows_to_read(self, kernels: KernelSet, cells: np.ndarray) -> np.ndarray:
        """Give the rows in the expression of cells in the core's order."""
        rows = kernels.order.rows[cells]
        return rows if self.input_rows is None else self.input_rows[rows]

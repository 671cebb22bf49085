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
    """One sparse kernel.

    Attributes
    ----------
    matrix : (n_cells, n_cells)
    source
        The index of what it was made from, among the embeddings followed by the precomputed kernels.
    variant
        What tells it from the others of that source, such as a view's number of axes.
    prior
        Its weight before solving, on any scale.
    """

    matrix: sparse.csr_matrix
    source: int
    variant: str = ""
    prior: float = 1


@dataclass(frozen=True)
class Inputs:
    """What the core is told about the cells.

    Attributes
    ----------
    embeddings : list of (n_cells, n_columns)
        Dense and finite. There may be none if there are kernels.
    priors : (n_embeddings,)
        How much each embedding counts, before weak ones are found out.
    kernels
        Precomputed kernels, over the input rows.
    kernels_stand_alone
        Whether only those are solved on, while the embeddings guide the start.
    n_neighbors, search
        The neighbours in each row of a kernel, and how they are found. None chooses by the number of cells.
    modalities
        The name of each embedding's modality. Without it, each is a modality of its own.
    batches : (n_cells,)
        Each cell's batch, if the embeddings were corrected.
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
        """For each modality, the indices of its embeddings."""
        return positions_by_name(self.modalities or [str(source) for source in range(len(self.embeddings))])

    @property
    def n_cells(self) -> int:
        """The number of input rows."""
        return len(self.embeddings[0]) if self.embeddings else self.kernels[0].matrix.shape[0]

    def arranged_kernels(self, order: CellOrder) -> list[Kernel]:
        """Bring the precomputed kernels into the core's order."""
        return [replace(kernel, matrix=arrange_kernel(kernel.matrix, order)) for kernel in self.kernels]


@dataclass(frozen=True)
class KernelSet:
    """All kernels of a run, over the distinct cells in the core's order.

    Attributes
    ----------
    summed
        Computes their weighted sums.
    order
        The way back to the input rows.
    nearest, search
        If neighbours were searched: each cell's nearest, with distances as their scores, and the method used.
    coordinates
        Where the cells lie, if the preset fitted views.
    """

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
        """Each kernel's matrix."""
        return [kernel.matrix for kernel in self.kernels]

    @property
    def priors(self) -> np.ndarray:
        """Each kernel's weight before solving, shape (n_kernels,). They sum to 1."""
        priors = np.array([kernel.prior for kernel in self.kernels])
        return priors / priors.sum()

    def among(self, rows: np.ndarray, coordinates: Coordinates | None) -> "KernelSet":
        """Restrict the kernels to the cells at `rows`, which `coordinates` describe."""
        kernels = [replace(kernel, matrix=kernel_among(kernel.matrix, rows)) for kernel in self.kernels]
        return KernelSet.of(kernels, CellOrder.unchanged(len(rows)), SERIAL, coordinates=coordinates)


@dataclass(frozen=True)
class Start:
    """The solver's initialisation.

    Attributes
    ----------
    factor
        Gives the initial U, (n_cells, n_clusters), for a number of clusters.
    tree
        The hierarchy behind it, if the preset can choose the number of clusters.
    """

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
    """The core's result.

    Attributes
    ----------
    clusterings
        One for each number of clusters, over all input rows.
    kernels, hierarchy
        Over the cells that were solved, in the core's order. The published preset has no hierarchy.
    sketch : (n_sketched,)
        The input rows that were solved, if not all were.
    """

    clusterings: list[Clustering]
    kernels: KernelSet
    hierarchy: Hierarchy | None
    sketch: np.ndarray | None = None


@dataclass(frozen=True)
class Task:
    """What to solve for.

    Attributes
    ----------
    cluster_numbers
        Each number of clusters that is wanted. None lets the data suggest one.
    subclusters
        Whether to subcluster too, which is done only for a suggested number.
    check_n_clusters
        Called with the numbers of cells, kernels and clusters before a suggested number is solved for. It may raise.
    profiles
        The expression that subclusters are tested on.
    input_rows : (n_cells,)
        Each input cell's row in that expression, if they are not the same.
    """

    preset: Preset
    cluster_numbers: list[int] | None = None
    subclusters: bool = False
    seed: int = 0
    check_n_clusters: Callable[[int, int, int], None] | None = None
    profiles: ProfileSource | None = None
    input_rows: np.ndarray | None = None

    def rows_to_read(self, kernels: KernelSet, cells: np.ndarray) -> np.ndarray:
        """Convert indices of cells in the core's order to their rows in the expression."""
        rows = kernels.order.rows[cells]
        return rows if self.input_rows is None else self.input_rows[rows]

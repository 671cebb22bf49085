"""The EMKCF solver: alternating updates of the consensus factor U, each kernel's factor H, and the kernel weights.

With c clusters, U ≥ 0 and each orthonormal H have shape (n_cells, c). A kernel K has the loss
β = tr(K) + tr(UᵀKU) − 2 tr(UᵀKH), whose last two terms are called its *variable loss* here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..compute.arrays import ceil_divide, even_blocks, row_blocks
from ..compute.compiled import compiled
from ..compute.products import BLOCK_ROWS, ThinMatrix
from ..compute.workers import SERIAL, Workers
from ..kernels import KernelSum
from .constants import MIN_LOSS

Weighing = Callable[[np.ndarray], tuple[np.ndarray, float]]
"""Maps the kernels' variable losses, (n_kernels,), to the weights that minimise the objective, and that minimum."""

# A Gram matrix summed in float32 cannot resolve eigenvalues much below this fraction of its largest.
_GRAM_RESOLUTION = 1e-4
# Entries of U below this become 0, where they were heading: subnormal floats are many times slower.
_NEGLIGIBLE = 1e-20


@dataclass(frozen=True)
class Schedule:
    """How long to iterate. Each iteration takes `u_steps` on U, and `tolerance` is a relative change of objective."""

    u_steps: int
    min_iterations: int
    max_iterations: int
    tolerance: float


@dataclass(frozen=True)
class Solution:
    """The solver's result.

    Attributes
    ----------
    factor : (n_cells, n_clusters)
        The consensus factor U.
    weights : (n_kernels,)
        The kernel weights, which sum to 1.
    objective : (n_iterations,)
    """

    factor: np.ndarray
    weights: np.ndarray
    objective: np.ndarray


def published_weighing(kernels: list[sparse.csr_matrix]) -> Weighing:
    """Minimise Σ β/μ over μ on the simplex: μ ∝ √β, and a kernel's weight is 1/μ."""
    traces = np.array([kernel.diagonal().sum(dtype=np.float64) for kernel in kernels])

    def weigh(variable_losses: np.ndarray) -> tuple[np.ndarray, float]:
        roots = np.sqrt(np.maximum(traces + variable_losses, 1e-12))
        return 1 / roots, float(roots.sum() ** 2)

    return weigh


def logarithmic_weighing(priors: np.ndarray, n_clusters: int) -> Weighing:
    """Minimise the prior-weighted geometric mean of β / c, with c in place of tr(K) in β: weights ∝ prior / β."""

    def weigh(variable_losses: np.ndarray) -> tuple[np.ndarray, float]:
        losses = np.maximum(1 + variable_losses / n_clusters, 0) + MIN_LOSS
        return priors / losses, float(np.exp(np.average(np.log(losses), weights=priors)))

    return weigh


@compiled
def _nonnegative_step(u: np.ndarray, target: np.ndarray, positive: np.ndarray, out: np.ndarray) -> None:
    """Take the multiplicative step of `_signed_step` where A⁻ = 0, on flat arrays: U ∘ target / A⁺U."""
    for i in range(len(u)):
        value = u[i] * (target[i] / max(positive[i], np.float32(1e-30)))
        out[i] = value if value > np.float32(_NEGLIGIBLE) else np.float32(0)


def _signed_step(u: np.ndarray, target: np.ndarray, positive: np.ndarray, negative: np.ndarray) -> np.ndarray:
    """Take the multiplicative step on some rows of U.

    `target` is Σ weight · KH. `positive` and `negative` are A⁺U and A⁻U, where A⁺ − A⁻ = Σ weight · K.
    """
    target = target.astype(np.float64)
    stepped = u * (target + np.sqrt(target**2 + 4.0 * positive * negative)) / np.maximum(2 * positive, 1e-30)
    return np.where(stepped > _NEGLIGIBLE, stepped, 0)


class Factors:
    """U and every kernel's H, updated in place by blocks of rows."""

    def __init__(self, kernels: KernelSum, start: np.ndarray, workers: Workers) -> None:
        self._kernels = kernels.terms
        self._weighted_sum = kernels
        self._workers = workers
        self._has_negatives = any(kernel.data.min(initial=0) < 0 for kernel in self._kernels)
        self._blocks = even_blocks(len(start), BLOCK_ROWS)
        self._u = ThinMatrix.copy_of(start)
        self._target = ThinMatrix.zeros(*start.shape)
        self._next_u = ThinMatrix.zeros(*start.shape)
        self._h = [ThinMatrix.zeros(*start.shape) for _ in self._kernels]

    @property
    def u(self) -> np.ndarray:
        """The consensus factor, (n_cells, n_clusters)."""
        return self._u.values

    @property
    def h(self) -> list[np.ndarray]:
        """Each kernel's orthonormal factor, (n_cells, n_clusters)."""
        return [h.values for h in self._h]

    def update_h(self) -> np.ndarray:
        """Set each H to the polar factor of KU. Return the kernels' variable losses, shape (n_kernels,)."""
        pairs = list(zip(self._kernels, self._h, strict=True))
        # Threads wait less for each other when each has whole kernels to itself. The result is the same.
        if len(pairs) % self._workers.n_threads == 0:
            return np.array(self._workers.map(lambda pair: self._update_one_h(*pair, SERIAL), pairs))
        return np.array([self._update_one_h(kernel, h, self._workers) for kernel, h in pairs])

    def _update_one_h(self, kernel: sparse.csr_matrix, h: ThinMatrix, workers: Workers) -> float:
        """Set H = KU · G^(-1/2), where G is the Gram matrix of KU. Return the kernel's variable loss.

        tr(UᵀKH) is then the sum of the singular values of KU.
        """

        def multiply(rows: slice) -> tuple[np.ndarray, float]:
            block = h[rows]
            block.clear()
            block.add_product(kernel, rows, self._u)
            return block.gram(), block.inner(self._u[rows])

        gram = np.zeros((h.n_columns, h.n_columns))
        trace_uku = 0.0
        # Some blocks at a time, because a Gram matrix for each block would outweigh U when there are many clusters.
        for some in row_blocks(len(self._blocks), 32):
            for block_gram, block_trace in workers.map(multiply, self._blocks[some]):
                gram += block_gram
                trace_uku += block_trace

        eigenvalues, eigenvectors = np.linalg.eigh(gram)
        if eigenvalues[0] <= _GRAM_RESOLUTION * eigenvalues[-1]:
            left, singular_values, right = np.linalg.svd(h.values.astype(np.float64), full_matrices=False)
            h.values[:] = left @ right
            return trace_uku - 2 * singular_values.sum()

        inverse_root = (eigenvectors * eigenvalues**-0.5) @ eigenvectors.T
        h.postmultiply(inverse_root, self._blocks, workers)
        return trace_uku - 2 * np.sqrt(eigenvalues).sum()

    def _blocks_for_threads(self) -> list[slice]:
        """Cut the rows to suit the number of threads. Only for work whose rows are independent of each other."""
        n_cells = len(self._u)
        n_threads = self._workers.n_threads
        n_blocks = n_threads * ceil_divide(n_cells, n_threads * 8 * BLOCK_ROWS)
        return row_blocks(n_cells, max(BLOCK_ROWS // 4, ceil_divide(n_cells, n_blocks)))

    def update_u(self, weights: np.ndarray, steps: int) -> None:
        """Take multiplicative steps on U, with every H and the kernels' `weights` fixed."""
        positive = self._weighted_sum(weights, self._workers)
        negative = None
        if self._has_negatives:
            negative = (-positive).maximum(0)
            positive = positive.maximum(0)

        def sum_target(rows: slice) -> None:
            target = self._target[rows]
            target.clear()
            for kernel, h, weight in zip(self._kernels, self._h, weights, strict=True):
                target.add_product(kernel, rows, h, weight)

        def step(rows: slice) -> None:
            u = self._u[rows]
            target = self._target[rows]
            positive_u = self._u.premultiplied(positive, rows)
            if negative is None:
                self._next_u[rows].set_elementwise(_nonnegative_step, u, target, positive_u)
            else:
                negative_u = self._u.premultiplied(negative, rows)
                self._next_u.values[rows] = _signed_step(u.values, target.values, positive_u.values, negative_u.values)

        blocks = self._blocks_for_threads()
        self._workers.map(sum_target, blocks)
        for _ in range(steps):
            self._workers.map(step, blocks)
            self._u, self._next_u = self._next_u, self._u


def solve(
    kernels: KernelSum,
    start: np.ndarray,
    weights: np.ndarray,
    weigh: Weighing,
    schedule: Schedule,
    workers: Workers,
) -> Solution:
    """Run the solver. No update raises the objective, beyond rounding.

    Parameters
    ----------
    kernels
        Symmetric sparse kernels, each (n_cells, n_cells).
    start : (n_cells, n_clusters)
        The initial U.
    weights : (n_kernels,)
        The initial kernel weights, on any scale.
    weigh
        The update of the weights, which also defines the objective.
    """
    factors = Factors(kernels, start, workers)
    factors.update_h()
    objective: list[float] = []
    for iteration in range(1, schedule.max_iterations + 1):
        factors.update_u(weights / weights.sum(), schedule.u_steps)
        weights, value = weigh(factors.update_h())
        objective.append(value)
        workers.report("solving", iteration, schedule.max_iterations)
        if iteration >= max(schedule.min_iterations, 2) and abs(objective[-2] - value) <= schedule.tolerance * value:
            break
    return Solution(factors.u, weights / weights.sum(), np.array(objective))

"""The EMKCF solver: alternating updates of the consensus factor U, each kernel's factor H, and the kernel weights."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..compute.arrays import even_blocks, row_blocks
from ..compute.compiled import compiled
from ..compute.products import BLOCK_ROWS, add_product, padded, product_rows, zeros_like
from ..compute.workers import SERIAL, Workers
from ..kernels import KernelSum
from .constants import LEAST_LOSS

Weighing = Callable[[np.ndarray], tuple[np.ndarray, float]]
"""Maps each kernel's fit, tr(UᵀKU) − 2 tr(UᵀKH), to the weights that minimise the objective, and that minimum."""

# A Gram matrix summed in float32 cannot resolve eigenvalues much below this fraction of its largest.
_GRAM_RESOLUTION = 1e-4
# Entries of U below this become 0, where they were heading: subnormal floats are many times slower.
_NEGLIGIBLE = 1e-20


@dataclass(frozen=True)
class Schedule:
    """How long to iterate."""

    u_steps: int
    min_iterations: int
    max_iterations: int
    tolerance: float


@dataclass(frozen=True)
class Solution:
    """U, the kernel weights (summing to 1) and the objective after each iteration."""

    factor: np.ndarray
    weights: np.ndarray
    objective: np.ndarray


def published_weighing(kernels: list[sparse.csr_matrix]) -> Weighing:
    """Minimise Σ β/μ over the simplex: μ ∝ √β, and a kernel's weight is 1/μ."""
    traces = np.array([kernel.diagonal().sum(dtype=np.float64) for kernel in kernels])

    def weigh(fits: np.ndarray) -> tuple[np.ndarray, float]:
        roots = np.sqrt(np.maximum(traces + fits, 1e-12))
        return 1 / roots, float(roots.sum() ** 2)

    return weigh


def logarithmic_weighing(priors: np.ndarray, n_clusters: int) -> Weighing:
    """Minimise the prior-weighted geometric mean of β / c, with c in place of tr(K) in β: weights ∝ prior / β."""

    def weigh(fits: np.ndarray) -> tuple[np.ndarray, float]:
        losses = np.maximum(1 + fits / n_clusters, 0) + LEAST_LOSS
        return priors / losses, float(np.exp(np.average(np.log(losses), weights=priors)))

    return weigh


@compiled
def _step_without_negatives(u: np.ndarray, pull: np.ndarray, positive: np.ndarray, out: np.ndarray) -> None:
    """Take the U step where A⁻ = 0, with `pull` = −B and `positive` = A⁺U."""
    for i in range(len(u)):
        value = u[i] * (pull[i] / max(positive[i], np.float32(1e-30)))
        out[i] = value if value > np.float32(_NEGLIGIBLE) else np.float32(0)


def _general_step(u: np.ndarray, pull: np.ndarray, positive: np.ndarray, negative: np.ndarray) -> np.ndarray:
    pull = pull.astype(np.float64)
    stepped = u * (pull + np.sqrt(pull**2 + 4.0 * positive * negative)) / np.maximum(2 * positive, 1e-30)
    return np.where(stepped > _NEGLIGIBLE, stepped, 0)


class Factors:
    """U and every H, updated in place by blocks of rows."""

    def __init__(self, kernels: KernelSum, start: np.ndarray, workers: Workers) -> None:
        self._kernels, self._sum, self._workers = kernels.terms, kernels, workers
        self._signed = any(kernel.data.min(initial=0) < 0 for kernel in self._kernels)
        self._blocks = even_blocks(len(start), BLOCK_ROWS)
        self._c = start.shape[1]
        self._u = padded(start)
        self._pull, self._spare = zeros_like(self._u), zeros_like(self._u)
        self._h = [zeros_like(self._u) for _ in self._kernels]

    @property
    def u(self) -> np.ndarray:
        """The consensus factor."""
        return self._u[:, : self._c]

    @property
    def h(self) -> list[np.ndarray]:
        """Each kernel's orthonormal factor."""
        return [h[:, : self._c] for h in self._h]

    def update_h(self) -> np.ndarray:
        """Set each H to the polar factor of KU, and return each kernel's fit."""
        # Threads wait less for each other when each has whole kernels to itself. The result is the same.
        by_kernel = len(self._kernels) % self._workers.n_threads == 0
        outer, inner = (self._workers, SERIAL) if by_kernel else (SERIAL, self._workers)
        return np.array(
            outer.map(lambda pair: self._update_one_h(*pair, inner), zip(self._kernels, self._h, strict=True))
        )

    def _update_one_h(self, kernel: sparse.csr_matrix, h: np.ndarray, workers: Workers) -> float:
        c = self._c

        def multiply(rows: slice) -> tuple[np.ndarray, float]:
            h[rows] = 0
            add_product(kernel, rows, self._u, h[rows])
            return h[rows].T @ h[rows], np.einsum("ij,ij->i", h[rows], self._u[rows]).sum(dtype=np.float64)

        gram, quadratic = np.zeros((c, c)), 0.0
        # A batch at a time, because a Gram matrix for each block would outweigh U when there are many clusters.
        for batch in row_blocks(len(self._blocks), 32):
            for block_gram, block_quadratic in workers.map(multiply, self._blocks[batch]):
                gram += block_gram[:c, :c]
                quadratic += block_quadratic

        squares, axes = np.linalg.eigh(gram)
        if squares[0] <= _GRAM_RESOLUTION * squares[-1]:
            left, singular, right = np.linalg.svd(h[:, :c].astype(np.float64), full_matrices=False)
            h[:, :c] = left @ right
            return quadratic - 2 * singular.sum()

        inverse_root = np.zeros((h.shape[1], h.shape[1]), np.float32)
        inverse_root[:c, :c] = (axes * squares**-0.5) @ axes.T

        def rotate(rows: slice) -> None:
            h[rows] = h[rows] @ inverse_root

        workers.map(rotate, self._blocks)
        return quadratic - 2 * np.sqrt(squares).sum()

    def update_u(self, weights: np.ndarray, steps: int) -> None:
        """Take multiplicative steps on U, with H and the weights fixed."""
        positive = self._sum(weights, self._workers)
        negative = (-positive).maximum(0) if self._signed else None
        if self._signed:
            positive = positive.maximum(0)
        pull, spare = self._pull, self._spare

        def gather(rows: slice) -> None:
            pull[rows] = 0
            for kernel, h, weight in zip(self._kernels, self._h, weights, strict=True):
                add_product(kernel, rows, h, pull[rows], weight)

        def step(rows: slice) -> None:
            u, pushed = self._u[rows], product_rows(positive, rows, self._u)
            if negative is None:
                _step_without_negatives(u.ravel(), pull[rows].ravel(), pushed.ravel(), spare[rows].ravel())
            else:
                spare[rows] = _general_step(u, pull[rows], pushed, product_rows(negative, rows, self._u))

        # Rows are independent here, so they may be cut to suit the threads.
        n, n_threads = len(pull), self._workers.n_threads
        n_pieces = n_threads * -(-n // (n_threads * 8 * BLOCK_ROWS))
        pieces = row_blocks(n, max(BLOCK_ROWS // 4, -(-n // n_pieces)))
        self._workers.map(gather, pieces)
        for _ in range(steps):
            self._workers.map(step, pieces)
            self._u, spare = spare, self._u
        self._spare = spare


def solve(
    kernels: KernelSum,
    start: np.ndarray,
    weights: np.ndarray,
    weigh: Weighing,
    schedule: Schedule,
    workers: Workers,
) -> Solution:
    """Iterate from the factor `start` and the given weights. No update raises the objective, beyond rounding."""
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

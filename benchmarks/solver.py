"""Times the solver beside the same iterations in plain scipy.sparse, on MNIST's twelve kernels.

python benchmarks/solver.py DATA_FOLDER
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from labelled import show
from paper import unit_length
from scipy import sparse

from scemkcf._core.compute.workers import start_workers
from scemkcf._core.kernels import KernelSum
from scemkcf._core.presets import paper as preset
from scemkcf._core.records import Inputs
from scemkcf._core.solve.solver import Schedule, published_weighing, solve

ITERATIONS, U_STEPS = 20, 10


def plain_scipy(kernels: list[sparse.csr_matrix], u: np.ndarray) -> np.ndarray:
    """Iterate in float32 like the solver, and like it skip A⁻, which is 0 here."""
    traces = np.array([float(kernel.trace()) for kernel in kernels])
    weights = np.ones(len(kernels), np.float32)
    for iteration in range(ITERATIONS + 1):
        hs = []
        losses = []
        for kernel in kernels:
            product = kernel @ u
            left, singular, right = np.linalg.svd(product, full_matrices=False)
            hs.append(left @ right)
            losses.append(np.vdot(u, product) - 2 * singular.sum())
        if iteration == ITERATIONS:
            break
        if iteration:
            weights = ((traces + losses) ** -0.5).astype(np.float32)
        a = sum(weight * kernel for weight, kernel in zip(weights, kernels, strict=True))
        target = sum(weight * (kernel @ h) for weight, kernel, h in zip(weights, kernels, hs, strict=True))
        target = np.maximum(target, 0)
        for _ in range(U_STEPS):
            u = u * target / np.maximum(a @ u, 1e-30)
            u[u < 1e-20] = 0
    return u


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    values, _ = unit_length(parser.parse_args().folder, "MNIST")
    rng = np.random.default_rng(0)
    with start_workers(2) as workers:
        built = preset.build_kernels(Inputs([values], np.ones(1), search="partitions"), rng, workers)
        kernels = built.matrices
        start = preset.start(built, rng, workers).factor(10)

    def compiled(n_threads: int, iterations: int = ITERATIONS) -> np.ndarray:
        schedule = Schedule(U_STEPS, iterations, iterations, 0)
        with start_workers(n_threads) as workers:
            return solve(KernelSum(kernels), start, np.ones(12), published_weighing(kernels), schedule, workers).factor

    compiled(1, 1)
    rows = {}
    expected = None
    for name, run in (
        ("scipy.sparse", lambda: plain_scipy(kernels, start)),
        ("1 thread", lambda: compiled(1)),
        ("2 threads", lambda: compiled(2)),
    ):
        started = time.perf_counter()
        labels = run().argmax(axis=1)
        if expected is None:
            expected = labels
        rows[name] = {"seconds": time.perf_counter() - started, "labels equal to scipy's": (labels == expected).mean()}
    table = pd.DataFrame(rows).T
    show(f"{ITERATIONS} iterations", table.assign(**{"times as fast": table["seconds"].iloc[0] / table["seconds"]}))


if __name__ == "__main__":
    main()

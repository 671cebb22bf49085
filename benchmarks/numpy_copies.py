"""Times the core's own versions of NumPy's and SciPy's functions beside the originals, on inputs such as a run passes.

python benchmarks/numpy_copies.py [--without-avx512]

A figure above 1 means that ours is faster. NumPy has SIMD loops for `log1p` and `expm1` only with AVX-512, which most
laptops lack: `--without-avx512` starts again with those loops switched off.
"""

import argparse
import os
import subprocess
import sys
import timeit
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse, stats

from scemkcf._core.compute import arrays
from scemkcf._core.compute.columns import take_columns
from scemkcf._core.compute.products import product, times_vector
from scemkcf._core.compute.workers import SERIAL, start_workers

Call = Callable[[], object]
Cases = Iterator[tuple[str, str, Call, Call]]
"""A function's name, a description of its input, our call, and the original's."""


def simulated_block(rng: np.random.Generator) -> sparse.csr_matrix:
    """Simulate a block of 512 cells and 20,000 genes, normalised to the median library size."""
    rates = rng.lognormal(-3.5, 1.8, 20_000) * rng.lognormal(0, 0.4, (512, 1))
    counts = rng.poisson(rates)
    library_sizes = counts.sum(axis=1, keepdims=True)
    return sparse.csr_matrix(counts * np.median(library_sizes) / library_sizes, dtype=np.float32)


def expression_cases(rng: np.random.Generator) -> Cases:
    block = simulated_block(rng)
    stored = f"{block.nnz:,} stored values"
    logs = np.log1p(block.data)
    genes = np.sort(rng.choice(block.shape[1], 2_000, replace=False))
    vector = rng.normal(size=block.shape[1])
    selected = block[:, genes]
    loadings = rng.standard_normal((len(genes), 50), np.float32)
    yield "log1p", stored, partial(arrays.log1p, block.data), partial(np.log1p, block.data)
    yield "expm1", stored, partial(arrays.expm1, logs), partial(np.expm1, logs)
    yield "take_columns", stored, partial(take_columns, block, genes), lambda: block[:, genes]
    yield "times_vector", stored, partial(times_vector, block, vector), lambda: block @ vector
    yield "product", "512 × 2,000 by 50", partial(product, selected, loadings, SERIAL), lambda: selected @ loadings


def embedding_cases(rng: np.random.Generator) -> Cases:
    """Time a small cluster, a small data set, and the largest subsample that principal axes are fitted on."""
    for n_cells in (300, 3_000, 50_000):
        embedding = rng.standard_normal((n_cells, 50), np.float32)
        subsample = arrays.evenly_spaced(embedding, 3_000)
        centred = embedding.astype(np.float64)
        radii = arrays.row_lengths(centred)
        labels = 2 * rng.integers(50, size=n_cells)
        cells = f"{n_cells:,} cells"
        yield "column_medians", cells, partial(arrays.column_medians, subsample), partial(np.median, subsample, axis=0)
        yield "quantile", cells, partial(arrays.quantile, radii, 0.9), partial(np.quantile, radii, 0.9)
        yield "row_lengths", cells, partial(arrays.row_lengths, centred), partial(np.linalg.norm, centred, axis=1)
        yield "without_gaps", cells, partial(arrays.without_gaps, labels), partial(np.unique, labels, False, True)
        if n_cells <= 3_000:
            yield "skewness", cells, partial(arrays.skewness, radii), partial(stats.skew, radii)


def least_seconds(calls: list[Call]) -> np.ndarray:
    """Time each call at its best. They take turns, so that other load on the machine falls on all alike."""
    seconds = [[timeit.timeit(call, number=3) / 3 for call in calls] for _ in range(30)]
    return np.min(seconds, axis=0)


def run_without_avx512() -> None:
    dispatched = np.show_config(mode="dicts")["SIMD Extensions"]["found"]
    features = [name for name in dispatched if name.startswith("AVX512") or name == "X86_V4"]
    environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": " ".join(features)}
    subprocess.run([sys.executable, __file__], env=environment, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--without-avx512", action="store_true")
    if parser.parse_args().without_avx512:
        run_without_avx512()
        return
    rng = np.random.default_rng(0)
    rows = {}
    with start_workers(1):
        for name, description, ours, original in [*expression_cases(rng), *embedding_cases(rng)]:
            our_seconds, original_seconds = least_seconds([ours, original])
            rows[name, description] = {"ours, ms": 1e3 * our_seconds, "times as fast": original_seconds / our_seconds}
    print(f"NumPy {np.__version__}; switched off: {os.environ.get('NPY_DISABLE_CPU_FEATURES') or 'nothing'}")
    print(pd.DataFrame(rows).T.sort_index(level=0, sort_remaining=False).round(3).to_string())


if __name__ == "__main__":
    main()

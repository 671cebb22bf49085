"""Times a whole study as a user meets it, from a file to a file in a new process, beside the same job in scanpy.

python benchmarks/whole_job.py DATA_FOLDER [--cells 20000] [--turns 3]

All sides get two threads and warm caches, and take turns. Only ours names the cells and writes a report.
"scanpy, tuned" also has scanpy's other PCA, and the faster UMAP that ours has too. That needs scanpy 1.13.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

THREADS = "2"
# Enough cells for all sides to compile all that the timed runs need.
WARM_UP_CELLS = 10_000


def scanpy_job(source: str, target: str, is_tuned: bool) -> None:
    """Do what scanpy's tutorials do, with its faster Leiden and its faster test of markers."""
    import harmonypy
    import numpy as np
    import scanpy as sc

    sc.settings.n_jobs = int(THREADS)
    adata = sc.read_h5ad(source)
    sc.pp.scrublet(adata, batch_key="batch")
    adata = adata[~adata.obs["predicted_doublet"]].copy()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.highly_variable_genes(adata, n_top_genes=2_000)
    sc.pp.pca(adata, svd_solver="covariance_eigh" if is_tuned else "arpack")
    corrected = np.asarray(harmonypy.run_harmony(adata.obsm["X_pca"], adata.obs, "batch", verbose=False).Z_corr)
    adata.obsm["X_harmony"] = corrected if len(corrected) == adata.n_obs else corrected.T
    sc.pp.neighbors(adata, use_rep="X_harmony")
    sc.tl.leiden(adata, flavor="igraph", n_iterations=2)
    sc.tl.rank_genes_groups(adata, "leiden", method="t-test")
    sc.tl.umap(adata, compatibility_layout=not is_tuned)
    adata.write_h5ad(target)


def simulate(folder: str, n_cells: int, target: str) -> None:
    import simulations
    from anndata import read_h5ad

    adata = simulations.study(read_h5ad(Path(folder, "pancreas_mouse.h5ad")), n_cells, 8)
    del adata.obs["label"]
    adata.write_h5ad(target)


def call_here(function: str, *arguments: object) -> list[str]:
    """Give the command that runs one of this file's functions. A child's peak memory starts from its parent's."""
    return [sys.executable, "-c", f"import whole_job; whole_job.{function}(*{arguments!r})"]


def measure(command: list[str]) -> tuple[float, float]:
    """Run a command, and give its seconds and its peak memory in GB."""
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        environment = os.environ | dict.fromkeys(names, THREADS)
        process = subprocess.Popen(command, env=environment, cwd=Path(__file__).parent, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            raise SystemExit(f"{log.read()}\n{command} ended with the status {status}")
    return time.perf_counter() - started, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=lambda path: str(Path(path).resolve()))
    parser.add_argument("--cells", type=int, default=20_000)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--warm", action="store_true", help="skip the warm-up, since all sides have run before")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        source, target, report = (f"{work}/{name}" for name in ("in.h5ad", "out.h5ad", "report.html"))
        flags = f"--qc --batch-key batch --markers auto --overwrite --n-jobs {THREADS}".split()
        commands = {
            "scemkcf": [sys.executable, "-m", "scemkcf", source, "-o", target, "--report", report, *flags],
            "scanpy": call_here("scanpy_job", source, target, False),
            "scanpy, tuned": call_here("scanpy_job", source, target, True),
        }
        if not options.warm:
            measure(call_here("simulate", options.folder, WARM_UP_CELLS, source))
            for command in commands.values():
                measure(command)
        measure(call_here("simulate", options.folder, options.cells, source))
        medians = {}
        runs: dict[str, list[tuple[float, float]]] = {name: [] for name in commands}
        for _ in range(options.turns):
            for name, command in commands.items():
                runs[name].append(measure(command))
                print(f"{name}: {runs[name][-1][0]:.1f} s, {runs[name][-1][1]:.2f} GB", flush=True)
                medians[name] = sorted(runs[name])[len(runs[name]) // 2][0]
    ours = medians.pop("scemkcf")
    for name, seconds in medians.items():
        print(f"{options.cells:,} cells: {seconds / ours:.2f} times as fast as {name}, by the medians")


if __name__ == "__main__":
    main()

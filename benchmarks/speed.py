"""Times scemkcf beside scanpy's neighbours and one Leiden run, each in its own process, with equal threads.

python benchmarks/speed.py 10000 100000 500000 1000000 counts mnist protein --data DATA_FOLDER
python benchmarks/speed.py 3000 --cold

A number is a simulated embedding of that many cells. Warm runs follow a small run in the same process. With --cold,
each method runs once with empty compile caches and once more in a new process, imports not counted.
The baseline needs scanpy 1.12.5 or later, since earlier ones fail with current pynndescent.
"""

import argparse
import functools
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
import simulations
from anndata import AnnData
from labelled import show
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

import scemkcf
from scemkcf._core import pipeline
from scemkcf._core.presets import cells
from scemkcf._read import embeddings

STAGES: Counter[str] = Counter()
RUNNING: list[str] = []


def timed(stage: str, function: Callable) -> Callable:
    @functools.wraps(function)
    def wrapper(*arguments: object, **options: object) -> object:
        if RUNNING:  # inside another stage, whose time it is
            return function(*arguments, **options)
        started = time.perf_counter()
        RUNNING.append(stage)
        result = function(*arguments, **options)
        STAGES[RUNNING.pop()] += time.perf_counter() - started
        return result

    return wrapper


def run_scemkcf(adata: AnnData) -> pd.Series:
    scemkcf.tl.emkcf(adata)
    return adata.obs["emkcf"]


def run_scanpy(adata: AnnData) -> pd.Series:
    if "X_pca" not in adata.obsm:
        timed("PCA", sc.pp.pca)(adata, n_comps=50)
    timed("search", sc.pp.neighbors)(adata, use_rep="X_pca")
    timed("Leiden", sc.tl.leiden)(adata, flavor="igraph", n_iterations=2)
    return adata.obs["leiden"]


METHODS = {"scemkcf": run_scemkcf, "scanpy": run_scanpy}


def measure(method: str, file: Path, threads: int, warm: bool) -> None:
    """Run in this process, and print the figures as JSON."""
    warnings.simplefilter("ignore")
    sc.settings.n_jobs = threads
    for stage, owner, name in (
        ("PCA", embeddings, "fit_projection"),
        ("PCA", embeddings, "project"),
        ("views", cells, "_locate"),
        ("search", cells, "find_neighbors"),
        ("kernels", cells, "_view_kernels"),
        ("start", cells, "start"),
        ("solver", pipeline, "_solve_from"),
        ("subclusters", pipeline, "_subcluster"),
    ):
        setattr(owner, name, timed(stage, getattr(owner, name)))
    adata = sc.read_h5ad(file)
    truth = adata.obs.pop("label")
    if warm:
        METHODS[method](adata[:10_000].copy())
        STAGES.clear()
    started = time.perf_counter()
    labels = METHODS[method](adata)
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    scores = {"peak GB": peak, "ARI": adjusted_rand_score(truth, labels), "clusters": labels.nunique()}
    print(json.dumps({"seconds": seconds, **scores, **STAGES, "other": seconds - STAGES.total()}))


def make_input(name: str, folder: Path | None, file: Path) -> None:
    if name.isdigit():
        adata = simulations.embedding(int(name))
    elif name.startswith("counts"):
        adata = simulations.counts(int(name.removeprefix("counts") or 100_000))
        adata.layers["counts"] = adata.X.copy()
        sc.pp.normalize_total(adata)
        sc.pp.log1p(adata)
    elif folder is None:
        raise SystemExit(f"{name} needs --data")
    elif name == "mnist":
        images = np.load(folder / "mnist.npz")
        pcs = PCA(50, random_state=0).fit_transform(images["X"].astype(np.float32))
        adata = AnnData(obs={"label": images["y"]}, obsm={"X_pca": pcs})
    else:
        cells = sc.read_h5ad(folder / "pbmc_protein_140k.h5ad")
        adata = AnnData(obs=cells.obs[["label"]], obsm={"X_pca": np.asarray(cells.X)})
    adata.write_h5ad(file)


def in_new_process(call: str, threads: int, cache: Path | None = None) -> str:
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
    environment = os.environ | dict.fromkeys(names, str(threads)) | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    command = [sys.executable, "-c", f"from pathlib import PosixPath; import speed; speed.{call}"]
    folder = Path(__file__).parent
    return subprocess.run(command, env=environment, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("inputs", nargs="+")
    parser.add_argument("--data", type=lambda path: Path(path).resolve())
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--cold", action="store_true")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    options = parser.parse_args()
    for name in options.inputs:
        with tempfile.TemporaryDirectory() as folder:
            file, rows = Path(folder) / "input.h5ad", {}
            # Made elsewhere too, because a child's peak memory starts from its parent's.
            in_new_process(f"make_input({name!r}, {options.data!r}, {file!r})", options.threads)
            for state in ("first", "later") if options.cold else ("warm",):
                for method in options.methods:
                    call = f"measure({method!r}, {file!r}, {options.threads}, {not options.cold})"
                    output = in_new_process(call, options.threads, Path(folder) / method if options.cold else None)
                    rows[state, method] = json.loads(output.splitlines()[-1])
        table = pd.DataFrame(rows).T
        slowest = table["seconds"].groupby(level=0).transform("last")
        show(name, table.assign(**{f"times as fast as {options.methods[-1]}": slowest / table["seconds"]}))


if __name__ == "__main__":
    main()

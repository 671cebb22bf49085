"""Times scemkcf beside scanpy's neighbours and one Leiden run, each in its own process, with equal threads.

python benchmarks/speed.py ready3000 raw3000 samples10000 --data DATA_FOLDER
python benchmarks/speed.py 100000 500000 counts mnist adt --data DATA_FOLDER
python benchmarks/speed.py 3000 20000 --cold

`raw` and a number is a simulated study's raw counts of 15,000 genes, `samples` those of eight samples, to be corrected,
and `ready` one sample that is logged and has its PCA.
A number is an embedding of that many cells, of 8 lineages with 4 types each and 4 subtypes in each type. `flat` is
100,000 cells of 20 unrelated types. `counts` is their raw counts, and `adt` the raw antibody counts of 12 studies; each
side prepares counts in its own time.
Warm figures are medians of three runs or more, which follow a small one in each process. With --cold, each method runs
once with empty compile caches and once more in a new process; importing scanpy and scemkcf is not counted, but what a
call itself imports is.
The baseline needs scanpy 1.12.5 or later, since earlier ones fail with current pynndescent.
"""

import argparse
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
import simulations
from anndata import AnnData, read_h5ad
from labelled import show
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

import scemkcf
from scemkcf._core import pipeline
from scemkcf._core.presets import cells
from scemkcf._input.embed import reading
from scemkcf.tl import _emkcf

MIN_TURNS, MIN_SECONDS = 3, 30
# Idle threads of BLAS spin for a moment, which would slow the next method.
PAUSE = 0.2
OUR_STAGES = (
    ("PCA", reading, "fit_projection"),
    ("PCA", reading, "project"),
    ("views", cells, "_locate"),
    ("search", cells, "find_neighbors"),
    ("kernels", cells, "closest_in_views"),
    ("kernels", cells, "_view_kernels"),
    ("start", cells, "start"),
    ("solver", pipeline, "_solve_from"),
    ("subclusters", pipeline, "_subcluster"),
    ("storing", _emkcf, "lay_out_run"),
)


class Clock:
    """Adds up wall time by stage. A stage that starts while another runs, on any thread, counts toward that one."""

    def __init__(self) -> None:
        self.seconds: Counter[str] = Counter()
        self._lock, self._running, self._stage, self._started = threading.Lock(), 0, "", 0.0

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        with self._lock:
            if not self._running:
                self._stage, self._started = name, time.perf_counter()
            self._running += 1
        yield
        with self._lock:
            self._running -= 1
            if not self._running:
                self.seconds[self._stage] += time.perf_counter() - self._started


CLOCK = Clock()


def log_ratios(adata: AnnData) -> np.ndarray:
    """Give a panel's counts as centred log ratios."""
    logs = np.log1p(adata.to_df().to_numpy(np.float32))
    return logs - logs.mean(axis=1, keepdims=True)


def run_scemkcf(adata: AnnData) -> dict[str, pd.Series]:
    scemkcf.tl.emkcf(adata, batch_key="batch" if "batch" in adata.obs else None)
    return {"clusters": adata.obs["emkcf"], "subclusters": adata.obs["emkcf_subcluster"]}


def run_scanpy(solver: str, adata: AnnData) -> dict[str, pd.Series]:
    if 0 < adata.n_vars <= 50:
        adata.obsm["X_pca"] = log_ratios(adata)
    elif "X_pca" not in adata.obsm:
        with CLOCK.stage("PCA"):
            simulations.log_and_reduce(adata, solver)
    if "batch" in adata.obs:
        import harmonypy

        with CLOCK.stage("Harmony"):
            corrected = np.asarray(harmonypy.run_harmony(adata.obsm["X_pca"], adata.obs, "batch", verbose=False).Z_corr)
            adata.obsm["X_pca"] = corrected if len(corrected) == adata.n_obs else corrected.T
    with CLOCK.stage("search"):
        sc.pp.neighbors(adata, use_rep="X_pca")
    with CLOCK.stage("Leiden"):
        sc.tl.leiden(adata, flavor="igraph", n_iterations=2)
    return {"clusters": adata.obs["leiden"]}


METHODS = {"scemkcf": run_scemkcf, "scanpy": partial(run_scanpy, "covariance_eigh")}
METHODS |= {"scanpy, arpack": partial(run_scanpy, "arpack")}


def serve(method: str, file: Path, threads: int, warm: bool) -> None:
    """Run once for each line of input, and answer with the figures and the stages' seconds as JSON."""
    warnings.simplefilter("ignore")
    sc.settings.n_jobs = threads
    for stage, owner, name in OUR_STAGES:
        setattr(owner, name, CLOCK.stage(stage)(getattr(owner, name)))
    adata = read_h5ad(file)
    truth, unit = adata.obs.pop("label"), 1e9 if sys.platform == "darwin" else 1e9 / 1024
    for turn, _ in enumerate(sys.stdin):
        cells = (adata[:: max(1, adata.n_obs // 10_000)] if warm and not turn else adata).copy()
        CLOCK.seconds.clear()
        started, cpu_started = time.perf_counter(), time.process_time()
        with redirect_stdout(sys.stderr):
            found = METHODS[method](cells)
        figures = {"seconds": time.perf_counter() - started, "CPU seconds": time.process_time() - cpu_started}
        figures["peak GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
        for tier, labels in found.items():
            figures |= {tier: labels.nunique(), f"ARI of {tier}": adjusted_rand_score(truth[labels.index], labels)}
        del cells
        print(json.dumps([figures, {**CLOCK.seconds, "other": figures["seconds"] - CLOCK.seconds.total()}]), flush=True)


def load_input(name: str, folder: Path | None) -> AnnData:
    """Give an input with its labels."""
    if name.isdigit():
        return simulations.nested(int(name), (8, 4, 4))
    if name == "flat":
        return simulations.embedding(100_000)
    if name.startswith("counts"):
        return simulations.counts(int(name.removeprefix("counts") or 100_000))
    if not (study := re.fullmatch(r"(ready|raw|samples)(\d+)", name)) and name not in ("mnist", "adt"):
        raise SystemExit(f"{name} is no input; see --help")
    if folder is None:
        raise SystemExit(f"{name} needs --data")
    if study:
        real = read_h5ad(folder / "pancreas_mouse.h5ad")
        adata = simulations.study(real, int(study[2]), 8 if study[1] == "samples" else 1)
        return simulations.log_and_reduce(adata) if study[1] == "ready" else adata
    if name == "mnist":
        images = np.load(folder / "mnist.npz")
        pcs = PCA(50, random_state=0).fit_transform(images["X"].astype(np.float32))
        return AnnData(obs={"label": images["y"]}, obsm={"X_pca": pcs})
    panel = read_h5ad(folder / "adt_12studies.h5ad")
    return AnnData(panel.X, obs=panel.obs[["label"]], var=panel.var[[]])


def new_process(call: str, threads: int, cache: Path | None = None) -> subprocess.Popen:
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
    environment = os.environ | dict.fromkeys(names, str(threads)) | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    command = [sys.executable, "-c", f"from pathlib import PosixPath; import speed; speed.{call}"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, cwd=Path(__file__).parent, text=True, **pipes)


def run_once(process: subprocess.Popen) -> list[dict[str, float]]:
    print(file=process.stdin, flush=True)
    answer = json.loads(process.stdout.readline())
    time.sleep(PAUSE)
    return answer


def warm_runs(methods: list[str], file: Path, threads: int) -> dict[tuple[str, str], list[dict[str, float]]]:
    """Give each method's median run. They take turns, so that a slow spell of the machine hits all alike."""
    with ExitStack() as stack:
        calls = [f"serve({method!r}, {file!r}, {threads}, True)" for method in methods]
        processes = [stack.enter_context(new_process(call, threads)) for call in calls]
        for process in processes:
            run_once(process)
        turns, started = [], time.perf_counter()
        while len(turns) < MIN_TURNS or time.perf_counter() - started < MIN_SECONDS or not len(turns) % 2:
            turns.append(list(map(run_once, processes)))
    return {
        ("warm", method): sorted(runs, key=lambda run: run[0]["seconds"])[len(runs) // 2]
        for method, runs in zip(methods, zip(*turns, strict=True), strict=True)
    }


def cold_runs(methods: list[str], file: Path, threads: int) -> dict[tuple[str, str], list[dict[str, float]]]:
    runs = {}
    for state, method in product(("first", "later"), methods):
        with new_process(f"serve({method!r}, {file!r}, {threads}, False)", threads, file.parent / method) as process:
            runs[state, method] = run_once(process)
    return runs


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
            file = Path(folder) / "input.h5ad"
            # Made elsewhere too, because a child's peak memory starts from its parent's.
            if new_process(f"load_input({name!r}, {options.data!r}).write_h5ad({file!r})", options.threads).wait():
                raise SystemExit(1)
            needs_pca = name.startswith(("raw", "samples", "counts"))
            methods = [method for method in options.methods if needs_pca or "arpack" not in method]
            runs = (cold_runs if options.cold else warm_runs)(methods, file, options.threads)
        table, seconds = (pd.DataFrame({key: run[part] for key, run in runs.items()}).T for part in (0, 1))
        best = table["seconds"].mask(table.index.get_level_values(1) == "scemkcf").groupby(level=0).transform("min")
        show(name, table.assign(**{"times as fast as scanpy at its best": best / table["seconds"]}))
        show("Seconds by stage", seconds)
        show("Stages as multiples of the neighbour search", seconds.div(seconds["search"], axis=0))


if __name__ == "__main__":
    main()

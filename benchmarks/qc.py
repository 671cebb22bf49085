"""Scores `pp.qc` beside Scrublet, a port of scDblFinder and the usual cut at so many MADs, and times it.

python benchmarks/qc.py DATA_FOLDER [doublets faults speed]

`pyscdblfinder` is under the GPL, so it is in no extra. Without it, its column is empty.
"""

from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from evidence import on_each, run_parts, timed
from labelled import show
from scipy import sparse
from scipy.stats import median_abs_deviation
from simulations import study
from sklearn.metrics import average_precision_score
from threadpoolctl import threadpool_limits

import scemkcf

WITH_DOUBLETS = ["doublets_hashed_six", "doublets_10x_lines", "hashing_cell_lines"]
PUBLISHED = ["pbmc_sorted", "cite_bremsc", "pancreas_mouse", "kang_paired", "muris_leukocytes"]
FURTHER = ["autism_cortex", "endocrinogenesis", "enterocytes", "mouse_gut", "oligodendrocytes", "pancreatic_tumour"]
FAULTY_SHARE = 0.06


def load(folder: Path, name: str) -> AnnData:
    """Read a set as one sample."""
    adata = sc.read_h5ad(folder / f"{name}.h5ad")
    return AnnData(sparse.csr_matrix(adata.X, dtype=np.float32), adata.obs.filter(["label", "doublet"]), adata.var[[]])


def by_scrublet(adata: AnnData) -> pd.DataFrame | None:
    try:
        return sc.pp.scrublet(adata, threshold=0.25, use_approx_neighbors=False, copy=True).obs
    except ValueError:  # too few variable genes for its PCA
        return None


def by_scdblfinder(adata: AnnData) -> np.ndarray | None:
    if not find_spec("pyscdblfinder"):
        return None
    from pyscdblfinder import ScDblFinder

    finder = ScDblFinder(adata.copy(), random_state=0)
    finder.run()
    return np.asarray(finder.adata.obs["scDblFinder_score"])


def by_mads(adata: AnnData) -> np.ndarray:
    """Mark outliers by five MADs of log counts or genes, or three of the mitochondrial share."""
    totals = np.ravel(adata.X.sum(axis=1))
    shares = np.ravel(adata.X[:, adata.var_names.str.upper().str.startswith("MT-")].sum(axis=1)) / np.maximum(totals, 1)
    rules = [(np.log1p(totals), 5), (np.log1p(adata.X.getnnz(axis=1)), 5), (shares, 3)]
    return np.any(
        [np.abs(values - np.median(values)) > n * median_abs_deviation(values) for values, n in rules], axis=0
    )


def score_doublets(folder: Path, name: str) -> list[dict]:
    adata = load(folder, name)
    is_doublet = adata.obs["doublet"]
    scrublet = by_scrublet(adata)
    peers = {"Scrublet": None if scrublet is None else scrublet["doublet_score"], "scDblFinder": by_scdblfinder(adata)}
    row = {
        peer: np.nan if scores is None else average_precision_score(is_doublet, scores)
        for peer, scores in peers.items()
    }
    runs = [scemkcf.pp.qc(adata, random_state=seed, n_jobs=1, copy=True).obs for seed in range(3)]
    ours = [
        {
            "pp.qc": average_precision_score(is_doublet, obs["emkcf_doublet_score"]),
            "doublets called": (obs["emkcf_qc"][is_doublet] == "doublet").mean(),
            "others called": (obs["emkcf_qc"][~is_doublet] == "doublet").mean(),
        }
        for obs in runs
    ]
    return [{"set": name} | row | pd.DataFrame(ours).mean().to_dict()]


def doublets(folder: Path) -> None:
    table = on_each(score_doublets, WITH_DOUBLETS, folder).set_index("set")
    show("Real doublets: AUPRC, and our calls", pd.concat([table, table.mean().to_frame("mean").T]))


def with_faults(adata: AnnData) -> tuple[AnnData, np.ndarray]:
    """Add doublets of two types, and cells that keep 5 to 20% of all but their mitochondrial RNA. Mark each."""
    rng = np.random.default_rng(0)
    n_faulty = round(FAULTY_SHARE * adata.n_obs)
    labels = adata.obs["label"].to_numpy()
    pairs = rng.integers(adata.n_obs, size=(20 * n_faulty, 2))
    first, second = pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]][:n_faulty].T
    is_mitochondrial = adata.var_names.str.upper().str.startswith("MT-")
    whole = adata.X[rng.integers(adata.n_obs, size=n_faulty)].toarray().astype(int)
    damaged = rng.binomial(whole, np.where(is_mitochondrial, 1, rng.uniform(0.05, 0.2, (n_faulty, 1))))
    counts = sparse.vstack([adata.X, adata.X[first] + adata.X[second], sparse.csr_matrix(damaged)], "csr", np.float32)
    return AnnData(counts, var=adata.var), np.repeat(
        ["good", "doublet", "damaged"], [adata.n_obs, len(first), n_faulty]
    )


def verdicts(adata: AnnData, method: str) -> tuple[np.ndarray, np.ndarray]:
    """Mark the cells that a method calls damaged, and all that do not pass."""
    if method == "pp.qc":
        states = scemkcf.pp.qc(adata, n_jobs=1, copy=True).obs["emkcf_qc"].to_numpy()
        return states == "damaged", states != "pass"
    return by_mads(adata), by_mads(adata)


def score_faults(folder: Path, name: str) -> list[dict]:
    adata = load(folder, name)
    faulty, truth = with_faults(adata)
    rows = []
    for method in ("pp.qc", "MADs"):
        is_damaged, is_lost = verdicts(adata, method)
        by_type = pd.Series(is_damaged).groupby(adata.obs["label"].to_numpy()).agg(["mean", "size"])
        _, is_caught = verdicts(faulty, method)
        row = {f"simulated {fault}": is_caught[truth == fault].mean() for fault in ("doublet", "damaged")}
        row |= {"published": is_lost.mean(), "worst type": by_type["mean"][by_type["size"] >= 10].max()}
        rows.append({"method": method, "set": name} | row)
    return rows


def faults(folder: Path) -> None:
    for title, sets in (("Five sets", PUBLISHED), ("Further sets", FURTHER)):
        table = on_each(score_faults, sets, folder).set_index(["method", "set"]).sort_index()
        show(f"{title}: shares that do not pass", table)
        show("Means", table.groupby("method").mean())


def speed(folder: Path) -> None:
    real = sc.read_h5ad(folder / "pancreas_mouse.h5ad")
    rows = {}
    for n_samples in (8, 32):
        adata = study(real, 2_500 * n_samples, n_samples)
        calls = {f"pp.qc, {n} threads": partial(scemkcf.pp.qc, adata, sample_key="batch", n_jobs=n) for n in (1, 2)}
        if n_samples == 8:
            calls["Scrublet"] = partial(sc.pp.scrublet, adata, batch_key="batch")
        with threadpool_limits(2):
            seconds = [{name: timed(call) for name, call in calls.items()} for _ in range(3 if n_samples == 8 else 1)]
        rows[f"{n_samples} samples"] = pd.DataFrame(seconds).median()
    show("Seconds, on simulated samples of 2,500 cells", pd.DataFrame(rows).T)


if __name__ == "__main__":
    run_parts(__doc__, doublets, faults, speed)

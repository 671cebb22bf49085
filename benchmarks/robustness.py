"""Useless embeddings, stability, confidence, label transfer and RNA with protein, on the labelled sets.

python benchmarks/robustness.py DATA_FOLDER [--checks stability transfer]

`sc.tl.ingest` needs scanpy 1.12 with current pynndescent, and the `protein` check an anndata that mudata can import.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from labelled import RNA_SETS, SETS, load, misassigned, show
from quality import run
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.metrics import roc_auc_score

import scemkcf


def useless(adata: AnnData, truth: np.ndarray) -> dict[str, float]:
    rng = np.random.default_rng(0)
    scemkcf.pp.kernels(adata, key_added="own")
    adata.obsm["noise"] = rng.normal(size=(adata.n_obs, 50))
    adata.obsm["shuffled"] = adata.obsm["X_pca"][rng.permutation(adata.n_obs)]
    results = {}
    for name, real in (("noise", ["X_pca"]), ("shuffled", ["X_pca", "X_own_pearson"])):
        clean = ari(truth, run(adata, 0, use_rep=real))
        results[f"{name}: ARI lost"] = clean - ari(truth, run(adata, 0, use_rep=[*real, name]))
        results[f"{name}: weight"] = adata.uns["emkcf"]["kernels"].groupby("rep")["weight"].sum()[name]
    return results


def leiden(adata: AnnData, seed: int, resolution: float = 1.0) -> np.ndarray:
    sc.pp.neighbors(adata, use_rep="X_pca", transformer="sklearn")
    sc.tl.leiden(adata, resolution, flavor="igraph", n_iterations=2, random_state=seed)
    return adata.obs["leiden"].to_numpy()


def stability(adata: AnnData, truth: np.ndarray) -> dict[str, float]:
    results = {}
    for name, method in (("scemkcf", run), ("Leiden", leiden)):
        full = method(adata, 0)
        kept = [np.random.default_rng(seed).random(adata.n_obs) < 0.9 for seed in (1, 2)]
        results[name] = np.mean([ari(full[rows], method(adata[rows].copy(), i + 1)) for i, rows in enumerate(kept)])
    return results


def confidence(adata: AnnData, truth: np.ndarray) -> dict[str, float]:
    wrong = misassigned(truth, run(adata, 0))[np.argsort(adata.obs["emkcf_confidence"].to_numpy(), kind="stable")]
    least, rest = wrong[: len(wrong) // 10].mean(), wrong[len(wrong) // 10 :].mean()
    return {"wrong in least confident tenth": least, "wrong in the rest": rest}


def transfer(adata: AnnData, truth: np.ndarray) -> dict[str, float]:
    adata.obs["type"] = pd.Categorical(truth.astype(str))
    half = np.random.default_rng(0).random(adata.n_obs) < 0.5
    reference, query = adata[half].copy(), adata[~half].copy()
    expected = query.obs.pop("type").to_numpy()
    sc.pp.pca(reference, n_comps=50)
    scemkcf.tl.transfer(query, reference, "type")
    results = {"scemkcf": (query.obs["type"].to_numpy() == expected).mean()}

    counts = reference.obs["type"].value_counts()
    withheld = counts.index[len(counts) // 2]
    scemkcf.tl.transfer(query, reference[reference.obs["type"] != withheld], "type")
    results["AUC of confidence for a withheld type"] = roc_auc_score(expected != withheld, query.obs["type_confidence"])

    sc.pp.neighbors(reference, transformer="sklearn")
    sc.tl.ingest(query, reference, obs="type", embedding_method="pca")
    return results | {"sc.tl.ingest": (query.obs["type"].to_numpy() == expected).mean()}


def protein(adata: AnnData, truth: np.ndarray) -> dict[str, float]:
    if "protein" not in adata.obsm:
        return {}
    import muon

    logs = np.log1p(np.asarray(adata.obsm["protein"]))
    adata.obsm["clr"] = logs - logs.mean(axis=1, keepdims=True)
    choices = {
        "RNA": None,
        "X_pca": "X_pca",
        "protein": "clr",
        "X_pca + protein": ["X_pca", "clr"],
        "X_pca + log1p protein": ["X_pca", "protein"],
    }
    results = {
        name: np.mean([ari(truth, run(adata, seed, use_rep=rep)) for seed in range(3)]) for name, rep in choices.items()
    }
    both = muon.MuData({"rna": adata, "prot": AnnData(adata.obsm["clr"], obs=adata.obs[[]])})
    results["MuData, defaults"] = np.mean([ari(truth, run(both, seed)) for seed in range(3)])
    return results


CHECKS = {check.__name__: check for check in (useless, stability, confidence, transfer, protein)}


def check_set(name: str, folder: Path, checks: list[str]) -> dict[str, dict[str, float]]:
    warnings.simplefilter("ignore")
    adata = load(folder, name)
    truth = adata.obs.pop("label").to_numpy()
    return {check: CHECKS[check](adata.copy(), truth) for check in checks}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", default=RNA_SETS)
    parser.add_argument("--all-sets", action="store_const", dest="sets", const=SETS)
    parser.add_argument("--checks", nargs="+", choices=CHECKS, default=list(CHECKS))
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.processes) as pool:
        results = list(pool.map(partial(check_set, folder=options.folder, checks=options.checks), options.sets))
    for check in options.checks:
        table = pd.DataFrame([result[check] for result in results], options.sets).dropna(how="all")
        table.loc["mean"] = table.mean()
        show(check, table)


if __name__ == "__main__":
    main()

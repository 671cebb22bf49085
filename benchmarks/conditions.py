"""Scores `tl.compare` on published studies and on random groups of healthy donors, and times it.

python benchmarks/conditions.py DATA_FOLDER [shares genes speed]
"""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from evidence import run_parts
from labelled import show
from scipy.stats import chi2_contingency, false_discovery_control

import scemkcf
from scemkcf._core.abundance import compare_shares

N_SPLITS = 200
PAIRED = {"sample_key": "sample", "groupby": "label", "covariates": "donor"}


def cell_counts(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / "tables" / f"abundance_{name}.csv", index_col=0)


def on_cells(n_cells: np.ndarray, is_second: np.ndarray) -> np.ndarray:
    """Test each type by a chi-squared test that takes cells for replicates."""
    pooled = np.array([n_cells[~is_second].sum(axis=0), n_cells[is_second].sum(axis=0)])
    return np.array([chi2_contingency(np.c_[own, pooled.sum(axis=1) - own]).pvalue for own in pooled.T])


def shares(folder: Path) -> None:
    healthy = cell_counts(folder, "healthy").to_numpy()
    rows = {}
    for n_each in (2, 4, 10):
        rng = np.random.default_rng(0)
        is_second = np.arange(2 * n_each) >= n_each
        draws = [healthy[rng.permutation(len(healthy))[: 2 * n_each]] for _ in range(N_SPLITS)]
        draws = [draw[:, draw.any(axis=0)] for draw in draws]
        ours = [compare_shares(draw, np.c_[np.ones(2 * n_each), is_second], [1])[0] for draw in draws]
        rows[f"{n_each} against {n_each}"] = {
            "p under 0.05": np.mean(np.concatenate(ours) < 0.05),
            "splits with a finding": np.mean([false_discovery_control(p_values).min() < 0.05 for p_values in ours]),
            "on cells, p under 0.05": np.mean(np.concatenate([on_cells(draw, is_second) for draw in draws]) < 0.05),
        }
    show("Random groups of healthy donors", pd.DataFrame(rows).T)
    for name, reference in (("heart", "fetal"), ("haber", "Control")):
        table = cell_counts(folder, name)
        n_cells = table.select_dtypes("number").stack().rename_axis(["sample", "type"])
        obs = n_cells.index.repeat(n_cells).to_frame(index=False).join(table["condition"], on="sample")
        adata = AnnData(obs=obs.rename(str))
        scemkcf.tl.compare(adata, "condition", sample_key="sample", groupby="type", reference=reference, genes=False)
        show(name, scemkcf.get.differential_abundance(adata).query("pval_adj < 0.05"))


def genes(folder: Path) -> None:
    adata = sc.read_h5ad(folder / "kang_paired.h5ad")
    adata = adata[adata.obs["label"] == "CD14 Mono"].copy()
    scemkcf.tl.compare(adata, "condition", **PAIRED)
    published = pd.read_csv(folder / "tables" / "published_kang.csv").query("label == 'cd14'")
    both = scemkcf.get.differential_expression(adata).merge(published, on="gene")
    correlation = both["log2_fold_change"].corr(both["log2FoldChange"])
    print(f"\nCD14 monocytes: r = {correlation:.3f} on {len(both):,} of the paper's {len(published):,} genes")
    adata = sc.read_h5ad(folder / "autism_cortex.h5ad")
    adata = adata[adata.obs["label"] == "Microglia"].copy()
    scemkcf.tl.compare(adata, "condition", sample_key="sample", groupby="label", reference="Control")
    adjusted = scemkcf.get.differential_expression(adata)["pval_adj"]
    print(f"Microglia in autism: {(adjusted < 0.05).sum()} of {len(adjusted):,} genes")


def plain_loop(adata: AnnData, groups: list[str], n_cpus: int) -> None:
    """Test all detected genes of each group in turn, in the samples that have ten of its cells."""
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    sums = scemkcf.get.pseudobulk(adata, "sample", groupby="label")
    for group in groups:
        own = sums[(sums.obs["label"] == group) & (sums.obs["n_cells"] >= 10)]
        options = {"n_cpus": n_cpus, "quiet": True}
        counts = own.to_df().loc[:, own.X.any(axis=0)]
        model = DeseqDataSet(counts=counts, metadata=own.obs.astype(str), design="~donor + condition", **options)
        model.deseq2()
        DeseqStats(model, ["condition", "stim", "ctrl"], **options).summary()


def speed(folder: Path) -> None:
    warnings.simplefilter("ignore")
    adata = sc.read_h5ad(folder / "kang_paired.h5ad")
    seconds = {}
    for n_jobs in (1, 2):
        started = time.perf_counter()
        scemkcf.tl.compare(adata, "condition", **PAIRED, n_jobs=n_jobs)
        seconds[f"tl.compare, n_jobs={n_jobs}"] = time.perf_counter() - started
    started = time.perf_counter()
    plain_loop(adata, list(scemkcf.get.differential_expression(adata)["group"].unique()), n_cpus=2)
    seconds["a loop of PyDESeq2, n_cpus=2"] = time.perf_counter() - started
    show("kang_paired", pd.Series(seconds).to_frame("seconds"))


if __name__ == "__main__":
    run_parts(__doc__, shares, genes, speed)

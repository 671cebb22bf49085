"""The labelled data sets, their standard preparation, and the scores."""

from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score
from sklearn.metrics.cluster import contingency_matrix

RNA_SETS = [
    "bladder",
    "cbmc",
    "cell_lines",
    "cortex",
    "endocrinogenesis",
    "kidney",
    "motor_cortex",
    "pancreas_mouse",
    "pbmc10k_cite",
    "pbmc4k",
    "pbmc_sorted",
    "worm_neurons",
]
FURTHER_SETS = """
    adipose_stroma adt_bmcite atac_cell_lines buettner camp_brain cite_bremsc cytof_samusik_subset darmanis flow_hipc
    goolam granja_rna_liger haber_pca kang_8donors macosko_amacrine merfish_hypothalamus mibi_risom muris_leukocytes
    osmfish pbmc3k pollen treutlein zhengmix8_pca
"""
SETS = sorted(RNA_SETS + FURTHER_SETS.split())
# No constant was chosen on these.
TISSUES = ["enterocytes", "lung_leukocytes", "mouse_gut", "oligodendrocytes", "pancreatic_tumour"]
# Sets of one study or one source are left out together.
STUDIES = dict.fromkeys(["pbmc3k", "pbmc4k", "pbmc10k_cite", "pbmc_sorted", "zhengmix8_pca"], "10x blood")
COPIES = ["original", "subsampled", "rebalanced", "thinned"]


def prepare(adata: AnnData) -> AnnData:
    """Filter, normalise, pick variable genes and run PCA, as a scanpy user would. A narrow matrix is its own PCA."""
    if adata.n_obs > 40_000:
        adata = adata[np.sort(np.random.default_rng(0).choice(adata.n_obs, 20_000, replace=False))].copy()
    if adata.uns["x_kind"] == "embedding" or adata.n_vars <= 50:
        points = adata.to_df().to_numpy()[:, :50]
        if adata.uns["x_kind"] == "counts":
            points = np.log1p(points) - np.log1p(points).mean(axis=1, keepdims=True)
        return AnnData(obs=adata.obs, obsm={"X_pca": points.astype(np.float32)})
    sc.pp.filter_genes(adata, min_cells=3)
    if adata.uns["x_kind"] == "counts":
        adata.layers["counts"] = adata.X.copy()
        adata.X = adata.X.astype(np.float32)
        sc.pp.normalize_total(adata)
        sc.pp.log1p(adata)
    if adata.n_vars > 2100:
        sc.pp.highly_variable_genes(adata, n_top_genes=2000)
    sc.pp.pca(adata, n_comps=50)
    return adata


def altered(adata: AnnData, copy: str) -> AnnData:
    """Make a harder copy of an unprepared set: a third of the cells, other proportions, or a third of the counts."""
    rng = np.random.default_rng(0)
    if copy == "subsampled":
        return adata[rng.random(adata.n_obs) < 1 / 3].copy()
    if copy == "rebalanced":
        codes = adata.obs["label"].astype("category").cat.codes.to_numpy()
        return adata[rng.random(adata.n_obs) < np.exp(rng.uniform(np.log(0.15), 0, codes.max() + 1))[codes]].copy()
    if copy == "thinned" and adata.uns["x_kind"] == "counts":
        adata.X.data = rng.binomial(adata.X.data.astype(np.int64), 1 / 3).astype(np.float32)
        adata.X.eliminate_zeros()
        return adata[adata.X.getnnz(axis=1) > 0].copy()
    return adata


def load(folder: Path, name: str, copy: str = "original") -> AnnData:
    """Read and prepare one set."""
    return prepare(altered(sc.read_h5ad(folder / f"{name}.h5ad"), copy))


def matched(truth: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the contingency table, and the classes and clusters that the best one-to-one matching pairs."""
    table = contingency_matrix(truth, labels)
    return table, *linear_sum_assignment(-table)


def misassigned(truth: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Mark the cells whose class is not the commonest one in their cluster."""
    classes, clusters = (np.unique(values, return_inverse=True)[1] for values in (truth, labels))
    return contingency_matrix(classes, clusters).argmax(axis=0)[clusters] != classes


def score(truth: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """Score a clustering. Recovery is macro-F1 once each cluster is named for its commonest class."""
    truth, labels = np.asarray(truth), np.asarray(labels)
    table, classes, clusters = matched(truth, labels)
    hits = table[classes, clusters]
    f1 = 2 * hits / (table.sum(axis=1)[classes] + table.sum(axis=0)[clusters])
    named = table @ np.eye(len(table))[table.argmax(axis=0)]
    return {
        "ARI": adjusted_rand_score(truth, labels),
        "NMI": normalized_mutual_info_score(truth, labels),
        "ACC": hits.sum() / len(truth),
        "F1": f1.sum() / len(table),
        "recovery": np.mean(2 * named.diagonal() / (named.sum(axis=0) + named.sum(axis=1))),
        "clusters": table.shape[1],
    }


def show(title: str, table: pd.DataFrame) -> None:
    """Print a table whole."""
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)

"""Simulated inputs with known types."""

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from scipy import sparse

N_TYPES = 20
ABUNDANCE = 0.8 ** np.arange(N_TYPES) / (0.8 ** np.arange(N_TYPES)).sum()


def type_centres(n_types: int = N_TYPES) -> np.ndarray:
    """Place types in 50 dimensions whose spread falls, as that of principal components does."""
    return np.random.default_rng(0).normal(size=(n_types, 50)) * 4 / np.sqrt(np.arange(1, 51))


def scatter(types: np.ndarray, centres: np.ndarray, seed: int) -> np.ndarray:
    """Give each cell its type's centre plus Gaussian noise of variance 1."""
    points = np.random.default_rng([seed, 1]).standard_normal((len(types), 50), np.float32)
    points += centres.astype(np.float32)[types]
    return points


def embedding(n_cells: int) -> AnnData:
    """Simulate a 50-d embedding of 20 types, each 0.8 times as abundant as the one before."""
    types = np.random.default_rng(1).choice(N_TYPES, n_cells, p=ABUNDANCE)
    return AnnData(obs={"label": types}, obsm={"X_pca": scatter(types, type_centres(), 0)})


def batches(n_cells: int, n_batches: int) -> AnnData:
    """Move those cells by a shift for their batch, and by a smaller one for their type in that batch."""
    adata, rng = embedding(n_cells), np.random.default_rng(3)
    adata.obs["batch"] = batch = rng.integers(n_batches, size=n_cells)
    shifts = rng.normal(0, 0.7, (n_batches, 1, 50)) + rng.normal(0, 0.2, (n_batches, N_TYPES, 50))
    adata.obsm["X_pca"] += shifts.astype(np.float32)[batch, adata.obs["label"]]
    return adata


def counts(n_cells: int, n_genes: int = 2_000) -> AnnData:
    """Simulate sparse counts of the same 20 types, with varying depth. A tenth of the genes mark each type."""
    rng = np.random.default_rng(2)
    types = rng.choice(N_TYPES, n_cells, p=ABUNDANCE)
    folds = np.exp(rng.normal(0, 1.5, (N_TYPES, n_genes)) * (rng.random((N_TYPES, n_genes)) < 0.1))
    profiles = rng.lognormal(0, 1.2, n_genes) * folds
    profiles /= profiles.sum(axis=1, keepdims=True)
    blocks = [
        sparse.csr_matrix(rng.poisson(profiles[block] * rng.lognormal(6.2, 0.35, (len(block), 1))), dtype=np.float32)
        for block in np.array_split(types, max(1, n_cells // 5_000))
    ]
    return AnnData(sparse.vstack(blocks, "csr"), obs={"label": types})


def atlas_counts(n_cells: int, seed: int, n_genes: int = 3_000) -> tuple[sparse.csr_matrix, np.ndarray, np.ndarray]:
    """Simulate one block of an atlas's counts, with each cell's type and sample.

    The 24 types are in 6 lineages. The 4 samples differ in depth, in their mix of types, and a little in every gene.
    """
    rng = np.random.default_rng(4)
    lineages = rng.normal(0, 1.2, (6, n_genes)) * (rng.random((6, n_genes)) < 0.15)
    folds = np.repeat(lineages, 4, axis=0) + rng.normal(0, 1.2, (24, n_genes)) * (rng.random((24, n_genes)) < 0.04)
    profiles = rng.lognormal(0, 1.2, n_genes) * np.exp(folds + rng.normal(0, 0.4, (4, 1, n_genes)))
    profiles *= np.array([600, 900, 700, 1_200])[:, None, None] / profiles.sum(axis=2, keepdims=True)
    mixes = 0.87 ** rng.permutation(24) * rng.lognormal(0, 0.5, (4, 24))
    rng = np.random.default_rng([5, seed])
    samples, types = np.divmod(rng.choice(96, n_cells, p=(mixes / mixes.sum(axis=1, keepdims=True)).ravel() / 4), 24)
    rates = profiles[samples, types] * rng.lognormal(0, 0.3, (n_cells, 1))
    return sparse.csr_matrix(rng.poisson(rates), dtype=np.float32), types, samples


def nested(n_cells: int, shape: tuple[int, ...], seed: int = 0) -> AnnData:
    """Simulate a 50-d embedding of lineages that branch by `shape`, in ever smaller steps. Abundance is log-normal."""
    rng, spreads = np.random.default_rng(seed), np.geomspace(1, 0.25, 50)
    offsets = [
        rng.normal(size=(*shape[: depth + 1], *[1] * (len(shape) - depth - 1), 50)) * step
        for depth, step in enumerate([24, 16, 8, 5][-len(shape) :])
    ]
    centres = sum(offsets).reshape(-1, 50) * spreads / np.linalg.norm(spreads)
    abundance = rng.lognormal(0, 1.5, len(centres))
    types = rng.choice(len(centres), n_cells, p=abundance / abundance.sum())
    return AnnData(obs={"label": types}, obsm={"X_pca": scatter(types, centres, seed)})


def nested_study(n_cells: int, shape: tuple[int, ...], n_genes: int = 5_000, depth: int = 300) -> AnnData:
    """Give `nested` cells shallow counts, in 40 samples. Each type has markers; a treatment changes 500 genes."""
    adata, rng = nested(n_cells, shape), np.random.default_rng(6)
    samples = rng.integers(40, size=n_cells)
    adata.obs["sample"] = pd.Categorical(samples.astype(str))
    adata.obs["condition"] = pd.Categorical(np.where(samples % 2, "treated", "control"))
    means = rng.lognormal(0, 1, n_genes)
    treatment = np.exp(rng.normal(0, 1, n_genes) * (np.arange(n_genes) < 500))
    genes = np.empty((n_cells, depth), np.int32)
    for rows in adata.obs.groupby("label").indices.values():
        profile = means * np.where(rng.random(n_genes) < 0.004, 30, 1)
        for is_treated, rates in enumerate([profile, profile * treatment]):
            own = rows[samples[rows] % 2 == is_treated]
            genes[own] = rng.choice(n_genes, (len(own), depth), p=rates / rates.sum())
    starts = np.arange(n_cells + 1) * depth
    matrix = sparse.csr_matrix((np.ones(genes.size, np.float32), genes.ravel(), starts), (n_cells, n_genes))
    matrix.sum_duplicates()
    return AnnData(matrix, adata.obs, pd.DataFrame(index=[f"GENE{i}" for i in range(n_genes)]), obsm=adata.obsm)


def twin(real: AnnData, seed: int = 1, most_cells: int = 4_000, least_cells: int = 30) -> AnnData:
    """Simulate counts in which a real set's classes are all that there is.

    Each class keeps its cells' depths, and each gene's mean and dispersion in it. Genes vary independently.
    """
    rng = np.random.default_rng(seed)
    real = real[np.sort(rng.permutation(real.n_obs)[:most_cells])]
    classes, matrix, blocks, labels = real.obs["label"].astype(str).to_numpy(), sparse.csr_matrix(real.X), [], []
    for name, size in zip(*np.unique(classes, return_counts=True), strict=True):
        if size >= least_cells:
            observed = matrix[classes == name].toarray().astype(float)
            expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / observed.sum()
            excess = ((observed - expected) ** 2 - expected).sum(axis=0) / np.maximum((expected**2).sum(axis=0), 1e-12)
            excess = np.clip(excess, 0.01, 1)
            rates = expected * rng.gamma(1 / excess, excess, expected.shape)
            blocks.append(sparse.csr_matrix(rng.poisson(rates), dtype=np.float32))
            labels += [name] * size
    return AnnData(sparse.vstack(blocks, "csr"), {"label": labels}, real.var[[]], {"x_kind": "counts"})


def study(real: AnnData, n_cells: int, n_samples: int = 1) -> AnnData:
    """Simulate raw counts of about 2,000 genes in a cell, with the flattened mean profiles of a real set's classes.

    Several samples each scale every gene in their own way.
    """
    rng, sizes = np.random.default_rng(0), real.obs["label"].value_counts().loc[lambda size: size >= 30]
    means = np.array([np.ravel(real[real.obs["label"] == name].X.sum(axis=0)) for name in sizes.index]) ** 0.8
    types, blocks = rng.choice(len(sizes), n_cells, p=sizes / sizes.sum()), []
    for sample in (samples := np.array_split(types, n_samples)):
        shares = means * rng.lognormal(0, 0.3, real.n_vars) if n_samples > 1 else means
        shares = shares / shares.sum(axis=1, keepdims=True)
        blocks += [
            sparse.csr_matrix(rng.poisson(shares[own] * rng.lognormal(8.2, 0.4, (len(own), 1))), dtype=np.float32)
            for own in np.array_split(sample, max(1, len(sample) // 1_000))
        ]
    obs = {"label": pd.Categorical(sizes.index.astype(str)[types])}
    if n_samples > 1:
        obs["batch"] = pd.Categorical(np.repeat(np.arange(n_samples), list(map(len, samples))).astype(str))
    return AnnData(sparse.vstack(blocks, "csr"), obs, real.var[[]])


def log_and_reduce(adata: AnnData, solver: str = "covariance_eigh") -> AnnData:
    """Prepare counts in place, as a scanpy user does before `sc.pp.neighbors`."""
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.highly_variable_genes(adata, n_top_genes=2000)
    sc.pp.pca(adata, n_comps=50, svd_solver=solver)
    return adata

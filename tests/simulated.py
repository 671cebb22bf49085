"""Simulated cells with known types, and the checks that many tests share."""

import io
import warnings
from collections.abc import Mapping
from contextlib import contextmanager

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from scipy import sparse
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import kneighbors_graph

import scemkcf
from scemkcf._annotate.builtin import TYPES
from scemkcf._annotate.weights import built_in_weights

SLOTS = ("obs", "var", "obsm", "varm", "obsp", "uns")


def blob_points(sizes=(120, 80, 50), width=10, distance=12.0, seed=0):
    """Gaussian blobs of unit spread, each `distance` along an axis of its own, in shuffled order."""
    rng = np.random.default_rng(seed)
    truth = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    return rng.normal(size=(len(truth), width)) + distance * np.eye(len(sizes), width)[truth], truth


def cells(points, truth=None, key="X_pca"):
    obs = pd.DataFrame(index=[f"cell{i}" for i in range(points.shape[0])])
    if truth is not None:
        obs["truth"] = pd.Categorical(np.asarray(truth).astype(str))
    return AnnData(obs=obs, obsm={key: points})


def blobs(*args, **options):
    return cells(*blob_points(*args, **options))


def batched(sizes, shift=10.0, seed=0):
    """Blobs with `sizes[batch][type]` cells. Each batch is moved by `shift`, across the axes that part the types."""
    rng, sizes = np.random.default_rng(seed), np.asarray(sizes)
    batch, truth = np.divmod(rng.permutation(np.repeat(np.arange(sizes.size), sizes.ravel())), sizes.shape[1])
    shifts = rng.normal(size=(len(sizes), 20)) * (np.arange(20) >= sizes.shape[1])
    shifts *= shift / np.linalg.norm(shifts, axis=1, keepdims=True)
    adata = cells(rng.normal(size=(len(truth), 20)) + 12 * np.eye(20)[truth] + shifts[batch], truth)
    adata.obs["batch"] = pd.Categorical([f"b{number}" for number in batch])
    return adata


def families(sizes=((150, 100, 60), (130, 70), (120,)), seed=0):
    """Far-apart types, each of subtypes that are 6.5 standard deviations from each other. `truth` is the type."""
    rng = np.random.default_rng(seed)
    types = np.repeat(np.arange(len(sizes)), [sum(family) for family in sizes])
    flat = [size for family in sizes for size in family]
    subtypes, order = np.repeat(np.arange(len(flat)), flat), rng.permutation(len(types))
    within = np.concatenate([np.arange(len(family)) for family in sizes])
    points = np.hstack([60 * np.eye(len(sizes))[types], 4.6 * np.eye(12)[within[subtypes]]])
    adata = cells((points + rng.normal(size=points.shape))[order], types[order])
    adata.obs["subtype"] = pd.Categorical(subtypes[order].astype(str))
    return adata


def counts(sizes=(120, 80, 50), n_genes=150, batch_effect=0.0, seed=0):
    """Poisson counts. Each type has 15 marker genes, depth varies, and the second batch raises the last 40 genes."""
    rng = np.random.default_rng(seed)
    truth = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    batch = rng.integers(2, size=len(truth))
    rates = np.tile(np.random.default_rng(0).uniform(0.2, 1.2, n_genes), (len(truth), 1))
    rates[np.arange(n_genes) // 15 == truth[:, None]] *= 10
    rates[batch == 1, -40:] *= 1 + batch_effect
    matrix = rng.poisson(rates * rng.lognormal(0, 0.25, (len(truth), 1))).astype(np.float32)
    obs = pd.DataFrame({"truth": truth, "batch": batch}).astype(str).astype("category")
    obs.index = [f"cell{i}" for i in range(len(obs))]
    return AnnData(sparse.csr_matrix(matrix), obs, pd.DataFrame(index=[f"gene{i}" for i in range(n_genes)]))


def family_counts():
    """Counts of three types in two batches. The first type has two faint subtypes, so it gets subclusters.

    Type t has the marker genes 15t to 15t + 14, and the second batch raises the last 30 genes.
    """
    rng, genes = np.random.default_rng(0), np.arange(120)
    subtypes = rng.permutation(np.repeat(np.arange(4), (90, 70, 60, 40)))
    types, batch = np.array([0, 0, 1, 2])[subtypes], rng.integers(2, size=len(subtypes))
    rates = np.where(genes // 15 == types[:, None], 12.0, 1.0)
    rates[(genes // 15 == 3 + subtypes[:, None]) & (types == 0)[:, None]] *= 2
    rates[batch == 1, -30:] *= 3
    matrix = sparse.csr_matrix(rng.poisson(rates * rng.lognormal(0, 0.25, (len(types), 1))), dtype=np.float32)
    obs = pd.DataFrame({"truth": types, "batch": batch}, [f"cell{i}" for i in range(len(types))])
    return AnnData(matrix, obs.astype(str).astype("category"), pd.DataFrame(index=[f"gene{i}" for i in genes]))


def panel(width=12, prefix="CD"):
    """Antibody counts for the cells of `counts()`. Each type is high in a third of them."""
    rng, obs = np.random.default_rng(2), counts().obs
    levels = np.where(np.arange(width) % 3 == obs["truth"].cat.codes.to_numpy()[:, None], 150, 6)
    matrix = rng.poisson(levels * rng.lognormal(0, 0.5, levels.shape) * rng.lognormal(0, 0.3, (len(obs), 1)))
    return AnnData(matrix.astype(np.float32), obs, pd.DataFrame(index=[f"{prefix}{i}" for i in range(width)]))


def peaks(sizes=(120, 80, 50), n_peaks=1_500):
    """Sparse peak counts for the cells of `counts()`, with widely varying depth. A tenth open in each type."""
    rng, obs = np.random.default_rng(3), counts(sizes).obs
    rates = np.where(np.arange(n_peaks) % 10 == obs["truth"].cat.codes.to_numpy()[:, None], 0.6, 0.08)
    matrix = sparse.csr_matrix(rng.poisson(rates * rng.lognormal(0, 0.5, (len(obs), 1))), dtype=np.float32)
    return AnnData(matrix, obs, pd.DataFrame(index=[f"chr1:{i}000-{i}500" for i in range(1, n_peaks + 1)]))


def normalised(*args, **options):
    adata = counts(*args, **options)
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    return adata


def with_pca(*args, **options):
    adata = normalised(*args, **options)
    sc.pp.pca(adata, n_comps=20)
    return adata


def knn_graph(points, k=10, mode="connectivity"):
    return sparse.csr_matrix(kneighbors_graph(points, k, mode=mode))


def labels(data, *args, **options):
    """Cluster in place, and give the labels as numbers."""
    scemkcf.tl.emkcf(data, *args, **options)
    return np.asarray(data.obs[options.get("key_added", "emkcf")]).astype(int)


def ari(first, second):
    return adjusted_rand_score(np.asarray(first), np.asarray(second))


def recovers(data, column="emkcf", truth="truth"):
    return ari(data.obs[truth], data.obs[column]) == 1


def embeddings_used(data, key="emkcf"):
    return list(dict.fromkeys(data.uns[key]["kernels"]["rep"]))


@contextmanager
def silent():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        warnings.filterwarnings("ignore", "Transforming to str index")  # anndata 0.12.0, on copying with no genes
        yield


def about_edits(log):
    """Give what was logged, less the line in which `follows` names the columns that it left out."""
    return "".join(line for line in log.getvalue().splitlines(keepends=True) if "`follows` left out" not in line)


@contextmanager
def logged():
    """Collect what scanpy's log shows by default."""
    log, earlier = io.StringIO(), sc.settings.logfile
    sc.settings.logfile = log
    try:
        yield log
    finally:
        sc.settings.logfile = earlier


def plain(value):
    """Copy nested values into a form that `np.testing.assert_equal` can compare."""
    if isinstance(value, pd.DataFrame):
        columns = {name: plain(value[name]) for name in value}
        return {"index": list(value.index), "order": list(value.columns), "columns": columns}
    if isinstance(value, pd.Series):
        return list(value), list(value.cat.categories) if value.dtype == "category" else None
    if isinstance(value, Mapping):
        return {key: plain(inner) for key, inner in value.items()}
    if sparse.issparse(value):
        return value.toarray()
    return np.array(value).tolist() if isinstance(value, list) or np.ndim(value) == 0 else np.array(value)


def contents(data):
    found = {slot: plain(getattr(data, slot)) for slot in SLOTS}
    if hasattr(data, "mod"):
        return found | {"mod": {name: contents(adata) for name, adata in data.mod.items()}}
    return found | {"X": plain(data.X), "layers": plain(data.layers)}


@contextmanager
def unchanged(data):
    before = contents(data)
    yield
    np.testing.assert_equal(contents(data), before)


def assert_complete(data, key="emkcf", columns=None):
    """Every slot is there and finite."""
    run = data.uns[key]
    for column in columns or [key]:
        found, confidence, factor = data.obs[column], data.obs[f"{column}_confidence"], data.obsm[f"X_{column}"]
        assert found.notna().all()
        assert found.value_counts().min() > 0
        assert confidence.between(0, 1).all()
        assert np.isfinite(plain(factor)).all()
        assert factor.min() >= 0
    for name in [*run["kernels"]["obsp"], run["connectivities_key"], run["distances_key"]]:
        assert isinstance(data.obsp[name], sparse.csr_matrix)
        assert np.isfinite(data.obsp[name].data).all()
    np.testing.assert_allclose(run["kernels"]["weight"].sum(), 1, rtol=1e-5)
    assert np.isfinite(run["objective"]).all()
    assert np.isfinite(run["candidates"]["score"]).all()


PROGRAMS = {
    "mitochondrial": [f"MT-{name}" for name in ("CO1", "CO2", "CO3", "CYB", "ND1", "ND2", "ND3", "ND4", "ND5", "ATP6")],
    "ribosomal": [f"RP{side}{number}" for side in "LS" for number in range(3, 12)],
    "stress": ["FOS", "FOSB", "JUN", "JUNB", "EGR1", "ATF3", "HSPA1A", "HSPA1B", "DNAJB1", "DUSP1"],
    "cell cycle": ["MKI67", "TOP2A", "CDK1", "UBE2C", "BIRC5", "CENPF", "NUSAP1", "TYMS", "PCNA", "CCNB1"],
    "haemoglobin": ["HBB", "HBA1", "HBA2"],
    "spike-ins": [f"ERCC-{number:05}" for number in range(2, 12)],
}


def named_counts(cause, spelling="human"):
    """Two types, with each program's genes. A third of the first type `is_odd`: low in depth or high in a program."""
    rng, truth = np.random.default_rng(0), np.repeat([0, 1], [240, 160])
    names = [gene for genes in PROGRAMS.values() for gene in genes]
    names = pd.Index([*(f"GENE{i}" for i in range(400 - len(names))), *names])
    rates, is_odd = np.tile(rng.uniform(0.3, 3, 400), (400, 1)), np.arange(400) < 80
    rates[np.arange(400) // 20 == truth[:, None]] *= 8
    rates[np.ix_(is_odd, names.isin(PROGRAMS.get(cause, names)))] *= 0.15 if cause == "depth" else 10
    matrix = sparse.csr_matrix(rng.poisson(rates * rng.lognormal(0, 0.3, (400, 1))), dtype=np.float32)
    symbols = names.str.capitalize() if spelling == "mouse" else names
    index = [f"ENSG{i:011}" for i in range(400)] if spelling == "Ensembl" else symbols
    obs = pd.DataFrame({"truth": truth.astype(str), "is_odd": is_odd}, [f"cell{i}" for i in range(400)])
    return AnnData(matrix, obs, pd.DataFrame({"symbol": symbols}, index))


BLOOD = {
    "CD4 T": "CD3D CD3E CD4 IL7R",
    "CD8 T": "CD3D CD3E CD8A CD8B",
    "Other T": "CD3D CD3E TRDC TRGC1",
    "B": "MS4A1 CD79A CD19 HLA-DRA",
    "NK": "GNLY NKG7 KLRD1 SEPT2",
    "Monocyte": "CD14 LYZ S100A8 HLA-DRA",
}


def blood(sizes=(110, 80, 50, 70, 50, 90), seed=0):
    """Counts of the types in `BLOOD`, each with its markers and 20 further genes. ALB and APOA1 are stray counts."""
    rng = np.random.default_rng(seed)
    markers = list(dict.fromkeys(" ".join(BLOOD.values()).split()))
    names = pd.Index([*markers, "ALB", "APOA1", *(f"GENE{i}" for i in range(200))])
    rates = np.tile([0.02] * len(markers) + [0.01] * 2 + [1.0] * 200, (len(BLOOD), 1))
    for row, genes in enumerate(BLOOD.values()):
        rates[row, names.isin(genes.split())] = 3
        rates[row, len(markers) + 2 + 20 * row :][:20] *= 5
    types = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    matrix = sparse.csr_matrix(rng.poisson(rates[types] * rng.lognormal(0, 0.3, (len(types), 1))), dtype=np.float32)
    obs = pd.DataFrame({"truth": np.array(list(BLOOD))[types], "batch": rng.choice(["a", "b"], len(types))})
    return AnnData(matrix, obs.astype("category").rename("cell{}".format), pd.DataFrame(index=names))


TISSUE = {"CD4 T cell": 90, "CD8 T cell": 60, "B cell": 70, "CD14 monocyte": 80, "Fibroblast": 50, "Hepatocyte": 50}


def tissue(sizes=TISSUE, depth=3_000, seed=0):
    """Counts that are drawn from the built-in model's own means. They test all but whether the model is right."""
    rng = np.random.default_rng(seed)
    weights = built_in_weights()
    means = pd.DataFrame(weights.model.means, np.array(list(TYPES))[weights.model.types])
    rates = np.expm1(means.clip(lower=0))
    truth = rng.permutation(np.repeat(list(sizes), list(sizes.values())))
    shares = rates.div(rates.sum(axis=1), axis=0).loc[truth].to_numpy()
    matrix = sparse.csr_matrix(rng.poisson(shares * depth * rng.lognormal(0, 0.3, (len(truth), 1))), dtype=np.float32)
    obs = pd.DataFrame({"truth": truth, "batch": rng.choice(["a", "b"], len(truth))})
    return AnnData(matrix, obs.astype("category").rename("cell{}".format), pd.DataFrame(index=weights.genes))

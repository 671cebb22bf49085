"""Variable genes within batches."""

import numpy as np
import scanpy as sc
from anndata import AnnData
from scipy import sparse
from simulated import normalised

import scemkcf
from scemkcf._core.embed import normalised_dispersions


def test_in_one_batch_the_scores_are_scanpys():
    rng = np.random.default_rng(0)
    counts = sparse.csr_matrix(rng.negative_binomial(2, rng.uniform(0.3, 0.9, 600), (300, 600)).astype(float))
    expected = sc.pp.highly_variable_genes(AnnData(counts.log1p()), inplace=False)["dispersions_norm"]
    np.testing.assert_allclose(
        normalised_dispersions(counts, np.zeros(300, int), np.arange(counts.shape[1]))[1], expected, atol=1e-4
    )


def test_the_choice_does_not_follow_scanpys_defaults(monkeypatch):
    monkeypatch.delattr(sc.pp, "highly_variable_genes")
    assert scemkcf.pp.kernels(normalised(n_genes=5_200), copy=True).varm["PCs"].any(axis=1).sum() == 2_000


def test_genes_that_differ_only_between_batches_are_not_chosen():
    rng, batch, kind = np.random.default_rng(0), np.arange(300) % 2, np.arange(300) // 150
    rates = np.tile(rng.uniform(0.5, 3, 5200), (300, 1))
    rates[:, :100] *= np.where(batch, 0.1, 1.9)[:, None]
    rates[:, 100:200] *= np.where(kind, 0.1, 1.9)[:, None]
    adata = AnnData(sparse.csr_matrix(rng.poisson(rates), dtype="float32"))
    adata.obs["batch"] = np.append(batch[:-1], 2)  # and a batch of one cell
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    plain, within = (
        scemkcf.pp.kernels(adata, batch_key=key, copy=True).varm["PCs"].any(axis=1) for key in (None, "batch")
    )
    assert plain[:200].mean() > 0.95
    assert within[100:200].mean() > 0.95
    assert within[:100].mean() < 0.6  # as for any gene that does not vary

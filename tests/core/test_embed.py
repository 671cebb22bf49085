import numpy as np
import pytest
import scanpy as sc
from anndata import AnnData
from scipy import sparse
from sklearn.decomposition import PCA

from scemkcf._core.embed.constants import LANCZOS_STEPS
from scemkcf._core.embed.expression import DetectionTfidf, Normalisation, PearsonResiduals
from scemkcf._core.embed.pca import PCA as FittedPCA
from scemkcf._core.embed.pca import SparsePCA


def test_pearson_residuals_equal_scanpys():
    counts = np.random.default_rng(0).negative_binomial(0.3, 0.1, (80, 30)).astype(np.float32)
    expected = sc.experimental.pp.normalize_pearson_residuals(AnnData(counts), inplace=False)["X"]
    counts = sparse.csr_matrix(counts)
    np.testing.assert_allclose(PearsonResiduals(counts)(counts), expected, atol=1e-4)


def test_tfidf_weighs_detection_by_rarity():
    counts = sparse.csr_matrix([[5, 1, 0], [1, 0, 0], [2, 9, 7]], dtype=np.float32)
    last = np.array([0, np.log(4 / 3), np.log(2)])
    expected = [[0, 1, 0], [0, 0, 0], last / np.linalg.norm(last)]
    np.testing.assert_allclose(DetectionTfidf(counts)(counts), expected, atol=1e-6)


@pytest.mark.parametrize("width", [80, 700])
def test_components_equal_scikit_learns(width):
    values = np.random.default_rng(0).normal(size=(400, width)) / np.arange(1, width + 1) + 3
    fitted, expected = FittedPCA.fit(values), PCA(50, svd_solver="full").fit(values)
    np.testing.assert_allclose(fitted(values), expected.transform(values), atol=1e-4)
    np.testing.assert_allclose(fitted.variances / fitted.total_variance, expected.explained_variance_ratio_, rtol=1e-4)


def counts_of_types(n_cells, n_genes):
    rng = np.random.default_rng(0)
    profiles = rng.lognormal(-1.5, 1, (6, n_genes))
    types = rng.choice(6, n_cells, p=np.arange(1, 7) / 21)
    return sparse.csr_matrix(rng.poisson(profiles[types] * rng.lognormal(0, 0.5, (n_cells, 1))), dtype=np.float32)


@pytest.mark.parametrize("shape", [(300, 200), (3_500, 520)], ids=["from cells", "by iteration"])
@pytest.mark.parametrize("fit", [lambda _: Normalisation(), PearsonResiduals, DetectionTfidf])
def test_sparse_components_equal_scikit_learns_of_the_dense_values(fit, shape):
    counts = counts_of_types(*shape)
    values, fitted = fit(counts)(counts), SparsePCA.fit(counts, fit(counts))
    exact = PCA(50, svd_solver="full").fit(values.astype(np.float64))
    expected = exact.transform(values)[:, :4]
    np.testing.assert_allclose(fitted(counts)[:, :4], expected, atol=2e-3 * expected.std())
    np.testing.assert_allclose(fitted(counts), fitted.pca(values), atol=2e-3 * expected.std())
    np.testing.assert_allclose(fitted.pca.variances, exact.explained_variance_, rtol=0.05)
    if fit is not PearsonResiduals:
        assert fitted.pca.total_variance == pytest.approx(values.var(axis=0, ddof=1, dtype=float).sum(), rel=1e-4)


@pytest.mark.parametrize("rank", [0, 3, 40, 600])
def test_iteration_finds_many_equal_variances_and_stops_at_the_rank(rank):
    variances = np.where(np.arange(600) < rank, np.where(np.arange(600) < 30, 9.0, 0.9 ** np.arange(-30, 570)), 0)
    fitted = FittedPCA.by_lanczos(np.zeros(600), lambda block: variances[:, None] * block, 1, LANCZOS_STEPS)
    np.testing.assert_allclose(fitted.variances, variances[:50], rtol=1e-3, atol=1e-6)
    kept = fitted.loadings[:, :rank]
    np.testing.assert_allclose(kept.T @ kept, np.eye(kept.shape[1]), atol=1e-5)


def test_sparse_components_do_not_depend_on_a_cells_block():
    counts = counts_of_types(600, 520)
    fitted = SparsePCA.fit(counts, PearsonResiduals(counts))
    np.testing.assert_array_equal(fitted(counts[:100])[37:], fitted(counts[37:100]))


def test_sparse_components_of_few_distinct_cells_are_finite_and_exact():
    counts = counts_of_types(20, 520)[np.arange(600) % 20]
    fitted, exact = SparsePCA.fit(counts, Normalisation()), PCA(19).fit(counts.toarray().astype(np.float64))
    np.testing.assert_allclose(fitted.pca.variances[:19], exact.explained_variance_, rtol=1e-3)
    assert np.abs(fitted(counts)[:, 19:]).max() < 1e-2 * np.sqrt(exact.explained_variance_[-1])

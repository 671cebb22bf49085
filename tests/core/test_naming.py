import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from simulated import blob_points, knn_graph
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge

from scemkcf._core.compute.workers import SERIAL
from scemkcf._core.naming import UNNAMED, BatchEffects, Extension, MarkerValues, Metacells, Pseudobulk, TypeModel
from scemkcf._core.naming.constants import BATCH_RIDGE
from scemkcf._core.naming.markers import scaled_expression
from scemkcf._core.naming.model import similarities


@given(seed=st.integers(0, 1000), width=st.integers(1, 70))
def test_scaled_expression_follows_the_dense_formula(seed, width):
    rng = np.random.default_rng(seed)
    graph = knn_graph(rng.normal(size=(60, 2)), 5, "distance").astype(np.float32)
    values = (rng.random((60, width)) < rng.random(width) ** 3) * rng.uniform(1, 3, (60, width))
    markers = MarkerValues(sparse.csc_matrix(values, dtype=np.float32), np.ones(60, bool), False)
    result = np.hstack([scaled for scaled, *_ in scaled_expression(markers, graph, None, SERIAL)])
    means = np.linalg.matrix_power(graph.toarray() / graph.toarray().sum(axis=1, keepdims=True), 3) @ values
    tops = np.maximum(np.sort(means, axis=0)[-5], values.sum(axis=0) / np.maximum((values > 0).sum(axis=0), 1) / 2)
    np.testing.assert_allclose(result, np.minimum(means / np.maximum(tops, 1e-9), 1), atol=1e-4)


def test_the_extension_is_a_linear_discriminant_within_each_group():
    points, types = blob_points((300, 200, 100), distance=2.5)
    new, reference = blob_points((50, 50, 50), distance=2.5, seed=1)[0], LinearDiscriminantAnalysis().fit(points, types)
    result, confidence = Extension.fit(points, 0 * types, types, np.ones(600))(new, np.zeros(150, int))
    assert (result == reference.predict(new)).mean() > 0.99
    np.testing.assert_allclose(confidence, reference.predict_proba(new).max(axis=1), atol=0.01)

    result, confidence = Extension.fit(points, types // 2, types, np.ones(600))(new, np.arange(150) % 3)
    assert [set(result[group::3]) for group in range(3)] == [{0, 1}, {2}, {UNNAMED}]
    assert not confidence[2::3].any()


@given(seed=st.integers(0, 1000), n_profiles=st.integers(1, 100))
def test_similarities_follow_the_dense_formulas(seed, n_profiles):
    rng = np.random.default_rng(seed)
    means, factors, logs = (rng.normal(size=(n_rows, 40)).astype(np.float32) for n_rows in (6, 3, n_profiles))
    noise, centre = rng.uniform(0.5, 2, (2, 40)).astype(np.float32)
    classes = np.array([0, 0, 1, 2, 2, 2])
    model = TypeModel(means, np.arange(6), np.ones(6), factors, noise, centre, np.ones(40))
    result = similarities(model, logs, classes, SERIAL)

    def unit(rows):
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    whitening = np.linalg.cholesky(np.linalg.inv(factors.T @ factors + np.diag(noise)))
    profiles, directions = (logs - centre) @ whitening, unit((means - centre) @ whitening)
    np.testing.assert_allclose(result.as_measured, unit(profiles) @ directions.T, atol=1e-4)
    np.testing.assert_allclose(result.between_means, directions @ directions.T, atol=1e-4)
    nearest = result.as_measured.argmax(axis=1)
    residuals = profiles - (profiles * directions[nearest]).sum(axis=1, keepdims=True) * directions[nearest]
    weights = 1 / (np.bincount(classes[nearest])[classes[nearest]] + 1)
    platform = weights @ residuals / (weights.sum() + 1)
    np.testing.assert_allclose(result.corrected, unit(profiles - platform) @ directions.T, atol=1e-4)


@given(seed=st.integers(0, 1000), n_batches=st.integers(1, 5))
def test_batch_effects_are_a_ridge_regression_within_each_cluster(seed, n_batches):
    rng = np.random.default_rng(seed)
    n_by_batch = rng.multinomial(4, np.ones(n_batches) / n_batches, 50)
    clusters = rng.choice([0, 2, 3], 50)
    values = rng.normal(size=(50, 7))
    result = values.copy()
    BatchEffects(sparse.csr_matrix(n_by_batch, dtype=float), clusters, sparse.identity(50)).remove(result)
    for cluster in set(clusters):
        shares, own = n_by_batch[clusters == cluster] / 4, values[clusters == cluster]
        expected = own - Ridge(BATCH_RIDGE).fit(shares, own).predict(shares) + own.mean(axis=0)
        np.testing.assert_allclose(result[clusters == cluster], expected, atol=1e-4)


@given(seed=st.integers(0, 1000))
def test_metacells_stay_inside_subclusters_whatever_the_order_of_the_cells(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(200, 2))
    graph = knn_graph(points, 10, "distance").astype(np.float32)
    subclusters = (points[:, 0] > 0) + 2 * (points[:, 1] > 0)
    result = Metacells.of(graph, subclusters, subclusters // 2)
    assert (result.subclusters[result.of_cells] == subclusters).all()
    assert (result.sizes == np.bincount(result.of_cells)).all()
    assert np.mean(result.sizes >= 2) > 0.95
    order = rng.permutation(200)
    shuffled = Metacells.of(graph[order][:, order], subclusters[order], subclusters[order] // 2)
    assert len(set(zip(result.of_cells[order], shuffled.of_cells, strict=True))) == len(result.sizes)


@given(seed=st.integers(0, 1000))
def test_pseudobulk_sums_each_cell_s_shares(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(0.3, (40, 8)).astype(np.float32)
    groups = np.arange(40) % 3
    pooled = Pseudobulk(np.bincount(groups), 8, columns=np.array([1, 4, 6]), genes=np.array([1, 0, 1]))
    for rows in (slice(25), slice(25, None)):
        pooled.add(sparse.csr_matrix(counts[rows]), counts[rows].sum(axis=1), groups[rows], SERIAL)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    members = np.eye(3)[groups].T
    np.testing.assert_allclose(pooled.shares, members @ np.c_[shares[:, 4], shares[:, 1] + shares[:, 6]], atol=1e-5)
    np.testing.assert_array_equal(pooled.detected, members @ (counts[:, [1, 4, 6]] > 0))


@pytest.mark.parametrize(
    ("batches", "lead", "expected"),
    [((0, 1), 0.1, 0), ((0, 1), 0.5, 1), ((0, 0), 0.1, 1)],
    ids=["other batches, narrow lead", "other batches, clear lead", "one batch"],
)
def test_a_cluster_gives_way_only_where_its_batch_could_explain_its_name(batches, lead, expected):
    clusters = np.repeat([0, 1], 50)
    n_by_batch = sparse.csr_matrix(np.eye(2)[np.array(batches)[clusters]])
    graph = sparse.csr_matrix(np.eye(100)[::-1])
    scores = np.array([[1, 0], [0, lead]])[clusters]
    choices = BatchEffects(n_by_batch, clusters, graph).reconcile(np.arange(100), clusters, scores, min_lead=0.25)
    assert choices.tolist() == [0] * 50 + [expected] * 50

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from simulated import blob_points, knn_graph
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from scemkcf._core.compute.workers import SERIAL
from scemkcf._core.naming import UNNAMED, Extension, MarkerValues
from scemkcf._core.naming.markers import scaled_expression


@given(seed=st.integers(0, 1000), width=st.integers(1, 70))
def test_scaled_expression_follows_the_dense_formula(seed, width):
    rng = np.random.default_rng(seed)
    graph = knn_graph(rng.normal(size=(60, 2)), 5, "distance").astype(np.float32)
    values = (rng.random((60, width)) < rng.random(width) ** 3) * rng.uniform(1, 3, (60, width))
    markers = MarkerValues(sparse.csc_matrix(values, dtype=np.float32), np.ones(60, bool), False)
    result = np.hstack([scaled for scaled, _ in scaled_expression(markers, graph, SERIAL)])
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

from unittest.mock import patch

import dense_formulas
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from scemkcf._core.compute.products import neighbor_means, product
from scemkcf._core.compute.workers import SERIAL, start_workers
from scemkcf._core.kernels import KernelSum
from scemkcf._core.pipeline import PRESETS, cluster
from scemkcf._core.records import Inputs, Task
from scemkcf._core.solve import solver
from scemkcf._core.solve.labels import labels_from_factor, order_by_size
from scemkcf._core.solve.solver import Factors, Schedule, logarithmic_weighing, published_weighing, solve


def random_kernels(rng, n, m, signed=False):
    kernels = []
    for _ in range(m):
        kernel = dense_formulas.kernel(dense_formulas.weights(rng.random((n, n)), 5))
        signs = rng.choice([1, -1], n, p=[0.85, 0.15]) if signed else np.ones(n)
        kernels.append(kernel * np.outer(signs, signs))
    return kernels


def as_sparse(kernels):
    return KernelSum([sparse.csr_matrix(kernel, dtype=np.float32) for kernel in kernels])


@pytest.mark.parametrize("n_clusters", [1, 4, 17])
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("priors", [None, np.array([0.6, 0.3, 0.1])])
def test_agrees_with_the_dense_formulas(n_clusters, signed, priors, monkeypatch):
    monkeypatch.setattr(solver, "BLOCK_ROWS", 32)
    rng = np.random.default_rng(0)
    dense = random_kernels(rng, 120, 3, signed)
    start = np.eye(n_clusters)[np.arange(120) % n_clusters] + 0.2
    kernels = as_sparse(dense)
    weigh = published_weighing(kernels.terms) if priors is None else logarithmic_weighing(priors, n_clusters)
    with start_workers(2) as workers:
        got = solve(kernels, start, np.ones(3) if priors is None else priors, weigh, Schedule(4, 6, 6, 0), workers)
    u, weights, objective = dense_formulas.solve(dense, start, 6, 4, priors)
    np.testing.assert_allclose(got.factor, u, atol=2e-4)
    np.testing.assert_allclose(got.weights, weights, rtol=1e-4)
    np.testing.assert_allclose(got.objective, objective, rtol=1e-4, atol=1e-5)


@given(st.integers(0, 999), st.integers(20, 60), st.integers(1, 18), st.booleans(), st.booleans())
def test_h_is_orthonormal_and_u_is_not_negative(seed, n, c, signed, empty_column):
    rng = np.random.default_rng(seed)
    start = rng.random((n, c))
    start[:, 0] *= not empty_column
    factors = Factors(as_sparse(random_kernels(rng, n, 2, signed)), start, SERIAL)
    for _ in range(3):
        factors.update_h()
        for h in factors.h:
            np.testing.assert_allclose(h.T @ h, np.eye(c), atol=2e-3)
        factors.update_u(np.array([0.3, 0.7]), 2)
        assert np.isfinite(factors.u).all()
        assert factors.u.min() >= 0


@pytest.mark.parametrize("preset", PRESETS)
@given(st.integers(0, 999), st.integers(12, 250), st.integers(1, 20), st.integers(1, 6), st.floats(0, 8))
def test_the_objective_never_rises(preset, seed, n, width, n_clusters, spread):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(n, width)) + spread * rng.normal(size=(4, width))[rng.integers(4, size=n)]
    (result,) = cluster(
        Inputs([points], np.ones(1)), Task(PRESETS[preset], [n_clusters], seed=seed), SERIAL
    ).clusterings
    rounding = 1e-6 * result.objective[0] if preset == "paper" else 2e-6
    assert np.diff(result.objective).max() <= rounding
    assert result.factor.min() >= 0
    assert np.array_equal(result.factor.argmax(axis=1), result.labels)
    assert len(set(result.labels)) == n_clusters


def test_the_published_stopping_rule():
    rng = np.random.default_rng(0)
    kernels = as_sparse(random_kernels(rng, 50, 2))
    objectives = iter([5.0] * 3 + [5 - i / 100 for i in range(22)] + [1.0] * 300)

    def iterations(value):
        def weigh(variable_losses):
            return np.ones(2), value()

        return len(solve(kernels, rng.random((50, 2)), np.ones(2), weigh, PRESETS["paper"].SCHEDULE, SERIAL).objective)

    assert iterations(lambda: 1.0) == 20
    assert iterations(lambda: next(objectives)) == 27
    assert iterations(lambda: 1 + rng.random()) == 200


@given(st.integers(0, 999), st.integers(1, 70), st.integers(1, 90))
def test_the_vector_product_equals_scipys(seed, n, width):
    rng = np.random.default_rng(seed)
    matrix = sparse.csr_matrix(rng.normal(size=(n, n + 3)) * (rng.random((n, n + 3)) < 0.2), dtype=np.float32)
    dense = rng.normal(size=(n + 3, width))
    np.testing.assert_allclose(product(matrix, dense, SERIAL), matrix @ dense, atol=1e-4)


@given(st.integers(0, 999), st.integers(1, 30), st.sampled_from([0.0, 0.1, 0.5]))
def test_sums_in_bands_equal_dense_sums(seed, n, density):
    rng = np.random.default_rng(seed)
    terms = rng.random((3, n, n)) * (rng.random((3, n, n)) < density)
    terms[1, : n // 2] = 2 * terms[0, : n // 2]  # some bands share a pattern, and others do not
    weights = rng.random(3)
    with patch("scemkcf._core.kernels.sums._BAND_ROWS", 4):
        summed = KernelSum([sparse.csr_matrix(term, dtype=np.float32) for term in terms])
    np.testing.assert_allclose(summed(weights).toarray(), np.tensordot(weights, terms, 1), atol=1e-6)


def test_an_empty_column_takes_the_cell_that_leans_to_it_most():
    factor = np.array([[0.9, 0.1, 0.0], [0.8, 0.0, 0.5], [0.0, 0.7, 0.69]], np.float32)
    assert labels_from_factor(factor).tolist() == [0, 2, 1]
    assert factor.argmax(axis=1).tolist() == [0, 2, 1]


def test_labels_run_by_size_then_by_first_cell():
    assert order_by_size(np.array([2, 0, 1, 1, 0, 2, 1])).tolist() == [1, 2, 0]


@pytest.mark.parametrize("isolated", [None, 0])
def test_neighbor_means_equal_powers_of_the_transition_matrix(isolated):
    rng = np.random.default_rng(0)
    graph, values = rng.random((30, 30)) * (rng.random((30, 30)) < 0.5), rng.normal(size=(30, 4))
    graph[7] = 0
    transitions = graph / np.maximum(graph.sum(axis=1, keepdims=True), 1e-30)
    transitions[7, 7] = isolated is None
    means = neighbor_means(sparse.csr_matrix(graph, dtype=np.float32), values, 3, SERIAL, isolated)
    np.testing.assert_allclose(means, np.linalg.matrix_power(transitions, 3) @ values, atol=1e-5)

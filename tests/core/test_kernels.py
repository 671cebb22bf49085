import dense_formulas
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from scemkcf._core.compute.workers import SERIAL
from scemkcf._core.kernels.formula import (
    adjacency_from_kernel,
    kernel_from_rows,
    nadaraya_watson,
    restore_kernel,
    sparse_kernel,
)
from scemkcf._core.kernels.snn import snn_weights
from scemkcf._core.pipeline import PRESETS, build_kernels
from scemkcf._core.records import Inputs


def stored_kernels(points, preset, **options):
    built = build_kernels(Inputs([points], np.ones(1), **options), PRESETS[preset], 0, SERIAL)
    return [restore_kernel(matrix, built.order).toarray() for matrix in built.matrices]


@given(arrays(float, (6, 4), elements=st.floats(-1e300, 1e300)))
def test_rows_of_s_sum_to_one(similarities):
    weights = nadaraya_watson(similarities)
    assert weights.min() >= 0
    np.testing.assert_allclose(weights.sum(axis=1), 1, rtol=1e-6)


@pytest.mark.parametrize("preset", PRESETS)
@given(
    st.integers(0, 999),
    st.integers(60, 150),
    st.integers(3, 20),
    st.integers(10, 30),
    st.integers(-40, 40),
    st.booleans(),
)
def test_k_is_symmetric_with_eigenvalues_from_0_to_1(preset, seed, n, width, k, exponent, copies):
    points = np.random.default_rng(seed).normal(size=(n, width))
    if preset == "paper":
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    if copies:
        points = np.vstack([points, points[[0] * 70]])
    for kernel in stored_kernels(points * 10.0**exponent, preset, n_neighbors=k):
        assert np.array_equal(kernel, kernel.T)
        eigenvalues = np.linalg.eigvalsh(kernel.astype(float))
        assert eigenvalues[0] > -1e-6
        assert eigenvalues[-1] == pytest.approx(1, abs=1e-5)


def test_hubs_make_the_published_formula_indefinite():
    """By inner product, every cell chooses the same few long rows."""
    points = np.random.default_rng(0).random((300, 3))
    expected = np.linalg.eigvalsh(dense_formulas.kernel(dense_formulas.weights(points @ points.T, 15)))
    assert -1 < expected[0] < -0.01
    np.testing.assert_allclose(np.linalg.eigvalsh(stored_kernels(points, "paper")[0]), expected, atol=1e-5)


@pytest.mark.parametrize("unit_length", [False, True])
def test_the_twelve_kernels_equal_the_dense_formulas(unit_length):
    points = 3 * np.random.default_rng(0).random((90, 6))
    if unit_length:
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    expected = [
        dense_formulas.kernel(dense_formulas.weights(b, 15)) for b in dense_formulas.twelve_base_kernels(points)
    ]
    np.testing.assert_allclose(stored_kernels(points, "paper"), expected, atol=1e-6)


def test_a_kernel_read_by_rows_equals_the_dense_formulas():
    base = np.random.default_rng(0).random((150, 150)) * 1e-60
    kernel = kernel_from_rows(base.__getitem__, 150, 7, SERIAL)
    np.testing.assert_allclose(kernel.toarray(), dense_formulas.kernel(dense_formulas.weights(base, 7)), atol=1e-6)


def test_the_adjacency_can_be_read_back_from_a_kernel():
    kernel = sparse_kernel(np.array([[1, 2], [0, 2], [1, 3], [2, 0]]), np.array([[3.0, 1], [1, 1], [1, 0], [1, 4]]))
    s = np.array([[0, 0.75, 0.25, 0], [0.5, 0, 0.5, 0], [0, 1, 0, 0], [0.8, 0, 0.2, 0]])
    np.testing.assert_allclose(adjacency_from_kernel(kernel).toarray(), (s + s.T) / 2, atol=1e-6)


def test_snn_weights_equal_those_of_sets():
    rng = np.random.default_rng(0)
    known = np.array([rng.permutation(np.delete(np.arange(20), i))[:6] for i in range(20)], np.int32)
    new = np.array([rng.permutation(20)[:6] for _ in range(5)], np.int32)
    around = [{i, *row} for i, row in enumerate(known)]
    for lists, sets, got in (
        (known, around, snn_weights(known)),
        (new, [{-1, *row} for row in new], snn_weights(known, new)),
    ):
        expected = [
            [len(own & around[j]) / len(own | around[j]) for j in row] for own, row in zip(sets, lists, strict=True)
        ]
        np.testing.assert_allclose(got, expected, rtol=1e-6)

"""The quick ways to cut and transform blocks, against scipy's and NumPy's."""

import numpy as np
import pytest
from scipy import sparse

from scemkcf._core.compute.arrays import even_blocks, expm1, group_means, log1p, quantile, row_view, with_values
from scemkcf._core.compute.columns import take_columns
from scemkcf._core.compute.products import times_vector
from scemkcf._matrix.rows import Matrix


@pytest.mark.parametrize("seed", range(20))
def test_rows_columns_and_products_equal_scipys(seed):
    rng = np.random.default_rng(seed)
    n, width = rng.integers(1, 30, 2)
    values = rng.poisson(rng.choice([0, 0.2, 5]), (n, width)).astype(rng.choice(["f4", "f8"]))
    rows, vector = slice(*np.sort(rng.integers(0, n + 1, 2)).tolist()), rng.normal(size=width)
    view = row_view(sparse.csr_matrix(values), rows)
    np.testing.assert_array_equal(with_values(view, 2 * view.data).toarray(), 2 * values[rows])
    np.testing.assert_allclose(times_vector(view, vector), values[rows] @ vector, atol=1e-12)
    for columns in (np.flatnonzero(rng.random(width) < 0.5), rng.integers(0, width, 7), np.arange(width)):
        np.testing.assert_array_equal(take_columns(view, columns).toarray(), values[rows][:, columns])


def test_work_on_untidy_rows_leaves_the_users_matrix_alone():
    matrix = sparse.csr_matrix((np.ones(6_000, "f4"), np.tile([2, 0, 2], 2_000), 3 * np.arange(2_001)), (2_000, 3))
    for _, block in Matrix.of(matrix, "`X`").blocks():
        block.sum_duplicates()
    np.testing.assert_array_equal(matrix.indices, np.tile([2, 0, 2], 2_000))


@pytest.mark.parametrize("seed", range(30))
def test_blocks_are_called_tidy_only_if_scipy_agrees(seed):
    rng = np.random.default_rng(seed)
    indptr = np.append(0, np.cumsum(rng.integers(0, 3, 6) * (rng.random(6) < 0.7)))
    entries = np.ones(indptr[-1], "f4"), rng.integers(0, 4, indptr[-1]), indptr
    block = Matrix.of(sparse.csr_matrix(entries, (6, 4)), "`X`").take(slice(1, 6))
    assert block.has_canonical_format == sparse.csr_matrix(entries, (6, 4))[1:].has_canonical_format


@pytest.mark.parametrize("n", [1, 2, 11, 500])
def test_quantiles_and_group_means_equal_numpys(n):
    values, labels = np.random.default_rng(n).normal(size=(n, 3)), np.arange(n) % 4
    for share in (0, 0.37, 0.9, 1):
        assert quantile(values[:, 0], share) == pytest.approx(np.quantile(values[:, 0], share))
    expected = [values[labels == label].mean(axis=0) for label in np.unique(labels)]
    np.testing.assert_allclose(group_means(labels, values), expected)


def test_logarithms_are_exact_at_any_size():
    values = np.append(0, np.geomspace(1e-30, 1e9, 500)).astype(np.float32)
    logs = np.log1p(values, dtype=np.float64)
    np.testing.assert_allclose(log1p(values), logs, rtol=1e-6)
    np.testing.assert_allclose(expm1(logs.astype(np.float32)), values, rtol=3e-6)


@pytest.mark.parametrize(("n_rows", "n_blocks"), [(0, 0), (100, 1), (101, 2), (201, 4), (999, 10)])
def test_even_blocks_cover_the_rows_in_nearly_equal_parts(n_rows, n_blocks):
    parts = [range(n_rows)[block] for block in even_blocks(n_rows, 100)]
    assert [row for part in parts for row in part] == list(range(n_rows))
    assert len(parts) == n_blocks
    assert all(len(parts[0]) - n_blocks < len(part) <= 100 for part in parts)

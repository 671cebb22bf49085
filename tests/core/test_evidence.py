"""The signal, the boundary and the sums, on simulated values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from scemkcf._core.compute.sums import Sums
from scemkcf._core.evidence import Profile, Profiles, ProfileSource, has_gap, signal


def profiles(counts, batches=None):
    library_sizes = counts.sum(axis=1)
    values = sparse.csr_matrix(np.log1p(counts * np.median(library_sizes) / library_sizes[:, None]), dtype=np.float32)
    batches = np.zeros(len(counts), int) if batches is None else batches
    return Profiles(np.arange(len(counts)), [Profile(values, np.ones(len(counts), bool), library_sizes)], batches)


def poisson(rng, n, p=400, folds=1, size_spread=0.4):
    return rng.poisson(rng.lognormal(-1, 1, p) * rng.lognormal(0, size_spread, (n, 1)) * folds)


def score(expression, is_left):
    return signal(expression, np.flatnonzero(is_left), np.flatnonzero(~is_left))


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([60, 300, 900]), st.sampled_from([0.03, 0.2, 0.5]), st.booleans())
def test_noise_stays_under_one_even_where_the_split_was_searched_for(seed, n, share, by_library_size):
    expression = profiles(poisson(np.random.default_rng(seed), n))
    values = expression.modalities[0].values.toarray()
    along = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)[0][:, 0]
    along = expression.modalities[0].library_sizes if by_library_size else along
    assert score(expression, np.argsort(np.argsort(along)) < max(3, share * n)) < 1


def test_the_signal_is_the_variance_along_the_split_over_the_edge_of_noise():
    """With many weak features and Gaussian noise, the published formula gives it directly."""
    rng, is_left = np.random.default_rng(0), np.arange(600) < 300
    values = rng.normal(size=(600, 500)) + 0.2 * is_left[:, None] + 9
    expression = Profiles(
        np.arange(600), [Profile(sparse.csr_matrix(values, dtype="f4"), np.ones(600, bool), None)], np.zeros(600, int)
    )
    standard = (values - values.mean(axis=0)) / values.std(axis=0)
    line = standard[is_left].mean(axis=0) - standard[~is_left].mean(axis=0)
    expected = (standard @ line).var() / (line @ line) / (1 + np.sqrt(500 / 600)) ** 2
    assert score(expression, is_left) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(("n_genes", "passes"), [(1, False), (8, True)])
def test_a_few_cells_need_several_genes_of_their_own(n_genes, passes):
    rng, is_left = np.random.default_rng(0), np.arange(400) < 8
    counts = poisson(rng, 400, 1_000)
    counts[:, :n_genes] = rng.poisson(0.02 + 8 * is_left[:, None], (400, n_genes))
    assert (score(profiles(counts), is_left) > 1) == passes


def test_a_batch_effect_is_no_signal_within_batches():
    rng, batches = np.random.default_rng(0), np.arange(500) % 2
    counts = poisson(rng, 500, folds=rng.lognormal(0, 0.6, (2, 400))[batches])
    is_left = (batches == 1) ^ (rng.random(500) < 0.15)
    assert score(profiles(counts, batches), is_left) < 1 < score(profiles(counts), is_left)
    assert np.isnan(score(profiles(counts, batches), batches == 1))


@pytest.mark.parametrize(
    ("make", "is_gap"),
    [
        (lambda rng: np.repeat([0, 6], 300) + rng.normal(size=600), True),
        (lambda rng: np.repeat([0, 9], [588, 12]) + rng.normal(size=600), True),
        (lambda rng: np.repeat([0, 2.5], 300) + rng.normal(size=600), False),
        (lambda rng: rng.uniform(0, 30, 600), False),
        (lambda rng: rng.exponential(3, 600), False),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_a_gap_is_a_valley_in_the_density(make, is_gap, seed):
    rng = np.random.default_rng(seed)
    along = np.sort(make(rng))
    points, rows = np.column_stack([along, rng.normal(size=(600, 9))]), np.arange(600)
    cuts = [np.diff(along).argmax() + 1 if along[-13] < 5 else 300] if is_gap else [300, 560]
    for cut in cuts:
        assert has_gap(points, rows < cut, rows * 0, np.ones(600)) == is_gap


def test_sums_agree_with_dense_moments_in_any_blocks():
    rng = np.random.default_rng(0)
    values, groups = sparse.random(90, 30, 0.3, "csr", np.float32, rng), rng.integers(-1, 3, 90)
    sums = Sums.empty(3, 30)
    for rows in (slice(0, 7), slice(7, 90)):
        sums.add(values[rows], groups[rows])
    chosen = values.toarray()[np.isin(groups, [0, 2])]
    np.testing.assert_allclose(sums.moments([0, 2]), [chosen.mean(axis=0), chosen.var(axis=0)], atol=1e-6)
    np.testing.assert_array_equal(sums.totals([0, 2])[0], (chosen > 0).sum(axis=0))


def test_rows_are_read_in_as_few_passes_as_fit():
    wanted = [np.array(rows) for rows in ([3, 1], [1, 2], [7, 8, 9, 10, 11], [0])]
    chunks = [(list(places), rows.tolist()) for places, rows in ProfileSource(np.array, 4, True).read_in_chunks(wanted)]
    assert chunks == [([0, 1], [1, 2, 3]), ([2], [7, 8, 9, 10, 11]), ([3], [0])]

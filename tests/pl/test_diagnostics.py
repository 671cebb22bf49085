import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scemkcf import pl


@pytest.mark.parametrize("key", ["emkcf", "emkcf_R", "one", "sketched", "paper", "bare"])
def test_each_kernel_has_a_bar_as_long_as_its_weight(adata, key):
    ax, table = pl.weights(adata, key=key, show=False), adata.uns[key]["kernels"]
    assert_allclose([bar.get_width() for bar in ax.patches], table["weight"])
    assert_allclose([bar.get_center()[1] for bar in ax.patches], ax.get_yticks(), atol=1e-9)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index)
    assert ("Starting" in ax.get_title()) == (key == "bare")


def test_36_kernels_are_readable_and_totalled_by_embedding(adata, overlaps):
    ax = pl.weights(adata, key="paper", show=False)
    assert len(ax.patches) == 36
    assert overlaps(ax.get_yticklabels()) == []
    assert [i for i in range(1, 36) if ax.patches[i].get_facecolor() != ax.patches[i - 1].get_facecolor()] == [12, 24]
    totals = adata.uns["paper"]["kernels"].groupby("rep", sort=False)["weight"].sum()
    labels = ax.child_axes[0].get_yticklabels()
    assert [label.get_position()[1] for label in labels] == [5.5, 17.5, 29.5]
    assert [label.get_text() for label in labels] == [f"{rep}: {sum_:.0%}" for rep, sum_ in totals.items()]


@pytest.mark.parametrize(("key", "count"), [("list", "4"), ("list_2", "2")])
def test_weights_of_a_list_are_the_first_or_the_named_counts(adata, key, count):
    ax = pl.weights(adata, key=key, show=False)
    assert_allclose([bar.get_width() for bar in ax.patches], adata.uns["list"]["by_count"][count]["weights"])
    assert f"{count} clusters" in ax.get_title()


@pytest.mark.parametrize("key", ["emkcf", "one", "paper"])
def test_convergence_draws_the_objective(adata, key):
    (line,) = pl.convergence(adata, key=key, show=False).lines
    assert_array_equal(line.get_ydata(), adata.uns[key]["objective"])
    assert_array_equal(line.get_xdata(), np.arange(len(line.get_ydata())) + 1)


@pytest.mark.parametrize(("key", "counts"), [("list", ["2", "3", "4"]), ("list_3", ["3"])])
def test_convergence_of_a_list_has_a_line_for_each_count(adata, key, counts):
    lines = pl.convergence(adata, key=key, show=False).lines
    assert [line.get_label() for line in lines] == counts
    for line in lines:
        assert_array_equal(line.get_ydata(), adata.uns["list"]["by_count"][line.get_label()]["objective"])


@pytest.mark.parametrize(("key", "solved"), [("emkcf", [4]), ("one", [1]), ("list", [2, 3, 4])])
def test_candidates_draws_the_scores_and_rings_the_solved_counts(adata, key, solved):
    ax = pl.candidates(adata, key=key, show=False)
    rings, line = ax.lines
    table = adata.uns[key]["candidates"]
    assert_array_equal(line.get_xydata(), table[["n_clusters", "score"]])
    assert_array_equal(rings.get_xydata(), table.loc[map(str, solved), ["n_clusters", "score"]])
    assert ax.get_title().endswith("4 suggested")


def test_candidates_claims_no_scores_for_the_paper_preset(adata):
    ax = pl.candidates(adata, key="papers", show=False)
    (rings,) = ax.lines
    assert list(rings.get_xdata()) == [2, 4]
    assert "suggested" not in ax.get_title()
    assert "gives no scores" in ax.texts[0].get_text()

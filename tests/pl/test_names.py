"""The user's names are drawn as they were typed."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import scemkcf
from scemkcf import pl

KEY, LIST, REP, COLUMN, GENE = (f"{name}$^$" for name in ("key", "list", "rep", "column", "gene"))  # broken formulas
CLUSTER, DONORS = "cluster$^$", ["_first", "$5 or $6"]


@pytest.fixture(scope="module")
def priced(simulate):
    adata = simulate([60, 50, 40])
    adata.X = np.log1p(np.exp(adata.X / 4))
    adata.var_names = [f"{GENE}{i}" for i in range(adata.n_vars)]
    adata.obsm[REP] = np.tile(adata.obsm["X_other"], 3) + np.random.default_rng(0).normal(size=(150, 30))
    adata.obs[COLUMN] = DONORS * 75
    for key, counts in ((KEY, 3), (LIST, [3, 2])):
        scemkcf.tl.emkcf(adata, counts, use_rep=["X_pca", REP], batch_key=COLUMN, key_added=key)
    for column in (KEY, f"{LIST}_3"):
        adata.obs[column] = adata.obs[column].cat.rename_categories({"1": CLUSTER})
    return adata


@pytest.mark.parametrize(
    ("plot", "key", "names"),
    [
        (pl.summary, KEY, [KEY, REP, COLUMN, CLUSTER, *DONORS]),
        (pl.summary, LIST, [LIST, REP, COLUMN, CLUSTER, *DONORS]),
        (pl.tree, KEY, [CLUSTER, GENE]),
        (pl.tree, LIST, [CLUSTER]),
        (pl.weights, KEY, [REP]),
        (pl.convergence, LIST, []),
        (pl.candidates, KEY, []),
    ],
)
def test_no_name_is_taken_for_a_formula(priced, plot, key, names):
    plot(priced, key=key, show=False)
    plt.gcf().savefig(io.BytesIO(), dpi=20)
    texts = plt.gcf().findobj(Text)
    assert [name for name in names if not any(name in text.get_text() for text in texts)] == []
    assert [text for text in texts if "$" in text.get_text() and text.get_parse_math()] == []


def test_a_title_that_the_user_sets_may_be_a_formula(adata):
    assert pl.weights(adata, show=False).set_title(r"$\alpha$").get_parse_math()

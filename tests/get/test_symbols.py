"""Genes are shown by their plain symbols, and the limits and guards that tables and plots share."""

import numpy as np
import pandas as pd
import pytest
from simulated import blood, unchanged

import scemkcf
from scemkcf._core.evidence import ParentGroups

NAMINGS = {
    "row numbers": lambda symbols, ids: pd.DataFrame({"_index": symbols}, np.arange(len(ids)).astype(str)),
    "IDs after symbols": lambda symbols, ids: pd.DataFrame(index=symbols + "_" + ids),
    "IDs before symbols": lambda symbols, ids: pd.DataFrame(index=ids + "_" + symbols),
    "genomes": lambda symbols, ids: pd.DataFrame(index="GRCh38_" + symbols),
    "IDs": lambda symbols, ids: pd.DataFrame({"full_name": "the gene " + symbols, "feature_name": symbols}, ids),
}


@pytest.mark.parametrize("naming", NAMINGS)
def test_genes_are_shown_by_their_symbols(naming):
    plain, adata = blood(), blood()
    adata.var = NAMINGS[naming](plain.var_names, pd.Index([f"ENSG{number:011d}" for number in range(plain.n_vars)]))
    expected, found = (scemkcf.get.clusters(one, groupby="truth")["markers"] for one in (plain, adata))
    assert found.tolist() == expected.tolist()
    # Programs index `adata` by this column, which IDs can do.
    genes = scemkcf.get.markers(adata, groupby="truth")["gene"]
    assert genes.isin((adata if naming == "IDs" else plain).var_names).all()


def test_the_search_for_doublets_does_not_grow_with_the_groups(monkeypatch):
    adata = blood()
    adata.obs["clone"] = pd.Categorical(np.arange(adata.n_obs) % 150)
    n_parents = []
    monkeypatch.setattr(
        "scemkcf._diagnostics.flags.ParentGroups",
        lambda profiles: n_parents.append(len(profiles)) or ParentGroups(profiles),
    )
    assert len(scemkcf.get.clusters(adata, groupby="clone")) == 150
    assert n_parents == [100]


@pytest.mark.parametrize("plot", [scemkcf.pl.markers, scemkcf.pl.tree, scemkcf.pl.summary])
def test_a_plot_of_too_many_groups_is_refused(plot):
    scemkcf.tl.emkcf(adata := blood([100] * 6))
    adata.obs["clone"] = pd.Categorical(np.arange(600) % 501)
    adata.obsm["X_umap"] = np.zeros((600, 2))
    with pytest.raises(ValueError, match="501 groups, and a plot can show 500"):
        plot(adata, groupby="clone", show=False)


def test_no_key_overwrites_a_column_that_a_run_depends_on():
    adata = blood()
    with unchanged(adata), pytest.raises(ValueError, match="a run depends on"):
        scemkcf.tl.emkcf(adata, batch_key="batch", key_added="batch")
    scemkcf.tl.emkcf(adata, batch_key="batch")
    scemkcf.tl.emkcf(adata, restrict_to=("truth", ["B", "NK"]), key_added="part")
    for call in (
        lambda: scemkcf.tl.emkcf(adata, key_added="batch"),
        lambda: scemkcf.tl.annotate(adata, "immune", key_added="batch"),
        lambda: scemkcf.tl.annotate(adata, "immune", key="part", key_added="truth"),
        lambda: scemkcf.tl.transfer(adata, adata.copy(), "truth", key_added="batch"),
    ):
        with unchanged(adata), pytest.raises(ValueError, match="a run depends on"):
            call()

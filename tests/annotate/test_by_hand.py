import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulated import blood, families, logged, plain, unchanged

import scemkcf
from scemkcf.tl import annotate


@pytest.fixture(scope="module")
def nested_run():
    adata = scemkcf.tl.emkcf(families(), copy=True)
    scemkcf.tl.emkcf(adata, 2, restrict_to=("emkcf", ["1"]))
    assert {"0a", "0b", "2"} <= set(adata.obs["emkcf_subcluster"])
    return adata


@pytest.fixture
def nested(nested_run):
    return nested_run.copy()


def cluster_of(adata, truth):
    return adata.obs["emkcf"][adata.obs["truth"] == truth].mode()[0]


def test_cells_that_were_never_named_keep_their_cluster(nested):
    annotate(nested, names={0: "T", "2": "T"})
    assert nested.obs["emkcf_type"].tolist() == nested.obs["emkcf"].astype(str).replace({"0": "T", "2": "T"}).tolist()
    expected = nested.obs["emkcf_confidence"].where(nested.obs["emkcf"] == "1", 1)
    np.testing.assert_allclose(nested.obs["emkcf_type_confidence"], expected)
    assert nested.uns["emkcf_type"]["names"] == {"0": "T", "2": "T"}


@given(
    names=st.dictionaries(
        st.sampled_from(["0", "1", "2", "0a", "0b", "1,0", "1,1"]), st.sampled_from("ABC"), min_size=1
    ),
    in_turn=st.booleans(),
)
def test_a_finer_label_overrules_a_coarser_in_any_order(nested_run, names, in_turn):
    adata = nested_run.copy()
    for part in [dict([one]) for one in names.items()] if in_turn else [names]:
        annotate(adata, names=part)
    expected = [
        names.get(inner if "," in inner else "") or names.get(subcluster) or names.get(cluster, cluster)
        for cluster, subcluster, inner in adata.obs[["emkcf", "emkcf_subcluster", "emkcf_R"]].to_numpy()
    ]
    assert adata.obs["emkcf_type"].tolist() == expected
    assert adata.uns["emkcf_type"]["names"] == names
    assert set(adata.obs["emkcf_type"].cat.categories) == set(expected)


def test_clusters_that_were_merged_under_a_number_stay_merged(nested):
    annotate(nested, names={"0": "1"})
    annotate(nested, names={"2": "B"})
    assert nested.obs["emkcf_type"].tolist() == np.where(nested.obs["emkcf"] == "2", "B", "1").tolist()


@pytest.mark.parametrize(
    ("name", "against"),
    [("Mast cell", ["GNLY", "NKG7", "KLRD1", "SEPT2"]), ("Mystery", [])],
    ids=["another known type", "a name that may lie within it"],
)
def test_a_name_overrules_the_markers_and_says_what_it_overruled(adata, markers, name, against):
    annotate(adata, markers, names={cluster_of(adata, "NK"): name})
    assert adata.obs["emkcf_type"].tolist() == adata.obs["truth"].astype(str).replace("NK", name).tolist()
    row = scemkcf.get.clusters(adata, groupby="emkcf_type").loc[name]
    assert (row["rival"], row["markers_for"], row["markers_against"], row["confidence"]) == ("NK", [], against, 1)


@pytest.mark.parametrize("finer", ["CD8 T cell", "CD8+ T cells", "Naive T cell"])
def test_refining_a_type_holds_none_of_its_markers_against_it(adata, finer):
    annotate(adata, {"T cell": "CD3D CD3E", "B cell": "MS4A1 CD79A"}, names={cluster_of(adata, "CD8 T"): finer})
    row = adata.uns["emkcf_type"]["types"].loc[finer]
    assert (row["source"], row["markers_for"], row["markers_against"], row["class"]) == ("names", "", "", "T cell")
    assert set(adata.obs["emkcf_class"][adata.obs["truth"].str.endswith("T")]) == {"T cell"}


def test_types_that_are_renamed_merged_or_swapped_are_not_credited_to_the_markers(adata, markers):
    annotate(adata, markers)
    confidence, colors = adata.obs["emkcf_type_confidence"].copy(), adata.uns["emkcf_type_colors"]
    names = {"CD4 T": "T", "CD8 T": "T", "B": "NK", "NK": "B"}
    annotate(adata, names=names)
    assert adata.obs["emkcf_type"].tolist() == [names.get(name, name) for name in adata.obs["truth"]]
    assert adata.obs["emkcf_type_confidence"].equals(confidence.mask(adata.obs["truth"].isin(names), 1))
    types = adata.uns["emkcf_type"]["types"]
    assert types["source"].to_dict() == {
        **dict.fromkeys(["T", "NK", "B"], "names"),
        **dict.fromkeys(["Other T", "Monocyte", "Unknown"], "markers"),
    }
    assert set(types.loc[["T", "NK", "B"], "markers_for"]) == {""}
    assert types.loc["B", "markers_against"] == "GNLY, NKG7, KLRD1, SEPT2"
    assert adata.obs["emkcf_type"].cat.categories[-1] == "Monocyte"
    assert adata.uns["emkcf_type_colors"][-1] == colors[-1]
    assert len(set(adata.uns["emkcf_type_colors"])) == 5


def test_unknown_cells_are_named_and_names_are_taken_away(adata):
    annotate(adata, {"B": "MS4A1", "NK": "GNLY"})
    annotate(adata, names={"Unknown": "Rest", "NK": "Unknown"})
    expected = adata.obs["truth"].map({"B": "B", "NK": "Unknown"}).astype(object).fillna("Rest")
    assert adata.obs["emkcf_type"].tolist() == expected.tolist()
    assert list(adata.obs["emkcf_type"].cat.categories) == ["B", "Rest", "Unknown"]
    confidence = adata.obs.groupby("emkcf_type", observed=True)["emkcf_type_confidence"].mean()
    assert (confidence["Rest"], confidence["Unknown"]) == (1, 0)


def test_the_parts_of_a_type_that_was_clustered_again_are_named(adata):
    annotate(adata, {"T": "CD3D CD3E", "B": "MS4A1"})
    scemkcf.tl.emkcf(adata, 3, restrict_to=("emkcf_type", ["T"]))
    annotate(adata, names={"T,0": "Helper"})
    assert ((adata.obs["emkcf_type"] == "Helper") == (adata.obs["truth"] == "CD4 T")).all()


def test_a_label_with_two_meanings_is_refused_until_its_column_is_named(nested):
    scemkcf.tl.emkcf(nested, 4, restrict_to=("emkcf", ["1"]), key_added="again")
    with unchanged(nested), pytest.raises(ValueError, match=r"'1,0' means other cells.*\"again:1,0\""):
        annotate(nested, names={"1,0": "A"})
    annotate(nested, names={"again:1,0": "A"})
    assert ((nested.obs["emkcf_type"] == "A") == (nested.obs["again"] == "1,0")).all()


def test_edits_to_the_column_are_kept_and_numbers_follow_a_new_run(nested):
    annotate(nested, names={"0": "A"})
    nested.obs["emkcf_type"] = nested.obs["emkcf_type"].cat.rename_categories({"A": "Mine"})
    was_first = nested.obs["emkcf"] == "0"
    scemkcf.tl.emkcf(nested, 6)
    annotate(nested, names={})
    assert nested.obs["emkcf_type"].tolist() == np.where(was_first, "Mine", nested.obs["emkcf"]).tolist()


def test_markers_start_anew_and_say_which_names_are_gone(adata, markers):
    annotate(adata, markers, names={"B": "First"})
    for _ in range(2):  # as when a notebook's cell is run again
        annotate(adata, names={"First": "Mine"})
    with logged() as log:
        annotate(adata, markers)
    assert "names={'B': 'Mine', 'First': 'Mine'}" in log.getvalue()
    assert "Mine" not in set(adata.obs["emkcf_type"])


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_names_survive_saving(adata, markers, tmp_path, kind):
    markers["NK/ILC 5%"], markers["γδ T"] = markers.pop("NK"), markers.pop("Other T")
    annotate(adata, markers, names={"NK/ILC 5%": "=a/b", "B": "..", cluster_of(adata, "Monocyte"): "$M$"})
    getattr(adata, f"write_{kind}")(path := tmp_path / f"cells.{kind}")
    again = getattr(ad, f"read_{kind}")(path)
    pd.testing.assert_frame_equal(
        *(scemkcf.get.clusters(one, groupby="emkcf_type") for one in (adata, again)), check_index_type=False
    )
    for one in (adata, again):
        annotate(one, names={"=a/b": "NK"})
    np.testing.assert_equal(plain(again.uns["emkcf_type"]), plain(adata.uns["emkcf_type"]))
    assert again.obs["emkcf_type"].tolist() == adata.obs["emkcf_type"].tolist()


def test_a_newer_record_is_refused(adata, markers):
    annotate(adata, markers)
    adata.uns["emkcf_type"]["format_version"] = 2
    with pytest.raises(ValueError, match="Upgrade scemkcf"):
        annotate(adata, names={"B": "A"})


@pytest.mark.parametrize(
    ("names", "error", "message"),
    [
        (["A", "B"], TypeError, "Pass a dict"),
        ({"T": ["0", "1"]}, TypeError, "each label to one name"),
        ({"T cell": "0"}, KeyError, "maps labels to names"),
        ({"0": " "}, ValueError, "empty name"),
        ({0: "A", "0": "B"}, ValueError, "two names"),
    ],
)
def test_bad_names_are_refused(nested, names, error, message):
    with unchanged(nested), pytest.raises(error, match=message):
        annotate(nested, names=names)


def test_transfer_carries_the_names_and_they_can_be_corrected(adata, markers):
    annotate(adata, markers, names={"B": "Mine"})
    query = annotate(scemkcf.tl.emkcf(blood(seed=1), copy=True), {"B": "MS4A1"}, copy=True)
    scemkcf.tl.transfer(query, adata)
    assert query.obs["emkcf_type"].tolist() == query.obs["truth"].astype(str).replace("B", "Mine").tolist()
    assert list(query.uns["emkcf_type_colors"]) == list(adata.uns["emkcf_type_colors"])
    assert "emkcf_type" not in query.uns
    query = scemkcf.tl.transfer(blood(seed=1), adata, copy=True)
    annotate(query, names={"Mine": "B"})
    assert query.obs["emkcf_type"].tolist() == query.obs["truth"].tolist()


@pytest.mark.parametrize("column", ["truth", "number"])
def test_a_transfer_says_unknown_below_the_least_confidence(tmp_path, column):
    reference, query = blood([110, 80, 50, 70, 50, 0]), blood(seed=1)
    reference.obs["number"] = reference.obs["truth"].cat.codes
    scemkcf.tl.transfer(query, reference, column, key_added="found", min_confidence=0.5)
    is_unknown = query.obs["found"] == "Unknown"
    assert (is_unknown == (query.obs["found_confidence"] < 0.5)).all()
    assert is_unknown[query.obs["truth"] == "Monocyte"].mean() > 0.9
    assert is_unknown[query.obs["truth"] != "Monocyte"].mean() < 0.2
    query.write_h5ad(tmp_path / "cells.h5ad")
    for value, error in [(50, ValueError), (np.nan, ValueError), ("0.5", TypeError)]:
        with unchanged(query), pytest.raises(error, match="min_confidence"):
            scemkcf.tl.transfer(query, reference, column, min_confidence=value)

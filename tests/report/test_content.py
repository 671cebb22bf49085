"""What the report holds, for every kind of run."""

import base64
import html
import json
import re
import zlib
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from simulated import BLOOD, blobs, blood, counts, families, knn_graph, logged, named_counts, panel, unchanged
from sklearn.metrics import silhouette_samples, silhouette_score

import scemkcf
from scemkcf._cli import _writing, main
from scemkcf.pl import _umap
from scemkcf.pl._page import formats, notices
from scemkcf.pl._page import page as page_module


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name="r.html"):
    """Give the page, and the data that its script reads."""
    page = Path(name).read_text("utf-8")
    return page, json.loads(re.search(r'id="data">(.*?)</script>', page)[1], parse_constant=pytest.fail)


def report(adata, **options):
    with unchanged(adata):
        scemkcf.pl.report(adata, "r.html", **options)
    return written()


def section(page, name):
    """Give the text of one section."""
    markup = re.search(rf'<section id="{name}">(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", markup)).split())


def test_sections_and_figures(named):
    page, data = report(named)
    assert re.findall(r'<section id="(\w+)"', page) == [
        "input",
        "cells",
        "types",
        "clusters",
        "splits",
        "batches",
        "terms",
        "methods",
    ]
    for words in (
        "corrected for “donor”",
        f"scemkcf {scemkcf.__version__}",
        "Yan Chen",
        "no warnings",
        "list of markers",
    ):
        assert words in page
    for kind, column in [("clusters", "emkcf"), ("types", "emkcf_type")]:
        sizes = named.obs[column].value_counts(sort=False)
        assert {one["name"]: one["n_cells"] for one in data["groups"][kind]} == sizes.to_dict()
        assert np.bincount(data["cells"][kind]).tolist() == sizes.tolist()
    assert not re.search(r"(src|href)=.(?!data:|#)|url\(|@import", page)


def test_the_runs_warnings_outlast_saving():
    with pytest.warns(UserWarning, match="No structure"):
        scemkcf.tl.emkcf(adata := blobs((150,)))
    adata.write_h5ad("saved.h5ad")
    assert '<p class="warning">No structure' in report(ad.read_h5ad("saved.h5ad"))[0]


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"n_clusters": [3, 2]}, "emkcf"),
        ({"n_clusters": [2, 3]}, "emkcf_3"),
        ({"n_clusters": 3, "preset": "paper"}, "emkcf"),
        ({"sketch": 120}, "emkcf"),
        ({"restrict_to": ("truth", ["0", "1"])}, "emkcf_R"),
        ({"obsp": "graph", "use_rep": [], "key_added": "mine"}, "mine"),
    ],
)
@pytest.mark.umap
def test_without_a_umap_one_is_computed_that_parts_the_clusters(options, key):
    adata = blobs()
    adata.obsp["graph"] = knn_graph(adata.obsm["X_pca"])
    scemkcf.tl.emkcf(adata, **options)
    with logged() as log:
        page, data = report(adata, key=key)
    assert "of 250 cells is being computed" in log.getvalue()
    assert ("McInnes" in page, len(data["cells"]["x"])) == (True, 250)
    assert silhouette_score(np.transpose([data["cells"]["x"], data["cells"]["y"]]), data["cells"]["clusters"]) > 0.5


def test_a_mudata_with_a_modality_that_lacks_cells():
    mdata = pytest.importorskip("mudata").MuData({"rna": counts(), "prot": panel()[20:].copy()})
    scemkcf.tl.emkcf(mdata)
    shown = [one["markers"] for one in report(mdata)[1]["groups"]["clusters"]]
    assert shown == list(scemkcf.get.clusters(mdata, n_genes=8)["markers"])
    mdata["prot"].obsm["X_umap"] = mdata["prot"].X[:, :2].copy()
    page, data = report(mdata)
    assert "UMAP of prot" in page
    assert len(data["cells"]["x"]) == mdata.n_obs - 20


def test_a_sample_keeps_the_rare_groups(monkeypatch):
    monkeypatch.setattr(page_module, "MAX_DRAWN", 200)
    scemkcf.tl.emkcf(adata := blobs((3_000, 1_000, 25)))
    page, data = report(adata, basis="pca")
    assert "It shows 200 of the cells" in page
    assert np.bincount(data["cells"]["clusters"])[2] >= 10
    assert data["groups"]["clusters"][0]["n_cells"] == 3_000


def test_labels_that_were_renamed_merged_and_filtered():
    scemkcf.tl.emkcf(adata := families())
    adata.obs["emkcf"] = adata.obs["emkcf"].map({"0": "big", "1": "rest", "2": "rest"}).astype("category")
    adata = adata[adata.obs["emkcf_subcluster"] != "0c"].copy()
    groups = report(adata, basis="pca")[1]["groups"]
    assert [one["name"] for one in groups["subclusters"]] == ["0a", "0b", "1a", "1b", "2"]
    assert all(one["splits"] for one in groups["clusters"] + groups["subclusters"])


def test_many_batches_share_a_colour():
    (adata := blobs((300, 300))).obs["well"] = (np.arange(600) % 25).astype(str)
    scemkcf.tl.emkcf(adata, batch_key="well")
    assert report(adata, basis="pca")[1]["groups"]["batches"][-1] | {"color": 0} == {
        "name": "6 smaller ones",
        "n_cells": 144,
        "color": 0,
    }


@pytest.mark.parametrize(
    "release",
    sorted(Path(__file__).parents[1].glob("released/*/*.h5ad")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_files_of_earlier_releases(release):
    adata = ad.read_h5ad(release)
    key = next(key for key, entry in adata.uns.items() if "candidates" in getattr(entry, "keys", list)())
    has_no_record = release.parent.name in ("e24574a", "31ac267")
    assert ("kept no record of its warnings" in report(adata, key=key)[0]) == has_no_record


def test_a_failure_leaves_every_file_as_it_was(named):
    Path("r.html").write_text("earlier")
    for path, options in [
        ("r.html", {"key": "absent"}),
        ("r.html", {"basis": "absent"}),
        ("a.h5ad", {}),
        ("no/r.html", {}),
    ]:
        with pytest.raises((KeyError, ValueError, FileNotFoundError), match=r"absent|\.html|no folder"):
            scemkcf.pl.report(named, path, **options)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("r.html", "earlier")]


def test_a_page_that_was_private_stays_so(named):
    Path("r.html").touch(0o600)
    report(named)
    assert Path("r.html").stat().st_mode & 0o777 == 0o600


@pytest.mark.umap
def test_beyond_the_limit_the_other_cells_are_placed_among_their_like(monkeypatch):
    monkeypatch.setattr(_umap, "MAX_DRAWN", 300)
    scemkcf.tl.emkcf(adata := blobs((1_500, 500, 25)))
    cells = report(adata)[1]["cells"]
    assert len(cells["x"]) == adata.n_obs
    assert silhouette_samples(np.transpose([cells["x"], cells["y"]]), cells["clusters"]).min() > 0


@pytest.mark.umap
@pytest.mark.parametrize("n_cells", [2, 3, 5, 8])
def test_a_handful_of_cells_is_drawn(n_cells):
    scemkcf.tl.emkcf(adata := blobs(), 2)
    rows = adata.obsp["emkcf_connectivities"][0].indices[: n_cells - 1]
    assert len(report(adata[[0, *rows]].copy())[1]["cells"]["x"]) == n_cells


# Genes and columns


def shades_of(data, name):
    (feature,) = dict(data["genes"]["names"])[name]
    return np.frombuffer(zlib.decompress(base64.b64decode(data["genes"]["features"][feature]["shades"])), np.int8)


def test_every_gene_that_is_named_has_scanpys_normalised_values(compared):
    compared.obsm["row"] = np.column_stack([np.arange(compared.n_obs), np.full(compared.n_obs, 0)]).astype(float)
    page, data = report(compared, genes="apoa1", basis="row")
    named = set(re.findall(r"\b(?:GENE|CD)\d+[A-Z]?\b", section(page, "clusters") + section(page, "changes-1")))
    assert named & set(compared.var_names) <= set(dict(data["genes"]["names"]))
    rows = np.rint(np.array(data["cells"]["x"]) / 4_095 * (compared.n_obs - 1)).astype(int)
    sc.pp.normalize_total(compared)
    sc.pp.log1p(compared)
    for name in ("CD3D", "GENE199", "apoa1"):
        expected = compared[rows, name.upper()].X.toarray().ravel()
        assert np.array_equal(shades_of(data, name) > 0, expected > 0)
        assert np.corrcoef(shades_of(data, name), expected)[0, 1] > 0.99


def test_genes_are_given_for_fewer_cells_if_they_would_not_fit(named, monkeypatch):
    monkeypatch.setattr(page_module, "_MAX_BYTES", 0)
    monkeypatch.setattr(page_module, "_MIN_GENE_BYTES", 20_000)
    genes = report(named, genes=list(named.var_names))[1]["genes"]
    assert len(genes["features"]) == named.n_vars
    assert 0 < genes["n_cells"] < named.n_obs
    assert sum(len(one["shades"]) for one in genes["features"]) <= 20_000


@pytest.mark.parametrize(
    ("options", "words"),
    [({"genes": ["CD3D", "NKG77"]}, "NKG77. Did you mean NKG7"), ({"color": "dose"}, "'dose' is not")],
)
def test_an_absent_gene_or_column_is_refused_before_the_wait(named, monkeypatch, options, words):
    del named.obsm["X_umap"]
    monkeypatch.setattr(_umap, "_umap", lambda *_: pytest.fail("the long work was started"))
    with pytest.raises(KeyError, match=words):
        report(named, **options)


def test_columns_of_any_kind_colour_the_cells(named):
    named.obs = named.obs.assign(
        x=np.resize([0.5, np.nan, 2.5], named.n_obs),
        clusters=np.resize(np.array(["u", None], object), named.n_obs),
        flag=named.obs["donor"] == "bo",
        empty=np.nan,
        whole=pd.array(np.resize([1, None], named.n_obs), "Int64"),
    )
    scemkcf.pl.report(named, "r.html", color=["x", "clusters", "flag", "empty", "whole", "donor"])
    data = written()[1]
    keys = {one["title"]: key for key, one in data["colorings"].items()}
    assert data["colorings"][keys["x"]]["ends"] == ["0.5", "2.5"]
    assert [set(data["cells"][keys[name]]) for name in ("x", "clusters", "empty")] == [{-1, 0, 15}, {-1, 0}, {-1}]
    assert [one["name"] for one in data["groups"][keys["flag"]]] == ["False", "True"]
    assert keys["donor"] == "batches"


# The whole study, as it is now


def test_the_whole_study(compared):
    compared.write_h5ad("saved.h5ad")
    page, data = report(ad.read_h5ad("saved.h5ad"))
    sections = re.findall(r'<section id="([\w-]+)"', page)
    assert {"quality", "shares-1", "changes-1"} < set(sections)
    assert re.findall(r'<li><a href="#([\w-]+)"', page) == sections
    assert {"condition", "sample"} < {one["title"] for one in data["colorings"].values()}
    assert "B: stim against ctrl 5 higher, 0 lower" in section(page, "changes-1")
    abundance = scemkcf.get.differential_abundance(compared).iloc[0]
    assert f"{abundance['group']} stim {abundance['share']:.1%} {abundance['share_reference']:.1%}" in section(
        page, "shares-1"
    )

    methods = section(page, "methods")
    judged = compared.uns["emkcf_qc"]["samples"].sum(numeric_only=True).astype(int)
    assert judged["damaged"]
    for words in (
        f"Of 900 cells, {judged['doublet']} were called doublets and {judged['damaged']} damaged. These were removed.",
        "log(1 + x)",
        f"All {compared.n_vars} genes",
        "corrected for “sample”",
        "chosen automatically",
        "a list of markers that we supplied",
        "adjusting for “donor”",
        "Muzellec B",
    ):
        assert words in methods
    assert not re.search(r"X_|emkcf_|obs\b|uns\b|`", methods)


def test_a_comparison_that_is_out_of_date_is_not_shown(compared):
    page, _ = report(compared[5:].copy())
    assert "The comparison by “condition” is out of date" in section(page, "input")
    assert "shares-1" not in page
    assert "PyDESeq2" not in page
    assert "After clustering, 5 cells were removed." in section(page, "methods")


def test_cells_that_failed_and_were_kept_are_pointed_out(compared):
    compared.obs["emkcf_qc"] = pd.Categorical(["damaged"] + ["pass"] * (compared.n_obs - 1))
    assert "still holds 1 cell that did not pass" in section(report(compared)[0], "input")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"1": "0", "2": "0"}, "The clusters 0, 1 and 2 were merged by hand into “0”. That left 1 cluster."),
        ({"1": "mine"}, "Clusters were renamed by hand: 1 to “mine”."),
        ({"2": None}, "No cell is left in cluster 2. That left 2 clusters."),
        ({}, None),
    ],
)
def test_edits_of_clusters_are_stated(changes, words):
    scemkcf.tl.emkcf(adata := families())
    adata.obs["emkcf"] = pd.Categorical([changes.get(label, label) for label in adata.obs["emkcf"]])
    page, _ = report(adata[adata.obs["emkcf"].notna()].copy(), basis="pca")
    for text in (section(page, "input"), section(page, "methods")):
        assert words in text if words else "by hand" not in text


def test_names_that_were_typed_into_the_column_are_the_users(named):
    named.obs["emkcf_type"] = named.obs["emkcf_type"].cat.rename_categories({"NK": "Killer"})
    page, data = report(named)
    assert "entered by hand for some cells: “Killer”. No cell is left with the name “NK”." in section(page, "methods")
    killer = next(one for one in data["groups"]["types"] if one["name"] == "Killer")
    assert (killer["source"], killer["confidence"]) == ("hand", "")
    assert "absent-types" not in page


def test_a_built_in_list_is_named_and_called_model_compiled(named):
    scemkcf.tl.annotate(named, "immune")
    scemkcf.tl.annotate(named, names={"B cell": "Naive B cell"})
    methods = section(report(named)[0], "methods")
    assert re.search("list of markers “immune”.*model-compiled.*by hand: “B cell” as “Naive B cell”", methods)


def test_the_flags_of_a_removed_cluster_are_gone():
    scemkcf.tl.emkcf(adata := named_counts("mitochondrial"))
    flags = scemkcf.get.clusters(adata)["flags"]
    (flagged,) = flags.index[flags.map(len) > 0]
    assert f"{flagged} (mitochondrial" in adata.uns["emkcf"]["warnings"]
    assert section(report(adata)[0], "input").count(f"{flagged} (mitochondrial") == 1
    assert "mitochondrial" not in section(report(adata[adata.obs["emkcf"] != flagged].copy())[0], "input")


def test_the_warnings_that_are_worked_out_afresh_are_known_by_their_present_words():
    source = "".join(
        path.read_text() for path in Path(scemkcf.__file__).parent.rglob("*.py") if "_page" not in str(path)
    )
    assert [start for start in notices._NOT_REPEATED if start not in source] == []


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (
            "12 rows of `X` have no counts. Their labels mean nothing. Remove them with `sc.pp.filter_cells(adata)`.",
            "12 rows of the expression matrix have no counts. Their labels mean nothing.",
        ),
        (
            '`obsm["X_harmony"]` looks batch-corrected but is not used. To use it, name it in `use_rep`.',
            "The embedding “harmony” looks batch-corrected but is not used.",
        ),
        ("in.csv: it has dates.", "in.csv: it has dates."),
    ],
)
def test_messages_lose_their_code(message, expected):
    assert notices.in_plain_words(message) == expected


@pytest.mark.parametrize(
    ("spell", "value", "expected"),
    [
        (formats.signal, 0.9989, "0.99"),
        (formats.signal, 1.0, "1.00"),
        (formats.p_value, 0.04996, "0.049"),
        (formats.p_value, 0.05, "0.050"),
        (formats.p_value, 0.0, "<1e-300"),
        (formats.percent, 0.996, ">99%"),
        (formats.percent, 0.001, "<1%"),
        (formats.decimal, -0.001, "0.00"),
    ],
)
def test_rounding_crosses_no_threshold(spell, value, expected):
    assert spell(value) == expected


@pytest.mark.parametrize("column", [None, "truth"])
def test_transferred_names_have_a_page(named, column):
    query = blood(seed=1)
    scemkcf.tl.transfer(query, named, column, key_added=column and "cell_type")
    page, data = report(query)
    assert {one["name"]: one["source"] for one in data["groups"]["types"]} == dict.fromkeys(BLOOD, "reference")
    assert ("clusters" in data["groups"]) == (column is None)
    assert "Cell types were transferred" in section(page, "methods")
    scemkcf.tl.annotate(
        query, names={"B": "Naive B"}, key="emkcf" if column is None else "cell_type", key_added=column and "cell_type"
    )
    assert re.search("transferred.*by hand", section(report(query)[0], "methods"))


def test_an_object_without_any_labels_is_refused():
    with pytest.raises(KeyError, match=r"Run `scemkcf.tl.emkcf"):
        report(blood())


# The command


@pytest.fixture
def study():
    adata = blood()
    adata.obs["sample"] = np.resize(["a", "b"], adata.n_obs)
    adata.write_h5ad("in.h5ad")
    Path("m.csv").write_text("type,genes\n" + "".join(f"{name},{genes}\n" for name, genes in BLOOD.items()))


def test_warnings_about_the_file_reach_the_report():
    table = counts().to_df()
    table.rename(columns={table.columns[0]: "7-Sep"}).to_csv("in.csv")
    assert main(["in.csv", "-o", "out.h5ad", "--genes-in", "columns", "--report", "r.html"]) == 0
    assert '<p class="warning">in.csv: a spreadsheet has turned 1 gene' in written()[0]


@pytest.mark.usefixtures("study")
@pytest.mark.parametrize("flags", ["--markers immune", "--markers m.csv --sketch 300 --key-added k"])
def test_the_whole_job(flags):
    assert main(f"in.h5ad -o out.h5ad --batch-key sample --report r.html {flags}".split()) == 0
    types = ad.read_h5ad("out.h5ad").obs.filter(regex="^(emkcf|k)_type$").iloc[:, 0]
    assert {one["name"]: one["n_cells"] for one in written()[1]["groups"]["types"]} == types.value_counts().to_dict()
    assert abs(types.str.startswith("NK").sum() - 50) < 5
    positions = ad.read_h5ad("out.h5ad").obsm["X_umap"]
    drawn = written()[1]["cells"]
    assert np.corrcoef(np.sort(positions[:, 0]), np.sort(drawn["x"]))[0, 1] > 0.9999


def test_the_command_keeps_a_stored_umap_and_the_names_after_restrict_to(named):
    named.write_h5ad("named.h5ad")
    assert main(["named.h5ad", "-o", "out.h5ad", "--restrict-to", "emkcf", "0", "--report", "r.html"]) == 0
    assert np.array_equal(ad.read_h5ad("out.h5ad").obsm["X_umap"], named.obsm["X_umap"])
    page, data = written()
    assert [one["name"] for one in data["groups"]["types"]] == list(named.obs["emkcf_type"].cat.categories)
    assert "Edited by hand" not in page


@pytest.mark.usefixtures("study")
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--report r.pdf", ".html"),
        ("--report old.html", "--overwrite"),
        ("--markers imune", "immune"),
        ("--markers in.h5ad", "not text"),
        ("--gene-symbols absent", "absent"),
    ],
)
def test_mistakes_are_found_before_the_clustering(monkeypatch, capsys, flags, words):
    Path("old.html").touch()
    monkeypatch.setattr(scemkcf.tl, "emkcf", lambda *_, **__: pytest.fail("the long work was started"))
    assert main(f"in.h5ad -o out.h5ad {flags}".split()) == 1
    assert words in capsys.readouterr().err


@pytest.mark.usefixtures("study")
@pytest.mark.parametrize(("failing", "written"), [((_writing, "write"), []), ((Path, "write_bytes"), ["out.h5ad"])])
def test_no_report_is_written_without_the_output_but_the_output_needs_no_report(monkeypatch, failing, written):
    def fail(*_):
        raise OSError(28, "full")

    monkeypatch.setattr(*failing, fail)
    assert main(["in.h5ad", "-o", "out.h5ad", "--report", "r.html"]) == 1
    assert sorted(path.name for path in Path().iterdir()) == ["in.h5ad", "m.csv", *written]


@pytest.mark.parametrize("layout", ["{barcode}-{sample}", "{sample}_{barcode}"])
def test_samples_are_taken_from_the_barcodes_if_there_is_no_such_column(capsys, layout):
    adata, rng = counts(), np.random.default_rng(0)
    names = [layout.format(barcode="".join(rng.choice(list("ACGT"), 16)), sample=one) for one in adata.obs["batch"]]
    adata.to_df().set_axis(names).to_csv("counts.csv")
    assert main(["counts.csv", "-o", "out.h5ad", "--batch-key", "sample"]) == 0
    assert "made from the names of the cells" in capsys.readouterr().err
    assert list(ad.read_h5ad("out.h5ad").obs["sample"]) == list(adata.obs["batch"])

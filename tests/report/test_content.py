"""What the report holds, for every kind of run."""

import json
import re
from pathlib import Path

import anndata as ad
import numpy as np
import pytest
from simulated import BLOOD, blobs, blood, counts, families, knn_graph, panel, unchanged
from sklearn.metrics import silhouette_score

import scemkcf
from scemkcf._cli import _writing, main
from scemkcf.pl._page import picture


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(picture, "MAX_COMPUTED", 90)


def written(name="r.html"):
    """Give the page, and the data that its script reads."""
    page = Path(name).read_text("utf-8")
    return page, json.loads(re.search(r'id="data">(.*?)</script>', page)[1], parse_constant=pytest.fail)


def report(adata, **options):
    with unchanged(adata):
        scemkcf.pl.report(adata, "r.html", **options)
    return written()


def test_sections_and_figures(named):
    page, data = report(named)
    assert re.findall(r'<section id="(\w+)"', page) == [
        "input",
        "cells",
        "types",
        "clusters",
        "splits",
        "batches",
        "methods",
    ]
    for words in (
        "corrected for donor",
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
    assert not re.search(r"(src|href)=.(?!data:)|url\(|@import", page)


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
def test_without_a_umap_a_picture_is_computed_that_parts_the_clusters(options, key):
    adata = blobs()
    adata.obsp["graph"] = knn_graph(adata.obsm["X_pca"])
    scemkcf.tl.emkcf(adata, **options)
    page, data = report(adata, key=key)
    assert "computed for this page" in page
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
    monkeypatch.setattr(picture, "MAX_STORED", 200)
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
        "name": "6 smaller batches",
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

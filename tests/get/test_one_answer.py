"""The log, the tables, the plots and the report give one answer to each question. Cells are simulated unless real."""

import re

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from simulated import assert_complete, counts, family_counts, logged, named_counts, silent

import scemkcf
from scemkcf._matrix.rows import Matrix
from scemkcf.get import clusters, splits


def with_doublets():
    """Three types, the first in two subtypes, and 30 doublets of the first and the last."""
    rng, genes = np.random.default_rng(0), np.arange(300)
    rates = np.where(genes // 15 == np.array([0, 0, 1, 2])[:, None], 12, np.where(genes < 45, 0.1, 1))
    rates[:2] *= np.where(genes // 15 == np.array([3, 4])[:, None], 2.5, 1)
    truth = np.repeat(np.arange(5), [110, 100, 150, 120, 30])
    matrix = rng.poisson(np.vstack([rates, rates[0] + rates[3]])[truth])
    obs = pd.DataFrame({"truth": truth.astype(str), "batch": np.where(truth == 2, 0, rng.integers(2, size=510))})
    return ad.AnnData(sparse.csr_matrix(matrix, dtype=np.float32), obs.rename("cell{}".format))


def flags_in_log(adata, key="emkcf"):
    line = next((line for line in adata.uns[key]["warnings"].splitlines() if "artefacts" in line), "")
    return {name: flags.split(", ") for name, flags in re.findall(r"(\S+) \(([^)]+)\)", line)}


def flags_in_tables(adata, key="emkcf"):
    columns = [column for column in (key, f"{key}_subcluster") if column in adata.obs]
    tables = [clusters(adata, key, groupby=column, n_genes=0) for column in columns]
    return {name: flags for table in tables for name, flags in table["flags"].items() if flags}


@pytest.fixture(scope="module")
def clustered():
    return scemkcf.tl.emkcf(with_doublets(), copy=True)


@pytest.mark.parametrize(
    "options", [{}, {"batch_key": "batch"}, {"sketch": 300}, {"n_clusters": 5}, {"n_clusters": 5, "preset": "paper"}]
)
def test_the_log_has_the_flags_of_the_tables(options):
    adata = scemkcf.tl.emkcf(with_doublets(), **options, copy=True)
    assert flags_in_log(adata) == flags_in_tables(adata) != {}


def test_so_it_has_with_restrict_to(clustered):
    adata = scemkcf.tl.emkcf(clustered, 2, restrict_to=("emkcf", ["0"]), copy=True)
    assert flags_in_log(adata, "emkcf_R") == flags_in_tables(adata, "emkcf_R") != {}


@pytest.mark.parametrize(("name", "batch_key"), [("kidney", None), ("pancreatic_tumour", None), ("mouse_gut", "batch")])
def test_so_it_has_on_real_cells(data_dir, name, batch_key):
    adata = scemkcf.tl.emkcf(ad.read_h5ad(data_dir / f"{name}.h5ad"), batch_key=batch_key, copy=True)
    assert flags_in_log(adata) == flags_in_tables(adata) != {}
    coarse, fine = (clusters(adata, groupby=column, n_genes=0)["flags"] for column in ("emkcf", "emkcf_subcluster"))
    undivided = coarse.index.intersection(fine.index)
    assert list(coarse[undivided]) == list(fine[undivided])


@pytest.mark.parametrize("make", [with_doublets, lambda: named_counts("cell cycle")])
@pytest.mark.parametrize("others", ["one group", "no group", "random groups"])
def test_the_same_cells_get_the_same_flags_whatever_the_other_groups_are(make, others):
    adata = make()
    is_odd = adata.obs["is_odd"] if "is_odd" in adata.obs else adata.obs["truth"] == "4"
    scemkcf.tl.emkcf(adata)
    adata.obs["first"] = adata.obs["truth"].astype(str).mask(is_odd, "odd")
    rest = {"one group": "rest", "no group": None, "random groups": np.arange(adata.n_obs).astype(str).astype("U2")}
    adata.obs["second"] = np.where(is_odd, "odd", rest[others])
    first = clusters(adata, groupby="first", n_genes=0).loc["odd", ["flags", "depth", "mitochondrial"]]
    adata.obs["emkcf"] = "merged"
    second = clusters(adata[::-1].copy(), groupby="second", n_genes=0).loc["odd", first.index]
    assert first["flags"]
    pd.testing.assert_series_equal(first, second)


def test_parents_are_named_in_the_column_that_was_asked_for(clustered):
    assert clusters(clustered, groupby="truth")["doublets_of"].to_dict() == {
        **{name: [] for name in "0123"},
        "4": ["0", "3"],
    }


@pytest.mark.parametrize("error", [MemoryError, np.linalg.LinAlgError, OSError])
def test_work_for_the_log_cannot_fail_a_run(monkeypatch, error):
    def fail(*_):
        raise error("no luck")

    monkeypatch.setattr("scemkcf.tl._remarks.judge_groups", fail)
    adata = scemkcf.tl.emkcf(counts(), copy=True)
    assert_complete(adata)
    assert re.search("could not be checked.*no luck", adata.uns["emkcf"]["warnings"])


def test_the_report_opens_the_run_once_and_passes_over_the_matrix_for_markers_and_for_genes(monkeypatch, tmp_path):
    adata = scemkcf.tl.emkcf(family_counts(), batch_key="batch", copy=True)
    scemkcf.tl.annotate(adata, names={"0": "Mine"})
    from scemkcf._result import result

    steps, blocks, find = [], Matrix.blocks, result.stored_runs
    monkeypatch.setattr(Matrix, "blocks", lambda matrix: steps.append("pass") or blocks(matrix))
    monkeypatch.setattr(result, "stored_runs", lambda data: steps.append("open") or find(data))
    scemkcf.pl.report(adata, tmp_path / "report.html", basis="emkcf_pca")
    assert steps == ["open", "pass", "pass"]


NAMES = ["batch", "protocol", "vaccine_type", "leiden", "cell_type", "predicted_label", "x"]


@pytest.fixture(scope="module")
def confounded():
    return scemkcf.tl.emkcf(counts([200, 160, 140], batch_effect=8), copy=True)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_a_confounder_is_followed_under_any_name(confounded, name):
    adata = confounded.copy()
    adata.obs = adata.obs.rename(columns={"batch": name})
    expected = ["batch" in follows for follows in splits(confounded, n_genes=0)["follows"]]
    assert [name in follows for follows in splits(adata, n_genes=0)["follows"]] == expected != [False] * len(expected)


@pytest.mark.parametrize("name", NAMES)
def test_a_labelling_of_the_types_is_left_out_and_named_under_any_name(clustered, name):
    adata = clustered.copy()
    adata.obs = adata.obs.drop(columns="batch").rename(columns={"truth": name})
    with logged() as log:
        assert name not in splits(adata, n_genes=0)["follows"].sum()
    assert f"left out these columns of `obs`: {name} (much the same as the clusters" in log.getvalue()


def test_samples_that_decide_most_clusters_are_followed_if_they_share_a_type():
    """Four patients, each with a tumour of their own and the same immune cells."""
    rng, genes = np.random.default_rng(0), np.arange(300)
    patient, is_tumour = rng.integers(4, size=600), rng.random(600) < 0.7
    is_high = np.where(is_tumour[:, None], (genes < 80) | (genes // 20 == 4 + patient[:, None]), genes >= 220)
    adata = ad.AnnData(rng.poisson(np.where(is_high, 10, 0.5)).astype(np.float32))
    adata.obs["origin"] = patient.astype(str)
    table = splits(scemkcf.tl.emkcf(adata, copy=True), n_genes=0)
    assert ["origin" in follows for follows in table["follows"]] == [False, True, True, True]


def test_dates_and_numbers_are_tested_and_what_is_not_is_named():
    adata = scemkcf.tl.emkcf(counts(), copy=True)
    rng, is_last = np.random.default_rng(0), adata.obs.pop("truth") == "2"
    adata.obs["sampled"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(60 * is_last + rng.integers(40, size=250), "D")
    adata.obs["label_score"] = is_last + rng.normal(0, 0.1, 250)
    adata.obs["axis"], adata.obs["barcode"] = adata.obsm["X_emkcf_pca"][:, 1], adata.obs_names
    with logged() as log:
        followed = set(splits(adata, n_genes=0)["follows"].sum())
    assert followed == {"sampled", "label_score"}
    assert re.search(r"axis \(the coordinates.*barcode \(a value of its own", log.getvalue())


@pytest.mark.parametrize("change", ["clustered again", "renumbered"])
def test_a_clusters_number_is_no_type(change):
    adata = scemkcf.tl.emkcf(counts(), copy=True)
    scemkcf.tl.annotate(adata, names={"0": "Mine"})
    with silent():
        assert clusters(adata, groupby="emkcf_type")["type"].dropna().to_dict() == {"Mine": "Mine"}
    if change == "renumbered":
        adata.obs["emkcf"] = adata.obs["emkcf"].cat.rename_categories({"1": "2", "2": "1"})
    else:
        scemkcf.tl.emkcf(adata, 6)
    assert set(clusters(adata)["type"].dropna()) == {"Mine"}
    with pytest.warns(UserWarning, match="labels of earlier clusters"):
        clusters(adata, groupby="emkcf_type")
    scemkcf.tl.annotate(adata, names={})
    with silent():
        clusters(adata, groupby="emkcf_type")

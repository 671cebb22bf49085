import gzip
import zipfile

import anndata
import numpy as np
import pandas as pd
import pytest
import standins
from scipy import sparse

from scemkcf import datasets


def edit(file, old, new):
    if file.suffix == ".gz":
        file.write_bytes(gzip.compress(gzip.decompress(file.read_bytes()).replace(old.encode(), new.encode())))
    else:
        file.write_text(file.read_text().replace(old, new))


def test_tissue_is_joined_by_cell_name(made_up):
    adata = datasets.trachea(path=made_up)
    assert list(adata.var_names) == ["Actb", "Sept7"]
    assert adata.X.toarray().tolist() == [[i, i % 2 * 7] for i in range(1350)]
    assert adata.obs.loc["A0011.B01.3_8_M.1.1"].to_dict() == {
        "cell_type": "blood cell",
        "cluster_id": "11",
        "cell_ontology_id": "CL:0000081",
        "mouse_id": "3_8_M",
        "sex": "M",
        "plate": "B01",
        "ercc_counts": 2,
    }
    assert np.flatnonzero(adata.obs["cell_type"].isna()).tolist() == [2]


def test_paper_subset_drops_cluster_zero(made_up):
    adata = datasets.trachea(path=made_up, paper_subset=True)
    assert adata.X.toarray()[:, 0].tolist() == [i for i in range(1350) if i % 12]
    assert list(adata.obs["cluster_id"].cat.categories) == [str(i) for i in range(1, 12)]


def test_lost_annotation_rows_are_reported(made_up):
    file = made_up / "Trachea_facs_annotation.csv"
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:101]))
    with pytest.warns(UserWarning, match="100 Trachea cells, but 1350 were published"):
        assert datasets.trachea(path=made_up).n_obs == 100


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("A0007", "Z0007", "lacks 1 of the 1350 annotated cells, such as 'Z0007"),
        ("Trachea", "Lung", "no cells of the tissue Trachea"),
        ("NA,11,", "NA,,", "cluster.ids of A0011.*found no value"),
    ],
)
def test_annotation_that_does_not_fit(made_up, old, new, cause):
    edit(made_up / "Trachea_facs_annotation.csv", old, new)
    with pytest.raises(ValueError, match=cause):
        datasets.trachea(path=made_up)


def test_cbmc_is_joined_by_cell_name(made_up):
    adata = datasets.cbmc(path=made_up)
    assert adata.var["species"].to_dict() == {"ACTB": "human", "CD3E": "human", "MOUSE_Actb": "mouse"}
    assert adata.X.toarray().tolist() == [[4, 3, 1], [0, 0, 5], [0, 0, 0]]
    assert adata.obs["mouse_fraction"].to_dict() == {"TT": 1 / 8, "AA": 1, "GG": 0}
    assert adata.obsm["protein"].iloc[:, :2].to_dict("list") == {"CD3": [2, 0, 1], "CD4": [5, 3, 4]}


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        (standins.RNA, "GG", "CC", "2 cells, such as 'CC', are in only one of"),
        (standins.RNA, "HUMAN_", "", "2 genes without the prefix"),
        (standins.PROTEIN, "CCR7,36,37,38\n", "", r"published panel in the rows \['CCR7'\]"),
    ],
)
def test_cbmc_tables_that_do_not_fit(made_up, name, old, new, cause):
    edit(made_up / name, old, new)
    with pytest.raises(ValueError, match=cause):
        datasets.cbmc(path=made_up)


def rewrite(file, change):
    """Save a table again after changing it as text."""
    change(pd.read_csv(file, dtype=str, keep_default_na=False, index_col=0)).to_csv(file)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.to_df(), expected.to_df())
    pd.testing.assert_frame_equal(found.obs, expected.obs)
    for key, table in expected.obsm.items():
        pd.testing.assert_frame_equal(found.obsm[key], table)


@pytest.mark.parametrize(
    ("load", "name", "axis"),
    [
        (datasets.trachea, "Trachea_facs_annotation.csv", "index"),
        (datasets.trachea, "Trachea-counts.csv", "columns"),
        (datasets.cbmc, standins.RNA, "columns"),
        (datasets.cbmc, standins.PROTEIN, "columns"),
        (datasets.cbmc, standins.PROTEIN, "index"),
    ],
)
def test_names_that_join_tables_may_be_in_lower_case(made_up, load, name, axis):
    expected = load(path=made_up)
    with zipfile.ZipFile(made_up / "FACS.zip") as archive:
        (made_up / "Trachea-counts.csv").write_bytes(archive.read("FACS/Trachea-counts.csv"))
    rewrite(made_up / name, lambda table: table.rename(str.lower, axis=axis))
    assert_same(load(path=made_up), expected)


def test_species_and_spike_ins_are_told_in_lower_case(made_up):
    rewrite(made_up / standins.RNA, lambda table: table.rename(index=str.lower))
    species = datasets.cbmc(path=made_up).var["species"]
    assert species.to_dict() == {"actb": "human", "cd3e": "human", "mouse_actb": "mouse"}
    with zipfile.ZipFile(made_up / "FACS.zip") as archive:
        (made_up / "Trachea-counts.csv").write_bytes(archive.read("FACS/Trachea-counts.csv").lower())
    assert list(datasets.trachea(path=made_up).var_names) == ["actb", "sept7"]


@pytest.mark.parametrize(("column", "ours"), [("cell_ontology_class", "cell_type"), ("mouse.sex", "sex")])
def test_an_emptied_column_is_reported(made_up, column, ours):
    rewrite(made_up / "Trachea_facs_annotation.csv", lambda table: table.assign(**{column: ""}))
    with pytest.warns(UserWarning, match=f"no values in the column '{column}'.*{ours}"):
        assert ours not in datasets.trachea(path=made_up).obs


@pytest.mark.parametrize("column", ["tissue", "cluster.ids"])
def test_an_emptied_column_that_is_needed_is_refused(made_up, column):
    rewrite(made_up / "Trachea_facs_annotation.csv", lambda table: table.assign(**{column: "NA"}))
    with pytest.raises(ValueError, match=f"no values in the column '{column}'"):
        datasets.trachea(path=made_up)


def test_fat_has_columns_that_trachea_was_published_without(made_up):
    text = (made_up / "Trachea_facs_annotation.csv").read_text()
    (made_up / "Fat_facs_annotation.csv").write_text(text.replace("Trachea", "Fat"))
    with zipfile.ZipFile(made_up / "FACS.zip", "a") as archive:
        archive.writestr("FACS/Fat-counts.csv", archive.read("FACS/Trachea-counts.csv"))
    with pytest.warns(UserWarning, match="Fat") as caught:
        datasets.fat(path=made_up)
    said = " ".join(str(warning.message) for warning in caught)
    assert "column 'subtissue'" in said
    assert "column 'free_annotation'" in said


@pytest.mark.parametrize("load", [datasets.trachea, datasets.cbmc])
@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_saves_and_reads_back(made_up, tmp_path, load, kind):
    adata = load(path=made_up)
    assert type(adata.X) is sparse.csr_matrix
    assert adata.X.dtype == np.float32
    getattr(adata, f"write_{kind}")(tmp_path / f"saved.{kind}")
    back = getattr(anndata, f"read_{kind}")(tmp_path / f"saved.{kind}")
    assert (back.X != adata.X).nnz == 0
    for before, after in [
        (adata.obs, back.obs),
        (adata.var, back.var),
        *zip(adata.obsm.values(), back.obsm.values(), strict=True),
    ]:
        assert after.to_csv() == before.to_csv()


@pytest.fixture
def mirror(published, monkeypatch):
    with standins.serve(published) as url:
        monkeypatch.setenv("SCEMKCF_DATA_MIRROR", url)
        yield


@pytest.mark.usefixtures("mirror")
@pytest.mark.parametrize(
    ("load", "type_sizes", "n_unlabelled", "cluster_sizes"),
    [
        (datasets.trachea, [830, 206, 201, 113], 0, [249, 244, 149, 142, 113, 64, 52]),
        (datasets.fat, [2107, 1123, 668, 519, 353, 95], 102, [800, 668, 618, 519, 495, 192, 140, 131, 55]),
    ],
)
def test_real_annotations_with_simulated_counts(load, type_sizes, n_unlabelled, cluster_sizes):
    adata = load()
    assert adata.shape == (sum(type_sizes) + n_unlabelled, standins.N_GENES)
    assert adata.obs["cell_type"].value_counts().tolist() == type_sizes
    subset = load(paper_subset=True)
    assert subset.obs["cluster_id"].value_counts(sort=False).tolist() == cluster_sizes
    assert (subset.X != adata[subset.obs_names].X).nnz == 0


@pytest.mark.usefixtures("mirror")
def test_real_cbmc_counts(data_dir):
    adata = datasets.cbmc()
    real = anndata.read_h5ad(data_dir / "cbmc.h5ad")
    assert list(adata.obs_names) == list(real.obs_names)
    columns = adata.var_names.str[-4:].astype(int)
    assert (real.X[:, columns] != adata.X).nnz == 0
    protein = adata.obsm["protein"]
    assert protein.shape == (8617, 13)
    pd.testing.assert_index_equal(protein.index, adata.obs_names)
    np.testing.assert_array_equal(protein[list(real.uns["protein_names"])], real.obsm["protein"])

"""`scemkcf.read`, and the command on several samples."""

import gzip
import tracemalloc
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import mmwrite
from simulated import blood, logged, silent

import scemkcf
from scemkcf._cli import main

NAMES = ["007", "ctrl_1", "stim_1"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sample(seed, sizes=(20, 15, 10, 15, 10, 20)):
    adata = blood(sizes, seed)
    adata.obs = pd.DataFrame(index=[f"{'ACGT'[row % 4] * 12}{row}-1" for row in range(adata.n_obs)])
    adata.var["gene_ids"] = [f"ENSG{number:011d}" for number in range(adata.n_vars)]
    return adata


def write_text_matrix(adata, prefix):
    Path(f"{prefix}x").parent.mkdir(parents=True, exist_ok=True)
    mmwrite(f"{prefix}matrix.mtx", adata.X.T)
    Path(f"{prefix}barcodes.tsv").write_text("\n".join(adata.obs_names))
    features = adata.var["gene_ids"] + "\t" + adata.var_names + "\tGene Expression"
    Path(f"{prefix}features.tsv").write_text("\n".join(features))


def write_h5ad(adata, path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    adata.write_h5ad(path)


def write_table(adata, path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    adata.to_df().T.to_csv(path)


LAYOUTS = {
    "runs": lambda adata, name: write_text_matrix(adata, f"study/{name}/outs/filtered_feature_bc_matrix/"),
    "matrices": lambda adata, name: write_text_matrix(adata, f"study/{name}/"),
    "GEO": lambda adata, name: write_text_matrix(adata, f"study/{name}_"),
    "multi": lambda adata, name: write_text_matrix(
        adata, f"study/outs/per_sample_outs/{name}/count/sample_filtered_feature_bc_matrix/"
    ),
    "h5ad files": lambda adata, name: write_h5ad(adata, f"study/{name}.h5ad"),
    "h5ad in folders": lambda adata, name: write_h5ad(adata, f"study/{name}/counts.h5ad"),
    "tables": lambda adata, name: write_table(adata, f"study/{name}.csv.gz"),
}


def write_study(layout="h5ad files"):
    parts = {name: sample(seed) for seed, name in enumerate(NAMES)}
    for name, adata in parts.items():
        LAYOUTS[layout](adata, name)
    return parts


def assert_joins(found, parts):
    assert list(found.obs["sample"].cat.categories) == list(parts)
    assert found.obs_names.is_unique
    for name, part in parts.items():
        own = found[found.obs["sample"] == name]
        assert list(own.obs_names) == [f"{name}_{barcode}" for barcode in part.obs_names]
        np.testing.assert_array_equal(own.X.toarray(), part[:, found.var_names].X.toarray())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_folder_of_samples_is_joined(layout):
    parts = write_study(layout)
    Path("study/sheet.csv").write_text("sample,condition\nstim_1,stim\n007,ctrl\nctrl_1,ctrl\n")
    with silent():
        found = scemkcf.read("study", samples="study/sheet.csv", genes_in="rows")
    assert_joins(found, {name: parts[name] for name in ("stim_1", "007", "ctrl_1")})
    assert list(found.var_names) == list(parts["007"].var_names)
    assert list(found.obs["condition"].cat.categories) == ["stim", "ctrl"]
    assert ((found.obs["condition"] == "stim") == (found.obs["sample"] == "stim_1")).all()
    found.write_h5ad("joined.h5ad")


def test_every_way_of_giving_the_samples():
    parts = write_study("runs")
    paths = {name: f"study/{name}" for name in NAMES}
    table = pd.DataFrame({"sample": NAMES, "path": paths.values(), "age": [3, 4, 5]})
    table.assign(path=NAMES).to_csv("study/sheet.csv", index=False)
    for arguments in (
        {"paths": "study"},
        {"paths": paths},
        {"paths": Path("study").glob("*/outs"), "samples": table[["sample"]]},
        {"paths": list(paths.values()), "samples": table},
        {"samples": table.set_index("sample")},
        {"samples": table[["path"]]},
        {"samples": "study/sheet.csv"},
        {"paths": "study", "samples": table.assign(path=NAMES)},
    ):
        assert_joins(scemkcf.read(**arguments), parts)
    assert scemkcf.read(samples=table).obs["age"].dtype == int


def test_one_file_is_read_as_it_is():
    parts = write_study("runs")
    found = scemkcf.read("study/007")
    assert (list(found.obs_names), list(found.obs)) == (list(parts["007"].obs_names), [])


@pytest.mark.parametrize("way", ["semicolons", "utf-16", "title", "xlsx"])
def test_a_sheet_is_read_as_excel_saves_it(way):
    write_study()
    rows = [
        ["Sample", "Path", "donor", "Behandlung"],
        *([name, f"study\\{name}.h5ad", "007", "5 µM"] for name in NAMES),
    ]
    path = Path("sheet.xlsx" if way == "xlsx" else "sheet.csv")
    if way == "xlsx":
        book = pytest.importorskip("openpyxl").Workbook()
        for row in rows:
            book.active.append(row)
        book.active["C2"] = 7
        book.active["C2"].number_format = "000"
        book.save(path)
    else:
        delimiter = "\t" if way == "utf-16" else ";"
        text = "".join(
            delimiter.join([*row, ""]) + "\r\n" for row in [*[["Samples", ""]] * (way == "title"), *rows, [""]]
        )
        path.write_bytes(text.encode("utf-16" if way == "utf-16" else "cp1252"))
    obs = scemkcf.read(samples=path).obs
    assert obs.drop_duplicates().to_numpy().tolist() == [[name, "007", "5 µM"] for name in NAMES]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sample,path\na,study/007.h5ad\na,study/ctrl_1.h5ad", "'a' twice"),
        ("sample,path\na,study/007.h5ad\nb,study/../study/007.h5ad", "listed twice, as 'a', 'b'"),
        ("sample,path\na,study/007.h5ad\nb,study/gone.h5ad", "sample 'b' is missing"),
        ("sample,path\na,study/007.h5ad\nb,", "lacks the 'path' of its sample number 2"),
        ("sample,path\na,study/007.h5ad\nb,study", "sample 'b' holds 3 matrices"),
        ("sample,path\na,study/007.h5ad\nb,sheet.csv", "sample 'b' cannot be read"),
        ("sample,x,x\na,1,2", "column 'x' twice"),
        ("sample,x,\na,1,ctrl", "without a heading in column 3"),
        ("donor,condition\na,ctrl", "no sample sheet"),
        ("sample\na", "nothing to read"),
    ],
    ids=range(10),
)
def test_a_faulty_sheet_names_the_sample_and_the_remedy(text, message):
    write_study()
    Path("sheet.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        scemkcf.read(samples="sheet.csv")


def test_a_sheet_and_files_that_disagree():
    write_study()
    with pytest.raises(FileNotFoundError, match=r"'7', whose matrix is missing.*'007'"):
        scemkcf.read("study", samples=pd.DataFrame({"sample": [7, "ctrl_1"]}))
    two = pd.DataFrame({"sample": NAMES[:2], "dose": ["low", None]})
    with (
        pytest.warns(UserWarning, match="no row for 'stim_1'"),
        pytest.warns(UserWarning, match="no 'dose' for ctrl_1"),
    ):
        assert list(scemkcf.read("study", samples=two).obs["sample"].unique()) == NAMES[:2]
    with pytest.raises(ValueError, match="no row for 'stim_1'"):
        scemkcf.read(sorted(Path("study").iterdir()), samples=two[["sample"]])


def test_what_a_folder_holds_beside_its_samples_is_named():
    write_study()
    Path("study/failed").mkdir()
    with logged() as log:
        scemkcf.read("study")
    assert "not read as samples: failed." in log.getvalue()


def test_a_sheet_describes_the_samples_of_a_pooled_matrix():
    adata = sample(0)
    letters = np.random.default_rng(0).choice(list("ACGT"), (adata.n_obs, 16))
    adata.obs_names = [f"{''.join(barcode)}-{1 + row % 2}" for row, barcode in enumerate(letters)]
    write_text_matrix(adata, "pooled/outs/count/filtered_feature_bc_matrix/")
    sheet = pd.DataFrame({"sample": [2, 1], "condition": ["stim", "ctrl"]})
    assert scemkcf.read("pooled", samples=sheet).obs["condition"].tolist() == ["ctrl", "stim"] * 45
    with pytest.raises(ValueError, match="is missing '1'"):
        scemkcf.read("pooled", samples=sheet[:1])


@given(seed=st.integers(0, 1000))
def test_genes_are_matched_by_id_whatever_their_symbols_and_order(seed):
    rng = np.random.default_rng(seed)
    first, second = sample(0, [3] * 6), sample(1, [3] * 6)
    other = second[:, rng.permutation(second.n_vars)].copy()
    other.var_names = rng.permutation(other.var_names)
    other.var["gene_ids"] += ".7"
    first.write_h5ad("a.h5ad")
    other.write_h5ad("b.h5ad")
    with silent():
        assert_joins(scemkcf.read(["a.h5ad", "b.h5ad"]), {"a": first, "b": second})


def test_another_reference_is_told_of_and_another_species_refused():
    parts = write_study()
    parts["ctrl_1"][:, 10:].copy().write_h5ad("study/ctrl_1.h5ad")
    with pytest.warns(UserWarning, match=r"different references.*in ctrl_1.*one reference"):
        found = scemkcf.read("study")
    assert list(found.var_names) == list(parts["007"].var_names[10:])
    assert_joins(found, parts)
    parts["007"].var["gene_ids"] = parts["007"].var["gene_ids"].str.replace("ENSG", "ENSMUSG")
    parts["007"].write_h5ad("study/007.h5ad")
    with pytest.raises(ValueError, match=r"'007'.*different species"):
        scemkcf.read("study")


def test_unfiltered_droplets_are_named():
    parts = write_study()
    cells = parts["stim_1"]
    ambient = np.asarray(cells.X.mean(axis=0)).ravel()
    empty = np.random.default_rng(0).poisson(ambient * 8 / ambient.sum(), (900, cells.n_vars))
    ad.AnnData(sparse.vstack([cells.X, sparse.csr_matrix(empty)], "csr"), var=cells.var).write_h5ad("study/stim_1.h5ad")
    with pytest.warns(UserWarning, match=r"'stim_1' looks unfiltered.*filtered matrix"):
        scemkcf.read("study")


def test_what_the_samples_hold_is_kept_or_named():
    for seed, name in enumerate("ab"):
        adata = sample(seed)
        adata.layers["spliced"] = adata.X * 2
        adata.obs["sample"] = "mine"
        if name == "a":
            adata.obs["is_good"] = True
            adata.layers["unspliced"] = adata.X
        adata.write_h5ad(f"{name}.h5ad")
    with pytest.warns(UserWarning, match="unspliced"), pytest.warns(UserWarning, match="sample_in_file"):
        found = scemkcf.read(["a.h5ad", "b.h5ad"])
    assert (found.layers["spliced"] != 2 * found.X).nnz == 0
    assert set(found.obs) == {"sample", "sample_in_file", "is_good"}
    found.write_h5ad("joined.h5ad")


def test_joining_takes_little_more_than_twice_the_matrix():
    part = ad.AnnData(sparse.random(200, 3_000, 0.2, "csr", np.float32, np.random.default_rng(0)))
    for number in range(40):
        write_h5ad(part[:, np.roll(np.arange(3_000), number % 2)].copy(), f"study/{number}.h5ad")
    scemkcf.read("study/0.h5ad")
    tracemalloc.start()
    found = scemkcf.read("study")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.5 * (found.X.data.nbytes + found.X.indices.nbytes)


@pytest.mark.parametrize(
    ("columns", "has_ids"),
    [("{symbol}", False), ("{id}\t{symbol}", True), ("{symbol}\t{id}", True), ("{symbol}\tGene Expression", False)],
)
@pytest.mark.parametrize("has_cells_as_rows", [False, True])
def test_republished_text_matrices(columns, has_ids, has_cells_as_rows):
    write_text_matrix(adata := sample(0), "run/")
    mmwrite("run/matrix.mtx", adata.X if has_cells_as_rows else adata.X.T)
    lines = [columns.format(symbol=symbol, id=gene_id) for symbol, gene_id in adata.var["gene_ids"].items()]
    Path("run/features.tsv").write_text("\n".join(lines))
    found = scemkcf.read("run")
    pd.testing.assert_frame_equal(found.to_df(), adata.to_df())
    assert ("gene_ids" in found.var) == has_ids


def test_coded_labels_and_antibodies_in_a_table_are_no_genes():
    Path("t.csv").write_text(",a,b\ncluster,1,2\nACTB,3,4\nB2M,5,6\nCD4|CD4|AHS0032|pAbO,7,8\n")
    with pytest.warns(UserWarning, match="in `obs`: cluster"):
        found = scemkcf.read("t.csv", genes_in="rows")
    assert (found.obs["cluster"].tolist(), found.X.toarray().tolist()) == ([1, 2], [[3, 5, 7], [4, 6, 8]])
    assert found.var["feature_types"].tolist() == ["Gene Expression", "Gene Expression", "Antibody Capture"]


def test_a_table_that_cannot_fit_is_refused_from_its_start(monkeypatch):
    monkeypatch.setattr("scemkcf._io.matrices._BYTES_TO_JUDGE_BY", 1)
    monkeypatch.setattr("scemkcf._matrix.memory.available_memory", lambda: 10**8)
    header = ("gene," + ",".join(f"cell{number}" for number in range(10_000)) + "\n").encode()
    rows = gzip.compress((b"ACTB" + b",1" * 10_000 + b"\n") * 500)
    Path("t.csv.gz").write_bytes(gzip.compress(header) + rows * 200 + gzip.compress(b"never,reached\n"))
    with pytest.raises(ValueError, match=r"t\.csv\.gz would need"):
        scemkcf.read("t.csv.gz", genes_in="rows")


# The command


@pytest.mark.parametrize("given", ["study/007 study/ctrl_1 study/stim_1", "study", "--samples study/sheet.csv"])
def test_the_command_clusters_a_study(given, capsys):
    parts = write_study("runs")
    pd.DataFrame({"path": NAMES}).to_csv("study/sheet.csv", index=False)
    assert main(f"{given} -o out.h5ad --batch-key sample".split()) == 0
    assert "270 cells of 3 samples" in capsys.readouterr().out
    found = ad.read_h5ad("out.h5ad")
    assert_joins(found, parts)
    assert found.obs["emkcf"].nunique() > 3


@pytest.mark.parametrize("target", ["sheet.csv", "markers.csv", "study/stim_1.h5ad"])
@pytest.mark.parametrize("output", ["out.h5ad", "report.html"])
def test_every_input_is_guarded(target, output, capsys):
    write_study()
    pd.DataFrame({"path": [f"study/{name}.h5ad" for name in NAMES]}).to_csv("sheet.csv", index=False)
    Path("markers.csv").write_text("type,gene\nB,CD19\n")
    before = Path(target).read_bytes()
    Path(output).symlink_to(target)
    line = "--samples sheet.csv --markers markers.csv -o out.h5ad --report report.html --overwrite"
    assert main(line.split()) == 1
    assert "is the input" in capsys.readouterr().err
    assert Path(target).read_bytes() == before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("type,gene,organ\nB,CD19,Blood\nT,CD3D,Lung", "mixes 2 tissues"),
        ("type,gene\nB,NOPE1", "not among the features"),
    ],
)
def test_a_list_is_checked_before_the_clustering(text, message, monkeypatch, capsys):
    sample(0).write_h5ad("in.h5ad")
    Path("markers.csv").write_text(text)
    monkeypatch.setattr(scemkcf.tl, "emkcf", lambda *_, **__: pytest.fail("the clustering was started"))
    assert main(["in.h5ad", "-o", "out.h5ad", "--markers", "markers.csv"]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("step", "name"), [("scemkcf.tl.annotate", "Naming"), ("scemkcf.pl._page.render", "The report")]
)
def test_a_later_failure_does_not_cost_the_clustering(step, name, monkeypatch, capsys):
    adata = sample(0)
    adata.obsm["X_umap"] = np.random.default_rng(0).normal(size=(adata.n_obs, 2))
    adata.write_h5ad("in.h5ad")
    monkeypatch.setattr(step, lambda *_, **__: 1 / 0)
    assert main(["in.h5ad", "-o", "out.h5ad", "--markers", "immune", "--report", "report.html"]) == 1
    assert f"{name} failed: division by zero. The clusters were written to out.h5ad" in capsys.readouterr().err
    found = ad.read_h5ad("out.h5ad")
    assert "emkcf" in found.obs
    assert ("emkcf_type" in found.obs) != Path("report.html").exists()


def test_a_condition_that_is_spelled_in_two_ways_is_pointed_out():
    write_study()
    with pytest.warns(UserWarning, match="'ctrl', 'Ctrl' under 'condition'"):
        scemkcf.read("study", samples=pd.DataFrame({"sample": NAMES, "condition": ["ctrl", "Ctrl", "stim"]}))

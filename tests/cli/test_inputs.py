"""What the command reads, mends and passes on. The tool is a stand-in, unless a test says otherwise."""

import gzip
import importlib
import io
import os
import sys
import warnings
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse
from scipy.io import mmwrite

import scemkcf
from scemkcf._cli import _names, main

COUNTS = np.random.default_rng(0).poisson(2, (6, 5))
BARCODES = [f"ACG{i}-1" for i in range(6)]
IDS = [f"ID{i}" for i in range(5)]
SYMBOLS = ["TBCE", "TBCE", "nan", "CD4", "CD4"]
UNIQUE_SYMBOLS = ["TBCE", "TBCE-1", "nan", "CD4", "CD4-1"]
TYPES = ["Gene Expression"] * 4 + ["Antibody Capture"]
REAL_TOOL = scemkcf.tl.emkcf
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, signals and limits")


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    """Work in an empty folder, and list the arguments of each call of the tool."""
    made = []

    def tool(data, **arguments):
        made.append(arguments)
        data.uns["emkcf"] = {"slots": {"obs": np.array([], dtype=int)}}

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(scemkcf.tl, "emkcf", tool)
    return made


@pytest.fixture
def run(capsys):
    """Check the status, and that nothing but `out.*` was written or changed. Give the error stream."""

    def files():
        return {p: p.is_file() and p.read_bytes() for p in Path().rglob("*") if not p.parts[0].startswith("out.")}

    def command(line, status=0):
        before = files()
        capsys.readouterr()
        ended = main(line.split())
        said = capsys.readouterr().err
        assert ended == status, said
        assert files() == before
        return said

    return command


def cells():
    return ad.AnnData(COUNTS.astype(np.float32), obs=pd.DataFrame(index=BARCODES), var=pd.DataFrame(index=IDS))


def save(data, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data.write(name)


def modalities(rna=None):
    prot = cells()
    prot.var_names = list("abcde")
    return pytest.importorskip("mudata").MuData({"rna": cells() if rna is None else rna, "prot": prot})


# Cell Ranger


def put_matrix(group, counts, barcodes, **labels):
    rows = sparse.csr_matrix(counts, dtype=np.int32)
    group.update(data=rows.data, indices=rows.indices, indptr=rows.indptr, shape=counts.shape[::-1])
    for name, values in {"barcodes": barcodes, **labels}.items():
        group[name] = np.array(values, dtype="S")


def h5_matrix(path, counts=COUNTS):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    features = {"features/id": IDS, "features/name": SYMBOLS, "features/feature_type": TYPES}
    with h5py.File(path, "w") as file:
        put_matrix(file.create_group("matrix"), counts, BARCODES, **features)


def text_matrix(start, features="features", ending=".gz", columns=(IDS, SYMBOLS, TYPES)):
    """`start` is a folder and its slash, with or without a prefix."""
    counts = io.BytesIO()
    mmwrite(counts, sparse.coo_matrix(COUNTS.T))
    contents = {
        "matrix.mtx": counts.getvalue(),
        "barcodes.tsv": "\n".join(BARCODES).encode(),
        f"{features}.tsv": "\n".join(map("\t".join, zip(*columns, strict=True))).encode(),
    }
    for name, content in contents.items():
        path = Path(f"{start}{name}{ending}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.compress(content) if ending else content)


def assert_is_the_matrix(feature_types=TYPES):
    result = ad.read_h5ad("out.h5ad")
    assert result.X.format == "csr"
    np.testing.assert_array_equal(result.X.toarray(), COUNTS)
    assert (list(result.obs_names), list(result.var_names)) == (BARCODES, UNIQUE_SYMBOLS)
    assert (list(result.var["gene_ids"]), list(result.var["feature_types"])) == (IDS, feature_types)


@pytest.mark.parametrize(
    "source",
    [
        "renamed.dat",
        "plain",
        "plain/matrix.mtx.gz",
        "plain/barcodes.tsv.gz",
        "one",
        "many/GSM2_",
        "many/GSM2",
        "many/GSM2_matrix.mtx.gz",
        "run",
        "run/outs",
        "text/outs",
        "multi/outs",
    ],
)
def test_every_way_to_name_a_matrix(run, source):
    h5_matrix("renamed.dat")
    h5_matrix("run/outs/filtered_feature_bc_matrix.h5")
    h5_matrix("run/outs/raw_feature_bc_matrix.h5", COUNTS * 0)
    h5_matrix("multi/outs/per_sample_outs/a/count/sample_filtered_feature_bc_matrix.h5")
    for start in ("plain/", "one/GSM1.day.3_", "many/GSM1_", "many/GSM2_", "text/outs/filtered_feature_bc_matrix/"):
        text_matrix(start)
    Path("plain/._matrix.mtx.gz").touch()
    assert run(f"{source} -o out.h5ad") == ""
    assert_is_the_matrix()


@pytest.mark.parametrize("source", ["old.h5", "outs", "outs/filtered_gene_bc_matrices/hg19"])
def test_the_older_layouts(run, source):
    with h5py.File("old.h5", "w") as file:
        put_matrix(file.create_group("hg19"), COUNTS, BARCODES, genes=IDS, gene_names=SYMBOLS)
    text_matrix("outs/filtered_gene_bc_matrices/hg19/", "genes", "", (IDS, SYMBOLS))
    assert run(f"{source} -o out.h5ad") == ""
    assert_is_the_matrix(["Gene Expression"] * 5)


def test_features_renamed_as_genes_keep_their_types(run):
    text_matrix("m/", "genes", "")
    run("m -o out.h5ad")
    assert_is_the_matrix()


def test_genomes_are_joined_by_barcode(run):
    with h5py.File("two.h5", "w") as file:
        put_matrix(file.create_group("hg19"), COUNTS[:4], BARCODES[:4], genes=IDS, gene_names=SYMBOLS)
        put_matrix(file.create_group("mm10"), COUNTS[:1:-1], BARCODES[:1:-1], genes=IDS, gene_names=SYMBOLS)
    assert run("two.h5 -o out.h5ad") == ""
    result = ad.read_h5ad("out.h5ad")[BARCODES]
    expected = np.hstack([COUNTS, COUNTS])
    expected[4:, :5] = expected[:2, 5:] = 0
    np.testing.assert_array_equal(result.X.toarray(), expected)
    assert list(result.var["genome"]) == ["hg19"] * 5 + ["mm10"] * 5
    assert result.var_names.is_unique


@pytest.mark.parametrize(("features", "ending"), [("features", ""), ("genes", ".gz")])
def test_either_layout_may_be_zipped_or_not(run, features, ending):
    text_matrix("m/", features, ending)
    run("m -o out.h5ad")
    assert_is_the_matrix()


@pytest.mark.parametrize("form", ["digits", "quotes", "heading", "crlf"])
def test_lists_as_other_programs_write_them(run, form):
    text_matrix("m/", ending="")
    barcodes = [f"{i:03}" for i in range(6)] if form == "digits" else BARCODES
    rows = {"barcodes": [[one] for one in barcodes], "features": list(zip(IDS, SYMBOLS, TYPES, strict=True))}
    for name, lines in rows.items():
        table = pd.DataFrame(lines, columns=["id", "name", "type"][: len(lines[0])])
        style = {"quoting": int(form == "quotes"), "lineterminator": "\r\n" if form == "crlf" else "\n"}
        table.to_csv(f"m/{name}.tsv", sep="\t", index=False, header=form == "heading", **style)
    run("m -o out.h5ad")
    result = ad.read_h5ad("out.h5ad")
    assert (list(result.obs_names), list(result.var["feature_types"])) == (barcodes, TYPES)


@pytest.mark.parametrize("name", ["matrix.h5", "matrix/"])
def test_a_xenium_folder(run, name):
    (h5_matrix if name.endswith("h5") else text_matrix)(f"slide/cell_feature_{name}")
    Path("slide/experiment.xenium").write_text("{}")
    assert run("slide -o out.h5ad") == ""
    assert_is_the_matrix()


@pytest.mark.filterwarnings("ignore")
def test_an_h5_matrix_is_read_as_scanpy_reads_it_and_may_have_any_letters(run):
    h5_matrix("in.h5")
    with h5py.File("in.h5", "r+") as file:
        file["matrix/features"].update(genome=[b"GRCh38"] * 5, _all_tag_keys=[b"genome"], gene_id=[b"G"] * 5)
        file["matrix/filtered_barcodes"] = np.arange(6) < 3
    run("in.h5 -o out.h5ad")
    ours, theirs = ad.read_h5ad("out.h5ad"), getattr(sc, "io", sc).read_10x_h5("in.h5", gex_only=False)
    for slot in ("obs", "var"):
        assert getattr(ours, slot).to_dict("list") == getattr(theirs, slot).to_dict("list")
    with h5py.File("in.h5", "r+") as file:
        file["matrix/features/name"][0] = "γδ".encode()
    run("in.h5 -o out.h5ad --overwrite")
    assert ad.read_h5ad("out.h5ad").var_names[0] == "γδ"


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("raw", "raw_feature_bc_matrix.h5"),
        ("lacking", "barcodes.tsv"),
        ("short", "has 5 lines, and the matrix needs 6"),
        ("cut", "cut short"),
        ("molecule_info.h5", "filtered_feature_bc_matrix.h5"),
        ("a.loom", "read_loom"),
        ("a.h5seurat", "h5Seurat"),
        ("a.RDS", "from R"),
        ("a.csv", "holds no table"),
        ("a.xlsx", "CSV UTF-8"),
        ("a.tar.gz", "Unpack"),
    ],
)
def test_what_is_not_read_gets_a_remedy(run, source, words):
    for start in ("lacking/", "cut/"):
        text_matrix(start)
    Path("lacking/barcodes.tsv.gz").unlink()
    os.truncate("cut/matrix.mtx.gz", 60)
    text_matrix("short/", ending="")
    Path("short/barcodes.tsv").write_text("\n".join(BARCODES[1:]))
    h5_matrix("raw/raw_feature_bc_matrix.h5")
    for name, members in [
        ("molecule_info.h5", "barcode_idx barcodes umi count"),
        ("a.loom", "matrix row_attrs col_attrs"),
        ("a.h5seurat", "assays cell.names"),
    ]:
        with h5py.File(name, "w") as file:
            file.update(dict.fromkeys(members.split(), np.ones(2)))
    for name in ("a.RDS", "a.csv", "a.xlsx", "a.tar.gz"):
        Path(name).write_text("content")
    (line,) = run(f"{source} -o out.h5ad", 1).splitlines()
    assert words in line


@posix_only
@pytest.mark.parametrize(
    ("source", "out"),
    [
        ("m", "m/new.h5ad"),
        ("m/matrix.mtx.gz", "link.h5ad"),
        ("m", "link.h5ad"),
        ("p/GSM1_", "hard.h5ad"),
        ("outs", "moved.h5ad"),
    ],
)
def test_no_part_of_a_matrix_is_the_output_s_place(run, source, out):
    text_matrix("m/")
    text_matrix("p/GSM1_")
    h5_matrix("moved.h5ad")
    Path("outs").mkdir()
    Path("outs/filtered_feature_bc_matrix.h5").symlink_to("../moved.h5ad")
    Path("link.h5ad").symlink_to("m/barcodes.tsv.gz")
    os.link("p/GSM1_features.tsv.gz", "hard.h5ad")
    assert "the input" in run(f"{source} -o {out} --overwrite", 1)


def test_the_output_may_lie_beside_a_matrix_that_is_named(run):
    text_matrix("./")
    run("matrix.mtx.gz -o out.h5ad")
    assert_is_the_matrix()


def test_the_real_tool_on_a_matrix_with_repeated_symbols(run, monkeypatch):
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2], 50)
    counts = rng.poisson(rng.gamma(0.5, 6, (3, 300))[truth])
    names = [f"G{i // 2}" for i in range(300)]
    features = {"features/id": np.arange(300), "features/name": names, "features/feature_type": TYPES[:1] * 300}
    with h5py.File("in.h5", "w") as file:
        put_matrix(file.create_group("matrix"), counts, np.arange(150), **features)
    monkeypatch.setattr(scemkcf.tl, "emkcf", REAL_TOOL)
    assert "unique" not in run("in.h5 -o out.h5ad")
    assert (pd.crosstab(truth, ad.read_h5ad("out.h5ad").obs["emkcf"].to_numpy()).max() == 50).all()


# Names that anndata reads and will not write


def rename_column(path, table, old, new):
    with h5py.File(path, "r+") as file:
        group = file[table]
        group.attrs["column-order"] = [new if name == old else name for name in group.attrs["column-order"]]
        if new in group:
            del group[old]
        else:
            group.move(old, new)


def with_tables():
    """Every table has the columns `odd` and `index`, and an index with a name."""
    adata = cells()
    adata.obs_names.name = adata.var_names.name = "row"
    for table in (adata.obs, adata.var):
        table["odd"], table["index"] = np.arange(len(table)), -1
    adata.obsm["t"], adata.varm["t"], adata.uns["deep"] = adata.obs.copy(), adata.var.copy(), {"t": adata.var.copy()}
    adata.raw = adata.copy()
    return adata


TABLES = ["obs", "var", "obsm/t", "varm/t", "uns/deep/t", "raw/var", "raw/varm/t"]


@pytest.mark.parametrize("ending", ["h5ad", "h5mu"])
def test_a_reserved_column_is_renamed_in_every_table(run, ending):
    save(with_tables() if ending == "h5ad" else modalities(with_tables()), f"in.{ending}")
    places = TABLES if ending == "h5ad" else [f"mod/rna/{table}" for table in TABLES]
    for place in places:
        rename_column(f"in.{ending}", place, "odd", "_index")
    said = run(f"in.{ending} -o out.{ending}")
    assert said.count("renamed 'index_1'") == len(TABLES)
    with h5py.File(f"out.{ending}") as file:
        for table in (ad.io.read_elem(file[place]) for place in places):
            assert list(table["index_1"]) == list(range(len(table)))
            assert (table["index"] == -1).all()


def test_a_reserved_column_that_repeats_the_index_goes_in_silence(run):
    adata = cells()
    adata.var["odd"] = IDS
    save(adata, "in.h5ad")
    rename_column("in.h5ad", "var", "odd", "_index")
    assert run("in.h5ad -o out.h5ad") == ""
    var = ad.read_h5ad("out.h5ad").var
    assert (list(var.index), list(var.columns)) == (IDS, [])


def test_columns_named_as_the_index_or_as_each_other(run):
    save(with_tables(), "in.h5ad")
    rename_column("in.h5ad", "var", "index", "odd")
    with h5py.File("in.h5ad", "r+") as file:  # in anndata 0.12, a table in obsm takes this name from obs
        file["obs"].move("row", "odd2")
        file["obs"].attrs["_index"] = "odd2"
    rename_column("in.h5ad", "obsm/t", "odd", "odd2")
    said = run("in.h5ad -o out.h5ad")
    assert "renamed 'odd_1'" in said
    result = ad.read_h5ad("out.h5ad")
    assert list(result.obsm["t"]["odd2_1" if "odd2_1" in said else "odd2"]) == list(range(6))
    assert list(result.var.columns) == ["odd", "odd_1"]


@pytest.mark.filterwarnings("ignore:.*not unique")
@pytest.mark.parametrize("values", [[1, 2, 3, 4, 5], pd.Categorical(IDS), SYMBOLS], ids=["int", "category", "repeats"])
def test_a_column_that_is_the_index_in_another_dtype_keeps_its_name(values):
    adata = cells()
    adata.var_names = pd.Index(list(map(str, values)), name="gene")
    adata.var["gene"] = values
    _names.make_writable(adata, Path("out.h5ad"))
    adata.write_h5ad("out.h5ad")
    assert list(ad.read_h5ad("out.h5ad").var["gene"]) == list(values)


@pytest.mark.parametrize("out", ["out.h5ad", "out.zarr"])
def test_a_slash_is_replaced_only_where_it_cannot_be_written(run, out):
    save(with_tables(), "in.h5ad")
    rename_column("in.h5ad", "obs", "odd", "CD4/CD8")
    said = run(f"in.h5ad -o {out}")
    obs = (ad.read_zarr if out == "out.zarr" else ad.read_h5ad)(out).obs
    assert list(obs["CD4_CD8" if "CD4_CD8" in said else "CD4/CD8"]) == list(range(6))


# Libraries


@pytest.fixture
def break_library(tmp_path_factory, monkeypatch):
    def put(name, code):
        folder = tmp_path_factory.mktemp("libraries")
        (folder / f"{name}.py").write_text(code)
        monkeypatch.syspath_prepend(folder)
        monkeypatch.delitem(sys.modules, name, raising=False)

    return put


@pytest.mark.parametrize("code", ["None.moved", "import a_missing_dependency", "raise OSError(2, 'libm.so')", "def ("])
@pytest.mark.parametrize(("library", "source"), [("mudata", "in.h5mu"), ("scanpy", "in.h5ad"), ("numba", "in.h5ad")])
def test_a_broken_library_is_not_blamed_on_the_file(run, break_library, library, source, code):
    save(modalities() if library == "mudata" else cells(), source)
    break_library(library, code)
    (line,) = run(f"{source} -o out.zarr", 1).splitlines()
    assert library in line.partition("cannot be imported")[0]
    assert "pip check" in line
    assert source not in line


def test_a_library_that_a_reader_lacks_is_not_blamed_on_the_file(run, monkeypatch):
    save(cells(), "in.h5ad")
    monkeypatch.setattr(ad, "read_h5ad", lambda path: importlib.import_module("a_missing_dependency"))
    (line,) = run("in.h5ad -o out.zarr", 1).splitlines()
    assert "The library a_missing_dependency cannot be imported" in line
    assert "in.h5ad" not in line


def test_one_thread_unless_asked(run, calls):
    save(cells(), "in.h5ad")
    run("in.h5ad -o out.h5ad")
    run("in.h5ad -o out.h5ad --overwrite --n-jobs 3")
    assert calls == [{"n_jobs": 1}, {"n_jobs": 3}]


# --layer, --mask-var, --all-features and --kind


@pytest.mark.parametrize(
    ("source", "flags", "expected"),
    [
        ("in.h5ad", "--layer a --mask-var b --kind log", {"layer": "a", "mask_var": "b", "kind": "log"}),
        ("in.h5ad", "--all-features", {"mask_var": None}),
        ("in.h5ad", "--layer x:y --mask-var p=0.05", {"layer": "x:y", "mask_var": "p=0.05"}),
        ("in.h5ad", "--layer mis:spelt", {"layer": "mis:spelt"}),
        ("typed.h5ad", "--layer x:y --mask-var p=0.05", {"layer": "x:y", "mask_var": "p=0.05"}),
        ("typed.h5ad", "--layer Peaks:x:y --kind Peaks=peaks", {"layer": {"Peaks": "x:y"}, "kind": {"Peaks": "peaks"}}),
        ("in.h5mu", "--kind rna:counts --kind prot=protein", {"kind": {"rna": "counts", "prot": "protein"}}),
        ("in.h5mu", "--layer rna=x:y --layer prot:a", {"layer": {"rna": "x:y", "prot": "a"}}),
        ("in.h5mu", "--layer x:y --mask-var rna:p=0.05", {"layer": "x:y", "mask_var": {"rna": "p=0.05"}}),
        ("in.h5mu", "--layer a --mask-var absent:b", {"layer": "a", "mask_var": {"absent": "b"}}),
    ],
)
def test_what_reaches_the_tool(run, calls, source, flags, expected):
    adata = cells()
    adata.layers["x:y"], adata.var["p=0.05"] = adata.X, True
    if source == "typed.h5ad":
        adata.var["feature_types"] = "Peaks"
    save(modalities(adata) if source == "in.h5mu" else adata, source)
    run(f"{source} -o out{Path(source).suffix} {flags}")
    assert calls == [{"n_jobs": 1} | expected]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--kind raw", "intensities"),
        ("--kind rna:raw", "intensities"),
        ("--kind rna:", "intensities"),
        ("--kind log --kind prot:protein", "--kind once"),
        ("--layer a --layer b", "--layer once"),
        ("--mask-var rna:a --mask-var b", "--mask-var once"),
        ("--layer rna:a --layer rna=b", "--layer once"),
        ("--mask-var a --all-features", "excludes"),
    ],
)
def test_a_wrong_use_of_them(run, flags, words):
    assert words in run(f"in.h5ad -o out.h5ad {flags}", 2)

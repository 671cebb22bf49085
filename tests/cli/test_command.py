"""The command, on simulated cells. It runs in this process unless the test needs a process of its own."""

import errno
import inspect
import io
import os
import shutil
import signal
import stat
import subprocess
import sys
import warnings
from pathlib import Path

import anndata as ad
import h5py
import matplotlib.image
import mudata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import zarr
from scipy import sparse
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import kneighbors_graph

import scemkcf
from scemkcf._cli import _flags, _writing, main
from scemkcf._io import reading

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, signals and limits")


def blobs(sizes=(60, 45, 30), seed=0):
    rng = np.random.default_rng(seed)
    truth = np.repeat(np.arange(len(sizes)), sizes)
    obs = pd.DataFrame({"truth": pd.Categorical(truth.astype(str))}, index=[f"cell{i}" for i in range(len(truth))])
    adata = ad.AnnData(rng.normal(size=(len(truth), 4)).astype(np.float32), obs=obs)
    adata.obsm["X_pca"] = (rng.normal(size=(len(truth), 10)) + 20 * np.eye(10)[truth]).astype(np.float32)
    return adata


def two_modalities():
    """The second holds the same cells in another order."""
    rna, prot = blobs(), blobs(seed=1)[np.random.default_rng(0).permutation(135)].copy()
    prot.var_names = [f"protein{i}" for i in range(prot.n_vars)]
    return mudata.MuData({"rna": rna, "prot": prot})


def save(data, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data.write_zarr(name) if name.endswith(".zarr") else data.write(name)


def bare_store(name):
    """A store that is never read, and is much quicker to make than an AnnData's."""
    root = zarr.open_group(name, mode="w")
    root.create_group("obs")
    root.create_group("X")


def load(name):
    return ad.read_zarr(name) if name.endswith(".zarr") else ad.read_h5ad(name)


def snapshot():
    """Everything under the working folder, hidden leftovers included."""
    return {
        path: os.readlink(path) if path.is_symlink() else path.read_bytes() if path.is_file() else None
        for path in Path().rglob("*")
    }


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(blobs(), "in.h5ad")


@pytest.fixture
def succeeds(capsys):
    def run(line):
        capsys.readouterr()
        status = main(line.split())
        printed = capsys.readouterr()
        assert status == 0, printed.err
        assert not list(Path().rglob(".scemkcf-*"))
        return printed

    return run


@pytest.fixture
def fails(capsys):
    """Check that the command fails with one line and leaves every file as it was, and give that line."""

    def run(line, status=1):
        before = snapshot()
        capsys.readouterr()
        assert main(line.split()) == status
        printed = capsys.readouterr()
        assert printed.out == ""
        (message,) = printed.err.splitlines()
        assert message.startswith("scemkcf: error: ")
        assert snapshot() == before
        return message

    return run


@pytest.fixture
def refused_at_once(fails, monkeypatch):
    """As `fails`, and before the input is read."""
    monkeypatch.setattr(reading, "opened", lambda path, **_: pytest.fail("the input was read"))
    return fails


# Results


@pytest.mark.parametrize(("source", "out"), [("in.h5ad", "out.h5ad"), ("in.h5ad", "out.zarr"), ("in.zarr", "out.h5ad")])
def test_writes_what_the_tool_gives_and_leaves_the_input(succeeds, source, out):
    save(blobs(), source)
    before = snapshot()
    printed = succeeds(f"{source} -o {out}")
    assert printed.out == f'Wrote 135 cells to {out}. Clusters: 3 in obs["emkcf"], 3 in obs["emkcf_subcluster"].\n'
    assert printed.err == ""
    assert before.items() <= snapshot().items()

    result, expected = load(out), scemkcf.tl.emkcf(blobs(), copy=True)
    assert list(result.obs["emkcf"]) == list(result.obs["truth"])
    np.testing.assert_array_equal(result.X, expected.X)
    np.testing.assert_array_equal(result.obs["emkcf_confidence"], expected.obs["emkcf_confidence"])
    assert (result.obsp["emkcf_connectivities"] != expected.obsp["emkcf_connectivities"]).nnz == 0


@pytest.mark.parametrize(("source", "out"), [("in.h5mu", "out.zarr"), ("in.zarr", "out.h5mu")])
def test_modalities_are_matched_by_name(succeeds, source, out):
    save(two_modalities(), source)
    assert succeeds(f"{source} -o {out} --use-rep rna:X_pca --use-rep prot:X_pca").err == ""
    result = mudata.read_zarr(out) if out.endswith(".zarr") else mudata.read_h5mu(out)
    assert adjusted_rand_score(result["rna"].obs["truth"][result.obs_names], result.obs["emkcf"]) == 1
    assert set(result.uns["emkcf"]["kernels"]["rep"]) == {"rna:X_pca", "prot:X_pca"}


def test_the_input_is_known_by_its_content(succeeds):
    Path("in.h5ad").rename("dataset_17.dat")
    succeeds("dataset_17.dat -o out.h5ad")
    assert load("out.h5ad").obs["emkcf"].nunique() == 3


def test_every_flag_reaches_the_tool():
    line = """--n-clusters 5,12 --n-clusters 7 in.h5ad -o out.h5ad --use-rep a --use-rep b --n-pcs 0 --n-neighbors 9
        --obsp g --preset paper --restrict-to c 3,0 --restrict-to c 4 --sketch 50 --key-added k --random-state 8
        --n-jobs -1"""
    arguments = _flags.tool_arguments(_flags.parse(line.split()))
    assert arguments == {
        "n_clusters": [5, 12, 7],
        "use_rep": ["a", "b"],
        "n_pcs": 0,
        "n_neighbors": 9,
        "obsp": ["g"],
        "preset": "paper",
        "restrict_to": ("c", ["3,0", "4"]),
        "sketch": 50,
        "key_added": "k",
        "random_state": 8,
        "n_jobs": -1,
    }
    assert set(arguments) < set(inspect.signature(scemkcf.tl.emkcf).parameters)


def test_a_list_of_counts_gives_exactly_those(succeeds):
    printed = succeeds("in.h5ad -o out.h5ad --n-clusters 2,3,7,20")
    obs = load("out.h5ad").obs
    assert [obs[f"emkcf_{count}"].nunique() for count in (2, 3, 7, 20)] == [2, 3, 7, 20]
    assert '20 in obs["emkcf_20"]' in printed.out


def test_noise_beyond_n_pcs_is_not_used(succeeds):
    adata = blobs()
    noise = np.random.default_rng(1).normal(scale=1000, size=(135, 20))
    adata.obsm["X_pca_harmony"] = np.hstack([adata.obsm.pop("X_pca")[:, :5], noise])
    save(adata, "in.h5ad")
    succeeds("in.h5ad -o out.h5ad --use-rep X_pca_harmony --n-pcs 5")
    assert list(load("out.h5ad").obs["emkcf"]) == list(adata.obs["truth"])


def test_graphs_can_be_used_alone(succeeds):
    adata = blobs()
    adata.obsp["mine"] = sparse.csr_matrix(kneighbors_graph(adata.obsm["X_pca"], 10))
    save(adata, "in.h5ad")
    succeeds("in.h5ad -o out.h5ad --obsp mine --obsp-only --n-clusters 3")
    result = load("out.h5ad")
    assert list(result.uns["emkcf"]["kernels"]["rep"]) == ["mine"]
    assert list(result.obs["emkcf"]) == list(adata.obs["truth"])


def test_a_sketch_labels_every_cell(succeeds):
    succeeds("in.h5ad -o out.h5ad --sketch 90 --n-clusters 3")
    obs = load("out.h5ad").obs
    assert obs["emkcf_sketch"].sum() == 90
    assert list(obs["emkcf"]) == list(obs["truth"])


def test_its_own_output_can_be_clustered_again(succeeds):
    succeeds("in.h5ad -o first.h5ad")
    printed = succeeds("first.h5ad -o second.h5ad --restrict-to emkcf 0 --n-clusters 2")
    assert printed.out.endswith('Clusters: 4 in obs["emkcf_R"].\n')
    second = load("second.h5ad")
    assert list(second.obs["emkcf_R"].cat.categories) == ["0,0", "0,1", "1", "2"]

    second.uns["emkcf_colors"] = ["red", "green", "blue"]
    save(second, "plotted.h5ad")
    succeeds("plotted.h5ad -o third.h5ad --preset paper --n-clusters 4")
    third = load("third.h5ad")
    assert "emkcf_colors" not in third.uns
    assert {key for key in third.obsp if key.startswith("emkcf_kernel")} == set(third.uns["emkcf"]["kernels"]["obsp"])


@pytest.mark.parametrize("out", ["süß.h5ad", "süß.zarr"])
def test_a_slash_and_non_ascii_letters_in_the_key(succeeds, out):
    printed = succeeds(f"in.h5ad -o {out} --key-added β/γ")
    assert load(out).obs["β_γ"].nunique() == 3
    assert "β_γ" in printed.err


def test_string_columns_with_gaps_survive(succeeds):
    adata = blobs()
    adata.obs["note"] = pd.array([None, *adata.obs_names[1:]], dtype="string")
    adata.var["symbol"] = pd.array(list("abcd"), dtype="string")
    with ad.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad("in.h5ad")
    succeeds("in.h5ad -o out.h5ad")
    result = load("out.h5ad")
    assert result.obs["note"].isna().sum() == 1
    assert list(result.var["symbol"]) == list("abcd")


def test_demo_prints_the_clusters_and_saves_a_picture(succeeds):
    Path("scemkcf_demo.png").write_text("from an earlier demo")
    lines = succeeds("--demo").out.splitlines()
    sizes = [int(line.split()[1]) for line in lines if line.startswith("     ")]
    assert list(scemkcf.tl.emkcf(sc.datasets.pbmc68k_reduced(), copy=True).obs["emkcf"].value_counts()) == sizes
    assert lines[0].startswith(f"{len(sizes)} clusters among 700")
    assert any("NK cell" in line and "CD56+ NK" in line for line in lines)
    pixels = matplotlib.image.imread("scemkcf_demo.png")[..., :3]
    assert (np.ptp(pixels, axis=-1) > 0.2).mean() > 0.01  # coloured dots
    assert "B cell" in Path("scemkcf_demo.html").read_text("utf-8")


def test_demo_keeps_a_named_picture(fails):
    Path("mine.png").write_text("a figure")
    assert "--overwrite" in fails("--demo -o mine.png")


# Warnings


@pytest.mark.parametrize(("sizes", "words"), [((200,), "No structure"), ((5, 5), "n_neighbors")])
def test_the_tool_s_warnings_are_one_line_each(succeeds, sizes, words):
    save(blobs(sizes), "in.h5ad")
    lines = succeeds("in.h5ad -o out.h5ad").err.splitlines()
    assert sum(words in line for line in lines) == 1
    assert all(line.startswith("scemkcf: warning: ") for line in lines)


def test_repeated_cell_names_are_clustered_with_one_warning(succeeds):
    adata = blobs()
    adata.obs_names = ["same"] * 135
    save(adata, "in.h5ad")
    (line,) = succeeds("in.h5ad -o out.h5ad").err.splitlines()
    assert "not unique" in line
    with pytest.warns(UserWarning, match="not unique"):
        assert list(load("out.h5ad").obs["emkcf"]) == list(adata.obs["truth"])


# Bad arguments and bad input


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "FILE"),
        ("in.h5ad", "-o OUT"),
        ("in.h5ad --demo", "leave out FILE"),
        ("in.h5ad -o out.h5ad --resolution 1", "--resolution"),
        ("in.h5ad -o out.h5ad --over", "--over"),
        ("in.h5ad -o out.h5ad --n-clusters -3", "whole number"),
        ("in.h5ad -o out.h5ad --n-clusters 2.5", "'2.5'"),
        ("in.h5ad -o out.h5ad --n-clusters 3,", "whole number"),
        ("in.h5ad -o out.h5ad --n-jobs 0", "--n-jobs"),
        ("in.h5ad -o out.h5ad --preset fast", "cells"),
        ("in.h5ad -o out.h5ad --preset paper", "needs --n-clusters"),
        ("in.h5ad -o out.h5ad --obsp-only", "needs --obsp"),
        ("in.h5ad -o out.h5ad --restrict-to a 0 --restrict-to b 0", "same column"),
    ],
)
def test_a_bad_command_line(refused_at_once, line, words):
    assert words in refused_at_once(line, status=2)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--use-rep X_scvi", "X_pca"),
        ("--n-clusters 136", "135"),
        ("--restrict-to leiden 0", "truth"),
        ("--obsp absent", "absent"),
    ],
)
def test_a_request_that_does_not_fit_the_data(fails, flags, words):
    assert words in fails(f"in.h5ad -o out.h5ad {flags}")


def test_nan_and_no_cells(fails):
    adata = blobs()
    save(adata[:0].copy(), "empty.h5ad")
    adata.obsm["X_pca"][3, 3] = np.nan
    save(adata, "in.h5ad")
    assert "NaN" in fails("in.h5ad -o out.h5ad")
    assert "at least 2 cells" in fails("empty.h5ad -o out.h5ad")


def test_a_missing_file(fails):
    assert fails("absent.h5ad -o out.h5ad").endswith("Cannot read absent.h5ad: No such file or directory.")


@pytest.mark.parametrize("share", [0.01, 0.5, 0.999])
@pytest.mark.parametrize("name", ["in.h5ad", "in.h5mu"])
def test_a_truncated_file(fails, name, share):
    save(two_modalities(), "in.h5mu")
    os.truncate(name, int(share * Path(name).stat().st_size))
    assert "cut short" in fails(f"{name} -o out.zarr")


def test_a_store_with_a_truncated_chunk(fails):
    save(blobs(), "in.zarr")
    chunk = max((path for path in Path("in.zarr/obsm").rglob("*") if path.is_file()), key=os.path.getsize)
    os.truncate(chunk, 10)
    assert "cut short" in fails("in.zarr -o out.h5ad")


@pytest.mark.parametrize("name", ["empty.h5ad", "table.h5ad", "folder.zarr", "tenx.h5", "array.zarr", "group.zarr"])
def test_the_wrong_kind_of_file(fails, name):
    Path("empty.h5ad").touch()
    Path("table.h5ad").write_text("cell,gene\na,1\n")
    Path("folder.zarr").mkdir()
    with h5py.File("tenx.h5", "w") as file:
        file.create_group("matrix")
    zarr.save("array.zarr", np.ones(3))
    zarr.open_group("group.zarr", mode="w")
    assert "Give an h5ad file" in fails(f"{name} -o out.h5ad")


def test_an_output_format_that_cannot_hold_the_input(fails, monkeypatch):
    save(two_modalities(), "in.h5mu")
    monkeypatch.setattr(scemkcf.tl, "emkcf", lambda data, **_: pytest.fail("the long work was started"))
    assert ".h5mu or .zarr" in fails("in.h5mu -o out.h5ad")
    assert ".h5ad or .zarr" in fails("in.h5ad -o out.h5mu")


def test_modalities_without_mudata_installed(fails, monkeypatch):
    save(two_modalities(), "in.h5mu")
    monkeypatch.setitem(sys.modules, "mudata", None)
    assert "pip install mudata" in fails("in.h5mu -o out.h5mu")


def test_an_unforeseen_error_is_one_line_unless_verbose(fails, monkeypatch, capsys):
    def crash(data, **_):
        raise RuntimeError("two\nlines")

    monkeypatch.setattr(scemkcf.tl, "emkcf", crash)
    assert "RuntimeError: two lines" in fails("in.h5ad -o out.h5ad")
    assert main(["in.h5ad", "-o", "out.h5ad", "--verbose"]) == 1
    assert "in crash" in capsys.readouterr().err


# The output's place


@posix_only
@pytest.mark.parametrize(
    ("source", "out"),
    [
        ("in.h5ad", "in.h5ad"),
        ("in.h5ad", "in.zarr/../in.h5ad"),
        ("in.h5ad", "soft.h5ad"),
        ("in.h5ad", "hard.h5ad"),
        ("soft.h5ad", "in.h5ad"),
        ("in.zarr", "in.zarr/"),
        ("in.zarr", "soft.zarr"),
        ("in.zarr", "in.zarr/out.h5ad"),
        ("in.zarr", "soft.zarr/obs/out.zarr"),
        ("in.zarr/obs/inner.h5ad", "in.zarr"),
        ("inner.h5ad", "soft.zarr"),
        ("in.zarr/obs/outward.h5ad", "in.zarr"),
        ("borrows.zarr", "in.zarr"),
        ("borrows.zarr", "in.zarr/X/out.h5ad"),
    ],
)
def test_the_input_is_never_the_output_s_place(refused_at_once, source, out):
    bare_store("in.zarr")
    shutil.copytree("in.zarr", "borrows.zarr", ignore=shutil.ignore_patterns("X"))
    shutil.copy("in.h5ad", "in.zarr/obs/inner.h5ad")
    os.link("in.h5ad", "hard.h5ad")
    for link, target in [
        ("soft.h5ad", "in.h5ad"),
        ("soft.zarr", "in.zarr"),
        ("inner.h5ad", "in.zarr/obs/inner.h5ad"),
        ("in.zarr/obs/outward.h5ad", "in.h5ad"),
        ("borrows.zarr/X", "in.zarr/X"),
    ]:
        Path(link).symlink_to(Path(target).resolve())
    assert "the input" in refused_at_once(f"{source} -o {out} --overwrite")


@posix_only
@pytest.mark.parametrize("out", ["thesis.zarr", "thesis.h5ad", "link.zarr", "store_and_notes.zarr", "pipe.h5ad"])
def test_only_files_and_stores_are_replaced(refused_at_once, out):
    bare_store("store_and_notes.zarr")
    for name in ("thesis.zarr", "thesis.h5ad", "store_and_notes.zarr"):
        Path(name).mkdir(exist_ok=True)
        Path(name, "notes.txt").write_text("three years of work")
    Path("link.zarr").symlink_to("thesis.zarr")
    os.mkfifo("pipe.h5ad")
    assert "never replaced" in refused_at_once(f"in.h5ad -o {out} --overwrite")


@pytest.mark.parametrize(
    ("out", "words"),
    [("out.csv", "must end in"), ("absent/out.h5ad", "no folder"), ("x" * 300 + ".h5ad", "too long")],
    ids=["ending", "folder", "length"],
)
def test_an_output_that_cannot_be_written(refused_at_once, out, words):
    assert words in refused_at_once(f"in.h5ad -o {out}")


def test_a_folder_that_may_not_be_written(refused_at_once, monkeypatch):
    def deny(*args):  # permissions would not stop root
        raise PermissionError(errno.EACCES, "denied")

    monkeypatch.setattr(os, "mkdir", deny)
    assert refused_at_once("in.h5ad -o out.h5ad").endswith("Cannot write out.h5ad: Permission denied.")


@pytest.mark.parametrize("out", ["out.h5ad", "out.zarr"])
def test_an_existing_output_is_replaced_only_on_request(succeeds, fails, out):
    bare_store(out) if out == "out.zarr" else Path(out).write_text("earlier")
    assert "--overwrite" in fails(f"in.h5ad -o {out}")
    succeeds(f"in.h5ad -o {out} --overwrite")
    assert load(out).obs["emkcf"].nunique() == 3


@posix_only
def test_replacing_follows_a_link_and_keeps_permissions(succeeds):
    Path("private.h5ad").touch(0o600)
    Path("out.h5ad").symlink_to("private.h5ad")
    succeeds("in.h5ad -o out.h5ad --overwrite")
    assert Path("out.h5ad").is_symlink()
    assert "emkcf" in load("private.h5ad").obs
    assert stat.S_IMODE(Path("private.h5ad").stat().st_mode) == 0o600


def test_an_output_that_appears_during_the_work_is_kept(monkeypatch):
    monkeypatch.setattr(_writing, "check_suffix_fits", lambda data, path: path.write_text("another job's"))
    assert main(["in.h5ad", "-o", "out.h5ad"]) == 1
    assert Path("out.h5ad").read_text() == "another job's"


# Whole or not at all


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGXCPU"])
@pytest.mark.parametrize("out", ["new.h5ad", "old.zarr"])
@pytest.mark.parametrize("swallowed", [False, True])
def test_a_signal_while_writing(fails, monkeypatch, request, name, out, swallowed):
    bare_store("old.zarr")
    number = getattr(signal, name)
    # The tests may run with signals ignored, as a background job does.
    earlier = signal.signal(number, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(number, earlier))

    def interrupted(source, signals, path):
        bare_store(path) if path.suffix == ".zarr" else path.write_text("half")
        try:
            signal.raise_signal(number)
        except KeyboardInterrupt:
            if not swallowed:
                raise

    monkeypatch.setattr(_writing, "write", interrupted)
    assert name in fails(f"in.h5ad -o {out} --overwrite", status=128 + number)
    assert signal.getsignal(number) is signal.default_int_handler


@posix_only
def test_a_signal_between_the_two_renames_of_a_store_loses_nothing(succeeds, monkeypatch):
    bare_store("out.zarr")
    rename = Path.rename

    def interrupted(path, target):
        moved = rename(path, target)
        signal.raise_signal(signal.SIGTERM)
        return moved

    monkeypatch.setattr(Path, "rename", interrupted)
    succeeds("in.h5ad -o out.zarr --overwrite")
    assert "emkcf" in load("out.zarr").obs


def test_the_old_store_comes_back_if_the_new_one_cannot_be_moved_in(fails, monkeypatch):
    bare_store("out.zarr")
    rename = Path.rename

    def failing(path, target):
        if path.name == "new.zarr":
            raise OSError(errno.ENOSPC, "full")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", failing)
    assert "No space left" in fails("in.h5ad -o out.zarr --overwrite")


@posix_only
@pytest.mark.parametrize(("source", "out"), [("in.h5ad", "out.h5ad"), ("in.h5ad", "out.zarr"), ("in.h5mu", "out.h5mu")])
def test_writes_that_fail_half_way_as_on_a_full_disk(fails, monkeypatch, source, out):
    import resource

    save(two_modalities() if source == "in.h5mu" else blobs(), source)
    shutil.copy(source, out)
    write, usual = _writing.write, resource.getrlimit(resource.RLIMIT_FSIZE)

    def limited(*arguments):
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_000 if out == "out.zarr" else 60_000, usual[1]))
        try:
            write(*arguments)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)

    monkeypatch.setattr(_writing, "write", limited)
    assert fails(f"{source} -o {out} --overwrite").endswith(f"Cannot write {out}: File too large.")


@pytest.mark.slow
def test_the_module_runs_without_importing_pynndescent():
    command = [sys.executable, "-X", "importtime", "-m", "scemkcf", "in.h5ad", "-o", "out.h5ad"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert load("out.h5ad").obs["emkcf"].nunique() == 3
    assert " scanpy\n" in imports
    assert " pynndescent\n" not in imports


def test_subclusters_can_be_left_out(succeeds):
    succeeds("in.h5ad -o out.h5ad --no-subclusters")
    assert load("out.h5ad").uns["emkcf"]["slots"]["obs"].tolist() == ["emkcf", "emkcf_confidence", "emkcf_leaf"]


@posix_only
@pytest.mark.slow
def test_a_disk_that_fills_up_at_any_point_ends_in_one_line_and_no_crash():
    save(two_modalities(), "in.h5mu")
    code = """if True:
        import os, resource
        from scemkcf._cli import _writing, main
        write, usual = _writing.write, resource.getrlimit(resource.RLIMIT_FSIZE)
        def everywhere(source, signals, path):
            write(source, signals, path)
            for room in range(0, size := path.stat().st_size, size // 12):
                resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
                try:
                    write(source, signals, path)
                except OSError as error:
                    print(error.strerror)
                resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        _writing.write = everywhere
        for ending in ("h5ad", "h5mu"):
            main([f"in.{ending}", "-o", f"out.{ending}"])
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("File too large") >= 24


@posix_only
@pytest.mark.slow
def test_ctrl_c_while_the_libraries_load():
    code = """if True:
        import runpy, signal, sys
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.addaudithook(lambda event, args: event == "import" and args[0] == "numpy" and signal.raise_signal(2))
        runpy.run_module("scemkcf", run_name="__main__")
    """
    done = subprocess.run([sys.executable, "-c", code, "in.h5ad", "-o", "out.h5ad"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "scemkcf: error: Stopped by SIGINT. Nothing was written.\n")


def test_a_name_that_the_terminal_cannot_show(monkeypatch):
    monkeypatch.setattr(sys, "stdout", shown := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(["in.h5ad", "-o", "β.h5ad"]) == 0
    assert b"\\u03b2.h5ad" in shown.buffer.getvalue()

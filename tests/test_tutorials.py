"""Run the notebooks as they are, with a server on loopback for the data that they download."""

import json
import re
import sys
from pathlib import Path

import nbformat
import pytest
import standins
from nbclient import NotebookClient

TUTORIALS = Path(__file__).parents[1] / "tutorials"
ON_REAL_CELLS, ON_STAND_INS = ["quickstart", "samples", "cbmc"], ["trachea", "fat"]


def read(name):
    return nbformat.read(TUTORIALS / f"{name}.ipynb", as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def messages(cell):
    return "".join(output.text for output in cell.outputs if output.get("name") == "stderr")


def check_outputs(notebook):
    """Each plotting call must have drawn a figure, and scemkcf must have warned only of markers and doubts."""
    for cell in code_cells(notebook):
        assert cell.execution_count, cell.source
        n_figures = sum("image/png" in output.get("data", {}) for output in cell.outputs)
        assert n_figures == len(re.findall(r"\.pl\.(?!report)|\.plot\.", cell.source)), cell.source
        assert not re.search(
            r"UserWarning: (?!The data lack|These names are in doubt).*\n\s*scemkcf\.", messages(cell)
        ), messages(cell)


@pytest.fixture
def execute(tmp_path, monkeypatch):
    """Run a notebook in this interpreter, with a loopback server of `folder` in the publishers' place."""
    # A kernel of our own, as the user's "python3" may belong to another environment.
    kernel = tmp_path / "kernels" / "under-test"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "test", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.setenv("SCEMKCF_DATA_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("MPLBACKEND", raising=False)

    def run(name, folder):
        notebook = read(name)
        with standins.serve(folder) as url:
            monkeypatch.setenv("SCEMKCF_DATA_MIRROR", url)
            NotebookClient(notebook, kernel_name=kernel.name, timeout=900).execute(cwd=str(tmp_path))
        # Left in pytest's temporary folder, for a look at the figures.
        nbformat.write(notebook, tmp_path / f"{name}.ipynb")
        assert (tmp_path / f"{name}.html").stat().st_size
        return notebook

    return run


@pytest.mark.parametrize("name", ON_REAL_CELLS + ON_STAND_INS)
@pytest.mark.umap
def test_tutorial_runs(published, execute, name):
    check_outputs(execute(name, published))


@pytest.mark.parametrize("name", ON_REAL_CELLS)
def test_real_results_are_stored_without_paths_or_progress_bars(name):
    check_outputs(notebook := read(name))
    assert not re.search(r"\.py:|%\||Downloading", "".join(map(messages, code_cells(notebook))))
    assert "jupyter.widget" not in nbformat.writes(notebook)


@pytest.mark.parametrize("name", ON_STAND_INS)
def test_results_from_stand_ins_are_not_stored(name):
    assert [cell.source for cell in code_cells(read(name)) if cell.outputs or cell.execution_count] == []

"""The benchmarks take too long to be run here. This checks that they still fit together."""

import ast
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from simulated import blob_points

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


def top_level_names(script):
    tree = ast.parse(script.read_text("utf-8"))
    defined = {node.name for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    assignments = [node for node in tree.body if isinstance(node, ast.Assign | ast.AnnAssign)]
    return defined | {one.id for node in assignments for one in ast.walk(node) if isinstance(one, ast.Name)}


@pytest.mark.parametrize("script", sorted(BENCHMARKS.glob("*.py")), ids=lambda script: script.name)
def test_what_a_benchmark_imports_from_another_or_from_us_is_there(script):
    for node in ast.walk(ast.parse(script.read_text("utf-8"))):
        if not isinstance(node, ast.ImportFrom):
            continue
        names = {alias.name for alias in node.names}
        if (other := BENCHMARKS / f"{node.module}.py").exists():
            assert names <= top_level_names(other)
        elif node.module.startswith("scemkcf"):
            assert names <= set(dir(__import__(node.module, fromlist=list(names))))


@pytest.mark.slow
def test_the_papers_rows_are_added_for_matrices_in_the_authors_layout(tmp_path):
    points, classes = blob_points()
    savemat(tmp_path / "FACS_v2_Trachea-counts_1013n_13741d_7c_uni.mat", {"X": points, "y": classes[:, None] + 1})
    with h5py.File(tmp_path / "FACS_v2_Fat_3618n_15492d_9c_uni.mat", "w", userblock_size=512) as file:
        file.update({"X": points.T, "Y": np.atleast_2d(classes)})
    command = [sys.executable, BENCHMARKS / "paper.py", tmp_path, "--sets", "Trachea", "Fat", "--seeds", "1"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert {line.split()[0]: float(line.split()[1]) for line in lines if line.startswith(("Trachea", "Fat"))} == {
        "Trachea": 100,
        "Fat": 100,
    }

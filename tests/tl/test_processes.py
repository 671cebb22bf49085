"""New processes, forks, threads and signals."""

import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from simulated import blobs, labels, normalised, unchanged
from threadpoolctl import threadpool_info

import scemkcf

NEW_PROCESS = """
import json, sys
import scemkcf, simulated
adata = simulated.normalised([250, 150, 100])
scemkcf.tl.emkcf(adata, 3)
print(json.dumps([scemkcf.__file__, simulated.recovers(adata), sorted(sys.modules)]))
"""


@pytest.mark.slow
def test_a_new_process_needs_no_writable_folder_and_no_slow_import(tmp_path):
    # Permissions do not stop root, so a file stands wherever a cache folder would go.
    package = shutil.copytree(scemkcf.__path__[0], tmp_path / "scemkcf", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in {source.parent for source in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": blocked, "PYTHONPATH": f"{tmp_path}{os.pathsep}{Path(__file__).parents[1]}"}
    process = subprocess.run(
        [sys.executable, "-c", NEW_PROCESS], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert process.returncode == 0, process.stderr
    source, recovered, modules = json.loads(process.stdout)
    assert Path(source).is_relative_to(package)
    assert recovered
    assert not {"pynndescent", "umap", "mudata", "distributed"} & set(modules)


def run(seed):
    return labels(blobs([700, 500], distance=4, seed=seed), 4, n_jobs=2)


@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe only on Linux")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_works_after_its_parent_did():
    expected, context = run(0), multiprocessing.get_context("fork")
    child = context.Process(target=lambda: np.testing.assert_array_equal(run(0), expected), daemon=True)
    child.start()
    child.join(300)
    assert child.exitcode == 0


def test_concurrent_calls_give_the_serial_labels_and_restore_blas():
    expected, threads = [run(seed) for seed in range(3)], threadpool_info()
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(list(pool.map(run, range(3))), expected)
    assert threadpool_info() == threads


@pytest.mark.parametrize("stage", ["computing embeddings", "finding neighbours", "storing"])
def test_ctrl_c_leaves_no_change_and_no_thread(monkeypatch, stage):
    def press_ctrl_c(self, current, done, total):
        if current == stage:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("scemkcf._log.ProgressBar.__call__", press_ctrl_c)
    adata = normalised()
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs start with it ignored
    try:
        with unchanged(adata), pytest.raises(KeyboardInterrupt):
            scemkcf.tl.emkcf(adata, n_jobs=2)
    finally:
        signal.signal(signal.SIGINT, before)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("scemkcf")]


UNCOMPILED = """
import json
import scemkcf, simulated
points = simulated.blob_points()[0]
models = [
    scemkcf.EMKCF().fit(points),
    scemkcf.EMKCF(3, search="partitions").fit(points),
    scemkcf.EMKCF(3, kernel="precomputed").fit(simulated.knn_graph(points)),
]
found = [[model.labels_.tolist(), model.confidence_.tolist()] for model in models]
print(json.dumps(found))
"""


@pytest.mark.slow
def test_with_numba_switched_off_the_results_are_the_same():
    folders = os.pathsep.join(map(str, [Path(scemkcf.__file__).parents[1], Path(__file__).parents[1]]))
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": folders}
    process = subprocess.run([sys.executable, "-c", UNCOMPILED], env=environment, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    exec(UNCOMPILED, compiled := {})
    np.testing.assert_allclose(json.loads(process.stdout), compiled["found"], atol=1e-3)

"""A UMAP of the consensus graph, for an object that has no embedding to be drawn on."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import numba
import numpy as np
from packaging.version import Version
from scipy import sparse

from .._core.atlas import build_reference
from .._core.compute.arrays import row_blocks, unit_rows
from .._core.compute.products import neighbor_means
from .._core.compute.workers import SERIAL
from .._core.records import Inputs
from .._diagnostics.subsampling import rare_first
from .._format.slots import Slots
from .._input.arguments.checks import n_threads
from .._input.run import run_that_wrote
from .._log import remark, working
from .._matrix.blocks import numeric
from .._result.embeddings import RunEmbedding, run_embeddings
from .._result.result import Result
from ..pp import kernels

MAX_DRAWN = 30_000
"""The most cells that a UMAP is fitted to, and that the report draws."""

# Any further cell lies at the median of this many of those. A mean would put some in the space between clusters.
_N_NEAREST = 4
_BLOCK_ROWS = 16_384
# From a good start, half of scanpy's epochs keep neighbours as well, given smaller steps and more repulsion.
# benchmarks/layout.py measures that.
_LEARNING_RATE = 0.5
_REPULSION = 2.0
_EPOCHS = 100
_EPOCHS_FOR_FEW, _FEW_CELLS = 250, 10_000
_SMOOTHING_STEPS = 4
# By default Adam would spread our start so far that a continuum tears.
_ADAM = {"optimizer": "adam", "init_rescale": "per_axis"}
# These are as in `sc.tl.umap`.
_SPREAD = 1.0
_MIN_DISTANCE = 0.5
_NEGATIVE_SAMPLES = 5


def _start(graph: sparse.csr_matrix, points: np.ndarray) -> np.ndarray:
    """Give the two leading axes of the cells' directions, once those are averaged over the graph."""
    smoothed = neighbor_means(graph, unit_rows(points - points.mean(axis=0)), _SMOOTHING_STEPS, SERIAL)
    smoothed = smoothed - smoothed.mean(axis=0)
    _, axes = np.linalg.eigh(smoothed.T @ smoothed)
    # A trace of noise parts cells that are equal, and gives a single column a second.
    start = np.random.default_rng(0).normal(0, 1e-4, (len(points), 2))
    start[:, : axes.shape[1]] += smoothed @ axes[:, ::-1][:, :2]
    return start


def _has_adam() -> bool:
    """Tell whether umap-learn has its Adam optimiser, which is several times as fast as the older one.

    We do not require it: it brings a pynndescent with which the `sc.pp.neighbors` of an older scanpy fails.
    """
    return Version(version("umap-learn")).release >= (0, 6)


@contextmanager
def _numba_threads(n: int) -> Iterator[None]:
    earlier = numba.get_num_threads()
    numba.set_num_threads(min(n, earlier))
    try:
        yield
    finally:
        numba.set_num_threads(earlier)


def _umap(graph: sparse.csr_matrix, points: np.ndarray | None, n_jobs: int | None) -> np.ndarray:
    """Lay out a graph, into shape (n_cells, 2). Start from the cells' `points`, (n_cells, n_columns), if given."""
    n_cells = graph.shape[0]
    remark(
        f"There is no UMAP yet, so one of {n_cells:,} cells is being computed. That takes some seconds, and a minute "
        "or two the first time after installing."
    )
    from umap.umap_ import find_ab_params, simplicial_set_embedding

    epochs = _EPOCHS_FOR_FEW if n_cells <= _FEW_CELLS else _EPOCHS
    options: dict[str, Any] = dict(_ADAM) if _has_adam() else {}
    if points is None:
        points = np.random.default_rng(0).normal(size=(n_cells, 2))  # they only arrange the graph's separate pieces
        options |= {"init": "spectral", "n_epochs": 2 * epochs}
    else:
        options |= {"init": _start(graph, points).astype(np.float32), "n_epochs": epochs}
    a, b = find_ab_params(_SPREAD, _MIN_DISTANCE)
    with warnings.catch_warnings(), _numba_threads(n_threads(n_jobs)):
        warnings.simplefilter("ignore")  # of the spectral start's fallbacks, on which the user cannot act
        positions, _ = simplicial_set_embedding(
            data=points,
            graph=graph.astype(np.float32).tocoo(),
            n_components=2,
            initial_alpha=_LEARNING_RATE,
            a=a,
            b=b,
            gamma=_REPULSION,
            negative_sample_rate=_NEGATIVE_SAMPLES,
            random_state=np.random.RandomState(0),
            metric="euclidean",
            metric_kwds={},
            densmap=False,
            densmap_kwds={},
            output_dens=False,
            **options,
        )
    return np.asarray(positions)


def _of_subsample(result: Result, embeddings: dict[str, RunEmbedding], n_jobs: int | None) -> np.ndarray:
    """Lay out a subsample by a consensus graph of its own, and put every other cell among its nearest in it."""
    run = result.run
    cells = np.arange(result.data.n_obs)
    rows = np.sort(rare_first(result.data.obs_names, cells, result.partitions, MAX_DRAWN))
    blocks = row_blocks(len(cells), _BLOCK_ROWS)

    def read(some: np.ndarray) -> list[np.ndarray]:
        return [embedding.read(some) for embedding in embeddings.values()]

    # Block by block, so that an embedding in a file is never in memory as a whole.
    pieces = [read(rows[(block.start <= rows) & (rows < block.stop)]) for block in blocks]
    points = [np.vstack(of_embedding) for of_embedding in zip(*pieces, strict=True)]
    modalities = dict(zip(run.priors, run.param_list("modalities"), strict=False))
    priors = np.array([run.priors[rep] for rep in embeddings])
    inputs = Inputs(points, priors, modalities=[modalities.get(rep, "") for rep in embeddings])
    with working(n_threads(n_jobs)) as workers:
        reference, distinct = build_reference(inputs, 0, workers)
    fitted = _umap(reference.graph(), points[0][distinct], n_jobs)

    def place(block: slice) -> np.ndarray:
        return np.median(fitted[reference.nearest(read(cells[block]), _N_NEAREST)], axis=1)

    with working(n_threads(n_jobs)) as workers:
        positions = np.vstack(workers.map(place, blocks, "placing cells"))
    positions[rows[distinct]] = fitted
    return positions


def _stored_graph(result: Result) -> sparse.csr_matrix | None:
    key = Slots(result.run.key).connectivities
    if key not in result.data.obsp:
        return None
    return sparse.csr_matrix(numeric(result.data.obsp[key], f'`obsp["{key}"]`'), dtype=np.float32)


def _widest_run(result: Result) -> Result:
    """Go from a `restrict_to` run to the one that it looked into, whose graph has all the cells."""
    run = result.run
    outer = run_that_wrote(result.runs, run.params["restrict_to"]["column"]) if run.is_restricted else None
    if outer is None or outer.fault or outer.is_restricted:
        return result
    return Result(result.data, outer.key, result.runs, outer, outer.cluster_numbers)


def _without_run(result: Result, n_jobs: int | None) -> np.ndarray:
    """Lay out cells whose labels were transferred, by the graph that `pp.kernels` makes of up to `MAX_DRAWN`."""
    data = result.data
    rows = np.sort(rare_first(data.obs_names, np.arange(data.n_obs), [], MAX_DRAWN))
    cells = data.copy_of(rows)
    key = "picture"
    kernels(cells, key_added=key, n_jobs=n_jobs)
    positions = np.full((data.n_obs, 2), np.nan, np.float32)
    positions[rows] = compute_umap(Result.open(cells, key, needs="kernels"), n_jobs)
    return positions


def compute_umap(result: Result, n_jobs: int | None) -> np.ndarray:
    """Give the cells' positions, shape (n_cells, 2). They are NaN for cells that no graph or embedding holds."""
    if result.stored_run is None:
        return _without_run(result, n_jobs)
    result = _widest_run(result)
    params = result.run.params
    n_cells = result.data.n_obs
    embeddings = run_embeddings(result)
    is_whole = n_cells <= MAX_DRAWN and "sketch" not in params and not result.run.is_restricted
    graph = _stored_graph(result) if is_whole or not embeddings else None
    if graph is None and embeddings:
        return _of_subsample(result, embeddings, n_jobs)
    if graph is None or not graph.nnz:
        raise KeyError("The run's graph has been removed, or joins none of these cells. Pass an embedding as `basis`.")

    rows = np.arange(n_cells) if is_whole else np.flatnonzero(graph.getnnz(axis=1))
    points = next((embedding.read(rows) for embedding in embeddings.values()), None)
    positions = np.full((n_cells, 2), np.nan, np.float32)
    positions[rows] = _umap(graph if is_whole else graph[rows][:, rows], points, n_jobs)
    return positions

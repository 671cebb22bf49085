"""`tl.emkcf`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._edge.arguments import RandomState, Settings, cluster_counts, is_list, storage_key, whole_number
from .._edge.chunks import chunked
from .._edge.embeddings import Reader
from .._edge.limits import check_size
from .._edge.report import info, warn_if_no_structure, working
from .._edge.restriction import Restriction
from .._edge.slots import DEFAULT_KEY, Changes, Names, check_key_is_free, check_target
from .._edge.sources import read_sources
from .._edge.tables import add_kernels, among_all_cells, candidate_table, split_table
from .._edge.types import Data, PresetName, SearchName, UseRep
from ..core._pipeline import Clustering, build_kernels, cluster
from ..core._sketch import extend_sketch, pick_sketch


def emkcf(
    adata: Data,
    n_clusters: int | Sequence[int] | None = None,
    *,
    use_rep: UseRep = None,
    n_pcs: int | None = None,
    n_neighbors: int = 15,
    obsp: str | Sequence[str] | None = None,
    preset: PresetName = "cells",
    restrict_to: tuple[str, Sequence[str]] | None = None,
    sketch: int | None = None,
    search: SearchName = "auto",
    key_added: str = DEFAULT_KEY,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> Data | None:
    """Cluster cells with Efficient Multiple Kernel Concept Factorization.

    Builds several sparse kernels, learns how far to trust each, and writes clusters that are ready for a UMAP.
    `sc.pp.neighbors` is not needed.

    Parameters
    ----------
    adata
        An AnnData or a MuData.
    n_clusters
        None chooses the number of clusters. A number gives exactly that many. A list gives a column for each
        (`emkcf_5`, `emkcf_12`) from one set of kernels.
    use_rep
        An `obsm` key, `"X"`, a list of keys, or for a MuData `{modality: key}`. Nothing else is then read.
        None uses `X_pca`, computing it if absent, and adds two embeddings of its own only if `X_pca` is absent or is
        the plain PCA of a log-normalised `X`. So an effect that you removed does not come back.
    n_pcs
        Use only the leading columns of each embedding. 0 means `X`, as in scanpy.
    n_neighbors
        Neighbours in each row of a kernel, the cell itself not counted.
    obsp
        Keys of your own graphs, each made into a kernel beside those of the embeddings; add `use_rep=[]` to use them
        alone. Kernels from :func:`scemkcf.pp.kernels`, and a BBKNN graph, are used alone unless `use_rep` is given.
    preset
        `"cells"` is made for single cells. `"paper"` is the published method, and needs `n_clusters`.
    restrict_to
        `(column, categories)`: cluster only these cells, with neighbours found afresh among them. Their labels read
        `3,0`, `3,1`, and so on; other cells keep theirs. The default key becomes `emkcf_R`.
    sketch
        Cluster this many cells, picked so that rare types are kept, and label the rest from them. The embeddings may
        then be Dask or zarr arrays, which are read chunk by chunk.
    search
        How neighbours are found. `"auto"` is exact for small inputs and approximate for large ones.
    key_added
        The start of the name of everything written.
    random_state
        A seed or a NumPy generator.
    n_jobs
        Threads to use; -1 for all cores. None follows `sc.settings.n_jobs`.
    copy
        Return a changed copy, and leave `adata` as it is.

    Returns
    -------
    None, or a changed copy if `copy=True`. These slots are written once everything has succeeded, and replace all
    that an earlier run with `key_added` wrote:

    `obs["emkcf"]`
        The clusters `"0"`, `"1"`, ... by falling size.
    `obs["emkcf_confidence"]`
        From 0 to 1, low between clusters.
    `obsm["X_emkcf"]`
        The consensus factor U, with a column for each cluster.
    `obsm["X_emkcf_<name>"]`
        The embeddings that were computed on the way, if any.
    `obsp["emkcf_kernel_<name>"]`
        Each sparse kernel.
    `obsp["emkcf_connectivities"]`, `obsp["emkcf_distances"]`
        The weighted consensus graph, for `neighbors_key="emkcf"`.
    `uns["emkcf"]`
        `params`, the `objective` by iteration, and the tables `kernels` (weights) and `candidates` (other counts).
    """
    check_target(adata, "adata", copy=copy)
    settings = Settings.check(
        preset=preset, n_neighbors=n_neighbors, n_pcs=n_pcs, search=search, random_state=random_state, n_jobs=n_jobs
    )
    counts = cluster_counts(n_clusters, settings.preset_name)
    restriction = None if restrict_to is None else Restriction.read(adata, restrict_to)
    key = storage_key(key_added)
    names, changes = Names(f"{key}_R" if restriction and key == DEFAULT_KEY else key), Changes()
    rows = restriction.rows if restriction else None
    n_cells = adata.n_obs if rows is None else len(rows)
    n_solved = n_cells if sketch is None else _sketch_size(sketch, n_cells, counts, obsp)
    check_size(n_solved, 1, counts, settings)

    started = info("running EMKCF clustering")
    with working(settings.n_threads) as workers:
        sources = read_sources(adata, use_rep, obsp, Reader(settings, names, changes, workers, n_solved < n_cells))
        info(f"    using {', '.join(sources.reps + [graph.key for graph in sources.graphs])}")
        check_key_is_free(adata, names, sources.reps)
        check_size(n_solved, len(sources.embeddings), counts, settings)

        if n_solved < n_cells:
            cells = chunked(sources.embeddings, rows, workers)
            picked = pick_sketch(cells, n_solved, sources.shares, settings.seed, workers)
            values, solved_rows = cells.take(picked), picked if rows is None else rows[picked]
        else:
            values, solved_rows = [one.values if rows is None else one.values[rows] for one in sources.embeddings], rows
        inputs = sources.inputs(values, solved_rows, settings, workers)
        kernels = build_kernels(inputs, settings.preset, settings.seed, workers)
        clusterings, hierarchy = cluster(kernels, counts, settings.preset, settings.seed, workers)
        if n_solved < n_cells:
            clusterings = extend_sketch(cells, picked, inputs, kernels, clusterings, settings.seed, workers)
            changes["obs"][names.in_sketch] = among_all_cells(np.ones(n_solved, bool), solved_rows, adata.n_obs)

        for clustering in clusterings:
            column = names.for_count(clustering.n_clusters) if is_list(n_clusters) else names
            _add_labels(changes, column, clustering, restriction)
        first = clusterings[0]
        entry = add_kernels(changes, adata, solved_rows, kernels, first.weights, sources, settings, names, workers)

    found = [clustering.n_clusters for clustering in clusterings]
    entry |= {"objective": first.objective, "candidates": candidate_table(hierarchy, found)}
    entry["params"] |= {"n_clusters": found if is_list(n_clusters) else found[0], "count_was_given": counts is not None}
    if hierarchy:
        labels = first.labels[picked] if n_solved < n_cells else first.labels
        entry["splits"] = split_table(hierarchy, hierarchy.groups[kernels.arrangement.places], labels)
    if is_list(n_clusters):
        entry["by_count"] = {str(c.n_clusters): {"objective": c.objective, "weights": c.weights} for c in clusterings}
    if restriction:
        entry["params"]["restrict_to"] = {"column": restriction.column, "categories": restriction.categories}
    if n_solved < n_cells:
        entry["params"]["sketch"] = n_solved
    warn_if_no_structure(counts, first.n_clusters)

    changes.replace_run(adata, names, entry, keep=sources.reps)
    result = changes.apply(adata, copy=copy)
    info(
        f"    finished: found {', '.join(map(str, found))} clusters", time=started, deep=f"added\n{changes.describe()}"
    )
    return result


def _sketch_size(sketch: Any, n_cells: int, counts: list[int] | None, obsp: Any) -> int:
    size = whole_number(sketch, "sketch", 2)
    if size < n_cells and obsp is not None:
        raise ValueError("`sketch` works from embeddings and cannot use `obsp`. Leave out one of the two.")
    if counts and size < min(max(counts), n_cells):
        raise ValueError(f"`n_clusters` is {max(counts):,}, but `sketch` is only {size:,} cells. Raise `sketch`.")
    return min(size, n_cells)


def _add_labels(changes: Changes, names: Names, clustering: Clustering, restriction: Restriction | None) -> None:
    if restriction:
        labels, confidence = restriction.labels(clustering.labels), restriction.confidence(clustering.confidence)
    else:
        labels = pd.Categorical.from_codes(clustering.labels, [str(label) for label in range(clustering.n_clusters)])
        confidence = clustering.confidence
    changes["obs"].update({names.key: labels, names.confidence: confidence})
    changes["obsm"][names.factor] = among_all_cells(
        clustering.factor, restriction.rows if restriction else None, len(labels)
    )

"""`tl.transfer`."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._edge.arguments import RandomState, Settings, key_list, storage_key
from .._edge.changes import Changes
from .._edge.chunks import chunked
from .._edge.embeddings import Embedding, Reader
from .._edge.limits import MAX_CLUSTERS, check_size, warn_if_fewer_neighbors
from .._edge.report import info, warn, working
from .._edge.restriction import obs_column
from .._edge.shared_space import SharedSpace, shared_space
from .._edge.slots import DEFAULT_KEY, FORMAT_VERSION, Names, check_column_name, check_target, stored_run
from .._edge.types import Data, UseRep
from ..core._arrangement import Arrangement
from ..core._cells import fit_space
from ..core._extend import Reference, join_labellings
from ..core._views import Space
from ..core._workers import Workers

# A median confidence below this suggests that the two objects do not belong together.
_POOR_FIT = 0.2


def transfer(
    query: Data,
    reference: Any,
    obs: str | Sequence[str] | None = None,
    *,
    use_rep: UseRep = None,
    n_pcs: int | None = None,
    n_neighbors: int | None = None,
    key: str = DEFAULT_KEY,
    key_added: str | None = None,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> Data | None:
    """Label new cells from a clustered or annotated reference.

    Each query cell gets the Nadaraya-Watson weights that it would have in each of the reference's kernels, and takes
    the label with the most weight. Batch effects are not corrected: if there are any, integrate both objects and
    pass that embedding as `use_rep`.

    Parameters
    ----------
    query
        The cells to label.
    reference
        The labelled cells. It is not changed. Cells without a label are left out.
    obs
        The column or columns of `reference.obs` to transfer. None takes the clusters under `key`.
    use_rep
        An embedding that was made for both objects together, in the forms that :func:`scemkcf.tl.emkcf` takes. The
        query's may be a Dask or zarr array. None takes those that the reference was clustered on if the query shares
        them, and otherwise projects the query's expression, matching genes by name.
    n_pcs
        Use only the leading columns of each embedding. None follows the reference's clustering.
    n_neighbors
        Reference cells that each query cell consults in each kernel. None follows the reference's clustering, or is 15.
    key
        The `key_added` of the reference's clustering, whose kernel weights are used if it exists.
    key_added
        The name of the new column, when there is one. None keeps the reference's name, replacing any such column.
    random_state, n_jobs, copy
        As in :func:`scemkcf.tl.emkcf`.

    Returns
    -------
    None, or a changed copy of `query` if `copy=True`. For each column:

    `obs["<column>"]`
        The labels, with the reference's categories and colours.
    `obs["<column>_confidence"]`
        From 0 to 1: low between types, and for types that the reference lacks.
    `uns["<column>_transfer"]`
        The settings, the weights used, and `n_missing_genes`.
    """
    check_target(query, "query", copy=copy)
    check_target(reference, "reference", copy=None)
    run = stored_run(reference, storage_key(key))
    earlier = run["params"] if run else {}
    settings = Settings.check(
        n_neighbors=earlier.get("n_neighbors", 15) if n_neighbors is None else n_neighbors,
        n_pcs=earlier.get("n_leading_columns") if n_pcs is None and use_rep is None else n_pcs,
        random_state=random_state,
        n_jobs=n_jobs,
    )
    labels, known = _reference_labels(reference, key_list(key if obs is None else obs, "obs"))
    if key_added is not None and len(labels) > 1:
        raise ValueError("`key_added` can name only one column. Leave it out, or transfer the columns one by one.")
    targets = [Names(storage_key(column if key_added is None else key_added)) for column in labels]
    for names in targets:
        check_column_name(query, names.key)
    if not query.n_obs:
        raise ValueError("The query has 0 cells. Check your filters.")
    check_size(len(known), 1, None, settings, remedy="Pass a sample of the reference's cells")

    started, changes = info("transferring labels"), Changes()
    with working(settings.n_threads) as workers:
        shared = shared_space(query, reference, use_rep, run, Reader(settings, Names(key), Changes(), workers))
        results, entry = _label(shared, list(labels.values()), known, run, settings, workers)
    for names, (column, source), (codes, confidence) in zip(targets, labels.items(), results, strict=True):
        changes["obs"][names.key] = pd.Categorical.from_codes(codes, dtype=source.dtype)
        changes["obs"][names.confidence] = confidence
        changes["uns"][names.transfer] = deepcopy(entry) | {"params": {"obs": column, **entry["params"]}}
        if len(colors := reference.uns.get(Names(column).colors, [])) == len(source.categories):
            changes["uns"][names.colors] = np.asarray(colors).tolist()
    if min(np.median(confidence) for _, confidence in results) < _POOR_FIT:
        warn(
            "Most query cells fit the reference poorly. Check that both hold the same tissue, and that any `use_rep` "
            "was made for both together."
        )
    result = changes.apply(query, copy=copy)
    info("    finished", time=started, deep=f"added\n{changes.describe()}")
    return result


def _label(
    shared: SharedSpace,
    labels: list[pd.Categorical],
    known: np.ndarray,
    run: Mapping[str, Any] | None,
    settings: Settings,
    workers: Workers,
) -> tuple[list[tuple[np.ndarray, np.ndarray]], dict[str, Any]]:
    """Give the query's codes and confidence for each column, and the entry for `uns`."""
    rng = np.random.default_rng(settings.seed)
    known = known[Arrangement.by_content([one.values[known] for one in shared.reference]).rows]
    embeddings = [one.values[known] for one in shared.reference]
    space = fit_space(embeddings, np.array([one.share for one in shared.reference]), rng, workers)
    model = Reference.build(space, embeddings, settings.n_neighbors, rng, workers)
    warn_if_fewer_neighbors(model.n_neighbors, settings, len(known))
    weights = _view_weights(space, shared.reference, run)
    label = partial(
        model.label, labellings=[(column.codes[known].astype(np.int32), weights.to_numpy()) for column in labels]
    )
    params = {
        "n_neighbors": model.n_neighbors,
        "projected": shared.is_projected,
        "embeddings": [one.rep for one in shared.reference],
        "random_state": settings.seed,
    }
    entry = {
        "params": params,
        "kernels": weights.to_frame("weight"),
        "n_missing_genes": shared.n_missing_genes,
        "format_version": FORMAT_VERSION,
    }
    return join_labellings(chunked(shared.query, None, workers).map(label, "labelling cells")), entry


def _reference_labels(reference: Any, columns: list[str]) -> tuple[dict[str, pd.Categorical], np.ndarray]:
    """Read the columns, and find the cells that have a label in all of them."""
    if not columns:
        raise ValueError("`obs` is an empty list. Name a column of the reference's `obs`.")
    labels = {column: pd.Categorical(obs_column(reference, column)) for column in columns}
    for column, values in labels.items():
        if len(values.categories) > MAX_CLUSTERS:
            raise ValueError(
                f"{column!r} has {len(values.categories):,} values, too many for labels. Bin it with `pd.cut`."
            )
    known = np.flatnonzero(np.all([values.codes >= 0 for values in labels.values()], axis=0))
    if len(known) < 2:
        raise ValueError(f"The reference has {len(known)} cells with a label in {columns}; at least 2 are needed.")
    return labels, known


def _view_weights(space: Space, embeddings: list[Embedding], run: Mapping[str, Any] | None) -> pd.Series:
    """Take the weights that the reference's clustering learned, if it had these same kernels."""
    names = [f"{embeddings[view.source].name}_{view.n_axes}" for view in space.views]
    if run and sorted(run["kernels"].index) == sorted(names):
        return run["kernels"]["weight"].loc[names]
    return pd.Series(space.view_trust, names)

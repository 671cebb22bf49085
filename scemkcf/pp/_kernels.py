"""`pp.kernels`."""

from collections.abc import Sequence

from .._edge.arguments import RandomState, Settings, storage_key
from .._edge.changes import Changes
from .._edge.embeddings import Reader
from .._edge.limits import check_size
from .._edge.report import info, working
from .._edge.results import Writer
from .._edge.slots import DEFAULT_KEY, Names, check_key_is_free, check_target
from .._edge.sources import read_sources
from .._edge.types import Data, PresetName, SearchName, UseRep
from ..core._pipeline import build_kernels


def kernels(
    adata: Data,
    *,
    use_rep: UseRep = None,
    n_pcs: int | None = None,
    n_neighbors: int = 15,
    obsp: str | Sequence[str] | None = None,
    preset: PresetName = "cells",
    search: SearchName = "auto",
    key_added: str = DEFAULT_KEY,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> Data | None:
    """Build and store the sparse kernels, without clustering.

    The arguments are those of :func:`scemkcf.tl.emkcf`. To cluster from the stored kernels, pass their keys to it as
    `obsp=adata.uns["emkcf"]["kernels"]["obsp"]`.

    Returns
    -------
    None, or a changed copy if `copy=True`. These slots replace all that an earlier run with `key_added` wrote:

    `obsp["emkcf_kernel_<name>"]`
        Each sparse kernel.
    `obsp["emkcf_connectivities"]`, `obsp["emkcf_distances"]`
        The consensus graph, for `neighbors_key="emkcf"`.
    `obsm["X_emkcf_<name>"]`
        The embeddings that were computed on the way, if any.
    `uns["emkcf"]`
        The settings, and the `kernels` table with the weights that a solver would start from.
    """
    check_target(adata, "adata", copy=copy)
    settings = Settings.check(
        preset=preset, n_neighbors=n_neighbors, n_pcs=n_pcs, search=search, random_state=random_state, n_jobs=n_jobs
    )
    names, changes = Names(storage_key(key_added)), Changes()
    check_size(adata.n_obs, 1, None, settings)
    started = info("building EMKCF kernels")
    with working(settings.n_threads) as workers:
        sources = read_sources(adata, use_rep, obsp, Reader(settings, names, changes, workers))
        check_key_is_free(adata, [names], sources.reps)
        check_size(adata.n_obs, len(sources), None, settings)
        inputs = sources.inputs(sources.values_at(None), None, settings, workers)
        built = build_kernels(inputs, settings.preset, settings.seed, workers)
        Writer(adata, sources, settings, names, changes, workers).add_kernels(built)
    result = changes.apply(adata, copy=copy)
    info(f"    finished: built {len(built.kernels)} kernels", time=started, deep=f"added\n{changes.describe()}")
    return result

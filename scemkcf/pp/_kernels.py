"""`pp.kernels`."""

from collections.abc import Sequence
from dataclasses import replace

from .._core.pipeline import build_kernels
from .._format.slots import DEFAULT_KEY, Slots
from .._input.arguments.checks import RandomState, Settings, storage_key
from .._input.arguments.container import Container
from .._input.arguments.limits import check_size
from .._input.arguments.options import DEFAULT, MatrixOptions
from .._input.arguments.types import Data, KindChoice, LayerChoice, MaskVar, PresetName, SearchName, UseRep
from .._input.embed.embeddings import Reader
from .._input.embed.sources import read_sources, without_batch_effects
from .._log import info, working
from .._result.claims import check_key_is_free
from .._result.result import stored_runs
from .._result.writing import Writer


def kernels(
    adata: Data,
    *,
    batch_key: str | Sequence[str] | None = None,
    use_rep: UseRep = None,
    layer: LayerChoice = None,
    mask_var: MaskVar = DEFAULT,
    kind: KindChoice = None,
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
        The embeddings that were computed on the way, if any, and with `batch_key` each corrected one.
    `uns["emkcf"]`
        The settings, and the `kernels` table with the weights that a solver would start from.
    """
    data = Container(adata).check_writable(copy=copy)
    settings = Settings.check(
        preset=preset, n_neighbors=n_neighbors, n_pcs=n_pcs, search=search, random_state=random_state, n_jobs=n_jobs
    )
    names = Slots(storage_key(key_added))
    check_size(data.n_obs, 1, None, settings)
    given = MatrixOptions.check(data, layer, mask_var, kind)
    started = info("building EMKCF kernels")
    with working(settings.n_threads) as workers:
        reader = Reader(settings, names, workers, stored_runs(data), given)
        reader = replace(reader, check_room=lambda n, more: check_size(data.n_obs, n, None, settings, more))
        sources = read_sources(data, use_rep, obsp, batch_key, reader)
        check_key_is_free(data, [names], sources.reps)
        check_size(data.n_obs, len(sources), None, settings)
        sources = without_batch_effects(sources, names, settings.seed, workers)
        built = build_kernels(sources.inputs(None, settings, workers), settings.preset, settings.seed, workers)
        changes = Writer(data, sources, settings, names, workers).kernels(built)
    result = changes.apply(data, copy=copy)
    info(f"    finished: built {len(built.kernels)} kernels", time=started, deep=f"added\n{changes.describe()}")
    return result

"""`pp.kernels`."""

from collections.abc import Sequence

from .._core.pipeline import build_kernels
from .._format.slots import DEFAULT_KEY, Slots
from .._input.arguments.checks import RandomState, Settings, storage_key
from .._input.arguments.container import Container
from .._input.arguments.limits import Workload, warn_if_few_cells
from .._input.arguments.options import DEFAULT, MatrixOptions
from .._input.arguments.types import Data, KindChoice, LayerChoice, MaskVar, PresetName, SearchName, UseRep
from .._input.embed.embedded import embed, isolated_cells_warning
from .._input.findings import announce
from .._input.plan.memory import check_memory
from .._input.plan.planning import plan_input
from .._input.plan.records import Call, InputArguments
from .._log import info, working
from .._result.claims import check_run_slots
from .._result.stored_runs import stored_runs
from .._result.writing import lay_out_kernels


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
    slots = Slots(storage_key(key_added))
    workload = Workload(data.n_obs, None, settings)
    workload.check_limits()
    arguments = InputArguments(use_rep, obsp, batch_key, MatrixOptions.check(data, layer, mask_var, kind))
    runs = stored_runs(data)

    started = info("building EMKCF kernels")
    with working(settings.n_threads) as workers:
        plan = plan_input(data, arguments, Call(settings, runs, workers))
        check_run_slots(data, runs, slots, [], plan.obsm_keys)
        announce(plan.findings)
        check_memory(plan, workload)
        embedded = embed(plan, slots)
        announce(embedded.findings)
        info(f"    {embedded.summary}")
        embedded = embedded.corrected(slots)
        inputs = embedded.inputs(None)
        announce(isolated_cells_warning(inputs))
        built = build_kernels(inputs, settings.preset, settings.seed, workers)
        if not plan.kernels_from:
            warn_if_few_cells(built, settings)
        changes = lay_out_kernels(embedded, slots, built)
    copied = changes.apply(data, copy=copy)
    info(f"    finished: built {len(built.kernels)} kernels", time=started, deep=f"added\n{changes.describe()}")
    return copied

"""`tl.emkcf`."""

from collections.abc import Sequence
from dataclasses import replace

from .._core.atlas import cluster_sketch
from .._core.pipeline import cluster
from .._core.records import Outcome, Task
from .._format.slots import DEFAULT_KEY
from .._input.arguments.checks import RandomState, Settings
from .._input.arguments.container import Container
from .._input.arguments.limits import check_chosen_n_clusters, warn_if_few_cells
from .._input.arguments.options import DEFAULT, MatrixOptions
from .._input.arguments.request import Request
from .._input.arguments.types import Data, KindChoice, LayerChoice, MaskVar, PresetName, SearchName, UseRep
from .._input.embed.chunks import chunked
from .._input.embed.embedded import Embedded, embed, isolated_cells_warning
from .._input.findings import announce
from .._input.plan.memory import check_memory
from .._input.plan.planning import plan_input
from .._input.plan.records import Call, InputArguments
from .._input.run import run_that_wrote
from .._log import info, recorded, warn_if_no_structure, working
from .._result.claims import batch_columns, check_not_needed, check_run_slots, may_write_subclusters
from .._result.stored_runs import stored_runs
from .._result.writing import lay_out_run, provenance
from ._remarks import remark_on


def emkcf(
    adata: Data,
    n_clusters: int | Sequence[int] | None = None,
    *,
    subclusters: bool = True,
    batch_key: str | Sequence[str] | None = None,
    use_rep: UseRep = None,
    layer: LayerChoice = None,
    mask_var: MaskVar = DEFAULT,
    kind: KindChoice = None,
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
    subclusters
        Also divide each cluster, when their number is chosen. False saves the time, and changes no cluster.
    batch_key
        A column of `obs` that names each cell's donor, run or other batch, or a list of such columns. Their effect is
        removed from a copy of every embedding before neighbours are found. None or `[]` corrects nothing.
    use_rep
        An `obsm` key, `"X"`, a list of keys, or for a MuData `{modality: key}`. Nothing else is then read.
        None follows your own work: the embedding or BBKNN graph behind your neighbours, or else your PCA or LSI, or
        else the matrix itself. Embeddings are added to a PCA only if it is uncorrected, so an effect that you removed
        does not come back. `uns["emkcf"]["input"]` tells what was read.
    layer
        Make the embeddings from this layer, and from nothing else. `"raw"` reads `raw`, unless a layer has that
        name. For a MuData, it may be a dict by modality.
    mask_var
        Make the embeddings from these features: a boolean column of `var`, a boolean array, or None for all. The
        default is `var["highly_variable"]` if there is one. For a MuData, it may be a dict by modality.
    kind
        What the matrix holds: `"counts"`, `"log"`, `"scaled"` (ready to use), `"protein"`, `"peaks"` or
        `"intensities"`. With several modalities or `use_rep` keys, a dict by their names. None works it out.
    n_pcs
        Use only the leading columns of each embedding. 0 means `X`, as in scanpy.
    n_neighbors
        Neighbours in each row of a kernel, the cell itself not counted.
    obsp
        Keys of your own graphs, each made into a kernel beside those of the embeddings; add `use_rep=[]` to use them
        alone. Kernels from :func:`scemkcf.pp.kernels`, and a BBKNN graph, are used alone unless `use_rep` is given.
        A graph that `sc.pp.neighbors` made from another embedding, such as `X_pca_harmony`, is used with that one.
    preset
        `"cells"` is made for single cells. `"paper"` is the published method, and needs `n_clusters`.
    restrict_to
        `(column, categories)`: cluster only these cells, with neighbours found afresh among them. Their labels read
        `3,0`, `3,1`, and so on; other cells keep theirs. The default key becomes `emkcf_R`. If one of our runs wrote
        the column, its `batch_key`, `use_rep`, `layer`, `mask_var` and `kind` are used unless you give your own;
        `batch_key=[]` turns the correction off.
    sketch
        Cluster this many cells, picked so that rare types are kept, and label the rest from them. Counts or embeddings
        in a backed file, a zarr store or a Dask array are then read piece by piece, in little memory.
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
    `obs["emkcf_subcluster"]`
        The subclusters `"3a"`, `"3b"`, ... of cluster 3 by falling size, and plain `"3"` if it is not divided.
        :func:`scemkcf.get.splits` tells why each split was made.
    `obs["emkcf_confidence"]`, `obs["emkcf_subcluster_confidence"]`
        From 0 to 1, low between clusters.
    `obs["emkcf_leaf"]`
        Each cell's place in the tree. Keep it as it is: it lets you rename, merge and filter the labels freely.
    `obsm["X_emkcf"]`
        The consensus factor U, with a column for each cluster.
    `obsm["X_emkcf_<name>"]`
        The embeddings that were computed on the way, if any, and with `batch_key` each corrected one.
    `obsp["emkcf_kernel_<name>"]`
        Each sparse kernel.
    `obsp["emkcf_connectivities"]`, `obsp["emkcf_distances"]`
        The weighted consensus graph, for `neighbors_key="emkcf"`.
    `uns["emkcf"]`
        `input` (what was read), `params`, the `objective` by iteration, and the tables `kernels` (weights) and
        `candidates` (other numbers of clusters).
    """
    data = Container(adata).check_writable(copy=copy)
    settings = Settings.check(
        preset=preset, n_neighbors=n_neighbors, n_pcs=n_pcs, search=search, random_state=random_state, n_jobs=n_jobs
    )
    request = Request.check(
        data,
        settings,
        n_clusters=n_clusters,
        restrict_to=restrict_to,
        sketch=sketch,
        subclusters=subclusters,
        obsp=obsp,
        key_added=key_added,
    )
    arguments = InputArguments(use_rep, obsp, batch_key, MatrixOptions.check(data, layer, mask_var, kind))
    runs = stored_runs(data)
    if request.subclusters and not may_write_subclusters(data, runs, request.slots):
        request = replace(request, subclusters=False)
    earlier = run_that_wrote(runs, request.restriction.column) if request.restriction else None

    started = info("running EMKCF clustering")
    with working(settings.n_threads) as workers, recorded() as messages:
        plan = plan_input(data, arguments, Call(settings, runs, workers, is_atlas=bool(request.sketch)), earlier)
        check_run_slots(data, runs, request.slots, request.columns, plan.obsm_keys)
        check_not_needed(request.columns, batch_columns(runs).union(plan.batches.columns if plan.batches else []))
        announce(plan.findings)
        check_memory(plan, request.workload)
        embedded = embed(plan, request.slots)
        announce(embedded.findings)
        info(f"    {embedded.summary}")
        embedded = embedded.corrected(request.slots)
        outcome = _solve(embedded, request)
        changes, tree = lay_out_run(embedded, request, outcome)
        remark_on(outcome, request, embedded, changes, tree)
    changes["uns"][request.slots.key] |= provenance(messages)
    copied = changes.apply(data, copy=copy)
    info(f"    finished: found {_describe(outcome)}", time=started, deep=f"added\n{changes.describe()}")
    return copied


def _solve(embedded: Embedded, request: Request) -> Outcome:
    call = embedded.plan.call
    expression = embedded.expression
    task = Task(
        call.settings.preset,
        request.cluster_numbers,
        request.subclusters,
        call.settings.seed,
        check_chosen_n_clusters,
        profiles=expression.source if expression.assays else None,
        input_rows=request.rows,
    )
    inputs = embedded.inputs(request.rows)
    announce(isolated_cells_warning(inputs))
    if request.sketch is None:
        outcome = cluster(inputs, task, call.workers)
    else:
        chunks = chunked(embedded.embeddings, request.rows, call.workers)
        outcome = cluster_sketch(chunks, request.sketch, inputs, task, call.workers)
    if not embedded.plan.kernels_from:
        warn_if_few_cells(outcome.kernels, call.settings)
    warn_if_no_structure(request.cluster_numbers, outcome.clusterings[0])
    return outcome


def _describe(outcome: Outcome) -> str:
    numbers = ", ".join(str(clustering.n_clusters) for clustering in outcome.clusterings)
    subclusters = outcome.clusterings[0].subclusters
    if subclusters is None:
        return f"{numbers} clusters"
    return f"{numbers} clusters and {subclusters.labels.max() + 1} subclusters"

"""The plan of one call: its batches, graphs and embeddings."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ..arguments.batches import Batches
from ..arguments.checks import key_list, require_key, storable
from ..arguments.container import Container, rep_keys
from ..findings import Finding, warning
from ..inspection.user_work import default_graph, reps_beside_graphs
from ..run import Run
from .inherit import inherit
from .readings import plan_readings
from .records import Call, Graph, InputArguments, Plan


def _neighbors_entry(data: Container, key: str) -> Mapping[str, Any]:
    """Find the entry in `uns` that has `obsp[key]` as its distances or connectivities, or give an empty one."""
    for entry in data.uns.values():
        if isinstance(entry, Mapping) and key in (
            str(entry.get("connectivities_key")),
            str(entry.get("distances_key")),
        ):
            return entry
    return {}


def _plan_graph(data: Container, key: str, runs: Iterable[Run]) -> Graph:
    """Find out whose graph `obsp[key]` is, and how it was made."""
    require_key(key, data.obsp, "`obsp`")
    for run in runs:
        if key not in run.written("obsp"):
            continue
        for kernel in run.checked().entry["kernels"].itertuples():
            if kernel.obsp == key:
                return Graph(key, str(kernel.Index), str(kernel.rep), run.params, prior=float(kernel.trust), run=run)
    entry = _neighbors_entry(data, key)
    holds_distances = key.endswith("distances") or str(entry.get("distances_key")) == key
    return Graph(key, storable(key), key, entry.get("params", {}), holds_distances)


def _uncorrected_graph_warning(batches: Batches, graphs: list[Graph], *, corrects_embeddings: bool) -> list[Finding]:
    """Warn of graphs that may hold the batch effect, or refuse them if they are all there is."""
    columns = set(batches.columns)
    keys = [graph.key for graph in graphs if not graph.run or set(graph.run.param_list("batch_key")) != columns]
    if not keys:
        return []
    if not corrects_embeddings:
        raise ValueError(
            f'`batch_key` corrects embeddings, and cannot change the graph `obsp["{keys[0]}"]`. Leave out `obsp`, '
            "or pass `batch_key=[]` if the graph is corrected already."
        )
    return warning(f'`obsp["{keys[0]}"]` is used as it is. If it holds the batch effect, leave it out of `obsp`.')


def plan_input(data: Container, arguments: InputArguments, call: Call, earlier: Run | None = None) -> Plan:
    """Decide what the input holds and what to make of it. This computes no embedding, and warns of nothing.

    `earlier` is the run whose clusters `restrict_to` divides, which fills in the arguments that were not given.
    """
    findings: list[Finding] = []
    if earlier:
        arguments, findings = inherit(data, earlier, arguments)
    batches = Batches.read(data, arguments.batch_key)

    obsp = arguments.obsp
    if obsp is None and arguments.use_rep is None:
        wants_embeddings = bool(arguments.options) or call.is_atlas or call.settings.n_pcs is not None
        obsp, graph_findings = default_graph(data, is_batched=bool(batches), wants_embeddings=wants_embeddings)
        findings += graph_findings
    graph_keys = [] if obsp is None else key_list(obsp, "obsp")
    graphs = [_plan_graph(data, key, call.runs.values()) for key in graph_keys]

    # Unless the arguments choose embeddings, the graphs do.
    use_rep = arguments.use_rep
    kernels_from = None
    if graphs and use_rep is None and not arguments.options:
        kernels_from = graphs[0].run if all(graph.run for graph in graphs) else None
        if kernels_from:
            use_rep = [graph.rep for graph in graphs if graph.run and graph.run.priors.get(graph.rep)]
            use_rep = [rep for rep in use_rep if data.has_rep(rep)]
            n_pcs = call.settings.n_pcs or kernels_from.params.get("n_leading_columns")
            call = replace(call, settings=replace(call.settings, n_pcs=n_pcs))
            findings += kernels_from.findings
        else:
            use_rep, rep_findings = reps_beside_graphs(data, [graph.params for graph in graphs if not graph.run])
            findings += rep_findings

    batch_codes = batches.codes if batches else None
    readings, reading_findings = plan_readings(data, replace(arguments, use_rep=use_rep), batch_codes, call)
    findings += reading_findings
    has_embeddings = any(reading.sources for reading in readings)
    if not has_embeddings and not graphs:
        raise ValueError(
            "`use_rep` is empty and there is no `obsp`, so there is nothing to cluster. Name an embedding."
        )
    if batches:
        findings += _uncorrected_graph_warning(batches, graphs, corrects_embeddings=has_embeddings and not kernels_from)
    elif kernels_from:
        batches = Batches.of_run(data, kernels_from)
    return Plan(data, call, readings, graphs, batches, rep_keys(use_rep), kernels_from, findings)

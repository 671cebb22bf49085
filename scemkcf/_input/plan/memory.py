"""The one check that a plan fits in memory, before any of it is read."""

import numpy as np

from ..._core.embed import N_COMPONENTS
from ..arguments.limits import Preparation, Workload
from ..inspection.assays import Assay
from .records import Panel, Plan, Reduction, Table

# A reduction is fitted on up to this many cells, or on fewer if they would hold more than this many values.
_FITTED_CELLS = 12_000
_FITTED_VALUES = 50_000_000
_MIN_FITTED_CELLS = 1_000
# Of more genes than this, only the most variable are embedded.
MAX_GENES = 5_000


def n_cells_to_fit(assay: Assay) -> int:
    """Give the most cells that an assay's embeddings are fitted on."""
    if assay.kind.is_binary:
        return _FITTED_CELLS
    width = len(assay.highly_variable)
    if assay.kind.is_genes:
        width = min(width, MAX_GENES)
    return min(_FITTED_CELLS, max(_MIN_FITTED_CELLS, _FITTED_VALUES // width))


def _fitting_bytes(assay: Assay) -> int:
    """Estimate the peak of fitting an assay's embeddings: about three copies of the cells that they are fitted on."""
    subsample = assay.matrix.subsample
    is_held_sparse = assay.kind.has_library_size
    values_per_cell = subsample.nnz / subsample.shape[0] if is_held_sparse else len(assay.highly_variable)
    return int(3 * 8 * values_per_cell * min(n_cells_to_fit(assay), assay.matrix.shape[0]))


def dense_inputs(plan: Plan) -> tuple[tuple[str, tuple[int, int]], ...]:
    """Give the name and shape of each table or panel that has to be made dense in memory."""
    inputs = []
    for source in plan.sources:
        if isinstance(source, Reduction) or source.stays_lazy:
            continue
        if isinstance(source, Table) and not isinstance(source.values, np.ndarray):
            inputs.append((source.label, source.values.shape))
        if isinstance(source, Panel) and not isinstance(source.assay.matrix.source.data, np.ndarray):
            inputs.append((source.assay.matrix.name, source.assay.matrix.shape))
    return tuple(inputs)


def check_memory(plan: Plan, workload: Workload) -> None:
    """Refuse a plan whose embeddings, corrected copies, kernels and solver would not fit in the free memory."""
    reductions = [source for source in plan.sources if isinstance(source, Reduction) and source.names]
    read_widths = [source.values.shape[1] for source in plan.sources if isinstance(source, Table)]
    read_widths += [source.assay.matrix.shape[1] for source in plan.sources if isinstance(source, Panel)]
    n_computed = sum(len(reduction.names) for reduction in reductions)
    n_new_columns = N_COMPONENTS * n_computed
    if plan.corrects_batches:
        n_new_columns += n_new_columns + sum(read_widths)
    preparation = Preparation(
        n_cells=plan.data.n_obs,
        bytes_per_cell=0 if plan.call.is_atlas else 4 * n_new_columns,  # an atlas's lie in scratch files
        fitting_bytes=max((_fitting_bytes(reduction.assay) for reduction in reductions), default=0),
        dense_inputs=dense_inputs(plan),
    )
    n_graphs = 0 if plan.kernels_from else len(plan.graphs)
    workload.check_memory(len(read_widths) + n_computed + n_graphs, preparation)

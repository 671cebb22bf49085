"""The plan of `tl.transfer`: whether a query and a reference share embeddings that were made for both, or genes."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._format.slots import LSI_NAME, PANEL_NAME, PCA_KEY, PCA_NAME
from ..._matrix.blocks import largest_size
from ..._matrix.rows import Matrix
from ..arguments.batches import Batches
from ..arguments.container import Container, rep_keys
from ..arguments.options import MatrixOptions
from ..expression.recalling import assays_of_run
from ..findings import Finding, about, used, warning
from ..form import LARGEST_LOG
from ..inspection.agreement import genes_of_plain_pca
from ..inspection.assays import Assay
from ..inspection.droplets import with_droplet_threshold
from ..inspection.gene_names import Match, match_genes
from ..inspection.inspector import Inspector
from ..inspection.user_work import pca_key, pca_loadings, subsample_of_embedding
from ..inspection.values import declared_form
from ..kinds import COUNTS, LOG, SCALED
from ..recipe import WHOLE
from ..run import Run
from .planning import plan_input
from .readings import keys_by_owner
from .records import Call, InputArguments, Plan

_MIN_SHARED_GENES = 10
# A query is a panel if it lacks this share of the reference's highly variable genes, yet this share of its own
# genes is in the reference.
_PANEL_SHARE = 0.5


class SharedTables(NamedTuple):
    """The plans to read the same embeddings from both objects."""

    query: Plan
    reference: Plan


class SharedGenes(NamedTuple):
    """Both objects' assays, cut to the same genes, and how many of the reference's variable genes the query lacks."""

    query: Assay
    reference: Assay
    n_missing: int


@dataclass(frozen=True)
class TransferPlan:
    """What the two objects share, the reference's `batches` if its run corrected for any, and the findings."""

    shared: SharedTables | SharedGenes
    batches: Batches | None
    findings: list[Finding]


def _have_one_pca(query: Container, reference: Container) -> bool | None:
    """Tell by the loadings whether `X_pca` was made for both at once. None means that some are missing."""
    of_query, of_reference = (pca_loadings(data, pca_key(data) or PCA_KEY) for data in (query, reference))
    return None if of_query is None or of_reference is None else np.array_equal(of_query, of_reference)


def _pca_is_needed(query: Container, reference: Container) -> bool:
    """Detect an `X_pca` that was made for both at once and that `X` cannot give back, such as a corrected one."""
    key = pca_key(reference)
    if key is None or key not in query.obsm:
        return False
    if query.X is None or reference.X is None:
        return _have_one_pca(query, reference) is not False
    if not _have_one_pca(query, reference):
        return False
    pairs = [(Matrix.of(data.X, "`X`"), subsample_of_embedding(data, key)) for data in (query, reference)]
    return genes_of_plain_pca(pca_loadings(reference, key), pairs) is None


def _reps_of_modalities(query: Container, reference: Container, reps: list[str], computed: list[str]) -> list[str]:
    """Keep the embeddings that we did not compute. Modalities are never projected, so each must have one."""
    users_reps = [rep for rep in reps if rep not in computed]
    lacks_a_modality = any(rep.endswith((PCA_NAME, LSI_NAME, PANEL_NAME)) for rep in reps if rep in computed)
    are_in_both = all(data.has_rep(rep) for rep in users_reps for data in (query, reference))
    if users_reps and are_in_both and not lacks_a_modality:
        with_pca = [name for name, key in map(reference.split_key, users_reps) if name and key == PCA_KEY]
        if all(_have_one_pca(query.modalities[name], reference.modalities[name]) is not False for name in with_pca):
            return users_reps
    raise ValueError(
        "The two objects do not share the embeddings of a clustering. Pass embeddings that were made for both as "
        '`use_rep`, or pass one modality of each, such as `mdata["rna"]`, to project its expression.'
    )


def _shared_reps(query: Container, reference: Container, run: Run | None) -> tuple[list[str] | None, list[Finding]]:
    """Choose the reference's embeddings if the query shares them. None means that expression is to be projected."""
    reps = run.input_reps if run else []
    computed = run.written("obsm") if run else []
    if query.is_mudata or reference.is_mudata:
        return _reps_of_modalities(query, reference, reps, computed), []
    pca = pca_key(reference) or PCA_KEY
    findings = []
    if reps and {pca, "X", *computed}.isdisjoint(reps):
        if all(data.has_rep(rep) for rep in reps for data in (query, reference)):
            return reps, []
        findings = warning(
            f"The reference was clustered on {reps}, which the two objects do not share, so any correction there is "
            "not applied. Pass an embedding of both as `use_rep`."
        )
    return [pca] if _pca_is_needed(query, reference) else None, findings


def _plan_tables(query: Container, reference: Container, use_rep: Any, call: Call) -> SharedTables:
    if reference.is_mudata and None in keys_by_owner(reference, use_rep).values():
        raise ValueError("Name an embedding for each modality in `use_rep`: those computed apart do not match.")
    if not rep_keys(use_rep):
        raise ValueError("`use_rep` is empty. Name an embedding that both objects have.")
    of_reference = plan_input(reference, InputArguments(use_rep), call)
    # A few query cells cannot tell counts from an embedding, so the reference decides for both.
    of_query = plan_input(query, InputArguments(use_rep), replace(call, is_atlas=True, reads_as_stored=True))
    return SharedTables(of_query, of_reference)


def _as_logs_if_possible(assay: Assay) -> Assay:
    """Take a small panel of ready values for logarithms, if they are from 0 up and of that size."""
    subsample = assay.matrix.subsample
    if assay.is_narrow and subsample.data.min(initial=0) >= 0 and largest_size(subsample) <= LARGEST_LOG:
        form, _ = declared_form(subsample, LOG, assay.matrix.name)
        return replace(assay, form=form)
    return assay


def _of_one_kind(query: Assay, reference: Assay) -> tuple[Assay, Assay]:
    """Give both assays forms that one projection can read. The reference's kind settles what raw values are."""
    if query.kind == SCALED and reference.kind != SCALED:
        query = _as_logs_if_possible(query)
    elif reference.kind == SCALED and query.kind != SCALED:
        reference = _as_logs_if_possible(reference)
    if reference.kind.is_other_modality and query.kind != SCALED and not query.form.log_scale:
        query = query.with_form(kind=reference.kind)
    elif reference.kind.is_genes and query.kind.is_other_modality:
        query = query.with_form(kind=COUNTS)
    if query.kind != reference.kind and not (query.kind.is_genes and reference.kind.is_genes):
        raise ValueError(
            "`X` is counts or log-normalised in one object and scaled in the other. Put counts or log-normalised "
            "values in `X` or `raw` of both, or pass an embedding of both as `use_rep`."
        )
    return query, reference


def _genes_to_fit(query: Assay, reference: Assay, match: Match) -> tuple[np.ndarray, int, list[Finding]]:
    """Choose the reference's highly variable genes, or all of a panel's. Give their positions among the shared ones.

    Also give the number of highly variable genes that the query lacks.
    """
    is_shared = match.columns >= 0
    is_wanted = np.isin(np.arange(len(is_shared)), reference.highly_variable)
    n_wanted = int(is_wanted.sum())
    n_missing = int((is_wanted & ~is_shared).sum())
    is_panel = n_missing > _PANEL_SHARE * n_wanted and is_shared.sum() >= _PANEL_SHARE * len(query.feature_names)
    is_used = is_shared if is_panel else is_shared & is_wanted
    if is_used.sum() < np.clip(n_wanted, 1, _MIN_SHARED_GENES):
        if not (query.feature_names.is_unique and reference.feature_names.is_unique):
            raise ValueError(
                "Gene names repeat, so genes cannot be matched. Run `var_names_make_unique()` on both objects."
            )
        raise ValueError(
            f"The query has only {is_used.sum()} of the reference's {n_wanted:,} genes. Check that both name genes "
            f"alike, in `var_names` or a column of `var`: the query has {list(query.feature_names[:3])}, the reference "
            f"{list(reference.feature_names[:3])}."
        )
    findings = used(
        f"{is_used.sum():,} genes of the query's {query.matrix.name} and the reference's {reference.matrix.name}, "
        f"matched by {match.namings[0]} and {match.namings[1]}"
    )
    if n_missing and not is_panel:
        findings += warning(
            f"{n_missing:,} of the reference's {n_wanted:,} genes are missing from the query, and are not used."
        )
    return np.flatnonzero(is_used[is_shared]), n_missing, findings


def _plan_genes(
    query: Container, reference: Container, run: Run | None, call: Call
) -> tuple[SharedGenes, list[Finding]]:
    """Plan to fit embeddings on the reference's genes that the query also has, and to project both."""
    layer = run.recipe.options.get(WHOLE, {}).get("layer") if run else None
    options = MatrixOptions(layer if layer in query.layers else None)
    of_reference = assays_of_run(reference, run)
    query_assays, query_findings = Inspector(query, options, call.workers, our_keys=call.our_keys).expression()
    if not (of_reference.assays and query_assays):
        raise ValueError(
            "Without `X` in both objects nothing can be projected. Pass an embedding of both as `use_rep`."
        )
    findings = of_reference.changes + about("The reference", of_reference.findings) + about("The query", query_findings)

    match = match_genes(query_assays[0], of_reference.assays[0])
    genes, n_missing, gene_findings = _genes_to_fit(query_assays[0], of_reference.assays[0], match)
    new, known = _of_one_kind(query_assays[0], of_reference.assays[0])
    shared = np.flatnonzero(match.columns >= 0)
    new = with_droplet_threshold(replace(new, counts=None).of_columns(match.columns[shared]))
    known = with_droplet_threshold(replace(known, counts=None).of_columns(shared))
    return SharedGenes(new, replace(known, highly_variable=genes), n_missing), findings + gene_findings


def plan_transfer(query: Container, reference: Container, use_rep: Any, run: Run | None, call: Call) -> TransferPlan:
    """Plan to read the embeddings that `use_rep` names, or shared ones, or else to project the expression.

    `run` is the reference's clustering, if it has one.
    """
    batches = Batches.of_run(reference, run) if run else None
    findings: list[Finding] = []
    if use_rep is None:
        use_rep, findings = _shared_reps(query, reference, run)
    if use_rep is None:
        genes, gene_findings = _plan_genes(query, reference, run, call)
        return TransferPlan(genes, batches, findings + gene_findings)
    tables = _plan_tables(query, reference, use_rep, call)
    return TransferPlan(tables, batches, findings + tables.reference.findings)

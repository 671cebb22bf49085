"""Puts a query and a reference in the same embeddings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core._expression import FURTHER_NORMALISATIONS
from .embeddings import Embedding, Reader
from .expression import NARROW, Expression, genes_of_plain_pca, inspect_expression
from .projection import MAIN, Projection
from .report import info, warn
from .slots import PCA, PCA_LOADINGS, is_mudata
from .sources import read_embeddings, rep_exists

_LEAST_SHARED_GENES = 10


@dataclass(frozen=True)
class SharedSpace:
    """Matching embeddings of both, and the reference's genes that the query lacks, if expression was projected."""

    query: list[Embedding]
    reference: list[Embedding]
    missing_genes: list[str] = field(default_factory=list)


def _has_x(data: Any) -> bool:
    return not is_mudata(data) and data.n_vars > 0 and data.X is not None


def _pca_is_shared(query: Any, reference: Any, reader: Reader) -> bool:
    """Tell an `X_pca` that was made for both at once and that `X` cannot give back, such as a corrected one."""
    if PCA not in query.obsm or PCA not in reference.obsm:
        return False
    if not (_has_x(query) and _has_x(reference)):
        return True
    ours, theirs = query.varm.get(PCA_LOADINGS), reference.varm.get(PCA_LOADINGS)
    if ours is None or theirs is None or not np.array_equal(ours, theirs):
        return False
    scores = reader.named(reference, PCA).values
    return genes_of_plain_pca(reference, inspect_expression(reference), scores) is None


def default_reps(query: Any, reference: Any, run: Mapping[str, Any] | None, reader: Reader) -> list[str] | None:
    """Choose the reference's embeddings if the query shares them. None means that expression is to be projected."""
    reps = [str(rep) for rep in run["params"].get("embeddings", [])] if run else []
    made_apart = {PCA, "X", *(run["slots"].get("obsm", []) if run else [])}
    if (
        reps
        and not made_apart & set(reps)
        and all(rep_exists(data, rep) for rep in reps for data in (query, reference))
    ):
        return reps
    if _pca_is_shared(query, reference, reader):
        return [PCA]
    if not (_has_x(query) and _has_x(reference)):
        raise ValueError(
            "Without `X` in both objects nothing can be projected. Pass an embedding of both as `use_rep`."
        )
    return None


def from_embeddings(query: Any, reference: Any, use_rep: Any, reader: Reader, query_reader: Reader) -> SharedSpace:
    """Read embeddings that both objects have."""
    if isinstance(use_rep, Mapping) and None in use_rep.values():
        raise ValueError("Name an embedding for each modality in `use_rep`: those computed apart do not match.")
    space = SharedSpace(read_embeddings(query, use_rep, query_reader), read_embeddings(reference, use_rep, reader))
    if not space.query:
        raise ValueError("`use_rep` is empty. Name an embedding that both objects have.")
    for ours, theirs in zip(space.query, space.reference, strict=True):
        if ours.values.shape[1] != theirs.values.shape[1]:
            raise ValueError(
                f"{ours.rep!r} has {ours.values.shape[1]} columns in the query and {theirs.values.shape[1]} in the "
                "reference. Pass an embedding that was made for both, or leave out `use_rep` to project expression."
            )
        if ours.rep == "X" and not query.var_names.equals(reference.var_names):
            raise ValueError('The genes differ, so `use_rep="X"` cannot be used. Leave it out to match genes by name.')
    return space


def _best_expression(adata: Any, role: str) -> tuple[Expression, Any]:
    """Take `X`, or `raw` if `X` was scaled and `raw` was not."""
    expression = inspect_expression(adata, f"The {role}'s `X`")
    if expression.kind == "other" and adata.raw is not None:
        raw = inspect_expression(adata.raw, f"The {role}'s `raw.X`")
        if raw.kind != "other":
            return raw, adata.raw
    return expression, adata


def from_expression(query: Any, reference: Any, reader: Reader) -> SharedSpace:
    """Fit embeddings on the reference's genes that the query also has, and project both."""
    (ours, our_holder), (theirs, their_holder) = (
        _best_expression(query, "query"),
        _best_expression(reference, "reference"),
    )
    if (ours.kind == "other") != (theirs.kind == "other"):
        raise ValueError(
            "`X` is counts or log-normalised in one object and scaled in the other. Put counts or log-normalised values "
            "in `X` or `raw` of both, or pass an embedding of both as `use_rep`."
        )
    our_genes, their_genes = our_holder.var_names, their_holder.var_names
    if not our_genes.equals(their_genes) and not (our_genes.is_unique and their_genes.is_unique):
        raise ValueError(
            "Gene names repeat, so genes cannot be matched. Run `var_names_make_unique()` on both objects."
        )
    columns = np.arange(len(their_genes)) if our_genes.equals(their_genes) else our_genes.get_indexer(their_genes)
    flagged = (
        reference.var_names[reference.var["highly_variable"].isin([True])] if "highly_variable" in reference.var else []
    )
    wanted = their_genes.isin(flagged if len(flagged) > 1 else reference.var_names)
    shared, missing = np.flatnonzero(columns >= 0), list(their_genes[wanted & (columns < 0)])
    if wanted[shared].sum() < min(_LEAST_SHARED_GENES, wanted.sum()) or not wanted.any():
        raise ValueError(
            f"The query has only {wanted[shared].sum()} of the reference's {wanted.sum():,} genes. Check that both name "
            f"genes alike: the query has {list(our_genes[:3])}, the reference {list(their_genes[:3])}."
        )
    report = warn if missing else info
    report(f"{len(missing):,} of the reference's {wanted.sum():,} genes are missing from the query, and are not used.")

    ours, theirs = ours.of_genes(columns[shared]), theirs.of_genes(shared)
    names = [MAIN] if theirs.kind == "other" or len(shared) <= NARROW else [MAIN, *FURTHER_NORMALISATIONS]
    settings, workers = reader.settings, reader.workers
    projection = Projection.fit(theirs, np.flatnonzero(wanted[shared]), names, settings.seed, workers, renormalise=True)

    def embed(expression: Expression) -> list[Embedding]:
        computed = projection.apply(expression, workers)
        return [Embedding(name, name, values[:, : settings.n_pcs or None]) for name, values in computed.items()]

    return SharedSpace(embed(ours), embed(theirs), missing)

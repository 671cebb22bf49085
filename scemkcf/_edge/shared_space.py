"""Puts a query and a reference in the same embeddings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core._expression import FURTHER_NORMALISATIONS
from .embeddings import Embedding, Reader, has_x
from .expression import NARROW, Expression, Matrix, genes_of_plain_pca, inspect_expression, variable_genes
from .matrices import are_whole_counts, is_lazy
from .modalities import wanted_keys
from .projection import MAIN, Projection
from .report import info, warn
from .slots import PCA, PCA_LOADINGS, is_mudata
from .sources import read_embeddings, rep_exists, stored_shares

_LEAST_SHARED_GENES = 10


@dataclass(frozen=True)
class SharedSpace:
    """Matching embeddings of both, and how many of the reference's genes the query lacks, if they were used."""

    query: list[Embedding]
    reference: list[Embedding]
    is_projected: bool = False
    n_missing_genes: int = 0


def _have_one_pca(query: Any, reference: Any) -> bool | None:
    """Tell by the loadings whether `X_pca` was made for both at once. None means that some are missing."""
    ours, theirs = query.varm.get(PCA_LOADINGS), reference.varm.get(PCA_LOADINGS)
    return None if ours is None or theirs is None else np.array_equal(np.asarray(ours), np.asarray(theirs))


def _pca_is_needed(query: Any, reference: Any, reader: Reader) -> bool:
    """Tell an `X_pca` that was made for both at once and that `X` cannot give back, such as a corrected one."""
    if PCA not in query.obsm or PCA not in reference.obsm:
        return False
    if not (has_x(query) and has_x(reference)):
        return _have_one_pca(query, reference) is not False
    if not _have_one_pca(query, reference):
        return False
    if is_lazy(query.obsm[PCA]):  # too large to check, or to project again
        return True
    parts = [(Matrix.of(data.X, "`X`"), reader.named(data, PCA).values) for data in (query, reference)]
    return genes_of_plain_pca(reference.varm[PCA_LOADINGS], parts) is None


def _shared_by_modalities(query: Any, reference: Any, reps: list[str], computed: list[str]) -> list[str]:
    """Keep the embeddings that we did not compute. Modalities are never projected, so each must have one."""
    given = [rep for rep in reps if rep not in computed]
    pcas = [rep.removesuffix(f":{PCA}") for rep in given if rep.endswith(f":{PCA}")]
    if (
        not given
        or any(rep.endswith(f"_{MAIN}") for rep in reps if rep in computed)
        or not all(rep_exists(data, rep) for rep in given for data in (query, reference))
        or any(_have_one_pca(query.mod[name], reference.mod[name]) is False for name in pcas)
    ):
        raise ValueError(
            "The two objects do not share the embeddings of a clustering. Pass embeddings that were made for both as "
            '`use_rep`, or pass one modality of each, such as `mdata["rna"]`, to project its expression.'
        )
    return given


def _default_reps(query: Any, reference: Any, run: Mapping[str, Any] | None, reader: Reader) -> list[str] | None:
    """Choose the reference's embeddings if the query shares them. None means that expression is to be projected."""
    reps = list(stored_shares(run["params"])) if run else []
    computed = list(run["slots"].get("obsm", [])) if run else []
    if is_mudata(query) or is_mudata(reference):
        return _shared_by_modalities(query, reference, reps, computed)
    if reps and not {PCA, "X", *computed} & set(reps):
        if all(rep_exists(data, rep) for rep in reps for data in (query, reference)):
            return reps
        warn(
            f"The reference was clustered on {reps}, which the two objects do not share, so any correction there is "
            "not applied. Pass an embedding of both as `use_rep`."
        )
    if _pca_is_needed(query, reference, reader):
        return [PCA]
    if not (has_x(query) and has_x(reference)):
        raise ValueError(
            "Without `X` in both objects nothing can be projected. Pass an embedding of both as `use_rep`."
        )
    return None


def _matched(ours: Embedding, theirs: Embedding) -> Embedding:
    """Give the query's embedding the reference's order of columns and its normalisation."""
    values = ours.values
    if ours.columns is not None and theirs.columns is not None and not ours.columns.equals(theirs.columns):
        if ours.columns.is_unique and theirs.columns.isin(ours.columns).all():
            values = values[:, ours.columns.get_indexer(theirs.columns)]
        elif ours.is_x:
            raise ValueError(f"The genes differ, so {ours.rep!r} cannot be used. Keep the same genes in both objects.")
    if values.shape[1] != theirs.values.shape[1]:
        raise ValueError(
            f"{ours.rep!r} has {values.shape[1]} columns in the query and {theirs.values.shape[1]} in the "
            "reference. Pass an embedding that was made for both, or leave out `use_rep` to project expression."
        )
    if theirs.was_logged:
        if isinstance(values, np.ndarray) and not are_whole_counts(values):
            raise ValueError(
                f"{ours.rep!r} holds raw counts in the reference but not in the query. Normalise both alike."
            )
        values = np.log1p(values.astype(np.float64))
    return replace(ours, values=values)


def _from_embeddings(query: Any, reference: Any, use_rep: Any, reader: Reader) -> SharedSpace:
    """Read embeddings that both objects have."""
    if is_mudata(reference) and None in wanted_keys(reference, use_rep).values():
        raise ValueError("Name an embedding for each modality in `use_rep`: those computed apart do not match.")
    theirs = read_embeddings(reference, use_rep, reader)
    # A few query cells cannot tell counts from an embedding, so the reference decides for both.
    ours = read_embeddings(query, use_rep, replace(reader, keep_lazy=True, log_counts=False))
    if not ours:
        raise ValueError("`use_rep` is empty. Name an embedding that both objects have.")
    return SharedSpace([_matched(*pair) for pair in zip(ours, theirs, strict=True)], theirs)


def _best_expression(adata: Any, role: str) -> tuple[Expression, pd.Index]:
    """Take `X`, or `raw` if `X` was scaled and `raw` was not."""
    expression = inspect_expression(adata, f"The {role}'s `X`")
    if expression.kind == "other" and adata.raw is not None:
        raw = inspect_expression(adata.raw, f"The {role}'s `raw.X`")
        if raw.kind != "other":
            return raw, adata.raw.var_names
    return expression, adata.var_names


def _match_genes(ours: pd.Index, theirs: pd.Index, wanted: np.ndarray) -> np.ndarray:
    """Give the query's column for each of the reference's genes, or −1. Enough of the `wanted` ones must be there."""
    if ours.equals(theirs):
        return np.arange(len(theirs))
    if not (ours.is_unique and theirs.is_unique):
        raise ValueError(
            "Gene names repeat, so genes cannot be matched. Run `var_names_make_unique()` on both objects."
        )
    columns = ours.get_indexer(theirs)
    if (n_shared := (wanted & (columns >= 0)).sum()) < np.clip(wanted.sum(), 1, _LEAST_SHARED_GENES):
        raise ValueError(
            f"The query has only {n_shared} of the reference's {wanted.sum():,} genes. Check that both name "
            f"genes alike: the query has {list(ours[:3])}, the reference {list(theirs[:3])}."
        )
    return columns


def _from_expression(query: Any, reference: Any, reader: Reader) -> SharedSpace:
    """Fit embeddings on the reference's genes that the query also has, and project both."""
    ours, our_genes = _best_expression(query, "query")
    theirs, their_genes = _best_expression(reference, "reference")
    if (ours.kind == "other") != (theirs.kind == "other"):
        raise ValueError(
            "`X` is counts or log-normalised in one object and scaled in the other. Put counts or log-normalised "
            "values in `X` or `raw` of both, or pass an embedding of both as `use_rep`."
        )
    wanted = their_genes.isin(reference.var_names[variable_genes(reference)])
    columns = _match_genes(our_genes, their_genes, wanted)
    shared, n_missing = np.flatnonzero(columns >= 0), int((wanted & (columns < 0)).sum())
    report = warn if n_missing else info
    report(f"{n_missing:,} of the reference's {wanted.sum():,} genes are missing from the query, and are not used.")

    ours, theirs = ours.of_genes(columns[shared]), theirs.of_genes(shared)
    names = [MAIN] if theirs.kind == "other" or len(shared) <= NARROW else [MAIN, *FURTHER_NORMALISATIONS]
    settings, workers = reader.settings, reader.workers
    projection = Projection.fit(theirs, np.flatnonzero(wanted[shared]), names, settings.seed, workers, renormalise=True)

    def embed(expression: Expression) -> list[Embedding]:
        computed = projection.apply(expression, workers)
        return [Embedding(name, name, values[:, : settings.n_pcs or None]) for name, values in computed.items()]

    return SharedSpace(embed(ours), embed(theirs), is_projected=True, n_missing_genes=n_missing)


def shared_space(
    query: Any, reference: Any, use_rep: Any, run: Mapping[str, Any] | None, reader: Reader
) -> SharedSpace:
    """Read the embeddings that `use_rep` names. Without it, find shared ones, or project expression."""
    use_rep = _default_reps(query, reference, run, reader) if use_rep is None else use_rep
    if use_rep is None:
        return _from_expression(query, reference, reader)
    return _from_embeddings(query, reference, use_rep, reader)

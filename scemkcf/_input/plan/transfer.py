"""What a query and a reference share: embeddings that were made for both, or genes."""

from dataclasses import replace

import numpy as np

from ..._format.slots import MAIN, MAIN_OF_PEAKS, PANEL, PCA_KEY
from ..._log import warn
from ..._matrix.blocks import largest_size
from ..._matrix.rows import Matrix
from ..arguments.container import Container
from ..findings import Notes
from ..form import LARGEST_LOG
from ..inspection.agreement import genes_of_plain_pca
from ..inspection.assays import Assay
from ..inspection.gene_names import Match
from ..inspection.user_work import pca_key, pca_loadings, probe_of_embedding
from ..inspection.values import declared_form
from ..run import Run

_LEAST_SHARED_GENES = 10
# A query is a panel if it lacks this share of the reference's variable genes, yet this share of its own are known.
_PANEL_SHARE = 0.5


def _have_one_pca(query: Container, reference: Container) -> bool | None:
    """Tell by the loadings whether `X_pca` was made for both at once. None means that some are missing."""
    of_query, of_reference = (pca_loadings(data, pca_key(data) or PCA_KEY) for data in (query, reference))
    return None if of_query is None or of_reference is None else np.array_equal(of_query, of_reference)


def _pca_is_needed(query: Container, reference: Container) -> bool:
    """Detect an `X_pca` that was made for both at once and that `X` cannot give back, such as a corrected one."""
    if (key := pca_key(reference)) is None or key not in query.obsm:
        return False
    if query.X is None or reference.X is None:
        return _have_one_pca(query, reference) is not False
    if not _have_one_pca(query, reference):
        return False
    parts = [(Matrix.of(data.X, "`X`"), probe_of_embedding(data, key)) for data in (query, reference)]
    return genes_of_plain_pca(pca_loadings(reference, key), parts) is None


def _shared_by_modalities(query: Container, reference: Container, reps: list[str], computed: list[str]) -> list[str]:
    """Keep the embeddings that we did not compute. Modalities are never projected, so each must have one."""
    given = [rep for rep in reps if rep not in computed]
    pcas = [name for name, key in map(reference.split_key, given) if name is not None and key == PCA_KEY]
    if (
        not given
        or any(rep.endswith((MAIN, MAIN_OF_PEAKS, PANEL)) for rep in reps if rep in computed)
        or not all(data.has_rep(rep) for rep in given for data in (query, reference))
        or any(_have_one_pca(query.modalities[name], reference.modalities[name]) is False for name in pcas)
    ):
        raise ValueError(
            "The two objects do not share the embeddings of a clustering. Pass embeddings that were made for both as "
            '`use_rep`, or pass one modality of each, such as `mdata["rna"]`, to project its expression.'
        )
    return given


def shared_reps(query: Container, reference: Container, run: Run | None) -> list[str] | None:
    """Choose the reference's embeddings if the query shares them. None means that expression is to be projected."""
    reps, computed = (run.input_reps, run.slots("obsm")) if run else ([], [])
    if query.is_mudata or reference.is_mudata:
        return _shared_by_modalities(query, reference, reps, computed)
    if reps and not {pca_key(reference) or PCA_KEY, "X", *computed} & set(reps):
        if all(data.has_rep(rep) for rep in reps for data in (query, reference)):
            return reps
        warn(
            f"The reference was clustered on {reps}, which the two objects do not share, so any correction there is "
            "not applied. Pass an embedding of both as `use_rep`."
        )
    if _pca_is_needed(query, reference):
        return [pca_key(reference) or PCA_KEY]
    return None


def _logged_if_it_can_be(part: Assay) -> Assay:
    """Take a small panel for log values, if they are from 0 up and of that size."""
    probe = part.matrix.subsample
    if part.is_narrow and probe.data.min(initial=0) >= 0 and largest_size(probe) <= LARGEST_LOG:
        return replace(part, form=declared_form(probe, "log", part.matrix.name, 1, Notes(is_quiet=True)))
    return part


def of_one_kind(query: Assay, reference: Assay) -> tuple[Assay, Assay]:
    """Give both forms that one projection can read. A small panel's logarithms look like any ready values."""
    pairs = ((query, reference), (reference, query))
    new, known = (
        _logged_if_it_can_be(one) if one.form.kind == "scaled" != other.form.kind else one for one, other in pairs
    )
    if known.form.kind in ("protein", "peaks", "intensities") and new.form.kind != "scaled" and not new.form.scale:
        new = new.with_form(kind=known.form.kind)
    elif known.form.is_genes and new.form.kind in ("protein", "peaks", "intensities"):
        new = new.with_form(kind="counts")
    if new.form.kind != known.form.kind and not (new.form.is_genes and known.form.is_genes):
        raise ValueError(
            "`X` is counts or log-normalised in one object and scaled in the other. Put counts or log-normalised "
            "values in `X` or `raw` of both, or pass an embedding of both as `use_rep`."
        )
    return new, known


def genes_to_fit(query: Assay, reference: Assay, match: Match, notes: Notes) -> tuple[np.ndarray, int]:
    """Choose among the shared genes: the reference's variable ones, or all of a panel. Count the missing ones too."""
    is_shared, wanted = match.columns >= 0, np.isin(np.arange(len(match.columns)), reference.features)
    n_shared, n_missing = int(is_shared.sum()), int((wanted & ~is_shared).sum())
    is_panel = n_missing > _PANEL_SHARE * wanted.sum() and n_shared >= _PANEL_SHARE * len(query.names)
    used = is_shared if is_panel else is_shared & wanted
    if used.sum() < np.clip(wanted.sum(), 1, _LEAST_SHARED_GENES):
        if not (query.names.is_unique and reference.names.is_unique):
            raise ValueError(
                "Gene names repeat, so genes cannot be matched. Run `var_names_make_unique()` on both objects."
            )
        raise ValueError(
            f"The query has only {used.sum()} of the reference's {wanted.sum():,} genes. Check that both name genes "
            f"alike, in `var_names` or a column of `var`: the query has {list(query.names[:3])}, the reference "
            f"{list(reference.names[:3])}."
        )
    if n_missing and not is_panel:
        notes.warn(
            f"{n_missing:,} of the reference's {wanted.sum():,} genes are missing from the query, and are not used."
        )
    notes.use(
        f"{used.sum():,} genes of the query's {query.matrix.name} and the reference's {reference.matrix.name}, "
        f"matched by {match.by[0]} and {match.by[1]}"
    )
    return np.flatnonzero(used[is_shared]), n_missing

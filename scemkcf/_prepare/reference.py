"""Reads a query and a reference into the same embeddings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.records import Inputs
from .._inspect.agreement import genes_of_plain_pca
from .._inspect.assays import Assay
from .._inspect.gene_names import Match, match_genes
from .._inspect.neighbors import pca_key, pca_loadings
from .._inspect.parts import Part, logged_if_it_can_be
from .._inspect.plan import unscaled_parts
from .._log import info, warn
from .._matrix.blocks import are_whole_counts, is_lazy
from .._matrix.expression import Expression
from .._matrix.rows import Matrix
from .._model.names import PCA_KEY
from .._read.batches import Batches
from .._read.container import Container
from .._read.notes import Notes
from .._read.options import MatrixOptions
from .._store.runs import stored_batches, stored_priors
from .correction import corrected_toward
from .embeddings import PANEL, Embedding, Reader
from .modalities import wanted_keys
from .projection import MAIN, MAIN_OF_PEAKS, fit_projection, project
from .sources import read_embeddings

_LEAST_SHARED_GENES = 10


@dataclass(frozen=True)
class SharedEmbeddings:
    """Matching embeddings of both, and how many of the reference's genes the query lacks, if they were used."""

    query: list[Embedding]
    reference: list[Embedding]
    is_projected: bool = False
    n_missing_genes: int = 0
    is_corrected: bool = False

    def inputs(self, rows: np.ndarray, n_neighbors: int) -> Inputs:
        """Give the core some of the reference's cells."""
        values, priors = [one.values[rows] for one in self.reference], np.array([one.prior for one in self.reference])
        return Inputs(values, priors, n_neighbors=n_neighbors, modalities=[one.modality for one in self.reference])


def _have_one_pca(query: Container, reference: Container) -> bool | None:
    """Tell by the loadings whether `X_pca` was made for both at once. None means that some are missing."""
    of_query, of_reference = (pca_loadings(data, pca_key(data) or PCA_KEY) for data in (query, reference))
    return (
        None
        if of_query is None or of_reference is None
        else np.array_equal(np.asarray(of_query), np.asarray(of_reference))
    )


def _pca_is_needed(query: Container, reference: Container, reader: Reader) -> bool:
    """Tell an `X_pca` that was made for both at once and that `X` cannot give back, such as a corrected one."""
    if (key := pca_key(reference)) is None or key not in query.obsm:
        return False
    if query.X is None or reference.X is None:
        return _have_one_pca(query, reference) is not False
    if not _have_one_pca(query, reference):
        return False
    if is_lazy(query.obsm[key]):  # too large to check, or to project again
        return True
    reader = replace(reader, notes=Notes(is_quiet=True))
    parts = [(Matrix.of(data.X, "`X`"), reader.named(data, [key])[0].values) for data in (query, reference)]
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


def _default_reps(
    query: Container, reference: Container, run: Mapping[str, Any] | None, reader: Reader
) -> list[str] | None:
    """Choose the reference's embeddings if the query shares them. None means that expression is to be projected."""
    reps = [str(rep) for rep in run["params"].get("uncorrected", stored_priors(run["params"]))] if run else []
    computed = list(run["slots"].get("obsm", [])) if run else []
    if query.is_mudata or reference.is_mudata:
        return _shared_by_modalities(query, reference, reps, computed)
    if reps and not {pca_key(reference) or PCA_KEY, "X", *computed} & set(reps):
        if all(data.has_rep(rep) for rep in reps for data in (query, reference)):
            return reps
        warn(
            f"The reference was clustered on {reps}, which the two objects do not share, so any correction there is "
            "not applied. Pass an embedding of both as `use_rep`."
        )
    if _pca_is_needed(query, reference, reader):
        return [pca_key(reference) or PCA_KEY]
    return None


def _matched(query: Embedding, reference: Embedding) -> Embedding:
    """Give the query's embedding the reference's order of columns and its normalisation."""
    values = query.values
    if query.columns is not None and reference.columns is not None and not query.columns.equals(reference.columns):
        if query.columns.is_unique and reference.columns.isin(query.columns).all():
            values = values[:, query.columns.get_indexer(reference.columns)]
        elif query.is_x:
            raise ValueError(f"The genes differ, so {query.rep!r} cannot be used. Keep the same genes in both objects.")
    if values.shape[1] != reference.values.shape[1]:
        raise ValueError(
            f"{query.rep!r} has {values.shape[1]} columns in the query and {reference.values.shape[1]} in the "
            "reference. Pass an embedding that was made for both, or leave out `use_rep` to project expression."
        )
    if panel := reference.panel:
        if isinstance(values, np.ndarray) and reference.was_whole and not are_whole_counts(values):
            raise ValueError(
                f"{query.rep!r} holds raw counts in the reference but not in the query. Normalise both alike."
            )
        is_lazy_query = not isinstance(values, np.ndarray)
        values = values.rechunk({1: -1}).map_blocks(panel, dtype=np.float64) if is_lazy_query else panel(values)
    return replace(query, values=values)


def _from_embeddings(query: Container, reference: Container, use_rep: Any, reader: Reader) -> SharedEmbeddings:
    """Read embeddings that both objects have."""
    if reference.is_mudata and None in wanted_keys(reference, use_rep).values():
        raise ValueError("Name an embedding for each modality in `use_rep`: those computed apart do not match.")
    of_reference = read_embeddings(reference, use_rep, reader)
    # A few query cells cannot tell counts from an embedding, so the reference decides for both.
    of_query = read_embeddings(
        query, use_rep, replace(reader, is_atlas=True, prepares=False, batches=None, notes=Notes(is_quiet=True))
    )
    if not of_query:
        raise ValueError("`use_rep` is empty. Name an embedding that both objects have.")
    return SharedEmbeddings([_matched(*pair) for pair in zip(of_query, of_reference, strict=True)], of_reference)


def _values_of(data: Container, given: MatrixOptions, notes: Notes) -> tuple[Part, Assay]:
    if (found := unscaled_parts(data, given, notes)) is None:
        raise ValueError(
            "Without `X` in both objects nothing can be projected. Pass an embedding of both as `use_rep`."
        )
    return found[0][0], found[1]


def _alike(query: Part, reference: Part) -> tuple[Expression, Expression]:
    """Give both forms that one projection can read. A small panel's logarithms look like any ready values."""
    pairs = ((query, reference), (reference, query))
    new, known = (
        logged_if_it_can_be(one) if one.form.kind == "scaled" != other.form.kind else one for one, other in pairs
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
    return new.expression, known.expression


def _genes_to_fit(query: Part, reference: Part, match: Match, notes: Notes) -> tuple[np.ndarray, int]:
    """Choose among the shared genes: the reference's variable ones, or all of a panel. Count the missing ones too."""
    is_shared, wanted = match.columns >= 0, np.isin(np.arange(len(match.columns)), reference.features)
    n_shared, n_missing = int(is_shared.sum()), int((wanted & ~is_shared).sum())
    is_panel = n_missing > wanted.sum() / 2 and n_shared >= len(query.names) / 2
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


def _from_expression(
    query: Container, reference: Container, run: Mapping[str, Any] | None, reader: Reader
) -> SharedEmbeddings:
    """Fit embeddings on the reference's genes that the query also has, and project both."""
    settings, workers, notes = reader.settings, reader.workers, reader.notes
    read_as = run.get("read_as", {}) if run else {}
    of_reference = _values_of(reference, MatrixOptions.recorded(reference, read_as), notes.of("The reference"))
    given = MatrixOptions.recorded(query, {name: read_as[name] for name in ["layer"] if name in read_as})
    of_query = _values_of(query, given, notes.of("The query"))
    match = match_genes(of_query, of_reference)
    features, n_missing = _genes_to_fit(of_query[0], of_reference[0], match, notes)
    new, known = _alike(of_query[0], of_reference[0])
    shared = np.flatnonzero(match.columns >= 0)
    new, known = new.of_features(match.columns[shared]), known.of_features(shared)
    projection = fit_projection(known, features, settings.seed, workers, renormalise=True, batches=reader.batches)

    def embed(expression: Expression) -> list[Embedding]:
        computed = project(projection, expression, workers)[0]
        return [Embedding(name, name, values[:, : settings.n_pcs or None]) for name, values in computed.items()]

    return SharedEmbeddings(embed(new), embed(known), is_projected=True, n_missing_genes=n_missing)


def _query_batches(query: Container, columns: list[str]) -> np.ndarray:
    """Divide the query by those of the reference's columns that it has."""
    batches = Batches.read(query, [column for column in columns if query.has_column(column)] or None)
    info(f"    correcting the query, as {len(batches.names) if batches else 1} batches, toward the reference")
    return batches.codes if batches else np.zeros(query.n_obs, np.intp)


def shared_embeddings(
    query: Container, reference: Container, use_rep: Any, run: Mapping[str, Any] | None, reader: Reader
) -> SharedEmbeddings:
    """Read the embeddings that `use_rep` names, find shared ones, or project expression. Correct as `run` did."""
    batches = stored_batches(reference, run["params"], "The reference") if run else None
    reader = replace(reader, batches=batches.codes if batches else None)
    use_rep = _default_reps(query, reference, run, reader) if use_rep is None else use_rep
    if use_rep is None:
        shared = _from_expression(query, reference, run, reader)
    else:
        shared = _from_embeddings(query, reference, use_rep, reader)
    info(f"    {reader.notes}")
    if not run or not batches or all(one.rep in stored_priors(run["params"]) for one in shared.reference):
        return shared  # the two were corrected together, if at all
    query_batches, seed = _query_batches(query, batches.columns), reader.settings.seed
    moved = corrected_toward(shared.query, query_batches, shared.reference, batches.codes, seed, reader.workers)
    return replace(shared, query=moved[0], reference=moved[1], is_corrected=True)

"""Decides which of the user's embeddings are used, and which are made from which values."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._core.embed import follows_library_size
from ..._log import remark
from ..._matrix.blocks import dense, leading_columns, numeric, read_embedding
from ..._text import listed
from ..arguments.container import Container
from ..findings import Notes
from ..form import LARGEST_LOG
from ..inspection.agreement import explained, genes_of_plain_pca, probe_axes
from ..inspection.assays import Assay
from ..inspection.droplets import check_rows_are_cells, warn_of_droplets
from ..inspection.inspector import Inspector, source_of_scaled
from ..inspection.layers import Layer
from ..inspection.modalities import ONLY
from ..inspection.samples import are_separate_pcas, follows_each_sample_apart
from ..inspection.user_work import (
    PICTURE_COLUMNS,
    lsi_key,
    pca_key,
    pca_loadings,
    probe_of_embedding,
    rep_of_neighbors,
    warn_of_unused_corrections,
)

# A PCA is checked by this many leading components, and its link to the matrix by fewer, on at least so many cells.
_CHECKED_COMPONENTS, _LINKED_COMPONENTS, _LEAST_CHECKED_CELLS = 10, 5, 100
# A PCA whose leading components the matrix explains less than this belongs to other values, or other cells.
_UNRELATED = 0.3
# The first axis of the probe has this many times the variance of the last if the cells have any structure.
_STRUCTURE = 3
# Loadings have length 1. Below this squared length, genes that shaped the PCA have been removed.
_WHOLE_LOADINGS = 0.95


@dataclass(frozen=True)
class StoredEmbedding:
    """An embedding in `obsm`, and why it is used. Some of its columns may be `dropped`."""

    key: str
    why: str = ""
    modality: str = ONLY
    dropped: tuple[int, ...] = ()
    is_plain_pca: bool = False


@dataclass(frozen=True)
class Plan:
    """What to read and what to compute, for one AnnData."""

    stored: list[StoredEmbedding] = field(default_factory=list)
    parts: list[Assay] = field(default_factory=list)
    may_store_pca: bool = False


def behind_neighbors(data: Container, notes: Notes) -> StoredEmbedding | None:
    """Give the embedding that the user's neighbours were made from."""
    key = rep_of_neighbors(data, notes)
    return StoredEmbedding(key, "from which your neighbours were made") if key else None


def make_plan(inspector: Inspector) -> Plan:
    """Decide what to use when `use_rep` does not say."""
    adata, given, notes, is_batched = inspector.adata, inspector.given, inspector.notes, inspector.batches is not None
    check_rows_are_cells(adata, notes)
    # Our own PCA is no input. It is made again, so a second run gives what a first one would.
    pca, lsi = pca_key(adata, skip_ours=adata.X is not None), lsi_key(adata)
    is_free = pca is None
    if given.choose_features or given.kind not in (None, "log", "scaled"):
        if pca or lsi:
            notes.leave_out(f'`obsm["{pca or lsi}"]`', "`layer`, `mask_var` or `kind` asks for new embeddings")
        pca = lsi = None
    # With `batch_key` the correction is ours to make, so it starts from the PCA.
    elif not (is_batched and (pca or adata.n_vars)) and (stored := behind_neighbors(adata, notes)):
        return Plan([stored])
    elif not is_batched:
        warn_of_unused_corrections(adata, notes, inspector.ours)
    if (assay := inspector.assay()) is None:
        return Plan([StoredEmbedding(key) for key in [pca or lsi] if key])
    if pca and not (lsi and inspector.first_part(assay).form.kind == "peaks"):
        plan = _around_pca(inspector, pca, assay)
    elif len(parts := inspector.parts(assay)) == 1 and lsi:
        return Plan([_lsi(inspector, lsi, parts[0])])
    else:
        plan = _computed(inspector, parts, may_store_pca=is_free)
    if lsi and (peaks := next((part for part in plan.parts if part.form.kind == "peaks"), None)):
        return Plan([*plan.stored, _lsi(inspector, lsi, peaks)], [part for part in plan.parts if part is not peaks])
    return plan


def matrix_as_embedding(inspector: Inspector) -> Assay | None:
    """Decide what `use_rep="X"` reads: the first modality, with no PCA."""
    if (assay := inspector.assay()) is None:
        return None
    first, *rest = inspector.parts(assay, check=False)
    if rest:
        inspector.notes.leave_out(listed([part.modality for part in rest]), '`use_rep="X"` reads one modality')
    return first


def _computed(inspector: Inspector, parts: list[Assay], *, may_store_pca: bool = False) -> Plan:
    """Plan to make every embedding ourselves."""
    if not parts:
        return Plan()
    may_store_pca &= parts[0].is_all_of_x and parts[0].form.kind in ("log", "scaled")
    return Plan([], [parts[0], *_beside_scaled(inspector, parts[0]), *parts[1:]], may_store_pca)


def _beside_scaled(inspector: Inspector, part: Assay) -> list[Assay]:
    """Give the unscaled values of a part's features, for the further embeddings."""
    if part.form.kind != "scaled" or part.is_narrow or inspector.given.layer is not None:
        return []
    if source := source_of_scaled(inspector.adata, part):
        return [replace(source, main=False)]
    if others := [assay.matrix.name for assay in Layer.others(inspector.adata)]:
        inspector.notes.leave_out(listed(others), f"more than scaling lies between it and {part.matrix.name}")
    return []


def _lsi(inspector: Inspector, key: str, peaks: Assay) -> StoredEmbedding:
    """Use the user's LSI, less any component that follows depth."""
    name, scores = f'`obsm["{key}"]`', probe_of_embedding(inspector.adata, key)
    dropped = np.flatnonzero(follows_library_size(scores, peaks.matrix.subsample.getnnz(axis=1))).tolist()
    if dropped:
        inspector.notes.leave_out(f"component {listed([i + 1 for i in dropped])} of {name}", "it follows depth")
    return StoredEmbedding(key, "your embedding of the peaks", peaks.modality, tuple(dropped))


def _around_pca(inspector: Inspector, key: str, assay: Layer) -> Plan:
    """Use the user's PCA with further embeddings if it is plain, alone if it may be corrected, or not at all."""
    adata, notes, samples = inspector.adata, inspector.notes, inspector.samples
    name, loadings = f'`obsm["{key}"]`', pca_loadings(adata, key)
    scores = read_embedding(leading_columns(adata.obsm[key], name, _CHECKED_COMPONENTS), name)
    if scores.shape[1] <= PICTURE_COLUMNS and not inspector.first_part(assay).is_narrow:
        why = f"it has only {scores.shape[1]} columns, enough to draw the cells but not to tell their types apart"
        notes.leave_out(name, why, f'A new embedding was made. To use yours, pass `use_rep="{key}"`.')
        return _computed(inspector, inspector.parts(assay))
    probed = scores[rows := assay.matrix.subsample_rows]
    candidates = [assay, *(one for one in Layer.others(adata) if one.holder is adata)]
    for source in candidates if loadings is not None and assay.holder is adata else []:
        if (genes := genes_of_plain_pca(loadings, [(source.matrix, probed)])) is not None:
            return _around_plain_pca(inspector, key, source, genes)
    part = inspector.first_part(assay)
    axes, leading = probe_axes(part), probed / np.abs(scores).max(initial=1e-300)
    is_checked = len(rows) >= _LEAST_CHECKED_CELLS and not part.is_narrow and np.ptp(axes) > 0
    if are_separate_pcas(scores, samples) or (is_checked and follows_each_sample_apart(leading, axes, rows, samples)):
        notes.leave_out(
            name,
            "it was computed for each sample separately and then concatenated, so it is not one space",
            f'A new one was made. Run `sc.pp.pca` on all cells together, or pass `use_rep="{key}"` to use it.',
        )
        return _computed(inspector, inspector.parts(assay))
    remedy = f'It is used all the same. Run `sc.pp.pca` again, or pass `use_rep="{key}"` if it is right.'
    has_structure = is_checked and axes[:, 0].var() > _STRUCTURE * axes[:, -1].var()
    if has_structure and explained(axes, leading[:, :_LINKED_COMPONENTS]) < _UNRELATED:
        cause = "as if it were of other values or of cells in another order"
        notes.warn(f"{name} does not follow from {assay.matrix.name}, {cause}. {remedy}")
    elif loadings is not None and _have_lost_genes(loadings):
        notes.warn(f"{name} was computed earlier, with genes that have been removed since. {remedy}")
    elif loadings is None and not part.is_narrow and not notes.is_quiet:
        remark(
            f"{name} has no loadings in `varm`, so it may hold a correction and is used alone. If it is a plain PCA, "
            "run `sc.pp.pca` again: further embeddings are then added, which keep a few genes from ruling the clusters."
        )
    warn_of_droplets(part, notes)
    notes.leave_out(assay.matrix.name, f"{name} is not known to be its plain PCA, and may hold a correction")
    return Plan([StoredEmbedding(key)])


def _have_lost_genes(loadings: Any) -> bool:
    """Detect loadings that were of length 1 before some of their rows were removed."""
    squares = (dense(numeric(loadings, "The PCA's loadings"))[:, :_CHECKED_COMPONENTS] ** 2).sum(axis=0)
    return bool(0 < squares.min() < _WHOLE_LOADINGS and squares.max() < 1 / _WHOLE_LOADINGS)


def _around_plain_pca(inspector: Inspector, key: str, assay: Layer, genes: np.ndarray) -> Plan:
    """Add further embeddings of the same `genes` to a PCA of this assay, unless its values were not fit for a PCA."""
    if not (parts := inspector.parts(assay)):
        return Plan()
    first, own = parts[0], inspector.first_part(assay)
    features, values = np.flatnonzero(np.isin(first.matrix.positions, genes)), own.matrix.subsample.data
    is_logged_peaks = own.form.kind == "peaks" and values.max() < LARGEST_LOG and values.min() != 1
    if first.assay is not assay:
        why = "it is a PCA of values that were not fit to be scaled"
    elif len(features) < len(genes) or first.form.least_detected > 1:
        why = "it was computed with features or rows that do not belong with the rest"
    elif own.form.kind not in ("log", "scaled") and not is_logged_peaks:
        why = "it is a PCA of counts that were not log-normalised" + " alike" * bool(own.form.scale)
        why = "it is a PCA of intensities that were not transformed" if own.form.kind == "intensities" else why
    else:
        stored = StoredEmbedding(key, f"the PCA of {assay.matrix.name}", first.modality, is_plain_pca=assay.is_x)
        first = replace(first, features=features, main=is_logged_peaks)
        beside = [] if first.is_narrow else _beside_scaled(inspector, first) if first.form.kind == "scaled" else [first]
        return Plan([stored], [*beside, *parts[1:]])
    inspector.notes.leave_out(
        f'`obsm["{key}"]`', why, f'A new embedding was made. To use yours, pass `use_rep="{key}"`.'
    )
    return _computed(inspector, parts)


def inspect_behind(inspector: Inspector, key: str) -> None:
    """Quietly inspect the genes behind an embedding that is used alone, if they plainly are behind it."""
    quiet = replace(inspector, notes=Notes(is_quiet=True))
    if (assay := quiet.assay()) is None or len(assay.matrix.subsample_rows) < _LEAST_CHECKED_CELLS:
        return
    part, scores = quiet.first_part(assay), probe_of_embedding(inspector.adata, key)[:, :_LINKED_COMPONENTS]
    if not part.is_narrow and explained(probe_axes(part), scores / np.abs(scores).max(initial=1e-300)) > _UNRELATED:
        quiet.parts(assay)

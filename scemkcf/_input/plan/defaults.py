"""Decides what to read from an AnnData when `use_rep` does not say: the user's own work first, and then ours."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._core.embed import follows_library_size
from ..._matrix.blocks import dense, leading_columns, numeric, read_embedding
from ..._text import listed
from ..arguments.container import Container
from ..findings import Finding, left_out, remark, warning
from ..form import LARGEST_LOG
from ..inspection.agreement import adjusted_r2, genes_of_plain_pca, quick_pca
from ..inspection.assays import ONLY, Assay
from ..inspection.droplets import estimated_droplets_warning, transposed_warning
from ..inspection.inspector import Division, Inspector, source_of_scaled
from ..inspection.layers import Layer, choose_layer
from ..inspection.samples import are_separate_pcas, is_rotated_by_sample
from ..inspection.user_work import (
    PICTURE_COLUMNS,
    lsi_key,
    pca_key,
    pca_loadings,
    rep_of_neighbors,
    subsample_of_embedding,
    unreadable_mark_warning,
    unused_corrections_warning,
)
from ..kinds import SCALED

# A PCA is checked by this many leading components, and its link to the matrix by fewer, on at least so many cells.
_CHECKED_COMPONENTS = 10
_LINKED_COMPONENTS = 5
_MIN_CHECKED_CELLS = 100
# An embedding whose leading columns the matrix explains less than this (R²) is of other values, or other cells.
_UNRELATED = 0.3
# The first component of a quick PCA has this many times the variance of the last if the cells have any structure.
_STRUCTURE = 3
# Loadings have length 1. Below this squared length, genes that shaped the PCA have been removed.
_WHOLE_LOADINGS = 0.95


@dataclass(frozen=True)
class Stored:
    """An embedding in `obsm` that was chosen for the user. The fields are those of a `Table`."""

    key: str
    reason: str = ""
    modality: str = ONLY
    dropped: tuple[int, ...] = ()
    is_plain_pca: bool = False


@dataclass(frozen=True)
class Computed:
    """An assay to embed. Without `main`, it gives only the further embeddings of genes."""

    assay: Assay
    main: bool = True


@dataclass(frozen=True)
class Choice:
    """The embeddings to read and to compute, the checked `assays` that lie behind them, and the findings."""

    stored: list[Stored] = field(default_factory=list)
    computed: list[Computed] = field(default_factory=list)
    assays: list[Assay] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    stores_pca: bool = False

    def after(self, findings: list[Finding]) -> "Choice":
        """Put earlier findings before its own."""
        return replace(self, findings=findings + self.findings)


def behind_neighbors(data: Container) -> Choice:
    """Choose the embedding that the user's neighbours were made from, if there is one."""
    key, findings = rep_of_neighbors(data)
    return Choice([Stored(key, "from which your neighbours were made")] if key else [], findings=findings)


def choose_embeddings(inspector: Inspector) -> Choice:
    """Take the embedding behind the user's neighbours, or else their PCA or LSI, or else compute our own."""
    adata = inspector.adata
    findings = transposed_warning(adata) + unreadable_mark_warning(adata)
    # Our own PCA is no input. It is made again, so a second run gives what a first one would.
    pca = pca_key(adata, skip_ours=adata.X is not None)
    lsi = lsi_key(adata)
    may_store_pca = pca is None
    if inspector.options.need_new_embeddings:
        if pca or lsi:
            findings += left_out(f'`obsm["{pca or lsi}"]`', "`layer`, `mask_var` or `kind` asks for new embeddings")
        pca = lsi = None
    elif inspector.batches is None or not (pca or adata.n_vars):  # else the correction is ours, from the PCA
        choice = behind_neighbors(adata)
        if choice.stored:
            return _with_genes_behind(inspector, choice).after(findings)
        findings += choice.findings
        if inspector.batches is None:
            findings += unused_corrections_warning(adata, inspector.our_keys)

    layer, layer_findings = choose_layer(adata, inspector.options.layer)
    findings += layer_findings
    if layer is None:
        key = pca or lsi
        return Choice([Stored(key)] if key else [], findings=findings)
    division = inspector.divide(layer)
    if pca and not (lsi and division.first.kind.is_binary):
        choice = _around_pca(inspector, pca, division)
    else:
        assays, assay_findings = inspector.checked(division)
        findings += assay_findings
        if lsi and len(assays) == 1:
            return _with_lsi(adata, lsi, assays[0], Choice(assays=assays, findings=findings))
        choice = _all_computed(inspector, assays, may_store_pca=may_store_pca)
    peaks = [computed.assay for computed in choice.computed if computed.assay.kind.is_binary]
    if lsi and peaks:
        choice = _with_lsi(adata, lsi, peaks[0], choice)
    return choice.after(findings)


def _all_computed(inspector: Inspector, assays: list[Assay], *, may_store_pca: bool = False) -> Choice:
    """Choose to make every embedding ourselves."""
    if not assays:
        return Choice()
    first, *others = assays
    further, findings = _further_behind_scaled(inspector, first)
    stores_pca = may_store_pca and first.is_all_of_x and first.kind.is_ready
    return Choice([], [Computed(first), *further, *map(Computed, others)], assays, findings, stores_pca)


def _further_behind_scaled(inspector: Inspector, assay: Assay) -> tuple[list[Computed], list[Finding]]:
    """Choose the unscaled values behind a scaled assay, if they were kept, for the further embeddings."""
    if assay.kind != SCALED or assay.is_narrow or inspector.options.layer is not None:
        return [], []
    if source := source_of_scaled(inspector.adata, assay):
        return [Computed(source, main=False)], []
    if names := [layer.matrix.name for layer in Layer.beside_x(inspector.adata)]:
        return [], left_out(listed(names), f"more than scaling lies between it and {assay.matrix.name}")
    return [], []


def _with_lsi(adata: Container, key: str, peaks: Assay, choice: Choice) -> Choice:
    """Use the user's LSI in place of our own, less any component that follows library size."""
    n_open_peaks = peaks.matrix.subsample.getnnz(axis=1)
    dropped = np.flatnonzero(follows_library_size(subsample_of_embedding(adata, key), n_open_peaks)).tolist()
    findings = list(choice.findings)
    if dropped:
        numbers = listed([column + 1 for column in dropped])
        findings += left_out(f'component {numbers} of `obsm["{key}"]`', "it follows library size")
    stored = Stored(key, "your embedding of the peaks", peaks.modality, tuple(dropped))
    computed = [computed for computed in choice.computed if computed.assay is not peaks]
    return Choice([*choice.stored, stored], computed, choice.assays, findings)


def _pca_left_out(key: str, why: str) -> list[Finding]:
    return left_out(f'`obsm["{key}"]`', why, f'A new embedding was made. To use yours, pass `use_rep="{key}"`.')


def _instead_of_pca(inspector: Inspector, division: Division, findings: list[Finding]) -> Choice:
    assays, assay_findings = inspector.checked(division)
    return _all_computed(inspector, assays).after(findings + assay_findings)


def _around_pca(inspector: Inspector, key: str, division: Division) -> Choice:
    """Use the user's PCA with further embeddings if it is plain, alone if it may be corrected, or not at all."""
    adata = inspector.adata
    layer = division.layer
    name = f'`obsm["{key}"]`'
    scores = read_embedding(leading_columns(adata.obsm[key], name, _CHECKED_COMPONENTS), name)
    if scores.shape[1] <= PICTURE_COLUMNS and not division.first.is_narrow:
        why = f"it has only {scores.shape[1]} columns, enough to draw the cells but not to tell their types apart"
        return _instead_of_pca(inspector, division, _pca_left_out(key, why))

    loadings = pca_loadings(adata, key)
    if loadings is not None and not layer.is_raw:
        for source in [layer, *(other for other in Layer.beside_x(adata) if not other.is_raw)]:
            genes = genes_of_plain_pca(loadings, [(source.matrix, scores[source.matrix.subsample_rows])])
            if genes is not None:
                return _around_plain_pca(
                    inspector, key, division if source is layer else inspector.divide(source), genes
                )
    return _around_other_pca(inspector, key, division, scores)


def _around_other_pca(inspector: Inspector, key: str, division: Division, scores: np.ndarray) -> Choice:
    """Use alone a PCA that no matrix gives back, unless it was made for each sample. `scores` are its leading ones."""
    name = f'`obsm["{key}"]`'
    assay = division.first
    rows = assay.matrix.subsample_rows
    components = quick_pca(assay)
    subsampled = scores[rows] / np.abs(scores).max(initial=1e-300)
    can_compare = len(rows) >= _MIN_CHECKED_CELLS and not assay.is_narrow and np.ptp(components) > 0
    samples = inspector.samples
    if are_separate_pcas(scores, samples) or (
        can_compare and is_rotated_by_sample(subsampled, components, rows, samples)
    ):
        findings = left_out(
            name,
            "it was computed for each sample separately and then concatenated, so it is not one space",
            f'A new one was made. Run `sc.pp.pca` on all cells together, or pass `use_rep="{key}"` to use it.',
        )
        return _instead_of_pca(inspector, division, findings)

    loadings = pca_loadings(inspector.adata, key)
    remedy = f'It is used all the same. Run `sc.pp.pca` again, or pass `use_rep="{key}"` if it is right.'
    has_structure = can_compare and components[:, 0].var() > _STRUCTURE * components[:, -1].var()
    findings = []
    if has_structure and adjusted_r2(components, subsampled[:, :_LINKED_COMPONENTS]) < _UNRELATED:
        cause = "as if it were of other values or of cells in another order"
        findings += warning(f"{name} does not follow from {assay.matrix.name}, {cause}. {remedy}")
    elif loadings is not None and _have_lost_genes(loadings):
        findings += warning(f"{name} was computed earlier, with genes that have been removed since. {remedy}")
    elif loadings is None and not assay.is_narrow:
        findings += remark(
            f"{name} has no loadings in `varm`, so it may hold a correction and is used alone. If it is a plain PCA, "
            "run `sc.pp.pca` again: further embeddings are then added, which keep a few genes from ruling the clusters."
        )
    findings += estimated_droplets_warning(assay)
    findings += left_out(assay.matrix.name, f"{name} is not known to be its plain PCA, and may hold a correction")
    return Choice([Stored(key)], assays=_assays_behind(inspector, key, division), findings=findings)


def _have_lost_genes(loadings: Any) -> bool:
    """Detect loadings that were of length 1 before some of their rows were removed."""
    squares = (dense(numeric(loadings, "The PCA's loadings"))[:, :_CHECKED_COMPONENTS] ** 2).sum(axis=0)
    return bool(0 < squares.min() < _WHOLE_LOADINGS and squares.max() < 1 / _WHOLE_LOADINGS)


def _are_logged_peaks(assay: Assay) -> bool:
    values = assay.matrix.subsample.data
    return bool(assay.kind.is_binary and values.max() < LARGEST_LOG and values.min() != 1)


def _fault_of_plain_pca(division: Division, checked: Assay, genes: np.ndarray) -> str:
    """Say why the PCA of these `genes` of a layer should not be clustered, or give "" if it may be."""
    as_stored = division.first
    if checked.layer is not division.layer:
        return "it is a PCA of values that were not fit to be scaled"
    if not np.isin(genes, checked.matrix.positions).all() or checked.form.min_genes > 1:
        return "it was computed with features or rows that do not belong with the rest"
    if as_stored.kind.is_ready or _are_logged_peaks(as_stored):
        return ""
    if not as_stored.kind.is_counted:
        return f"it is a PCA of {as_stored.kind.name} that were not transformed"
    if as_stored.form.log_scale:
        return "it is a PCA of counts that were not log-normalised alike"
    return "it is a PCA of counts that were not log-normalised"


def _around_plain_pca(inspector: Inspector, key: str, division: Division, genes: np.ndarray) -> Choice:
    """Add further embeddings of the same `genes` to a PCA of this layer, unless its values were not fit for a PCA."""
    assays, findings = inspector.checked(division)
    if not assays:
        return Choice(findings=findings)
    first, *others = assays
    if fault := _fault_of_plain_pca(division, first, genes):
        return _all_computed(inspector, assays).after(findings + _pca_left_out(key, fault))

    layer = division.layer
    stored = Stored(key, f"the PCA of {layer.matrix.name}", first.modality, is_plain_pca=layer.is_x)
    same_genes = replace(first, highly_variable=np.flatnonzero(np.isin(first.matrix.positions, genes)))
    further, further_findings = _further_behind_scaled(inspector, same_genes)
    if first.kind != SCALED and not first.is_narrow:
        further = [Computed(same_genes, main=_are_logged_peaks(division.first))]  # a PCA of peaks gets an LSI beside it
    return Choice([stored], [*further, *map(Computed, others)], assays, findings + further_findings)


def _with_genes_behind(inspector: Inspector, choice: Choice) -> Choice:
    layer, _ = choose_layer(inspector.adata, inspector.options.layer)
    if layer is None:
        return choice
    return replace(choice, assays=_assays_behind(inspector, choice.stored[0].key, inspector.divide(layer)))


def _assays_behind(inspector: Inspector, key: str, division: Division) -> list[Assay]:
    """Give the assays behind an embedding that is used alone, if it plainly follows from them.

    They are not embedded, so what is found in them is of no concern to the user.
    """
    assay = division.first
    if assay.is_narrow or len(assay.matrix.subsample_rows) < _MIN_CHECKED_CELLS:
        return []
    scores = subsample_of_embedding(inspector.adata, key)[:, :_LINKED_COMPONENTS]
    if not adjusted_r2(quick_pca(assay), scores / np.abs(scores).max(initial=1e-300)) > _UNRELATED:
        return []
    assays, _ = inspector.checked(division)
    return assays

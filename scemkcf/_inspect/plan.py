"""Puts the judgements together: which stored embedding is used, and which are made from which values."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._core.compute.workers import SERIAL, Workers
from .._core.embed import follow_depth
from .._matrix.blocks import dense, is_lazy, leading_columns, read_embedding
from .._matrix.expression import NARROW
from .._matrix.rows import Matrix
from .._read.container import Container
from .._read.notes import Notes, listed
from .._read.options import MatrixOptions
from .agreement import explained, genes_of_plain_pca, is_only_scaled, probe_axes, scale_from_counts
from .assays import COUNT_LAYERS, Assay
from .cells import check_rows_are_cells, empty_rows_warning, least_detected
from .kinds import NOT_ALIKE, fault_before_scaling
from .neighbors import lsi_key, pca_key, pca_loadings, pointed_to, warn_of_unused_corrections
from .parts import ONLY, Part, divide_matrix
from .samples import Samples, are_separate_pcas, follows_each_sample_apart, genes_in_every_sample
from .tags import behave_like_hashtags

_QUIET = partial(Notes, is_quiet=True)
# A PCA whose leading components the matrix explains less than this belongs to other values, or other cells.
_UNRELATED = 0.3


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
    parts: list[Part] = field(default_factory=list)
    may_store_pca: bool = False


def _source_of_scaled(adata: Container, part: Part) -> tuple[Part, np.ndarray] | None:
    """Find the counts or logs that were scaled, with nothing else done to them, and each feature's column there."""
    for assay in Assay.others(adata):
        if assay.matrix.name == part.matrix.name or assay.matrix.shape[0] != part.matrix.shape[0]:
            continue
        source = divide_matrix(assay, MatrixOptions(), _QUIET())[0]
        if source.form.is_genes and not source.is_narrow and source.names.is_unique:
            columns = source.names.get_indexer(part.names)
            if (columns >= 0).all() and is_only_scaled(part.matrix.probe, source.matrix.probe[:, columns]):
                return source, columns
    return None


@dataclass(frozen=True)
class Inspector:
    """Decides for one AnnData. In a MuData, it has the modality's `name`, and `others` are the rest."""

    adata: Container
    given: MatrixOptions
    notes: Notes
    workers: Workers = SERIAL
    batches: np.ndarray | None = None
    name: str = ""
    others: tuple[Container, ...] = ()

    @cached_property
    def _samples(self) -> Samples:
        return Samples(self.adata, self.batches)

    def pointed_to(self) -> StoredEmbedding | None:
        """Give the embedding that the user's neighbours were made from."""
        key = pointed_to(self.adata, self.notes)
        return StoredEmbedding(key, "from which your neighbours were made") if key else None

    def plan(self) -> Plan:
        """Decide what to use when `use_rep` does not say."""
        adata, given, notes = self.adata, self.given, self.notes
        check_rows_are_cells(adata, notes)
        afresh = given.choose_features or given.kind not in (None, "log", "scaled")
        pca, lsi = (None, None) if afresh else (pca_key(adata), lsi_key(adata))
        # With `batch_key` the correction is ours to make, so it starts from the PCA.
        if not afresh and (self.batches is None or not (pca or adata.n_vars)) and (stored := self.pointed_to()):
            return Plan([stored])
        if self.batches is None and not afresh:
            warn_of_unused_corrections(adata, notes)
        if afresh and (unused := pca_key(adata) or lsi_key(adata)):
            notes.leave_out(f'`obsm["{unused}"]`', "`layer`, `mask_var` or `kind` asks for new embeddings")
        # An embedding that is read chunk by chunk is an atlas's, too large to check.
        is_atlas = pca is not None and is_lazy(adata.obsm[pca])
        if is_atlas or (assay := Assay.choose(adata, given.layer, notes)) is None:
            return Plan([StoredEmbedding(key) for key in [pca or lsi] if key])
        if lsi and not (pca and divide_matrix(assay, given, _QUIET(), self.name)[0].form.kind != "peaks"):
            parts = self._parts(assay)
            if len(parts) == 1:
                return Plan([self._lsi(lsi, parts[0])])
            plan = self._computed(parts)
        else:
            plan = self._around_pca(pca, assay) if pca else self._computed(self._parts(assay))
        if lsi and (peaks := next((part for part in plan.parts if part.form.kind == "peaks"), None)):
            return Plan([*plan.stored, self._lsi(lsi, peaks)], [part for part in plan.parts if part is not peaks])
        return plan

    def matrix_as_embedding(self) -> Part | None:
        """Decide what `use_rep="X"` reads: the first modality, with no PCA."""
        if (assay := Assay.choose(self.adata, self.given.layer, self.notes)) is None:
            return None
        first, *rest = divide_matrix(assay, self.given, self.notes, self.name)
        if rest:
            self.notes.leave_out(listed([part.modality for part in rest]), '`use_rep="X"` reads one modality')
        return first

    def _parts(self, assay: Assay) -> list[Part]:
        parts = divide_matrix(assay, self.given, self.notes, self.name)
        if parts[0].form.is_genes and not parts[0].is_narrow:
            parts[0] = self._checked_genes(parts[0], assay)
        elif parts[0].form.kind == "scaled" and not parts[0].is_narrow and not self.given:
            parts[0] = self._checked_scaled(parts[0])
        if self.given.choose_features:
            return parts
        kept = [self._without_hashtags(part, parts[0]) for part in parts]
        return [part for part in kept if part]

    def _checked_genes(self, part: Part, assay: Assay) -> Part:
        """Look for a sample's missing genes, for empty droplets, and for the raw counts."""
        shares_cells = part.matrix.shape[1] < assay.matrix.shape[1] and not self.given.choose_features
        if part.form.kind == "log" and shares_cells and self.given.kind is None:
            part = part.with_form(kind="counts")  # the other features were counted in each cell's depth
        if self.given.mask(assay.holder) is None:
            shared = genes_in_every_sample(part.matrix, self._samples, self.notes, self.workers)
            part = part if shared is None else part.keeping(shared).with_form(kind="counts")
        part = part.with_form(least_detected=least_detected(part.form.counts(part.matrix.probe)))
        return part if self.given.layer is not None else self._with_counts(part, assay)

    def _checked_scaled(self, part: Part) -> Part:
        """Go back to the unscaled values if they were not fit to be scaled."""
        source, columns = _source_of_scaled(self.adata, part) or (None, None)
        is_mixed_source = source is not None and source.form.kind == "counts" and bool(source.form.scale)
        if not (fault := NOT_ALIKE if is_mixed_source else fault_before_scaling(part.matrix.probe)):
            return part
        self.notes.warn(
            f"It seems that the cells of {part.matrix.name} {fault} before it was scaled, so "
            f"{f'{source.matrix.name} is read instead' if source else 'the clusters may follow that'}. "
            'Log-normalise all the raw counts together, or pass `kind="scaled"` to use it as it is.'
        )
        if source is None or columns is None:
            return part
        return replace(source, modality=part.modality, features=columns[part.features]).with_form(kind="counts")

    def _with_counts(self, part: Part, assay: Assay) -> Part:
        layers = {name.lower(): name for name in assay.holder.layers}
        layer = next((layers[name] for name in COUNT_LAYERS if name in layers), None)
        if layer is None or part.form.kind != "log" or not part.matrix.source.is_at_hand:
            return part
        counts = Assay.of(assay.holder, layer).matrix.of_columns(part.matrix.positions)
        if not counts.source.is_at_hand:
            return part
        if scale := scale_from_counts(part.matrix.probe, counts.probe):
            return replace(part, expression=replace(part.with_form(scale=scale).expression, counts=counts))
        # Either the layer is not raw, or something was taken out of the values, which it would bring back.
        self.notes.leave_out(counts.name, f"{part.matrix.name} does not follow from it")
        return part

    def _guide(self, genes: Part | None, panel: Matrix) -> tuple[np.ndarray, np.ndarray] | None:
        if genes:
            return dense(panel.probe), probe_axes(genes.expression, 15)
        other = max(self.others, key=lambda one: one.n_vars)
        own = self.adata.obs_names
        if not (own.is_unique and (assay := Assay.choose(other, None, _QUIET()))):
            return None
        rows = own.get_indexer(other.obs_names[assay.matrix.probe_rows])
        shared = np.flatnonzero(rows >= 0)[np.argsort(rows[rows >= 0])]
        if len(shared) < 60:
            return None
        axes = probe_axes(divide_matrix(assay, MatrixOptions(), _QUIET())[0].expression, 15)
        return dense(panel.take(rows[shared])), axes[shared]

    def _without_hashtags(self, part: Part, first: Part) -> Part | None:
        is_beside_genes = part is not first or any(other.n_vars > max(NARROW, len(part.names)) for other in self.others)
        is_raw = part.form.kind == "protein" or (part.form.kind == "counts" and part.is_narrow)
        if not (is_beside_genes and (is_raw or (part is not first and part.is_narrow))):
            return part
        guide = partial(self._guide, None if part is first else first)
        marked = behave_like_hashtags(part.matrix, np.asarray(part.names), not is_raw, guide)
        if marked.any():
            self.notes.leave_out(
                listed(part.names[marked]) + (" among the `feature_types`" * (part is not first)),
                "each cell has one of them, whatever its type, as with sample hashtags",
                "If they are markers, pass `mask_var=None` to keep them.",
            )
            return None if marked.all() else replace(part.keeping(~marked), is_all_of_x=False)
        return part

    def _computed(self, parts: list[Part]) -> Plan:
        """Make every embedding ourselves."""
        if not parts:
            return Plan()
        first, is_free = parts[0], pca_key(self.adata) is None
        may_store_pca = is_free and first.is_all_of_x and first.form.kind in ("log", "scaled")
        return Plan([], [first, *self._beside_scaled(first), *parts[1:]], may_store_pca)

    def _beside_scaled(self, part: Part) -> list[Part]:
        """Give the unscaled values of a part's features, for the further embeddings."""
        if part.form.kind != "scaled" or part.is_narrow or self.given.layer is not None:
            return []
        if found := _source_of_scaled(self.adata, part):
            return [replace(found[0], modality=part.modality, features=found[1][part.features], main=False)]
        if others := [assay.matrix.name for assay in Assay.others(self.adata)]:
            self.notes.leave_out(listed(others), f"more than scaling lies between it and {part.matrix.name}")
        return []

    def _lsi(self, key: str, peaks: Part) -> StoredEmbedding:
        name, rows = f'`obsm["{key}"]`', peaks.matrix.probe_rows
        if is_lazy(self.adata.obsm[key]):
            return StoredEmbedding(key, modality=peaks.modality)
        scores = read_embedding(leading_columns(self.adata.obsm[key], name, None), name)[rows]
        dropped = np.flatnonzero(follow_depth(scores, peaks.matrix.probe.getnnz(axis=1))).tolist()
        if dropped:
            self.notes.leave_out(f"component {listed([i + 1 for i in dropped])} of {name}", "it follows depth")
        return StoredEmbedding(key, "your embedding of the peaks", peaks.modality, tuple(dropped))

    def _around_pca(self, key: str, assay: Assay) -> Plan:
        """Use the user's PCA with further embeddings if it is plain, alone if it may be corrected, or not at all."""
        name, loadings = f'`obsm["{key}"]`', pca_loadings(self.adata, key)
        scores = read_embedding(leading_columns(self.adata.obsm[key], name, 10), name)
        candidates = [assay, *(one for one in Assay.others(self.adata) if one.holder is self.adata)]
        for source in candidates if loadings is not None and assay.holder is self.adata else []:
            if (genes := genes_of_plain_pca(loadings, [(source.matrix, scores)])) is not None:
                return self._around_plain_pca(key, source, genes)
        part = divide_matrix(assay, self.given, _QUIET(), self.name)[0]
        axes, rows = probe_axes(part.expression, 15), part.matrix.probe_rows
        is_checked = len(rows) >= 100 and not part.is_narrow and np.ptp(axes) > 0
        leading = scores[rows] / np.abs(scores).max(initial=1e-300)
        if are_separate_pcas(scores, self._samples) or (
            is_checked and follows_each_sample_apart(leading, axes, rows, self._samples)
        ):
            self.notes.leave_out(
                name,
                "it was computed for each sample separately and then concatenated, so it is not one space",
                f'A new one was made. Run `sc.pp.pca` on all cells together, or pass `use_rep="{key}"` to use it.',
            )
            return self._computed(self._parts(assay))
        if is_checked and _has_structure(axes) and explained(axes, leading[:, :5]) < _UNRELATED:
            self.notes.warn(
                f"{name} does not follow from {assay.matrix.name}, as if it were of other values or of cells in "
                "another order. It is used all the same. "
                f'Run `sc.pp.pca` again, or pass `use_rep="{key}"` if it is right.'
            )
        self._warn_of_droplets(part)
        self.notes.leave_out(
            assay.matrix.name,
            f"{name} is not known to be its plain PCA, and may hold a correction",
        )
        return Plan([StoredEmbedding(key)])

    def _warn_of_droplets(self, part: Part) -> None:
        """Warn from the probe alone, when the matrix will not be read."""
        if part.form.is_genes and not part.is_narrow:
            least = least_detected(part.form.counts(part.matrix.probe))
            if share := np.mean(part.matrix.probe.getnnz(axis=1) < least):
                n_empty = round(share * part.matrix.shape[0])
                self.notes.warn(empty_rows_warning(n_empty, part.matrix.name, least, is_estimate=True))

    def _around_plain_pca(self, key: str, assay: Assay, genes: np.ndarray) -> Plan:
        name, parts = f'`obsm["{key}"]`', self._parts(assay)
        if not parts:
            return Plan()
        first, own = parts[0], divide_matrix(assay, self.given, _QUIET(), self.name)[0]
        features = np.flatnonzero(np.isin(first.matrix.positions, genes))
        is_logged_peaks = (
            own.form.kind == "peaks" and own.matrix.probe.data.max() < 25 and own.matrix.probe.data.min() != 1
        )
        if first.matrix.source is not assay.matrix.source:
            why = "it is a PCA of values that were not fit to be scaled"
        elif len(features) < len(genes) or first.form.least_detected > 1:
            why = "it was computed with features or rows that do not belong with the rest"
        elif own.form.kind not in ("log", "scaled") and not is_logged_peaks:
            why = "it is a PCA of counts that were not log-normalised" + " alike" * bool(own.form.scale)
            why = "it is a PCA of intensities that were not transformed" if own.form.kind == "intensities" else why
        else:
            stored = StoredEmbedding(key, f"the PCA of {assay.matrix.name}", first.modality, is_plain_pca=assay.is_x)
            first = replace(first, features=features, main=is_logged_peaks)
            beside = [] if first.is_narrow else self._beside_scaled(first) if first.form.kind == "scaled" else [first]
            return Plan([stored], [*beside, *parts[1:]])
        self.notes.leave_out(name, why, f'A new embedding was made. To use yours, pass `use_rep="{key}"`.')
        return self._computed(parts)


def _has_structure(axes: np.ndarray) -> bool:
    """Tell leading axes that stand out from noise, which another sample of the cells would share."""
    return bool(axes[:, 0].var() > 3 * axes[:, -1].var())


def unscaled_parts(
    adata: Container, given: MatrixOptions, notes: Notes, name: str = ""
) -> tuple[list[Part], Assay] | None:
    """Give each modality's values, from before any scaling if those were kept, and the matrix that they are in."""
    if (assay := Assay.choose(adata, given.layer, notes)) is None:
        return None
    parts = divide_matrix(assay, given, notes, name)
    if parts[0].form.kind == "scaled" and not given:
        for other in sorted(Assay.others(adata), key=lambda one: one.holder is adata):
            found = divide_matrix(other, given, _QUIET(), name)
            if found[0].form.is_genes and (other.holder is not adata or not parts[0].is_narrow):
                variable = np.flatnonzero(pd.Index(found[0].names).isin(parts[0].names[parts[0].features]))
                return [replace(found[0], features=variable) if len(variable) > 1 else found[0], *found[1:]], other
    return parts, assay

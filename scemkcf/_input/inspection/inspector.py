"""Finds the assays of one AnnData: as an earlier run read them, or else by inspecting its matrix."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.compute.workers import SERIAL, Workers
from ..._matrix.blocks import dense
from ..._text import listed
from ..arguments.container import Container
from ..arguments.options import DEFAULT, MatrixOptions
from ..findings import Finding, left_out, warning
from ..form import LOG_SCALES, NARROW
from ..kinds import COUNTS, LOG, PROTEIN, SCALED
from ..recipe import WHOLE
from .agreement import is_only_scaled, log_scale_from_counts, quick_pca
from .assays import Assay
from .droplets import with_droplet_threshold
from .hashtags import MIN_HASHED_CELLS, hashtag_candidates, hashtags_among
from .layers import COUNT_LAYERS, Layer, choose_layer
from .modalities import divide_layer
from .recall import Recalled, without_left_out
from .samples import Samples, genes_in_every_sample, possible_samples
from .scaling import NOT_ALIKE, fault_before_scaling


class Division(NamedTuple):
    """A layer's assays by their names and values alone, before any check. `is_recalled` if a run recorded them."""

    layer: Layer
    assays: list[Assay]
    findings: list[Finding]
    is_recalled: bool = False

    @property
    def first(self) -> Assay:
        """The genes, or the first other assay."""
        return self.assays[0]


@dataclass(frozen=True)
class Inspector:
    """One AnnData, with all that bears on how it is read. Its methods return what they find, and change nothing.

    Attributes
    ----------
    batches
        Each cell's batch, if `batch_key` was given.
    owner, other_modalities
        Within a MuData, this modality's name, and the others that are read beside it by default.
    our_keys
        The keys that our own runs wrote in `obs` and `obsm`, which say nothing of the user's work.
    recalled
        What holds of an earlier run's reading, if this one is to follow it.
    """

    adata: Container
    options: MatrixOptions = field(default_factory=MatrixOptions)
    workers: Workers = SERIAL
    batches: np.ndarray | None = None
    owner: str = WHOLE
    other_modalities: tuple[Container, ...] = ()
    our_keys: Collection[str] = ()
    recalled: Recalled = field(default_factory=Recalled)

    @cached_property
    def samples(self) -> Samples:
        """The ways in which the cells may have been joined from samples."""
        return possible_samples(self.adata, self.batches, self.our_keys)

    def divide(self, layer: Layer) -> Division:
        """Divide a layer into assays."""
        recalled = [assay for assay in self.recalled.assays if assay.layer.location == layer.location]
        if recalled:
            return Division(layer, [replace(assay, layer=layer) for assay in recalled], [], is_recalled=True)
        return Division(layer, *divide_layer(layer, self.options, self.owner))

    def unchecked(self, division: Division) -> list[Assay]:
        """Give a division's assays as they stand, less any features that the earlier run left out."""
        return division.assays if division.is_recalled else self._as_before(division.assays)

    def checked(self, division: Division) -> tuple[list[Assay], list[Finding]]:
        """Give a division's assays after mending the faults that joining and scaling leave, and all the findings.

        The genes come with their threshold for empty droplets, and with any layer of counts behind them. The first
        assay comes from another layer if this one's values were not fit to be scaled.
        """
        assays = list(division.assays)
        findings = list(division.findings)
        if not division.is_recalled:
            assays[0], gene_findings = self._checked_genes(assays[0])
            assays, hashtag_findings = self._without_hashtags(assays)
            assays = self._as_before(assays)
            findings += gene_findings + hashtag_findings
        if assays and assays[0].is_transcriptome and assays[0].layer is division.layer:
            assays[0], counts_findings = self._with_counts(with_droplet_threshold(assays[0]))
            findings += counts_findings
        return assays, findings

    def unscaled(self, assays: list[Assay]) -> list[Assay]:
        """Give checked assays from before any scaling, if a layer or `raw` has kept that, and all from one layer."""
        first = assays[0]
        are_in_one_layer = all(assay.layer is first.layer for assay in assays)
        is_chosen = self.options.layer is not None or self.options.kind
        if are_in_one_layer and (first.kind != SCALED or is_chosen):
            return assays
        by_default = replace(self, options=MatrixOptions())  # the user's options describe the scaled matrix
        for layer in sorted(Layer.beside_x(self.adata), key=lambda layer: not layer.is_raw):
            division = by_default.divide(layer)
            if not division.first.kind.is_genes or (first.is_narrow and not layer.is_raw):
                continue
            (genes, *others), _ = by_default.checked(division)
            dropped_names = first.layer.feature_names.difference(first.feature_names)
            genes = genes.keeping(~genes.feature_names.isin(dropped_names))
            highly_variable = np.flatnonzero(genes.feature_names.isin(first.feature_names[first.highly_variable]))
            if len(highly_variable) > 1:
                genes = replace(genes, highly_variable=highly_variable)
            return [genes, *others]
        return [assay for assay in assays if assay.layer is first.layer]

    def expression(self) -> tuple[list[Assay], list[Finding]]:
        """Give the unscaled assays, for markers and for projection. There are none without a matrix."""
        if self.recalled.assays:
            return self.recalled.assays, []
        layer, layer_findings = choose_layer(self.adata, self.options.layer)
        if layer is None:
            return [], layer_findings
        assays, findings = self.checked(self.divide(layer))
        return self.unscaled(assays) if assays else [], layer_findings + findings

    def _as_before(self, assays: list[Assay]) -> list[Assay]:
        return without_left_out(assays, self.recalled.recipe) if assays and self.recalled.recipe else assays

    def _checked_genes(self, assay: Assay) -> tuple[Assay, list[Finding]]:
        """Leave out genes that a sample lacks. Log values are normalised again if other features were in the totals."""
        if assay.kind == SCALED and not assay.is_narrow and not self.options:
            return self._checked_scaled(assay)
        if not assay.is_transcriptome:
            return assay, []
        if not self.options and assay.matrix.shape[1] < len(assay.layer.feature_names):
            assay = assay.with_form(kind=COUNTS)
        if self.options.mask_var is not DEFAULT:
            return assay, []
        is_shared, findings = genes_in_every_sample(assay.matrix, self.samples, self.workers)
        if is_shared is not None:
            assay = assay.keeping(is_shared).with_form(kind=COUNTS)
        return assay, findings

    def _checked_scaled(self, scaled: Assay) -> tuple[Assay, list[Finding]]:
        """Go back to the unscaled values if they were not fit to be scaled."""
        source = source_of_scaled(self.adata, scaled)
        is_source_mixed = source is not None and source.kind == COUNTS and bool(source.form.log_scale)
        fault = NOT_ALIKE if is_source_mixed else fault_before_scaling(scaled.matrix.subsample)
        if not fault:
            return scaled, []
        consequence = f"{source.matrix.name} is read instead" if source else "the clusters may follow that"
        return source.with_form(kind=COUNTS) if source else scaled, warning(
            f"It seems that the cells of {scaled.matrix.name} {fault} before it was scaled, so {consequence}. "
            'Log-normalise all the raw counts together, or pass `kind="scaled"` to use it as it is.'
        )

    def _with_counts(self, assay: Assay) -> tuple[Assay, list[Finding]]:
        """Add a layer of raw counts, if the log values follow from it."""
        holder = assay.layer.holder
        names = {name.lower(): name for name in holder.layers}
        name = next((names[usual] for usual in COUNT_LAYERS if usual in names), None)
        if name is None or assay.kind != LOG or self.options.layer is not None:
            return assay, []
        counts = Layer.of(holder, name).matrix.of_columns(assay.matrix.positions)
        log_scale = log_scale_from_counts(assay.matrix.subsample, counts.subsample, LOG_SCALES[1:])
        if log_scale is None:
            # Either the layer is not raw, or something was taken out of the values, which it would bring back.
            return assay, left_out(counts.name, f"{assay.matrix.name} does not follow from it")
        return replace(assay.with_form(log_scale=log_scale), counts=counts), []

    def _without_hashtags(self, assays: list[Assay]) -> tuple[list[Assay], list[Finding]]:
        """Leave out the features of each panel that behave like hashtags, and a panel that holds nothing else."""
        if self.options.choose_features:
            return assays, []
        kept = []
        findings = []
        for assay in assays:
            genes = None if assay is assays[0] else assays[0]
            is_hashtag = self._mark_hashtags(assay, genes)
            if not is_hashtag.any():
                kept.append(assay)
                continue
            names = listed(assay.feature_names[is_hashtag])
            findings += left_out(
                f"{names} among the `feature_types`" if genes else names,
                "each cell has one of them, whatever its type, as with sample hashtags",
                "If they are markers, pass `mask_var=None` to keep them.",
            )
            if not is_hashtag.all():
                kept.append(replace(assay.keeping(~is_hashtag), is_all_of_x=False))
        return kept, findings

    def _mark_hashtags(self, panel: Assay, genes: Assay | None) -> np.ndarray:
        """Mark hashtags by their values. That takes the `genes` of the same matrix, or a wider modality beside it."""
        n_cells, width = panel.matrix.shape
        is_hashtag = np.zeros(width, bool)
        is_raw = panel.kind == PROTEIN or (panel.kind == COUNTS and panel.is_narrow)
        if genes:
            can_tell = is_raw or panel.is_narrow
        else:
            can_tell = is_raw and any(other.n_vars > max(NARROW, width) for other in self.other_modalities)
        if not can_tell or n_cells < MIN_HASHED_CELLS:
            return is_hashtag
        subsample = dense(panel.matrix.subsample)
        candidates = hashtag_candidates(subsample, np.asarray(panel.feature_names), not is_raw)
        if len(candidates) < 2:
            return is_hashtag
        paired = (subsample, quick_pca(genes)) if genes else self._paired_with_widest_modality(panel)
        if paired:
            values, components = paired
            is_hashtag[hashtags_among(candidates, values, not is_raw, components)] = True
        return is_hashtag

    def _paired_with_widest_modality(self, panel: Assay) -> tuple[np.ndarray, np.ndarray] | None:
        """Give a panel's values for some cells, and those cells' leading components in the widest other modality."""
        other = max(self.other_modalities, key=lambda modality: modality.n_vars)
        layer, _ = choose_layer(other, None)
        if layer is None or not self.adata.obs_names.is_unique:
            return None
        rows = self.adata.obs_names.get_indexer(other.obs_names[layer.matrix.subsample_rows])
        shared = np.flatnonzero(rows >= 0)
        shared = shared[np.argsort(rows[shared])]
        if len(shared) < MIN_HASHED_CELLS:
            return None
        return dense(panel.matrix.take(rows[shared])), quick_pca(Inspector(other).divide(layer).first)[shared]


def source_of_scaled(adata: Container, scaled: Assay) -> Assay | None:
    """Find the counts or logs that were scaled into an assay, with nothing else done to them."""
    for layer in Layer.beside_x(adata):
        if layer.location == scaled.layer.location:
            continue
        source = Inspector(adata).divide(layer).first
        if not (source.is_transcriptome and source.feature_names.is_unique):
            continue
        columns = source.feature_names.get_indexer(scaled.feature_names)
        if (columns >= 0).all() and is_only_scaled(scaled.matrix.subsample, source.matrix.subsample[:, columns]):
            return replace(source, modality=scaled.modality, highly_variable=columns[scaled.highly_variable])
    return None

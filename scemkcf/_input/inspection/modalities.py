"""Divides a matrix into assays: which features belong to which modality, and the form of each one's values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._matrix.blocks import dense, largest_size
from ..._text import listed
from ..arguments.checks import require_key, storable
from ..arguments.options import VARIABLE, MatrixOptions
from ..findings import Finding, left_out
from ..form import NARROW, Form
from ..kinds import COUNTS, INTENSITIES, KINDS, PROTEIN, SCALED, Kind
from . import words
from .assays import ONLY, Assay
from .hashtags import out_of_scale
from .layers import Layer
from .values import LARGEST_PANEL, declared_form, infer_form

WHY_NO_TAGS = "tags of samples, guides, spike-ins and controls say nothing of cell types"

_TYPE_COLUMNS = ("feature_types", "feature_type", "modality")
# Without feature types, genes and peaks are told apart by their names if each makes up this share.
_MIN_MODALITY_SHARE = 0.05


def _feature_types(layer: Layer) -> tuple[str, np.ndarray]:
    """Give the column of `var` that tells modalities apart, or "" if there is none, and each feature's type."""
    var = layer.holder.var
    for column in (name for name in _TYPE_COLUMNS if name in var.columns):
        types = pd.Series(np.asarray(var[column], object)).fillna("").astype(str).to_numpy()
        # A column of the same name may hold biotypes instead.
        if any(words.modality_named(label) or words.names_tags(label) for label in set(types)):
            return f'`var["{column}"]`', types
    names = layer.feature_names
    if len(names) > NARROW and words.mostly(words.PEAK, names, _MIN_MODALITY_SHARE):
        is_peak = words.matching(words.PEAK, names)
        if (~is_peak).sum() > max(NARROW, _MIN_MODALITY_SHARE * len(names)):
            return "", np.where(is_peak, "atac", "rna")
    return "", np.full(len(names), "", object)


def _mark_modalities(layer: Layer, is_kept: np.ndarray) -> tuple[dict[str, np.ndarray], list[Finding]]:
    """Mark each modality's features among the kept ones. Tags are left out, unless there is nothing else."""
    column, types = _feature_types(layer)
    masks: dict[str, np.ndarray] = {}
    findings = []
    for label in dict.fromkeys(types[is_kept]):
        is_of_type = is_kept & (types == label)
        if words.names_tags(label):
            findings += left_out(f"{is_of_type.sum():,} {label} features of {column}", WHY_NO_TAGS)
            continue
        names = layer.feature_names[is_of_type]
        is_tag = is_of_type.copy()
        is_tag[is_of_type] = words.tags_and_controls(names, is_panel=len(names) <= LARGEST_PANEL)
        if is_tag.any():
            findings += left_out(listed(layer.feature_names[is_tag]), WHY_NO_TAGS)
        is_marker = is_of_type & ~is_tag
        if is_marker.any():
            modality = words.modality_named(label) or storable(label) or "rna"
            masks[modality] = masks.get(modality, False) | is_marker
    return (masks, findings) if masks else ({ONLY: is_kept}, [])


def _declared_kinds(given: Any, modalities: list[str], name: str) -> dict[str, Kind]:
    """Give the kind of each modality for which the argument `kind` declares one."""
    if isinstance(given, Mapping):
        by_modality = {words.modality_named(str(label)) or label: kind for label, kind in given.items()}
        for modality in by_modality:
            require_key(modality, modalities, f"the modalities of {name}")
        return {modality: KINDS[kind] for modality, kind in by_modality.items() if kind}
    if given is None:
        return {}
    kind = KINDS[given]
    if len(modalities) > 1 and kind.is_other_modality:
        raise ValueError(
            f'`kind` is "{given}", but {name} holds several modalities: {modalities}. Pass a dict by modality, or keep '
            "one with `mask_var`."
        )
    return {"rna": kind} if len(modalities) > 1 and kind.is_genes else dict.fromkeys(modalities, kind)


def _without_instrument_records(assay: Assay) -> tuple[Assay, list[Finding]]:
    is_record = words.matching(words.BOOKKEEPING, assay.feature_names)
    if not is_record.any() or (~is_record).sum() <= max(1, is_record.sum() / 2):
        return assay, []
    findings = left_out(listed(assay.feature_names[is_record]), "the instrument's own records, not markers")
    return assay.keeping(~is_record), findings


def _without_untransformed_channels(assay: Assay) -> tuple[Assay, list[Finding]]:
    subsample = assay.matrix.subsample
    if assay.kind != SCALED or not assay.is_narrow or not np.isfinite(largest_size(subsample)):
        return assay, []
    is_out_of_scale = out_of_scale(dense(subsample), np.asarray(assay.feature_names))
    if not is_out_of_scale.any():
        return assay, []
    return assay.keeping(~is_out_of_scale), left_out(
        f"{listed(assay.feature_names[is_out_of_scale])} of {assay.matrix.name}",
        "on a far larger scale than the other features, which they would drown",
        "Transform them like the others, or pass `mask_var=None` to keep them as they are.",
    )


def _with_inferred_form(
    assay: Assay, feature_names: pd.Index, hint: Kind | None, *, is_masked: bool
) -> tuple[Assay, list[Finding]]:
    """Work out an assay's form. `feature_names` include any instrument's records, which give a cytometer away."""
    layer = assay.layer
    # A few genes that were picked from many are judged with the rest.
    by_whole_layer = is_masked and assay.is_narrow and len(layer.feature_names) > LARGEST_PANEL and not hint
    form, findings = infer_form(
        layer.matrix.subsample if by_whole_layer else assay.matrix.subsample,
        layer.feature_names if by_whole_layer else feature_names,
        layer.matrix.name,
        hint=hint,
        noted_log_scale=layer.noted_log_scale,
        is_noted_scaled=layer.is_x and "std" in layer.holder.var.columns,
    )
    is_guessed = form.kind == INTENSITIES or (form.kind == COUNTS and assay.is_narrow and not by_whole_layer)
    return replace(assay, form=form, is_guessed=is_guessed), findings


def divide_layer(layer: Layer, options: MatrixOptions, owner: str = "") -> tuple[list[Assay], list[Finding]]:
    """Divide a layer into assays, genes first, and judge the form of each. A MuData's `owner` hints at the kind."""
    mask = options.mask(layer.holder)
    names_highly_variable = isinstance(options.mask_var, str) and options.mask_var == VARIABLE
    # The highly variable genes choose what is embedded, but the others still count in library sizes and as markers.
    is_default_mask = mask is None or (names_highly_variable and mask.sum() > NARROW)
    is_kept = np.ones(len(layer.feature_names), bool) if mask is None or is_default_mask else mask
    findings = [] if is_kept.all() else left_out(f"{(~is_kept).sum():,} features", "`mask_var`")
    masks, tag_findings = _mark_modalities(layer, is_kept)
    findings += tag_findings
    declared = _declared_kinds(options.kind, list(masks), layer.matrix.name)

    assays = []
    for modality in sorted(masks, key=lambda name: name != "rna"):
        columns = np.flatnonzero(masks[modality])
        hint = words.kind_named(owner if modality == "rna" else modality)
        highly_variable = np.flatnonzero(layer.is_highly_variable[columns])
        if not is_default_mask or len(highly_variable) < 2 or len(columns) <= NARROW or hint == PROTEIN:
            highly_variable = np.arange(len(columns))
        fills_layer = len(masks) == 1 and (bool(masks[modality].all()) or len(is_kept) <= NARROW)
        assay = Assay(
            modality if len(masks) > 1 else ONLY,
            layer,
            layer.matrix.of_columns(columns),
            Form(SCALED),
            highly_variable,
            is_all_of_x=layer.is_x and not options and fills_layer,
        )
        is_unmasked_panel = mask is None and len(columns) <= LARGEST_PANEL
        if is_unmasked_panel:
            assay, record_findings = _without_instrument_records(assay)
            findings += record_findings
        if kind := declared.get(modality):
            form, form_findings = declared_form(assay.matrix.subsample, kind, layer.matrix.name, layer.noted_log_scale)
            assay = replace(assay, form=form)
        else:
            names = layer.feature_names[columns]
            assay, form_findings = _with_inferred_form(assay, names, hint, is_masked=not is_kept.all())
        findings += form_findings
        if is_unmasked_panel:
            assay, channel_findings = _without_untransformed_channels(assay)
            findings += channel_findings
        assays.append(assay)
    return assays, findings

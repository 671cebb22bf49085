"""Which features belong to which modality, and the form of each modality's values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.embed import Transform
from ..._matrix.blocks import dense, largest_size
from ..._matrix.rows import Matrix
from ..._text import listed
from ..arguments.checks import require_key, storable
from ..arguments.options import VARIABLE, MatrixOptions
from ..findings import Notes
from ..form import NARROW, Form, KindName
from . import words
from .assays import Assay, fit_normalisation
from .hashtags import out_of_scale
from .layers import Layer
from .panels import looks_like_counts, looks_unprepared
from .values import LARGEST_PANEL, declared_form, infer_form

ONLY = "X"
"""The modality of a matrix that has just one."""

TAGS = "tags of samples, guides, spike-ins and controls say nothing of cell types"

_TYPE_COLUMNS = ("feature_types", "feature_type", "modality")
# Without feature types, genes and peaks are told apart by their names if each makes up this share.
_LEAST_MODALITY_SHARE = 0.05


def _feature_types(assay: Layer) -> tuple[str, np.ndarray] | None:
    """Find the column that tells modalities apart. One of the same name may hold biotypes instead."""
    var = assay.holder.var
    for column in (name for name in _TYPE_COLUMNS if name in var.columns):
        types = pd.Series(np.asarray(var[column], object)).fillna("").astype(str).to_numpy()
        if any(words.modality_named(label) or words.names_tags(label) for label in set(types)):
            return f'`var["{column}"]`', types
    return None


def _mark_modalities(assay: Layer, kept: np.ndarray, notes: Notes) -> dict[str, np.ndarray]:
    """Mark each modality's features. Tags are left out, unless there is nothing else."""
    column, types = _feature_types(assay) or ("", np.full(len(kept), "", object))
    if not column and len(kept) > NARROW and words.mostly(words.PEAK, assay.names, _LEAST_MODALITY_SHARE):
        is_peak = words.matching(words.PEAK, assay.names)
        if (~is_peak).sum() > max(NARROW, _LEAST_MODALITY_SHARE * len(kept)):
            types = np.where(is_peak, "atac", "rna")
    modalities: dict[str, np.ndarray] = {}
    tags: dict[str, np.ndarray] = {}
    for label in dict.fromkeys(types[kept]):
        own = kept & (types == label)
        if words.names_tags(label):
            tags[f"{own.sum():,} {label} features of {column}"] = own
            continue
        name = (words.modality_named(label) or (storable(label) or "rna",))[0]
        named, names = own.copy(), assay.names[own]
        named[own] = words.hashtags(names, is_panel=len(names) <= LARGEST_PANEL) | words.matching(words.CONTROL, names)
        if named.any():
            tags[listed(assay.names[named])], own = named, own & ~named
        if own.any():
            modalities[name] = modalities.get(name, False) | own
    if not modalities:
        return {ONLY: kept}
    for what in tags:
        notes.leave_out(what, TAGS)
    return modalities


def _declared_kinds(given: Any, modalities: list[str], name: str) -> Mapping[str, KindName | None]:
    """Give each modality the kind that the user declared."""
    if isinstance(given, Mapping):
        kinds = {(words.modality_named(str(label)) or (label,))[0]: kind for label, kind in given.items()}
        for label in kinds:
            require_key(label, modalities, f"the modalities of {name}")
        return kinds
    if len(modalities) == 1:
        return {modalities[0]: given}
    if given in ("protein", "peaks", "intensities"):
        raise ValueError(
            f'`kind` is "{given}", but {name} holds several modalities: {modalities}. Pass a dict by modality, or keep '
            "one with `mask_var`."
        )
    return dict.fromkeys(modalities if given == "scaled" else ["rna"], given)


def _without_bookkeeping(part: Assay, notes: Notes) -> Assay:
    named = words.matching(words.BOOKKEEPING, part.names)
    if named.any() and (~named).sum() > max(1, named.sum() / 2):
        notes.leave_out(listed(part.names[named]), "the instrument's own records, not markers")
        return part.keeping(~named)
    return part


def _without_untransformed_channels(part: Assay, notes: Notes) -> Assay:
    probe = part.matrix.subsample
    if part.form.kind != "scaled" or not np.isfinite(largest_size(probe)):
        return part
    if (marked := out_of_scale(dense(probe), np.asarray(part.names))).any():
        notes.leave_out(
            f"{listed(part.names[marked])} of {part.matrix.name}",
            "on a far larger scale than the other features, which they would drown",
            "Transform them like the others, or pass `mask_var=None` to keep them as they are.",
        )
        return part.keeping(~marked)
    return part


def divide_matrix(assay: Layer, given: MatrixOptions, notes: Notes, hint: str = "") -> list[Assay]:
    """Divide a matrix into modalities, genes first, and judge each. `hint` is the name that the matrix goes by."""
    mask, name = given.mask(assay.holder), assay.matrix.name
    is_default = mask is None or (
        isinstance(given.mask_var, str) and given.mask_var == VARIABLE and mask.sum() > NARROW
    )
    kept = np.ones(len(assay.names), bool) if mask is None or is_default else mask
    if not kept.all():
        notes.leave_out(f"{(~kept).sum():,} features", "`mask_var`")
    modalities = _mark_modalities(assay, kept, notes)
    kinds, parts = _declared_kinds(given.kind, list(modalities), name), []
    for modality, own in sorted(modalities.items(), key=lambda item: item[0] != "rna"):
        columns, kind = np.flatnonzero(own), kinds.get(modality)
        names = assay.names[columns]
        implied = (words.modality_named(hint if modality == "rna" else modality) or ("", None))[1]
        variable = np.flatnonzero(assay.variable[columns])
        uses_variable = is_default and len(variable) > 1 and len(columns) > NARROW and implied != "protein"
        part = Assay(
            modality if len(modalities) > 1 else ONLY,
            assay,
            assay.matrix.of_columns(columns),
            Form("scaled"),
            variable if uses_variable else np.arange(len(columns)),
            is_all_of_x=assay.is_x and not given and len(modalities) == 1 and (bool(own.all()) or len(own) <= NARROW),
        )
        is_panel = mask is None and len(columns) <= LARGEST_PANEL
        part = _without_bookkeeping(part, notes) if is_panel else part
        # A few genes that were picked from many are judged with the rest.
        judged = (
            assay.matrix if part.is_narrow and len(kept) > LARGEST_PANEL and not kept.all() and not implied else None
        )
        if kind:
            form = declared_form(part.matrix.subsample, kind, name, assay.noted_scale, notes)
        else:
            form = infer_form(
                (judged or part.matrix).subsample,
                assay.names if judged else names,
                name,
                notes,
                hint=implied,
                noted_scale=assay.noted_scale,
                is_noted_scaled=assay.is_x and "std" in assay.holder.var.columns,
            )
        is_guessed = form.kind == "intensities" or (form.kind == "counts" and part.is_narrow and not judged)
        part = replace(part, form=form, is_guessed=is_guessed and not kind)
        parts.append(_without_untransformed_channels(part, notes) if is_panel and part.is_narrow else part)
    return parts


def table_normalisation(values: np.ndarray, key: str, kind: KindName | None, notes: Notes) -> Transform | None:
    """Give the transformation of a table from `obsm`. It is an embedding unless declared or seen to be raw values."""
    name = f'`obsm["{key}"]`'
    if kind == "peaks":
        raise ValueError(f'`kind="peaks"` is for `X` or a layer. Make {name} a modality of a MuData, or name its LSI.')
    if kind:
        return fit_normalisation(declared_form(Matrix.of(values, name).subsample, kind, name, 1, notes), values)
    if not looks_like_counts(values):
        if values.shape[1] <= LARGEST_PANEL and looks_unprepared(dense(Matrix.of(values, name).subsample)):
            notes.warn(
                f"{name} looks like counts or intensities that were not normalised, and is used as it is. To say what "
                'it holds, pass `kind`: "protein", "intensities", "counts", or "scaled" if it is ready to use.'
            )
        return None
    panel = Transform.of_proteins(values) if words.PROTEIN_TABLE.search(key) else Transform("log1p")
    notes.warn(f"{name} holds raw counts, so a copy was {panel}. To choose another way, pass `kind` or normalise it.")
    return panel

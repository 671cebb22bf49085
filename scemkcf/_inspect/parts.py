"""Which features belong to which modality, and the form of each modality's values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.embed import Transform
from .._matrix.blocks import dense, largest_size, looks_like_counts
from .._matrix.expression import LARGEST_LOG, NARROW, Expression, Form
from .._matrix.rows import Matrix
from .._prepare.projection import fit_panel
from .._read.arguments import require_key, storable
from .._read.notes import Notes, listed
from .._read.options import VARIABLE, MatrixOptions
from .._read.types import KindName
from . import words
from .assays import Assay
from .kinds import LARGEST_PANEL, declared, judge
from .tags import out_of_scale

ONLY = "X"
"""The modality of a matrix that has just one."""

TAGS = "tags of samples, guides or controls say nothing of cell types"

_TYPE_COLUMNS = ("feature_types", "feature_type", "modality")


@dataclass(frozen=True)
class Part:
    """One modality of a matrix. `features` are those of its columns that embeddings are made of.

    It gives the `main` embedding of its kind, and further ones if it is genes. One that `is_all_of_x` is what
    scanpy would read by default, and one that `is_guessed` could well be of another kind.
    """

    modality: str
    expression: Expression
    names: pd.Index
    features: np.ndarray
    main: bool = True
    is_all_of_x: bool = False
    is_guessed: bool = False

    @property
    def form(self) -> Form:
        """The form of its values."""
        return self.expression.form

    @property
    def matrix(self) -> Matrix:
        """Its columns."""
        return self.expression.matrix

    @property
    def is_narrow(self) -> bool:
        """Whether it is its own embedding."""
        return self.matrix.shape[1] <= NARROW

    def with_form(self, **changes: Any) -> "Part":
        """Change its form."""
        return replace(self, expression=replace(self.expression, form=replace(self.form, **changes)))

    def keeping(self, kept: np.ndarray) -> "Part":
        """Keep the marked columns."""
        columns = np.flatnonzero(kept)
        features = np.flatnonzero(np.isin(columns, self.features))
        features = features if len(features) > 1 else np.arange(len(columns))
        expression, is_all = (
            self.expression.of_features(columns),
            self.is_all_of_x and (self.is_narrow or bool(kept.all())),
        )
        return replace(self, expression=expression, names=self.names[columns], features=features, is_all_of_x=is_all)


def _feature_types(assay: Assay) -> tuple[str, np.ndarray] | None:
    """Find the column that tells modalities apart. One of the same name may hold biotypes instead."""
    var = assay.holder.var
    for column in (name for name in _TYPE_COLUMNS if name in var.columns):
        types = pd.Series(np.asarray(var[column], object)).fillna("").astype(str).to_numpy()
        if any(words.modality_named(label) or words.names_tags(label) for label in set(types)):
            return f'`var["{column}"]`', types
    return None


def _divide(assay: Assay, kept: np.ndarray, notes: Notes) -> dict[str, np.ndarray]:
    """Mark each modality's features. Tags are left out, unless there is nothing else."""
    column, types = _feature_types(assay) or ("", np.full(len(kept), "", object))
    if not column and len(kept) > NARROW and words.mostly(words.PEAK, assay.names, 0.05):
        is_peak = words.matching(words.PEAK, assay.names)
        types = np.where(is_peak, "atac", "rna") if (~is_peak).sum() > max(NARROW, 0.05 * len(kept)) else types
    modalities: dict[str, np.ndarray] = {}
    tags: dict[str, np.ndarray] = {}
    for label in dict.fromkeys(types[kept]):
        own = kept & (types == label)
        if words.names_tags(label):
            tags[f"{own.sum():,} {label} features of {column}"] = own
            continue
        name = (words.modality_named(label) or (storable(label) or "rna",))[0]
        named = own.copy()
        named[own] = words.matching(
            words.HASHTAG if own.sum() <= LARGEST_PANEL else words.SURE_HASHTAG, assay.names[own]
        )
        if named.any():
            tags[listed(assay.names[named])], own = named, own & ~named
        if own.any():
            modalities[name] = modalities.get(name, False) | own
    if not modalities:
        return {ONLY: kept}
    for what in tags:
        notes.leave_out(what, TAGS)
    return modalities


def _kinds(given: Any, modalities: list[str], name: str) -> Mapping[str, KindName | None]:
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


def _without_bookkeeping(part: Part, notes: Notes) -> Part:
    named = words.matching(words.BOOKKEEPING, part.names)
    if named.any() and (~named).sum() > max(1, named.sum() / 2):
        notes.leave_out(listed(part.names[named]), "the instrument's own records, not markers")
        return part.keeping(~named)
    return part


def _without_unscaled(part: Part, notes: Notes) -> Part:
    probe = part.matrix.probe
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


def divide_matrix(assay: Assay, given: MatrixOptions, notes: Notes, hint: str = "") -> list[Part]:
    """Divide a matrix into modalities, genes first, and judge each. `hint` is the name that the matrix goes by."""
    mask, name = given.mask(assay.holder), assay.matrix.name
    is_default = mask is None or (
        isinstance(given.mask_var, str) and given.mask_var == VARIABLE and mask.sum() > NARROW
    )
    kept = np.ones(len(assay.names), bool) if mask is None or is_default else mask
    if not kept.all():
        notes.leave_out(f"{(~kept).sum():,} features", "`mask_var`")
    modalities = _divide(assay, kept, notes)
    kinds, parts = _kinds(given.kind, list(modalities), name), []
    for modality, own in sorted(modalities.items(), key=lambda item: item[0] != "rna"):
        columns, kind = np.flatnonzero(own), kinds.get(modality)
        names = assay.names[columns]
        implied = (words.modality_named(hint if modality == "rna" else modality) or ("", None))[1]
        variable = np.flatnonzero(assay.variable[columns])
        uses_variable = is_default and len(variable) > 1 and len(columns) > NARROW and implied != "protein"
        part = Part(
            modality if len(modalities) > 1 else ONLY,
            Expression(assay.matrix.of_columns(columns), Form("scaled")),
            names,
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
            form = declared(part.matrix.probe, kind, name, assay.noted_scale, notes)
        else:
            form = judge(
                (judged or part.matrix).probe,
                assay.names if judged else names,
                name,
                notes,
                hint=implied,
                noted_scale=assay.noted_scale,
                is_noted_scaled=assay.is_x and "std" in assay.holder.var.columns,
            )
        is_guessed = form.kind == "intensities" or (form.kind == "counts" and part.is_narrow and not judged)
        part = replace(part, expression=Expression(part.matrix, form), is_guessed=is_guessed and not kind)
        parts.append(_without_unscaled(part, notes) if is_panel and part.is_narrow else part)
    return parts


def logged_if_it_can_be(part: Part) -> Part:
    """Take a small panel for log values, if they are from 0 up and of that size."""
    probe = part.matrix.probe
    if part.is_narrow and probe.data.min(initial=0) >= 0 and largest_size(probe) <= LARGEST_LOG:
        form = declared(probe, "log", part.matrix.name, 1, Notes(is_quiet=True))
        return replace(part, expression=replace(part.expression, form=form))
    return part


def table_form(values: np.ndarray, key: str, kind: KindName | None, notes: Notes) -> Transform | None:
    """Give the transformation of a table from `obsm`. It is an embedding unless declared or seen to be raw values."""
    name = f'`obsm["{key}"]`'
    if kind == "peaks":
        raise ValueError(f'`kind="peaks"` is for `X` or a layer. Make {name} a modality of a MuData, or name its LSI.')
    if kind:
        return fit_panel(declared(Matrix.of(values, name).probe, kind, name, 1, notes), values)
    if not looks_like_counts(values):
        return None
    panel = Transform.of_proteins(values) if words.PROTEIN_TABLE.search(key) else Transform("log1p")
    notes.warn(f"{name} holds raw counts, so a copy was {panel}. To choose another way, pass `kind` or normalise it.")
    return panel

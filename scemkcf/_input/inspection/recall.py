"""Reads a matrix as a stored run read it, and notices when it has changed since."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._log import remark
from ..._matrix.fingerprint import find_again, matches, take_fingerprint
from ..arguments.container import Container
from ..arguments.options import MatrixOptions
from ..recipe import MatrixRecipe, PartRecipe, Recipe
from .assays import Assay
from .layers import Layer


@dataclass(frozen=True)
class Recalled:
    """What still holds of a run's reading of one AnnData. There are `parts` only if its matrix was found unchanged."""

    options: MatrixOptions
    recipe: MatrixRecipe | None = None
    parts: list[Assay] = field(default_factory=list)


def _columns_now(recipe: MatrixRecipe, assay: Layer) -> np.ndarray:
    """Give the present column of each feature that the run saw, or −1."""
    return find_again(recipe.features, np.arange(len(recipe.features)), len(recipe.features), assay.names)


def _restored(recipe: MatrixRecipe, assay: Layer, columns: np.ndarray, options: MatrixOptions) -> list[Assay]:
    """Make the recorded parts from the features that are left."""
    parts = []
    for one in recipe.parts:
        kept = np.sort(columns[one.kept])
        if len(kept := kept[kept >= 0]):
            is_all = assay.is_x and not options and len(recipe.parts) == 1
            whole = Assay(one.modality, assay, assay.matrix, one.form, columns[one.eligible], is_all_of_x=is_all)
            parts.append(replace(whole.of_columns(kept), fitted=one.normalisation))
    return parts


def recall(adata: Container, recipe: Recipe, owner: str, *, may_move: bool = True) -> Recalled:
    """Look for the run's matrix by its values: where it was, and if it `may_move`, in the other layers and `raw`."""
    options, recorded = MatrixOptions.recorded(adata, recipe.options.get(owner, {})), recipe.matrices.get(owner)
    if recorded is None:
        return Recalled(options)
    assays = [*([] if adata.X is None else [Layer.of(adata)]), *Layer.others(adata)]
    own = [assay for assay in assays if assay.location == recorded.location]
    change = "has been removed"
    for assay in own + [assay for assay in assays if may_move and assay.location != recorded.location]:
        columns, is_own = _columns_now(recorded, assay), assay.location == recorded.location
        is_same = matches(recorded.fingerprint, assay.matrix, adata.obs_names, columns)
        if is_own and is_same is False:
            change = "has changed"
        elif is_same and (columns >= 0).sum() == len(assay.names):
            return Recalled(options, recorded, _restored(recorded, assay, columns, options))
        elif is_own:
            if (columns >= 0).sum() < len(assay.names):
                remark(f"The features of {assay.matrix.name} have changed since the run, so it is inspected again.")
            return Recalled(options, recorded)
    if assays:
        name = own[0].matrix.name if own else f"The run's matrix, `{recorded.location}`,"
        remark(f"{owner + ': ' if owner else ''}{name} {change} since the run, so the values are inspected again.")
    return Recalled(replace(options, kind=None), recorded)  # the user's word was for other values


def without_left_out(parts: list[Assay], recipe: MatrixRecipe) -> list[Assay]:
    """Drop the features that the run left out from parts that were inspected anew."""
    left_out = np.delete(_columns_now(recipe, parts[0].assay), np.concatenate([one.kept for one in recipe.parts]))
    kept = [~np.isin(part.matrix.positions, left_out) for part in parts]
    return [part.keeping(own) for part, own in zip(parts, kept, strict=True) if own.any()] or parts


def record_matrix(adata: Container, parts: list[Assay], used: list[Assay]) -> MatrixRecipe:
    """Describe the parts of one assay. `used` has them again with the features and normalisations that were fitted."""
    assay, records = parts[0].assay, []
    for part in parts:
        fit = next((one for one in used if (one.modality, one.assay.location) == (part.modality, assay.location)), part)
        columns = [part.matrix.positions, part.matrix.positions[part.features], fit.matrix.positions[fit.features]]
        records.append(
            PartRecipe(part.modality, part.form, fit.normalisation, *(one.astype(np.int32) for one in columns))
        )
    names = np.asarray(assay.names.astype(str), object)
    return MatrixRecipe(assay.location, names, take_fingerprint(assay.matrix, adata.obs_names), records)

"""Reads a matrix as a stored run read it, and notices when it has changed since."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._matrix.fingerprint import Fingerprint, find_again
from ..arguments.container import Container
from ..arguments.options import MatrixOptions
from ..findings import Finding, about, remark
from ..recipe import AssayRecipe, MatrixRecipe, Recipe
from .assays import Assay
from .layers import Layer


@dataclass(frozen=True)
class Recalled:
    """What still holds of a run's reading of one AnnData. There are `assays` only if its matrix was found unchanged."""

    options: MatrixOptions = field(default_factory=MatrixOptions)
    recipe: MatrixRecipe | None = None
    assays: list[Assay] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def _present_columns(recipe: MatrixRecipe, layer: Layer) -> np.ndarray:
    """Give the column in a layer of each feature that the run saw, or −1."""
    n_features = len(recipe.feature_names)
    return find_again(recipe.feature_names, np.arange(n_features), n_features, layer.feature_names)


def _restored(recipe: MatrixRecipe, layer: Layer, present_columns: np.ndarray, options: MatrixOptions) -> list[Assay]:
    """Make the recorded assays from the features that are left."""
    is_all_of_x = layer.is_x and not options and len(recipe.assays) == 1
    assays = []
    for recorded in recipe.assays:
        kept = np.sort(present_columns[recorded.kept])
        kept = kept[kept >= 0]
        if len(kept):
            candidates = present_columns[recorded.candidates]
            whole = Assay(recorded.modality, layer, layer.matrix, recorded.form, candidates, is_all_of_x=is_all_of_x)
            assays.append(replace(whole.of_columns(kept), fitted=recorded.normalisation))
    return assays


def recall(adata: Container, recipe: Recipe, owner: str, *, may_move: bool = True) -> Recalled:
    """Look for the run's matrix by its values: where it was, and if it `may_move`, in the other layers and `raw`."""
    options = MatrixOptions.from_entry(adata, recipe.options.get(owner, {}))
    recorded = recipe.matrices.get(owner)
    if recorded is None:
        return Recalled(options)
    layers = Layer.all_of(adata)
    in_place = [layer for layer in layers if layer.location == recorded.location]
    elsewhere = [layer for layer in layers if may_move and layer.location != recorded.location]
    for layer in in_place + elsewhere:
        columns = _present_columns(recorded, layer)
        is_same = recorded.fingerprint.matches(layer.matrix, adata.obs_names, columns)
        has_new_features = (columns >= 0).sum() < len(layer.feature_names)
        if is_same and not has_new_features:
            return Recalled(options, recorded, _restored(recorded, layer, columns, options))
        if layer.location == recorded.location and is_same is not False:
            message = f"The features of {layer.matrix.name} have changed since the run, so it is inspected again."
            return Recalled(options, recorded, findings=remark(message) if has_new_features else [])

    if in_place:
        change = f"{in_place[0].matrix.name} has changed"
    else:
        change = f"The run's matrix, `{recorded.location}`, has been removed"
    findings = about(owner, remark(f"{change} since the run, so the values are inspected again.")) if layers else []
    return Recalled(replace(options, kind=None), recorded, findings=findings)  # the user's word was for other values


def without_left_out(assays: list[Assay], recipe: MatrixRecipe) -> list[Assay]:
    """Drop the features that the run left out from assays that were inspected anew, unless nothing would remain."""
    kept_by_run = np.concatenate([recorded.kept for recorded in recipe.assays])
    left_out = np.delete(_present_columns(recipe, assays[0].layer), kept_by_run)
    masks = [~np.isin(assay.matrix.positions, left_out) for assay in assays]
    return [assay.keeping(is_kept) for assay, is_kept in zip(assays, masks, strict=True) if is_kept.any()] or assays


def record_matrix(adata: Container, assays: list[Assay], embedded: list[Assay]) -> MatrixRecipe:
    """Describe the assays of one layer, with the genes and normalisation of those among them that were `embedded`."""
    layer = assays[0].layer
    fitted_by_modality = {assay.modality: assay for assay in embedded if assay.layer.location == layer.location}
    recipes = []
    for assay in assays:
        fitted = fitted_by_modality.get(assay.modality, assay)
        recipes.append(
            AssayRecipe(
                assay.modality,
                assay.form,
                fitted.normalisation,
                kept=assay.matrix.positions.astype(np.int32),
                candidates=assay.matrix.positions[assay.highly_variable].astype(np.int32),
                highly_variable=fitted.matrix.positions[fitted.highly_variable].astype(np.int32),
            )
        )
    feature_names = np.asarray(layer.feature_names.astype(str), object)
    return MatrixRecipe(layer.location, feature_names, Fingerprint.of(layer.matrix, adata.obs_names), recipes)

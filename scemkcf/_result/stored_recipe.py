"""A recipe as `schema.RECIPE` lays it out, and back. Every stored name is spelled out here."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.embed import Transform
from .._format import schema
from .._input.form import Form
from .._input.kinds import KINDS
from .._input.recipe import AssayRecipe, MatrixRecipe, Recipe
from .._matrix.fingerprint import Fingerprint

# Each stored name of a normalisation, with `Transform`'s own.
_METHODS: dict[str, Any] = {"depth": "library_size", "log1p": "log1p", "clr": "clr", "arcsinh": "arcsinh"}
_STORED_METHODS = {method: stored for stored, method in _METHODS.items()}


class UnreadableRecipeError(ValueError):
    """A stored recipe departs from the schema. The message says where."""


def _part_entry(assay: AssayRecipe) -> dict[str, Any]:
    form = assay.form
    entry: dict[str, Any] = {
        "modality": assay.modality,
        "form": {
            "kind": form.kind.name,
            "scale": form.log_scale,
            "mixed": form.is_mixed,
            "in_steps": form.has_unit_counts,
            "least_detected": form.min_genes,
        },
        "kept": assay.kept,
        "eligible": assay.candidates,
        "variable": assay.highly_variable,
    }
    if normalisation := assay.normalisation:
        entry["normalisation"] = {"method": _STORED_METHODS[normalisation.method], "constant": normalisation.constant}
    return entry


def _matrix_entry(matrix: MatrixRecipe) -> dict[str, Any]:
    return {
        "location": matrix.location,
        "features": matrix.feature_names,
        "fingerprint": matrix.fingerprint.to_entry(),
        "parts": {str(number): _part_entry(assay) for number, assay in enumerate(matrix.assays)},
    }


def recipe_entry(recipe: Recipe) -> dict[str, Any]:
    """Lay out a recipe. Owners are numbered, since files cannot hold every modality's name as a key."""
    inputs: dict[str, Any] = {}
    for number, (owner, options) in enumerate(recipe.options.items()):
        inputs[str(number)] = {"owner": owner, "options": dict(options)}
        if owner in recipe.matrices:
            inputs[str(number)]["matrix"] = _matrix_entry(recipe.matrices[owner])
    # An empty list would come back from a file as an array of floats.
    return {"use_rep": recipe.use_rep, "inputs": inputs} if recipe.use_rep else {"inputs": inputs}


def _known(name: str, choices: Mapping[str, Any], what: str) -> Any:
    if name not in choices:
        raise UnreadableRecipeError(f"The run's recipe names the {what} {name!r}, which this scemkcf does not know")
    return choices[name]


def _read_part(entry: Mapping[str, Any]) -> AssayRecipe:
    form = entry["form"]
    normalisation = None
    if "normalisation" in entry:
        method = _known(entry["normalisation"]["method"], _METHODS, "normalisation")
        normalisation = Transform(method, float(entry["normalisation"]["constant"]))
    return AssayRecipe(
        entry["modality"],
        Form(
            _known(form["kind"], KINDS, "kind"),
            log_scale=float(form["scale"]),
            is_mixed=bool(form["mixed"]),
            has_unit_counts=bool(form["in_steps"]),
            min_genes=int(form["least_detected"]),
        ),
        normalisation,
        kept=np.asarray(entry["kept"]),
        candidates=np.asarray(entry["eligible"]),
        highly_variable=np.asarray(entry["variable"]),
    )


def _read_matrix(entry: Mapping[str, Any]) -> MatrixRecipe:
    numbers = [str(number) for number in range(len(entry["parts"]))]
    if not numbers or set(numbers) != set(entry["parts"]):
        raise UnreadableRecipeError("The run's recipe has lost some of its `parts`")
    return MatrixRecipe(
        entry["location"],
        np.asarray(entry["features"]),
        Fingerprint.from_entry(entry["fingerprint"]),
        [_read_part(entry["parts"][number]) for number in numbers],
    )


def read_recipe(entry: Any, path: str) -> Recipe:
    """Undo `recipe_entry`, or raise an `UnreadableRecipeError`. `path` names the entry in its message."""
    if faults := schema.faults(entry, schema.RECIPE, path):
        raise UnreadableRecipeError(faults[0])
    inputs = entry["inputs"].values()
    return Recipe(
        [str(key) for key in entry.get("use_rep", [])],
        {reading["owner"]: reading["options"] for reading in inputs},
        {reading["owner"]: _read_matrix(reading["matrix"]) for reading in inputs if "matrix" in reading},
    )

"""A recipe as an entry of `uns`, and back."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

from .._core.embed import Transform
from .._input.form import Form
from .._input.recipe import Fingerprint, MatrixRecipe, PartRecipe, Recipe


def as_entry(value: Any) -> Any:
    """Turn nested records into dictionaries. None and empty lists are left out, since files do not give them back."""
    if isinstance(value, list) and value and is_dataclass(value[0]):
        value = {str(number): one for number, one in enumerate(value)}
    if not (is_dataclass(value) or isinstance(value, Mapping)):
        return value
    items = (value if isinstance(value, Mapping) else vars(value)).items()
    return {name: as_entry(one) for name, one in items if not (one is None or (isinstance(one, list) and not one))}


def recipe_entry(recipe: Recipe) -> dict[str, Any]:
    """Lay out a recipe. Owners are numbered, since files cannot hold every modality's name as a key."""
    inputs = {
        str(number): {"owner": owner, "options": options, "matrix": recipe.matrices.get(owner)}
        for number, (owner, options) in enumerate(recipe.options.items())
    }
    return as_entry({"use_rep": recipe.use_rep, "inputs": inputs})


def _read_part(entry: Mapping[str, Any]) -> PartRecipe:
    normalisation = Transform(**entry["normalisation"]) if "normalisation" in entry else None
    return PartRecipe(**{**entry, "form": Form(**entry["form"]), "normalisation": normalisation})


def _read_matrix(entry: Mapping[str, Any]) -> MatrixRecipe:
    parts = [_read_part(entry["parts"][number]) for number in sorted(entry["parts"], key=int)]
    return MatrixRecipe(entry["location"], entry["features"], Fingerprint(**entry["fingerprint"]), parts)


def read_recipe(entry: Mapping[str, Any]) -> Recipe | None:
    """Undo `recipe_entry`. None if a run has no recipe, or if `anndata.concat` has left only pieces of it."""
    try:
        inputs = entry["recipe"]["inputs"].values()
        return Recipe(
            [str(key) for key in entry["recipe"].get("use_rep", [])],
            {one["owner"]: one["options"] for one in inputs},
            {one["owner"]: _read_matrix(one["matrix"]) for one in inputs if "matrix" in one},
        )
    except (KeyError, TypeError):
        return None

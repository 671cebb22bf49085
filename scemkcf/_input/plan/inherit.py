"""What a `restrict_to` run takes over from the run whose clusters it divides."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._log import remark
from ..arguments.batches import Batches
from ..arguments.checks import MissingKeyError
from ..arguments.container import Container, rep_keys
from ..arguments.options import MatrixOptions
from ..inspection.recall import Recalled, recall
from ..recipe import WHOLE
from ..run import Run


@dataclass(frozen=True)
class InputArguments:
    """The arguments that say what to read, and by owner what is `recalled` of an earlier run's reading."""

    use_rep: Any
    batch_key: Any
    options: MatrixOptions
    recalled: Mapping[str, Recalled] = field(default_factory=dict)


def _earlier_options(data: Container, recalled: Mapping[str, Recalled]) -> MatrixOptions:
    """Give the run's `layer`, `mask_var` and `kind`: for a MuData, as dictionaries by modality."""
    if not data.is_mudata:
        return recalled[WHOLE].options if recalled else MatrixOptions()
    found = {
        name: {owner: value for owner, one in recalled.items() if (value := getattr(one.options, name)) is not unset}
        for name, unset in vars(MatrixOptions()).items()
    }
    return MatrixOptions(**{name: values for name, values in found.items() if values})


def _spelled(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_spelled(one)}" for key, one in value.items()) + "}"
    return f"<the same {value.sum():,} features>" if isinstance(value, np.ndarray) else repr(value)


def inherit(data: Container, run: Run, given: InputArguments) -> InputArguments:
    """Fill in the arguments that were not given. One that is given also displaces those that it would contradict."""
    recipe, own, taken = run.recipe, given.options, dict[str, Any]()
    owners = {name: adata for name, adata in (data.modalities or {WHOLE: data}).items() if name in recipe.options}
    names_tables = bool(recipe.use_rep) and not recipe.matrices
    is_displaced = given.use_rep is not None and rep_keys(given.use_rep) != recipe.use_rep
    recalled = {}
    if not (is_displaced or (names_tables and own.choose_features)):
        recalled = {name: recall(adata, recipe, name, may_move=False) for name, adata in owners.items()}
        earlier = _earlier_options(data, recalled)
        if own.layer not in (None, earlier.layer):
            earlier = replace(earlier, kind=None)
        for name, unset in vars(MatrixOptions()).items():
            if getattr(own, name) is unset and getattr(earlier, name) is not unset:
                taken[name] = getattr(earlier, name)
        if given.use_rep is None and recipe.use_rep:
            if lost := [rep for rep in recipe.use_rep if not (data.has_rep(rep) or rep in data.modalities)]:
                raise MissingKeyError(
                    f'The run "{run.key}" was made from {lost[0]!r}, which has been removed or renamed. Put it back, '
                    "or name another embedding in `use_rep`."
                )
            taken["use_rep"] = recipe.use_rep
    has_embeddings = given.use_rep is None or rep_keys(given.use_rep)  # a graph alone cannot be corrected
    if (
        given.batch_key is None
        and has_embeddings
        and Batches.of_run(data, run, "pass `batch_key=[]` for no correction")
    ):
        taken["batch_key"] = run.listed("batch_key")
    if taken:
        spelled = ", ".join(f"{name}={_spelled(value)}" for name, value in taken.items())
        remedy = ", or `batch_key=[]` for no correction" * ("batch_key" in taken)
        remark(f'As in the run "{run.key}", using {spelled}. Pass your own to change that{remedy}.')
    use_rep, batch_key = taken.pop("use_rep", given.use_rep), taken.pop("batch_key", given.batch_key)
    return InputArguments(use_rep, batch_key, replace(own, **taken), {} if own else recalled)

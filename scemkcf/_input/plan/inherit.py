"""What a `restrict_to` run takes over from the run whose clusters it divides."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arguments.batches import Batches
from ..arguments.checks import MissingKeyError
from ..arguments.container import Container, rep_keys
from ..arguments.options import MatrixOptions
from ..findings import Finding, remark
from ..inspection.recall import Recalled, recall
from ..recipe import WHOLE
from ..run import Run
from .records import InputArguments


def _earlier_options(data: Container, recalled: Mapping[str, Recalled]) -> dict[str, Any]:
    """Give the `layer`, `mask_var` and `kind` that the run was given: for a MuData, as dictionaries by modality."""
    if not data.is_mudata:
        return recalled[WHOLE].options.given if recalled else {}
    by_argument: dict[str, Any] = {}
    for owner, reading in recalled.items():
        for argument, value in reading.options.given.items():
            by_argument.setdefault(argument, {})[owner] = value
    return by_argument


def _inherited_options(earlier: dict[str, Any], given: MatrixOptions) -> dict[str, Any]:
    """Keep the earlier options that were not given anew. The earlier `kind` does not describe another layer."""
    overruled = set(given.given)
    if given.layer not in (None, earlier.get("layer")):
        overruled.add("kind")
    return {argument: value for argument, value in earlier.items() if argument not in overruled}


def _inherited_reps(data: Container, run: Run) -> list[str]:
    if lost := [rep for rep in run.recipe.use_rep if not (data.has_rep(rep) or rep in data.modalities)]:
        raise MissingKeyError(
            f'The run "{run.key}" was made from {lost[0]!r}, which has been removed or renamed. Put it back, '
            "or name another embedding in `use_rep`."
        )
    return run.recipe.use_rep


def _spelled(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_spelled(inner)}" for key, inner in value.items()) + "}"
    return f"<the same {value.sum():,} features>" if isinstance(value, np.ndarray) else repr(value)


def _inherited_remark(run: Run, inherited: dict[str, Any]) -> list[Finding]:
    if not inherited:
        return []
    spelled = ", ".join(f"{argument}={_spelled(value)}" for argument, value in inherited.items())
    or_none = ", or `batch_key=[]` for no correction" if "batch_key" in inherited else ""
    return remark(f'As in the run "{run.key}", using {spelled}. Pass your own to change that{or_none}.')


def inherit(data: Container, run: Run, given: InputArguments) -> tuple[InputArguments, list[Finding]]:
    """Fill in the arguments that were not given. One that is given also displaces those that it would contradict."""
    recipe = run.checked().recipe
    findings = list(run.findings)
    read_only_tables = bool(recipe.use_rep) and not recipe.matrices
    names_other_reps = given.use_rep is not None and rep_keys(given.use_rep) != recipe.use_rep
    is_displaced = names_other_reps or (read_only_tables and given.options.choose_features)

    recalled = {}
    options: dict[str, Any] = {}
    others: dict[str, Any] = {}
    if not is_displaced:
        for owner in data.modalities or [WHOLE]:
            if owner in recipe.options:
                recalled[owner] = recall(data.holder(owner), recipe, owner, may_move=False)
                findings += recalled[owner].findings
        options = _inherited_options(_earlier_options(data, recalled), given.options)
        if given.use_rep is None and recipe.use_rep:
            others["use_rep"] = _inherited_reps(data, run)
    has_embeddings = given.use_rep is None or rep_keys(given.use_rep)  # a graph alone cannot be corrected
    if (
        given.batch_key is None
        and has_embeddings
        and Batches.of_run(data, run, "pass `batch_key=[]` for no correction")
    ):
        others["batch_key"] = run.param_list("batch_key")

    arguments = replace(
        given, options=replace(given.options, **options), recalled={} if given.options else recalled, **others
    )
    return arguments, findings + _inherited_remark(run, options | others)

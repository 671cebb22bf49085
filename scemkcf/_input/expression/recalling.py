"""Finds the expression behind a stored run."""

from dataclasses import replace
from typing import NamedTuple

from ..arguments.container import Container
from ..arguments.options import MatrixOptions
from ..findings import Finding
from ..inspection.assays import Assay
from ..inspection.inspector import Inspector
from ..inspection.layers import Layer
from ..inspection.recall import recall
from ..recipe import WHOLE, Recipe
from ..run import Run


class RunAssays(NamedTuple):
    """One AnnData's unscaled assays, the `changes` to its matrix since the run, and the `findings` of inspecting it."""

    assays: list[Assay]
    changes: list[Finding]
    findings: list[Finding]


def assays_of_run(adata: Container, run: Run | None, owner: str = WHOLE) -> RunAssays:
    """Give the assays as a run read them. What it did not read, or what has changed since, is inspected now."""
    recipe = run.recipe if run else Recipe()
    recalled = recall(adata, recipe, owner)
    options = replace(recalled.options, kind=None) if recipe.use_rep else recalled.options  # it may describe a table
    our_keys = run.written("obs") if run else ()
    assays, findings = Inspector(adata, options, owner=owner, our_keys=our_keys, recalled=recalled).expression()
    return RunAssays(assays, recalled.findings, findings)


def with_all_features(adata: Container, run: Run, assays: list[Assay], owner: str) -> list[Assay]:
    """Read a run's assays again without its `mask_var`, or from `raw` if that has more genes."""
    layer = assays[0].layer
    raw = Layer.of_raw(adata)
    if raw and len(raw.feature_names) > len(layer.feature_names):
        inspector = Inspector(adata, owner=owner)
        wider, _ = inspector.checked(inspector.divide(raw))
        if wider[0].kind.is_genes:
            return wider
    given = run.recipe.options.get(owner, {})
    if "mask_var" in given or "features" in given:
        inspector = Inspector(adata, MatrixOptions(kind=given.get("kind")), owner=owner)
        assays, _ = inspector.checked(inspector.divide(layer))
    return assays

"""Finds the runs in an object's `uns`, in the format of any release."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._format import schema
from .._input.arguments.container import Container, in_memory
from .._input.findings import warning
from .._input.run import Run
from .older import recover_recipe
from .stored_recipe import UnreadableRecipeError, read_recipe

# A run can do without its recipe, so that is checked by itself.
_WITHOUT_RECIPE = {name: inner for name, inner in schema.RUN.items() if name != "recipe"}


def _read_run(key: str, entry: Mapping[str, Any]) -> Run:
    fault = schema.unreadable(entry, _WITHOUT_RECIPE, key, "Run `scemkcf.tl.emkcf` again.")
    run = Run(key, entry, fault=fault)
    if fault:
        return run
    if "recipe" not in entry:
        return replace(run, recipe=recover_recipe(run))
    try:
        return replace(run, recipe=read_recipe(entry["recipe"], f'uns["{key}"]["recipe"]'))
    except UnreadableRecipeError as error:
        findings = warning(
            f"{error}, so the recipe cannot be read. The matrix is inspected again, and may be read otherwise than "
            f'the run "{key}" read it. To be sure, run `scemkcf.tl.emkcf` again.'
        )
        return replace(run, recipe=recover_recipe(run), findings=findings)


def _is_run(entry: Any) -> bool:
    """Detect an entry of `tl.emkcf` or `pp.kernels`, or what is left of one."""
    return isinstance(entry, Mapping) and "format_version" in entry and ("slots" in entry or "distances_key" in entry)


def stored_runs(data: Container) -> dict[str, Run]:
    """Read every run, by its key. One that cannot be read says so when it is used, and not here."""
    return {key: _read_run(key, in_memory(entry)) for key, entry in data.uns.items() if _is_run(entry)}

"""Gathers what the page shows, and fills its templates."""

import json
import re
from collections.abc import Callable, Sequence
from datetime import date
from importlib.resources import files
from typing import Any

import numpy as np

from ..._diagnostics.subsampling import rare_first
from ..._result import quality as stored_quality
from ..._result.comparison import RELATIVE, SIGNIFICANT
from ..._text import counted
from .._layout import Layout
from .._umap import MAX_DRAWN
from . import formats
from .colorings import Coloring, by_batches, by_column, by_measurement, drawn_cells
from .comparison import describe_comparison
from .edits import cluster_edits, n_removed, name_edits
from .figures import dot_plot
from .genes import PageGenes
from .groups import CLASSES, describe_groups, n_named
from .methods import write_methods
from .notices import absent_types, in_plain_words, present_warnings, stored_warnings
from .quality import Quality
from .study import CLUSTERS, SUBCLUSTERS, TYPES, Study, contingency_table

BATCHES = "batches"
# The genes' values get the room that the rest leaves, but no less than the second number.
_MAX_BYTES = 9_000_000
_MIN_GENE_BYTES = 500_000
# The script's modules, each after those that it imports.
_MODULES = ("data", "names", "picture", "genes", "panel", "tables", "figures", "saving", "main")


def _column_colorings(study: Study, quality: Quality | None, chosen: Sequence[str]) -> dict[str, Coloring]:
    """Colour by the batches, by the study's conditions and samples, and by the columns that the user chose."""
    data = study.result.data
    batches = study.result.expression.batches
    columns = [one.params.get(role) for one in study.comparisons for role in ("condition", "sample_key", "groupby")]
    if quality:
        columns.append(study.quality["params"].get("sample_key"))
        columns.append(stored_quality.STATE if quality.n_failing_present else None)
    of_design = [column for column in columns if column and data.has_column(column)]

    colorings = {BATCHES: by_batches(data, batches)} if batches else {}
    shown = [groups.column for groups in study.groups.values()] + [one.title for one in colorings.values()]
    for number, column in enumerate(dict.fromkeys([*of_design, *chosen])):
        if column not in shown:
            colorings[f"column{number}"] = by_column(data, column, is_category=column in of_design)
    return colorings


def _confidence_colorings(study: Study) -> dict[str, Coloring]:
    return {
        f"{noun}-confidence": by_measurement(f"{noun.capitalize()} confidence", study.groups[kind].confidence, 0, 1)
        for kind, noun in ((CLUSTERS, "cluster"), (TYPES, "name"))
        if kind in study.groups and np.isfinite(study.groups[kind].confidence).any()
    }


def _script() -> str:
    """Join the modules into one script. A page in one file cannot import, so their names share one scope."""
    modules = [(files(__package__) / "script" / f"{name}.js").read_text("utf-8") for name in _MODULES]
    return re.sub(r"^(import [^;]*;\n|export )", "", "\n".join(modules), flags=re.MULTILINE)


def _templates(genes: PageGenes) -> Any:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    engine = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    engine.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    engine.filters |= {"count": formats.count, "decimal": formats.decimal, "percent": formats.percent}
    engine.filters |= {"p_value": formats.p_value, "counted": counted}
    engine.globals |= {"link_gene": genes.link, "significant": SIGNIFICANT, "relative": RELATIVE, "zip": zip}
    return engine


def _overview(study: Study, colorings: dict[str, Coloring], quality: Quality | None) -> dict[str, Any]:
    """Give the template what stands at the top of the page."""
    run = study.result.stored_run
    nouns = {TYPES: "type", CLUSTERS: "cluster", SUBCLUSTERS: "subcluster"}
    sizes = [counted(n_named(colorings[kind]), noun) for kind, noun in nouns.items() if kind in colorings]
    return {
        "sizes": [counted(study.result.data.n_obs, "cell"), *sizes],
        "today": date.today(),
        "read": in_plain_words(run.entry.get("input", "")) if run else "",
        "notices": present_warnings(study, colorings, quality),
        "stored_warnings": stored_warnings(study),
        "edits": cluster_edits(study) + name_edits(study),
        "n_removed": n_removed(study),
    }


def render(
    study: Study,
    draw: Callable[[], Layout],
    *,
    gene_symbols: str | None = None,
    title: str | None = None,
    genes: Sequence[str] = (),
    color: Sequence[str] = (),
) -> bytes:
    """Make the whole page. `draw` places the cells, which can take long, so the arguments are checked before."""
    result = study.result
    quality = Quality.of(study)
    page_genes = PageGenes(result.full_expression, gene_symbols)
    page_genes.require(list(genes))
    of_columns = _column_colorings(study, quality, color)
    layout = draw()
    described = describe_groups(study, gene_symbols)
    kinds = [kind for kind in (TYPES, CLASSES, CLUSTERS, SUBCLUSTERS) if kind in described.colorings]
    colorings = {kind: described.colorings[kind] for kind in kinds} | of_columns | _confidence_colorings(study)

    placed = np.flatnonzero(np.isfinite(layout.positions).all(axis=1))
    rows = rare_first(result.data.obs_names, placed, [colorings[kind].codes for kind in kinds], MAX_DRAWN)
    groups = {key: coloring.records for key, coloring in colorings.items() if coloring.ends is None}
    entries = {number: one.entry for number, one in enumerate(study.comparisons, 1) if one.entry}
    context = _overview(study, colorings, quality) | {
        "title": title or "Single-cell study",
        "n_cells": result.data.n_obs,
        "n_drawn": len(rows),
        "layout": layout,
        "colorings": colorings,
        "groups": groups,
        "by_name": {(key, record["name"]): record for key in groups for record in groups[key]},
        "kind_of_column": study.kind_of_column,
        "quality": quality,
        "state_colors": dict(zip(stored_quality.STATES, stored_quality.COLORS, strict=True)),
        "absent_types": absent_types(study),
        "dot_plots": {
            kind: dot_plot(markers, gene_symbols) for kind, markers in described.markers.items() if kind != SUBCLUSTERS
        },
        "has_genes": bool(result.expression.assays),
        "has_flags": bool(result.expression.genes),
        "tree": described.tree,
        "comparisons": {number: describe_comparison(entry, len(entries)) for number, entry in entries.items()},
        "methods": write_methods(study, quality, layout),
    }
    if BATCHES in colorings:
        context["cells_by_batch"] = contingency_table(colorings[CLUSTERS].labels, colorings[BATCHES].labels).tolist()
    data = {
        "colorings": {key: {"title": one.title, "noun": one.noun, "ends": one.ends} for key, one in colorings.items()},
        "groups": groups,
        "splits": described.tree.splits,
        "panels": [panel.title for panel in layout.panels],
        "cells": drawn_cells(layout, rows, colorings),
    }

    templates = _templates(page_genes)
    body = templates.get_template("body.html").render(context)  # this tells `page_genes` which genes are named
    n_free_bytes = _MAX_BYTES - len(body.encode("utf-8", "replace")) - len(json.dumps(data))
    data["genes"] = page_genes.values(rows, max(n_free_bytes, _MIN_GENE_BYTES))
    page = templates.get_template("page.html").render(title=context["title"], body=body, data=data, script=_script())
    return page.encode("utf-8", "replace")

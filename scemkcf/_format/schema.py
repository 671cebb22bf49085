"""The entries that we store in `uns`, written down by their stored names.

This is the file format. No name here is taken from a class or a field, so renaming code cannot change it. A later
release may add entries, and readers pass over those that they do not know. docs/slots.md tells what each one means.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Optional:
    """An entry that some calls, or some releases, do not write."""

    schema: Any


@dataclass(frozen=True)
class Each:
    """A dictionary with any keys, whose values all have one schema."""

    schema: Any


@dataclass(frozen=True)
class Table:
    """A DataFrame that has at least these `columns`. Earlier releases lack the `optional` ones."""

    columns: tuple[str, ...]
    optional: tuple[str, ...] = ()


# A file gives a list back as an array, and Python's numbers as NumPy's.
TEXT = (str,)
NUMBER = (Real,)
FLAG = (bool, np.bool_)
ARRAY = (list, np.ndarray)
ANYTHING = (object,)

FINGERPRINT = {"shape": ARRAY, "cells": ARRAY, "rows": ARRAY, "columns": ARRAY, "values": ARRAY}

_OPTIONS = {
    "layer": Optional(TEXT),
    "kind": Optional(ANYTHING),  # text, or a dictionary of it
    "mask_var": Optional(TEXT),
    "features": Optional(ARRAY),
}

_PART = {
    "modality": TEXT,
    "form": {"kind": TEXT, "scale": NUMBER, "mixed": FLAG, "in_steps": FLAG, "least_detected": NUMBER},
    "normalisation": Optional({"method": TEXT, "constant": NUMBER}),
    "kept": ARRAY,
    "eligible": ARRAY,
    "variable": ARRAY,
}

_MATRIX = {"location": TEXT, "features": ARRAY, "fingerprint": FINGERPRINT, "parts": Each(_PART)}

RECIPE = {
    "use_rep": Optional(ARRAY),
    "inputs": Each({"owner": TEXT, "options": _OPTIONS, "matrix": Optional(_MATRIX)}),
}

_PARAMS = {
    "preset": TEXT,
    "n_neighbors": NUMBER,
    "random_state": NUMBER,
    "search": Optional(TEXT),
    "n_clusters": Optional(NUMBER + ARRAY),
    "count_was_given": Optional(FLAG),
    "embeddings": Optional(ARRAY),
    "shares": Optional(ARRAY),
    "modalities": Optional(ARRAY),
    "batch_key": Optional(ARRAY),
    "uncorrected": Optional(ARRAY),
    "n_leading_columns": Optional(NUMBER),
    "restrict_to": Optional({"column": TEXT, "categories": ARRAY}),
    "sketch": Optional(NUMBER),
    # Only scanpy and muon read these.
    "method": Optional(TEXT),
    "metric": Optional(TEXT),
    "use_rep": Optional(ANYTHING),
    "n_pcs": Optional(ANYTHING),
}

RUN = {
    "format_version": NUMBER,
    "slots": {"obs": Optional(ARRAY), "obsm": Optional(ARRAY), "obsp": Optional(ARRAY)},
    "params": _PARAMS,
    "kernels": Table(("rep", "weight", "trust", "obsp")),
    "connectivities_key": TEXT,
    "distances_key": TEXT,
    "input": Optional(TEXT),
    "warnings": Optional(TEXT),
    "versions": Optional(TEXT),
    "recipe": Optional(RECIPE),
    "read_as": Optional(_OPTIONS),
    "objective": Optional(ARRAY),
    "by_count": Optional(Each({"objective": ARRAY, "weights": ARRAY})),
    "candidates": Optional(Table(("n_clusters", "score", "chosen"))),
    "tree": Optional(Table(("node", "parent", "level", "cluster", "label", "n_cells", "support"))),
    "splits": Optional(Table(("branch", "parent", "n_cells", "cluster", "parent_cluster"))),
    "branches": Optional(Table(("support", "leaf"))),
    "subclusters": Optional(Table(("cluster", "n_cells"))),
}
"""`uns[key]`, after `tl.emkcf` or `pp.kernels`."""

ANNOTATION = {
    "format_version": NUMBER,
    "types": Table(
        ("n_cells", "source", "markers_for", "markers_against", "markers_missing", "rival", "parent", "ontology_id"),
        optional=("class", "shares", "doubts", "outcome"),
    ),
    "names": Optional(Each(TEXT)),
    "key": Optional(TEXT),
    "class_key": Optional(TEXT),
    "marker_list": Optional(TEXT),
}
"""`uns[column]`, after `tl.annotate`."""

QUALITY = {
    "format_version": NUMBER,
    "samples": Table(
        (
            *("n_cells", "pass", "doublet", "damaged", "not_judged", "poor"),
            *("median_total_counts", "median_n_genes_by_counts", "median_pct_counts_mt"),
        )
    ),
    "params": {"random_state": NUMBER, "sample_key": Optional(TEXT)},
    "metrics": Optional(ARRAY),
}
"""`uns["emkcf_qc"]`, after `pp.qc`."""

COMPARISON = {
    "format_version": NUMBER,
    "params": {
        "condition": TEXT,
        "sample_key": TEXT,
        "groupby": TEXT,
        "reference": TEXT,
        "covariates": Optional(ARRAY),
    },
    "cells_hash": TEXT,
    "cells": Table(("sample", "condition", "pair", "group", "n_cells", "share")),
    "abundance": Table(
        ("group", "condition", "reference", "share", "share_reference", "log2_fold_change", "pval", "pval_adj")
    ),
    "groups": Optional(Table(("group", "condition", "n_samples", "n_samples_reference", "left_out", "not_tested"))),
    "genes": Optional(
        Table(("group", "condition", "reference", "gene", "mean_count", "log2_fold_change", "pval", "pval_adj"))
    ),
    "pydeseq2": Optional(TEXT),
}
"""`uns[key_added]`, after `tl.compare`."""

TRANSFER = {
    "format_version": NUMBER,
    "params": {
        "obs": TEXT,
        "n_neighbors": NUMBER,
        "projected": FLAG,
        "corrected": Optional(FLAG),
        "embeddings": ARRAY,
        "random_state": NUMBER,
        "min_confidence": Optional(NUMBER),
    },
    "kernels": Table(("weight",)),
    "n_missing_genes": NUMBER,
}
"""`uns[column + "_transfer"]`, after `tl.transfer`."""


def faults(entry: Any, schema: Any, path: str) -> list[str]:
    """List where an entry departs from its schema. `path` is the entry as the user would type it: `uns["emkcf"]`."""
    if isinstance(schema, Optional):
        return faults(entry, schema.schema, path)
    if isinstance(schema, tuple):
        return [] if isinstance(entry, schema) else [f"`{path}` is of the wrong type, {type(entry).__name__}"]
    if isinstance(schema, Table):
        if not isinstance(entry, pd.DataFrame):
            return [f"`{path}` is not a table"]
        return [f"`{path}` lacks the column {column!r}" for column in schema.columns if column not in entry]
    if not isinstance(entry, Mapping):
        return [f"`{path}` is not a dictionary"]

    fields = dict.fromkeys(entry, schema.schema) if isinstance(schema, Each) else schema
    listing = []
    for name, inner_schema in fields.items():
        if name in entry:
            listing += faults(entry[name], inner_schema, f'{path}["{name}"]')
        elif not isinstance(inner_schema, Optional):
            listing.append(f"`{path}` lacks {name!r}")
    return listing


def is_newer(entry: Mapping[str, Any]) -> bool:
    """Detect an entry in a later format than this version knows."""
    version: Any = entry.get("format_version")
    return isinstance(version, Real) and float(version) > FORMAT_VERSION


def unreadable(entry: Mapping[str, Any], schema: Any, key: str, remedy: str) -> str:
    """Say why `uns[key]` cannot be read and what to do, or give "" if it can."""
    if is_newer(entry):
        return f'`uns["{key}"]` was written by a newer scemkcf. Upgrade scemkcf to read it.'
    listing = faults(entry, schema, f'uns["{key}"]')
    if not listing:
        return ""
    return (
        f"{listing[0]}, so it cannot be read. An entry is left incomplete when it is edited, or when objects that "
        f"were clustered apart are concatenated. {remedy}"
    )

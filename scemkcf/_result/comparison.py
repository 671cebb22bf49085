"""The result of `tl.compare`, as `schema.COMPARISON` lays it out, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._format import schema
from .._input.arguments.container import Container, in_memory
from .._input.arguments.labels import as_text
from .changes import Changes

DEFAULT_COMPARISON = "emkcf_compare"
RELATIVE = "Shares are relative: when one group grows, the others shrink."
SIGNIFICANT = 0.05
SMALLEST_P = 1e-300
"""A smaller p-value has underflowed."""


def _columns(params: Mapping[str, Any]) -> list[str]:
    return [params["groupby"], params["sample_key"], params["condition"], *map(str, params.get("covariates", []))]


def _cells_hash(data: Container, params: Mapping[str, Any]) -> str:
    """Hash each cell's name with its group, its sample and that one's design. The cells' order plays no part."""
    columns = {number: as_text(data.column(name)) for number, name in enumerate(_columns(params))}
    table = pd.DataFrame(columns, pd.Index(np.asarray(data.obs_names, object), dtype=object))
    return f"{pd.util.hash_pandas_object(table).to_numpy().sum():x}"


def comparison_keys(data: Container) -> list[str]:
    """List the entries of `uns` that hold a comparison."""
    return [key for key, entry in data.uns.items() if isinstance(entry, Mapping) and "cells_hash" in entry]


def check_comparison_slot(data: Container, key: str) -> None:
    """Refuse to overwrite anything but an earlier comparison."""
    if key in data.uns and key not in comparison_keys(data):
        raise ValueError(f'The comparison would overwrite `uns["{key}"]`. Choose another `key_added`.')


def _storable(table: pd.DataFrame) -> pd.DataFrame:
    """Make categories of text, in the order of the rows. They take less room, and every anndata can write them."""
    table = table.copy()
    for name, column in table.select_dtypes(exclude=["number", "category"]).items():
        texts = np.asarray(column, object)
        table[name] = pd.Categorical(texts, pd.Index(pd.unique(texts), dtype=object))
    return table


def comparison_changes(data: Container, key: str, params: dict[str, Any], contents: dict[str, Any]) -> Changes:
    """Lay out a comparison's tables, with what tells later whether they still hold."""
    entry = {name: _storable(one) if isinstance(one, pd.DataFrame) else one for name, one in contents.items()}
    changes = Changes()
    changes["uns"][key] = entry | {
        "params": params,
        "cells_hash": _cells_hash(data, params),
        "format_version": schema.FORMAT_VERSION,
    }
    return changes


def read_comparison(data: Container, key: str) -> Any:
    """Give a comparison's record, and refuse one whose cells, groups or design have changed since."""
    if not isinstance(data.uns.get(key), Mapping):
        raise KeyError(f'There is no comparison in `uns["{key}"]`. Run `scemkcf.tl.compare` first.')
    entry = in_memory(data.uns[key])
    if faults := schema.faults(entry, schema.COMPARISON, f'uns["{key}"]'):
        raise ValueError(f"{faults[0]}, so it cannot be read as a comparison. Run `scemkcf.tl.compare` again.")
    params = entry["params"]
    if not all(map(data.has_column, _columns(params))) or _cells_hash(data, params) != entry["cells_hash"]:
        columns = ", ".join(f'"{name}"' for name in _columns(params))
        raise ValueError(
            f"The cells, or their values of {columns}, have changed since the comparison, so it is out of date. Run "
            f'`scemkcf.tl.compare` again. The old tables are still in `uns["{key}"]`.'
        )
    return entry


def samples_by_condition(entry: Any) -> dict[str, int]:
    """Count each condition's samples. The reference comes first."""
    return entry["cells"].drop_duplicates("sample")["condition"].value_counts(sort=False).to_dict()


def paired_rows(cells: pd.DataFrame) -> list[np.ndarray]:
    """Give each pair's positions in one group's rows of the table `cells`, by condition. Unpaired samples have none."""
    pairs = cells["pair"].astype(str).to_numpy()
    if (pairs == "").any():
        return []
    codes = cells["condition"].cat.codes.to_numpy()
    all_rows = [np.flatnonzero(pairs == pair) for pair in np.unique(pairs)]
    return [rows[np.argsort(codes[rows])] for rows in all_rows]


def genes_of(entry: Any, group: Any = None) -> pd.DataFrame:
    """Give the tested genes of one group, or of all. For a group without a test, say why."""
    if "genes" not in entry:
        raise ValueError("This comparison tested no genes. Run `scemkcf.tl.compare` again with `genes=True`.")
    if group is None:
        return entry["genes"].copy()
    groups = entry["groups"]
    reasons = groups["not_tested"][groups["group"] == str(group)].astype(str)
    if not len(reasons):
        raise KeyError(
            f"There is no group {str(group)!r}. Choose from: {', '.join(map(repr, groups['group'].unique()))}."
        )
    if (reasons != "").all():
        raise ValueError(f"The genes of {str(group)!r} were not tested: {reasons.iloc[0]}. Merge it with a relative.")
    return entry["genes"][entry["genes"]["group"] == str(group)].reset_index(drop=True)

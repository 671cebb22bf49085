"""Settles the column names that anndata reads but will not write, so that no clustering is lost to them."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .._input.arguments.checks import storable
from .._input.arguments.container import is_mudata
from .._io.errors import CommandError
from .._log import warn

_RESERVED = "_index"
_RESERVED_BY_ZARR = (".", "..", "zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata")


def make_writable(data: Any, output: Path) -> None:
    """Rename the columns of `data` that the format of `output` cannot hold, in place. No values are lost."""
    import anndata

    # Some releases of anndata let HDF5 hold a slash; none lets zarr.
    to_zarr = output.suffix.lower() == ".zarr"
    slashes_fit = not to_zarr and not getattr(anndata.settings, "disallow_forward_slash_in_h5ad", True)
    for place, table, owns_index in _tables(data, "", to_zarr=to_zarr):
        if owns_index:
            _unname_index(table)
        _drop_copy_of_index(table)
        _rename_columns(table, place, slashes_fit=slashes_fit, to_zarr=to_zarr)


def _is_unfit_for_zarr(name: Any) -> bool:
    """Detect a name that zarr would take for a path, or for one of its own files."""
    return "\\" in str(name) or name in _RESERVED_BY_ZARR


def _tables(
    item: Any, place: str, *, to_zarr: bool, owns_index: bool = True
) -> Iterator[tuple[str, pd.DataFrame, bool]]:
    """List each DataFrame in `item`, with its place, such as `raw.var`, and whether it owns its index.

    Those in `obsm` and `varm` do not: they take their index's name from `obs` and `var`.

    Other entries name each other, as a graph and its parameters do, so one with an unfit name is refused, not renamed.
    """
    from anndata import AnnData, Raw

    if isinstance(item, pd.DataFrame):
        yield place.lstrip("."), item, owns_index
    elif isinstance(item, Mapping):
        for key, inner in item.items():
            if to_zarr and _is_unfit_for_zarr(key):
                raise CommandError(
                    f'A zarr store cannot hold the name of {place.lstrip(".")}["{key}"]. Rename it, or write h5ad.'
                )
            yield from _tables(inner, f'{place}["{key}"]', to_zarr=to_zarr, owns_index=owns_index)
    elif isinstance(item, AnnData | Raw) or is_mudata(item):
        for slot in ("mod", "obs", "var", "obsm", "varm", "uns", "raw", "layers", "obsp", "varp"):
            yield from _tables(
                getattr(item, slot, None), f"{place}.{slot}", to_zarr=to_zarr, owns_index=slot not in ("obsm", "varm")
            )


def _repeats_index(column: pd.Series) -> bool:
    """Tell whether a column holds the same as its index, as text."""
    return list(map(str, column)) == list(map(str, column.index))


def _clashes_with_index(column: pd.Series) -> bool:
    """Apply anndata's rule, by which even another dtype makes a column differ from the index of its name."""
    return column.name == column.index.name and not pd.Series(column.index, index=column.index).equals(column)


def _unname_index(table: pd.DataFrame) -> None:
    """Leave the index's name to a column that holds the same values in another dtype."""
    for name, column in table.items():
        # Text with repeats is made categorical as it is written, and clashes only then.
        clashes = name == table.index.name and (_clashes_with_index(column) or not column.is_unique)
        if clashes and _repeats_index(column):
            table.index = table.index.rename(None)


def _drop_copy_of_index(table: pd.DataFrame) -> None:
    """Remove a column `_index` that only repeats the index, as in files converted from Seurat."""
    if list(table.columns).count(_RESERVED) == 1 and _repeats_index(table[_RESERVED]):
        del table[_RESERVED]


def _rename_columns(table: pd.DataFrame, place: str, *, slashes_fit: bool, to_zarr: bool) -> None:
    """Give each column that cannot be written under its name a free one, with a warning."""
    names: list[str] = []
    for name, column in table.items():
        if name == _RESERVED:
            stem, reason = "index", "anndata reserves that name"
        elif name in names:
            stem, reason = name, "another column has that name"
        elif _clashes_with_index(column):
            stem, reason = name, "the index has that name and other values"
        elif ("/" in str(name) and not slashes_fit) or (to_zarr and _is_unfit_for_zarr(name)):
            stem, reason = name, "the output cannot hold that name"
        else:
            names.append(name)
            continue
        names.append(_free_name(storable(stem), taken={*names, *table.columns, table.index.name}))
        warn(f"Column {name!r} of {place} is renamed {names[-1]!r}, because {reason}.")
    if names != list(table.columns):
        table.columns = pd.Index(names)


def _free_name(stem: str, taken: set[Any]) -> str:
    """Give the first of `stem`, `stem_1`, `stem_2` and so on that is not taken."""
    name = stem
    number = 0
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    return name

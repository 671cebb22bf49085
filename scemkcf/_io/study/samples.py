"""Works out which samples a study has, and where each one's matrix is, before any is read."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..._log import warn
from ..._text import listed
from .. import cell_ranger
from ..errors import CommandError, MissingFileError
from .folders import matrices_in, only_matrix, sample_names
from .sheet import Sheet, read_sheet


@dataclass(frozen=True)
class Study:
    """Each sample's matrix by its name, and the sheet's further `columns`, indexed by those names.

    With `is_pooled`, one matrix holds all cells, and the sheet, if any, describes samples within it. `inputs` are all
    the paths that were given.
    """

    matrices: dict[str, Path]
    columns: pd.DataFrame | None
    is_pooled: bool
    inputs: list[Path] = field(default_factory=list)


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"`paths` has {type(path).__name__} where a path belongs. Pass paths of files or folders.")
    return Path(path).expanduser()


def _check_each_once(samples: list[tuple[str, Path]]) -> dict[str, Path]:
    """Find each sample's matrix, and refuse one that is missing or given twice."""
    matrices: dict[str, Path] = {}
    names_by_file: dict[Path, str] = {}
    for name, path in samples:
        matrix = only_matrix(path, name)
        location = cell_ranger.locate(matrix) if not matrix.is_dir() else None
        file = (location.counts if isinstance(location, cell_ranger.TextMatrix) else matrix).resolve()
        if not file.exists():
            raise MissingFileError(
                f"The sample {name!r} is missing: there is no {path}. Mend its path, or leave it out."
            )
        if file in names_by_file:
            both = listed([repr(one) for one in dict.fromkeys([names_by_file[file], name])])
            raise CommandError(f"{path} is listed twice, as {both}. List each sample once.")
        if name in matrices:
            raise CommandError(
                f"Both {matrices[name]} and {path} would be the sample {name!r}. Name them in a sample sheet, with the "
                'columns "sample" and "path".'
            )
        names_by_file[file] = name
        matrices[name] = matrix
    return matrices


def _of_sheet(sheet: Sheet, given: list[Path]) -> dict[str, Path]:
    """Take the samples from a sheet's paths. They start from the one folder that is `given`, or from the sheet's."""
    assert sheet.paths
    is_base = len(given) == 1 and given[0].is_dir()
    base = given[0] if is_base else (sheet.file or Path()).parent
    paths = [base / Path(path.replace("\\", "/")).expanduser() for path in sheet.paths]
    if given and not is_base and {path.resolve() for path in given} != {path.resolve() for path in paths}:
        raise CommandError(f"{sheet.source} has other paths than those that were given. Give them in one place only.")
    return _check_each_once(list(zip(sheet.names or sample_names(paths), paths, strict=True)))


def _in_order_of_sheet(matrices: dict[str, Path], sheet: Sheet, *, are_chosen: bool) -> dict[str, Path]:
    """Match samples with a sheet's names. It may leave out some of a folder's, but not if they `are_chosen`."""
    assert sheet.names
    remedy = 'Mend the names, or add a column "path" to the sheet.'
    if missing := [repr(name) for name in sheet.names if name not in matrices]:
        raise MissingFileError(
            f"{sheet.source} has {listed(missing)}, whose matrix is missing. The files' samples are "
            f"{listed([repr(name) for name in matrices], 12)}. {remedy}"
        )
    unlisted = [repr(name) for name in matrices if name not in sheet.names]
    if unlisted and are_chosen:
        raise CommandError(f"{sheet.source} has no row for {listed(unlisted)}. Add one, or leave that sample out.")
    if unlisted:
        warn(f"{sheet.source} has no row for {listed(unlisted)}, so these were not read. To read them, add their rows.")
    return {name: matrices[name] for name in sheet.names}


def find_study(paths: Any, samples: Any) -> Study:
    """Take the arguments of `scemkcf.read`."""
    sheet = None if samples is None else read_sheet(samples)
    sheet_file = sheet.file if sheet else None
    is_one_path = isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable)
    listed_paths = [paths] if is_one_path else list(paths.values() if isinstance(paths, Mapping) else paths)
    given = [] if paths is None else list(map(_as_path, listed_paths))

    is_pooled = False
    if sheet and sheet.paths:
        matrices = _of_sheet(sheet, given)
    elif not given:
        raise CommandError('There is nothing to read. Give paths, or a sample sheet with a column "path".')
    else:
        found = given
        if is_one_path:
            found = (matrices_in(given[0], sheet_file) if given[0].is_dir() else []) or given
        names = [str(name) for name in paths] if isinstance(paths, Mapping) else sample_names(found)
        is_pooled = is_one_path and len(found) == 1 and not (sheet and sheet.names == names)
        matrices = {names[0]: found[0]} if is_pooled else _check_each_once(list(zip(names, found, strict=True)))
        if sheet and not is_pooled:
            matrices = _in_order_of_sheet(matrices, sheet, are_chosen=not is_one_path)

    columns = None
    if sheet:
        columns = sheet.columns.set_axis(pd.Index(sheet.names or list(matrices), dtype=object))
    is_base = bool(sheet and sheet.paths)
    inputs = [*([] if is_base else given), *matrices.values(), *([sheet_file] if sheet_file else [])]
    return Study(matrices, columns, is_pooled, inputs)

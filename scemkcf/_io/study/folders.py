"""Finds the samples' matrices in a folder, and names samples by their paths."""

import re
from pathlib import Path

from ..._log import remark
from ..._text import listed
from .. import cell_ranger
from ..errors import CommandError
from ..reading import is_table
from ..stores import is_zarr_node

_HDF5_ENDINGS = (".h5", ".h5ad", ".h5mu")
# What pipelines add to a sample's name, or put in its place.
_NOT_THE_NAME = re.compile(
    r"(^(outs|count|per_sample_outs)|[._-]?((sample_)?(filtered|raw)_\w+_bc_matri\w+|cell_feature_matrix)(\.h5)?"
    r"|[._-]?(matrix\.mtx|(barcodes|features|genes)\.tsv)|\.(h5|h5ad|h5mu|zarr|csv|tsv|txt|tab)|_)(\.gz)?$",
    re.IGNORECASE,
)
_LIST_OF_MATRIX = re.compile(r".*(barcodes|features|genes)\.tsv(\.gz)?|.*matrix\.mtx(\.gz)?")


def _stem(part: str) -> str:
    return _NOT_THE_NAME.sub("", part)


def sample_names(paths: list[Path]) -> list[str]:
    """Name samples by the last part of their paths in which they all differ, or else by all the parts that differ."""
    all_stems = [[stem for stem in map(_stem, reversed(path.absolute().parts)) if stem] for path in paths]
    levels = list(zip(*all_stems, strict=False))
    for names in levels:
        if len(set(names)) == len(paths):
            return list(names)
    differing = [names for names in reversed(levels) if len(set(names)) > 1]
    return ["_".join(parts) for parts in zip(*differing, strict=True)] or list(levels[0])


def _files_in(folder: Path) -> list[Path]:
    """List the files that each hold a matrix. A raw one is not meant in a run's folder, or beside its filtered one."""
    files = [path for path in cell_ranger.visible(folder, "*") if path.suffix.lower() in _HDF5_ENDINGS]
    files += cell_ranger.text_matrices(folder)
    names = {path.name for path in files}

    def is_spare(name: str) -> bool:
        is_raw = "raw_" in name and (not _stem(name) or name.replace("raw_", "filtered_") in names)
        return is_raw or "molecule_info" in name

    return [path for path in files if not is_spare(path.name)]


def _tables_in(folder: Path, sheet: Path | None) -> list[Path]:
    tables = filter(is_table, cell_ranger.visible(folder, "*"))
    return [path for path in tables if not (sheet and path.samefile(sheet))]


def _own_matrices(folder: Path) -> list[Path]:
    """List the matrices of a store, of a run of Cell Ranger, or in a folder's own files."""
    if is_zarr_node(folder):
        return [folder]
    files = _files_in(folder)
    # A run's folder has more .h5 files than its matrix, and a study's may have several samples' filtered ones.
    filtered = cell_ranger.filtered_matrices(folder)
    of_cell_ranger = cell_ranger.text_matrices(folder) or filtered
    is_one_run = len(of_cell_ranger) == 1 and not _stem(of_cell_ranger[0].name)
    return of_cell_ranger if is_one_run else sorted({*files, *filtered})


def matrices_in(folder: Path, sheet: Path | None) -> list[Path]:
    """List a folder's matrices: its own, and one in each folder within it. Tables count only if there is no other."""
    matrices = _own_matrices(folder)
    if is_zarr_node(folder) or any(not _stem(path.name) for path in matrices):
        return matrices
    subfolders = [path for path in cell_ranger.visible(folder, "*") if path.is_dir() and path not in matrices]
    for subfolder in subfolders:
        if not any(path.is_relative_to(subfolder) for path in matrices):
            # `locate` refuses a run that has only its raw matrix.
            matrices += _own_matrices(subfolder) or ([subfolder] if cell_ranger.locate(subfolder) else [])
    if not matrices:
        matrices = [table for place in (folder, *subfolders) for table in _tables_in(place, sheet)]

    unread = [
        path.name
        for path in cell_ranger.visible(folder, "*")
        if not any(matrix.is_relative_to(path) for matrix in matrices)
        and not _LIST_OF_MATRIX.fullmatch(path.name)
        and not (sheet and path.samefile(sheet))
    ]
    if unread and len(matrices) > 1:
        remark(f"These in {folder.absolute().name} were not read as samples: {listed(unread, 12)}.")
    return sorted(matrices)


def only_matrix(path: Path, name: str) -> Path:
    """Give the matrix that one sample's path stands for."""
    matrices = matrices_in(path, None) if path.is_dir() else []
    if len(matrices) > 1:
        raise CommandError(
            f"The folder of the sample {name!r} holds {len(matrices)} matrices. Give one of them: {listed(matrices, 3)}"
        )
    return matrices[0] if matrices else path

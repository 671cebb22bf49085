"""Reads the command's input, or says what the file is and what to give in its place."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from .._matrix.damage import DamagedError, UnreadableError
from .._matrix.memory import require_memory
from .._matrix.scratch import NoRoomError
from .._text import listed
from . import cell_ranger, count_tables, feature_matrices, on_disk
from .errors import CommandError, MissingFileError, cause, import_library
from .stores import is_zarr_node, load_compressors, member_names, size_in_memory

_EXPECTED = "Give an h5ad file, an h5mu file, a zarr store, Cell Ranger's matrix, or counts in a .csv or .tsv file."

_MOLECULES = "Cell Ranger's molecule_info.h5, not a matrix. Give filtered_feature_bc_matrix.h5 from the same run."
_LOOM = (
    "a loom file. Convert it with `anndata.io.read_loom(FILE).write_h5ad(NEW)`, which needs loompy and an anndata "
    "before 0.14, and give the new file."
)
_FROM_R = "Save the object as h5ad from R, with a package such as anndataR or zellkonverter, and give that file."
# What we do not read: HDF5 files by their top members, and the rest by their endings.
_OTHER_HDF5 = {
    ("umi", "barcode_idx"): _MOLECULES,
    ("umi", "barcode"): _MOLECULES,
    ("row_attrs", "col_attrs"): _LOOM,
    ("assays", "cell.names"): f"an h5Seurat file. {_FROM_R}",
}
_OTHER_ENDINGS = {
    (".rds", ".rda", ".rdata"): f"an R data file (rds or RData). {_FROM_R}",
    (".xlsx", ".xls"): "a workbook. Save the sheet of counts as 'CSV UTF-8', and give that file.",
    (".loom",): _LOOM,
    (".mtx",): "a matrix without Cell Ranger's names. Call it matrix.mtx, beside its barcodes.tsv and features.tsv.",
    (".tar", ".tgz", ".zip"): "an archive. Unpack it, and give the file or folder that it holds.",
}


class Input(NamedTuple):
    """An AnnData or a MuData, and the HDF5 or zarr `attributes` at the top of its file, which anndata does not read."""

    data: Any
    attributes: dict[str, Any]


@contextmanager
def opened(path: Path, *, streams: bool = False, genes_in: count_tables.Side | None = None) -> Iterator[Input]:
    """Read the input, going by what a file or store holds and not by its name. Any failure is a `CommandError`.

    With `streams`, an AnnData's matrices stay on disk, and the file stays open until the block ends. Damage to them
    shows only within the block, and is reported as the input's then too. `genes_in` is for a table of counts.
    """
    with ExitStack() as open_files:
        try:
            source, is_streamed = _read(path, open_files, streams=streams, genes_in=genes_in)
        except CommandError:
            raise
        except Exception as error:  # damage surfaces as almost any type of error
            raise _unreadable(path, error) from error
        if not is_streamed:
            open_files.close()
        try:
            yield source
        except (UnreadableError, DamagedError) as error:
            raise _unreadable(path, error.__cause__ or error) from error
        except (OSError, RuntimeError) as error:
            # A graph or an embedding is read whole or by Dask, so HDF5's and the decompressors' errors come as they
            # are. Unlike the system's errors, they have no number.
            if is_streamed and not getattr(error, "errno", None):
                raise _unreadable(path, error) from error
            raise


def _read(
    path: Path, open_files: ExitStack, *, streams: bool, genes_in: count_tables.Side | None
) -> tuple[Input, bool]:
    """Read the input, and tell whether its matrices were left on disk."""
    for library in ("h5py", "zarr", "anndata"):  # by name, so that a broken one is not taken for a damaged file
        import_library(library)
    location = _locate(path)
    root = _open_root(location, open_files) if isinstance(location, Path) else None
    if genes_in and (root is not None or isinstance(location, cell_ranger.TextMatrix)):
        raise CommandError(f"--genes-in is for a table of counts, and {path} is none. Leave it out.")
    if root is None:
        return Input(_read_text(location, genes_in), {}), False
    is_streamed = streams and on_disk.can_stay(root)
    data = on_disk.open_anndata(root) if is_streamed else _read_whole(location, root, streams=streams)
    attributes = dict(root.attrs) if "obs" in root else {}
    return Input(data, attributes), is_streamed


def _locate(path: Path) -> Any:
    """Find the matrix in a Cell Ranger run's folder, or the table in a SpatialData store. Any other path stays."""
    if not is_zarr_node(path):
        return cell_ranger.locate(path) or path
    # Early versions of SpatialData had one table, in a folder named so.
    candidates = [*sorted(path.glob("tables/*")), *sorted(path.glob("table/*"))]
    tables = [folder for folder in candidates if is_zarr_node(folder / "obs")]
    if len(tables) > 1:
        raise CommandError(
            f"{path} is a SpatialData store with {len(tables)} tables. Give one of them: {listed(tables)}"
        )
    return tables[0] if tables else path


def _open_root(path: Path, open_files: ExitStack) -> Any:
    """Open the top group of a zarr store or an HDF5 file. Anything else gives None."""
    import h5py

    if is_zarr_node(path):
        import zarr

        return zarr.open(path.resolve(), mode="r")
    if not (path.is_file() and h5py.is_hdf5(path)):
        return None
    root = open_files.enter_context(h5py.File(path, "r"))
    load_compressors(root, path)
    return root


def is_table(path: Path) -> bool:
    """Tell a table of counts by its name."""
    return path.name.lower().removesuffix(".gz").endswith(count_tables.ENDINGS)


def _read_text(location: Any, genes_in: count_tables.Side | None) -> Any:
    """Read Cell Ranger's three text files, or a table of counts."""
    if isinstance(location, cell_ranger.TextMatrix):
        return feature_matrices.read_text(location)
    location.stat()  # a missing file is reported as such
    if location.is_dir():
        raise CommandError(f"{location} is neither a zarr store nor a folder with a Cell Ranger matrix. {_EXPECTED}")
    if is_table(location) or genes_in:
        return count_tables.read(location, genes_in)
    name = location.name.lower().removesuffix(".gz")
    for endings, description in _OTHER_ENDINGS.items():
        if name.endswith(endings):
            raise CommandError(f"{location} is {description}")
    raise CommandError(f"{location} is neither an HDF5 file nor a zarr store. {_EXPECTED}")


def _read_whole(path: Path, root: Any, *, streams: bool) -> Any:
    """Read an AnnData, a MuData or Cell Ranger's .h5 matrix into memory, if it fits."""
    import anndata

    members = member_names(root)
    is_store = path.is_dir()
    cell_ranger_groups = [] if is_store or "obs" in members else feature_matrices.matrices_in(root)
    if not (cell_ranger_groups or {"obs", "var"} <= members):
        for typical_members, description in _OTHER_HDF5.items():
            if members.issuperset(typical_members):
                raise CommandError(f"{path} is {description}")
        raise CommandError(f"{path} has no tables of cells and genes (`obs` and `var`). {_EXPECTED}")

    remedy = "Pass `--sketch 50000`, which leaves the matrices on disk."
    if streams or not on_disk.can_stay(root):
        remedy = "Use a machine with more, or save the cells as h5ad with today's anndata and pass `--sketch 50000`."
    require_memory(size_in_memory(root), "Reading it whole", remedy)

    if cell_ranger_groups:
        return feature_matrices.read_hdf5(root, cell_ranger_groups)
    if "mod" in members:
        mudata = _import_mudata()
        read = mudata.read_zarr if is_store else mudata.read_h5mu
    else:
        read = anndata.read_zarr if is_store else anndata.read_h5ad
    return read(path.resolve())


def _import_mudata() -> Any:
    try:
        return import_library("mudata")
    except CommandError as error:
        if isinstance(error.__cause__, ModuleNotFoundError) and error.__cause__.name == "mudata":
            raise CommandError("Several modalities need the mudata package. Run `pip install mudata`.") from None
        raise


def _unreadable(path: Path, error: BaseException) -> CommandError:
    """Word a failure to read `path`. Damage is suggested only if the error names no other cause."""
    if isinstance(error, ImportError | NoRoomError):
        return CommandError(f"{cause(error)}.")
    error_number = getattr(error, "errno", None)
    if error_number == errno.EAGAIN:
        return CommandError(
            f"{path} is locked: another program, such as a notebook, has it open to write. Close it there."
        )
    message = f"Cannot read {path}: {cause(error)}."
    if not (error_number or isinstance(error, MemoryError | DamagedError)):
        message += " It may be cut short or damaged, or be from a newer program."
    return (MissingFileError if isinstance(error, FileNotFoundError) else CommandError)(message)

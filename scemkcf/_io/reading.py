"""Reads the input, or says what it is and what to give in its place."""

import errno
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from .._matrix.damage import DamagedError
from .._matrix.memory import require_memory
from .._matrix.scratch import NoRoomError
from .._text import listed
from . import cell_ranger, count_tables, feature_matrices, on_disk
from .errors import CommandError, ReadError, cause, failed_import
from .stores import is_zarr_node, load_compressors, size_in_memory

_EXPECTED = "Give an h5ad file, an h5mu file, a zarr store, Cell Ranger's matrix, or counts in a .csv or .tsv file."
_STORAGE = ("h5py.", "zarr.", "anndata._core.sparse_dataset")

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
    """An AnnData or a MuData, and the `notes` that its file or store has at the top, as attributes."""

    data: Any
    notes: dict[str, Any]


@contextmanager
def opened(path: Path, *, streams: bool = False, genes_in: count_tables.Side | None = None) -> Iterator[Input]:
    """Read the input, going by what a file or store holds and not by its name.

    If it `streams`, an AnnData's matrices stay on disk. Damage to them shows only later, and is reported as such.
    """
    with ExitStack() as stack:
        with _reported(path):
            found = _locate(path)
            root = _open(found, stack) if isinstance(found, Path) else None
            if genes_in and (root is not None or isinstance(found, cell_ranger.TextMatrix)):
                raise CommandError(f"--genes-in is for a table of counts, and {path} is none. Leave it out.")
            stays = streams and root is not None and on_disk.can_stay(root)
            if root is None:
                data = _read_text(found, genes_in)
            else:
                data = on_disk.open_anndata(root) if stays else _read_whole(found, root, streams=streams)
            notes = dict(root.attrs) if root is not None and "obs" in root else {}
        if not stays:
            stack.close()
        try:
            yield Input(data, notes)
        except (ReadError, DamagedError) as error:
            raise _unreadable(path, error.__cause__ or error) from error
        except CommandError:
            raise
        except Exception as error:
            if stays and (failure := _failed_read(error)):
                raise _unreadable(path, failure) from error
            raise


def _locate(path: Path) -> Any:
    """Find the matrix in a run's folder, or the table in a SpatialData store."""
    if not is_zarr_node(path):
        return cell_ranger.locate(path) or path
    # Early versions of SpatialData had one table, in a folder named so.
    tables = [
        one for name in ("tables", "table") for one in sorted(path.glob(f"{name}/*")) if is_zarr_node(one / "obs")
    ]
    if len(tables) > 1:
        raise CommandError(
            f"{path} is a SpatialData store with {len(tables)} tables. Give one of them: {listed(tables)}"
        )
    return tables[0] if tables else path


def _open(path: Path, stack: ExitStack) -> Any:
    """Open a zarr store or an HDF5 file. Anything else gives None."""
    import h5py

    if is_zarr_node(path):
        import zarr

        return zarr.open(path.resolve(), mode="r")
    if not (path.is_file() and h5py.is_hdf5(path)):
        return None
    load_compressors(root := stack.enter_context(h5py.File(path, "r")), path)
    return root


def _read_text(found: Any, genes_in: count_tables.Side | None) -> Any:
    if isinstance(found, cell_ranger.TextMatrix):
        return feature_matrices.read_text(found)
    found.stat()  # a missing file is reported as such
    if found.is_dir():
        raise CommandError(f"{found} is neither a zarr store nor a folder with a Cell Ranger matrix. {_EXPECTED}")
    if (name := found.name.lower().removesuffix(".gz")).endswith(count_tables.ENDINGS) or genes_in:
        return count_tables.read(found, genes_in)
    what = next((what for endings, what in _OTHER_ENDINGS.items() if name.endswith(endings)), None)
    raise CommandError(f"{found} is {what or f'neither an HDF5 file nor a zarr store. {_EXPECTED}'}")


def _read_whole(path: Path, root: Any, *, streams: bool) -> Any:
    import anndata

    members, is_store = set(getattr(root, "keys", list)()), path.is_dir()
    matrices = [] if is_store or "obs" in members else feature_matrices.matrices_in(root)
    if not (matrices or {"obs", "var"} <= members):
        what = next((what for signs, what in _OTHER_HDF5.items() if members.issuperset(signs)), None)
        lacking = f"{path} has no tables of cells and genes (`obs` and `var`). {_EXPECTED}"
        raise CommandError(f"{path} is {what}" if what else lacking)
    remedy = "Pass `--sketch 50000`, which leaves the matrices on disk."
    if streams or not on_disk.can_stay(root):
        remedy = "Use a machine with more, or save the cells as h5ad with today's anndata and pass `--sketch 50000`."
    require_memory(size_in_memory(root), "Reading it whole", remedy)
    if matrices:
        return feature_matrices.read_hdf5(root, matrices)
    if "mod" in members:
        return (_mudata().read_zarr if is_store else _mudata().read_h5mu)(path.resolve())
    return (anndata.read_zarr if is_store else anndata.read_h5ad)(path.resolve())


def _failed_read(error: BaseException | None) -> BaseException | None:
    """Find an error that arose in a storage library, which the tool calls only to read the input."""
    while error is not None:
        modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
        if any(module.startswith(_STORAGE) for module in modules):
            return error
        error = error.__context__
    return None


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except CommandError:
        raise
    except Exception as error:  # damage surfaces as almost any kind of error
        raise _unreadable(path, error) from error


def _unreadable(path: Path, error: BaseException) -> CommandError:
    if failed_import(error) or isinstance(error, ImportError | NoRoomError):
        return CommandError(f"{cause(error)}.")
    if getattr(error, "errno", None) == errno.EAGAIN:
        return CommandError(
            f"{path} is locked: another program, such as a notebook, has it open to write. Close it there."
        )
    outside = isinstance(error, MemoryError | DamagedError) or getattr(error, "errno", None)
    advice = "" if outside else " It may be cut short or damaged, or be from a newer program."
    return CommandError(f"Cannot read {path}: {cause(error)}.{advice}")


def _mudata() -> Any:
    try:
        import mudata
    except ModuleNotFoundError as error:
        if error.name != "mudata":
            raise
        raise CommandError("Several modalities need the mudata package. Run `pip install mudata`.") from None
    return mudata

"""Reads the input, or says what it is and what to give in its place."""

import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from . import cell_ranger, on_disk
from .errors import CommandError, ReadError, cause, failed_import

_EXPECTED = "Give an h5ad file, an h5mu file, a zarr store, or Cell Ranger's matrix as an .h5 file or a folder."
_STORAGE = ("h5py.", "zarr.", "anndata._core.sparse_dataset")

_MOLECULES = "Cell Ranger's molecule_info.h5, not a matrix. Give filtered_feature_bc_matrix.h5 from the same run."
_LOOM = "a loom file. Convert it with `anndata.io.read_loom(FILE).write_h5ad(NEW)`, and give the new file."
_FROM_R = "Save the object as h5ad from R, with a package such as anndataR or zellkonverter, and give that file."
_TABLE = (
    "a text table (csv or tsv). Read it with `anndata.io.read_csv`, transpose it if its rows are genes, "
    "save it with `write_h5ad`, and give that file."
)
# What we do not read: HDF5 files by their top members, and the rest by their endings.
_OTHER_HDF5 = {
    ("umi", "barcode_idx"): _MOLECULES,
    ("umi", "barcode"): _MOLECULES,
    ("row_attrs", "col_attrs"): _LOOM,
    ("assays", "cell.names"): f"an h5Seurat file. {_FROM_R}",
}
_OTHER_ENDINGS = {
    (".rds", ".rda", ".rdata"): f"an R data file (rds or RData). {_FROM_R}",
    (".csv", ".tsv", ".txt"): _TABLE,
    (".loom",): _LOOM,
    (".mtx",): "a matrix without Cell Ranger's names. Call it matrix.mtx, beside its barcodes.tsv and features.tsv.",
    (".tar", ".tgz", ".zip"): "an archive. Unpack it, and give the file or folder that it holds.",
}


def is_zarr_node(folder: Path) -> bool:
    """Detect a zarr group or array, of version 2 or 3."""
    return any((folder / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def read(path: Path) -> Any:
    """Read an AnnData or a MuData into memory, going by what the file holds and not by its name."""
    with _reported(path):
        return _read(path)


@contextmanager
def streamed(path: Path) -> Iterator[Any]:
    """As `read`, but leave an AnnData's matrices on disk. Damage to them shows only later, and is reported as such."""
    with ExitStack() as stack:
        with _reported(path):
            root = _open(path, stack)
            stays = root is not None and on_disk.can_stay(root)
            data = on_disk.open_anndata(root) if stays else _read(path)
        try:
            yield data
        except ReadError as error:
            raise _unreadable(path, error.__cause__ or error) from error
        except CommandError:
            raise
        except Exception as error:
            if stays and (failure := _failed_read(error)):
                raise _unreadable(path, failure) from error
            raise


def _open(path: Path, stack: ExitStack) -> Any:
    import h5py

    if path.is_dir() and is_zarr_node(path):
        import zarr

        return zarr.open(path.resolve(), mode="r")
    return stack.enter_context(h5py.File(path, "r")) if path.is_file() and h5py.is_hdf5(path) else None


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
    if failed_import(error) or isinstance(error, ImportError):
        return CommandError(f"{cause(error)}.")
    outside = isinstance(error, MemoryError) or getattr(error, "errno", None)
    advice = "" if outside else " It may be cut short or damaged, or be from a newer program."
    return CommandError(f"Cannot read {path}: {cause(error)}.{advice}")


def _read(path: Path) -> Any:
    import h5py

    if path.is_dir() and is_zarr_node(path):
        import zarr

        root = zarr.open(path.resolve(), mode="r")
        return _read_annotated(path, set(getattr(root, "keys", list)()), "read_zarr", "read_zarr")
    found = cell_ranger.locate(path) or path
    if isinstance(found, cell_ranger.TextMatrix):
        return cell_ranger.read_text(found)
    if found.is_file() and h5py.is_hdf5(found):
        return _read_hdf5(found)
    found.stat()  # a missing file is reported as such
    if found.is_dir():
        raise CommandError(f"{found} is neither a zarr store nor a folder with a Cell Ranger matrix. {_EXPECTED}")
    for endings, what in _OTHER_ENDINGS.items():
        if found.name.lower().removesuffix(".gz").endswith(endings):
            raise CommandError(f"{found} is {what}")
    raise CommandError(f"{found} is neither an HDF5 file nor a zarr store. {_EXPECTED}")


def _read_hdf5(path: Path) -> Any:
    import h5py

    with h5py.File(path, "r") as root:
        members = set(root)
        matrices = [] if "obs" in members else cell_ranger.matrices_in(root)
    if matrices:
        return cell_ranger.read_hdf5(path, matrices)
    for signs, what in _OTHER_HDF5.items():
        if members.issuperset(signs):
            raise CommandError(f"{path} is {what}")
    return _read_annotated(path, members, "read_h5ad", "read_h5mu")


def _read_annotated(path: Path, members: set[str], anndata_reader: str, mudata_reader: str) -> Any:
    import anndata

    if not {"obs", "var"} <= members:
        raise CommandError(f"{path} has no tables of cells and genes (`obs` and `var`). {_EXPECTED}")
    reader = getattr(_mudata(), mudata_reader) if "mod" in members else getattr(anndata, anndata_reader)
    return reader(path.resolve())


def _mudata() -> Any:
    try:
        import mudata
    except ModuleNotFoundError as error:
        if error.name != "mudata":
            raise
        raise CommandError("Several modalities need the mudata package. Run `pip install mudata`.") from None
    return mudata

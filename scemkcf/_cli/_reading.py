"""Reads the input."""

from pathlib import Path
from typing import Any

from ._failures import CommandError, cause

_EXPECTED = "Give an h5ad file, an h5mu file or a zarr store of an AnnData or a MuData."


def is_zarr_node(folder: Path) -> bool:
    """Tell a zarr group or array, of version 2 or 3."""
    return any((folder / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def _mudata() -> Any:
    try:
        import mudata
    except ImportError:
        raise CommandError("Several modalities need the mudata package. Run `pip install mudata`.") from None
    return mudata


def read(path: Path) -> Any:
    """Read an AnnData or a MuData into memory, going by what the file holds and not by its name."""
    try:
        return _read(path)
    except CommandError:
        raise
    except Exception as error:  # damage surfaces as almost any kind of error
        outside = isinstance(error, MemoryError) or getattr(error, "errno", None)
        advice = "" if outside else " It may be cut short or damaged, or be from a newer anndata."
        raise CommandError(f"Cannot read {path}: {cause(error)}.{advice}") from error


def _read(path: Path) -> Any:
    import anndata
    import h5py
    import zarr

    if path.is_dir() and is_zarr_node(path):
        root = zarr.open(path.resolve(), mode="r")
        members, read_anndata, read_mudata = set(getattr(root, "keys", list)()), anndata.read_zarr, "read_zarr"
    elif path.is_file() and h5py.is_hdf5(path):
        with h5py.File(path, "r") as root:
            members, read_anndata, read_mudata = set(root), anndata.read_h5ad, "read_h5mu"
    else:
        path.stat()  # a missing file is reported as such
        raise CommandError(f"{path} is neither an HDF5 file nor a zarr store. {_EXPECTED}")
    if not {"obs", "var"} <= members:
        raise CommandError(f"{path} has no tables of cells and genes (`obs` and `var`). {_EXPECTED}")
    return (getattr(_mudata(), read_mudata) if "mod" in members else read_anndata)(path.resolve())

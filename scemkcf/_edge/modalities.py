"""Turns `use_rep` into embeddings for a MuData, whose modalities may hold different cells in different orders."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core._missing import fill_missing
from .arguments import key_list, require_key, storable
from .embeddings import Embedding, Reader, sharing_one_say
from .report import warn
from .slots import Names


def rows_in_modality(mdata: Any, modality: str) -> np.ndarray | None:
    """Give each cell's row in a modality, by name, and −1 if it is absent. None means the very same order."""
    names = mdata.mod[modality].obs_names
    if names.equals(mdata.obs_names):
        return None
    if not (names.is_unique and mdata.obs_names.is_unique):
        raise ValueError(
            f"Cell names repeat, so the cells of modality {modality!r} cannot be matched by name. "
            "Give each cell one name of its own, the same in every modality."
        )
    return names.get_indexer(mdata.obs_names)


def _wanted(mdata: Any, use_rep: Any) -> list[tuple[str | None, list[str] | None]]:
    """List pairs of a modality (None for the MuData itself) and its keys (None for the default)."""
    if use_rep is None:
        return [(modality, None) for modality in mdata.mod]
    if isinstance(use_rep, Mapping):
        for modality in use_rep:
            require_key(modality, mdata.mod, "the modalities")
        return [(modality, None if keys is None else key_list(keys, "use_rep")) for modality, keys in use_rep.items()]
    wanted: list[tuple[str | None, list[str] | None]] = []
    for key in key_list(use_rep, "use_rep"):
        modality, _, rep = key.partition(":")
        if modality in mdata.mod:  # a modality's name alone is also a key of `obsm`, but holds only a mask
            wanted.append((modality, [rep] if rep else None))
        else:
            wanted.append((None, [key]))
    return wanted


def read_modalities(mdata: Any, use_rep: Any, reader: Reader) -> list[Embedding]:
    """Read embeddings aligned to the MuData's cells. Each modality has the same say."""
    embeddings, present = [], []
    for modality, keys in _wanted(mdata, use_rep):
        if modality is None:
            found, rows = [reader.named(mdata, key) for key in keys or []], None
        else:
            rows, adata, stem = rows_in_modality(mdata, modality), mdata.mod[modality], storable(modality)
            if not adata.n_obs:
                raise ValueError(f"Modality {modality!r} has no cells. Leave it out of `use_rep`.")
            inner = replace(
                reader, names=Names(f"{reader.names.key}_{stem}"), keep_lazy=reader.keep_lazy and rows is None
            )
            own = inner.default(adata, may_store_pca=False) if keys is None else [inner.named(adata, k) for k in keys]
            found = [
                replace(
                    one,
                    name=f"{stem}_{one.name}",
                    rep=one.rep if one.rep in reader.changes["obsm"] else f"{modality}:{one.rep}",
                )
                for one in sharing_one_say(own)
            ]
        embeddings += [one if rows is None else replace(one, values=one.values[rows]) for one in found]
        present += [np.ones(mdata.n_obs, bool) if rows is None else rows >= 0 for _ in found]

    if n_incomplete := int((~np.all(present, axis=0)).sum()) if present else 0:
        if not all(isinstance(one.values, np.ndarray) for one in embeddings):
            raise ValueError("Dask and zarr embeddings need every modality to hold every cell. Keep the common cells.")
        fill_missing(
            [one.values for one in embeddings],
            present,
            np.random.default_rng([reader.settings.seed, 5]),
            reader.workers,
        )
        if not np.all(present):
            raise ValueError(
                f"{(~np.all(present, axis=0)).sum():,} cells share none of the chosen modalities with the others. "
                "Keep the common cells, with `muon.pp.intersect_obs`, or run `mdata.update()` after filtering."
            )
        warn(f"{n_incomplete:,} cells lack a modality. They were placed by the modalities they have.")
    for one in embeddings:
        if one.rep in reader.changes["obsm"]:
            reader.changes["obsm"][one.rep] = one.values
    return embeddings

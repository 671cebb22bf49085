"""Turns `use_rep` into embeddings for a MuData, whose modalities may hold different cells in different orders."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.compute.streams import Stream
from ..._core.extend import fill_missing
from ..._format.slots import Slots
from ..arguments.checks import key_list, require_key, storable
from ..arguments.container import Container, qualified
from ..arguments.options import MatrixOptions
from ..inspection.droplets import empty_rows_warning
from ..inspection.modalities import TAGS
from ..inspection.words import names_tags
from ..plan.embeddings import behind_neighbors
from .embeddings import Embedding, Reader

# In a small panel, a cell or two without counts are no sign of unfiltered data.
_MANY_EMPTY = 0.01


def wanted_keys(mdata: Container, use_rep: Any) -> dict[str | None, list[str] | None]:
    """Give each modality (None for the MuData itself) its keys (None for the default)."""
    if use_rep is None:
        return dict.fromkeys(mdata.modalities)
    if isinstance(use_rep, Mapping):
        for name in use_rep:
            require_key(name, mdata.modalities, "the modalities")
        return {modality: None if keys is None else key_list(keys, "use_rep") for modality, keys in use_rep.items()}
    wanted: dict[str | None, list[str]] = {}
    for key in key_list(use_rep, "use_rep"):
        modality, rep = mdata.split_key(key)
        if modality is not None:  # a modality's name alone is also a key of `obsm`, but holds only a mask
            wanted.setdefault(modality, []).extend([rep] if rep else [])
        else:
            inner = [qualified(name, rep) for name, adata in mdata.modalities.items() for rep in (*adata.obsm, "X")]
            require_key(key, [*mdata.obsm, *inner], "the MuData")
            wanted.setdefault(None, []).append(key)
    return {modality: keys or None for modality, keys in wanted.items()}


def _read_modality(mdata: Container, modality: str, keys: list[str] | None, reader: Reader) -> list[Embedding]:
    """Read a modality's embeddings in its own order, named as the MuData knows them."""
    adata, stem = mdata.modalities[modality], storable(modality)
    if not adata.n_obs:
        raise ValueError(f"Modality {modality!r} has no cells. Leave it out of `use_rep`.")
    for key in keys or []:
        require_key(key, [*adata.obsm, "X"], f"modality {modality!r}")
    reader = replace(
        reader,
        names=Slots(f"{reader.names.key}_{stem}"),
        notes=reader.notes.of(modality),
        batches=None if reader.batches is None else mdata.in_modality(modality, reader.batches),
        modality=modality,
    )
    own = reader.default(adata) if keys is None else reader.named(adata, keys)
    inner = [one.modality for one in own]
    return [
        replace(
            one,
            name=f"{stem}_{one.name}",
            rep=qualified(modality, one.rep) if one.computed is None else one.rep,
            prior=1 / inner.count(one.modality),
            modality=modality if len(set(inner)) == 1 else qualified(modality, one.modality),
        )
        for one in own
    ]


def _aligned(one: Embedding, rows: np.ndarray | None) -> Embedding:
    if rows is None:
        return one
    absent = (rows < 0) | (one.absent is not None and one.absent[rows])
    empty = None if one.empty is None else one.empty[rows] & (rows >= 0)
    values = one.values[rows]
    return replace(one, values=values, computed=None if one.computed is None else values, empty=empty, absent=absent)


def with_every_cell(embeddings: list[Embedding], reader: Reader) -> list[Embedding]:
    """Fill in the cells that a modality lacks from the others. With one modality, such rows are empty."""
    lacking = [one.absent is not None and one.absent.any() for one in embeddings]
    if not any(lacking):
        return embeddings
    present = [np.ones(one.values.shape[0], bool) if one.absent is None else ~one.absent for one in embeddings]
    n_incomplete = int((~np.all(present, axis=0)).sum())
    if len(embeddings) == 1 and embeddings[0].normalisation:
        if n_incomplete >= _MANY_EMPTY * len(present[0]):
            reader.notes.warn(empty_rows_warning(n_incomplete, "the panel", 1))
        return [replace(embeddings[0], empty=embeddings[0].absent)]
    if not all(isinstance(one.values, np.ndarray) for one in embeddings):
        raise ValueError("Dask and zarr embeddings need every modality to hold every cell. Keep the common cells.")
    rng = Stream.MISSING_CELLS.rng(reader.settings.seed)
    fill_missing([one.values for one in embeddings], present, rng, reader.workers)
    if n_left := int((~np.all(present, axis=0)).sum()):
        raise ValueError(
            f"{n_left:,} cells share none of the chosen modalities with the others. "
            "Keep the common cells, with `muon.pp.intersect_obs`, or run `mdata.update()` after filtering."
        )
    reader.notes.warn(f"{n_incomplete:,} cells lack a modality. They were placed by the modalities they have.")
    return embeddings


def read_modalities(mdata: Container, use_rep: Any, reader: Reader) -> list[Embedding]:
    """Read embeddings aligned to the MuData's cells. Each modality has the same prior."""
    wanted, notes = wanted_keys(mdata, use_rep), reader.notes
    if use_rep is None:
        if not reader.given and reader.batches is None and (joint := behind_neighbors(mdata, notes)):
            return [reader.stored(mdata, joint)]
        tags = [name for name in mdata.modalities if names_tags(name)]
        for name in tags if len(tags) < len(wanted) else []:
            notes.leave_out(f"modality {name!r}", TAGS)
            del wanted[name]
    modalities = [name for name in wanted if name is not None]
    given, embeddings = reader.given.by_modality(mdata, modalities, notes), []
    for modality, keys in wanted.items():
        if modality is None:
            found = replace(reader, given=MatrixOptions()).named(mdata, keys or [])
            embeddings += [replace(one, modality=one.rep) for one in found]
            continue
        others = tuple(mdata.modalities[name] for name in modalities if name != modality and use_rep is None)
        found = _read_modality(mdata, modality, keys, replace(reader, given=given[modality], others=others))
        if not found and use_rep is not None:
            raise ValueError(
                f"Modality {modality!r} has no matrix and no PCA. Name one of its `obsm` keys, or leave it out."
            )
        if not found:
            notes.leave_out(f"modality {modality!r}", "it has nothing to cluster")
        embeddings += [_aligned(one, mdata.rows_in(modality)) for one in found]
    if not embeddings and use_rep is None:
        raise ValueError(f"None of the modalities {modalities} has `X` or a PCA. Name an embedding in `use_rep`.")
    return embeddings

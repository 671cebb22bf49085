"""Matches the genes of a study's samples: by ID if all have IDs, and otherwise by symbol."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._input.inspection import words
from ..._input.inspection.gene_names import namings_of
from ..._log import warn
from ..._text import listed
from ..errors import CommandError

_CELL_RANGERS_IDS = '`var["gene_ids"]`'
# Samples that share less than this of the shorter list of genes are of different species, or name genes differently.
_MIN_SHARED = 0.5


def _made_unique(names: pd.Index) -> pd.Index:
    from anndata.utils import make_index_unique

    return make_index_unique(names)


@dataclass
class GeneList:
    """The columns of text in a `var`, and the `samples` that have it. Those of one reference share one."""

    var: pd.DataFrame
    samples: list[str]

    @property
    def var_names(self) -> pd.Index:
        """The index of `var`."""
        return self.var.index

    @cached_property
    def ids(self) -> pd.Index | None:
        """The genes' IDs without their versions, if it has any."""
        namings = namings_of(self)
        ensembl = (names for names in namings.values() if words.mostly(words.GENE_ID, names))
        ids = namings.get(_CELL_RANGERS_IDS, next(ensembl, None))
        return None if ids is None else _made_unique(ids)

    @cached_property
    def symbols(self) -> pd.Index:
        """The first of its namings that is neither IDs nor numbers, or else `var_names`."""
        for names in namings_of(self).values():
            if not (words.mostly(words.GENE_ID, names) or words.mostly(words.NUMBER, names)):
                return _made_unique(names)
        return _made_unique(self.var_names)


def gene_list_of(adata: Any, name: str, known: list[GeneList]) -> GeneList:
    """Find a sample's genes among the `known` lists, or add them. Columns of numbers describe one sample's counts."""
    var = adata.var.select_dtypes(exclude=["number", "bool"])
    genes = next((one for one in known if one.var.equals(var)), None)
    if genes is None:
        known.append(genes := GeneList(var, []))
    genes.samples.append(name)
    return genes


def shared_genes(lists: list[GeneList]) -> list[np.ndarray]:
    """Give the positions in each list of the genes that all have, in the first one's order."""
    by_id = all(genes.ids is not None for genes in lists)
    all_keys = [genes.ids if by_id and genes.ids is not None else genes.symbols for genes in lists]
    usual, usual_keys = max(zip(lists, all_keys, strict=True), key=lambda pair: len(pair[0].samples))
    shared = all_keys[0]
    for genes, keys in zip(lists, all_keys, strict=True):
        n_shared = keys.isin(usual_keys).sum()
        shared = shared[shared.isin(keys)]
        if n_shared < _MIN_SHARED * min(len(keys), len(usual_keys)) or not len(shared):
            raise CommandError(
                f"The sample {genes.samples[0]!r} shares only {n_shared:,} of its {len(keys):,} genes with "
                f"{usual.samples[0]!r}: it has {listed(keys, 2)}, and that has {listed(usual_keys, 2)}. They are of "
                "different species or references. Count all samples against one reference, or leave this one out."
            )
    if max(map(len, all_keys)) > len(shared):
        sizes = [f"{len(keys):,} in {listed(genes.samples, 3)}" for genes, keys in zip(lists, all_keys, strict=True)]
        warn(
            f"The samples have different genes, as from different references or filters: {'; '.join(sizes[:8])}. "
            f"Only the {len(shared):,} that all have are kept, matched by {'ID' if by_id else 'symbol'}. To keep all, "
            "count every sample against one reference, and filter no genes before joining."
        )
    return [keys.get_indexer(shared) for keys in all_keys]

"""The names of an object's cells, and what speaks for each name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd

UNKNOWN = "Unknown"
"""The name of cells that fit no type."""

# Where a name comes from, as it is stored: a list, the built-in model, the user, a reference, or a cluster's label.
BY_MARKERS = "markers"
BY_MODEL = "model"
BY_HAND = "names"
BY_TRANSFER = "transfer"
UNNAMED_CLUSTER = "cluster"

# What came of looking for a listed type, as it is stored.
FOUND = "found"
NOT_FOUND = "not found"
TOO_FEW_MARKERS = "too few markers"

OWN_LIST = "own"
"""Stands for the user's own list of markers, where a built-in one has its name."""

# The doubts about a name, as they are stored. The last is followed by a column's name.
ONE_MARKER = "one marker"
WEAK = "weak"
MIXED = "mixed"
FOLLOWS = "follows"


class Reasons(NamedTuple):
    """Why cells bear a name. A negative marker is spelled `CD8A-`, and speaks for the name where it is off.

    `shares` has the share of the cells that have each of the markers for and against. A name without a `cell_class` is
    its own. Only a listed type has an `outcome`.
    """

    source: str
    markers_for: tuple[str, ...] = ()
    markers_against: tuple[str, ...] = ()
    markers_missing: tuple[str, ...] = ()
    rival: str = ""
    parent: str = ""
    ontology_id: str = ""
    cell_class: str = ""
    shares: Mapping[str, float] = MappingProxyType({})
    doubts: tuple[str, ...] = ()
    outcome: str = ""


@dataclass(frozen=True)
class Annotation:
    """Each cell's type and confidence, the `reasons` for each type, even one without cells, and the user's names.

    `marker_list` is the name of the built-in list that named them, or `OWN_LIST`, or empty.
    """

    labels: pd.Categorical
    confidence: np.ndarray
    reasons: dict[str, Reasons]
    names: dict[str, str] = field(default_factory=dict)
    marker_list: str = ""

    def classes(self) -> pd.Categorical:
        """Give each cell's broad class, in the order of the types, with the unknown cells last."""
        of_types = [self.reasons[name].cell_class or name for name in self.labels.categories]
        categories = pd.Index(sorted(dict.fromkeys(of_types), key=lambda name: name == UNKNOWN), dtype=object)
        codes = np.append(categories.get_indexer(of_types), -1)[self.labels.codes]
        return pd.Categorical.from_codes(codes, categories).remove_unused_categories()

"""The names of an object's cells, and what speaks for each name."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

UNKNOWN = "Unknown"
"""The name of cells that fit no type."""

# Where a name comes from, as it is stored: the list, the user, or the label of a cluster that was never named.
BY_MARKERS = "markers"
BY_HAND = "names"
UNNAMED_CLUSTER = "cluster"


class Reasons(NamedTuple):
    """Why cells bear a name. A negative marker is spelled `CD8A-`, and speaks for the name where it is off."""

    source: str
    markers_for: tuple[str, ...] = ()
    markers_against: tuple[str, ...] = ()
    markers_missing: tuple[str, ...] = ()
    rival: str = ""
    parent: str = ""
    ontology_id: str = ""


@dataclass(frozen=True)
class Annotation:
    """Each cell's type and confidence, the `reasons` for each type, even one without cells, and the user's names."""

    labels: pd.Categorical
    confidence: np.ndarray
    reasons: dict[str, Reasons]
    names: dict[str, str] = field(default_factory=dict)

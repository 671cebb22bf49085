"""Normalised values of two or more groups of cells in; what sets the groups apart, and how surely, out."""

from .boundary import has_gap
from .constants import GROUP_CELLS, SIDE_CELLS
from .doublets import doublet_parents
from .effects import cohens_d
from .profiles import Profile, Profiles, ProfileSource
from .signal import shared_cells, signal

__all__ = [
    "GROUP_CELLS",
    "SIDE_CELLS",
    "Profile",
    "ProfileSource",
    "Profiles",
    "cohens_d",
    "doublet_parents",
    "has_gap",
    "shared_cells",
    "signal",
]

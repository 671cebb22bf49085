"""Normalised values of two or more groups of cells in; what sets the groups apart, and how surely, out."""

from .boundary import has_gap
from .constants import GROUP_CELLS, SIDE_CELLS
from .doublets import MeanProfile, ParentGroups
from .effects import cohens_d
from .profiles import Profile, Profiles, ProfileSource
from .signal import effective_size, signal

__all__ = [
    "GROUP_CELLS",
    "SIDE_CELLS",
    "MeanProfile",
    "ParentGroups",
    "Profile",
    "ProfileSource",
    "Profiles",
    "cohens_d",
    "effective_size",
    "has_gap",
    "signal",
]

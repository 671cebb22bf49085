"""Turns what a type's cells show of some markers into the reasons for and against its name."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._result.annotation import MIXED, Reasons

# Cells bear another type's markers too if half of those, and at least so many, reach this level in them.
_MIXED_LEVEL = 0.4
_MIN_MIXED = 2


class Reading(NamedTuple):
    """A marker in one type's cells: its `name` as shown, its `level` from 0 to 1, and the `share` that have it."""

    name: str
    is_on: bool
    level: float
    share: float


Read = Callable[[str], Reading | None]
"""Reads a marker in one type's cells, or gives None if the data lack it."""


def with_markers(reasons: Reasons, positive: Sequence[str], negative: Sequence[str], read: Read) -> Reasons:
    """Add markers of the type itself, or of one that holds it. A negative one speaks for the name where it is off."""
    markers_for = list(reasons.markers_for)
    against = list(reasons.markers_against)
    missing = list(reasons.markers_missing)
    shares = dict(reasons.shares)
    for gene, sign in [*((gene, "") for gene in positive), *((gene, "-") for gene in negative)]:
        reading = read(gene)
        name = (reading.name if reading else gene) + sign
        if name in (*markers_for, *against, *missing):
            continue
        if reading is None:
            missing.append(name)
            continue
        is_borne_out = not reading.is_on if sign else reading.is_on
        (markers_for if is_borne_out else against).append(name)
        shares[name] = reading.share
    return reasons._replace(
        markers_for=tuple(markers_for), markers_against=tuple(against), markers_missing=tuple(missing), shares=shares
    )


def with_other_type(reasons: Reasons, other: str, markers: Sequence[str], read: Read) -> Reasons:
    """Doubt a name whose cells also bear the markers that only an `other` type has, and hold those against it."""
    readings = [reading for reading in map(read, markers) if reading and reading.name not in reasons.shares]
    shares = {reading.name: reading.share for reading in readings if reading.level >= _MIXED_LEVEL}
    if len(shares) < max(min(_MIN_MIXED, len(markers)), len(readings) / 2, 1):
        return reasons
    return reasons._replace(
        markers_against=(*reasons.markers_against, *shares),
        shares={**reasons.shares, **shares},
        rival=other,
        doubts=(*reasons.doubts, MIXED),
    )


def doubted_if(reasons: Reasons, doubt: str, is_in_doubt: bool | np.bool_) -> Reasons:
    """Add a doubt if it holds."""
    return reasons._replace(doubts=(*reasons.doubts, doubt)) if is_in_doubt else reasons

"""Matches a list of cell types to the data, and tells what each type is known by beside its siblings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._core.naming import UNNAMED, Signatures
from .cell_types import CellType
from .features import Feature

Find = Callable[[str], tuple[Feature, ...]]
Markers = frozenset[tuple[tuple[Feature, ...], int]]
"""Markers as their features, each with its sign."""


@dataclass(frozen=True)
class Signature:
    """The `markers` that were found, and the number of further positive ones that the type should have."""

    markers: Markers = frozenset()
    n_missing: int = field(default=0, compare=False)

    @property
    def n_positive(self) -> int:
        """The positive markers that were found."""
        return sum(sign > 0 for _, sign in self.markers)

    @property
    def is_usable(self) -> bool:
        """Whether anything is left to go by. Negative markers alone do only if no others were listed."""
        return bool(self.n_positive or (self.markers and not self.n_missing))


@dataclass
class Matched:
    """The `types`, depth first, each with its parent's position; and the `signatures` of those that can be told.

    `joined` are the broad types that the data cannot tell apart, and that stand as one.
    """

    find: Find
    types: list[CellType] = field(default_factory=list)
    parents: list[int] = field(default_factory=list)
    signatures: list[tuple[int, Signature]] = field(default_factory=list)
    joined: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, types: Sequence[CellType], find: Find) -> "Matched":
        """Match every type."""
        matched = cls(find)
        matched._add(matched._with_twins_joined(types), UNNAMED, frozenset())
        return matched

    def _own(self, one: CellType) -> Signature:
        signed = [(self.find(gene), 1) for gene in one.positive] + [(self.find(gene), -1) for gene in one.negative]
        return Signature(frozenset(marker for marker in signed if marker[0]), signed.count(((), 1)))

    def _known_by(self, one: CellType) -> list[Signature]:
        """Give a type's own markers. Without any, it is known by those of each subtype, and by those they share."""
        own = [found] if (found := self._own(one)).is_usable else []
        inner = [] if own and one.positive else [found for other in one.subtypes for found in self._known_by(other)]
        if (
            len(inner) > 1
            and (shared := Signature(frozenset.intersection(*(other.markers for other in inner)))).n_positive
        ):
            inner.append(replace(shared, n_missing=min(other.n_positive for other in inner) - shared.n_positive))
        return [replace(other, markers=other.markers | found.markers) for other in inner] or own

    def _with_twins_joined(self, types: Sequence[CellType]) -> list[CellType]:
        alike: dict[object, list[CellType]] = {}
        for one in types:
            alike.setdefault(frozenset(self._known_by(one)) or one.name, []).append(one)
        joined = []
        for first, *others in alike.values():
            if others:
                subtypes = tuple(inner for one in (first, *others) for inner in one.subtypes)
                first = replace(first, name=" or ".join(one.name for one in (first, *others)), subtypes=subtypes)
                self.joined.append(first.name)
            joined.append(first)
        return joined

    def _add(self, siblings: Sequence[CellType], parent: int, inherited: Markers) -> None:
        known_by = [self._known_by(one) for one in siblings]
        if parent != UNNAMED and sum(map(bool, known_by)) > 1:
            # What they all have makes a cell their parent, and no more.
            inherited |= frozenset.intersection(*(found.markers for own in known_by for found in own))
        rests = ((replace(found, markers=found.markers - inherited) for found in own) for own in known_by)
        known_by = [[rest for rest in own if rest.is_usable] for own in rests]
        for one, own in zip(siblings, known_by, strict=True):
            is_twin = sum(set(own) == set(other) for other in known_by) > 1
            self.signatures += [(len(self.types), found) for found in own if not is_twin]
            self.types.append(one)
            self.parents.append(parent)
            self._add(one.subtypes, len(self.types) - 1, inherited | self._own(one).markers)

    @property
    def features(self) -> list[Feature]:
        """The features of all markers, sorted."""
        return sorted(
            {found for one in self.types for gene in one.positive + one.negative for found in self.find(gene)}
        )

    def weights(self) -> Signatures:
        """Give the core the signatures. All markers of a type count alike, however many features each stands for."""
        columns = {feature: column for column, feature in enumerate(self.features)}
        weights = np.zeros((2, len(self.signatures), len(columns)), np.float32)
        for row, (_, signature) in enumerate(self.signatures):
            for features, sign in sorted(signature.markers):
                weights[int(sign < 0), row, [columns[one] for one in features]] += 1 / len(features)
        n_listed = [one.n_positive + one.n_missing for _, one in self.signatures]
        return Signatures(weights[0], weights[1], np.array(n_listed), np.array([owner for owner, _ in self.signatures]))

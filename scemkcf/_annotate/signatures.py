"""Matches a list of cell types to the data, and tells what each type is known by beside its siblings."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np

from .._core.naming import UNNAMED, Signatures
from .cell_types import CellType
from .features import Feature

Find = Callable[[str], tuple[Feature, ...]]
"""Gives the features of the data that a marker stands for: none, one, or several, as INS does for Ins1 and Ins2."""

Markers = frozenset[tuple[tuple[Feature, ...], int]]
"""Markers that the data have. Each is its features and its sign: 1, or −1 for a negative marker."""


@dataclass(frozen=True)
class Signature:
    """The `markers` by which a type is known in the data, and the number of its positive ones that are missing."""

    markers: Markers = frozenset()
    n_missing: int = field(default=0, compare=False)

    @property
    def n_positive(self) -> int:
        """The number of positive markers that the data have."""
        return sum(sign > 0 for _, sign in self.markers)

    @property
    def is_usable(self) -> bool:
        """Whether the type can be looked for. Negative markers are enough only if no positive ones were listed."""
        return bool(self.n_positive or (self.markers and not self.n_missing))


@dataclass
class Matched:
    """A list of cell types, matched to the features of the data.

    `types` has every type and subtype, depth first, and `parents` the position in it of each one's parent, or `UNNAMED`
    at the top. `signatures` pairs a type's position with a signature: a type may have several, or none if the data
    cannot tell it from its siblings. `joined` names the top-level types, such as "A or B", that stand for several
    with the same signatures.
    """

    find: Find
    types: list[CellType] = field(default_factory=list)
    parents: list[int] = field(default_factory=list)
    signatures: list[tuple[int, Signature]] = field(default_factory=list)
    joined: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, types: Sequence[CellType], find: Find) -> "Matched":
        """Match every type and subtype, finding each marker in the data with `find`."""
        matched = cls(find)
        matched._add(matched._with_twins_joined(types), UNNAMED, frozenset())
        return matched

    @cached_property
    def with_signature(self) -> set[int]:
        """The positions of the types that can be looked for."""
        return {number for number, _ in self.signatures}

    def _direct_signature(self, cell_type: CellType) -> Signature:
        """Match the markers that are listed for the type itself."""
        positive = [self.find(gene) for gene in cell_type.positive]
        negative = [self.find(gene) for gene in cell_type.negative]
        markers = [(features, 1) for features in positive if features]
        markers += [(features, -1) for features in negative if features]
        return Signature(frozenset(markers), n_missing=positive.count(()))

    def _signatures_of(self, cell_type: CellType) -> list[Signature]:
        """List the signatures by which a type is known.

        Usually that is one, of its own markers. A type without positive markers in the data is known by each of its
        subtypes' signatures, and by what those share. Its own negative markers are then added to each.
        """
        direct = self._direct_signature(cell_type)
        if direct.is_usable and cell_type.positive:
            return [direct]
        borrowed = [signature for subtype in cell_type.subtypes for signature in self._signatures_of(subtype)]
        if not borrowed:
            return [direct] if direct.is_usable else []
        if len(borrowed) > 1:
            shared = Signature(_shared_markers(borrowed))
            if shared.n_positive:
                fewest_positive = min(signature.n_positive for signature in borrowed)
                borrowed.append(replace(shared, n_missing=fewest_positive - shared.n_positive))
        return [replace(signature, markers=signature.markers | direct.markers) for signature in borrowed]

    def _with_twins_joined(self, types: Sequence[CellType]) -> list[CellType]:
        """Make one type, "A or B", of those that have the same signatures in the data, and note it in `joined`."""
        by_signatures: dict[object, list[CellType]] = {}
        for cell_type in types:
            # A type without any signature stays alone.
            key = frozenset(self._signatures_of(cell_type)) or cell_type.name
            by_signatures.setdefault(key, []).append(cell_type)
        distinct_types = []
        for twins in by_signatures.values():
            if len(twins) == 1:
                distinct_types.append(twins[0])
                continue
            name = " or ".join(twin.name for twin in twins)
            subtypes = tuple(subtype for twin in twins for subtype in twin.subtypes)
            distinct_types.append(replace(twins[0], name=name, subtypes=subtypes))
            self.joined.append(name)
        return distinct_types

    def _add(self, siblings: Sequence[CellType], parent: int, inherited: Markers) -> None:
        """Add sibling types and their subtypes. The `inherited` markers, their ancestors', do not tell them apart."""
        by_sibling = [self._signatures_of(sibling) for sibling in siblings]
        if parent != UNNAMED and sum(map(bool, by_sibling)) > 1:
            # What they all have makes a cell their parent, and no more.
            inherited |= _shared_markers(chain.from_iterable(by_sibling))
        by_sibling = [_without_markers(signatures, inherited) for signatures in by_sibling]
        for sibling, signatures in zip(siblings, by_sibling, strict=True):
            position = len(self.types)
            has_twin = sum(set(signatures) == set(others) for others in by_sibling) > 1
            if not has_twin:
                self.signatures += [(position, signature) for signature in signatures]
            self.types.append(sibling)
            self.parents.append(parent)
            self._add(sibling.subtypes, position, inherited | self._direct_signature(sibling).markers)

    @property
    def features(self) -> list[Feature]:
        """The features of all markers, sorted."""
        features: set[Feature] = set()
        for cell_type in self.types:
            for gene in cell_type.positive + cell_type.negative:
                features.update(self.find(gene))
        return sorted(features)

    def weights(self) -> Signatures:
        """Give the signatures as the core takes them: positive and negative weights, each signatures × `features`.

        Every marker weighs 1, which is shared among its features if it stands for several.
        """
        columns = {feature: column for column, feature in enumerate(self.features)}
        positive = np.zeros((len(self.signatures), len(columns)), np.float32)
        negative = np.zeros_like(positive)
        for row, (_, signature) in enumerate(self.signatures):
            for features, sign in sorted(signature.markers):
                weights = positive if sign > 0 else negative
                weights[row, [columns[feature] for feature in features]] += 1 / len(features)
        n_listed = [signature.n_positive + signature.n_missing for _, signature in self.signatures]
        type_positions = [position for position, _ in self.signatures]
        return Signatures(positive, negative, np.array(n_listed), np.array(type_positions))


def _shared_markers(signatures: Iterable[Signature]) -> Markers:
    return frozenset.intersection(*(signature.markers for signature in signatures))


def _without_markers(signatures: list[Signature], markers: Markers) -> list[Signature]:
    """Take some markers out of each signature, and keep the signatures that are still usable."""
    reduced = [replace(signature, markers=signature.markers - markers) for signature in signatures]
    return [signature for signature in reduced if signature.is_usable]

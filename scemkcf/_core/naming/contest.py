"""Sibling types compete for the cells of their parent."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compute.sums import Sums, moments
from .constants import (
    COMMONNESS,
    CONFIDENCE_SCALE,
    ENOUGH_MARKERS,
    LEAST_CELLS,
    LEAST_EFFECT,
    LEAST_LEVEL,
    LEAST_SHARE_OF_BEST,
    SHARE_OF_MARKERS,
)
from .levels import Scale, reached_by_few

UNNAMED = -1
"""The type of a cell that fits none, and the parent of the broadest types."""


class Signatures(NamedTuple):
    """Sets of markers, as rows of weights in which each marker counts 1. Each speaks for the type in `owners`.

    A type fits as well as the best of its signatures. `n_listed` counts their positive markers, the missing ones too.
    """

    positive: np.ndarray
    negative: np.ndarray
    n_listed: np.ndarray
    owners: np.ndarray


def support(n_markers: float, n_listed: int) -> float:
    """Tell how far so many of the listed markers go to prove a type, from 0 to 1."""
    return min(n_markers / min(math.ceil(n_listed * SHARE_OF_MARKERS), ENOUGH_MARKERS), 1)


def sums_by_type(values: sparse.csr_matrix, types: np.ndarray, n_types: int) -> Sums:
    """Sum the markers by type, with the unnamed cells last."""
    sums = Sums.empty(n_types + 1, values.shape[1])
    sums.add(values, types % (n_types + 1))
    return sums


def _usual(fits: np.ndarray) -> np.ndarray:
    """Give each type's mean fit. Cells of a large type count for less, or being large would make it look common."""
    best = fits.argmax(axis=1)
    weights = np.bincount(best)[best] ** -0.5
    return (weights / weights.sum()).astype(np.float32) @ fits


@dataclass(frozen=True)
class Contest:
    """Some cells' marker `values`, their `fits` to each sibling type, and the `groups` that they lie in."""

    values: sparse.csr_matrix
    scale: Scale
    fits: np.ndarray
    groups: np.ndarray
    signatures: Signatures

    def _proofs(self, named: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the effect of each type's markers in its cells, times their level there, and their support."""
        sums = sums_by_type(self.values, named, self.fits.shape[1])
        whole, (effects, supports) = sums.totals(list(range(len(sums.n_cells)))), np.zeros((2, self.fits.shape[1]))
        for weights, _, n_listed, owner in zip(*self.signatures, strict=True):
            inside, size = sums.totals([owner]), sums.n_cells[owner]
            if not n_listed:
                effects[owner], supports[owner] = np.inf, 1
            elif size:
                mean, variance = moments(inside, size)
                # Most of the cells have too few others to be compared with, so they are compared with no expression.
                is_most = size > len(named) / 2
                other, spread = (self.scale.starts, 0) if is_most else moments(whole - inside, len(named) - size)
                shares, levels = weights / max(weights.sum(), 1e-9), self.scale.levels(mean)
                effect = shares @ ((mean - other) / np.sqrt((variance + spread) / 2 + 1e-9)) * (shares @ levels)
                own = support(weights @ (levels >= LEAST_LEVEL), n_listed)
                effects[owner], supports[owner] = max(effects[owner], effect), max(supports[owner], own)
        return effects, supports

    def _present(self, scores: np.ndarray, needed: np.ndarray) -> np.ndarray:
        """List the types that the data have. The least likely goes first, since its cells may then prove another."""
        present, cells = np.flatnonzero(reached_by_few(self.fits) >= LEAST_LEVEL), np.arange(len(scores))
        while len(present):
            best = present[scores[:, present].argmax(axis=1)]
            named = np.where(self.fits[cells, best] >= needed[best], best, UNNAMED)
            sizes = np.bincount(named + 1, minlength=len(needed) + 1)[1:][present]
            effects, supports = (one[present] for one in self._proofs(named))
            evidence = np.minimum(sizes / min(LEAST_CELLS, len(cells)), effects * supports**2 / LEAST_EFFECT)
            if evidence.min() >= 1:
                break
            present = present[sizes > 0] if not sizes.all() else np.delete(present, evidence.argmin())
        return present

    def decide(self) -> tuple[np.ndarray, np.ndarray]:
        """Give each cell's type among the siblings, or `UNNAMED`, and its confidence."""
        cells, common = np.arange(len(self.fits)), COMMONNESS * _usual(self.fits)
        needed = np.maximum(common + LEAST_SHARE_OF_BEST * (reached_by_few(self.fits) - common), LEAST_LEVEL)
        scores = self.fits - common
        if not len(present := self._present(scores, needed)):
            return np.full(len(cells), UNNAMED), np.zeros(len(cells))
        best = present[scores[:, present].argmax(axis=1)]
        fit = self.fits[cells, best]
        # Alike cells with the same name are judged together, so that noise leaves no scattered cells without one.
        alike = self.groups * len(needed) + best
        usual = np.bincount(alike, fit)[alike] / np.bincount(alike)[alike]
        is_named = (usual >= needed[best]) & (fit >= needed[best] / 2)
        odds = np.exp((scores[:, present] - scores[cells, best, None]) / CONFIDENCE_SCALE).sum(axis=1)
        odds += np.exp((needed[best] - fit) / CONFIDENCE_SCALE)
        named = np.where(is_named, best, UNNAMED)
        return named, is_named * self._proofs(named)[1][best] / odds

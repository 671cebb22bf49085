"""The fitted model of whole transcriptomes, and its file.

`training/fit.py` fits it to NanoString's CellProfileLibrary (CC BY 4.0), of which the file holds no profile.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from .._core.naming import UNNAMED, Expected, Taxonomy, TypeModel, expected_markers
from .builtin import TYPES

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")


def _quantised(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Round each row to one byte a value. Give those, and each row's step."""
    steps = np.abs(rows).max(axis=1, keepdims=True) / 127
    return np.rint(rows / steps).astype(np.int8), steps


@dataclass(frozen=True)
class Weights:
    """The `model`, whose types are positions in `TYPES`, and its `genes`.

    `positions` finds a gene by its human or mouse symbol in capitals, or by its Ensembl ID.
    """

    model: TypeModel
    genes: list[str]
    positions: dict[str, int]

    @cached_property
    def taxonomy(self) -> Taxonomy:
        """The built-in types, with those of their markers that the model has."""

        def find(markers: tuple[str, ...]) -> np.ndarray:
            found = [self.positions[gene] for gene in markers if gene in self.positions]
            return np.array(list(dict.fromkeys(found)), int)

        numbers = {name: number for number, name in enumerate(TYPES)}
        return Taxonomy(
            parents=np.array([numbers.get(cell_type.parent, UNNAMED) for cell_type in TYPES.values()]),
            is_fully_divided=np.array([cell_type.is_fully_divided for cell_type in TYPES.values()]),
            positive=[find(cell_type.positive) for cell_type in TYPES.values()],
            negative=[find(cell_type.negative) for cell_type in TYPES.values()],
        )

    @cached_property
    def expected(self) -> list[Expected]:
        """What each type's markers should show."""
        return expected_markers(self.model, self.taxonomy)

    @cached_property
    def usual_highs(self) -> np.ndarray:
        """The log value of each gene that nine tenths of the types stay below."""
        return np.sort(self.model.means, axis=0)[len(self.model.means) * 9 // 10]

    def save(self, path: Path) -> None:
        """Write an npz file."""
        model = self.model
        means, mean_steps = _quantised(model.means)
        factors, factor_steps = _quantised(model.factors)
        np.savez_compressed(
            path,
            means=means,
            mean_steps=mean_steps,
            types=np.array(list(TYPES))[model.types],
            n_profiles=model.n_profiles,
            factors=factors,
            factor_steps=factor_steps,
            noise=model.noise,
            centre=model.centre,
            usual_counts=model.usual_counts,
            genes=self.genes,
            names=list(self.positions),
            positions=list(self.positions.values()),
        )

    @classmethod
    def load(cls, path: Path) -> "Weights":
        """Read what `save` wrote."""
        with np.load(path) as arrays:
            model = TypeModel(
                means=arrays["means"] * arrays["mean_steps"],
                types=np.array([list(TYPES).index(name) for name in arrays["types"]]),
                n_profiles=arrays["n_profiles"],
                factors=arrays["factors"] * arrays["factor_steps"],
                noise=arrays["noise"],
                centre=arrays["centre"],
                usual_counts=arrays["usual_counts"],
            )
            positions = dict(zip(arrays["names"].tolist(), arrays["positions"].tolist(), strict=True))
            return cls(model, arrays["genes"].tolist(), positions)


@cache
def built_in_weights() -> Weights:
    """Give the weights that come with the package."""
    return Weights.load(WEIGHTS_FILE)

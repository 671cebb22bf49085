"""The genes that the picture can be coloured by: every one that the page names."""

import base64
import difflib
import zlib
from typing import Any

import numpy as np
from scipy import sparse

from ..._annotate.features import Feature, Features
from ..._input.arguments.checks import MissingKeyError
from ..._input.expression.cells import Expression
from ..._input.expression.passes import read_columns
from ..._text import listed
from .colorings import N_LEVELS

# Genes times cells. More would not fit the page, and are not read.
_MAX_VALUES = 24_000_000
# The darkest shade starts at this quantile of the cells that have the gene, so that one cell cannot pale the rest.
_TOP_QUANTILE = 0.99


def _shades(values: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Give each cell's shade, and the values of the first and the last. Only the lowest value has the first."""
    low = min(values.min(), 0)
    above = values[values > low]
    high = np.quantile(above, _TOP_QUANTILE) if len(above) else low
    shades = np.ceil(np.clip((values - low) / (high - low or 1), 0, 1) * (N_LEVELS - 1))
    return shades.astype(np.int8), float(low), float(high)


def _packed(shades: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(shades.tobytes(), 1)).decode()


class PageGenes:
    """Gathers the names of genes as the page is filled in, and then reads their values.

    A name is found as the page shows it, or else as a marker would be. It may stand for several features, such as a
    gene and its protein.
    """

    def __init__(self, expression: Expression, gene_symbols: str | None) -> None:
        self._expression = expression
        self._names = expression.feature_names(gene_symbols)
        self._as_shown: dict[str, list[Feature]] = {}
        for position, names in enumerate(self._names):
            for column, name in enumerate(names.tolist()):
                self._as_shown.setdefault(name, []).append((position, column))
        self._as_marker = Features(expression, gene_symbols)
        self._linked: dict[str, list[Feature]] = {}

    def _find(self, name: str) -> list[Feature]:
        if name in self._as_shown:
            return self._as_shown[name]
        # `Features` numbers the assays without those of peaks. A dash at the end marks a negative marker.
        positions = [number for number, assay in enumerate(self._expression.assays) if not assay.kind.is_binary]
        found = self._as_marker.find(name) or self._as_marker.find(name.removesuffix("-"))
        return [(positions[assay], column) for assay, column in found]

    def link(self, name: str) -> bool:
        """Take a name onto the page, and tell whether the data have it."""
        if features := self._find(name):
            self._linked[name] = features
        return bool(features)

    def require(self, names: list[str]) -> None:
        """Take the user's own choice of genes, and refuse any that the data lack."""
        if absent := [name for name in names if not self.link(name)]:
            similar = difflib.get_close_matches(absent[0], self._as_shown)
            hint = f" Did you mean {' or '.join(similar)}?" if similar else ""
            raise MissingKeyError(
                f"The data lack these of `genes`: {listed(absent, 12)}.{hint} Leave them out, or if the symbols are in "
                "a column of `var`, name it with `gene_symbols`."
            )

    def _title(self, feature: Feature) -> str:
        position, column = feature
        name = str(self._names[position][column])
        if len(self._names) == 1:
            return name
        assay = self._expression.assays[position]
        return f"{name} ({self._expression.owner_of(assay) or assay.modality})"

    def _read(self, features: list[Feature], rows: np.ndarray) -> list[tuple[np.ndarray, float, float]]:
        """Give `_shades` of sorted features, for the cells at `rows`. A cell that was not measured has the shade −1."""
        expression = self._expression
        columns_by_assay: dict[int, list[int]] = {}
        for position, column in features:
            columns_by_assay.setdefault(position, []).append(column)
        wanted = [(expression.assays[position], np.array(columns)) for position, columns in columns_by_assay.items()]
        rising, order = np.unique(rows, return_inverse=True)
        all_shades = []
        for (assay, _), values in zip(wanted, read_columns(expression, wanted, rising), strict=True):
            is_measured = expression.is_measured(assay)[rows]
            for of_feature in sparse.csr_matrix(values.T):
                shades, low, high = _shades(of_feature.toarray().ravel()[order])
                all_shades.append((np.where(is_measured, shades, np.int8(-1)), low, high))
        return all_shades

    def values(self, rows: np.ndarray, n_bytes: int) -> dict[str, Any]:
        """Give the script every linked gene's shades, for as many of the first `rows` as fit in about `n_bytes`."""
        features = sorted({feature for features in self._linked.values() for feature in features})
        n_cells = min(len(rows), max(_MAX_VALUES // max(len(features), 1), 1))
        all_shades = self._read(features, rows[:n_cells])
        while True:
            texts = [_packed(shades[:n_cells]) for shades, _, _ in all_shades]
            n_taken = sum(map(len, texts))
            if n_taken <= n_bytes or n_cells == 1:
                break
            n_cells = max(int(0.95 * n_cells * n_bytes / n_taken), 1)
        numbers = {feature: number for number, feature in enumerate(features)}
        return {
            "n_cells": n_cells,
            "names": [(name, [numbers[feature] for feature in own]) for name, own in sorted(self._linked.items())],
            "features": [
                {"title": self._title(feature), "ends": [f"{low:.2g}", f"{high:.2g}"], "shades": text}
                for feature, (_, low, high), text in zip(features, all_shades, texts, strict=True)
            ],
        }

"""The names of everything we store."""

import string
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

FORMAT_VERSION = 1
DEFAULT_KEY = "emkcf"
PCA_KEY, PCA_LOADINGS, PCA_NOTES = "X_pca", "PCs", "pca"
MAIN, MAIN_OF_PEAKS, PANEL = "pca", "lsi", "panel"
"""The names of the embeddings that we make: the usual one of genes, that of peaks, and a small panel's own values."""
PCA_MARK = "scemkcf"
"""Within the PCA's notes, the fingerprint of a PCA that we made. `sc.pp.pca` replaces the notes, and so removes it."""


@dataclass(frozen=True)
class Slots:
    """The slots of one key."""

    key: str

    @classmethod
    def of_run(cls, key: str, *, restricted: bool) -> "Slots":
        """Name a run's slots. As in scanpy, the default key gains `_R` with `restrict_to`."""
        return cls(f"{key}_R" if restricted and key == DEFAULT_KEY else key)

    @property
    def confidence(self) -> str:
        """In `obs`."""
        return f"{self.key}_confidence"

    @property
    def leaf(self) -> str:
        """In `obs`."""
        return f"{self.key}_leaf"

    @property
    def in_sketch(self) -> str:
        """In `obs`."""
        return f"{self.key}_sketch"

    @property
    def factor(self) -> str:
        """In `obsm`."""
        return f"X_{self.key}"

    @property
    def connectivities(self) -> str:
        """In `obsp`."""
        return f"{self.key}_connectivities"

    @property
    def distances(self) -> str:
        """In `obsp`."""
        return f"{self.key}_distances"

    @property
    def colors(self) -> str:
        """In `uns`, written by scanpy."""
        return f"{self.key}_colors"

    @property
    def transfer(self) -> str:
        """In `uns`."""
        return f"{self.key}_transfer"

    @property
    def subclusters(self) -> "Slots":
        """The slots of the subclusters."""
        return Slots(f"{self.key}_subcluster")

    @property
    def types(self) -> "Slots":
        """The slots of the cell types."""
        return Slots(f"{self.key}_type")

    def embedding(self, name: str) -> str:
        """In `obsm`."""
        return f"X_{self.key}_{name}"

    def kernel(self, name: str) -> str:
        """In `obsp`."""
        return f"{self.key}_kernel_{name}"

    def for_count(self, n_clusters: int) -> "Slots":
        """Name the slots of one count from a list."""
        return Slots(f"{self.key}_{n_clusters}")


def subcluster_names(clusters: Sequence[str], parents: np.ndarray) -> list[str]:
    """Name subclusters that run by cluster: `3a`, `3b`, ..., `3z`, `3aa`, and plain `3` for an undivided cluster."""

    def letters(number: int) -> str:
        return (letters(number // 26 - 1) if number >= 26 else "") + string.ascii_lowercase[number % 26]

    sizes = zip(clusters, np.bincount(parents), strict=True)
    return [name + (letters(number) if size > 1 else "") for name, size in sizes for number in range(size)]


def restricted_prefix(categories: Sequence[str]) -> str:
    """Give the start of the labels of a `restrict_to` run: `3,` or `3-5,`, as in scanpy."""
    return "-".join(categories) + ","

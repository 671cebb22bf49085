"""The keys under which results are stored in `obs`, `obsm`, `obsp`, `varm` and `uns`."""

import string
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

DEFAULT_KEY = "emkcf"

# Where `sc.pp.pca` keeps its scores, loadings and notes.
PCA_KEY = "X_pca"
PCA_LOADINGS = "PCs"
PCA_NOTES = "pca"
PCA_MARK = "scemkcf"
"""Within the PCA's notes, the fingerprint of a PCA that we made. `sc.pp.pca` replaces the notes, and so removes it."""

# The names of the embeddings that we make: a PCA, an LSI of peaks, and a small panel's own values.
PCA_NAME = "pca"
LSI_NAME = "lsi"
PANEL_NAME = "panel"


@dataclass(frozen=True)
class Slots:
    """The keys that belong to one `key_added`."""

    key: str

    @classmethod
    def of_run(cls, key: str, *, restricted: bool) -> "Slots":
        """Name a run's slots. As in scanpy, the default key gains `_R` with `restrict_to`."""
        return cls(f"{key}_R" if restricted and key == DEFAULT_KEY else key)

    @property
    def confidence(self) -> str:
        """The column of `obs` with the confidence of each cell's label."""
        return f"{self.key}_confidence"

    @property
    def leaf(self) -> str:
        """The column of `obs` with each cell's leaf of the tree."""
        return f"{self.key}_leaf"

    @property
    def in_sketch(self) -> str:
        """The column of `obs` that marks the cells of a sketch."""
        return f"{self.key}_sketch"

    @property
    def factor(self) -> str:
        """The key of U in `obsm`."""
        return f"X_{self.key}"

    @property
    def connectivities(self) -> str:
        """The key of the consensus graph in `obsp`."""
        return f"{self.key}_connectivities"

    @property
    def distances(self) -> str:
        """The key of the neighbours' distances in `obsp`."""
        return f"{self.key}_distances"

    @property
    def colors(self) -> str:
        """The key of the labels' colours in `uns`, as scanpy names it."""
        return f"{self.key}_colors"

    @property
    def transfer(self) -> str:
        """The key of the record of `tl.transfer` in `uns`."""
        return f"{self.key}_transfer"

    @property
    def subclusters(self) -> "Slots":
        """The slots of the subclusters."""
        return Slots(f"{self.key}_subcluster")

    @property
    def types(self) -> "Slots":
        """The slots of the cell types."""
        return Slots(f"{self.key}_type")

    @property
    def classes(self) -> "Slots":
        """The slots of the broad classes, given those of the cell types."""
        return Slots(f"{self.key.removesuffix('_type')}_class")

    def embedding(self, name: str) -> str:
        """Give the key in `obsm` of an embedding that we computed or corrected."""
        return f"X_{self.key}_{name}"

    def kernel(self, name: str) -> str:
        """Give a kernel's key in `obsp`."""
        return f"{self.key}_kernel_{name}"

    def for_n_clusters(self, n_clusters: int) -> "Slots":
        """Name the slots of one clustering, when `n_clusters` was a list."""
        return Slots(f"{self.key}_{n_clusters}")


def _letters(number: int) -> str:
    """Spell 0, 1, ..., 25, 26 as a, b, ..., z, aa."""
    n_rounds, last = divmod(number, 26)
    leading = _letters(n_rounds - 1) if n_rounds else ""
    return leading + string.ascii_lowercase[last]


def subcluster_names(clusters: Sequence[str], parents: np.ndarray) -> list[str]:
    """Name subclusters `3a`, `3b`, and so on, and plain `3` if their cluster is not divided.

    `parents`, of shape (n_subclusters,), has each one's position among `clusters`, in rising order.
    """
    names = []
    for cluster, n_subclusters in zip(clusters, np.bincount(parents), strict=True):
        if n_subclusters == 1:
            names.append(cluster)
        else:
            names += [cluster + _letters(number) for number in range(n_subclusters)]
    return names


def restricted_prefix(categories: Sequence[str]) -> str:
    """Give the start of the labels of a `restrict_to` run: `3,` or `3-5,`, as in scanpy."""
    return "-".join(categories) + ","

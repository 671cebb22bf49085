"""Expression in, embeddings out; embeddings in, their batch correction, views and the cells' coordinates out."""

from .batches import Correction, sample_batches
from .constants import DEEP_PANEL, N_COMPONENTS
from .expression import FURTHER_NORMALISATIONS, Normalisation, dispersions_within
from .pca import PCA, SparsePCA
from .peaks import LSI, follows_library_size
from .transforms import Transform
from .views import Coordinates, ViewSet

__all__ = [
    "DEEP_PANEL",
    "FURTHER_NORMALISATIONS",
    "LSI",
    "N_COMPONENTS",
    "PCA",
    "Coordinates",
    "Correction",
    "Normalisation",
    "SparsePCA",
    "Transform",
    "ViewSet",
    "dispersions_within",
    "follows_library_size",
    "sample_batches",
]

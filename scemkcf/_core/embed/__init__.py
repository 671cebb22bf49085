"""Expression in, embeddings out; embeddings in, their batch correction, views and the cells' coordinates out."""

from .batches import Correction, subsample_batches
from .constants import DEEP_PANEL, N_COMPONENTS
from .expression import FURTHER_NORMALISATIONS, Normalisation, normalised_dispersions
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
    "follows_library_size",
    "normalised_dispersions",
    "subsample_batches",
]

"""Reference cells and query cells in; a sketch, or the query's labels and imputed embeddings, out."""

from .missing import fill_missing
from .reference import KnownLabels, Labelling, Reference, label_chunks
from .sketch import merge_with_sketch, pick_sketch

__all__ = ["KnownLabels", "Labelling", "Reference", "fill_missing", "label_chunks", "merge_with_sketch", "pick_sketch"]

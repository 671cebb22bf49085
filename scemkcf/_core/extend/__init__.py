"""Reference cells and query cells in; a sketch, or the query's labels and imputed embeddings, out."""

from .missing import fill_missing
from .reference import Known, Labelling, Reference, label_chunks
from .sketch import merge_with_sketch, pick_sketch

__all__ = ["Known", "Labelling", "Reference", "fill_missing", "label_chunks", "merge_with_sketch", "pick_sketch"]

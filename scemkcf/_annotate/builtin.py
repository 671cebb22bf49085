"""The built-in cell types, which are in builtin.tsv, and the lists that are made of them."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

AUTO = "auto"
"""What `markers` is for the built-in model, which needs no list."""


class BuiltInType(NamedTuple):
    """A type's `parent`, or "" for a class; the class that holds it; its term in the Cell Ontology; and its markers."""

    parent: str
    cell_class: str
    ontology_id: str
    is_fully_divided: bool
    positive: tuple[str, ...]
    negative: tuple[str, ...]


def _read_types() -> dict[str, BuiltInType]:
    lines = Path(__file__).with_suffix(".tsv").read_text("utf-8").splitlines()
    types: dict[str, BuiltInType] = {}
    for row in csv.DictReader([line for line in lines if not line.startswith("#")], delimiter="\t"):
        markers = row["markers"].split()
        types[row["type"]] = BuiltInType(
            parent=row["parent"],
            cell_class=types[row["parent"]].cell_class if row["parent"] else row["type"],
            ontology_id=row["ontology_id"],
            is_fully_divided=bool(row["fully_divided"]),
            positive=tuple(gene for gene in markers if not gene.endswith("-")),
            negative=tuple(gene.removesuffix("-") for gene in markers if gene.endswith("-")),
        )
    return types


TYPES = _read_types()
_SUBTYPES = {
    "T cell": ["CD4 T cell", "CD8 T cell"],
    "Monocyte": ["CD14 monocyte", "CD16 monocyte"],
    "Neuron": ["Excitatory neuron", "Inhibitory neuron"],
}
_OF_MOST_TISSUES = ["T cell", "B cell", "Myeloid cell", "Mast cell", "Erythroid cell", "Endothelial cell"]
BUILT_IN = {
    "immune": [
        *["T cell", "NK cell", "B cell", "Plasma cell", "Monocyte", "Macrophage", "Dendritic cell"],
        *["Plasmacytoid dendritic cell", "Neutrophil", "Mast cell", "Platelet", "Erythroid cell", "Blood progenitor"],
    ],
    "major": [
        *["Epithelial cell", "Squamous epithelial cell", "Hepatocyte", "Endocrine cell", "Fibroblast", "Mural cell"],
        *["Striated muscle cell", "Adipocyte", "Melanocyte", "Neuron", "Astrocyte", "Oligodendrocyte"],
        *["Oligodendrocyte precursor", "Schwann cell", "NK cell", "Plasma cell", "Platelet", *_OF_MOST_TISSUES],
    ],
    "pancreas": [
        *["Alpha cell", "Beta cell", "Delta cell", "Gamma cell", "Epsilon cell", "Acinar cell", "Ductal cell"],
        *["Stellate cell", "Schwann cell", *_OF_MOST_TISSUES],
    ],
    "brain": [
        *["Neuron", "Astrocyte", "Oligodendrocyte", "Oligodendrocyte precursor", "Microglia", "Ependymal cell"],
        *["Choroid plexus cell", "Endothelial cell", "Mural cell", "Fibroblast"],
    ],
    "gut": [
        *["Enterocyte", "Goblet cell", "Paneth cell", "Tuft cell", "Enteroendocrine cell", "Intestinal stem cell"],
        *["Pit cell", "Chief cell", "Parietal cell", "Squamous epithelial cell", "Fibroblast", "Mural cell"],
        *["Plasma cell", *_OF_MOST_TISSUES],
    ],
}
_LISTS_WITH_SUBTYPES = {"immune", "brain"}
# Its own markers only tell it from the other endocrine cells, which the list of the gut does not have.
_KNOWN_AS_PARENT = {"Enteroendocrine cell": "Endocrine cell"}


def built_in_list(name: str) -> dict[str, Any]:
    """Give a new dict of each type's markers. A type with subtypes is a dict of those, with its own as "markers"."""

    def entry(cell_type: str) -> Any:
        source = TYPES[_KNOWN_AS_PARENT.get(cell_type, cell_type)]
        markers = [*source.positive, *(f"{gene}-" for gene in source.negative)]
        if name not in _LISTS_WITH_SUBTYPES or cell_type not in _SUBTYPES:
            return markers
        return {"markers": markers} | {subtype: entry(subtype) for subtype in _SUBTYPES[cell_type]}

    return {cell_type: entry(cell_type) for cell_type in BUILT_IN[name]}

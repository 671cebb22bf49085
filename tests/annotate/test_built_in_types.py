"""The built-in types, against the published Cell Ontology and the table of the profiles."""

import re
from pathlib import Path

import pandas as pd
import pytest
from library import PROFILE_TYPES

from scemkcf._annotate.builtin import TYPES
from scemkcf._annotate.weights import WEIGHTS_FILE, built_in_weights

# Where the ontology has other words for a type.
OTHER_WORDS = {
    "CD4 T cell": "CD4-positive, alpha-beta T cell",
    "Regulatory T cell": "CD4-positive, CD25-positive, alpha-beta regulatory T cell",
    "CD8 T cell": "CD8-positive, alpha-beta T cell",
    "Naive CD8 T cell": "naive thymus-derived CD8-positive, alpha-beta T cell",
    "NK cell": "natural killer cell",
    "Myeloid cell": "myeloid leukocyte",
    "CD14 monocyte": "classical monocyte",
    "CD16 monocyte": "non-classical monocyte",
    "Microglia": "microglial cell",
    "Dendritic cell": "conventional dendritic cell",
    "Type 1 dendritic cell": "CD141-positive myeloid dendritic cell",
    "Erythroid cell": "erythroid lineage cell",
    "Blood progenitor": "hematopoietic precursor cell",
    "Lymphatic endothelial cell": "endothelial cell of lymphatic vessel",
    "Sinusoidal endothelial cell": "endothelial cell of hepatic sinusoid",
    "Decidual fibroblast": "decidual cell",
    "Cardiomyocyte": "cardiac muscle cell",
    "Skeletal muscle cell": "skeletal muscle fiber",
    "Muscle satellite cell": "skeletal muscle satellite cell",
    "Excitatory neuron": "glutamatergic neuron",
    "Inhibitory neuron": "GABAergic neuron",
    "Peripheral neuron": "peripheral nervous system neuron",
    "Amacrine neuron": "amacrine cell",
    "Bipolar neuron": "retinal bipolar neuron",
    "Horizontal neuron": "retina horizontal cell",
    "Retinal ganglion neuron": "retinal ganglion cell",
    "Photoreceptor": "photoreceptor cell",
    "Rod photoreceptor": "retinal rod cell",
    "Cone photoreceptor": "retinal cone cell",
    "Neural progenitor": "neural progenitor cell",
    "Muller glia": "Mueller cell",
    "Oligodendrocyte precursor": "oligodendrocyte precursor cell",
    "Lens fibre cell": "lens fiber cell",
    "Alpha cell": "pancreatic A cell",
    "Beta cell": "type B pancreatic cell",
    "Delta cell": "pancreatic D cell",
    "Gamma cell": "pancreatic PP cell",
    "Epsilon cell": "pancreatic epsilon cell",
    "Acinar cell": "pancreatic acinar cell",
    "Basal epithelial cell": "basal cell",
    "Ciliated cell": "ciliated epithelial cell",
    "Airway epithelial ionocyte": "pulmonary ionocyte",
    "Type 1 pneumocyte": "pulmonary alveolar type 1 cell",
    "Type 2 pneumocyte": "pulmonary alveolar type 2 cell",
    "Ductal cell": "duct epithelial cell",
    "Gastric epithelial cell": "epithelial cell of stomach",
    "Intestinal crypt epithelial cell": "intestinal epithelial cell",
    "Proximal tubule cell": "epithelial cell of proximal tubule",
    "Loop of Henle epithelial cell": "kidney loop of Henle epithelial cell",
    "Distal tubule cell": "epithelial cell of distal tubule",
    "Principal cell": "renal principal cell",
    "Intercalated cell": "renal intercalated cell",
    "Luminal epithelial cell": "glandular secretory epithelial cell",
    "Milk secretory cell": "lactocyte",
    "Thymic epithelial cell": "epithelial cell of thymus",
    "Trophoblast": "trophoblast cell",
    "Cytotrophoblast": "mononuclear cytotrophoblast cell",
    "Syncytiotrophoblast": "syncytiotrophoblast cell",
    "Steroidogenic cell": "steroid hormone secreting cell",
    "Adrenocortical cell": "cortical cell of adrenal gland",
    "Choroid plexus cell": "choroid plexus epithelial cell",
    "Intestinal stem cell": "intestinal crypt stem cell",
    "Pit cell": "foveolar cell of stomach",
    "Chief cell": "peptic cell",
    "Stellate cell": "pancreatic stellate cell",
}
# These lie within their parents by their transcriptomes, but not in the ontology.
PLACED_BY_US = {
    *["Dendritic cell", "Migratory dendritic cell", "Smooth muscle cell", "Decidual fibroblast"],
    *["Basal epithelial cell", "Leydig cell", "Theca cell"],
}


def test_the_terms_are_those_of_the_published_cell_ontology():
    ontology = pytest.importorskip("cellxgene_ontology_guide.ontology_parser").OntologyParser()
    for name, entry in TYPES.items():
        assert ontology.get_term_label(entry.ontology_id).lower() == OTHER_WORDS.get(name, name).lower()
        assert not ontology.is_term_deprecated(entry.ontology_id)
        if entry.parent and name not in PLACED_BY_US:
            assert TYPES[entry.parent].ontology_id in ontology.get_term_ancestors(entry.ontology_id)


def test_the_weights_are_small_and_have_every_type_of_the_profiles():
    assert WEIGHTS_FILE.stat().st_size < 3_000_000
    of_profiles = set(pd.read_csv(PROFILE_TYPES, sep="\t", comment="#")["type"].dropna())
    of_model = {list(TYPES)[number] for number in built_in_weights().model.types}
    assert of_model == of_profiles | {"Gamma cell", "Epsilon cell"}


def test_the_manual_lists_every_type_of_the_model():
    page = (Path(__file__).parents[2] / "docs/types.md").read_text("utf-8")
    listed = {name.strip(" *") for name in re.split(r"[|,():]", page)}
    assert {list(TYPES)[number] for number in built_in_weights().model.types} <= listed

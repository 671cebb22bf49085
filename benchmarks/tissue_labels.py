"""The class, and the type within it, that each published label of the tissues means. The table is model-made.

Labels that it lacks are mixed, or lie between two classes, and are not scored.
"""

import numpy as np
import pandas as pd
from sklearn.metrics import f1_score

from scemkcf._annotate.builtin import TYPES

SETS = """
    pbmc3k pbmc_sorted cite_bremsc kang_ifnb kang_paired muris_leukocytes lung_leukocytes pancreas_mouse
    pancreatic_tumour darmanis autism_cortex oligodendrocytes motor_cortex merfish_hypothalamus pig_airway
"""
FURTHER = "kang_8donors pbmc_3chemistries endocrinogenesis"
CELL_LINES = "cell_lines tian_3lines hashing_cell_lines doublets_10x_lines"

# Each of our names, with a pattern for the whole of a published label.
_PATTERNS = {
    "CD4 T cell": r".*CD4(?!5).*",
    "CD8 T cell": r".*CD8.*",
    "T cell": r"T[ _](cells?|activated)",
    "NK cell": r"(CD56\+ )?NK( cells?)?",
    "B cell": r"(CD19\+ )?B([ _]cells?| Activated)?",
    "CD14 monocyte": r".*CD14.*",
    "CD16 monocyte": r".*(CD16|FCGR3A).*",
    "Myeloid cell": r"Monocytes?",
    "Macrophage": r"[Mm]acrophages?",
    "Microglia": r"[Mm]ic(roglia)?",
    "Dendritic cell": r"DC|mDCs|Dendritic cells",
    "Plasmacytoid dendritic cell": r"pDCs?",
    "Neutrophil": r"Granulocyte|Neutrophils",
    "Mast cell": r"Mast_cells",
    "Platelet": r"Platelet|Mk|MK|Megakaryocytes",
    "Erythroid cell": r"Eryth|RBCs",
    "Blood progenitor": r"CD34\+|HSC",
    "Endothelial cell": r"[Ee]ndo(thelial.*)?",
    "Mural cell": r"Peri(cytes)?|quiescent_stellate",
    "Fibroblast": r"Fibroblasts|activated_stellate",
    "Oligodendrocyte": r"oligodendrocytes|MF?OL|OliM|OD Mature \d",
    "Oligodendrocyte precursor": r"OPC",
    "Astrocyte": r"[Aa]strocytes?|Ast|AST-FB",
    "Schwann cell": r"schwann",
    "Excitatory neuron": r"E\d\w+|Clau|Excitatory",
    "Inhibitory neuron": r"In[PSVN]|Inhibitory",
    "Neuron": r"neurons",
    "Alpha cell": r"[Aa]lpha",
    "Beta cell": r"[Bb]eta",
    "Delta cell": r"[Dd]elta",
    "Gamma cell": r"gamma",
    "Endocrine cell": r"Endocrine_cells|Epsilon",
    "Acinar cell": r"Acinar_cells",
    "Epithelial cell": r"[Dd]uctal|Cancer|Tuft_cells|Secretory cell",
}
# The types that are scored within their classes.
_SCORED_TYPES = {name for name in _PATTERNS if TYPES[name].parent}


def published_names(labels: pd.Series) -> pd.Series:
    """Translate published labels into our names, or into ""."""
    labels = labels.astype(str)
    names = pd.Series("", labels.index)
    for name, pattern in _PATTERNS.items():
        names[(names == "") & labels.str.fullmatch(pattern)] = name
    return names


def class_of(name: str) -> str:
    return TYPES[name].cell_class if name in TYPES else ""


def type_of(name: str) -> str:
    """Give the scored type that holds a name, as "CD4 T cell" holds "Regulatory T cell", or else ""."""
    while name in TYPES and name not in _SCORED_TYPES:
        name = TYPES[name].parent
    return name if name in TYPES else ""


def macro_f1(truth: pd.Series, found: pd.Series) -> float:
    """Score the right names that have ten cells or more, if there are two."""
    scored = truth[truth != ""].value_counts().loc[lambda n_cells: n_cells >= 10].index
    is_scored = truth.isin(scored)
    return f1_score(truth[is_scored], found[is_scored], labels=scored, average="macro") if len(scored) > 1 else np.nan

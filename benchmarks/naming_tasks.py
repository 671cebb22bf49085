"""Tasks for naming cells. Each is a prepared set, a list of markers, and every cell's right name, or "" for none."""

from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from labelled import load

Task = tuple[AnnData, dict[str, list[str]], np.ndarray]

CHOSEN = """
    adipose_stroma bladder cbmc cite_bremsc cortex endocrinogenesis kidney macosko_amacrine mouse_gut muris_leukocytes
    oligodendrocytes pancreas_mouse pbmc3k pbmc4k pbmc_sorted worm_neurons
"""
FURTHER = """
    camp_brain cell_lines darmanis kang_8donors lung_leukocytes merfish_hypothalamus motor_cortex pancreatic_tumour
    pbmc10k_cite pbmc_3chemistries pollen
"""
# Mostly small sets, whose classes are stages, zones or mixtures. They were added once the method had its shape.
GRADED = "buettner enterocytes goolam kang_ifnb tian_3lines tian_rnamix treutlein"

# Textbook markers in human spelling. They are model-written, and were fixed before any was scored.
BLOOD = {
    "B": "MS4A1 CD79A CD79B CD19",
    "CD4 T": "CD3D CD3E CD4 IL7R",
    "CD8 T": "CD3D CD3E CD8A CD8B",
    "NK": "GNLY NKG7 KLRD1 KLRF1 NCAM1",
    "CD14 monocyte": "CD14 LYZ S100A8 S100A9",
    "CD16 monocyte": "FCGR3A MS4A7 CDKN1C LST1",
    "Dendritic": "FCER1A CD1C CLEC10A",
    "Platelet": "PPBP PF4",
    "Progenitor": "CD34 SPINK2 PRSS57",
    "Erythroid": "HBB HBA1 ALAS2",
}
LEUKOCYTES = {
    "B": "CD79A CD79B MS4A1 CD19",
    "T": "CD3D CD3E CD3G",
    "NK": "NCR1 KLRB1C NKG7 GZMA",
    "Monocyte": "CSF1R LYZ2 CCR2 CD68",
    "Neutrophil": "S100A8 S100A9 CSF3R LY6G",
    "Mast": "CPA3 KIT CMA1",
}
PANCREAS = {
    "Alpha": "GCG TTR IRX2",
    "Beta": "INS INS1 INS2 IAPP MAFA",
    "Delta": "SST HHEX",
    "Gamma": "PPY",
    "Acinar": "PRSS1 CPA1 CTRB1",
    "Ductal": "KRT19 SOX9 SPP1 CFTR",
    "Stellate": "COL1A1 COL1A2 PDGFRB RGS5",
    "Endothelial": "PECAM1 PLVAP CDH5 VWF",
    "Macrophage": "CD68 C1QA C1QB",
    "Schwann": "SOX10 PLP1 S100B",
}
BRAIN = {
    "Neuron": "SNAP25 SYT1 RBFOX3 STMN2",
    "Astrocyte": "AQP4 GFAP GJA1 SLC1A2",
    "Oligodendrocyte": "MBP PLP1 MOG MOBP",
    "OPC": "PDGFRA CSPG4 OLIG1",
    "Microglia": "CX3CR1 P2RY12 C1QB AIF1",
    "Endothelial": "CLDN5 FLT1 VWF",
    "Ependymal": "FOXJ1 PIFO",
}

# Each set's list, and the right name of each published class. Cells of other classes stay in, unscored.
TYPED = {
    "pbmc3k": (
        BLOOD,
        {
            "B": "B",
            "Naive CD4 T": "CD4 T",
            "Memory CD4 T": "CD4 T",
            "CD8 T": "CD8 T",
            "NK": "NK",
            "CD14+ Mono": "CD14 monocyte",
            "FCGR3A+ Mono": "CD16 monocyte",
            "DC": "Dendritic",
            "Platelet": "Platelet",
        },
    ),
    "cite_bremsc": (
        BLOOD,
        {
            "B cells": "B",
            "CD4+ T cells": "CD4 T",
            "CD8+ T cells": "CD8 T",
            "NK cells": "NK",
            "CD14+ monocytes": "CD14 monocyte",
        },
    ),
    "pbmc_sorted": (
        BLOOD,
        {
            "CD19+ B": "B",
            "CD34+": "Progenitor",
            "CD56+ NK": "NK",
            "CD8+ Cytotoxic T": "CD8 T",
            "CD8+/CD45RA+ Naive Cytotoxic": "CD8 T",
            "CD4+ T Helper2": "CD4 T",
            "CD4+/CD45RO+ Memory": "CD4 T",
            "CD4+/CD25 T Reg": "CD4 T",
            "CD4+/CD45RA+/CD25- Naive T": "CD4 T",
            "CD14+ Monocyte": "CD14 monocyte",
        },
    ),
    "muris_leukocytes": (
        LEUKOCYTES,
        {"B cell": "B", "T cell": "T", "NK cell": "NK", "Monocyte": "Monocyte", "Granulocyte": "Neutrophil"},
    ),
    "lung_leukocytes": (LEUKOCYTES, {"B cells": "B", "T cells": "T", "NK cells": "NK", "Neutrophils": "Neutrophil"}),
    "pancreas_mouse": (
        PANCREAS,
        {
            "alpha": "Alpha",
            "beta": "Beta",
            "delta": "Delta",
            "gamma": "Gamma",
            "ductal": "Ductal",
            "quiescent_stellate": "Stellate",
            "activated_stellate": "Stellate",
            "endothelial": "Endothelial",
            "macrophage": "Macrophage",
        },
    ),
    "darmanis": (
        BRAIN,
        {
            "neurons": "Neuron",
            "astrocytes": "Astrocyte",
            "oligodendrocytes": "Oligodendrocyte",
            "OPC": "OPC",
            "microglia": "Microglia",
            "endothelial": "Endothelial",
        },
    ),
}


# The published classes that each built-in type should get. The mapping is model-made; other classes are not scored.
_T = {"CD4 T": "CD4 T cell", "CD8 T": "CD8 T cell"}
_BLOOD = _T | {"B": "B cell", "NK": "NK cell", "Dendritic": "Dendritic cell", "Progenitor": "Blood progenitor"}
_BROAD = dict.fromkeys(_T, "T cell") | {"B": "B cell", "NK": "NK cell", "Progenitor": ""}
_BROAD |= dict.fromkeys(["CD14 monocyte", "CD16 monocyte", "Dendritic", "Monocyte", "Neutrophil"], "Myeloid cell")
_BROAD |= dict.fromkeys(
    ["Microglia", "Macrophage", "Dendritic cell", "Macrophages", "Monocytes", "mDCs"], "Myeloid cell"
)
_BROAD |= dict.fromkeys(["Alpha", "Beta", "Delta", "Gamma", "Enteroendocrine cell"], "Endocrine cell")
_BROAD |= dict.fromkeys(["Ductal", "Cancer", "Tuft_cells", "Enterocyte", "Goblet cell", "Tuft cell"], "Epithelial cell")
_BROAD |= dict.fromkeys(["Pit cell", "Chief cell", "Parietal cell", "Paneth cell"], "Epithelial cell")
_PANCREAS = {name: f"{name} cell" for name in [*PANCREAS, "Epsilon"]} | {"Macrophage": "Myeloid cell"}
_PANCREAS |= {"Macrophages": "Myeloid cell", "Monocytes": "Myeloid cell", "mDCs": "Myeloid cell", "Tuft_cells": ""}
_GUT = {"Endocrine cell": "Enteroendocrine cell", "Macrophage": "Myeloid cell", "Dendritic cell": "Myeloid cell"}
_GUT |= {"Epithelial cell": ""}
_BRAIN = dict.fromkeys(["MOL", "MFOL", "NFOL", "OliM", "OliI", *(f"OD Mature {i}" for i in "1234")], "Oligodendrocyte")
_BRAIN |= dict.fromkeys(["COP", "OD Immature 1", "OD Immature 2"], "Oligodendrocyte precursor")
_BRAIN |= dict.fromkeys(["Inhibitory", "InN", "InP", "InS", "InV"], "Inhibitory neuron")
_BRAIN |= dict.fromkeys(["Excitatory", "E2Rasgrf2", "E3Rmst", "E3Rorb", "E4Il1rapl2", "E4Thsd7a"], "Excitatory neuron")
_BRAIN |= dict.fromkeys(["E5Galnt14", "E5Parm1", "E5Sulf1", "E5Tshz2", "E6Tle4"], "Excitatory neuron")
_BRAIN |= dict.fromkeys(["Endo", "Endothelial 1", "Endothelial 2", "Endothelial 3"], "Endothelial cell")
_BRAIN |= {"Ast": "Astrocyte", "Mic": "Microglia", "Peri": "Mural cell", "Pericytes": "Mural cell"}
_ANYWHERE = {"T": "T cell", "OPC": "Oligodendrocyte precursor", "Endothelial": "Endothelial cell"}
_ANYWHERE |= {"Endothelial_cells": "Endothelial cell", "Mast_cells": "Mast cell", "RBCs": "Erythroid cell"}
_ANYWHERE |= {"Acinar_cells": "Acinar cell", "Fibroblasts": "Fibroblast", "Smooth muscle cell": "Mural cell"}
_ANYWHERE |= {"Squamous epithelium": "Squamous epithelial cell", "T_CD4": "CD4 T cell", "T_CD8": "CD8 T cell"}
_ANYWHERE |= {"Mono_CD14": "CD14 monocyte", "Mono_CD16": "CD16 monocyte", "DC": "Dendritic cell", "MK": "Platelet"}
BUILT_IN = {
    "immune": (_BLOOD, "pbmc3k pbmc_sorted cite_bremsc pbmc_3chemistries muris_leukocytes lung_leukocytes"),
    "major": (_BROAD, "pbmc3k muris_leukocytes pancreas_mouse pancreatic_tumour darmanis mouse_gut"),
    "pancreas": (_PANCREAS, "pancreas_mouse endocrinogenesis pancreatic_tumour"),
    "brain": (_BRAIN, "darmanis oligodendrocytes merfish_hypothalamus motor_cortex"),
    "gut": (_GUT, "mouse_gut enterocytes"),
}


def without_labels(folder: Path, name: str) -> tuple[AnnData, np.ndarray]:
    adata = load(folder, name)
    truth, adata.obs = adata.obs["label"].astype(str).to_numpy(), adata.obs.filter(["batch"])
    return adata, truth


def chosen(folder: Path, name: str) -> Task:
    """Take each class's five most specific genes in 30% of the cells as its markers, and name the other cells."""
    adata, truth = without_labels(folder, name)
    is_known = np.random.default_rng(0).random(adata.n_obs) < 0.3
    classes = adata[is_known].to_df().groupby(truth[is_known])
    kept = classes.size() >= 5
    means, spread = classes.mean()[kept], np.sqrt(classes.var(ddof=0)[kept].mean())
    markers = {}
    for label, own in means.iterrows():
        others = means.drop(label)
        lead = (own - (others.max() + others.mean()) / 2) / (spread + spread.median() + 1e-9)
        markers[label] = lead.nlargest(5).index.tolist()
    is_asked = ~is_known & np.isin(truth, list(markers))
    return adata[is_asked].copy(), markers, truth[is_asked]


def textbook(folder: Path, name: str) -> Task:
    """Take a textbook list, which names genes and types that the set lacks."""
    (adata, truth), (markers, right) = without_labels(folder, name), TYPED[name]
    names = pd.Series(truth).map(right).fillna("").to_numpy(object)
    return adata, {label: genes.split() for label, genes in markers.items()}, names


def right_built_in_names(name: str, truth: np.ndarray, built_in: str) -> np.ndarray:
    """Translate a set's classes into the words of a built-in list."""
    names = pd.Series(["Enterocyte"] * len(truth) if name == "enterocytes" else truth)
    names = names.map(TYPED[name][1]).fillna("") if name in TYPED else names
    # Most of the B cells of mouse_gut are plasma cells, which the lists name apart.
    right = _ANYWHERE | BUILT_IN[built_in][0] | ({"B cell": ""} if name == "mouse_gut" else {})
    return names.map(lambda label: right.get(label, label)).to_numpy(object)

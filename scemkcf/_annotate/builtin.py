"""The built-in lists. They are model-compiled from textbook knowledge, and copy no collection."""

from typing import Any

# Each type's term in the Cell Ontology, and its markers in human spelling. "CD8A-" is a negative marker.
_TYPES = {
    "T cell": ("CL:0000084", "CD3D CD3E CD3G CD2 TRAC"),
    "CD4 T cell": ("CL:0000624", "CD4 IL7R CD40LG LTB CD8A- CD8B-"),
    "CD8 T cell": ("CL:0000625", "CD8A CD8B"),
    "NK cell": ("CL:0000623", "GNLY NKG7 KLRD1 KLRF1 NCR1 PRF1 CD3D-"),
    "B cell": ("CL:0000236", "MS4A1 CD79A CD79B CD19 BANK1"),
    "Plasma cell": ("CL:0000786", "MZB1 JCHAIN DERL3 TNFRSF17 SDC1"),
    "Monocyte": ("CL:0000576", "LYZ FCN1 LST1 CSF1R CD68 CTSS"),
    "CD14 monocyte": ("CL:0000860", "CD14 VCAN S100A8 S100A9 CCR2"),
    "CD16 monocyte": ("CL:0000875", "FCGR3A MS4A7 CDKN1C CX3CR1"),
    "Macrophage": ("CL:0000235", "C1QA C1QB C1QC CD68 MRC1 CD163"),
    "Dendritic cell": ("CL:0000990", "FCER1A CD1C CLEC10A FLT3 HLA-DQA1"),
    "Plasmacytoid dendritic cell": ("CL:0000784", "LILRA4 CLEC4C IL3RA TCF4 SIGLECH"),
    "Neutrophil": ("CL:0000775", "CSF3R FCGR3B CXCR2 MMP9 LY6G RETNLG"),
    "Mast cell": ("CL:0000097", "TPSAB1 CPA3 KIT MS4A2 HDC"),
    "Platelet": ("CL:0000233", "PPBP PF4 GP9 TUBB1"),
    "Erythroid cell": ("CL:0000764", "HBB HBA1 ALAS2 GYPA SLC4A1"),
    "Blood progenitor": ("CL:0008001", "CD34 SPINK2 PRSS57 CYTL1"),
    "Myeloid cell": ("CL:0000766", "LYZ CD68 AIF1 TYROBP FCER1G SPI1 CSF1R"),
    "Epithelial cell": ("CL:0000066", "EPCAM KRT8 KRT18 KRT19 CDH1 CLDN4 CLDN7 ELF3"),
    "Squamous epithelial cell": ("CL:0000076", "KRT5 KRT14 KRT15 KRT13 TP63"),
    "Endothelial cell": ("CL:0000115", "PECAM1 CDH5 VWF CLDN5 FLT1 PLVAP"),
    "Fibroblast": ("CL:0000057", "COL1A1 COL1A2 COL3A1 DCN LUM"),
    "Mural cell": ("CL:0008034", "ACTA2 MYH11 TAGLN RGS5 NOTCH3 PDGFRB"),
    "Striated muscle cell": ("CL:0000737", "CKM MB ACTA1 CSRP3 MYH7 TNNT3"),
    "Adipocyte": ("CL:0000136", "ADIPOQ PLIN1 LEP PLIN4"),
    "Hepatocyte": ("CL:0000182", "ALB APOA2 APOH FGA FGB"),
    "Melanocyte": ("CL:0000148", "MLANA PMEL TYRP1 DCT"),
    "Endocrine cell": ("CL:0000163", "CHGA CHGB SCG5 PCSK1N SCGN NEUROD1"),
    "Neuron": ("CL:0000540", "SNAP25 SYT1 RBFOX3 STMN2 TUBB3"),
    "Excitatory neuron": ("CL:0000679", "SLC17A7 SLC17A6 SATB2 NEUROD6"),
    "Inhibitory neuron": ("CL:0000617", "GAD1 GAD2 SLC32A1"),
    "Astrocyte": ("CL:0000127", "AQP4 GFAP GJA1 SLC1A3 SLC1A2 ALDH1L1"),
    "Oligodendrocyte": ("CL:0000128", "MBP PLP1 MOG MOBP MAG"),
    "Oligodendrocyte precursor": ("CL:0002453", "PDGFRA CSPG4 OLIG1 OLIG2 GPR17"),
    "Microglia": ("CL:0000129", "CX3CR1 P2RY12 C1QB CSF1R AIF1"),
    "Ependymal cell": ("CL:0000065", "FOXJ1 PIFO CCDC153 TMEM212"),
    "Choroid plexus cell": ("CL:0000706", "TTR FOLR1 KCNJ13 CLIC6"),
    "Schwann cell": ("CL:0002573", "SOX10 MPZ PLP1 S100B CDH19"),
    "Alpha cell": ("CL:0000171", "GCG TTR IRX2 ARX"),
    "Beta cell": ("CL:0000169", "INS IAPP MAFA NKX6-1"),
    "Delta cell": ("CL:0000173", "SST HHEX RBP4"),
    "Gamma cell": ("CL:0002275", "PPY"),
    "Epsilon cell": ("CL:0005019", "GHRL"),
    "Acinar cell": ("CL:0002064", "PRSS1 CPA1 CTRB1 CELA3A PNLIP"),
    "Ductal cell": ("CL:0002079", "KRT19 SOX9 SPP1 CFTR KRT7 MMP7"),
    "Stellate cell": ("CL:0002410", "COL1A1 COL1A2 COL3A1 PDGFRB RGS5"),
    "Enterocyte": ("CL:0000584", "FABP1 FABP2 ALPI APOA4 ALDOB"),
    "Goblet cell": ("CL:0000160", "MUC2 TFF3 SPINK4 FCGBP CLCA1"),
    "Paneth cell": ("CL:0000510", "DEFA5 DEFA6 DEFA24 LYZ1 ITLN1 ITLN2"),
    "Tuft cell": ("CL:0002204", "POU2F3 TRPM5 DCLK1 AVIL SH2D6"),
    "Enteroendocrine cell": ("CL:0000164", "CHGA CHGB NEUROD1 PCSK1N SCG5"),
    "Intestinal stem cell": ("CL:0002250", "LGR5 OLFM4 ASCL2 SMOC2"),
    "Pit cell": ("CL:0002179", "MUC5AC TFF1 GKN1 GKN2"),
    "Chief cell": ("CL:0000155", "PGC PGA3 LIPF BHLHA15"),
    "Parietal cell": ("CL:0000162", "ATP4A ATP4B"),
}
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
ONTOLOGY_IDS = {name: term for name, (term, _) in _TYPES.items()}


def built_in_list(name: str) -> dict[str, Any]:
    """Give a new dict of each type's markers. A type with subtypes is a dict of those, with its own as "markers"."""

    def entry(cell_type: str) -> Any:
        _, markers = _TYPES[cell_type]
        if name not in _LISTS_WITH_SUBTYPES or cell_type not in _SUBTYPES:
            return markers.split()
        return {"markers": markers.split()} | {subtype: entry(subtype) for subtype in _SUBTYPES[cell_type]}

    return {cell_type: entry(cell_type) for cell_type in BUILT_IN[name]}

"""Draw summary.png: `pl.summary` of the 700 blood cells that scanpy ships (10x Genomics; Zheng et al. 2017)."""

from pathlib import Path

import matplotlib.pyplot as plt
import scanpy as sc

import scemkcf

adata = sc.datasets.pbmc68k_reduced()
scemkcf.tl.emkcf(adata)
scemkcf.tl.annotate(adata, "immune")
sc.tl.umap(adata, neighbors_key="emkcf")
scemkcf.pl.summary(adata, groupby="emkcf_type", show=False)
plt.savefig(Path(__file__).with_suffix(".png"), dpi=100)

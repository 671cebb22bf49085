"""The calls whose results are kept from each release, on simulated cells.

To keep a new release, install it and run `python tests/released_runs.py tests/released/<commit>`.
"""

import inspect
import json
import pickle
import shutil
import sys
import tempfile
from pathlib import Path

import anndata as ad
import scanpy as sc
from anndata import AnnData
from simulated import blob_points, counts, family_counts, panel, peaks, with_pca

import scemkcf

SIZES = [36, 28, 22]
STUDY_MARKERS = {"A": ["gene1", "gene2"], "B": ["gene16", "gene17"], "C": ["gene31", "gene32"]}


def clustered_anndata():
    adata = with_pca(SIZES, n_genes=60)
    few = {"use_rep": "X_pca", "n_pcs": 5}
    scemkcf.tl.emkcf(adata)
    scemkcf.tl.emkcf(adata, [2, 3], **few, key_added="list")
    scemkcf.tl.emkcf(adata, 2, **few, restrict_to=("emkcf", ["1", "2"]))
    scemkcf.tl.emkcf(adata, 3, **few, sketch=70, key_added="sketched")
    scemkcf.tl.emkcf(adata, 3, **few, n_neighbors=6, preset="paper", key_added="paper")
    scemkcf.pp.kernels(adata, **few, key_added="bare")
    scemkcf.tl.transfer(adata, adata, key_added="moved")
    return adata


def clustered_study():
    """Runs with subclusters, `batch_key`, a sketch and a PCA of our own. The first release had none of these."""
    adata = family_counts()
    adata.layers["counts"] = adata.X.copy()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    kept = adata.var_names != "gene0"
    scemkcf.tl.emkcf(adata, batch_key="batch")
    scemkcf.tl.emkcf(adata, batch_key="batch", restrict_to=("emkcf", ["0", "2"]))
    scemkcf.tl.emkcf(adata, batch_key="batch", layer="counts", mask_var=kept, sketch=200, key_added="sketched")
    return adata


def named_study():
    """Names by markers and by hand, for a whole run and for a sketch. The first two releases had none."""
    adata = clustered_study()
    for key in ("emkcf", "sketched"):
        scemkcf.tl.annotate(adata, STUDY_MARKERS, key=key)
        scemkcf.tl.annotate(adata, names={"0a": "Mine", "C": "CD4/CD8"}, key=key)
    return adata


def clustered_assays():
    """Raw counts of genes, proteins and peaks in one matrix, so that the recipe has a part of each kind."""
    assays = {"Gene Expression": counts(), "Antibody Capture": panel(), "Peaks": peaks(n_peaks=200)}
    adata = ad.concat(assays, axis="var", label="feature_types", merge="first")
    scemkcf.tl.emkcf(adata)
    return adata


def modalities():
    import mudata

    rna = with_pca(SIZES, n_genes=60)
    protein = AnnData(blob_points(SIZES, width=4)[0].astype("float32"), rna.obs[[]])
    protein.var_names = [f"protein{i}" for i in range(4)]
    mdata = mudata.MuData({"rna": rna, "prot": protein})
    mdata.obs["truth"] = rna.obs["truth"]
    return mdata


def clustered_mudata():
    return scemkcf.tl.emkcf(modalities(), use_rep={"rna": "X_pca", "prot": "X"}, copy=True)


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [
        f"{one.name} {one.kind.name} {'required' if one.default is one.empty else repr(one.default)}" for one in listed
    ]


def signatures():
    found = {"EMKCF.fit": scemkcf.EMKCF.fit, "EMKCF.fit_predict": scemkcf.EMKCF.fit_predict}
    for name in scemkcf.__all__:
        part = getattr(scemkcf, name)
        found |= {name: part} if callable(part) else {f"{name}.{one}": getattr(part, one) for one in part.__all__}
    return {name: parameters(function) for name, function in found.items()}


def flags(parser):
    return {
        name: f"{type(action).__name__} nargs={action.nargs} default={action.default} choices={action.choices}"
        for action in parser._actions
        for name in action.option_strings or [action.metavar]
    }


def keep(folder, parser):
    adata = clustered_anndata()
    adata.write_h5ad(folder / "cells.h5ad")
    with tempfile.TemporaryDirectory() as store:
        adata.write_zarr(store)
        shutil.make_archive(folder / "cells.zarr", "xztar", store, owner="root", group="root")
    study = clustered_study()
    study.write_h5ad(folder / "study.h5ad", compression="gzip")
    tables = {key: scemkcf.get.splits(study, key).to_dict("list") for key in ("emkcf", "emkcf_R", "sketched")}
    (folder / "study_splits.json").write_text(json.dumps(tables) + "\n")
    for name, made in (("named", named_study()), ("assays", clustered_assays())):
        made.write_h5ad(folder / f"{name}.h5ad", compression="gzip")
        scemkcf.get.markers(made, n_genes=3).to_json(folder / f"{name}_markers.json")
    clustered_mudata().write(folder / "cells.h5mu")
    (folder / "estimator.pickle").write_bytes(pickle.dumps(scemkcf.EMKCF().fit(blob_points(SIZES)[0])))
    interface = {"signatures": signatures(), "flags": flags(parser)}
    (folder / "interface.json").write_text(json.dumps(interface, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    from scemkcf._cli._flags import build_parser

    keep(Path(sys.argv[1]).resolve(), build_parser())

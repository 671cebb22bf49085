"""Stand-ins for the publishers' files, and a loopback server for them.

The Trachea and Fat counts are simulated: nothing computed from them says anything about those tissues.
The CBMC counts are real, but their gene names are made up.
"""

import gzip
import shutil
import threading
import zipfile
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

from scemkcf._annotate.builtin import TYPES
from scemkcf._annotate.weights import built_in_weights

RNA = "GSE100866_CBMC_8K_13AB_10X-RNA_umi.csv.gz"
PROTEIN = "GSE100866_CBMC_8K_13AB_10X-ADT_umi.csv.gz"
N_GENES = 2000
# The built-in type whose mean profile stands in for each published one.
PROFILES = {
    "epithelial cell": "Secretory epithelial cell",
    "endothelial cell": "Endothelial cell",
    **dict.fromkeys(["mesenchymal cell", "mesenchymal stem cell of adipose"], "Fibroblast"),
    **dict.fromkeys(["blood cell", "myeloid cell"], "Macrophage"),
    "B cell": "B cell",
    "T cell": "CD4 T cell",
    "natural killer cell": "NK cell",
}


REAL_FILES = [
    *["CITE_CBMC_counts_top2000.h5", "example_sce.rda"],
    *["ifnb_2800.rda", "ye1.ctrl.8.10.sm.best", "ye2.stim.8.10.sm.best"],
]


def write_all(folder, data_dir):
    """Write the files that the loaders download into `folder`, and return it.

    `data_dir` is the folder that SCEMKCF_TEST_DATA names.
    """
    folder, data_dir = Path(folder), Path(data_dir)
    folder.mkdir(parents=True, exist_ok=True)
    _write_tabula_muris(folder, data_dir)
    _write_cbmc(folder, data_dir)
    for name in REAL_FILES:
        shutil.copyfile(data_dir / "originals" / name, folder / name)
    return folder


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass


@contextmanager
def serve(folder, handler=QuietHandler):
    """Serve `folder` on loopback, and yield the URL to put in SCEMKCF_DATA_MIRROR."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(handler, directory=str(folder))) as server:
        thread = threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True)
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
            thread.join()


def counts_csv(counts, features, cells, quote=""):
    """Lay out a features × cells array of integers as the publishers do."""
    # Looking the digits up is several times faster than formatting every count.
    digits = np.array([str(value) for value in range(counts.max() + 1)], dtype=object)
    lines = [",".join(f"{quote}{name}{quote}" for name in ["", *cells])]
    lines += [
        f"{quote}{name}{quote},{','.join(digits[row].tolist())}" for name, row in zip(features, counts, strict=True)
    ]
    return "\n".join([*lines, ""]).encode()


def _write_tabula_muris(folder, data_dir):
    rng = np.random.default_rng(0)
    with zipfile.ZipFile(folder / "FACS.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for tissue, n_columns in [("Trachea", 1391), ("Fat", 5862)]:
            name = f"{tissue}_facs_annotation.csv"
            shutil.copyfile(data_dir / "originals" / name, folder / name)
            annotation = pd.read_csv(folder / name, index_col="cell")
            # The published tables also hold the wells that failed quality control, in another order.
            failed = [f"A1.FAILED{i}.0_0_M.1.1" for i in range(n_columns - len(annotation))]
            wells = annotation.reindex(rng.permutation([*annotation.index, *failed]))
            counts, features = _simulate(wells, rng)
            archive.writestr(f"FACS/{tissue}-counts.csv", counts_csv(counts, features, wells.index, quote='"'))


def _simulate(wells, rng):
    """Draw features × wells counts from the built-in model's own means, with 25 further markers for each cluster."""
    weights = built_in_weights()
    profiles = pd.DataFrame(weights.model.means, np.array(list(TYPES))[weights.model.types], weights.genes)
    profiles = np.expm1(profiles.clip(lower=0).loc[list(PROFILES.values())]).set_axis(list(PROFILES))
    profiles = profiles.loc[:, ~profiles.columns.str.match(r"ERCC|SEPT?\d|MARCH?\d|DEC\d")]
    profiles = profiles[profiles.max().nlargest(N_GENES).index]
    features = np.array([*profiles.columns.str.capitalize(), *(f"ERCC-{i:05}" for i in range(92))], object)
    means = np.full((len(wells), len(features)), 0.5, np.float32)
    means[:, :N_GENES] = 0.01 + profiles.reindex(wells["cell_ontology_class"]).fillna(profiles.mean())
    for members in wells.groupby("cluster.ids").indices.values():
        means[np.ix_(members, rng.choice(N_GENES, 25, replace=False))] += 2 * rng.lognormal(0, 0.5, 25)
    means *= rng.lognormal(0, 0.35, (len(wells), 1))
    # Geometric counts are overdispersed; the factor mimics the many reads that Smart-seq2 gives a molecule.
    molecules = (rng.standard_exponential(means.shape, dtype=np.float32) / np.log1p(1 / means)).astype(np.int32)
    return np.ascontiguousarray(molecules.T) * 40, features


def _write_cbmc(folder, data_dir):
    shutil.copyfile(data_dir / "originals" / PROTEIN, folder / PROTEIN)
    real = anndata.read_h5ad(data_dir / "cbmc.h5ad")
    published = pd.read_csv(folder / PROTEIN, index_col=0).loc[list(real.uns["protein_names"]), real.obs_names]
    np.testing.assert_array_equal(real.obsm["protein"], published.T, err_msg="the cell names do not match")

    counts = real.X.T.astype(np.int32).toarray(order="C")
    # The copy has no gene names, so a gene counts as a mouse gene if most of its counts are in the mouse cells.
    in_mouse = counts[:, (real.obs["cell_type"] == "Mouse").to_numpy()].sum(axis=1) > counts.sum(axis=1) / 2
    features = [f"{'MOUSE' if mouse else 'HUMAN'}_UNNAMED{i:04}" for i, mouse in enumerate(in_mouse)]
    spike_in = np.zeros((1, real.n_obs), dtype=np.int32)
    table = counts_csv(np.vstack([spike_in, counts]), ["ERCC_ERCC-00104", *features], real.obs_names)
    (folder / RNA).write_bytes(gzip.compress(table, compresslevel=1))

import gzip
import zipfile

import numpy as np
import pytest
import standins


@pytest.fixture(autouse=True)
def offline(tmp_path, monkeypatch):
    """Point downloads at an empty loopback server and a fresh cache, so that no test can reach a publisher."""
    empty = tmp_path / "empty"
    empty.mkdir()
    with standins.serve(empty) as url:
        monkeypatch.setenv("SCEMKCF_DATA_MIRROR", url)
        monkeypatch.setenv("SCEMKCF_DATA_DIR", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield


@pytest.fixture
def made_up(tmp_path):
    """A folder of tiny made-up files in the published layout."""
    folder = tmp_path / "made_up"
    folder.mkdir()

    # Cell i has i reads of Actb, 7 of Sept7 if i is odd and 2 of a spike-in, and is in cluster i % 12.
    cells = [f"A{i:04}.B01.3_8_M.1.1" for i in range(1351)]
    header = "cell,tissue,subtissue,cell_ontology_class,cell_ontology_id,free_annotation,cluster.ids,"
    header += "mouse.sex,mouse.id,tSNE_1,plate.barcode\n"
    rows = [
        f"{cell},Trachea,,{'NA' if i == 2 else 'blood cell'},CL:0000081,NA,{i % 12},M,3_8_M,0.5,B01\n"
        for i, cell in enumerate(cells[:-1])
    ]
    (folder / "Trachea_facs_annotation.csv").write_text(header + "".join(rows))
    i = np.arange(1351)[::-1]
    table = standins.counts_csv(np.array([i % 2 * 7, i * 0 + 2, i]), ["Sept7", "ERCC-00002", "Actb"], cells[::-1], '"')
    with zipfile.ZipFile(folder / "FACS.zip", "w") as archive:
        archive.writestr("__MACOSX/FACS/._Trachea-counts.csv", b"\0\5")
        archive.writestr("FACS/Trachea-counts.csv", table)

    rna = b",TT,AA,GG\nHUMAN_CD3E,3,0,0\nMOUSE_Actb,1,5,0\nERCC_ERCC-00104,9,0,0\nHUMAN_ACTB,4,0,0\n"
    (folder / standins.RNA).write_bytes(gzip.compress(rna))
    panel = ["CD3", "CD4", "CD8", "CD45RA", "CD56", "CD16", "CD10", "CD11c", "CD14", "CD19", "CD34", "CCR5", "CCR7"]
    protein = standins.counts_csv(np.arange(39).reshape(13, 3), panel, ["AA", "GG", "TT"])
    (folder / standins.PROTEIN).write_bytes(gzip.compress(protein))
    return folder

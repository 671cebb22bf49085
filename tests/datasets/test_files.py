import gzip
import zipfile

import pytest
import standins

from scemkcf import datasets

ANNOTATION = "Trachea_facs_annotation.csv"


def unpacked(folder):
    with zipfile.ZipFile(folder / "FACS.zip") as archive:
        archive.extractall(folder)
    (folder / "FACS.zip").unlink()
    return folder


def whole_article(folder):
    with zipfile.ZipFile(folder.parent / "5829687", "w") as archive:
        archive.write(folder / "FACS.zip", "FACS.zip")
        archive.writestr("annotations_FACS.csv", (folder / ANNOTATION).read_text() + "X,Fat,,,,,0,M,,,\n")
    return folder.parent / "5829687"


LAYOUTS = {
    "folder as text": str,
    "one file": lambda folder: folder / "FACS.zip",
    "files apart": lambda folder: [folder / "FACS.zip", (folder / ANNOTATION).rename(folder.parent / ANNOTATION)],
    "unpacked": unpacked,
    "whole article": whole_article,
}


@pytest.mark.parametrize("arrange", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(made_up, arrange):
    adata = datasets.trachea(path=arrange(made_up))
    assert adata.shape == (1350, 2)
    assert adata.X[5].toarray().tolist() == [[5, 7]]


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".txt"])
def test_unpacked_gzip(made_up, suffix):
    text = gzip.decompress((made_up / standins.RNA).read_bytes())
    (made_up / standins.RNA).unlink()
    (made_up / standins.RNA.replace(".csv.gz", suffix)).write_bytes(text)
    assert datasets.cbmc(path=made_up).X.sum() == 13


def test_missing_files_are_named(made_up):
    with pytest.raises(FileNotFoundError, match="nowhere does not exist"):
        datasets.fat(path=made_up / "nowhere")
    with pytest.raises(FileNotFoundError, match=r"Found no Fat_facs_annotation\.csv.*Download https://"):
        datasets.fat(path=made_up)
    with pytest.raises(ValueError, match="empty list"):
        datasets.fat(path=[])


@pytest.mark.parametrize(("name", "load"), [("FACS.zip", datasets.trachea), (standins.RNA, datasets.cbmc)])
def test_truncated_archives_are_named(made_up, name, load):
    (made_up / name).write_bytes((made_up / name).read_bytes()[:-30])
    with pytest.raises((FileNotFoundError, ValueError), match=f"{name} is (incomplete|damaged or cut short)"):
        load(path=made_up)

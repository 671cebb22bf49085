import gzip
import hashlib
import io
import sys
import zipfile

import pytest
import standins

from scemkcf import datasets
from scemkcf.datasets._download import Remote, fetch

TEXT = b",c1,c2\nActb,1,2\nSept7,3,4\n"


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("t.csv", content)
    return buffer.getvalue()


BODIES = {"t.csv": TEXT, "t.csv.gz": gzip.compress(TEXT), "t.zip": zipped(TEXT)}


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A served folder and its URL, with no mirror set."""
    folder = tmp_path / "served"
    folder.mkdir()
    monkeypatch.delenv("SCEMKCF_DATA_MIRROR")
    with standins.serve(folder) as url:
        yield folder, url


def cached(tmp_path):
    return [file.name for file in (tmp_path / "cache").rglob("*") if file.is_file()]


def test_downloads_once_with_progress(server, tmp_path, capsys):
    folder, url = server
    (folder / "10700143").write_bytes(BODIES["t.zip"])
    remote = Remote("t.zip", f"{url}/10700143")
    assert fetch(remote) == tmp_path / "cache" / "t.zip"
    assert "100%" in capsys.readouterr().err
    (folder / "10700143").unlink()
    assert fetch(remote).read_bytes() == BODIES["t.zip"]


@pytest.mark.parametrize("name", BODIES)
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda body: body[:-10], "incomplete"),
        (lambda body: b"\n<html>Please log in</html>", "a web page"),
        (lambda body: b"", "nothing"),
    ],
    ids=["truncated", "html", "empty"],
)
def test_bad_body_is_not_cached(server, tmp_path, name, spoil, cause):
    folder, url = server
    remote = Remote(name, f"{url}/{name}", hashlib.sha256(TEXT).hexdigest() if name == "t.csv" else None)
    (folder / name).write_bytes(spoil(BODIES[name]))
    with pytest.raises(OSError, match=f"(?s){remote.url}.*{cause}.*path="):
        fetch(remote)
    assert cached(tmp_path) == []
    (folder / name).write_bytes(BODIES[name])
    assert fetch(remote).read_bytes() == BODIES[name]


def test_damaged_zip_member_is_not_cached(server, tmp_path):
    folder, url = server
    (folder / "t.zip").write_bytes(BODIES["t.zip"].replace(b"Actb,1", b"Actb,9"))
    with pytest.raises(OSError, match="wrong checksum"):
        fetch(Remote("t.zip", f"{url}/t.zip"))
    assert cached(tmp_path) == []


def test_dropped_connection_is_not_cached(made_up, tmp_path, monkeypatch):
    class HangsUp(standins.QuietHandler):
        def copyfile(self, source, output):
            output.write(source.read(20))

    with standins.serve(made_up, HangsUp) as url:
        monkeypatch.setenv("SCEMKCF_DATA_MIRROR", url)
        with pytest.raises(OSError, match=f"(?s){url}/{standins.PROTEIN}.*path="):
            datasets.cbmc()
    assert cached(tmp_path) == []


def test_missing_file_gives_address_and_remedy():
    with pytest.raises(OSError, match=r"(?s)http://127.0.0.1:\d+/Fat_facs_annotation.csv.*404.*path="):
        datasets.fat()


def test_whole_archive_with_another_checksum_only_warns(made_up, monkeypatch):
    with standins.serve(made_up) as url:
        monkeypatch.setenv("SCEMKCF_DATA_MIRROR", url + "/")
        with pytest.warns(UserWarning, match="SHA-256 differs"):
            assert datasets.cbmc().shape == (3, 3)


def test_mirrored_file_is_not_taken_for_the_publishers(server, tmp_path, monkeypatch):
    folder, url = server
    (folder / "mirror").mkdir()
    (folder / "mirror" / "t.csv").write_bytes(b"simulated")
    (folder / "t.csv").write_bytes(TEXT)
    remote = Remote("t.csv", f"{url}/t.csv")
    with monkeypatch.context() as patch:
        patch.setenv("SCEMKCF_DATA_MIRROR", f"{url}/mirror")
        assert fetch(remote).read_bytes() == b"simulated"
    assert fetch(remote).read_bytes() == TEXT


def test_only_downloads_need_pooch(made_up, monkeypatch):
    monkeypatch.setitem(sys.modules, "pooch", None)
    assert datasets.cbmc(path=made_up).shape == (3, 3)
    with pytest.raises(ImportError, match=r"pip install pooch.*path="):
        datasets.cbmc()

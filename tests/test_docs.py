"""Runs the examples in the README and the manual, and holds the reference pages against the code."""

import re
import shlex
import socket
import textwrap
from collections.abc import Mapping
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import scanpy as sc
import standins

import scemkcf
from scemkcf._cli import _flags, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(page for page in (ROOT / "docs").rglob("*.md") if "_build" not in page.parts)]
FENCE = re.compile(r"^ *(`{3,}|~{3,}) *(?:\{code(?:-block)?\} +)?([^\s`]*)[^\n]*\n(.*?)^ *\1 *$", re.M | re.S)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def examples(text, *, commands=False):
    """List Python fences as code that keeps its line numbers, and `scemkcf` lines as lists of arguments."""
    found = []
    for fence in FENCE.finditer(text):
        language, body = fence[2], textwrap.dedent(fence[3])
        if language in ("python", "python3", "py"):
            found.append("\n" * text.count("\n", 0, fence.start(3)) + body)
        elif commands and language in ("bash", "sh", "shell"):
            lines = [shlex.split(line, comments=True) for line in body.replace("\\\n", " ").splitlines()]
            found += [words[1:] for words in lines if words[:1] == ["scemkcf"]]
    return found


EXAMPLES = {
    page.relative_to(ROOT).as_posix(): found
    for page in PAGES
    if (found := examples(text_of(page), commands=page.name in ("command.md", "atlases.md")))
}


@pytest.fixture
def offline(page, request, tmp_path_factory, monkeypatch):
    """Serve stand-ins on loopback to a page that downloads, and let no other host be looked up."""
    downloads = any(re.search(r"\b(trachea|fat|cbmc|interferon\w*)\(", str(example)) for example in EXAMPLES[page])
    folder = request.getfixturevalue("published") if downloads else tmp_path_factory.mktemp("nothing")
    look_up = socket.getaddrinfo

    def local_only(host, *args, **kwargs):
        assert host in (None, "", "localhost", "127.0.0.1", "::1", socket.gethostname()), f"{page} reaches for {host}"
        return look_up(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", local_only)
    with standins.serve(folder) as url:
        monkeypatch.setenv("SCEMKCF_DATA_MIRROR", url)
        monkeypatch.setenv("SCEMKCF_DATA_DIR", str(tmp_path_factory.mktemp("cache")))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield


@pytest.mark.usefixtures("offline")
@pytest.mark.parametrize("page", EXAMPLES)
@pytest.mark.umap
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    namespace = {"__name__": "__main__"}
    for example in EXAMPLES[page]:
        if isinstance(example, str):
            exec(compile(example, str(ROOT / page), "exec"), namespace)
        else:
            assert main(example) == 0, shlex.join(example)


def test_examples_are_found():
    text = "```text\nno\n```\n\n- item\n  ```python\n  x = 1\n  ```\n\n```bash\nls\nscemkcf a \\\n -o 'b c' # d\n```\n"
    assert examples(text, commands=True) == ["\n" * 6 + "x = 1\n", ["a", "-o", "b c"]]
    assert ["--demo"] in EXAMPLES["docs/command.md"]


def test_the_command_page_has_exactly_the_flags():
    flag = re.compile(r"--[a-z][a-z-]+")
    actual = {name for action in _flags.build_parser()._actions for name in action.option_strings if flag.match(name)}
    assert set(flag.findall(text_of("docs/command.md"))) == actual


def test_the_api_page_has_exactly_the_public_names():
    public = set()
    for name in scemkcf.__all__:
        members = getattr(getattr(scemkcf, name), "__all__", None)
        public |= {f"{name}.{member}" for member in members} if members else {name}
    assert set(re.findall(r"auto(?:function|class):: scemkcf\.(\S+)", text_of("docs/api.md"))) == public


def names_in(entry):
    if isinstance(entry, pd.DataFrame):
        return set(entry.columns)
    if isinstance(entry, Mapping):
        return {name for key, value in entry.items() for name in {key, *names_in(value)}}
    return set()


def test_the_slots_page_names_all_that_is_recorded():
    adata, query = sc.datasets.pbmc68k_reduced(), sc.datasets.pbmc68k_reduced()
    scemkcf.tl.emkcf(adata, [5, 12], sketch=300, n_pcs=20)
    scemkcf.tl.emkcf(adata, 2, restrict_to=("emkcf_5", ["0"]))
    scemkcf.tl.transfer(query, adata, "emkcf_5", use_rep="X_pca", min_confidence=0.5)
    scemkcf.tl.annotate(adata, {"B": ["MS4A1"]}, names={"0": "Mine"})
    records = [adata.uns["emkcf"], adata.uns["emkcf_R"], adata.uns["emkcf_type"], query.uns["emkcf_5_transfer"]]
    recorded = {name for record in records for name in names_in(record) if not name.isdigit()}
    assert recorded - set(re.findall(r'(?<=[`"])\w+(?=[`"])', text_of("docs/slots.md"))) == set()

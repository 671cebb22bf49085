"""Tables of counts as people publish and save them."""

import csv
import gzip
import io
import tracemalloc

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import simulated

from scemkcf._cli import main
from scemkcf._io import count_tables, matrices
from scemkcf._io.errors import CommandError
from scemkcf._io.sheets import read_lines, split_lines

GENES = ["ACTB", "B2M", "NA", "MALAT1", "HLA-DRA", "nan", "TCRß", "CD4", "a b", "x,y;z"]


def saved(rows, rng, path, delimiter, quoting=None):
    """Write rows with a random choice of quotes, line ends, padding, title, encoding and packing."""
    text, padding = io.StringIO(), [""] * rng.choice([0, 0, 2]) * (delimiter != " ")
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL]) if quoting is None else quoting
    ending = str(rng.choice(["\n", "\r\n", "\r"]))
    writer = csv.writer(text, delimiter=delimiter, quoting=int(quoting), lineterminator=ending)
    writer.writerows([*row, *padding] for row in rows)
    content = (text.getvalue() + ending * rng.integers(3)).encode(
        rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    )
    path.write_bytes(gzip.compress(content) if rng.random() < 0.3 else content)
    return path


@pytest.mark.parametrize("seed", range(150))
def test_every_form_of_a_table_gives_the_same_matrix(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(matrices, "_BLOCK_VALUES", rng.choice([1, 40, 1_000]))
    values = rng.poisson(rng.choice([0.3, 900], (n_cells := rng.integers(4, 30), len(GENES)))) / rng.choice([1, 1, 4])
    cells = [("".join(rng.choice(list("ACGT"), 12)) if seed % 2 else f"cell {i}") + f"-{i}" for i in range(n_cells)]
    table, delimiter = pd.DataFrame(values, cells, GENES), str(rng.choice([",", "\t", ";", " "]))
    table = table.T if rng.random() < 0.5 else table
    mark = "," if delimiter in ";\t" and rng.random() < 0.5 else "."
    spell = [lambda x: int(x) if x == int(x) else x, float, "{:.6e}".format][rng.integers(3)]
    rows = [
        [name, *(spell(x) if mark == "." else str(spell(x)).replace(".", ",") for x in row)]
        for name, row in zip(table.index, table.to_numpy().tolist(), strict=True)
    ]
    header = [*[[], [""], ["name"], ["#id"]][rng.integers(4)], *table.columns]
    if len(header) == len(rows[0]) and header[0] and rng.random() < 0.3:  # row numbers before the names
        header, rows = ["", *header], [[number, *row] for number, row in enumerate(rows)]
    title = [["Counts"], []] if rng.random() < 0.3 else []
    found = count_tables.read(saved([*title, header, *rows], rng, tmp_path / "t.csv", delimiter), None)
    assert (list(found.obs_names), list(found.var_names)) == (cells, GENES)
    np.testing.assert_array_equal(found.X.toarray(), values)


@pytest.mark.parametrize("seed", range(40))
def test_every_form_of_a_marker_list_gives_the_same_rows(tmp_path, seed):
    rng, rows = np.random.default_rng(seed), [["type", "gene"], *([f"Tß, {i % 3}", one] for i, one in enumerate(GENES))]
    found = split_lines(read_lines(saved(rows, rng, tmp_path / "m.csv", str(rng.choice([",", "\t", ";"])))), "m.csv")
    assert [row[:2] for row in found] == rows


@pytest.fixture
def read(tmp_path):
    def reading(text, side=None):
        (path := tmp_path / "t.csv").write_text(text)
        return count_tables.read(path, side)

    return reading


def test_columns_that_describe_the_genes_go_to_var(read):
    found = read(
        "# Program:featureCounts; Command: a, b, c\n"
        "Geneid\tChr\tStart\tEnd\tStrand\tLength\ta.bam\tb.bam\tc.bam\tsymbol\n"
        + "".join(f"g{i}\t1\t10;20\t15\t+\t900\t{i}\t0\t7\t{name}\n" for i, name in enumerate(["ACTB", "B2M", "FTL"]))
    )
    assert found.X.toarray().tolist() == [[0, 1, 2], [0, 0, 0], [7, 7, 7]]
    assert list(found.var.columns) == ["Chr", "Start", "End", "Strand", "Length", "symbol"]


@pytest.mark.parametrize(
    ("text", "cells", "first"),
    [
        ("ACTB,B2M,FTL\n1,2,3\n1,0,0\n", ["0", "1"], [1, 2, 3]),
        ("id,ACTB,B2M,FTL\n007,1,2,3\n8,1,0,0\n", ["007", "8"], [1, 2, 3]),
        ("ACTB,id,B2M,FTL\n1,a,2,3\n1,b,0,0\n", ["a", "b"], [1, 2, 3]),
        ("ACTB,B2M,FTL,type\n1,2,3,T\n1,0,0,T\n", ["0", "1"], [1, 2, 3]),
        (",0,1\nACTB,1,1\nB2M,2,0\nFTL,3,0\n", ["0", "1"], [1, 2, 3]),
        (",ACTB,B2M,FTL,type\na,-1.250,0.5,3,T\nb,1,0,0,B\n", ["a", "b"], [-1.25, 0.5, 3]),
    ],
)
def test_names_may_be_numbers_or_absent(read, text, cells, first):
    found = read(text)
    assert (list(found.obs_names), found.X[0].toarray()[0].tolist()) == (cells, first)


def test_repeated_symbols_get_a_suffix(read):
    assert list(read(",a,b\nTBCE,1,2\nTBCE,3,4\n", "rows").var_names) == ["TBCE", "TBCE-1"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (",a,b\nx,1,2\ny,3,4\n", "--genes-in rows"),
        (",CD4_sorted,CD8_sorted,CD14_sorted\nx,1,2,3\ny,3,4,5\n", "--genes-in rows"),
        (",ACTB,B2M,FTL\nACTB,1,2,3\nB2M,3,4,5\nFTL,0,0,0\n", "--genes-in rows"),
        (";a;b\nACTB;1.200;2\nB2M;3;4\n", "line 2 has '1.200', in which '.' may mark decimals or thousands"),
        (';a;b\nACTB;"1,200";2.5\nB2M;3;4\n', "line 2 has '1,200'"),
        (",a,b\nACTB,1,2\nB2M,1 200,4\n", "line 3 has '1 200'.*thousands"),
        (",a,b\nACTB,1,2\nB2M,NA,4\n", "line 3 lacks a value"),
        (",a,b\nACTB,1.5,2\nB2M,inf,4\n", "line 3 has 'inf'"),
        (",a,b\ntype,T,B\nACTB,1,2\nB2M,3,4\n", "line 2 has 'T'"),
        (",a,b\nACTB,1,2\nB2M,3", "line 3 has 1 counts"),
        (",a,b,Total\nACTB,1,2,3\nB2M,3,4,7\n", "column 'Total'"),
        (",a,,c\nACTB,1,2,3\nB2M,3,4,7\n", "column of counts without a name"),
        ("a,b,c,\n5,2,1,ACTB\n5,4,1,B2M\n0,1,1,FTL\n", "one heading fewer"),
        ("ACTB,0,0,1\nB2M,3,4,7\nFTL,0,1,1\n", "starts with counts"),
        ("cell,type,donor\na,T,x\nb,B,y\n", "no matrix of counts"),
    ],
)
def test_what_is_doubtful_is_refused(read, text, cause):
    with pytest.raises(CommandError, match=cause):
        read(text)


def test_the_table_is_never_dense(tmp_path, monkeypatch):
    monkeypatch.setattr(matrices, "_BLOCK_VALUES", 10_000)
    values = np.random.default_rng(0).poisson(0.02, (5_000, 600))
    pd.DataFrame(values).to_csv(tmp_path / "t.csv")
    tracemalloc.start()
    found = count_tables.read(tmp_path / "t.csv", "rows")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(found.X.T.toarray(), values)
    assert peak < 2 * values.size


def test_the_command_clusters_a_table(tmp_path, capsys):
    (adata := simulated.counts()).to_df().T.to_csv(table := tmp_path / "counts.tsv.gz", sep="\t")
    line = [str(table), "-o", str(out := tmp_path / "out.h5ad")]
    assert main([*line, "--genes-in", "rows"]) == 0
    assert simulated.ari(ad.read_h5ad(out).obs["emkcf"], adata.obs["truth"]) == 1
    assert main([str(out), "-o", str(tmp_path / "again.h5ad"), "--genes-in", "rows"]) == 1
    assert "is for a table" in capsys.readouterr().err

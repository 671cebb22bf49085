import io

import pandas as pd
import pytest

from scemkcf.datasets._published import find_names, read_counts, read_records

COUNTS = ",c1,c2,c3\nActb,1200,0,100000\nNA,0,0,0\nSept7,0,3,4\n"
RECORDS = "cell,type,note\nc1,T cell,NA\nc2,B cell,\nc3,B cell,odd\n"


def reverse_rows(text):
    header, *rows = text.splitlines(keepends=True)
    return header + "".join(reversed(rows))


SAVES = {
    "published": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "semicolons": lambda text: text.replace(",", ";").encode(),
    "sep line": lambda text: ("sep=;\n" + text.replace(",", ";")).encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "row order": lambda text: reverse_rows(text).encode(),
    "title and empty rows": lambda text: f"My copy,,\n\n{text},,\n".encode(),
    "empty columns": lambda text: text.replace("\n", ",,\n").encode(),
    "quotes": lambda text: ('"' + text.replace(",", '","').replace("\n", '"\n"')[:-1]).encode(),
    "spaces": lambda text: text.replace(",", ", ").replace(" ", "\xa0").encode(),
}


def counts(content):
    return read_counts(io.BytesIO(content if isinstance(content, bytes) else content.encode()), "t.csv")


def records(content):
    return read_records(io.BytesIO(content), "t.csv", key="cell", columns=["type", "note"])


@pytest.mark.parametrize("save", SAVES.values(), ids=SAVES)
def test_saving_again_changes_nothing(save):
    table = counts(save(COUNTS))
    assert list(table.cells) == ["c1", "c2", "c3"]
    assert list(table.features) == ["Actb", "NA", "Sept7"]
    assert table.matrix.toarray().tolist() == [[1200, 0, 0], [0, 0, 3], [100000, 0, 4]]
    assert records(save(RECORDS)).to_records().tolist() == [
        ("c1", "T cell", None),
        ("c2", "B cell", None),
        ("c3", "B cell", "odd"),
    ]


@pytest.mark.parametrize(
    "spelling", ["1200.0", '"1200,00"', "1.2e+03", "1.200E+03", '"1,2000E+03"', "1.200e3", "12000E-1", "１２００"]
)
def test_other_spellings_of_a_count(spelling):
    assert counts(COUNTS.replace("1200", spelling)).matrix[0, 0] == 1200


@pytest.mark.parametrize(
    "spelling",
    ["1.200", "1.000", '"1,200"', "1.20E+03", "1E3", "1.2345E+03", "1e+999", "10²", "0.5", "-1", "NA", "", "9" * 30],
)
def test_doubtful_counts_are_refused(spelling):
    with pytest.raises(ValueError, match=r"t\.csv, line 2: expected a plain whole number"):
        counts(COUNTS.replace("1200", spelling))


@pytest.mark.parametrize("date", ["7-Sep", "Sep-07", "07. Sep", "2018-09-07", "9/7/18", "43350"])
def test_gene_names_turned_into_dates_are_reported(date):
    with pytest.warns(UserWarning, match=f"turned 1 gene name.* into dates, such as '{date}'"):
        table = counts(COUNTS.replace("Sept7", date))
    assert table.matrix[2, table.features.get_loc(date)] == 4


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no table"),
        (",c1,c2\n", "holds no table"),
        ("<!DOCTYPE html>\n<p>Sorry</p>", "web page"),
        (b"PK\x03\x04...", "workbook"),
        (COUNTS.replace("\n", "\0\n"), "not text.*or is damaged"),
        (COUNTS.replace("1200", "12\0\0"), "line 2: expected a plain whole number"),
        (COUNTS[:-3], "line 4 has 2 counts, but the header names 3 columns"),
        (COUNTS.replace("Actb", '"Ac\ntb"'), "line break inside a value"),
        (COUNTS + "Actb,1,1,1\n", "row 'Actb' 2 times"),
        (COUNTS + "Total,1200,3,100004\n", "row 'Total'"),
        (COUNTS + ",1200,3,100004\n", "row without a name"),
        (COUNTS.replace("c2", "c1"), "cell 'c1' 2 times"),
        ("Actb,1,2\nSept7,3,4\n", "header sorted with the rows"),
    ],
)
def test_broken_counts_name_the_cause(content, cause):
    with pytest.raises(ValueError, match=cause):
        counts(content)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (RECORDS.replace("type", "kind"), "no column 'type'"),
        (RECORDS + "c1,B cell,\n", "cell 'c1' 2 times"),
        (RECORDS + "c4,B c", "line 5 has 2 fields, but the header has 3"),
    ],
)
def test_broken_records_name_the_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        records(text.encode())


def test_symbols_are_kept_and_invisible_differences_are_not():
    text = "cell,type,note\nc1,CD8⁺\xa0Tᵣₘ,5 µm²\nc2,nai\u0308ve,½，Ⅱ\n"
    assert records(text.encode()).to_numpy().tolist() == [["CD8⁺ Tᵣₘ", "5 µm²"], ["na\xefve", "½，Ⅱ"]]
    assert counts(COUNTS.replace("Actb", "Actb™")).features[0] == "Actb™"


def test_names_are_matched_exactly_first_and_then_in_any_case():
    found = find_names(pd.Index(["ab", "AB", "CD", "EF"]), pd.Index(["cd", "Ab", "ab"]), "t.csv")
    assert found.tolist() == [2, 1, 0, -1]


@pytest.mark.parametrize(("wanted", "names"), [(["AB"], ["ab", "Ab"]), (["ab", "Ab"], ["AB"])])
def test_names_that_only_case_could_tell_apart_are_refused(wanted, names):
    with pytest.raises(ValueError, match="only in letter case"):
        find_names(pd.Index(wanted), pd.Index(names), "t.csv")

"""Files as people save them give the same problem, or an error that names the cause."""

import bz2
import gzip
import lzma
import re

import pytest
import sample_files as samples
from sample_files import TEXTS, fingerprint, write

from subgrad import read

ANY_FILE = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "blank lines": lambda text: "\n" + text.replace("\n", " \n\n"),
    "no last line end": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode("utf-16")),
}
ROWS_OF_NUMBERS = {
    "commas": lambda text: text.replace(" ", ","),
    "commas and spaces": lambda text: text.replace(" ", ", "),
    "trailing commas": lambda text: text.replace(" ", ",").replace("\n", ",\n"),
    "semicolons": lambda text: text.replace(" ", ";").replace(".", ","),
    "tabs and decimal commas": lambda text: text.replace(" ", "\t").replace(".", ","),
    "quotes": lambda text: re.sub(r"\S+", r'"\g<0>"', text).replace(" ", ","),
    "comments": lambda text: "% made by hand\n" + text.replace("\n", " # 1 2 3\n"),
    "title": lambda text: "Données de l'été\n\n".encode("cp1252") + text.encode(),
    "code fence": lambda text: f"```text\n{text}```\n",
    "minus sign": lambda text: text.replace("-", "\u2212"),
    "exponents": lambda text: re.sub(r"\d+\.\d+", r"\g<0>D+00", text),
}


@pytest.mark.parametrize("name", TEXTS)
def test_forms_of_the_same_file(tmp_path, name):
    clean = fingerprint(read(write(tmp_path, name, TEXTS[name])))
    forms = ANY_FILE | (ROWS_OF_NUMBERS if clean[0] in ("sparse", "rudy", "orlib", "table") else {})
    for label, form in forms.items():
        # In a table, an empty last column may be a missing b.
        format = "table" if (clean[0], label) == ("table", "trailing commas") else None
        assert fingerprint(read(write(tmp_path, name, form(TEXTS[name])), format)) == clean, label
    packed = write(tmp_path, f"{name}.gz".upper(), ANY_FILE["gzip"](TEXTS[name]))
    assert fingerprint(read(packed)) == clean


def _labelled(separator, header, first):
    rows = [[str(first + i), *row.split()] for i, row in enumerate(samples.TABLE.splitlines())]
    return "\n".join(separator.join(row) for row in [header, *rows])


@pytest.mark.parametrize(
    "text",
    [
        "a1 a2 b\n" + samples.TABLE,
        "Run 7 of May\nu,v,target\n" + samples.TABLE.replace(" ", ","),
        "sep=;\nu;v;w\n" + samples.TABLE.replace(" ", ";"),
        _labelled(",", ["", "u", "v", "w"], 0),
        _labelled(",", ["", "0", "1", "2"], 0),
        _labelled("\t", ["", "u", "v", "w"], 0),
        _labelled(" ", ['"u"', '"v"', '"b"'], 1),
        _labelled(" ", ['"V1"', '"V2"', '"V3"'], 1),
        _labelled(";", ["id", "u", "v", "w"], 17),
    ],
)
def test_headers_and_row_labels_are_not_data(tmp_path, text):
    f = read(write(tmp_path, "a.csv", text)).objective
    assert (f.A.tolist(), f.b.tolist()) == (samples.A.tolist(), samples.B.tolist())


def test_a_header_row_above_the_entries(tmp_path):
    text = "n m\n" + samples.RUDY.replace("4 4\n", "4 4\nfrom to weight\n")
    headed = read(write(tmp_path, "a.csv", text.replace(" ", ",")))
    assert fingerprint(headed) == fingerprint(read(write(tmp_path, "a", samples.RUDY)))


@pytest.mark.parametrize("column", ["5,4\n1,7\n", "b\n5,4\n1,7\n", ",0\n0,5.4\n1,1.7\n", "5.4,1.7"])
def test_decimal_commas_in_a_column(tmp_path, column):
    problem = read(write(tmp_path, "A.csv", "17;12\n7;5\n"), target=write(tmp_path, "b", column))
    assert problem.objective.b.tolist() == [5.4, 1.7]


def _changed(name, old, new):
    assert old in TEXTS[name]
    return name, TEXTS[name].replace(old, new, 1)


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (("a.sparse", ""), "empty"),
        (("a.sparse", "only words\n"), "no rows of numbers"),
        (("a.bin", b"\x89PNG\0\0\0"), "not a text file"),
        (("a.xlsx", b"PK\x03\x04"), "save a table as CSV"),
        (("a.sparse", gzip.compress(samples.SPARSE.encode())[:-9]), "damaged"),
        (("a.sparse", samples.SPARSE.encode("utf-16")[:-1]), "damaged UTF-16"),
        (("a", "1 2 3 4\n"), "cannot tell the format"),
        (_changed("a.sparse", "3 5", "3 6"), "line 1: .* 6 entries, but the file ends after 5"),
        (_changed("a.sparse", "3 5", "3 4"), "line 6: the file goes on"),
        (_changed("a.sparse", "3 5", "3.5 5"), "line 1: n must be a whole number"),
        (_changed("a.sparse", "2 3 -1", "2 4 -1"), "line 5: the index 4"),
        (_changed("a.sparse", "2 3 -1", "0 3 -1"), "line 5: the index 0"),
        (_changed("a.sparse", "2 3 -1", "2 1 -1"), "line 5: this pair is on line 3"),
        (_changed("a.sparse", "2 3 -1", "2 3"), "line 5: expected an entry"),
        (_changed("a.sparse", "-1", "nan"), "line 5: 'nan' is not a number"),
        (_changed("a.sparse", "-1", "1e999"), "line 5: .* not finite"),
        (_changed("a.sparse", "-1", "1e308"), "line 5: .* too large"),
        (_changed("g05.0", "7", "-1e308"), "line 4: .* too large"),
        (_changed("a.sparse", "-1", "1-"), "line 5: '1-' is not a number"),
        (_changed("a.sparse", "-1", str(2**53 + 1)), "line 5: .* does not fit"),
        (_changed("bqp.txt", "2 1\n", "2 2\n"), "line 4: expected an entry"),
        (_changed("a.txt", "12.5", "#N/A"), "line 1: '#N/A' is not a number"),
        (_changed("a.txt", "17", "l7"), "line 1: 'l7' is not a number"),
        (_changed("a.txt", " 1.7", ""), "line 2: expected 3 cells"),
        (_changed("a.txt", "12.5", "12,5"), "line 1: .* one decimal mark"),
        (("a.csv", "1;2;1,234\n3;4;5\n"), "line 1: .* decimals or thousands"),
        (("a.csv", "1,,3\n4,5,6\n"), "line 1: a cell is empty"),
        (("a.csv", "u,v,b\n1,2,\n3,4,\n"), "line 2: .* the header names 3"),
        (("a.csv", "1,2,\n3,4,\n"), "line 2: the last cell is empty, so b may be missing"),
        (("a.csv", "b,u,v\n1,2,3\n4,5,6\n"), "b must be the last column"),
        (("a.csv", "a1,a2\n1,2\n4,5\n"), "A without b"),
        (("a.csv", "0,1,2\n1,2,3\n4,5,6\n"), "line 1: .* numbers or column labels"),
        (("a.txt", "1 2\n3 4\n\n5 6\n"), "line 4: this row stands apart"),
        (("a.txt", "60 885\n"), "lacks its entries"),
        (("a.txt", "3 2\n1 2\n2 3\n"), "lacks its entries"),
        (("a.txt", "0 1 5\n1 2 5\n2 3 1\n0 3 2\n1 3 1\n"), "list of edges"),
        (("a.csv", "1,2,3\n2,5,6\n3,6,9\n"), "symmetric matrix"),
        (_changed("a.fplll", " 0.5]", "]"), "line 2: this vector has 3 entries"),
        (_changed("a.fplll", "[5.4 1.7 0.25 -3]", ""), "target is missing"),
        (_changed("a.fplll", "17 7", "17, 7"), "no commas"),
        (_changed("a.lp", "End\n", ""), "expected `end`"),
        (_changed("a.lp", "End", "End\n x <= 1"), "line 15: the file goes on"),
        (_changed("a.lp", "Binaries", "Binarys"), "line 12: 'Binarys' is not in"),
        (_changed("a.lp", " x y\n", " x, y\n"), "line 11: 'x,' is not in"),
        (_changed("a.lp", "z >= 1", "z >= 1 + y"), "line 5: .* variables stand on the left"),
        (_changed("a.lp", "z >= 1", "z >= 2 y"), "line 5: .* variables stand on the left"),
        (_changed("a.lp", "z >= 1", "z >= 1,5"), "line 5: .* found ','"),
        (_changed("a.lp", "low: x", "low: 7 <= x"), "line 5: .* <= twice"),
        (_changed("a.lp", "] / 2", "]"), "line 3: expected / 2"),
        (_changed("a.lp", "x^2", "x^3"), r"line 3: expected \^2"),
        (_changed("a.lp", "low:", "low: x = 1 ->"), "x switches an indicator row, but is not bin"),
        (_changed("a.lp", "low:", "low: z = 2 ->"), "line 5: an indicator row starts"),
        (_changed("a.lp", "low:", "low: z = 1 <->"), "line 5: .* both ways"),
        (_changed("a.lp", "End", "SOS\n s: S3:: x:1 y:2\nEnd"), "line 15: expected S1"),
        (
            _changed("a.lp", "End", "SOS\n s: S1:: x:1 x:2\nEnd"),
            "line 15: 'x' is in this set twice",
        ),
        (_changed("a.lp", "Bounds", "User Cuts\n x <= 1\nBounds"), "line 7: .*User Cuts"),
        (_changed("a.lp", "Maximize", "Maximize multi-objectives"), "line 2: several objectives"),
        (_changed("a.lp", "x <= 4", "x <= -4"), "negative upper bound needs a lower bound"),
        (_changed("a.lp", "3 x", "1e999 x"), "finite"),
        (_changed("a.mps", "ENDATA\n", ""), "before ENDATA"),
        (_changed("a.mps", "UP set x", "UP set w"), "line 19: 'w' is not declared"),
        (_changed("a.mps", "LO set y", "UP set y"), "line 21: 'y' has a second bound"),
        (_changed("a.mps", "LO set", "LO other"), "line 20: a second set"),
        (_changed("a.mps", "gain 3", "gain 3,5"), "line 10: '3,5' is not a number"),
        (_changed("a.mps", "QUADOBJ", "CSECTION"), "line 23: cones"),
        (_changed("a.mps", "ENDATA", "INDICATORS\n IF gain z 1\nENDATA"), "line 28: IF takes"),
        (_changed("a.mps", "ENDATA", "SOS\n S1 s\n w 1\nENDATA"), "line 29: 'w' is not declared"),
        (_changed("a.mps", "'INTORG'", "'INTEND'"), "line 9: .* take turns"),
        (_changed("a.mps", "RANGES", "RANGE"), "line 16: the section 'RANGE'"),
        (_changed("a.mps", "QUADOBJ", "QCMATRIX gain"), "line 23: QCMATRIX must name"),
        (_changed("a.mps", "BOUNDS", "RHS\nBOUNDS"), "line 18: .* in this order"),
        (_changed("a.mps", "ENDATA", "QMATRIX\nENDATA"), "line 27: .* second quadratic"),
        (_changed("a.mps", "3 both 1", "3 gain 1"), "line 10: 'x' has a second entry"),
        (_changed("a.mps", "QUADOBJ", "QMATRIX"), "not symmetric"),
        (_changed("a.mps", "ROWS", "OBJNAME other\nROWS"), "OBJNAME"),
        (_changed("a.qplib", "QGL", "QXL"), "line 2: expected a type"),
        (_changed("a.qplib", "3 # quadratic", "2 # quadratic"), "line 9: expected the default"),
        (_changed("a.qplib", "2 1 2", "4 1 2"), "line 8: the index '4'"),
        (_changed("a.qplib", "3 z\n0\n", "3 z\n"), "the file ends here"),
    ],
)
def test_refusals_name_the_cause(tmp_path, file, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        read(write(tmp_path, *file))
    assert str(caught.value).startswith(str(tmp_path / file[0]))

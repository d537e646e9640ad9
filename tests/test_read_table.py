import csv
import io
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

reader = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "read_table.py"))
TableError = reader["TableError"]

NAMES = ["débit", "Q [m3/s]", "y"]
VALUES = [[1234.5, 0.25, -3], [2.125, 1e-5, 4], [7, 0.5, 5]]
PLAIN = "débit,Q [m3/s],y\n1234.5,0.25,-3\n2.125,1e-5,4\n7,0.5,5\n"
FRENCH = PLAIN.replace(",", ";").replace(".", ",")
HEADER, BODY = PLAIN.split("\n", 1)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "runs.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader["read_table"](path, **options)

    return read


SAME = {
    "plain": PLAIN,
    "semicolons and decimal commas": FRENCH,
    "tabs and decimal commas": FRENCH.replace(";", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "spaces": 'débit  "Q [m3/s]"  y\n ' + BODY.replace(",", "   "),
    "padded": PLAIN.replace(",", " , "),
    "quoted commas": "".join(
        '"' + line.replace(";", '","') + '"\n' for line in FRENCH.splitlines()
    ),
    "windows": PLAIN.replace("\n", "\r\n") + "\x1a",
    "old mac": PLAIN.replace("\n", "\r"),
    "empty rows": "\n" + FRENCH.replace("\n", "\n;;\n\n"),
    "empty columns": "," + PLAIN.replace("\n", ",,\n,"),
    "sep line": "\ufeffsep=;\r\n" + FRENCH,
    "decomposed accent": PLAIN.replace("é", "e\u0301"),
    "typographic": FRENCH.replace("1234", "1\u202f234").replace("-3", "\u22123"),
    "thousands": FRENCH.replace("1234", "1.234"),
    "fortran": PLAIN.replace("1e-5", "0.1D-04"),
} | {
    name: FRENCH.encode(name)
    for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
}


@pytest.mark.parametrize("form", SAME)
def test_same_table_with_nothing_to_note(read, form):
    table = read(SAME[form])
    assert (table.names, table.values.tolist(), table.notes) == (NAMES, VALUES, [])


@pytest.mark.parametrize(
    "content, options, note",
    [
        (FRENCH.encode("cp1252"), {}, "read as Windows-1252"),
        ("Campagne 3;;\n" + FRENCH, {}, "names are on line 2. Skipped lines: 1."),
        ("Runs, March, final\n\n" + PLAIN, {}, "names are on line 3"),
        ("# a, b, c\n" + PLAIN + "# end\n", {}, "Skipped lines: 1, 6."),
        (PLAIN.replace("7,", HEADER + "\n7,"), {}, "Skipped lines: 4."),
        (f"{HEADER}\nm,-,kg\n{BODY}", {"header_line": 1}, "Skipped lines: 2."),
        ("," + PLAIN.replace("\n", "\n0,", 3), {}, "Column 1 has no name"),
    ],
)
def test_same_table_with_a_note(read, content, options, note):
    table = read(content, **options)
    assert (table.names, table.values.tolist()) == (NAMES, VALUES)
    assert len(table.notes) == 1
    assert note in table.notes[0]


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "no row with two numbers"),
        (HEADER, "no row with two numbers"),
        (BODY, "line 1 holds numbers, not column names"),
        (b"PK\x03\x04...", "workbook"),
        (b"a,b\n1,2\n\x81,3", "line 3: byte 0x81 .* --encoding"),
        (f"{HEADER}\nm,-,kg\n{BODY}", "lines 1 .* and 2 .* --header-line"),
        ("a,b,a\n" + BODY, "line 1 has 'a' twice"),
        (FRENCH.replace(";", ","), "line 2 has 5 values, but line 1 has 3 names"),
        (PLAIN.replace("0.25", ""), r"line 2, column 'Q \[m3/s\]': '' is a missing"),
        (PLAIN.replace(",-3", ""), "line 2, column 'y': '' is a missing"),
        (PLAIN.replace("0.25,-3", "NaN,NaN"), "line 2, .*'NaN' is a missing"),
        (PLAIN.replace("7,", "#N/A,"), r"line 4, .*'#N/A' is a missing value \(1 of 3"),
        (PLAIN.replace("7,", "1e999,"), "line 4, .*'1e999' is not a finite"),
        (PLAIN.replace("7,", "7%,"), "line 4, .*'7%' is not a finite"),
        (PLAIN.replace("2.1", '"2.1'), "line 3: a quote is left open"),
        ("id,a,b\nA,1,2\nB,3,4\n", "line 2, column 'id': 'A' .* --drop \"id\""),
        ("id,a,b\nA,1,2\nTotal,1,2\n", r"line 3 \('Total'\) is a summary"),
        ("a;b\n1.5;2\n3;4,5\n", "line 2, .*'1.5' has a decimal point, but line 3"),
        ("a;b\n1.234;2\n3;4\n", "line 2, .*'1.234' is 1.234 with --decimal . and 1234"),
        ("a;b\n1.234;0,5\n3;4\n", "'1.234' is 1.234 with --decimal"),
        ('a,b\n"1,234",0.5\n3,4\n', "'1,234' is 1234 with --decimal"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(TableError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\n1.234;2\n", decimal=".").values[0, 0] == 1.234
    assert read("a;b\n1.234;2\n", decimal=",").values[0, 0] == 1234
    assert (
        read("напор,b\n1,2\n".encode("cp1251"), encoding="cp1251").names[0] == "напор"
    )
    assert read("a:b\n1:2\n", delimiter=":").values.tolist() == [[1, 2]]
    assert read("10,20\n1,2\n", header_line=1).names == ["10", "20"]
    assert read("id,a,b\nA,True,2\n", drop=["id"]).values.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"drop": ["z"]}, "no column 'z'. The columns are 'débit', "),
        ({"encoding": "klingon"}, "--encoding klingon is not known"),
        ({"decimal": ","}, "'1234.5' does not fit --decimal"),
        ({"header_line": 9}, "--header-line 9"),
    ],
)
def test_wrong_options(read, options, message):
    with pytest.raises(TableError, match=message):
        read(PLAIN, **options)


def test_reads_numpy_savetxt(read):
    text = io.StringIO()
    np.savetxt(text, VALUES, header="a b c")
    table = read(text.getvalue())
    assert (table.names, table.values.tolist()) == (["a", "b", "c"], VALUES)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    arrays(float, (4, 3), elements=st.floats(allow_nan=False, allow_infinity=False)),
    st.sampled_from(",;\t| "),
    st.sampled_from(".,"),
)
def test_numbers_survive_any_dialect(read, values, delimiter, mark):
    values = np.vstack([values, [0.5, 1.5, 2.5]])
    names, text = ["a,b", "c;d", "$x_1"], io.StringIO()
    rows = [[repr(v).replace(".", mark) for v in row] for row in values.tolist()]
    csv.writer(text, delimiter=delimiter).writerows([names, *rows])
    table = read(text.getvalue())
    assert table.names == names
    np.testing.assert_array_equal(table.values, values)

"""Tables as people save them read like clean ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heteroeuclid_fem.io.table import read_table
from heteroeuclid_fem.io.text import natural_order, read_text
from heteroeuclid_fem.support.errors import InputError

CLEAN = "time,force\n0.5,-1.25\n1.5,1234.5\n"
VALUES = [[0.5, -1.25], [1.5, 1234.5]]


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "table.csv"
    path.write_bytes(text.encode(encoding))
    return read_table(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    table = read(tmp_path, CLEAN.replace("force", "force [µN]"), encoding)
    assert table.complete("time", "force").tolist() == VALUES
    assert table.layout.units == ("", "µN")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("-", "−"),
        CLEAN.replace("time,force", '"time\n(s)","force\n(N)"'),
        CLEAN.replace("force\n", "force,,Width,20\n"),
        CLEAN.replace("force", "force\0\0"),
        CLEAN.replace("force\n", "force\n-,-\n"),
        CLEAN.upper(),
        "# " + CLEAN,
        "sep=,\n" + CLEAN,
        "Tensile test, batch 7\nOperator,A. N.\n\n" + CLEAN,
        "Tensile test,\n,\n" + CLEAN + ",\n\nEnd of data\n",
        CLEAN + "Total,1233.25\n",
        "time,force\n(s),(N)\n0.5,-1.25\n\n,\n1.5,1234.5\n",
        "time,force\n0.5,-1.25\n# paused\ntime,force\n1.5,1234.5\n",
        '"time","force"\n"0,5","-1,25"\n"1,5","1234,5"\n',
        'time,force\n0.5,-1.25\n1.5,"1,234.5"\n',
        "time;force\n0,5;-1,25\n1,5;1.234,5\n",
        "time;force\n0,5;-1,25\n1,5;1\u00a0234,5\n",
        "time;force\n0.5;-1,25\n1.5;1234,5\n",
        "time,force\n5.0D-001,-1.25E+000\n+1.5,1.2345e3\n",
        ',note,force,time\n0,"a, b",-1.25,0.5\n1,,1234.5,1.5\n',
    ],
)
def test_layouts(tmp_path, text):
    assert read(tmp_path, text).complete("time", "force").tolist() == VALUES


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Durée,Kraft [µN],Spannung [N/mm²]", "cp1252"),
        ("x [µm],y [µm],T (°C)", "cp1252"),
        ("Time,Stroke,Force（kN）", "gbk"),
        ("時間,試験力,ストローク", "shift_jis"),
    ],
)
@pytest.mark.parametrize("rows", [1, 3000])
def test_names_keep_their_letters(tmp_path, header, encoding, rows):
    table = read(tmp_path, header + "\n0.5,-1.25,3" * rows, encoding)
    assert ",".join(table.layout.names) == header


@pytest.mark.parametrize("mark", ".,")
def test_whole_numbers_with_thousands_separators(tmp_path, mark):
    table = read(tmp_path, "t;F\n0;50\n900;2.018\n1.000;2.237\n".replace(".", mark))
    assert table.values.tolist() == [[0, 50], [900, 2018], [1000, 2237]]


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "forces\n-86,75\n86,75\n0\n").complete("forces").ravel().tolist() == [
        -86.75,
        86.75,
        0,
    ]


def test_two_columns_of_whole_numbers_are_not_decimals(tmp_path):
    assert read(tmp_path, "a,b\n86,75\n3,4\n").values.tolist() == [[86, 75], [3, 4]]


@pytest.mark.parametrize(
    "word", ["NaN", "-nan(ind)", "", "#N/A", "#DIV/0!", "#WERT!", "inf", "Non un numero reale", "非数字"]
)
def test_any_word_for_no_number_is_nan(tmp_path, word):
    values = read(tmp_path, f"x;y;u\n1,5;{word};3\n{word};{word};6\n7;8;9\n").values
    np.testing.assert_array_equal(values, [[1.5, np.nan, 3], [np.nan, np.nan, 6], [7, 8, 9]])


def test_letter_case_tells_twins_apart(tmp_path):
    table = read(tmp_path, ' "X",  "x",  "Y"\n1,2,3\n')
    assert (table.find("X"), table.find("x"), table.find("y")) == (0, 1, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("time,force\n", "no rows of numbers"),
        ("PK\3\4\0\0", "not a text file"),
        ("time,force\n0,5,1,5\n1,5,2,5\n", "line 2: has 4 cells"),
        ('time,force\n1,"1,234"\n2,"2,468"\n', "decimals or thousands"),
        ("time;force\n1;987\n2;1.234\n", "the point in 1.234 may mark decimals or thousands"),
        ("time,force\n1,2\n2,(1.25)\n", r"line 3: '\(1.25\)' is not read as a number"),
        ("time,force\n1,2\n2,1.25-\n", "line 3: '1.25-' is not read as a number"),
        ("time,force\n1,2\n2,10²\n", "line 3: column 'force' holds '10²'"),
        ("time,force\n1,2\n\n2,oops\n", "line 4: column 'force' holds 'oops'"),
        ("time,forse\n1,2\n", "no column 'force'. Is it 'forse'"),
        ("time,force,force\n1,2,3\n", "2 different columns named 'force'"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"table\.csv.*{cause}"):
        read(tmp_path, text).complete("time", "force")


def test_limits(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(600_000_000)
    with pytest.raises(InputError, match="600 MB, and the limit is 500 MB"):
        read_text(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="more than 5,000,000 rows"):
        read(tmp_path, "x,y\n" + "1,2\n" * 10_002_000)


@pytest.mark.parametrize("separator", ",; ")
def test_the_limit_of_columns(tmp_path, separator):
    row = ["1.5" if separator == "," else "1,5"] * 10_000
    assert read(tmp_path, separator.join(row)).values.shape == (1, 10_000)
    with pytest.raises(InputError, match="more than 10,000 columns"):
        read(tmp_path, separator.join([*row, "2"]))


def test_natural_order():
    names = ["a_1.25 s", "a_1.5 s", "A_9 s", "a_010 s", "b_1"]
    assert sorted(reversed(names), key=natural_order) == names


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), min_size=1, max_size=6),
    dialect=st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), (" ", ".")]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, rows, dialect):
    separator, mark = dialect
    lines = [separator.join(repr(value).replace(".", mark) for value in row) for row in rows]
    table = read(tmp_path_factory.mktemp("table"), "\n".join([separator.join("xyz"), *lines]))
    assert table.complete("x", "y", "z").tolist() == [list(row) for row in rows]


def test_thousands_in_one_column_beside_decimals_in_another_are_refused(tmp_path):
    (tmp_path / "t.csv").write_text("x;u\n960;0.25\n1.000;0.5\n1.040;0.75\n")
    with pytest.raises(InputError, match=r"1\.000 may mark decimals or thousands"):
        read_table(tmp_path / "t.csv")

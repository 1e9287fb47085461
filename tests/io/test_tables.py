import csv

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import quatreg
from quatreg.io import read_matrix, read_numbers, read_signal, write_table

pytestmark = pytest.mark.host_only


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.CSV").write_bytes(text.encode(encoding))
        return tmp_path / "table.CSV"

    return save


@settings(max_examples=400)
@given(
    values=st.lists(st.lists(st.floats(-1e6, 1e6), min_size=3, max_size=3), min_size=2, max_size=5),
    dialect=st.sampled_from([",.", ", .", ";.", ";,", "\t.", "\t,", " .", "   .", "  ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(
        ["", "Mesures de l'été 2024\n", "# one, two; three\n% 4\n", "Rate: 100 Hz\n\n"]
    ),
    time=st.sampled_from([None, "2024-03-0{} 10:00:00", "0{}.03.2024", "3/{}/24", "10:00:0{}"]),
    flags=st.tuples(*[st.booleans()] * 3),
)
def test_any_ordinary_spelling_gives_the_same_signal(
    saved, values, dialect, encoding, newline, title, time, flags
):
    separator, decimal, (header, quoted, trailing) = dialect[:-1], dialect[-1], flags
    rows = [[f"{v:.17e}".replace(".", decimal) for v in row] for row in values]
    rows = [[time.format(i)] * bool(time) + row if time else row for i, row in enumerate(rows, 1)]
    rows = [["when"] * bool(time) + ["ax", "ay", "az"]] * header + rows
    lines = [
        separator.join(f'"{c}"' if quoted else c for c in row) + separator * trailing
        for row in rows
    ]
    signal, _ = read_signal(saved((title + "\n".join(lines)).replace("\n", newline), encoding))
    assert signal.tolist() == values


@pytest.mark.parametrize(
    "text",
    [
        "1,2,-3,0.5,0,0,0,1",
        "1+2i-3j+0.5k, k",
        "1 + 2i - 3j + 0.5k   1k",
        "0,5k+1-3j+2i;k",
        "(1+2*i-3*j+5e-1*k)\t+K",
        "1;2;\u22123;0,5;0;0;0;1;",
        "sep=;\n1;2;-3;.5;0;0;0;1\n;;;;;;;",
        "1.0D+00 2 -3 5.0d-1 0 0 0 1",
        "a_x,a_y,a_z,a_w,b_x,b_y,b_z,b_w\n2,-3,0.5,1,0,0,1,0",
        "w1,w2,x1,x2,y1,y2,z1,z2\n1,0,2,0,-3,0,0.5,1",
        ",0,1,2,3,4,5,6,7\n0,1,2,-3,0.5,0,0,0,1",
        ",,1,2,-3,0.5,0,0,0,1",
    ],
)
def test_spellings_of_a_matrix(saved, text):
    assert read_matrix(saved(text)).tolist() == [[[1, 2, -3, 0.5], [0, 0, 0, 1]]]


@pytest.mark.parametrize(
    "header", ["qx,qy,qz,qw", "QuatX,QuatY,QuatZ,QuatW", "# x,y,z,w", "i,j,k,real"]
)
def test_columns_are_placed_by_name(saved, header):
    path = saved(f"{header}\n1,2,3,0\n5,6,7,4")
    assert read_signal(path)[0].tolist() == [[0, 1, 2, 3], [4, 5, 6, 7]]
    assert read_matrix(path, components="xyzw")[:, 0].tolist() == [[0, 1, 2, 3], [4, 5, 6, 7]]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("1.234,5;2;3", [1234.5, 2, 3]),
        ('"1,234.5",2,"3,000"', [1234.5, 2, 3000]),
        ("1,234;2;3", [1.234, 2, 3]),
        ('"1,5","2,25",3', [1.5, 2.25, 3]),
        ("1\u00a0234,5;2;3", [1234.5, 2, 3]),
    ],
)
def test_decimal_marks_and_grouping(saved, text, wanted):
    assert read_numbers(saved(text)).tolist() == [wanted]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z\n1,2,3\n4,,6", r"Line 3, column 2 \(y\) is empty"),
        ("x,y,z\n1,2,3\n4,5\n7,8,9", "Line 3, column 3"),
        ("oops,2,3\n4,5,6\n7,8,9", "Line 1, column 1: 'oops'"),
        ("NaN,NaN,NaN\n4,5,6\n7,8,9", "Line 1, column 1"),
        ("1,2,3\n#N/A,5,6\n7,8,9", "Line 2, column 1"),
        ("1,2,3\n4,5,1_0", "Line 2, column 3"),
        ("1,2,3\n4,5,6\n7,8,9,10\n1,2,3", "Line 3 has 4 columns"),
        ("1 2 3\n4 6\n7 8 9", "Line 2 has 2 columns"),
        ("1,5;2,5;3\n4;5.125;6", "Line 2, column 2.*decimal mark"),
        ("1,234\t2,345\t3", "decimal comma or a thousands"),
        ("0,1,2\n0.5,1.5,2.5\n0.5,1.5,2.5", "column numbers or data"),
        ("t,a,b,c,d,e\n0,1,2,3,4,5", r"2 'a'.*--columns"),
        ("".join(f"{t},5,3,4\n" for t in range(20)), "--columns"),
        ("day,x,y,z\nMon,1,2,3\nTue,1,2,3\nTotal,2,4,6", "Line 4.*Delete"),
        ('note,x,y,z\n"two\nlines",1,2,3\nb,1,2,3\nc,1,,3', "Line 5, column 3"),
        ("only words", "no rows of numbers"),
    ],
)
def test_what_cannot_be_read_is_named(saved, text, message):
    with pytest.raises(quatreg.InputError, match=message):
        read_signal(saved(text), flag="--columns")


def test_picking_columns(saved):
    path = saved("Time (s),Gyro X,Gyro Y,Gyro Z,note,b\n0,1,2,3,bad,4")
    for columns in ("2,3,4", "2-4", "gyro x, Gyro Y,4"):
        assert read_signal(path, columns)[0].tolist() == [[1, 2, 3]]
    for columns, message in (("0,1,2", "counted from 1"), ("2,3", "3 or 4"), ("2,3,note", "'bad'")):
        with pytest.raises(quatreg.InputError, match=message):
            read_signal(path, columns)


def test_users_text_stays_text_in_a_spreadsheet(tmp_path):
    write_table(tmp_path / "t.csv", ["=1+1", "@a", "a;=b"], [[-1.5, "-2", "+cmd"]])
    with (tmp_path / "t.csv").open() as file:
        assert list(csv.reader(file)) == [["'=1+1", "'@a", "a;'=b"], ["-1.5", "-2", "'+cmd"]]

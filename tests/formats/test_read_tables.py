"""Text tables, as people save them."""

import bz2
import gzip
import lzma

import numpy as np
import pyarrow as pa
import pytest
from support.readers import (
    POINTS,
    assert_columns,
    export_step,
    rank_and_export,
    save_file,
    step_counts,
    step_times,
    text_rows,
)

CLEAN = "x,y,mass,name\n0.5,-1.25,1234.5,Zürich\n2.5,3,7,b\n"
BODY = CLEAN.partition("\n")[2]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "decimal commas": SEMICOLONS,
    "grouped thousands": SEMICOLONS.replace("1234", "1.234").replace("-", "\N{MINUS SIGN}"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "separator line": "sep=;\n" + SEMICOLONS,
    "title": "Survey of 2024,,,\n,,,\n" + CLEAN,
    "numbers above the header": "time,count\n0.5,2\n\n" + CLEAN,
    "units below the header": "x,y,mass,name\nm,m,kg,\n" + BODY,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "totals": CLEAN + "Total,1.75,1241.5,\n",
    "upper case": CLEAN.replace("x,y", "X,Y"),
    "padded": CLEAN.replace(",", " , "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "aligned": CLEAN.replace(",", " \t  "),
    "comments": "# made by me\n# x y mass name\n" + BODY.replace(",", " ").replace("\n", "\n# a\n"),
    "fortran": CLEAN.replace("1234.5", "1.2345D+03"),
    "gzip members": gzip.compress(CLEAN[:20].encode()) + gzip.compress(CLEAN[20:].encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_table_is_the_same_however_it_was_saved(bluerank, variant):
    table = rank_and_export(bluerank, save_file(bluerank, "a", VARIANTS[variant]))[1]
    assert table.column_names == ["position", "mass", "name"]
    assert_columns(
        table, position=np.array([[0.5, -1.25], [2.5, 3]]), mass=[1234.5, 7], name=["Zürich", "b"]
    )


@pytest.mark.parametrize("end", ["\r", "\r\n", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_cell_may_hold_another_line_break_than_the_file(bluerank, end, encoding):
    text = end.join(["x,y,name", '0,1,"a\nb"', "2,3,c", ""])
    assert_columns(
        rank_and_export(bluerank, save_file(bluerank, "a.csv", text.encode(encoding)))[1],
        name=["a\nb", "c"],
    )


def test_the_last_row_decides_a_type_too(bluerank):
    count = 150_000
    body = "".join(f'{n},0,{n},{n:07},{2**53 + n},{n},"a\n{n}"\n' for n in range(count))
    last = f'-1,0,0.5,seven,{2**64 - 1},,"say ""b"""\n'
    path = save_file(bluerank, "a.csv", "x,y,turns,code,id,gap,note\n" + body + last)
    table = rank_and_export(bluerank, path, "--bbox", "-1,0,1,0")[1]
    assert_columns(table, turns=np.array([0, 1, 0.5]), code=["0000000", "0000001", "seven"])
    assert_columns(table, id=np.array([2**53, 2**53 + 1, 2**64 - 1], "u8"), gap=[0, 1, None])
    assert_columns(table, note=["a\n0", "a\n1", 'say "b"'])
    assert bluerank.json("inspect", path)["points"] == count + 1


def test_numbers_that_no_type_holds_stay_text(bluerank):
    path = save_file(bluerank, "a.csv", f"x,y,a,b\n0,0,{2**53 + 1},{10**25 + 1}\n1,1,0.5,1\n")
    assert 'the column "a" is read as text' in bluerank.run("rank", path, "--name", "set").stderr
    assert_columns(export_step(bluerank, 0), a=[str(2**53 + 1), "0.5"], b=[str(10**25 + 1), "1"])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("x, y, v\n1.500, 2.250, 3.125\n", {"position": np.array([[1.5, 2.25]]), "v": [3.125]}),
        ("x, y, n, m\n1, 2, 3, 4\n", {"n": np.array([3])}),
        ("x,y,a,b\n1,2,?,?\n3,4,5,6\n7,8,9,0\n", {"a": ["?", "5", "9"]}),
        ("id,x,y\n#1,0,0\n# id,x,y\n#2,1,1\n", {"id": ["#1", "#2"]}),
        ("c x y\n#00ff00 0 0\nred 1 1\n", {"c": ["#00ff00", "red"]}),
        ("unit,x,y\n%,0,0\nm,1,1\n!,2,2\n", {"unit": ["%", "m", "!"]}),
        ("x,y,v\n#0,0,0\n1,1,1\n#2,2,2\n", {"v": [1]}),
        ("x,y,ok\n0,0,TRUE\n1,1,NA\n", {"ok": [True, None]}),
        ("100,5 200,25 300,75 rock\n", {"position": np.array([[100.5, 200.25, 300.75]])}),
        ("x kind y\n1234,5 rock 1,0625\n", {"position": np.array([[1234.5, 1.0625]])}),
        ("x\ty\tn\n1,5\t2,5\t7 8 a\n", {"n": ["7 8 a"]}),
        ("x,y,n\n1 234.5,2 345.5,a\n", {"position": np.array([[1234.5, 2345.5]])}),
    ],
)
def test_the_first_rows_are_read_as_any_other(bluerank, text, columns):
    assert_columns(rank_and_export(bluerank, save_file(bluerank, "a.csv", text))[1], **columns)


def test_a_first_row_without_a_position_is_no_row_of_units(bluerank):
    description = bluerank.rank("set", save_file(bluerank, "a.csv", "id,x,y\n1,,\n2,0,0\n"))
    assert description["steps"][0]["skipped_points"] == 1
    assert "unit" not in description["fields"][0]


def test_cells_that_look_like_something_else(bluerank):
    text = "colour,x,y,ok,element,v\n#ff0000,0,0,TRUE,Na,NA\n# remark\n#00ff00,1,1,false,NA,-0\n"
    table = rank_and_export(bluerank, save_file(bluerank, "a.csv", text))[1]
    assert_columns(
        table, colour=["#ff0000", "#00ff00"], ok=[True, False], element=["Na", "NA"], v=[None, 0]
    )
    assert np.signbit(table["v"][1].as_py())


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (text_rows(POINTS), []),
        ("0,1,2\n" + text_rows(POINTS, ","), []),
        ('"Points:0","Points:1","Points:2"\n' + text_rows(POINTS, ","), []),
        (",0,1,2\n" + text_rows(np.c_[np.arange(12), POINTS], ","), ["--position", "0,1,2"]),
        ("//X Y Z\n12\n" + text_rows(POINTS), []),
        ("x [m] y [m] z [m]\n" + text_rows(POINTS), []),
        ("c,b,a\n" + text_rows(POINTS[:, ::-1], ","), ["--position", "a,B,c"]),
        (text_rows(np.c_[POINTS[:, 0] * 2, POINTS]), ["--position", "1,2,3"]),
    ],
)
def test_the_position_is_found(bluerank, text, flags):
    assert_columns(
        rank_and_export(bluerank, save_file(bluerank, "a.txt", text), *flags)[1], position=POINTS
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c\n1,2,3\n", "--position A,B[,C]. The columns are: a, b, c"),
        ("1 0.5 0.5 0.5\n2 0.1 0.1 0.1\n", "--position"),
        ("pos_x,pos_y,center_x,center_y\n1,2,3,4\n", "--position pos_x,pos_y"),
        ("x,y,z\n1,2,3\n4,5\n7,8,9\n", 'line 3: "4,5" has 2 of 3 cells'),
        ("x,y,z\n1,2\n4,5,6\n7,8,9\n", "line 2"),
        ("x,y\n1,2\n3,4\n5,6,7\n", "line 4"),
        ("x,y\n1,oops\n3,4\n5,6\n", 'line 2: "oops" is not a number'),
        ("x,y\nbad,worse\n3,4\n5,6\n7,?\n", '"?" is not a number'),
        ('x,y,n\n1,2,a\n3,4,"b\n5,6,c\n', "line 3: a quote is not closed"),
        ("x\ty\n1,234\t1\n2,500\t2\n", "decimal comma or grouped thousands"),
        ("Dear reader,\nthis is a letter.\n", "no table"),
        ("", "empty"),
    ],
)
def test_what_is_unclear_is_not_guessed(bluerank, text, message):
    error = bluerank.fail("rank", save_file(bluerank, "a.csv", text))
    assert message in error
    assert "a.csv" in error


def test_a_header_alone_is_a_step_without_points(bluerank):
    assert step_counts(rank_and_export(bluerank, save_file(bluerank, "a.csv", "x,y,z\n"))[0]) == [0]


@pytest.mark.quick
def test_time_cuts_a_table_in_ascending_order(bluerank):
    path = save_file(bluerank, "a.csv", "x,y,t,n\n0,0,10,0\n1,1,-2,1\n2,2,10,2\n3,3,9.5,3\n")
    description, _ = rank_and_export(bluerank, path, "--time", "T")
    assert (step_times(description), step_counts(description)) == ([-2, 9.5, 10], [1, 1, 2])
    assert_columns(export_step(bluerank, 2), n=[0, 2])


def save_dates(bluerank, *cells):
    return save_file(bluerank, "a.csv", "x,y,at\n" + "".join(f'0,0,"{cell}"\n' for cell in cells))


@pytest.mark.parametrize(
    "cells",
    [
        ["1970-01-02", "1970-01-13T14:30:00+01:00"],
        ["1970/1/2", "1970-01-13 13:30"],
        ["02.01.1970", "13.01.1970 13:30:00,0"],
        ["02/01/1970", "13/01/1970 13:30 UTC"],
        ["1/2/1970 12:00 AM", "1/13/1970 1:30:00 PM"],
        ["2 January 1970", "Jan 13, 1970, 1:30 pm"],
    ],
)
def test_dates_in_any_clear_spelling_are_times(bluerank, cells):
    description = bluerank.rank("set", save_dates(bluerank, *cells), "--time=at", "--backend=cpu")
    assert step_times(description) == [86400, 12.5625 * 86400]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2024", "01/02/2024"], 'row 2: the time "01/02/2024" may start with the day or'),
        (["13/01/2024", "01/13/2024"], 'row 2: the time "01/13/2024" is not'),
        (["13/01/24"], '"13/01/24" is not'),
        (["2024-01-01", "2024-02-30"], 'row 2: the time "2024-02-30" is not'),
    ],
)
def test_an_unclear_date_is_refused(bluerank, cells, message):
    assert message in bluerank.fail("rank", save_dates(bluerank, *cells), "--time=at")

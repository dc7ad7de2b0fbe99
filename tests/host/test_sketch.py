"""`tinytally sketch`, on tables as spreadsheets save them."""

import tracemalloc
from pathlib import Path

import pandas
import pytest

from helpers import added, effort, one_line, records
from tinytally.histogram import Histogram
from tinytally.hll import HyperLogLog
from tinytally.legions import Legions
from tinytally.summary import Summary
from tinytally_host import read
from tinytally_host.sources.tables import Column

CLEAN = "site,temp\nroof,21.5\nyard,-3.25\nroof,1200\n"
FORMS = {
    "clean": CLEAN.encode(),
    "excel": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted commas": b'site,temp\nroof,"21,5"\nyard,"-3,25"\nroof,1200\n',
    "thousands": b'site,temp\nroof,21.5\nyard,-3.25\nroof,"1,200"\n',
    "thousands by point": b"site;temp\nroof;21,5\nyard;-3,25\nroof;1.200\n",
    "title": ("Temp\nReadings, April (°C)\n\n" + CLEAN).encode("cp1252"),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "gaps": b"site,temp,\n\nroof,21.5,\n,,\nyard,-3.25,\nshed,NA,\nshed,,\nroof,1200,\n",
    "case and spaces": CLEAN.replace("site,temp", " Site | TEMP ").replace(",", " | ").encode(),
    "totals": (CLEAN + "Total,1218.25\nAverage:,406.08\n").encode(),
    "TOA5": b'"TOA5","site","CR300","1","Std","CPU:a","2","T"\r\n"TIMESTAMP","RECORD","temp"\r\n'
    b'"TS","RN","Deg C"\r\n"","","Smp"\r\n"2027-01-15 08:00:00",0,21.5\r\n"2027-01-15 08:0\r\n'
    b'"2027-01-15 08:02:00",1,"NAN"\r\n"2027-01-15 08:03:00",2,-3.25\r\n'
    b'"2027-01-15 08:04:00",3,1200',
    "words": (CLEAN + "shed,unavailable\nshed,Unknown\n").encode(),
    "zeros between rows": CLEAN.replace("yard", "\0" * 40 + "yard").encode(),
    "zeros in a row": CLEAN.replace("yard", "shed,1" + "\0" * 40 + "yard").encode(),
    "erased flash": CLEAN.encode() + b"shed,7" + b"\xff" * 500,
    "a row written on": (CLEAN + "shed,1roof,5\nLogging started\n").encode(),
    "markdown": b"```\n| site | temp |\n|---|--:|\n"
    b"| a | 21.5 |\n| b | -3.25 |\n| c | 1200 |\n```\n",
    "a cell of two lines": CLEAN.replace("yard", '"back\nyard"').encode(),
    "a column added": b"site,temp\nroof,21.5\nrh,site,temp\n4,yard,-3.25\n4,roof,1200\n",
    "headings written on": CLEAN.replace("yard", "shed,2site,temp\nyard").encode(),
    "a row cut short": b"temp,rh\n21.5,1\n2\n-3.25,1\n1200,1\n,1\n",
    "spaces": CLEAN.replace(",", "  ").encode(),
    "a comment": b"t,temp\n1,21.5\n#2,999\n3,-3.25\n4,1200\n",
    "a total and a footer": (CLEAN + "Total,1218.25\nMax,1200\n\nMade on 1 May\n").encode(),
    "subtotals": CLEAN.replace("yard", "roof Total,21.5\nyard").encode(),
    "joined files": b"site,temp\nroof,21.5\nsite,temp\nyard,\xe2\x88\x923.25\nroof,1.2e3\n",
}


def sketched(command, data, *args):
    Path("data").write_bytes(data)
    result = command("sketch", *args, "data")
    assert result.status == 0, result.err
    (frame,) = read(result.out.encode())
    return frame


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_sketch(command, form):
    frame = sketched(command, FORMS[form], "histogram", "--bytes=64", "--column=temp")
    assert frame["temp"].state == added(Histogram(64), [21.5, -3.25, 1200]).state


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b'temp\n"1,200"\n', ["'1,200' is ambiguous", "--decimal"]),
        (b"a;temp\nx;1,5\ny;2.5\n", ["both", "decimal mark"]),
        (b"a,temp\nx,1\ny,warm\n", ["data:3", "'warm' is not a number"]),
        (b"a,temp\nx,1,5\n", ["data:2", "more cells than headings"]),
        (b"site,degrees\nx,1\n", ["no column is called 'temp'", "degrees"]),
        (b"n,temp\n1,21,5\n2,22,5\n", ["data:2", "more cells than headings"]),
        (bytes(range(256)) * 9, ["not text"]),
        (b'a,temp\nx,1\n"y,2\nz,3', ["data:3", "quotation mark"]),
        (b"a;temp\nx;1.200\ny;950\n", ["'1.200' is ambiguous"]),
        (b"a\ttemp\n2,5\t1.205\n", ["'1.205' is ambiguous"]),
        (b"temp\n950\n1.200\n", ["'1.200' is ambiguous"]),
        (b"temp, C\n21\n21,5\n", ["'21,5' two columns, or one", "--decimal"]),
        (b"a,b,temp\n1,2,3\na,b\n1,2\n", ["data:3", "headings change", "'temp'"]),
        (b"day temp rain\n1 10 0\n2    1\n3 12 0\n", ["data:3", "fewer cells"]),
        (b'a,temp\n"x\n"y","1"\nz"\n', ["quotation mark"]),
        (b"PK\x03\x04rest", ["workbook", "CSV"]),
        (b'a,temp\n"x,1\n' + b"y,2\n" * 30, ["quotation mark"]),
    ],
)
def test_what_is_in_doubt_is_named(command, data, words):
    Path("data").write_bytes(data)
    one_line(command("sketch", "histogram", "--bytes=64", "--column=temp", "data"), 1, *words)
    one_line(command("plan", "--bytes=64", "--sample=data", "--column=temp"), 1, *words)


@pytest.mark.parametrize(
    ("option", "text", "keys"),
    [
        ("text", "7\n\né\n", ["7", "é"]),
        ("int", "7\n-8\n", [7, -8]),
        ("hex", "24:6f:28:00:00:01\n246F28000002\n", [b"$o(\0\0\1", b"$o(\0\0\2"]),
    ],
)
def test_keys_are_the_boards_keys(command, option, text, keys):
    for kind, make in ("legions", Legions), ("hll", HyperLogLog):
        args = f"{kind} --bytes=48 --keys={option} --seed=5 --name=x --device=pc".split()
        frame = sketched(command, text.encode(), *args)
        assert (frame.device, frame["x"].state) == ("pc", added(make(48, 5), keys).state)


@pytest.mark.parametrize("kind", ["morris", "mcounter", "coin", "longest-run"])
def test_counters_count_each_label(command, kind):
    Path("data").write_text("crc\n" * 3000 + "timeout\n" * 40)
    Path("log").write_text(command("sketch", kind, "--bytes=10", "--seed=1", "data").out)
    rows = records(command("decode", "log", "--json", "--level=0.999"))
    assert [row["slot_name"] for row in rows] == ["crc", "timeout"]
    assert all(row["lower"] <= n <= row["upper"] for row, n in zip(rows, (3000, 40), strict=True))


def test_counts_by_frequency(command):
    data = b"id,hits\na,1\nb,1\nc,2\nd,9\na,0\ne,2\ne,2\n"
    args = "legions --bytes=32 --column=id --counts=hits --frequencies=3"
    states = {name: x.state for name, x in sketched(command, data, *args.split()).sketches.items()}
    groups = {"id 1": "ab", "id 2": "c", "id 3+": "de"}
    assert states == {name: added(Legions(32), keys).state for name, keys in groups.items()}


def test_missing_values_are_counted_and_a_sentinel_is_asked_about(command):
    Path("data").write_text("temp\n20\n-127.00\nunknown\nFAIL\n21\n")
    args = "sketch", "summary", "data", "--bytes=24", "--column=temp", "--missing=fail"
    assert "give --missing=-127" in command(*args).err
    result = command(*args, "--missing=-127")
    assert all(words in result.err for words in ("missing cells (2)", "--missing (1)"))
    assert next(read(result.out.encode()))["temp"].state == added(Summary(24), [20, 21]).state


@pytest.mark.parametrize("top", ["", "time,level\n", "1740823140,2\n"])
@pytest.mark.parametrize("separator", ",;\t ")
def test_a_column_by_its_number(command, top, separator):
    data = f"{top}1740823200,5\n1740823260,12\n".replace(",", separator).encode()
    frame = sketched(command, data, "histogram", "--bytes=64", "--column=2", "--name=x")
    assert frame["x"].state == added(Histogram(64), [2] * top[:1].isdigit() + [5, 12]).state


@pytest.mark.parametrize("text", ["1740823200,5\n1740823260,12\n", "1,20\n2,5\n3,17\n"])
def test_two_columns_are_not_taken_for_a_decimal_comma(command, text):
    Path("data").write_text(text)
    one_line(command("sketch", "histogram", "--bytes=64", "data"), 1, "--column 2", "--decimal")
    assert command("sketch", "histogram", "--bytes=64", "data", "--decimal=,").status == 0


@pytest.mark.parametrize(
    ("text", "options", "numbers"),
    [
        ("Temp\n21\n21,5\n", [], [21, 21.5]),
        ("21,25\n21,5\n", ["--decimal=,"], [21.25, 21.5]),
        ("21,25\n21,5\n", ["--decimal=."], [21, 21]),
        ("21,25\n21,5\n", [], None),
        ("995\n1 000\n1 005\n", [], [995, 1000, 1005]),
        ("21,5 40,2\n22,5 41,1\n", ["--decimal=,"], [21.5, 22.5]),
        ("21,5 40,2\n22,5 41,1\n", [], None),
        ("2025,2026,site\n1,2,a\n4,5,b\n", [], [1, 4]),
    ],
)
def test_the_first_column_is_not_the_front_of_a_number(command, text, options, numbers):
    args = "histogram", "--bytes=64", "--column=1", *options
    if numbers:
        found = sketched(command, text.encode(), *args)["1"]
        assert found.state == added(Histogram(64), numbers).state
    else:
        Path("data").write_text(text)
        one_line(command("sketch", *args, "data"), 1, "--decimal")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,1\nb,2\nc,4\n,7\n", "data:5: this last value is the sum"),
        ("a,1\nNorth Total,1\nc,4\n", "counted the 'North Total' row"),
        ("a,21\nb,85.00\n", "--missing=85"),
        ("a,-127\n", "--missing=-127"),
        ("a,1740823200000\n", "1 values were dropped"),
    ],
)
def test_what_may_be_no_reading_gets_a_note(command, rows, words):
    Path("data").write_text("site,n\n" + rows)
    assert words in command("sketch", "summary", "--bytes=24", "--column=n", "data").err


def test_a_markdown_fence_is_no_key(command):
    frame = sketched(command, b"```text\na\nb\n```\n", "legions", "--bytes=32")
    assert frame["legions"].state == added(Legions(32), "ab").state


@pytest.mark.parametrize("kind", effort(["histogram"], ["histogram", "legions"]))
def test_memory_does_not_grow_with_the_rows(command, kind):
    peaks = []
    for rows in 1, 45_000, 135_000:  # the first loads what is loaded once
        Path("data").write_text("time,temp\n" + "".join(f"{i},{i / 7:.2f}\n" for i in range(rows)))
        tracemalloc.start()
        assert (
            command("sketch", kind, "--bytes=64", "--column=temp", "--decimal=.", "data").status
            == 0
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize(
    ("text", "column", "separator"),
    [
        ('"site" "temp"\n"1" "roof" 21.5\n"2" "back yard" -3\n', "temp", " "),
        ('"site","temp"\n"1","roof",21.5\n"2","yard",-3\n', "temp", ","),
        ('"temp"\n"Mazda RX4",21.5\n"Valiant",-3\n', "temp", ","),
        ("site,temp\n1,roof,21.5\n2,yard,-3\n", "temp", ","),
        ("temp\twind\nroof\t21.5\t4\nyard\t-3\t6\n", "temp", "\t"),
        ('"","temp"\n"1",21.5\n"2",-3\n', "temp", ","),
        ("temp,wind,temp\n21.5,4,7\n-3,6,8\n", "temp", ","),
        ("temp,wind,temp\n7,4,21.5\n8,6,-3\n", "temp.1", ","),
    ],
)
def test_odd_headings_are_read_as_pandas_reads_them(tmp_path, text, column, separator):
    path = tmp_path / "table"
    path.write_text(text)
    ours = Column(str(path), column)
    numbers = [number for batch in ours.numbers() for number in batch]
    assert numbers == pandas.read_csv(path, sep=separator)[column].tolist() == [21.5, -3]
    is_in_doubt = text.startswith("temp,wind,temp") and column == "temp"
    assert any("'temp.1'" in note for note in ours.notes) == is_in_doubt

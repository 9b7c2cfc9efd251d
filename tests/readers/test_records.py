import datetime
import gzip
import math

import pyarrow
import pyarrow.parquet
import pytest

from gridlmm.errors import InputError
from gridlmm.market import ReadOptions, Tenor, input_files, read_records
from gridlmm.tables import table
from tests.readers.workbooks import workbook

COLUMNS = {"id": ["trade id"], "type": ["product"], "notional": [], "end": ["maturity"], "rate": []}
BOOK = "id,type,notional,end,rate|Åse,swap,1500000.5,2029-01-15,0.011|B,cap,-2000,5Y,"
READ = [
    ("Åse", "swap", 1500000.5, datetime.date(2029, 1, 15), 0.011),
    ("B", "cap", -2000, Tenor(5, "Y"), None),
]


def read(path, ignore=(), **options):
    options = ReadOptions(key="portfolio.file", **options)
    records = read_records(path, COLUMNS, required=["type"], ignore=ignore, options=options)
    rows = [(r.text("id"), r.text("type"), r.number("notional"), r.when("end"), r.number("rate")) for r in records]
    records.raise_problems()
    return rows


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(write, encoding):
    assert read(write(BOOK, encoding=encoding)) == READ


@pytest.mark.parametrize(
    "text",
    [
        "Trade ID;Product;NOTIONAL ;Maturity;Rate|Åse;swap;1.500.000,5;15.01.2029;1,1 %|B;cap;(2.000);5 years;-",
        'Book 7|Exported,2024-01-02||id,type,notional,end,rate (bp)|Åse,swap,"1,500,000.5",47133,110|,,,,|'
        'B,cap,"2,000-",5y,n/a|Total,,1498000.5,,|Source: the desk',
        "id\ttype\tnotional\tend\trate|\t\tEUR\t\t%|Åse\tswap\t1 500 000,5\t15 Jan 2029\t1,1|B\tcap\t-2k\t5\t",
        "sep=;|;id;type;notional;end;rate;|0;Åse;swap;1.5000005e6;1/15/2029;110bp;|1;B;cap;\u22122000;5Y;;",
    ],
)
def test_a_book_as_people_save_it(write, text):
    assert read(write(text)) == READ


def test_workbook_parquet_and_gzip(tmp_path, write):
    rows = [list(COLUMNS), list(READ[0]), ["B", "cap", -2000, "5Y", None]]
    sheets = {"Notes": [["Ask the desk"]], "Book": rows}
    assert read(workbook(tmp_path / "a.xlsx", sheets, {"E2": "0.00%"})) == READ
    columns = dict(zip(COLUMNS, zip(*READ, strict=True), strict=True)) | {"end": ["2029-01-15", "5Y"]}
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet") == READ
    assert read(write(gzip.compress(BOOK.replace("|", "\n").encode()))) == READ


def test_several_sheets_need_the_key(tmp_path):
    sheets = {name: [["type", "notional"], ["swap", size]] for name, size in (("Old", 1), ("New", 1.234))}
    path = workbook(tmp_path / "a.xlsx", sheets)
    with pytest.raises(InputError, match=r"'Old'.*'New'.*\n.*portfolio\.sheet"):
        read(path)
    assert read(path, sheet="new")[0][2] == read(path, sheet="2", decimal="comma")[0][2] == 1.234
    with pytest.raises(InputError, match="no sheet 'Live'"):
        read(path, sheet="Live")


def test_a_formula_without_a_value_is_not_an_empty_cell(tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"Book": [["type", "rate"], ["swap", "=1/100"]]})
    with pytest.raises(InputError, match="row 2, column 2: a formula has no saved value"):
        read(path)


def test_an_ambiguous_number_needs_the_key(write):
    path = write("type;notional|swap;1.500")
    with pytest.raises(InputError, match=r"files\.decimal"):
        read(path)
    assert [read(path, decimal=mark)[0][2] for mark in ("point", "comma")] == [1.5, 1500]


def test_all_bad_cells_are_reported_at_once(write):
    with pytest.raises(InputError, match="has 3 problems") as error:
        read(write("type,notional,end,rate|swap,x,5Y,0.01|swap,inf,soon,0.01||swap,1,5Y,#N/A"))
    for place in ("row 2, column notional", "row 3, column end", "row 5, column rate"):
        assert place in str(error.value)
    with pytest.raises(InputError, match="and 75 more"):
        read(write("type,notional" + "|swap,x" * 100))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("type,notionl|swap,1", r"(?s)'notionl' is unknown. Is it notional\?.*\+portfolio.columns.notional=notionl"),
        ("type,notional (m)|swap,1", "unknown"),
        ("type,notional|,(lots)|swap,1", "unit .* is unknown"),
        ("type,end,End|swap,1,2", "both give end"),
        ("id,notional|A,1", "column type is missing"),
        ("type,notional|swap,1,000,000", "has no header"),
        ('id,type,notional|"A,swap,1|B,swap,2|"C,swap,3', "quote"),
        ("A,swap,1|id,type,notional|B,swap,2", "above the header"),
        ("type,notional|swap,$5|swap,€5", "another currency"),
        ("type,rate|swap,3M", "not a number"),
        ("type,notional", "no rows"),
        ("", "is empty"),
        ("<!DOCTYPE html><html>", "web page"),
        (b"\xd0\xcf\x11\xe0 and more", "old xls"),
        (b"PK\x03\x04 cut short", "cannot be read"),
        (b"PAR1 cut short", "not a readable Parquet"),
    ],
)
def test_refusals(write, content, message):
    with pytest.raises(InputError, match=message):
        read(write(content))


def test_rows_that_could_be_records_are_kept(write):
    rows = read(
        write("id,type,notional,desk|Total,swap,inf,x|NA,swap,1,x|#3,swap,1,x|T4|pay 5Y at 3%"),
        ignore=["Desk"],
    )
    assert [row[0] for row in rows] == ["Total", "NA", "#3", "T4", "pay 5Y at 3%"]
    assert rows[0][2] == math.inf


def test_limits(write, monkeypatch):
    monkeypatch.setattr(table, "MAX_BYTES", 200)
    for content in (b"type\n" * 50, gzip.compress(b"type\n" * 50)):
        with pytest.raises(InputError, match="which is the limit"):
            read(write(content))


def test_ways_to_name_files(write, tmp_path):
    files = [write("x", f"a [1]/{name}") for name in ("1Y.csv", "2Y.csv", "README.txt")][:2]
    assert input_files(tmp_path / "a [1]") == input_files(f"{tmp_path}/a*/*.csv") == files
    assert input_files(f"{files[0]}+{files[1]}") == input_files(f"{files[0]}+2Y.csv") == files
    with pytest.raises(InputError, match=r"market\.history: .*3Y\.csv does not exist"):
        input_files(f"{files[0]}+3Y.csv", key="market.history")

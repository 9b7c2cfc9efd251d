import datetime

import pytest

from gridlmm.dates.clock import Clock
from gridlmm.errors import InputError
from gridlmm.market import Tenor, default_curve
from gridlmm.products import Column, Context, Terms, read_trades, reader, register, registry, resolve
from gridlmm.products.caps import cap
from gridlmm.products.indexes import parse_index

HEADER = "id,type,notional,start,end,frequency,rate,side"


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        path = tmp_path / "trades.csv"
        path.write_text("\n".join(lines), encoding="utf-8")
        return read_trades(path, **options)

    return read


@pytest.fixture
def own_type(monkeypatch):
    monkeypatch.setattr(registry, "_products", dict(registry._products))
    columns = {
        "boxes": Column("whole", required=True, minimum=1),
        "barrier": Column("rate", synonyms=["knock out"]),
        "colour": Column("word", words={"red": ["crimson"], "blue": []}, default="blue"),
    }
    register("boxed_cap", cap, synonyms=["box"], columns=columns, legs="floating")


def test_a_desks_spelling_reads_as_the_plain_one(read):
    plain = read(
        f"{HEADER},netting_set,spread,day_count,business_day,notionals",
        "A,swap,1000000,2024-03-15,2026-03-15,12M,0.025,payer,X,0.0015,ACT/365F,modified_following,1e6|500000",
        "B,cap,-2500000.5,6M,5Y,3M,par,,X,,,,",
    )
    desk = read(
        "Trade ID;Product;Nominal;Effective Date;Maturity;Freq;Fixed Rate;Direction;Counterparty;"
        "Spread (bp);Day Count;BDC;Notional schedule",
        "A;IRS;1.000.000;15.03.2024;15.03.2026;Annual;2,5%;Pay Fixed;X;15;Actual/365 (Fixed);MF;1.000.000 | 500.000",
        "B;Cap;2.500.000,50;6m;5 years;Q;ATM;Sell;X;0;;;",
    )
    assert desk == plain
    assert plain[0].start == datetime.date(2024, 3, 15)
    assert (plain[0].rate, plain[0].notionals, plain[1].notional) == (0.025, (1e6, 5e5), -2500000.5)


def test_what_a_file_leaves_out(read):
    first, second = read("type,notional,end,strike", "floor,1,2Y,1%", "cap,1,2Y,30%")
    assert first == Terms(id="1", type="floor", notional=1, end="2Y", rate=0.01)
    assert (second.id, second.netting_set, second.rate) == ("2", "default", 0.3)
    assert read("id,type,notional,end", ",zero_bond,1,2Y")[0].id == "row 2"


def test_cells_that_change_nothing_are_accepted(read):
    (bond,) = read(f"{HEADER},spread", "Z,zero_bond,1,0,5Y,,0,long,0")
    assert bond == Terms(id="Z", type="zero_bond", notional=1, end="5Y")


def test_an_index_can_give_the_floating_frequency(read):
    (swap,) = read(f"{HEADER},index", "A,swap,1,0,5Y,1Y,1%,pay,EUR-EURIBOR-3M")
    assert swap.float_frequency == Tenor(3, "M")


def test_index_names():
    for name in [
        "overnight",
        "O/N",
        "SOFR",
        "€STR",
        "Sonia",
        "NOWA",
        "USD-SOFR-COMPOUND",
        "Fed Funds",
        "TONAR",
    ]:
        assert parse_index(name).overnight, name
    for name in ["term", "NIBOR3M", "6M", "Term SOFR 3M", "USD LIBOR", "STIBOR"]:
        assert not parse_index(name).overnight, name
    assert parse_index("SOFR 3M") is parse_index("CPI") is parse_index("CMS 10Y") is None


def test_every_bad_row_is_reported_at_once(read):
    rows = {
        "A,swap,1,0,5Y,3M,2.5,payer,,": "rate: 2.5 would be 250%",
        "A,swap,1,0,5Y,3M,1%,payer,,": "id: A is also the id in row 2",
        "B,swap,1,5Y,2Y,3M,1%,payer,,": "end: 2Y should be after start",
        "C,swap,1,0,5Y,3M,1%,,,": "side: the type swap needs a side",
        "D,swop,1,0,5Y,3M,1%,payer,,": "type: 'swop' is not one of",
        "E,swap,,0,5Y,3M,1%,payer,,": "notional: is empty",
        "F,swap,inf,0,5Y,3M,1%,payer,,": "notional: should be a number",
        "G,swap,1,0,5Y,4,1%,payer,,": "frequency: 4 could be years",
        "H,swap,1,0,5Y,0,1%,payer,,": "frequency: 0Y should be a tenor",
        "I,swap,1,0,101Y,3M,1%,payer,,": "end: 101Y is beyond the limit",
        "J,swap,1,0,5Y,3M,,payer,,": "rate: the type swap needs a rate",
        "K,swap,1,0,5Y,3M,1%,long,,": "side: 'long' is not one of payer, receiver",
        "L,swap,1,0,5Y,3M,1%,payer,0.15,": "spread: 0.15 would be 15%",
        "M,cap,1,0,5Y,3M,1%,,1%,": "spread: the type cap does not use spread",
        "N,cap,1,0,5Y,3M,1%,payer,,": "side: the type cap is long or short",
        "O,cap,-1,0,5Y,3M,1%,short,,": "side: a short side and a negative notional",
        "P,cap,1,0,5Y,3M,1%,,,NIBOR 6M": "index: NIBOR 6M does not match",
        "Q,ois,1,0,5Y,3M,1%,payer,,term": "index: the type ois takes only overnight",
        "R,zero_bond,1,0,5Y,,1%,,,": "rate: the type zero_bond does not use rate",
        "S,swap,1,soon,5Y,3M,1%,payer,,": "start: 'soon' is neither",
    }
    with pytest.raises(InputError) as error:
        read(f"{HEADER},spread,index", *rows)
    head, *lines = str(error.value).splitlines()
    assert "trades.csv" in head
    for row, (line, expected) in enumerate(zip(lines, rows.values(), strict=True), 2):
        assert f"row {row}, column {expected}" in line


def test_an_unknown_column_must_be_settled(read):
    lines = "type,notional,end,desk", "zero_bond,1,2Y,Oslo"
    with pytest.raises(InputError, match=r"'desk' is unknown.*portfolio\.ignore_columns"):
        read(*lines)
    assert len(read(*lines, ignore_columns=["Desk"])) == 1


def test_too_many_trades(read, monkeypatch):
    monkeypatch.setattr(reader, "MAX_TRADES", 2)
    with pytest.raises(InputError, match="3 trades; the limit is 2"):
        read("type,notional,end", *["zero_bond,1,2Y"] * 3)


def test_a_fault_found_later_still_names_the_row(read):
    book = read(HEADER, "A,swap,1,2015-11-16,2020-11-16,3M,1%,payer")
    with pytest.raises(InputError, match=r"trades\.csv, row 2, trade A: needs the 3M fixing of 2015-11-12"):
        resolve(book, Context(Clock("NOK", datetime.date(2016, 1, 4)), default_curve()))


@pytest.mark.usefixtures("own_type")
def test_a_registered_type_brings_its_columns(read):
    header = "type,notional,end,rate,boxes,Knock-out,colour"
    book = read(header, "Box,1,2Y,1%,3,5%,Crimson", "boxed_cap,1,2Y,1%,1,,", "cap,1,2Y,1%,0,,")
    assert [terms.extras for terms in book] == [
        {"boxes": 3, "barrier": 0.05, "colour": "red"},
        {"boxes": 1, "colour": "blue"},
        {},
    ]
    assert [trade.last_day for trade in resolve(book, Context(Clock(), default_curve()))] == [504] * 3
    with pytest.raises(InputError, match=r"(?s)needs boxes.*whole number.*'green'.*cap does not use boxes"):
        read(header, "box,1,2Y,1%,,,", "box,1,2Y,1%,1.5,,green", "cap,1,2Y,1%,2,,")


@pytest.mark.usefixtures("own_type")
def test_a_name_cannot_be_taken_twice():
    with pytest.raises(InputError, match="irs already means swap"):
        register("mine", cap, synonyms=["IRS"])

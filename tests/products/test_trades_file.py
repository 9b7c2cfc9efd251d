import datetime

import pytest

from gridlmm.dates.clock import Clock
from gridlmm.errors import InputError
from gridlmm.market import Tenor, default_curve
from gridlmm.products import Column, Context, Terms, read_trades, reader, register, registry, resolve
from gridlmm.products.caps import cap
from gridlmm.valuation.formula_prices import value_today
from jobs.desk import Desk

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
    lines = "type,notional,end,tag", "zero_bond,1,2Y,Oslo"
    with pytest.raises(InputError, match=r"(?s)'tag' is unknown.*portfolio\.ignore_columns"):
        read(*lines)
    assert len(read(*lines, ignore_columns=["Tag"])) == 1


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


def test_a_desks_new_columns(read):
    header = "id,type,notional,start,end,side,rates,exercise_dates,notice_days,index,"
    header += "lookback,observation_shift,break_date,ccy"
    (option,) = read(
        header, "A,berm,1,2025-03-17,2028-03-17,pay,2%|2.5%|3%,17/03/2026; 17/03/2027,5D,SOFR,2D,yes,2Y,usd"
    )
    dates = datetime.date(2026, 3, 17), datetime.date(2027, 3, 17)
    assert option.extras == {
        "settlement": "physical",
        "exercise_dates": dates,
        "notice_days": 5,
        "rates": (0.02, 0.025, 0.03),
    }
    assert (option.lookback, option.observation_shift, option.break_date, option.currency) == (
        2,
        True,
        Tenor(2, "Y"),
        "USD",
    )
    assert (
        read(header, 'A,berm,1,1Y,3Y,pay,"2%, 3%","2026-03-17, 2027-03-17",,,,,,')[0].extras["exercise_dates"] == dates
    )


def test_a_swap_leg_by_leg_is_the_same_swap(read):
    context = Context(Clock("USD", datetime.date(2024, 6, 28)), default_curve())
    plain = read(
        "type,notional,start,end,rate,side,index,spread,frequency,day_count,final_notional",
        "swaption,5,1Y,5Y,par,rec,SOFR,5bp,6M,30/360,0",
    )
    header = "type,pay_notional,start,end,Rec Rate,receive_frequency,receive_day_count,"
    header += "pay_index,pay_spread,pay_frequency,final_notional"
    by_leg = read(header, "swaption,5,1Y,5Y,par,6M,30/360,SOFR,5bp,6M,0")
    (one,), (other,) = resolve(plain, context), resolve(by_leg, context)
    assert (one.sign, one.position, one.days.tolist()) == (other.sign, other.position, other.days.tolist())
    assert one.fixed.flows.amount.tolist() == other.fixed.flows.amount.tolist()
    assert one.floating.flows.weight.tolist() == other.floating.flows.weight.tolist()


def test_a_pay_frequency_alone_is_the_trades(read):
    assert read("type,notional,end,rate,side,Pay Frequency", "swap,1,2Y,1%,pay,6M")[0].frequency == Tenor(6, "M")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("type=swap pay_rate=1% receive_index=SOFR side=payer", "has no side"),
        ("type=swap pay_rate=1%", "receive_rate: the leg needs either"),
        ("type=swap pay_rate=1% receive_index=CPI", "receive_index: 'CPI'"),
        ("type=swap pay_rate=1% receive_index=3M receive_frequency=6M", "does not match"),
        ("type=swap pay_index=1M receive_index=3M lookback=2", "neither leg's index takes it"),
        ("type=swap pay_rate=1% receive_rate=2% pay_currency=EUR receive_currency=USD", "Each currency needs its own"),
        ("type=swap rate=1% side=pay index=SOFR currency=EUR", "is in EUR, and its index"),
        ("type=swaption pay_index=1M receive_index=3M start=1Y", "one fixed leg and one floating"),
        ("type=cap pay_rate=1% rate=1%", "does not use pay_ columns"),
        ("type=swap rate=1%|2% side=pay", "go in the column rates"),
        ("type=swap rates=1%|2% side=pay", "lists 2, but its leg has 8 periods"),
        ("type=swap rates=1|2 side=pay", "1 would be 100%"),
        ("type=swap rate=1% side=pay lookback=2", "is for an overnight rate"),
        ("type=ois rate=1% side=pay observation_shift=yes", "lookback, which is empty"),
        ("type=ois rate=1% side=pay observation_shift=2 lookback=5", "They are one number"),
        ("type=ois rate=1% side=pay roll=imm", "Set market.calendar"),
        ("type=swap rate=1% side=pay break_date=0", "is not after today"),
        ("type=bond", "either a rate or an index"),
        ("type=bond rate=1% index=SOFR", "either a rate or an index"),
        ("type=bond rate=1% spread=1%", "needs an index"),
        ("type=floater rate=1%", "a floater needs an index"),
        ("type=bond rate=1% spreads=1%", "needs an index"),
        ("type=bond index=SOFR rate=0 rates=1%|2%", "either a rate or an index"),
        ("type=swap pay_rate=3% receive_index=3M rates=4%", "another rate than pay_rate"),
        ("type=swap pay_index=1M receive_index=3M day_count=30/360", "there is none"),
        ("type=swap rates=0.1|0.2% side=pay", "only some entries"),
        ("type=collar rate=1%", "needs floor_rate"),
        ("type=cancellable_swap rate=1% side=pay", "needs cancel_by"),
        ("type=fra rate=1% side=pay start=1Y index=SOFR", "takes only term rates"),
    ],
)
def test_terms_that_make_no_trade(read, cells, message):
    row = {"notional": "1", "end": "2Y"} | dict(cell.split("=") for cell in cells.split())
    with pytest.raises(InputError, match=message):
        resolve(read(",".join(row), ",".join(row.values())), Context(Clock(), default_curve()))


@pytest.mark.usefixtures("own_type")
def test_a_users_type_and_column_come_before_later_ones_of_that_name(read):
    register("collar", cap, columns={"lookback": Column("number")}, legs="floating")
    own, standard = read("type,notional,end,rate,lookback", "collar,1,2Y,1%,0.5", "ois_cap,1,2Y,1%,2")
    assert (own.extras, own.lookback, standard.lookback) == ({"lookback": 0.5}, None, 2)


@pytest.mark.parametrize("kind", ["cap", "bond", "swaption"])
def test_a_trade_whose_notional_starts_at_nothing_can_be_short(read, kind):
    side = "payer" if kind == "swaption" else ""
    rows = [f"{side},0|4|2", f"{side},0|-4|-2", *["short,0|4|2"] * (not side)]
    book = read("type,start,end,frequency,rate,side,notionals", *(f"{kind},1Y,4Y,1Y,1%,{row}" for row in rows))
    desk = Desk(4)
    long, *short = (value_today(trade, desk.evolver) for trade in resolve(book, desk.context))
    assert short == pytest.approx([-long] * len(short))
    assert abs(long) > 0.01

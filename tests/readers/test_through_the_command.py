"""Files in the layouts of desks and publishers, as task=inspect shows them. All rates are made up."""

import functools
import os
import re
import shlex
import subprocess
import sys

import pytest

import gridlmm
from gridlmm.cli.compose import Composer
from gridlmm.cli.run import execute

composer = functools.cache(Composer)


@pytest.fixture
def inspect(write, tmp_path, monkeypatch):
    """What is printed, with single spaces. Each keyword is a file, and `@` in the overrides is the first."""
    monkeypatch.chdir(tmp_path)

    def inspect(overrides, text=None, **files):
        for name, content in ({"input": text} if text else {}).items() | files.items():
            write(content, f"{name}.csv")
        shown = execute(composer(), ["task=inspect", *shlex.split(overrides.replace("@", "input.csv"))]).text
        return re.sub(" +", " ", shown)

    return inspect


def advice_of(inspect, overrides, text=None, cause=None, **files):
    """The keys that end a refusal."""
    with pytest.raises(gridlmm.InputError, match=cause) as refusal:
        inspect(overrides, text, **files)
    message = str(refusal.value).partition("\n\nWhat could be read")[0]
    return re.search(r"'?(?:\+\w+\.\w+\.|\w+\.ignore_columns=).*$", message)[0]


CURVE, PAR = "market.curve=@", "market.curve=@ market.quote=par"
SWAPTIONS, CAPS = "volatility=swaptions volatility.file=@", "volatility=caps volatility.file=@ volatility.quote=normal"
WIDE_CDS = (
    "Date,Ticker,Tier,Ccy,Spread6m,Spread5y,Recovery,Rating5y|13-MAY-24,ALDER,SNRFOR,EUR,0.2%,0.7%,40%,A|"
    "14-MAY-24,ALDER,SNRFOR,EUR,0.18%,0.63%,40%,A|14-MAY-24,BIRCH,SNRFOR,EUR,,1.9%,35%,BB"
)
BID_ASK = ",Depos,BID,ASK|sn,16-May-24,3.61,3.65|1w,22-May-24,3.64,3.68|3m,15-Aug-24,3.74,3.79"
READ = {
    "words beat a code": (
        CURVE,
        "Title,Discount factor - 0.25 yrs,Discount factor - 10 yrs|Series ID,ZDF25D,ZDF1000D|17-May-2024,0.995,0.7408",
        "10Y 0.7408 10 0.7408 3.00025",
    ),
    "a unit in its own column": (CURVE, "Term,Unit,Swap Rate|6,MO,3.1|18,MO,3.15|2,YR,3.16", "18M 3.15 1.5 "),
    "maturities in words": (
        PAR,
        "Description,Interest rate swap with maturity of two year.,Interest rate swap with maturity of ten year.,"
        "3-MONTH DEPOSIT RATE|Time Period,RIFLDIY02_N.B,RIFLDIY10_N.B,RILSPDEPM03_N.B|2006-05-15,2.59,4.40,1.84",
        "10Y 4.4 10 ",
    ),
    "a crisis on other dates": (
        f"{CURVE} market.quote=simple market.date=2017-03-20",
        "Date;1w;3m|20.11.1992;230.0;22.1|23.11.1992;oops;20|20.03.2017;0.74;1.02",
        "3M 1.02 ",
    ),
    "a mid": (f"{CURVE} market.quote=simple", BID_ASK, "3M 3.765 "),
    "a bid": (f"{CURVE} market.quote=simple market.series=bid", BID_ASK, "3M 3.74 "),
    "notes at the side": (PAR, "Term,Rate,,Notes,|1 MO,3.05,,Day count,30/360|1 YR,3.12,,,|5 YR,3.28,,,", "5Y 3.28 "),
    "stated columns": (
        f"{CURVE} +files.layout.curve.header_row=2 +files.layout.curve.maturity=n +files.layout.curve.value=b "
        "+files.layout.curve.maturity_unit=months +files.layout.curve.unit=bp +files.layout.curve.quote=continuous",
        "7,8,9|a,n,b|1,6,20|2,24,22",
        " 0.22 2 ",
    ),
    "the strikes' unit": (
        SWAPTIONS,
        "Lognormal volatility of swaptions,,,|,,Strike (ATM + basis points),|Expiry,Tenor,-50bps,ATM|1Y,1Y,30.1,24.6",
        "(%)\n 1Yx1Y 24.6\n",
    ),
    "offsets": (
        f"{SWAPTIONS} volatility.quote=normal",
        "expiry,tenor,-100,0,100|1Y,2Y,112.4,103.5,107.9",
        "(bp)\n 1Yx2Y 103.5\n 1Yx2Y at ATM-100bp 112.4",
    ),
    "forward volatilities": (
        "volatility=caplets volatility.file=@",
        "tenor,flat vols,fwd vols|0.5,0.18,0.18|1,0.212,0.241",
        "1Y 24.1",
    ),
    "the latest caps": (CAPS, "date,1Y,2Y|2024-05-14,70.8,92.9|2024-05-15,69.5,91.6", "1Y 69.5"),
    "the caps of a date": (
        f"{CAPS} market.date=2024-05-14",
        "date,1Y,2Y|2024-05-14,70.8,92.9|2024-05-15,69.5,91.6",
        "1Y 70.8",
    ),
    "several overnight rates": (
        "market.fixings=@",
        "Effective Date,Rate Type,Rate (%),1st Percentile (%),Volume ($Billions)|"
        "03/21/2024,EFFR,5.27,5.21,90|03/21/2024,SOFR,5.29,5.22,1800",
        "SOFR 1 2024-03-21 5.29",
    ),
    "a weighted rate": (
        "market.fixings=@",
        "DATE,Euro short-term rate - Volume-weighted trimmed mean rate (ESTR)|2024-05-17,3.817",
        "ESTR 1 2024-05-17 3.817",
    ),
    "wide spreads": ("credit.file=@", WIDE_CDS, "ALDER 18 63 0.4\n BIRCH 190 0.35"),
    "the spreads of a date": ("credit.file=@ market.date=2024-05-13", WIDE_CDS, "ALDER 20 70 0.4"),
    "a stated date": ("credit.file=@ +files.layout.credit.date=d", "d,name,5Y,7Y|2024-05-14,A,63,70", "A 63 70"),
    "a column of text ignored": (
        "volatility=caplets volatility.file=@ +files.layout.volatility.ignore=source",
        "expiry,normal vol (%),source|1Y,0.6,X|2Y,0.65,X",
        "(bp)\n 1Y 60",
    ),
    "a row and a column ignored": (
        "correlation.file=@ +files.layout.correlation.ignore=2Y",
        "x,1Y,2Y,5Y|1Y,1,0.9,0.7|2Y,0.9,1,0.8|5Y,0.7,0.8,1",
        "1 1 0.7\n 5 0.7 1",
    ),
    "a row of words ignored": ("csa.file=@ +files.layout.csa.ignore=B", "netting_set,kind|A,none|B,none", "A none"),
    "one maturity across": ("credit.file=@ +files.layout.credit.ignore=10Y", "name,5Y,10Y|A,60,80", "recovery\n A 60"),
    "a strike beside a default rate": (
        "portfolio.file=@ +portfolio.defaults.rate=par",
        "type,notional,end,strike|cap,1,1Y,4%",
        "1Y 4%",
    ),
    "dated spreads": ("credit.file=@", "date,name,tenor,spread_bp|2024-05-14,default,5Y,63", "default 63"),
    "spreads as bid and ask": ("credit.file=@", "name,tenor,bid,ask|A,5Y,60bp,66bp", "A 63"),
    "an own name beats a synonym": (
        "portfolio.file=@",
        "Name,Trader,Id,type,notional,end,Book,MTM|x,me,A1,zero_bond,1,2Y,R,7",
        "left out: Trader, Book, MTM, Name\n id type notional start end netting_set value today\n A1 zero_bond",
    ),
    "thousands of a currency": (
        """portfolio.file=@ '+portfolio.columns.notional="Nominal (TEUR)"'""",
        "type,Nominal (TEUR),end|zero_bond,25,1Y",
        "zero_bond 25,000 0Y 1Y default EUR",
    ),
    "whose terms, and weeks": (
        "csa.file=@",
        "Agreement,Cpty Threshold,Our Threshold,MPOR (weeks)|A,7,0,2",
        "threshold own_threshold mpor_days\n A 7 0 10",
    ),
    "the rates that the key names": (PAR, "Term,Market Rate,Zero Rate,Discount|1Y,3.6,3.53,0.9653", "1Y 3.6 "),
    "a trade date": (
        "portfolio.file=@ market.date=2024-06-20 market.calendar=USD",
        "Trade Date,Type,Notional,Effective Date,Maturity Date|2024-06-19,zero_bond,1,2024-06-20,2029-06-28",
        "left out: Trade Date",
    ),
    "units in mapped headers": (
        """portfolio.file=@ '+portfolio.columns.notional="Size (USD mm)"' +portfolio.columns.end=life_months """
        "+portfolio.columns.rate=k_bps +portfolio.defaults.side=pay",
        "type,Size (USD mm),life_months,k_bps|swap,2.5,18,12",
        "swap 2,500,000 0Y 18M 0.12% payer",
    ),
    "defaults only where they fit": (
        "portfolio.file=@ +portfolio.defaults.rate=0.02 +portfolio.defaults.side=long +portfolio.defaults.notional=1e6",
        "type;end;rate|cap;1Y;|cap;1Y;1,5%|zero_bond;1Y;",
        "cap 1,000,000 0Y 1Y 2% default",
    ),
}


@pytest.mark.parametrize("case", READ)
def test_is_read_with_no_warning(inspect, caplog, case):
    overrides, text, shown = READ[case]
    assert shown in inspect(overrides, text)
    assert [record.message for record in caplog.records if record.levelname == "WARNING"] == []


OWN_HEADERS = (
    "swap_id,instrument_kind,notional_usd,start_dt,end_dt,fixed_rate,pay_rec_flag,cpty_name,book,mtm,Risk Bucket|"
    "W1,swap,1000000,6M,5Y,0.0271,rec,Alder Bank,R1,-12040,b"
)
ADVISED = {
    "days": (
        f"{CURVE} market.quote=continuous",
        "2,0.0211|33,0.0212|368,0.0219|3655,0.0284",
        "look like days",
        " 2.84 10.0",
    ),
    "a column with no maturity": (PAR, "date,1Y,2YY,3Y|2024-01-15,1,2,3", "names no maturity", "3Y 3 "),
    "two columns for one maturity": (
        PAR,
        "date,2 year bond,5 year bond,10 year bond,10 year indexed bond|2024-01-15,2,2.5,3,0.8",
        "second value",
        "10Y 3 ",
    ),
    "no type": (
        "portfolio.file=@",
        "Notional,Maturity,Fixed Rate,Pay/Receive|1m,5Y,par,Pay",
        "type is missing",
        "swap",
    ),
    "own headers": ("portfolio.file=@", OWN_HEADERS, "unknown", "W1 swap 1,000,000 6M 5Y 2.71% receiver Alder Bank"),
    "two synonyms": ("portfolio.file=@", "type,nominal,amount,end|zero_bond,5,7,1Y", "both give", "zero_bond 5 "),
    "a CSA's headers": ("csa.file=@", "netting_set,threshold_amount,Owner|A,5,me", "unknown", "threshold\n A 5"),
    "a spread's unit": ("credit.file=@", "Ticker,3Y,5Y|A,8,12", "not clear", "A 8 12"),
    "two tiers": ("credit.file=@", "Ticker,Tier,3Y,5Y|A,SNR,80,|A,SUB,,190", "quoted as SNR and as SUB", "A 80"),
    "a credit file's headers": ("credit.file=@", "tenor_code,spread_level|5Y,63bp", "unknown", "\n 63"),
}


@pytest.mark.parametrize("case", ADVISED)
def test_a_refusals_advice_works(inspect, case):
    overrides, text, cause, shown = ADVISED[case]
    assert shown in inspect(f"{overrides} {advice_of(inspect, overrides, text, cause)}")


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("+portfolio.columns.notionl=a", r"portfolio\.columns\.notionl: there is no such column\. Is it notional"),
        ("+portfolio.columns.end=Ende", "names 'Ende', and the file has type, "),
        ("+portfolio.defaults.start=soon", r"portfolio\.defaults\.start: 'soon' is neither"),
        ("+portfolio.defaults.rate=0.02", "may or may not be in the column's unit"),
    ],
)
def test_bad_keys_are_named(inspect, overrides, cause):
    with pytest.raises(gridlmm.InputError, match=cause):
        inspect(f"portfolio.file=@ {overrides}", "type,notional,end,rate (%)|cap,1,1Y,")


def test_what_is_left_out_and_might_matter_is_warned_of(inspect, caplog):
    inspect("portfolio.file=@ portfolio.ignore_columns=unknown", "type,notional,end,gearing|zero_bond,1,1Y,2")
    inspect("portfolio.file=@", "type,notional,end,maturity|zero_bond,1,1Y,2Y")
    inspect("portfolio.file=@", "type,notional,end,Trade Date|zero_bond,1,1Y,2020-01-15")
    for warning in ("whatever they say: gearing", "both give end", "not from their Trade Date"):
        assert warning in caplog.text


@pytest.mark.parametrize(
    ("overrides", "text", "cause"),
    [
        (PAR, "Tenor,Bid,Ask|1Y,3.5,3.54|2Y,3.1,0|5Y,2.7,2.74", "3.1 bid, 0 asked"),
        ("credit.file=@", "Name,Tenor,Bid,Ask|A,1Y,38,42|A,5Y,0,70", "0 bid, 70 asked"),
        ("credit.file=@", "Cumulative default probability (%)|Name,1Y,5Y|A,0.5,4.4", "par spreads are needed"),
        (SWAPTIONS, "Normal vols (bp/day)|Expiry,1Y,5Y|1Y,6.1,6|5Y,5.8,5.5", "for a day"),
        (SWAPTIONS, "Swaption forward premium (bp)|Expiry,1Y,5Y|1Y,75,350|5Y,150,680", "holds prices"),
        (SWAPTIONS, "Normal vol (bp) as spread to ATM vol|Expiry,Tenor,ATM-50bp,ATM+50bp|1Y,5Y,5.2,6.1", "a skew"),
        ("portfolio.file=@ market.calendar=TARGET", "type,Notional (USD),end|zero_bond,1,1Y", "USD"),
        ("csa.file=@", "netting_set,Threshold (USD),MTA (JPY)|A,1,1", "amounts in JPY, USD"),
        ("market.fixings=@ +files.layout.fixings.index=ESTR", "date,Euribor 3M|2024-01-12,3.93", "says ESTR"),
        (f"{PAR} +files.layout.curve.strikes=offset", "1Y,3", "does not apply to that file"),
        ("csa.file=@ +files.layout.csa.ignore=7", "netting_set,mta|1,7|7,5", "7 is in several columns"),
        ("csa.file=@ +files.layout.csa.only=7", "netting_set,mta|1,7|7,5", "7 is in several columns"),
        (f"{PAR} +files.layout.curve.unit=pct", "1Y,3", r"files\.layout\.curve\.unit=pct"),
    ],
)
def test_what_only_looks_right_is_refused(inspect, overrides, text, cause):
    with pytest.raises(gridlmm.InputError, match=cause):
        inspect(overrides, text)


@pytest.mark.parametrize(
    ("overrides", "text", "warning"),
    [
        (PAR, "Curve,Tenor,Rate|EUR-A,1Y,3.3|EUR-B,5Y,2.7", "EUR-A, EUR-B are read as one"),
        ("csa.file=@ +files.layout.csa.ignore=B", "netting_set,mta|A,7", "is labelled B"),
        (
            "portfolio.file=@ +portfolio.defaults.side=payer",
            "id,type,notional,end,rate|s,swap,1,1Y,3%|b,bond,1,1Y,4%",
            "defaults.side does not fit trade(s) b,",
        ),
        (f"{PAR} +csa.defaults.mta=5", "1Y,3|2Y,3", "csa.defaults.mta has no effect without csa.file"),
        (SWAPTIONS, "Ccy,Expiry,Tenor,Normal Vol (bp)|EUR,1Y,5Y,95|USD,2Y,5Y,125", "EUR, USD are read as one"),
        ("portfolio.file=@", "Amounts in EUR millions|type,notional,end|zero_bond,25,1Y", "read as they stand"),
        ("""portfolio.file=@ '+portfolio.columns.notional="n (lots)"'""", "type,n (lots),end|cashflow,1,1Y", "'lots'"),
        (
            "portfolio.file=@ +portfolio.columns.end=Tenor",
            "type,notional,start,Tenor,rate|cap,1,2Y,3Y,1%",
            "Tenor counts from today",
        ),
    ],
)
def test_what_may_be_misread_is_warned_of(inspect, caplog, overrides, text, warning):
    inspect(overrides, text)
    assert warning in caplog.text


@pytest.mark.parametrize("header", ["Pay/Rec Float", "Original Notional", "Par Rate", "Leg 1 Rate"])
def test_a_header_that_may_mean_something_else_is_not_mapped(inspect, header):
    advice = advice_of(inspect, "portfolio.file=@", f"type,notional,end,{header}|swap,1,1Y,1")
    assert advice == f"""'portfolio.ignore_columns=["{header}"]'"""


def test_a_folder_of_daily_prices(inspect, write):
    for name, close in (("2y", 2.117), ("10y", 2.617)):
        write(f"Date,Price,Open,High,Low,Change %|05/17/2024,{close},2.6,2.64,2.1,0.17%", f"ohlc/bond{name}.csv")
    assert "10Y 2.617 " in inspect("market.curve=ohlc market.quote=par")


SEASONED = "market.curve=curve.csv portfolio.file=book.csv market.fixings=@ market.calendar=GBP market.date=2021-02-17"
SONIA = {
    "curve": "maturity,continuous|1Y,0.05%",
    "book": "type,notional,start,end,rate,side|ois,1e8,2021-02-15,2022-02-15,0,pay",
}


def test_fixings_a_hundred_times_the_curve_are_doubted(inspect, caplog):
    def value(overrides, text):
        return inspect(overrides, text, **SONIA).split()[-1]

    right = value(SEASONED, "date,SONIA|2021-02-15,0.049%|2021-02-16,0.048%")
    bare = "date,SONIA|2021-02-15,0.049|2021-02-16,0.048"
    advice = advice_of(inspect, SEASONED, bare, "gives 4.800% for 2021-02-16", **SONIA)
    assert value(f"{SEASONED} {advice}", bare) == right == value(SEASONED, bare.replace("SONIA", "SONIA IUDSOIA"))
    value(SEASONED, "date,SONIA|2021-02-15,4.9%|2021-02-16,4.8%")
    assert "Is one in the wrong unit?" in caplog.text


def test_inputs_are_doubted_beside_each_other(inspect, caplog):
    files = {"other": "maturity,continuous|5Y,0.03%", "book": "type,notional,end|zero_bond,1,30Y"}
    inspect(f"{CURVE} market.discount_curve=other.csv portfolio.file=book.csv", "maturity,continuous|5Y,3%", **files)
    with pytest.raises(gridlmm.InputError, match=r"about 0\.20% are unlike any market's"):
        inspect(f"{SWAPTIONS} volatility.quote=black", "expiry,tenor,volatility|1Y,1Y,0.2%")
    for warning in ("market.discount_curve gives 0.030%", "market.curve ends at 5 years"):
        assert warning in caplog.text


def test_fed_funds_do_not_fix_libor_and_the_terms_are_still_shown(inspect):
    book = "id,type,notional,start,end,rate,side,index|L1,swap,1m,2019-03-15,2021-03-15,2.6%,payer,USD-LIBOR-3M"
    with pytest.raises(gridlmm.InputError, match=r"(?s)LIBOR 3M fixing of 2019-03-13.*It has only FEDFUNDS.* L1  swap"):
        inspect(
            "market.fixings=@ portfolio.file=book.csv market.calendar=USD market.date=2019-03-21",
            "Reference,Date,Value|USD-FED-FUND,2019-03-13,0.024",
            book=book,
        )


TWO_NAMES = "type,notional,end,rate,side,netting_set|swap,1m,2Y,par,pay,Alder|swap,1m,2Y,par,rec,Total"


def test_only_the_books_rows_can_stop_a_run(inspect, caplog):
    files = {
        "csa": "netting_set,mta|Alder,5|Total,7|Cedar,oops|Grand total,12",
        "cds": "name,5Y,7Y|Alder,60,70|Cedar,x,9",
    }
    keys = "portfolio.file=@ csa.file=csa.csv credit.file=cds.csv"
    shown = inspect(keys, TWO_NAMES, **files)
    assert ("Total 7" in shown, "Grand total" in shown, "Alder 60 70" in shown) == (True, False, True)
    assert "no trade is in the netting set Cedar" in caplog.text
    with pytest.raises(gridlmm.InputError, match=r"(?s)'oops' is not a number.*'x' is not a number"):
        inspect(keys, TWO_NAMES.replace("Alder", "Cedar"))


def test_values_today_are_those_of_a_study(inspect, study):
    shown = inspect("portfolio.file=@", "type,notional,end,rate,side|swap,1e6,2Y,2%,pay|cap,1e6,2Y,1%,")
    values = [float(line.split()[-1].replace(",", "")) for line in shown.splitlines()[-2:]]
    priced = study("task=price portfolio.file=input.csv simulation.paths=64")
    assert values == pytest.approx(priced.price_analytic.values.ravel(), abs=0.005)


def test_maps_and_defaults_sweep_and_serve_a_later_margin(write, launch, study):
    book = write("kind,size,end,rate,side|swap,1e6,1Y,par,pay", "book.csv")
    terms, cds = write("who,t|default,500", "csa.csv"), write("when,level|5Y,63bp", "cds.csv")
    keys = (
        f"portfolio.file={book} +portfolio.columns.type=kind +portfolio.columns.notional=size simulation.paths=64 "
        f"csa.file={terms} +csa.columns.netting_set=who +csa.columns.threshold=t credit.file={cds} "
        "+credit.columns.maturity=when +credit.columns.spread=level"
    )
    source = launch(f"{keys} +csa.defaults.mta=0,300")
    swept, keyed = gridlmm.open_study(source), study(f"{keys} csa.mta=0,300")
    assert swept.cva.values.tolist() == keyed.cva.values.tolist()
    assert len(set(swept.cva.values.ravel())) == 2
    again = study(f"task=margin source={launch(keys)} {keys[keys.index('csa.file') :]} +csa.defaults.mta=300")
    assert again.cva.values.item() == pytest.approx(swept.cva.values.ravel()[1], rel=1e-5)


def test_a_name_with_accents_prints_in_an_ascii_locale(write):
    book = write("type,notional,end,netting_set|zero_bond,1,1Y,Noë Bank")
    run = subprocess.run(
        [sys.executable, "-m", "gridlmm", "task=inspect", f"portfolio.file={book}"],
        env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
        capture_output=True,
        check=True,
    )
    assert re.search(rb"No\S+ Bank", run.stdout)


@pytest.mark.parametrize("cell", ["25/10", "25.0/10.0", "25m/10m"])
def test_a_schedule_of_notionals_takes_its_headers_millions(inspect, cell):
    text = f"type,end,rate,side,frequency,notionals|,,,,,(millions)|swap,2Y,2%,pay,1Y,{cell}"
    assert " 25,000,000|10,000,000 " in inspect("portfolio.file=@", text)

"""ORE's XML, and the files of exchange rates and their correlations."""

import numpy as np
import pandas as pd
import pytest

import gridlmm
from gridlmm.errors import InputError
from gridlmm.products.reader import read_trades

DATED = "market.calendar=TARGET market.date=2024-03-19"
FEW = "simulation.paths=256 simulation.step_days=21"
LEG = """
<LegData><LegType>{kind}</LegType><Payer>{payer}</Payer><Currency>EUR</Currency><DayCounter>A360</DayCounter>
<Notionals><Notional>1e7</Notional></Notionals><PaymentConvention>MF</PaymentConvention>{data}
<ScheduleData><Rules><StartDate>2024-04-02</StartDate><EndDate>2026-04-02</EndDate><Tenor>6M</Tenor>
<Calendar>TARGET</Calendar><Convention>MF</Convention><Rule>Forward</Rule></Rules></ScheduleData></LegData>"""
FIXED = "<FixedLegData><Rates><Rate>0.025</Rate></Rates></FixedLegData>"
FLOATING = "<FloatingLegData><Index>EUR-EURIBOR-6M</Index></FloatingLegData>"
PORTFOLIO = f"""<Portfolio><Trade id="T1"><TradeType>Swap</TradeType>
<Envelope><CounterParty>Alder</CounterParty><NettingSetId>A</NettingSetId></Envelope><SwapData>
{LEG.format(kind="Fixed", payer="true", data=FIXED)}{LEG.format(kind="Floating", payer="false", data=FLOATING)}
</SwapData></Trade></Portfolio>"""
NETTING = """<NettingSetDefinitions><NettingSet><NettingSetId>A</NettingSetId><ActiveCSAFlag>true</ActiveCSAFlag>
<CSADetails><Bilateral>Bilateral</Bilateral><CSACurrency>USD</CSACurrency><Index>USD-SOFR</Index>
<ThresholdPay>2e4</ThresholdPay><ThresholdReceive>1e4</ThresholdReceive><MarginPeriodOfRisk>2W</MarginPeriodOfRisk>
<MinimumTransferAmountPay>300</MinimumTransferAmountPay><MinimumTransferAmountReceive>500</MinimumTransferAmountReceive>
<MarginingFrequency><CallFrequency>1D</CallFrequency><PostFrequency>1D</PostFrequency></MarginingFrequency>
</CSADetails></NettingSet></NettingSetDefinitions>"""


def test_ores_xml_gives_the_study_of_the_same_rows_and_keys(study, market, write):
    common = f"{market} {DATED} {FEW}"
    theirs = study(f"{common} portfolio.file={write('p.xml', PORTFOLIO)} csa.file={write('n.xml', NETTING)}")
    header = "type,notional,start,end,rate,side,index,frequency,day_count"
    book = write("book.csv", f"{header}\nswap,1e7,2024-04-02,2026-04-02,2.5%,payer,EURIBOR 6M,6M,ACT/360")
    terms = "csa.currency=USD csa.threshold=1e4 csa.own_threshold=2e4 csa.mta=500 csa.own_mta=300 csa.mpor_days=10"
    ours = study(f"{common} portfolio.file={book} {terms}")
    for name in ("epe", "ene"):
        assert theirs[name].values == pytest.approx(ours[name].values, rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</Index>", "</Index><Gearings><Gearing>2</Gearing></Gearings>", "trade T1 has a Gearing"),
        ("</Index>", "</Index><IsInArrears>true</IsInArrears>", "trade T1 sets .* in arrears"),
        ("</Index>", "</Index><Caps><Cap>0.03</Cap></Caps>", "trade T1 has Cap"),
        ("</SwapData>", "<KnockOut>1</KnockOut></SwapData>", "trade T1 has KnockOut"),
        (">Swap<", ">EquitySwap<", "trade T1 .*EquitySwap"),
        ("0.025", "2.5", "trade T1 has a rate of 250%"),
        ("<Portfolio>", '<!DOCTYPE Portfolio [<!ENTITY a "b">]><Portfolio>', "DOCTYPE"),
        ("</Portfolio>", "", "XML"),
    ],
)
def test_what_is_not_understood_is_refused(launch, market, write, old, new, message):
    with pytest.raises(InputError, match=message):
        launch(f"{market} {DATED} portfolio.file={write('p.xml', PORTFOLIO.replace(old, new))}")


@pytest.mark.parametrize("name", ["netting", "netting_iah_1", "netting_mta", "netting_threshold"])
def test_ores_own_netting_sets_load(study, market, market_folder, write, name):
    file = market_folder.parent / f"books/ore/three_currencies/{name}.xml"
    book = write("p.xml", PORTFOLIO.replace(">A<", ">CPTY_A<"))
    assert study(f"{market} {DATED} {FEW} portfolio.file={book} csa.file={file}").dva > 0


def test_xml_in_a_code_page_of_several_bytes_keeps_its_names(tmp_path):
    text = '<?xml version="1.0" encoding="Shift_JIS"?>' + PORTFOLIO.replace("Alder", "東京")
    (tmp_path / "p.xml").write_bytes(text.encode("shift_jis"))
    assert read_trades(tmp_path / "p.xml")[0].counterparty == "東京"


def test_a_past_reset_takes_the_historys_rate(market, write, tmp_path):
    header = "type,start,end,frequency,pay_currency,pay_notional,pay_index,receive_currency,receive_index,reset"
    book = write("book.csv", f"{header}\nswap,2023-08-15,2025-08-15,6M,EUR,8e6,term,USD,term,receive")
    fixings = write("fixings.csv", "date,6M\n2024-02-13,4%")
    keys = f"market.fixings={fixings} +currencies.USD.market.fixings={fixings} output.path={tmp_path}/flows.csv"
    overrides = f"task=cashflows {market} {DATED} portfolio.file={book} {keys}"
    with pytest.raises(InputError, match="rate of USD on 2024-02-13"):
        gridlmm.run(overrides.split())
    history = write("fx.csv", "date,EURUSD\n2024-02-13,1.26\n2024-02-14,1.27")
    flows = pd.read_csv(gridlmm.run(f"{overrides} +currencies.USD.fx.history={history}".split()))
    assert flows.query("leg == 'receive floating'").notional.iloc[0] == pytest.approx(8e6 * 1.26)


def test_a_files_correlations_reach_the_paths_whichever_way_a_pair_is_written(study, market, flat, write):
    file = write(
        "cross.csv",
        """
        ,EUR,USD,GBP,USDEUR,EURGBP
        EUR,1,0.5,0.5,0,0
        USD,0.5,1,0.5,0,0
        GBP,0.5,0.5,1,0,0
        USDEUR,0,0,0,1,-0.6
        EURGBP,0,0,0,-0.6,1
        """,
    )
    pounds = f"+currencies.GBP.market.curve={flat(3)} +currencies.GBP.fx.spot=1.2 +currencies.GBP.fx.volatility=0.1"
    book = write("book.csv", "type,currency,notional,end\nzero_bond,USD,1,6M\nzero_bond,GBP,1,6M")
    found = study(f"{market} {pounds} correlation.cross_file={file} portfolio.file={book} simulation.paths=4096")
    logs = np.log(found.fx.squeeze().sel(time=0.25))
    assert np.corrcoef(logs)[0, 1] == pytest.approx(0.6, abs=0.04)
    assert logs.sel(currency=["USD", "GBP"]).std("scenario").values == pytest.approx([0.06, 0.05], rel=0.04)


def test_a_discount_curve_carries_the_basis_into_a_forward(study, market, flat, write):
    book = write(
        "book.csv",
        "type,end,pay_currency,pay_notional,receive_currency,receive_notional\nfx_forward,5Y,EUR,7e5,USD,1e6",
    )
    found = study(f"task=price {market} +currencies.USD.market.discount_curve={flat(4)} portfolio.file={book} {FEW}")
    assert float(found.price_analytic.squeeze()) == pytest.approx(8e5 * np.exp(-0.2) - 7e5 * np.exp(-0.1))
    assert abs(found.price - found.price_analytic) < 3.5 * found.price_stderr

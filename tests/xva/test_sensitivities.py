import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridlmm

KEYS = "funding.borrow_spread=0.01 funding.lend_spread=0.004 output.cubes=none"
PILLARS = ("1M", "7M", "1Y", "2Y", "3Y", "5Y")
BOOK = """type,notional,start,end,frequency,rate,side,netting_set,payment_lag,break_date
swap,1e8,,3Y,6M,2.5%,payer,swap,,
cap,1e8,,2Y,3M,2.2%,,cap,,
floor,1e8,1M,3Y,5M,2.4%,,floor,2,
ois,1e8,2M,2Y,1Y,2%,receiver,ois,2,
ois_cap,1e8,3M,2Y,3M,2.2%,,ois cap,2,
fra,1e8,13M,19M,,2%,payer,fra,,
swap,1e8,,3Y,6M,2%,payer,broken,,16M
bond,-1e6,,2Y,1Y,2%,,broken,,"""
TERMS = {
    "none": "csa=none",
    "lags": "csa.threshold=1e5 csa.own_mpor_days=7 csa.flows=we_pay csa.haircut=0.05 csa.interest=0.02 "
    "csa.remargin_days=2 csa.independent_amount=2e4 simulation.step_days=21 model.alpha=0 model.factors=6",
    "dated": "csa=one_way csa.opening_balance=5e4 market.calendar=TARGET market.date=2024-06-28 model.shift=0.01 "
    "simulation.step_days=63 risk.totals=reported simulation.sampler=antithetic credit.first_to_default=true",
}


@pytest.fixture
def curve(write):
    return write(
        "curve.csv", "maturity,continuous\n" + "\n".join(f"{each},{2 + 0.1 * n}%" for n, each in enumerate(PILLARS))
    )


def central(study, figure, key):
    """From a study at a move up and then down."""
    own = study.cva if figure == "cva" else study.fca - study.fba
    return (own.isel({key: slice(0, None, 2)}).values - own.isel({key: slice(1, None, 2)}).values) / 2


def assert_near(found, expected, share):
    """Within that share of each netting set's largest."""
    np.testing.assert_array_less(
        np.abs(found - expected), share * np.abs(expected).max(axis=-1, keepdims=True) + 0 * found + 1e-6
    )


def assert_methods_agree(found, name):
    """Paths that cross a kink within a bump make the two differ, by a part of their error. Values are float32."""
    adjoint, bumps = (found.sel(sensitivities_method=method, drop=True) for method in ("auto", "bumps"))
    assert (abs(adjoint[name] - bumps[name]) <= bumps[f"{name}_stderr"] / 2 + 1e-6 * (bumps.cva + bumps.fca)).all()


@pytest.mark.parametrize("terms", ["none", *(pytest.param(name, marks=pytest.mark.slow) for name in ("lags", "dated"))])
def test_the_adjoint_is_the_limit_of_central_stresses(study, write, curve, terms):
    """The stresses are of 0.01 bp, over which hardly any path crosses a kink."""
    keys = f"{KEYS} {TERMS[terms]} simulation.paths=300 market.curve={curve} portfolio.file={write('book.csv', BOOK)}"
    files = [
        write(
            f"{pillar}{sign}.csv",
            "maturity,shift\n" + "\n".join(f"{each},{sign * 1e-6 * (each == pillar)}" for each in PILLARS),
        )
        for pillar in PILLARS
        for sign in (1, -1)
    ]
    found = study(f"task=sensitivities {keys}").load()
    bumped, scaled = (
        study(f"{keys} stress.file={','.join(map(str, files))}"),
        study(f"{keys} stress.volatility=1.001,0.999"),
    )
    assert not found.by_bumps.any()
    for figure in ("cva", "fva"):
        assert_near(found[f"{figure}_delta"].values, 100 * central(bumped, figure, "stress_file").T, 0.01)
        assert_near(
            found[f"{figure}_vega"].values.sum(axis=1)[None], 10 * central(scaled, figure, "stress_volatility"), 0.002
        )


def test_deltas_add_up_to_the_parallel_stress_and_vegas_agree_with_bumps(study):
    keys = f"{KEYS} simulation.paths=1000 csa.threshold=0,3e5"
    found = study(f"task=sensitivities {keys} sensitivities.method=auto,bumps sensitivities.pillars=[1Y,2Y,3Y]").load()
    stressed = study(f"stress.rates=0.0001,-0.0001 {keys}")
    assert found.by_bumps.values.tolist() == [[0, 1]] * 2
    for figure in ("cva", "fva"):
        np.testing.assert_allclose(found[f"{figure}_delta"].sum("pillar"), found[f"{figure}_parallel_delta"])
        np.testing.assert_allclose(
            found[f"{figure}_parallel_delta"], central(stressed, figure, "stress_rates").T.repeat(2, axis=1), rtol=0.01
        )
        assert_methods_agree(found, f"{figure}_vega")


@pytest.mark.parametrize("quote", ["cds", "basel"])
def test_credit_deltas_are_those_of_the_quotes(study, write, quote):
    def spreads(name, changes):
        rows = (
            f"{years}Y,{spread + change}bp"
            for years, spread, change in zip((1, 2, 5), (50, 80, 120), changes, strict=True)
        )
        return write(f"{name}.csv", "\n".join(["maturity,spread", *rows]))

    keys = f"{KEYS} simulation.paths=64 csa.mta=1e5 credit.quote={quote}"
    files = [str(spreads(f"{n}{sign}", sign * np.eye(3)[n])) for n in range(3) for sign in (1, -1)]
    found = study(f"task=sensitivities sensitivities.kinds=credit {keys} credit.file={spreads('base', [0] * 3)}")
    bumped = study(f"{keys} credit.file={','.join(files)}")
    for figure in ("cva", "fva"):
        np.testing.assert_allclose(found[f"{figure}_credit_delta"], central(bumped, figure, "credit_file"), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("calendars", ["", "market.calendar=TARGET market.date=2024-06-28"])
def test_several_currencies(study, write, market, calendars):
    book = write(
        "book.csv",
        """type,netting_set,currency,notional,end,rate,side,pay_currency,pay_notional,pay_index,receive_currency,receive_notional,receive_index,reset,break_date
        swap,a,USD,1e8,2Y,3%,payer,,,,,,,,
        cap,a,EUR,1e8,2Y,2%,,,,,,,,,
        fx_forward,b,,,18M,,,EUR,7.9e6,,USD,1e7,,,
        swap,c,,,3Y,,,EUR,8e6,term,USD,,term,receive,
        swap,d,,,3Y,,,EUR,8e6,term,USD,1e7,term,,14M
        swap,e,,,2Y,,,EUR,,term,USD,1e7,term,pay,""",
    )
    keys = f"{KEYS} {market} {calendars} portfolio.file={book} simulation.paths=300"
    keys += " +currencies.USD.fx.foreign_correlation=0.4 csa.threshold=2e5 csa.flows=none_pay"
    found = study(f"task=sensitivities {keys} sensitivities.method=auto,bumps sensitivities.pillars=[6M,1Y,3Y]").load()
    assert found.by_bumps.values.tolist() == [[0] * 5, [1] * 5]
    for name in (f"{figure}_currency_{risk}" for figure in ("cva", "fva") for risk in ("delta", "vega")):
        assert_methods_agree(found, name)
    np.testing.assert_allclose(
        found.cva_fx_delta[0, :, 0], central(study(f"{keys} stress.fx=1.01,0.99"), "cva", "stress_fx")[0]
    )
    every_vega = found.cva_vega[0].sum("volatility_bucket") + found.cva_fx_vega[0].sum("currency")
    np.testing.assert_allclose(
        every_vega, central(study(f"{keys} stress.volatility=1.01,0.99"), "cva", "stress_volatility")[0], rtol=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["", "csa.initial_margin=dynamic", "valuation.method=nested valuation.inner_paths=8"])
def test_options_and_jumps_fall_back_on_bumps_and_say_so(launch, study, write, caplog, terms, tmp_path):
    book = write(
        "book.csv",
        """type,notional,start,end,rate,side,netting_set
        swaption,1e8,6M,1Y,par,payer,a
        swap,1e8,,1Y,par,payer,b
        swap,1e8,,1Y,par,payer,c""",
    )
    csa = write("csa.csv", "netting_set,mta\nb,2e4")
    keys = f"{KEYS} portfolio.file={book} csa.file={csa} simulation.paths=512 valuation.training_paths=512 {terms}"
    with caplog.at_level("INFO"):
        store = launch(f"task=sensitivities {keys} sensitivities.pillars=1Y sensitivities.kinds=[rates,credit]")
    found, stressed = gridlmm.open_study(store), study(f"{keys} stress.rates=0.0001,-0.0001")
    assert found.by_bumps.values.tolist() == [1, 1, float(bool(terms))]
    assert "come from bumps in a" in caplog.text
    np.testing.assert_allclose(found.cva_delta[:2, 0], central(stressed, "cva", "stress_rates")[0, :2], rtol=1e-6)
    table = pd.read_csv(gridlmm.run(["task=report", f"source={store}", f"output.path={tmp_path}/risk.csv"]))
    assert set(table.query("netting_set == 'a'").method) == {"bumps", "exact"}
    assert "<h2>Sensitivities</h2>" in gridlmm.run(["task=report", f"source={store}"]).read_text()


@pytest.mark.slow
def test_chunks_change_no_bit_and_the_study_is_the_usual_one(study):
    keys = f"{KEYS} simulation.paths=600"
    whole, cut = (study(f"task=sensitivities {keys} simulation.chunk={chunk}").load() for chunk in (1024, 256))
    xr.testing.assert_equal(whole, cut)
    xr.testing.assert_equal(whole[["epe", "xva"]], study(keys)[["epe", "xva"]])


@pytest.mark.slow
def test_standard_errors_are_the_spread_over_seeds(study):
    found = study(f"task=sensitivities {KEYS} simulation.paths=512 sensitivities.pillars=[1Y,3Y] seed=range(40)").load()
    for name in ("cva_delta", "fva_parallel_delta", "cva_credit_delta"):
        spread, stated = found[name].std("seed", ddof=1), found[f"{name}_stderr"].mean("seed")
        np.testing.assert_allclose(spread, stated, rtol=0.35)


@pytest.mark.slow
def test_standard_errors_allow_for_the_fits_that_all_paths_share(study, write):
    book = write("book.csv", "type,notional,start,end,rate,side\nbermudan,1e8,1Y,3Y,par,payer")
    found = study(
        f"task=sensitivities {KEYS} portfolio.file={book} simulation.paths=16384 valuation.training_paths=1024 "
        "simulation.step_days=21 risk.totals=reported sensitivities.pillars=3Y sensitivities.buckets=3Y seed=range(12)"
    ).load()
    for name in ("cva_delta", "cva_vega", "cva_credit_delta"):
        assert (found[name].std("seed", ddof=1) < 1.5 * found[f"{name}_stderr"].mean("seed")).all()

"""Small versions of every experiment, and what each should find."""

import numpy as np
import pytest
import yaml

import gridlmm
from gridlmm.cli.loader import CONFIG_FOLDER
from gridlmm.formulas import implied_black

pytestmark = pytest.mark.slow

NAMES = sorted(path.stem for path in (CONFIG_FOLDER / "experiment").glob("*.yaml"))
FEW = "simulation.paths=1024"


@pytest.fixture
def experiment(study):
    return lambda name, overrides=FEW: study(f"+experiment={name} output.report=false {overrides}")


def rises(values):
    return bool((np.diff(np.asarray(values), axis=0) > 0).all())


def agree(study):
    return bool((abs(study.price - study.price_analytic) <= 4 * study.price_stderr).all())


@pytest.mark.parametrize("name", NAMES)
def test_each_asks_a_question_and_for_a_report_and_is_in_the_manual(name):
    text = (CONFIG_FOLDER / "experiment" / f"{name}.yaml").read_text()
    assert text.startswith("# @package _global_\n# ")
    assert text.splitlines()[1].endswith("?")
    assert yaml.safe_load(text)["output"]["report"]
    assert f"`{name}`" in (CONFIG_FOLDER.parent / "docs/experiments.md").read_text()


def test_an_override_replaces_the_sweep_and_the_report_lies_beside_the_store(launch):
    store = launch("+experiment=threshold csa.threshold=0,1e5 simulation.paths=64 simulation.step_days=63")
    assert gridlmm.open_study(store).csa_threshold.values.tolist() == [0, 1e5]
    assert "Least collateral: csa.threshold=100,000" in store.with_suffix(".html").read_text("utf-8")


def test_two_experiments_share_a_simulation(experiment):
    both = experiment("margin_frequency,mpor", "simulation.paths=64")
    assert both.sizes["simulation"] == 1
    assert both.eepe.count(["csa_remargin_days", "csa_mpor_days"]).values.tolist() == [4, 5]


def test_rate_distribution_spreads_and_covers_what_happened(experiment):
    rates = experiment("rate_distribution").rate.isel(simulation=0).sel(time=[1, 2, 3]).load()
    happened = np.array([[1.07, 0.84, 1.26], [1.38, 1.42, 1.66]]) / 100  # Liland's Table 6
    low, high = rates.quantile([0.01, 0.99], "scenario")
    assert ((low < happened) & (happened < high)).all()
    assert rises(rates.std("scenario").T)
    assert (rates > 0).all()


def test_bonds_converge_as_the_root_of_the_paths(experiment):
    study = experiment("bond_convergence", "simulation.paths=1000,16000")
    assert agree(study)
    np.testing.assert_allclose(study.price_stderr[0] / study.price_stderr[1], 4, rtol=0.25)


def test_floors_rise_with_the_strike_from_nothing(experiment):
    study = experiment("floor_strikes", "simulation.paths=4096")
    assert agree(study)
    assert study.price[0] == 0
    assert rises(study.price)
    assert rises(study.price_stderr)


def test_the_receiver_of_fixed_risks_more_than_the_payer(experiment):
    study = experiment("swap_risk", "simulation.paths=4096")
    assert agree(study)
    assert (study.value_at_risk.sel(trade="receive par") > study.value_at_risk.sel(trade="pay par")).all()
    assert (study.expected_shortfall > study.value_at_risk).all()


def test_uncollateralized_exposure_matches_an_independent_model(experiment):
    study = experiment("uncollateralized").sel(time=[0.25, 1, 1.5, 2.5], level=0.99)
    assert (abs(study.epe - np.array([97738, 213081, 259470, 123769])) < 4 * study.epe_stderr).all()
    assert (abs(study.pfe - np.array([778621, 1541780, 1740013, 908458])) < 4 * study.pfe_stderr).all()


def test_pfe_falls_one_for_one_with_the_independent_amount_and_epe_by_less(experiment):
    study = experiment("independent_amount")
    amounts, pfe = study.csa_independent_amount, study.pfe.load()
    expected = (pfe.sel(csa_independent_amount=0) - amounts).clip(0).transpose(*pfe.dims)
    np.testing.assert_allclose(pfe, expected, atol=0.25)  # the spacing of float32 at two million
    slopes = np.diff(study.epe.max("time")) / np.diff(amounts)
    assert rises([-1, *slopes, 0])


def test_exposure_rises_with_the_threshold(experiment):
    study = experiment("threshold")
    assert rises(study.epe.mean("time"))
    assert rises(study.pfe.sel(level=0.99).mean("time"))
    assert rises(-study.mean_collateral)


def test_threshold_and_mta_add_up_before_the_first_call(experiment):
    study = experiment("mta", f"{FEW} csa.mpor_days=0 csa.own_threshold=inf output.cubes=all")
    value = study.value.values[0]
    for mta in study.csa_mta.values[1:]:
        exposure = study.exposure.sel(csa_mta=mta).values
        calls = np.cumsum(value >= 5e5 + mta, axis=1)
        before, first = calls == 0, (calls == 1) & (value >= 5e5 + mta)
        assert (value[before] > 5e5).any()
        assert first.any()
        np.testing.assert_array_equal(exposure[before], np.maximum(value[before], 0))
        np.testing.assert_allclose(exposure[first], 5e5, atol=0.25)
    assert rises(-study.margin_calls.isel(time=-1))


@pytest.mark.parametrize("name", ["margin_frequency", "mpor"])
def test_exposure_rises_with_the_remargin_period_and_the_margin_period(experiment, name):
    study = experiment(name)
    assert rises(study.eepe)
    assert rises(study.peak_pfe)


def test_one_factor_overstates_a_swap_and_understates_a_steepener(experiment):
    one, four = experiment("factors", f"{FEW} model.factors=1,4").eepe.load()
    assert one.sel(netting_set="10Y swap") > four.sel(netting_set="10Y swap")
    assert one.sel(netting_set="steepener") < four.sel(netting_set="steepener") / 2


def test_seeds_spread_as_the_standard_error_says(experiment):
    study = experiment("seeds", "simulation.paths=512")
    # 99.8% of chi-squared with 9 degrees of freedom
    assert 1.15 < 9 * study.cva.values.var(ddof=1) / (study.cva_stderr.values**2).mean() < 27.9


def test_ratchet_floaters_match_an_independent_model(experiment):
    study = experiment("ratchet_floater", "model.factors=4,9 simulation.paths=16384")
    expected = np.array([[81128, 22963, -19483, -56478], [81190, 22927, -20235, -59535]])
    assert (abs(study.price - expected) < 4 * np.hypot(study.price_stderr, 59)).all()


def test_a_cev_exponent_gives_hull_and_whites_skew(experiment):
    study = experiment("swaption_skew", "model.alpha=1,0.716 simulation.paths=4096")
    strikes, annuity = np.array([4, 5, 6, 7.47, 9, 10, 11]) / 100, 0.5e8 * (1.03735 ** -np.arange(11, 21)).sum()
    implied = implied_black(study.price_analytic.values / annuity, 0.0747, strikes, 5, call=strikes > 0.07)
    expected = [[17.58] * 7, [19.187, 18.602, 18.133, 17.58, 17.119, 16.861, 16.631]]
    np.testing.assert_allclose(100 * implied, expected, atol=0.002)
    assert agree(study)


def test_a_bermudan_is_worth_more_and_only_physical_settlement_outlives_exercise(experiment):
    study = experiment("bermudan_exposure", f"{FEW} simulation.step_days=63 valuation.audit=0")
    cash, physical, european = study.epe.load()
    assert physical[0] == pytest.approx(188.6e4, rel=0.01)
    assert european[0] == pytest.approx(162.4e4, rel=0.01)
    np.testing.assert_allclose(cash.sel(time=slice(0, 1.9)), physical.sel(time=slice(0, 1.9)), rtol=1e-6)
    assert (cash < physical).sel(time=slice(2.1, 4.9)).all()
    assert cash.sel(time=4.75) == 0


def test_the_bank_book_adds_up_and_only_open_terms_are_swept(experiment):
    small = "simulation.paths=256 simulation.step_days=126 valuation.training_paths=1024 csa.threshold=0,2e6"
    study = experiment("bank_book", small)[["cva", "trade_cva"]].load()
    shares = study.trade_cva.groupby("trade_netting_set").sum()
    np.testing.assert_allclose(shares, study.cva, rtol=1e-4)
    moved = study.cva.diff("csa_threshold").squeeze().to_series()
    assert (moved > 0).to_dict() == {"Corporate": False, "Dealer": False, "Hedge fund": True, "Pension fund": True}


def test_resets_cut_a_cross_currency_swaps_exposure(experiment):
    peaks = experiment("two_currencies").peak_pfe.sel(level=0.99, csa_threshold=np.inf)
    assert (peaks.sel(netting_set="resetting") < peaks.sel(netting_set="constant") / 4).all()

"""The page's controls, driven in headless Chromium, against the store's own figures."""

import numpy as np
import pytest

from gridlmm.report.explorer import thinned
from tests.report.pages import AWKWARD

PLOT = "Bokeh.documents[0].roots()[0]"
DRAWN = f"name => {PLOT}.renderers.filter(each => each.name === name).map(each => [...each.data_source.data.y])"


def choose(tab, **choices):
    for name, text in choices.items():
        tab.select_option(f'select[name="{name.replace("__", ".").replace("Netting_", "Netting ")}"]', label=text)
    tab.wait_for_selector(".charts[aria-busy=false]")
    return tab.evaluate(DRAWN, "curve")


def tooltip(tab):
    tab.locator("#explorer").scroll_into_view_if_needed()
    box = tab.locator(".charts").bounding_box()
    tab.mouse.move(box["x"] + 400, box["y"] + 200, steps=4)
    tab.locator(".bk-tooltip-row-label").first.wait_for()
    labels, values = (tab.locator(f".bk-tooltip-row-{part}").all_inner_texts() for part in ("label", "value"))
    return {label.strip().removesuffix(":"): value.strip() for label, value in zip(labels, values, strict=True)}


def number(text):
    return float(text.split()[0].rstrip(",").replace(",", ""))


def test_thinning_keeps_each_peak_and_spends_its_dates_on_a_profile_s_own_life():
    profiles = np.random.default_rng(0).random((2, 1000))
    profiles[1, 30:] = 0
    long, short = thinned(profiles, 50)
    assert {0, profiles[0].argmax(), 999} <= set(long)
    assert set(short) == set(range(31))
    assert (np.diff(long) >= 0).all()


@pytest.mark.slow
def test_measures_and_swept_values_give_the_store_s_curves(pages, visit, opened):
    tab, study = visit(pages("grid")), opened("grid")
    assert "the netting set default" in tab.inner_text("body")
    curves = choose(tab, csa__mta="200,000", seed="2", Measure="ES 95%")
    wanted = study.es.sel(csa_mta=2e5, seed=2, level=0.95, csa_threshold=[0, 5e5, np.inf])
    assert np.array(curves) == pytest.approx(wanted.values, rel=1e-6)
    (curve,) = choose(tab, csa__threshold="500,000", Measure="EPE")
    epe = study.epe.sel(csa_mta=2e5, seed=2, csa_threshold=5e5)
    assert curve == pytest.approx(epe.values, rel=1e-6)
    shown = tooltip(tab)
    assert number(shown["default"]) == pytest.approx(epe.sel(time=number(shown["time"]), method="nearest"), abs=1)


@pytest.mark.slow
def test_dragging_zooms_and_the_button_goes_back(pages, visit):
    tab = visit(pages("grid"))
    choose(tab)
    tab.locator("#explorer").scroll_into_view_if_needed()
    span, box = f"{PLOT}.x_range.end - {PLOT}.x_range.start", tab.locator(".charts").bounding_box()
    tab.mouse.move(box["x"] + 300, box["y"] + 100)
    tab.mouse.down()
    tab.mouse.move(box["x"] + 500, box["y"] + 300, steps=5)
    tab.mouse.up()
    assert tab.evaluate(span) < 1
    tab.locator("[title=Reset]").click()
    assert tab.evaluate(span) > 3


@pytest.mark.slow
def test_five_hundred_netting_sets_go_by_counterparty_and_by_date(pages, visit, opened):
    tab, study = visit(pages("dealer")), opened("dealer")
    assert pages("dealer").stat().st_size < 1e7
    peaks = study.counterparty_peak_pfe.sel(level=0.99).to_series().sort_values(ascending=False)
    largest, broken = (
        each.locator("td:first-child").all_inner_texts() for each in tab.locator("#section-1 table").all()
    )
    assert (largest, broken) == (list(peaks.index[:10]), list(peaks.index[peaks > 2e5]))
    (total,) = choose(tab, Counterparty="Bank 7")
    assert max(total) == pytest.approx(
        study.counterparty_pfe.sel(counterparty="Bank 7", level=0.99).values.max(), rel=1e-6
    )
    assert len(choose(tab, Netting_set="The largest")) == 5
    choose(tab, Netting_set="set 127")
    shown, pfe = tooltip(tab), study.pfe.sel(netting_set="set 127", level=0.99).swap_dims(time="date")
    assert number(shown["set 127"]) == pytest.approx(pfe.sel(date=shown["date"]), abs=1)


@pytest.mark.slow
def test_any_of_a_thousand_points_can_be_chosen(pages, visit, opened):
    (curve,) = choose(
        visit(pages("thousand")), csa__threshold="1,950,000", csa__independent_amount="20,000", Measure="EPE"
    )
    assert curve == pytest.approx(opened("thousand").epe.isel(csa_threshold=-1, csa_independent_amount=1).values)


@pytest.mark.slow
def test_names_stay_text_in_the_controls_the_legend_and_the_hover(pages, visit):
    tab, shown = visit(pages("names")), {name.replace("\x1b", "\\x1b") for name in AWKWARD}
    choose(tab)
    assert shown <= set(tab.locator("option").all_inner_texts())
    assert shown <= set(tooltip(tab))
    assert all(name in tab.inner_text(".legend") for name in shown)


@pytest.mark.slow
def test_a_back_test_shows_outcomes_against_their_bands(pages, visit, opened):
    tab, study = visit(pages("backtest")), opened("backtest").sel(stress_volatility=0.5, horizon="1M")
    choose(tab, Measure="exposure", Horizon="1M", stress__volatility="0.5")
    assert tab.evaluate(DRAWN, "outcomes")[0] == pytest.approx(
        study.backtest_exposure.dropna("origin").values, rel=1e-6
    )
    shown = tooltip(tab)
    band = study.backtest_exposure_band.sel(origin=shown["origin"], band=0.99)
    assert number(shown["forecast 99%"]) == pytest.approx(band, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["padded", "ragged", "margin", "book", "real", "backtest"])
def test_every_choice_draws_or_says_why_not(pages, visit, name):
    tab = visit(pages(name))
    for select in tab.locator("select").all():
        for index in range(select.locator("option").count()):
            select.select_option(index=index)
            tab.wait_for_selector(".charts[aria-busy=false]")
            assert tab.evaluate("Bokeh.documents.length") or "nothing for this choice" in tab.inner_text(".remark")

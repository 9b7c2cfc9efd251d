"""What each plot draws, against the study itself."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib import _pylab_helpers

import gridlmm
from gridlmm import InputError, report
from gridlmm.store.reading import Reader
from gridlmm.store.variables import CUBES


def legend(figure):
    return [text.get_text().strip() for text in figure.legends[0].get_texts()]


def test_profiles_have_a_curve_and_a_band_to_each_value(opened):
    study = opened("grid").sel(seed=2, csa_mta=0)
    figure = report.plot_profiles(study, level=0.95)
    assert legend(figure) == ["0", "500k", "inf", "limit 1.2m", "peaks between dates"]
    assert [axes.get_ylabel() for axes in figure.axes] == ["EPE (currency)", "PFE 95% (currency)"]
    for number, threshold in enumerate([0, 5e5, np.inf]):
        point = study.sel(csa_threshold=threshold, level=0.95)
        for axes, name in zip(figure.axes, ("epe", "pfe"), strict=True):
            np.testing.assert_array_equal(axes.lines[number].get_xydata(), np.c_[point.time, point[name]])
            top = axes.collections[number].get_paths()[0].vertices[:, 1].max()
            assert top == pytest.approx(float((point[name] + 1.96 * point[f"{name}_stderr"]).max()))


@pytest.mark.parametrize(
    "selection",
    [
        {"seed": 2, "csa_mta": 2e5, "csa_threshold": 5e5},
        {"seed": [2], "csa_mta": [2e5], "csa_threshold": [5e5], "level": 0.99},
        {"seed": 2, "csa_mta": 2e5, "csa_threshold": 5e5, "time": slice(1, 2)},
    ],
)
def test_plots_follow_a_selection(opened, selection):
    study = opened("grid").sel(selection)
    np.testing.assert_array_equal(report.plot_profiles(study).axes[0].lines[0].get_ydata(), study.epe.squeeze())
    median = report.plot_fan(study).axes[0].lines[-1].get_ydata()
    np.testing.assert_allclose(median, np.median(study.value.isel(simulation=1), axis=0), rtol=1e-5, atol=1e-3)


def test_a_selection_that_forgot_its_simulation_is_not_guessed(opened):
    study = opened("grid").sel(seed=2, csa_mta=0, csa_threshold=0, drop=True)
    np.testing.assert_array_equal(report.plot_profiles(study).axes[0].lines[0].get_ydata(), study.epe)
    with pytest.raises(InputError, match="without drop=True"):
        report.plot_fan(study)


def test_the_heat_map_puts_each_point_in_its_cell(opened):
    study = opened("grid").sel(seed=1)
    axes = report.plot_sweep(study, ["csa_mta", "csa.threshold"], "peak_pfe").axes[0]
    expected = study.peak_pfe.sel(level=0.99, csa_threshold=[0, 5e5, np.inf]).transpose("csa_threshold", "csa_mta")
    np.testing.assert_array_equal(axes.images[0].get_array(), expected)
    assert [label.get_text() for label in axes.get_yticklabels()] == ["0", "500k", "inf"]


def test_a_ragged_sweep_shows_the_points_that_were_run(opened):
    study = opened("ragged")
    line = report.plot_sweep(study, "csa.mta", "cva").axes[0].lines[0]
    np.testing.assert_array_equal(line.get_ydata(), study.cva.sel(experiment="mta", csa_threshold=5e5))
    with pytest.raises(InputError, match="no point that was run"):
        report.plot_profiles(study.sel(experiment="mta", csa_threshold=0))


def test_seeds_are_shown_about_their_mean(opened):
    study = opened("grid").sel(csa_threshold=0, csa_mta=0)
    dots = report.plot_seeds(study).axes[2].lines[0].get_ydata()
    np.testing.assert_allclose(dots, 100 * (study.cva / study.cva.mean() - 1))


def test_padding_is_not_drawn(opened):
    study = opened("padded").isel(portfolio_file=0, simulation_paths=0, csa=0).sel(netting_set="Bank")
    line = report.plot_fan(study).axes[0].lines[-1]
    values = study.value.sel(simulation=study.simulation_index, time=slice(0, 2.05))[:64]
    np.testing.assert_allclose(line.get_xydata(), np.c_[values.time, np.median(values, axis=0)], rtol=1e-5, atol=1e-3)


def test_a_calendar_gives_real_dates(opened):
    study = opened("names").sel(netting_set="Bank 7")
    dates = report.plot_profiles(study).axes[0].lines[0].get_xdata()
    np.testing.assert_array_equal(dates, study.date.values.astype("datetime64[D]"))


def test_prices_fit_and_audit_show_the_stores_figures(opened):
    prices, fitted, book = opened("prices"), opened("fitted").sel(model_factors=2), opened("book")
    errors = report.plot_prices(prices).axes[1].containers[1].lines[0].get_ydata()
    np.testing.assert_array_equal(errors.astype(float), (prices.price - prices.price_analytic)[1])
    left = report.plot_fit(fitted).axes[0]
    np.testing.assert_allclose(left.lines[0].get_xydata(), [[1, 40], [2, 47]])
    np.testing.assert_allclose(left.lines[1].get_ydata(), 1e4 * fitted.model_volatility[1, [0, 2]])
    assert left.get_ylabel() == "Normal volatility (bp)"
    nodes = report.plot_audit(book).axes[0].lines[0].get_xydata()
    np.testing.assert_array_equal(nodes, np.c_[book.audit_nested.values.ravel(), book.audit_value.values.ravel()])


def test_many_curves_are_thinned_and_say_so(opened):
    figure = report.plot_profiles(opened("thousand"), "ene")
    assert len(figure.axes[0].lines) == 50
    assert "50 of 1,000 curves" in figure.get_suptitle()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_plots_leave_matplotlib_as_it_was(opened):
    before, managers = dict(dict.items(matplotlib.rcParams)), _pylab_helpers.Gcf.get_num_fig_managers()
    report.plot_fan(opened("names")).savefig(io.BytesIO())
    assert _pylab_helpers.Gcf.get_num_fig_managers() == managers
    assert dict(dict.items(matplotlib.rcParams)) == before


def test_a_page_reads_a_cube_in_small_parts(launch, monkeypatch):
    store, shapes, read = launch("simulation.paths=4200 simulation.step_days=5 csa=none"), [], Reader.read

    def watched(self, name, *index):
        part = read(self, name, *index)
        shapes.extend([part.shape] * (name in CUBES))
        return part

    monkeypatch.setattr(Reader, "read", watched)
    gridlmm.run(["task=report", f"source={store}"])
    assert shapes == [(4096, 128), (4096, 25)]


@pytest.mark.parametrize(
    ("name", "plot", "message"),
    [
        ("thousand", report.plot_fan, "no value. It needs output.cubes"),
        ("thousand", report.plot_seeds, "seed=1,2,3"),
        ("grid", report.plot_audit, "valuation.audit"),
        ("grid", report.plot_fit, "not fitted to quotes"),
        ("grid", report.plot_prices, "task=price"),
        ("prices", report.plot_profiles, "task=exposure"),
        ("book", report.plot_sweep, "keys that vary"),
        ("grid", lambda study: report.plot_sweep(study, "csa.mpor_days"), "not swept"),
        ("grid", lambda study: report.plot_sweep(study, measures="pfe"), "not a measure"),
        ("grid", lambda study: report.plot_profiles(study, "value"), "profiles are epe"),
        ("grid", lambda study: report.plot_profiles(study.epe), "whole study"),
    ],
)
def test_a_plot_says_what_it_needs(opened, name, plot, message):
    with pytest.raises(InputError, match=message):
        plot(opened(name))

"""What a study's checks of its own model say: one line, a table, and a warning where something is off."""

import json

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.dates.clock import DAYS_A_YEAR
from gridlmm.dates.tenors import parse_tenor
from gridlmm.report.results import Results
from gridlmm.report.text import counted

LARGEST_Z = 5.0  # that chance explains, in a book of hundreds of netting sets
_USUAL_VOLATILITIES = (5e-4, 0.04)  # of a rate
_MEANT_AS_NONE = 1e-5
_LARGE_CORRELATION_GAP = 0.25
_MANY_ABSORBED = 0.05
_FEWEST_PATHS = 100  # for a z-score to mean much
_FORMULA_ERROR = 0.02  # of a price, which is within the approximate formulas' own
_SHOWN_PAIR = "1Y-5Y"


def z_scores(results: Results) -> Floats | None:
    """By point and name: each netting set's martingale test, or each trade's price against its formula."""
    if not results.has_prices:
        return results.read("martingale_z") if "martingale_z" in results else None
    price, stderr, formula = (results.read(f"price{name}") for name in ("", "_stderr", "_analytic"))
    return np.asarray((price - formula) / np.where(stderr > 0, np.hypot(stderr, 1e-9 * formula), np.nan))


def shares(results: Results, name: str) -> Floats:
    """Of the paths that `name` counts, by point."""
    counts = results.read(name)[[results.index("simulation", point) for point in results.points.tolist()]]
    return np.asarray(counts / results.read("paths"))


def before_the_stress(results: Results) -> str:
    """To follow a figure of the model, which a store keeps as it was fitted."""
    unstressed = {"stress.rates": 0, "stress.file": None, "stress.volatility": 1}
    return " before the stress" * any(results.config.get(key, value) != value for key, value in unstressed.items())


def line(results: Results) -> str:
    """With a range where a sweep's models differ. It is empty for a store of release 1."""
    if "rate_volatility" not in results:
        return ""
    by_rate = zip(results.read("rate_years").tolist(), 1e4 * results.read("rate_volatility").T, strict=True)
    rates = [f"{years}Y {_span(values, '.0f')}" for years, values in by_rate if np.isfinite(values).any()]
    parts = [f"rate volatility {', '.join(rates)} bp a year{before_the_stress(results)}"] * bool(rates)
    shown = results.read("forward_pair").tolist().index(_SHOWN_PAIR)
    asked, reached = (results.read(f"correlation_{name}")[:, shown] for name in ("asked", "reached"))
    if np.isfinite(reached).any():
        parts.append(f"{_SHOWN_PAIR} correlation {_span(reached, '.2f')} (asked {_span(asked, '.2f')})")
    if (scores := z_scores(results)) is not None and np.isfinite(scores).any():
        parts.append(f"{'formula' if results.has_prices else 'martingale'} |z| up to {np.nanmax(np.abs(scores)):.1f}")
    for name in ("exploded", "absorbed"):
        if f"{name}_paths" in results and np.isfinite(found := shares(results, f"{name}_paths")).any():
            parts.append(f"{100 * np.nanmax(found):.2g}% {name}".replace("1e+02", "100"))
    return f"Checks: {'; '.join(parts)}" if parts else ""


def _span(values: Floats, style: str) -> str:
    return " to ".join(dict.fromkeys(format(value, style) for value in (np.nanmin(values), np.nanmax(values))))


def cautions(results: Results) -> list[str]:
    found = [_on_explosions(results), _on_absorption(results), _on_martingales(results)]
    if "rate_volatility" in results:
        found += [_on_volatilities(results), _on_correlations(results)]
    return [text for text in found if text]


def _setting(results: Results, key: str, point: int) -> object:
    swept = results.swept.get(key) or results.swept.get(key.removesuffix(".method"))
    return swept[point] if swept else results.config.get(key)


def _normal_forwards(results: Results, point: int) -> str:
    """How to give this point's model normal forwards of the same volatility."""
    method, level, file = (_setting(results, f"volatility.{key}", point) for key in ("method", "level", "file"))
    fitted = [
        f" volatility.{key}=false"
        for key in ("fit_shift", "fit_alpha")
        if _setting(results, f"volatility.{key}", point) is True
    ]
    advice = "Normal forwards do not. For the same volatility today, use model.alpha=0"
    if method == "saved":
        return "Calibrate the saved model again with model.alpha=0."
    if method == "loadings":
        return "Give the loadings as normal volatilities, with model.alpha=0."
    raw = level not in (None, "null") and _setting(results, "volatility.quote", point) not in ("black", "normal")
    raw = raw and _setting(results, "volatility.shift", point) in (None, "null")
    if not raw or method not in ("constant", "exponential") or file not in (None, "null"):
        return advice + "".join(fitted)
    model = results.index("calibration", point)
    scale = np.nanmean(
        (results.read("initial_forward", model) + results.read("shift", model)) ** results.read("alpha", model)
    )
    normal = float(results.outline(model)["parameters"]["level" if method == "constant" else "gamma"]) * scale
    return f"{advice} volatility.quote=normal volatility.level={normal:.3g}"


def _on_explosions(results: Results) -> str:
    if "exploded_paths" not in results or not (exploded := shares(results, "exploded_paths")).any():
        return ""
    point = int(exploded.argmax())
    return (
        f"{counted(round(exploded[point] * results.read('paths')[point]), 'path')} exploded{results.at(point)}: a "
        "forward rose above 1,000%. They are kept, with forwards held below 10,000%, and can dominate undiscounted "
        f"EPE, ES and high PFE. Lognormal forwards explode over long horizons. {_normal_forwards(results, point)}"
    )


def _on_absorption(results: Results) -> str:
    absorbed = np.nan_to_num(shares(results, "absorbed_paths")) if "absorbed_paths" in results else np.zeros(1)
    if absorbed[point := int(absorbed.argmax())] <= _MANY_ABSORBED:
        return ""
    return (
        f"On {absorbed[point]:.0%} of the paths{results.at(point)} a forward is absorbed at -model.shift, which caps "
        f"exposure to falling rates. CEV forwards stay there for good. {_normal_forwards(results, point)}"
    )


def _on_martingales(results: Results) -> str:
    if (scores := z_scores(results)) is None:
        return ""
    sizes = np.nan_to_num(np.abs(scores)) * (results.read("paths") >= _FEWEST_PATHS)[:, None]
    if results.has_prices:
        errors = results.read("price") - results.read("price_analytic")
        sizes *= np.abs(errors) > _FORMULA_ERROR * np.abs(results.read("price_analytic"))
    if not (count := int((sizes > LARGEST_Z).sum())):
        return ""
    point, place = map(int, np.unravel_index(sizes.argmax(), sizes.shape))
    where, score = f"{results.names[place]}{results.at(point)}", f"{sizes[point, place]:.0f} standard errors"
    if results.has_prices:
        return (
            f"Simulation and formula disagree in {counted(count, 'case')}: the trade {where} simulates "
            f"{errors[point, place]:+,.6g} from its formula, or {score}. If that moves with a shorter "
            "simulation.step_days, without simulation.long_step, the step is at fault. If not, the formula is, as "
            "one for a swaption or for a caplet between tenor dates is approximate."
        )
    return (
        f"The martingale test fails in {counted(count, 'case')}: the discounted flows of the netting set {where} "
        f"average {results.read('martingale_error')[point, place]:+,.6g} from its value today, or {score}. "
        "Its figures err by more than their standard errors. Try a shorter simulation.step_days, "
        "model.scheme=predictor_corrector, or valuation.method=regression, which needs no approximate formula."
    )


def _user(results: Results, model: int) -> int:
    return int((results.read("calibration_index") == results.read("calibration")[model]).argmax())


def _on_volatilities(results: Results) -> str:
    highest, (low, high) = np.fmax.reduce(results.read("rate_volatility"), axis=1), _USUAL_VOLATILITIES
    if not (odd := (highest > high) | ((highest < low) & (highest > _MEANT_AS_NONE))).any():
        return ""
    model = int(odd.argmax())
    return (
        f"Rates move by up to {1e4 * highest[model]:,.1f} bp a year{results.at(_user(results, model))}, where "
        "markets have 20 to 200. volatility.level and loadings are coefficients of (L + shift)^alpha, unless "
        "volatility.quote=black or volatility.quote=normal says how the level is meant."
    )


def _on_correlations(results: Results) -> str:
    """Of the forwards that the model has. One factor is a choice of no decorrelation at all."""
    asked, reached = (results.read(f"correlation_{name}") for name in ("asked", "reached"))
    ends = np.fmax.reduce(results.read("tenor_time"), axis=1)[:, None]
    drifts = [_setting(results, "model.measure", _user(results, model)) == "real_world" for model in range(len(ends))]
    if any(drifts) and "simulation_outline" in results:
        # Such a model runs far beyond the book, for its drift alone.
        outlines = map(json.loads, results.read("simulation_outline").tolist())
        ends[drifts] = np.minimum(ends[drifts], max(max(each["last_days"]) for each in outlines) / DAYS_A_YEAR)
    pairs = results.read("forward_pair").tolist()
    years = [tenor.years for pair in pairs if (tenor := parse_tenor(pair.split("-")[1]))]
    several = np.array([results.outline(model)["factors"] > 1 for model in range(len(asked))])[:, None]
    gaps = np.nan_to_num(np.abs(reached - asked)) * several * (np.array(years) < ends + 0.05)
    if gaps.max() <= _LARGE_CORRELATION_GAP:
        return ""
    model, pair = map(int, np.unravel_index(gaps.argmax(), gaps.shape))
    point = _user(results, model)
    ladder = ", or use correlation.reduction=ladder" * (_setting(results, "correlation.reduction", point) != "ladder")
    return (
        f"The {pairs[pair]} forwards have a correlation of {reached[model, pair]:.2f}{results.at(point)}, "
        f"where {asked[model, pair]:.2f} was asked for, so curve trades' exposure is off. Raise model.factors{ladder}."
    )

"""What a study's figures call for in words, on the terminal and on the page alike."""

from typing import Any

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.report import backtest, self_checks
from gridlmm.report.results import Results
from gridlmm.report.text import counted

AUDIT = "Audit: the study's values less nested simulation. An RMS error near the nested noise is no error."

_MATERIAL_BIAS = 0.02  # of the profile's mean level
_SETTINGS = ("level", "gamma", "kappa")  # without quotes, these parameters only repeat the config
_PARAMETERS = 12
_NEAR_THE_MONEY = 0.01


def cautions(results: Results) -> list[str]:
    found = _on_totals(results) if "peak_pfe" in results else []
    found += backtest.cautions(results) if results.has_backtest else []
    found += self_checks.cautions(results)
    if "im_failure" in results and len(failed := np.argwhere(np.isfinite(shares := results.read("im_failure")))):
        point, place = failed[shares[tuple(failed.T)].argmax()].tolist()
        found.append(
            f"Initial margin fails its conditional back-test in {counted(len(failed), 'case')}. In the netting set "
            f"{results.names[place]}{results.at(point)}, it is exceeded on {shares[point, place]:.2%} of "
            "one kind of path, so exposure after it is in doubt. im_exceedance_by_margin, _by_rate and _by_exercise in "
            "the store show which. More simulation.paths, up to 8,192, help the fit."
        )
    if "epe_inner_bias" in results:
        bias, epe = (results.over_time(name, np.nansum) for name in ("epe_inner_bias", "epe"))
        if (share := (bias / np.where(epe > 0, epe, np.inf)).max()) > _MATERIAL_BIAS:
            found.append(
                f"Inner noise biases EPE upward by about {share:.1%} or more (epe_inner_bias in the store). "
                "Raise valuation.inner_paths."
            )
    return found


def _on_totals(results: Results) -> list[str]:
    what = "CVA, DVA, EEPE, EAD, mean collateral and the peaks are taken over the reported dates alone"
    risk = "They miss or over-weigh the days after payments, and can be wrong several times over."
    found = []
    if (results.totals == "reported").any():
        found.append(f"With risk.totals=reported, {what}. {risk}")
    if (results.totals == "coarse").any():
        if "totals" not in results:
            cause, remedy = "an earlier gridlmm wrote this store", "Run the study again"
        elif results.task == "margin":
            cause, remedy = (
                "the source has no daily values",
                "Run the source again with risk.totals=exact and no nested valuation",
            )
        else:
            cause, remedy = (
                "nested valuation has no daily values",
                "Use valuation.method=auto or simulation.step_days=1",
            )
        found.append(f"As {cause}, {what}. {risk} {remedy} for exact totals.")
    return found


def quote_kind(results: Results, model: int) -> str:
    """Empty for a model that was not fitted to quotes."""
    return str(results.read("quote_kind")[model]) if "quote_kind" in results else ""


def quote_unit(kind: str) -> tuple[float, str]:
    return (1e4, "bp") if kind == "normal" else (100, "%")


def model_lines(results: Results, model: int) -> list[str]:
    lines, kind, explained = [], quote_kind(results, model), results.read("variance_explained", model)
    if shares := [f"{share:.1%}" for share in explained[np.isfinite(explained)][:10]]:
        lines.append(f"Variance explained by factor: {', '.join(shares)}")
    parameters = results.outline(model)["parameters"].items()
    if fitted := [f"{name} = {value:.4g}" for name, value in parameters if kind or name not in _SETTINGS]:
        lines.append(f"Parameters: {', '.join(fitted[:_PARAMETERS])}{', ...' * (len(fitted) > _PARAMETERS)}")
    if kind:
        (scale, unit), count = quote_unit(kind), np.isfinite(results.read("market_volatility", model)).sum()
        error = scale * results.read("fit_rms", model)
        lines.append(f"RMS error over {count} {kind} volatilit{'y' if count == 1 else 'ies'}: {error:.2f} {unit}")
    return lines


def currency_lines(results: Results, model: int) -> list[str]:
    lines = []
    for code, own in results.outline(model).get("currencies", {}).items():
        lines += [f"{code}: {line}" for line in (*model_lines(results, own["calibration"]), _exchange_rate(own))]
    return lines


def _exchange_rate(own: dict[str, Any]) -> str:
    levels, (_, quotes, fitted) = own["fx_volatility"], np.array(own["fx_fit"])
    span = " to ".join(dict.fromkeys(f"{level:.2%}" for level in (min(levels), max(levels))))
    fit = f", within {np.abs(fitted - quotes).max():.2%} of {counted(len(quotes), 'quote')}" if len(quotes) else ""
    return f"Spot {own['spot']:.6g}, with a volatility of {span}{fit}"


def accuracy_lines(results: Results, model: int) -> list[str]:
    """The fit by simulation, and at the strikes that were not fitted."""
    lines, (scale, unit) = [], quote_unit(quote_kind(results, model))
    if "simulated_volatility" in results and (known := np.isfinite(results.read("simulated_volatility", model))).any():
        errors, labels = (results.read(name, model)[known] for name in ("quote_price_error", "quote_label"))
        worst = np.abs(errors).argmax()
        lines.append(
            f"Simulated prices: RMS error {_rms(errors):.1%}, at worst {errors[worst]:+.1%} for {labels[worst]}"
        )
    if "smile_label" in results and (known := np.isfinite(results.read("smile_strike", model))).any():
        market, fitted, strike, forward, expiry = (
            results.read(f"smile_{name}", model)[known]
            for name in ("market_volatility", "model_volatility", "strike", "forward", "expiry")
        )
        near = np.abs(strike - forward) <= _NEAR_THE_MONEY + 1e-9
        later = near & (expiry > 0.95) & (expiry[near] <= 0.95).any()  # the shortest smiles are the most curved
        bands = {"within 100 bp of the money": near, "of those from a year's expiry on": later, "further out": ~near}
        parts = [
            f"{scale * _rms((fitted - market)[own]):.2f} {unit} over {own.sum():,} {name}"
            for name, own in bands.items()
            if own.any()
        ]
        lines.append(f"RMS error at the other strikes: {'; '.join(parts)}")
    return lines


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def model_users(results: Results) -> tuple[list[int], list[str]]:
    """The first point that uses each model, and the keys that tell those points apart."""
    users = results.first_users("calibration")
    return users.tolist(), results.varying(users)

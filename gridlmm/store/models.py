"""Models and their fits, as every store holds them."""

import datetime
import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.calibration.checks import PAIRS, rate_volatilities
from gridlmm.calibration.setup import Calibration, Fit
from gridlmm.curves.curve import Curve
from gridlmm.dates.clock import Clock
from gridlmm.dates.index_names import read_index_name
from gridlmm.dates.indexes import Index
from gridlmm.errors import InputError
from gridlmm.model.cross_currency import FxVolatility
from gridlmm.model.lmm import Model
from gridlmm.store.reading import Reader

log = logging.getLogger(__name__)

# The variable of each of a fit's arrays. Release 1 stored the first five.
_QUOTES = {
    "expiry": "quote_expiry",
    "tenor": "quote_tenor",
    "strike": "quote_strike",
    "market": "market_volatility",
    "model": "model_volatility",
    "forward": "quote_forward",
    "price_error": "quote_price_error",
    "simulated": "simulated_volatility",
    "simulated_stderr": "simulated_volatility_stderr",
}
_SMILE = {part: f"smile_{name.removeprefix('quote_')}" for part, name in _QUOTES.items() if "simulated" not in part}


@dataclass(frozen=True, eq=False)
class SavedModel:
    """A calibration with the market that it was made on. `tenor` is the text of `model.tenor`.

    The reporting currency's has the `foreign` ones, and their `cross_correlation` as `CrossCurrency` orders it, for
    first factors that raise rates.
    """

    calibration: Calibration
    clock: Clock
    tenor: str
    tenor_days: Ints
    curve: Curve
    discount_curve: Curve | None
    rate_volatilities: Floats
    index_curves: Mapping[Index, Curve] = field(default_factory=dict)
    currency: str | None = None
    foreign: Mapping[str, "SavedCurrency"] = field(default_factory=dict)
    cross_correlation: Floats | None = None


@dataclass(frozen=True, eq=False)
class SavedCurrency:
    """`fx_fit` has rows of expiries, quotes and the model's."""

    model: SavedModel
    spot: float
    fx_volatility: FxVolatility
    fx_fit: Floats


def _currencies_outline(saved: SavedModel, rows: Sequence[SavedModel]) -> dict[str, Any]:
    outline: dict[str, Any] = {"currency": saved.currency} if saved.currency else {}
    if saved.cross_correlation is not None:
        outline["cross_correlation"] = saved.cross_correlation.tolist()
        outline["currencies"] = {
            code: {
                "calibration": rows.index(each.model),
                "spot": each.spot,
                "fx_days": each.fx_volatility.days.tolist(),
                "fx_volatility": each.fx_volatility.levels.tolist(),
                "fx_fit": each.fx_fit[:, np.isfinite(each.fx_fit[-1])].tolist(),
            }
            for code, each in saved.foreign.items()
        }
    return outline


def _stack(arrays: Sequence[np.ndarray], fill: float | str = np.nan) -> np.ndarray:
    stacked = np.full(
        (len(arrays), *np.max([array.shape for array in arrays], axis=0)),
        fill,
        type(fill) if fill else object,
    )
    for row, array in zip(stacked, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return stacked


def _pillars(curve: Curve | None) -> list[list[float]] | None:
    return [curve.times.tolist(), curve.discount_factors.tolist()] if curve else None


def model_variables(models: Sequence[SavedModel]) -> dict[str, np.ndarray]:
    """The foreign currencies' models follow all of the reporting currency's."""
    models = [*models, *dict.fromkeys(each.model for saved in models for each in saved.foreign.values())]
    calibrations = [saved.calibration for saved in models]
    outlines = [
        {
            "calendar": saved.clock.calendar,
            "date": saved.clock.today and saved.clock.today.isoformat(),
            "tenor": saved.tenor,
            "tenor_days": saved.tenor_days.tolist(),
            "factors": saved.calibration.model.factors,
            "curve": _pillars(saved.curve),
            "discount_curve": _pillars(saved.discount_curve),
            "index": saved.curve.index and str(saved.curve.index),
            "index_curves": {str(index): _pillars(curve) for index, curve in saved.index_curves.items()},
            "parameters": {name: float(value) for name, value in saved.calibration.parameters.items()},
        }
        | _currencies_outline(saved, models)
        for saved in models
    ]
    variables = {
        "calibration_outline": np.array([json.dumps(outline) for outline in outlines], object),
        "tenor_time": _stack([each.model.tenor_times for each in calibrations]),
        "initial_forward": _stack([each.model.forwards for each in calibrations]),
        "loadings": _stack([each.model.loadings for each in calibrations]),
        "shift": np.array([each.model.shift for each in calibrations], float),
        "alpha": np.array([each.model.alpha for each in calibrations], float),
    }
    explained = np.full((len(models), variables["loadings"].shape[-1]), np.nan)
    for row, each in zip(explained, calibrations, strict=True):
        if each.explained is not None:
            row[: len(each.explained)] = each.explained[: len(row)]
    variables["variance_explained"] = explained
    variables["rate_volatility"] = np.array([saved.rate_volatilities for saved in models])
    unknown = np.full((2, len(PAIRS)), np.nan)
    correlations = np.array([unknown if each.correlations is None else each.correlations for each in calibrations])
    variables["correlation_asked"], variables["correlation_reached"] = correlations.swapaxes(0, 1)
    fits, smiles = [each.fit for each in calibrations], [each.smile for each in calibrations]
    if any(smiles):
        variables |= _fit_variables(smiles, "smile_label", _SMILE)
    if any(fits):
        variables |= _fit_variables(fits, "quote_label", _QUOTES)
        variables["quote_kind"] = np.array([fit.quote if fit else "" for fit in fits], object)
        variables["fit_rms"] = np.array([fit.rms if fit else np.nan for fit in fits])
    return variables


def _fit_variables(fits: Sequence[Fit | None], labels: str, names: dict[str, str]) -> dict[str, np.ndarray]:
    def values(fit: Fit | None, part: str) -> Floats:
        found = getattr(fit, part, None)
        return np.full(len(fit.labels) if fit else 0, np.nan) if found is None else found

    variables = {name: _stack([values(fit, part) for fit in fits]) for part, name in names.items()}
    return variables | {labels: _stack([np.array(fit.labels if fit else (), object) for fit in fits], "")}


def _read_fit(reader: Reader, index: int, labels: str, names: dict[str, str]) -> Fit | None:
    if labels not in reader or not (own := tuple(filter(None, reader.read(labels, index).tolist()))):
        return None
    arrays = {part: reader.read(name, index)[: len(own)] for part, name in names.items() if name in reader}
    return Fit(own, quote=str(reader.read("quote_kind")[index]), **arrays)


def model_count(reader: Reader) -> int:
    """Of the reporting currency."""
    outlines = [json.loads(text) for text in reader.read("calibration_outline").tolist()]
    foreign = [each["calibration"] for outline in outlines for each in outline.get("currencies", {}).values()]
    return int(min(foreign, default=len(outlines)))


def read_model(reader: Reader, index: int | None) -> SavedModel:
    count = model_count(reader)
    if (index is None and count > 1) or (index or 0) >= count:
        raise InputError(
            f"{reader.folder.location} holds {count} model(s). Set volatility.index to a number from 0 to {count - 1}; "
            "the store's calibration_index says which point has which."
        )
    return read_row(reader, index or 0)


def read_row(reader: Reader, index: int) -> SavedModel:
    outline = json.loads(reader.read("calibration_outline")[index])
    today = outline["date"] and datetime.date.fromisoformat(outline["date"])
    size = len(outline["tenor_days"]) - 1
    model = Model(
        reader.read("tenor_time", index)[: size + 1],
        reader.read("initial_forward", index)[:size],
        reader.read("loadings", index)[:size, :size, : outline["factors"]],
        float(reader.read("shift", index)),
        float(reader.read("alpha", index)),
    )
    if not reader.has_checksums and not model.loadings.any():
        log.warning(
            "The model in %s has no volatility. Unless that is meant, loadings/c is missing.", reader.folder.location
        )
    explained = reader.read("variance_explained", index)
    explained = explained[np.isfinite(explained)]
    curve, discounting = (
        Curve(outline["curve"][0], outline["curve"][1], today, _index(outline.get("index"))),
        outline["discount_curve"],
    )
    discount_curve = Curve(discounting[0], discounting[1], today) if discounting else None
    checked = "rate_volatility" in reader
    calibration = Calibration(
        model=model,
        fit=_read_fit(reader, index, "quote_label", _QUOTES),
        parameters=outline["parameters"],
        explained=explained if len(explained) else None,
        smile=_read_fit(reader, index, "smile_label", _SMILE),
        correlations=np.array([reader.read(f"correlation_{name}", index) for name in ("asked", "reached")])
        if checked
        else None,
    )
    volatilities = reader.read("rate_volatility", index) if checked else rate_volatilities(model)
    clock = Clock(outline["calendar"], today)
    index_curves = {
        read_index_name(name).index: Curve(times, factors, today, _index(name))
        for name, (times, factors) in outline.get("index_curves", {}).items()
    }
    tenor_days = np.array(outline["tenor_days"])
    foreign = {
        code: SavedCurrency(
            read_row(reader, each["calibration"]),
            each["spot"],
            FxVolatility(np.array(each["fx_days"]), np.array(each["fx_volatility"])),
            np.array(each["fx_fit"]),
        )
        for code, each in outline.get("currencies", {}).items()
    }
    return SavedModel(
        *(calibration, clock, outline["tenor"], tenor_days, curve, discount_curve, volatilities, index_curves),
        currency=outline.get("currency"),
        foreign=foreign,
        cross_correlation=np.array(outline["cross_correlation"]) if foreign else None,
    )


def _index(name: str | None) -> Index | None:
    return read_index_name(name).index if name else None

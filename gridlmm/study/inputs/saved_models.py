"""A saved model, taken to today's date and curve."""

import datetime
import hashlib
import logging
from dataclasses import replace

import numpy as np

from gridlmm.arrays import Ints
from gridlmm.calibration.checks import rate_volatilities
from gridlmm.errors import InputError
from gridlmm.market import Clock, Curve, Tenor
from gridlmm.products import Context
from gridlmm.settings import Dynamics, Settings
from gridlmm.store.folder import Folder
from gridlmm.store.models import SavedModel, read_model
from gridlmm.store.reading import Reader
from gridlmm.study.inputs.files import InputFiles

log = logging.getLogger(__name__)


def saved_model(point: Settings, inputs: InputFiles, otherwise: SavedModel | None = None) -> SavedModel | None:
    """The one that this point's `volatility` names, in the currency that its market does."""
    volatility, code, saved = point.volatility, point.market.currency, otherwise
    if volatility.method == "saved" and volatility.file:
        saved = inputs.once((volatility.file, volatility.index), lambda: _read_saved(point, inputs))
        if code and saved.currency not in (None, code):
            if code not in saved.foreign:
                raise InputError(
                    f"volatility.file={volatility.file} is a model of {saved.currency}, and not of {code}."
                )
            saved = saved.foreign[code].model
    if saved:
        _check_against_saved(point, saved, inputs)
    return saved


def _read_saved(point: Settings, inputs: InputFiles) -> SavedModel:
    folder = Folder.at(str(point.volatility.file), point.output.storage_options)
    saved = read_model(Reader(folder, "volatility.file"), point.volatility.index)
    model = saved.calibration.model
    arrays = [model.tenor_times, model.forwards, model.loadings]
    for each in saved.foreign.values():
        own = each.model.calibration.model
        arrays += [
            own.forwards,
            own.loadings,
            np.hstack([each.spot, *each.fx_volatility]),
            np.asarray(saved.cross_correlation),
        ]
    contents = b"".join(array.tobytes() for array in arrays)
    inputs.hashes[str(point.volatility.file)] = hashlib.sha256(contents).hexdigest()
    log.info(
        "Using the saved model: %d forwards of %s, %d factor(s), shift %g, alpha %g%s%s.",
        *(model.size, saved.tenor, model.factors, model.shift, model.alpha),
        "" if point.market.curve else ", on its own curve",
        ", with its own discount curve" if saved.discount_curve and not point.market.discount_curve else "",
    )
    return saved


def _check_against_saved(point: Settings, saved: SavedModel, inputs: InputFiles) -> None:
    model, given, default = saved.calibration.model, point.model, Dynamics()
    fixed = {"tenor": saved.tenor, "shift": model.shift, "alpha": model.alpha, "dates": (), "factors": model.factors}
    for name, value in fixed.items():
        # A model may keep no more factors than it has forwards to drive.
        unused = name == "factors" and model.factors == model.size - 1 <= given.factors
        chosen = f"model.{name}" in inputs.given or getattr(given, name) != getattr(default, name)
        if chosen and getattr(given, name) != value and not unused:
            raise InputError(
                f"model.{name}={getattr(given, name)} differs from the saved model's ({value}), which fixes it. "
                "Leave it out, or calibrate again."
            )


def rolled_curve(saved: SavedModel, curve: Curve, date: datetime.date | None, key: str) -> Curve:
    """One of the saved model's curves on a later date, as its forwards imply it. `key` would give a real one."""
    then = saved.clock.today
    if date is None or then is None or date == then:
        return replace(curve, date=date or then)
    if date < then:
        raise InputError(f"The saved model's curve is of {then}, and cannot be rolled back to {date}. Set {key}.")
    log.warning(
        "The saved model's curve is of %s, and is rolled to %s along its forwards. %s gives that day's own.",
        then,
        date,
        key,
    )
    elapsed = saved.clock.time(date)
    times = curve.times[curve.times > elapsed + 1e-6] if curve.last_time > elapsed + 1e-6 else np.array([elapsed + 1])
    return Curve(times - elapsed, curve.discount(times) / curve.discount(elapsed), date, curve.index)


def on_todays_market(saved: SavedModel, context: Context) -> SavedModel:
    """On another date, the tenor dates are as far from that one, and keep their loadings."""
    model, then, clock = saved.calibration.model, saved.clock, context.clock
    if clock.calendar != then.calendar:
        raise InputError(
            f"The saved model's tenor dates are those of market.calendar={then.calendar}. "
            "Use that calendar, or calibrate again."
        )
    tenor_days = _same_tenors(saved, clock, context.tenor)
    times = clock.times(tenor_days)
    forwards = context.curve.forwards(times)
    before, now = saved.discount_curve or saved.curve, context.discount_curve or context.curve
    same_others = np.allclose(before.discount(times), now.discount(times), rtol=0, atol=1e-12)
    same_others &= saved.index_curves.keys() == context.index_curves.keys() and all(
        np.allclose(curve.discount(times), context.index_curves[index].discount(times), rtol=0, atol=1e-12)
        for index, curve in saved.index_curves.items()
    )
    updated = replace(saved.calibration, model=replace(model, tenor_times=times, forwards=forwards))
    rolled, volatilities = bool(clock.today and then.today and clock.today != then.today), saved.rate_volatilities
    if rolled or not same_others or not np.allclose(forwards, model.forwards, rtol=0, atol=1e-12):
        if rolled:
            log.warning(
                "The saved model is of %s. On %s it keeps its volatilities by time ahead, and its fit no longer holds.",
                then.today,
                clock.today,
            )
        else:
            log.warning("The curve is not the one that the saved model was fitted on, so its fit no longer holds.")
        updated, volatilities = replace(updated, fit=None, smile=None), rate_volatilities(updated.model)
    return SavedModel(
        updated,
        clock,
        saved.tenor,
        tenor_days,
        context.curve,
        context.discount_curve,
        volatilities,
        context.index_curves,
        context.currency,
    )


def _same_tenors(saved: SavedModel, clock: Clock, tenor: Tenor) -> Ints:
    """Each tenor date as a multiple of the tenor, else as whole months or weeks, else as business days."""
    then, days = saved.clock, []
    if clock == then or not clock.has_calendar:
        return saved.tenor_days
    for day, years in zip(saved.tenor_days.tolist(), saved.calibration.model.tenor_times.tolist(), strict=True):
        guesses = (
            Tenor(round(years / tenor.years) * tenor.count, tenor.unit),
            Tenor(round(12 * years), "M"),
            Tenor(round(years * 365 / 7), "W"),
        )
        days.append(next((clock.day(guess) for guess in guesses if then.day(guess) == day), day))
    if (np.diff(days) <= 0).any():
        raise InputError(f"Two of the saved model's tenor dates fall on one day from {clock.today}. Calibrate again.")
    return np.array(days)

"""Moves of today's market, made once the trades are struck and the model is fitted."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.curves.curve import Curve
from gridlmm.curves.rates import log_discount
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError, listed
from gridlmm.products import Context
from gridlmm.readers.stress_file import read_rate_shifts
from gridlmm.settings import Settings
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.files import InputFiles

log = logging.getLogger(__name__)


class ZeroShift(NamedTuple):
    """What a currency's curves gain in log P at some `times`. It is linear between them, as a curve's own log P is."""

    times: Floats
    logs: Floats

    @classmethod
    def on(cls, curve: Curve, maturities: Floats, shifts: Floats) -> Self:
        """Shifts of the zero rate, interpolated to the pillars of the curve, and flat beyond the two ends."""
        times = np.union1d(curve.times, maturities[maturities > 0])
        times = np.append(times, times[-1] + 1)
        return cls(times, -times * np.interp(times, maturities, shifts))

    def at(self, times: Floats) -> Floats:
        return log_discount(self.times, self.logs, times)

    def applied(self, curve: Curve) -> Curve:
        times = np.union1d(curve.times, self.times)
        times = times[np.diff(times, prepend=0) > 1e-9]
        return replace(curve, times=times, discount_factors=curve.discount(times) * np.exp(self.at(times)))


class Move(NamedTuple):
    """Of one currency. All but the first multiply, and `volatility` may differ by forward."""

    rates: ZeroShift | None = None
    volatility: Floats | float = 1.0
    spot: float = 1.0
    fx_volatility: float = 1.0


Moves = Mapping[str, Move]  # by currency, with the reporting one under ""


def models_by_currency(saved: SavedModel) -> dict[str, SavedModel]:
    return {"": saved} | {code: each.model for code, each in saved.foreign.items()}


def shift_rows(point: Settings, inputs: InputFiles) -> dict[str | None, dict[Tenor, float]]:
    return inputs.read(read_rate_shifts, point.stress.file, "stress.file", point.files, None)


def stress_of(point: Settings, saved: SavedModel, inputs: InputFiles) -> Moves:
    stress, moves = point.stress, {}
    rows = shift_rows(point, inputs) if stress.file else {}
    if stress.fx != 1 and not saved.foreign:
        inputs.say_once(log.warning, "stress.fx has no effect with one currency.")
    if not (rows or stress.rates or stress.volatility != 1 or stress.fx != 1):
        return {}
    names = {code: code or saved.currency or saved.clock.conventions.currency for code in models_by_currency(saved)}
    if rows and None not in rows and (missing := [name for name in names.values() if name not in rows]):
        raise InputError(
            f"stress.file: {stress.file} has no shifts for {listed([name or 'this curve' for name in missing])}. Give "
            "each currency rows, or some rows no currency." + " market.currency names the curve's." * (not names[""])
        )
    if spare := sorted(set(filter(None, rows)) - set(names.values())):
        unused = f"stress.file: {stress.file} has shifts for {listed(spare)}, which the study has no curve in."
        inputs.say_once(log.warning, unused)
    for code, own in models_by_currency(saved).items():
        by_tenor = rows.get(names[code]) or rows.get(None) or {Tenor(0, "Y"): 0.0}
        maturities, shifts = np.array(sorted((own.clock.time(tenor), shift) for tenor, shift in by_tenor.items())).T
        rates = ZeroShift.on(own.curve, maturities, shifts + stress.rates) if (shifts + stress.rates).any() else None
        moves[code] = Move(rates, stress.volatility, stress.fx, stress.volatility)
    return moves


def _moved_curves(market: Context | SavedModel, shift: ZeroShift | None) -> dict[str, Any]:
    """All move alike, so the spreads between them stay."""
    if shift is None:
        return {}
    return {
        "curve": shift.applied(market.curve),
        "discount_curve": market.discount_curve and shift.applied(market.discount_curve),
        "index_curves": {index: shift.applied(curve) for index, curve in market.index_curves.items()},
    }


def moved_market(context: Context, moves: Moves) -> Context:
    foreign = dict(context.foreign)
    for code in foreign.keys() & moves.keys():
        own, move = foreign[code], moves[code]
        foreign[code] = replace(own, context=moved_market(own.context, {"": move}), spot=own.spot * move.spot)
    return (
        replace(context, foreign=foreign, **_moved_curves(context, moves.get("", Move()).rates)) if moves else context
    )


def moved_model(saved: SavedModel, moves: Moves, code: str = "") -> SavedModel:
    """Its loadings are held, but for a factor on them."""
    foreign = dict(saved.foreign)
    for name in foreign.keys() & moves.keys():
        own, move = foreign[name], moves[name]
        volatility = own.fx_volatility._replace(levels=own.fx_volatility.levels * move.fx_volatility)
        model = moved_model(own.model, moves, name)
        foreign[name] = replace(own, model=model, spot=own.spot * move.spot, fx_volatility=volatility)
    if code not in moves:
        return replace(saved, foreign=foreign)
    move, model_now = moves[code], saved.calibration.model
    curves = _moved_curves(saved, move.rates)
    forwards = curves["curve"].forwards(model_now.tenor_times) if curves else model_now.forwards
    try:
        moved = replace(
            model_now, forwards=forwards, loadings=model_now.loadings * np.reshape(move.volatility, (-1, 1))
        )
    except InputError as error:
        raise InputError(f"With {f'the {code}' if code else 'the'} rates moved: {error}") from None
    return replace(saved, calibration=replace(saved.calibration, model=moved), foreign=foreign, **curves)

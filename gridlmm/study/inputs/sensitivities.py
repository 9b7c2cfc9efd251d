"""The risk factors of a study, and for each netting set the way to its sensitivities."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.errors import InputError, listed
from gridlmm.products import Trade, Vanilla
from gridlmm.products.converted import Converted
from gridlmm.risk.credit import Credit
from gridlmm.settings import Capital, Settings
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.building import on_another_market
from gridlmm.study.inputs.credits import spread_bumps
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.inputs.prepare import Prepared, SharedSimulation
from gridlmm.study.inputs.simulation import Simulation
from gridlmm.study.inputs.stress import Move, ZeroShift, models_by_currency, moved_model, stress_of
from gridlmm.study.inputs.today import load_today
from gridlmm.study.inputs.todays_market import tenor_of
from gridlmm.valuation.adjoint.sweep import has_adjoint

log = logging.getLogger(__name__)

BASIS_POINT, PERCENT = 1e-4, 0.01
_RUN_OFF_YEARS = 0.1  # beyond the model's end, over which the curve still discounts

FactorKind = Literal["delta", "vega", "credit_delta", "fx_delta", "fx_vega"]


class Factor(NamedTuple):
    """`currency` is empty for the reporting one, and `years` is the pillar or the bucket."""

    kind: FactorKind
    currency: str = ""
    years: float = 0.0


CreditBumps = Mapping[MarginSet, Mapping[float, tuple[Credit, Credit]]]


@dataclass(eq=False, kw_only=True)
class Unmoved(SharedSimulation):
    credit_bumps: CreditBumps
    by_bumps: frozenset[MarginSet]


@dataclass(eq=False, kw_only=True)
class Bumped(SharedSimulation):
    """One side of a central difference."""

    factor: Factor
    sign: float


@dataclass(eq=False, kw_only=True)
class WithAdjoint(SharedSimulation):
    """Each factor's move up."""

    moves: Mapping[Factor, Move]


def with_companions(prepared: Prepared, inputs: InputFiles) -> Prepared:
    simulations, companions, factors = [], list[SharedSimulation](), set[Factor]()
    reasons: dict[str, dict[str, None]] = {}
    for shared in prepared.simulations:
        assert shared.margined is not None and shared.simulation is not None  # noqa: PT018
        point, saved = prepared.sweep.points[shared.parameters[0]], prepared.models[shared.model]
        every = dict(_moves(point, saved, 1.0))
        felt = {factor: move for factor, move in every.items() if _is_felt(factor, move, shared.simulation)}
        on_curves = {factor: move for factor, move in felt.items() if factor.kind in ("delta", "vega")}
        smooth, rough = list[MarginSet](), list[MarginSet]()
        for each in shared.margined.margin_sets:
            reason = _why_bumps(each, shared.simulation) if on_curves else None
            (rough if reason else smooth).append(each)
            if reason:
                reasons.setdefault(reason, {})[shared.outline.netting_sets[each.netting_set]] = None
        if smooth and on_curves:
            companions.append(WithAdjoint(**_part_of(shared, shared.simulation, smooth), moves=on_curves))
        stressed, today = moved_model(saved, stress_of(point, saved, inputs)), load_today(point, inputs)
        for sign in (1.0, -1.0):
            for factor, move in _moves(point, saved, sign):
                own = rough if factor in on_curves else _exposed(shared, factor.currency)
                if own and factor in felt:
                    moved = on_another_market(shared.simulation, point, today, _bumped(stressed, factor, move))
                    companions.append(Bumped(**_part_of(shared, moved, own), factor=factor, sign=sign))
        credit_bumps = _credit_bumps(shared, saved, inputs) if "credit" in point.sensitivities.kinds else {}
        factors |= {*every, *(Factor("credit_delta", "", years) for own in credit_bumps.values() for years in own)}
        simulations.append(Unmoved(**vars(shared), credit_bumps=credit_bumps, by_bumps=frozenset(rough)))
    for reason, names in reasons.items():
        log.info("Rate deltas and vegas come from bumps in %s: %s.", listed(list(names)), reason)
    if not factors:
        raise InputError("sensitivities.kinds=[fx] needs other currencies, under currencies.")
    return replace(prepared, simulations=simulations, companions=companions, axes=_axes(factors, prepared.models))


def _bumped(stressed: SavedModel, factor: Factor, move: Move) -> SavedModel:
    try:
        return moved_model(stressed, {factor.currency: move})
    except InputError as error:
        raise InputError(
            f"A bump of 1 bp at {factor.years:.4g} years takes the model too far. {error} "
            "Or choose fewer sensitivities.pillars."
        ) from None


def _moves(point: Settings, saved: SavedModel, sign: float) -> Iterator[tuple[Factor, Move]]:
    asked = point.sensitivities

    def years(key: str, texts: Sequence[str]) -> Floats:
        return np.unique([saved.clock.time(tenor_of(f"sensitivities.{key}", text)) for text in texts])

    buckets = years("buckets", asked.buckets)
    for code, own in models_by_currency(saved).items():
        pillars = years("pillars", asked.pillars) if asked.pillars else own.curve.times
        for pillar in pillars.tolist() if "rates" in asked.kinds else ():
            shift = ZeroShift.on(own.curve, pillars, sign * BASIS_POINT * (pillars == pillar))
            yield Factor("delta", code, pillar), Move(rates=shift)
        # The first forward has fixed, and goes on diffusing with the second one's volatility.
        fixings = own.calibration.model.tenor_times[:-1].clip(min=own.calibration.model.tenor_times[1])
        places = np.searchsorted(buckets[:-1], fixings - 0.02)
        for place, bucket in enumerate(buckets.tolist()) if "volatility" in asked.kinds else ():
            yield Factor("vega", code, bucket), Move(volatility=1 + sign * PERCENT * (places == place))
        if code and "fx" in asked.kinds:
            yield Factor("fx_delta", code), Move(spot=1 + sign * PERCENT)
        if code and "volatility" in asked.kinds:
            yield Factor("fx_vega", code), Move(fx_volatility=1 + sign * PERCENT)


def _is_felt(factor: Factor, move: Move, simulation: Simulation) -> bool:
    evolver = (
        simulation.currencies.given[factor.currency].evolver
        if simulation.currencies and factor.currency
        else simulation.evolver
    )
    if move.rates:
        times = evolver.timeline.times
        return bool(move.rates.at(np.append(times, times[-1] + _RUN_OFF_YEARS)).any())
    return factor.kind != "vega" or bool((np.asarray(move.volatility)[: evolver.model.size] != 1).any())


def _exposed(shared: SharedSimulation, code: str) -> list[MarginSet]:
    """Those that may depend on that currency's price."""
    assert shared.margined is not None and shared.simulation is not None  # noqa: PT018
    members = shared.simulation.members
    return [
        each
        for each in shared.margined.margin_sets
        if code in each.agreement.currencies or any(isinstance(trade, Converted) for trade in members[each.netting_set])
    ]


def _has_closed_form(trade: Trade) -> bool:
    if isinstance(trade, Converted):
        return not trade.option and all(map(_has_closed_form, trade.parts.values()))
    return isinstance(trade, Vanilla)


def _why_bumps(margin_set: MarginSet, simulation: Simulation) -> str | None:
    agreement, currencies = margin_set.agreement, simulation.currencies
    evolvers = [each.evolver for each in currencies.given.values()] if currencies else [simulation.evolver]
    reasons = {
        "sensitivities.method says so": margin_set.point.sensitivities.method == "bumps",
        "the adjoint needs model.alpha of 0 or 1, the log-Euler scheme and the spot measure": not all(
            map(has_adjoint, evolvers)
        ),
        "some trades there are valued by regression or simulation, or are FX options": not all(
            map(_has_closed_form, simulation.members[margin_set.netting_set])
        ),
        "a minimum transfer amount or rounding makes collateral jump": agreement.has_memory,
        "the adjoint does not follow initial margin": agreement.has_initial_margin,
        "the CSA is in another currency": set(agreement.currencies) & set(simulation.outline.currencies[1:]),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def for_losses(margin_set: MarginSet) -> MarginSet:
    """Without what CVA and FVA do not need."""
    point = margin_set.point
    lean = {"capital": Capital(), "risk": point.risk.model_copy(update={"by_trade": False})}
    return replace(margin_set, point=point.model_copy(update=lean), limit=None, counterparty_limit=None)


def _part_of(shared: SharedSimulation, simulation: Simulation, margin_sets: Sequence[MarginSet]) -> dict[str, Any]:
    """The fields of a companion that has only these margin sets, and their trades."""
    assert shared.margined is not None
    trades = [
        trade for index in sorted({each.netting_set for each in margin_sets}) for trade in simulation.members[index]
    ]
    valuation = simulation.valuation.model_copy(update={"audit": 0})
    return {
        "outline": simulation.outline,
        "model": shared.model,
        "simulation": replace(simulation, trades=trades, valuation=valuation, rate_days=()),
        "parameters": shared.parameters,
        "margined": replace(shared.margined, margin_sets=[for_losses(each) for each in margin_sets]),
    }


def _credit_bumps(shared: SharedSimulation, saved: SavedModel, inputs: InputFiles) -> CreditBumps:
    """As far as the first pillar beyond the netting set's end, as later ones change nothing."""
    assert shared.margined is not None
    outline, discount, found = shared.outline, saved.discount_curve or saved.curve, {}
    for each in shared.margined.margin_sets:
        credit, given = each.credits[0], each.point.credit
        key = credit, discount, given.quote, bool(given.file), outline.calendar
        bumps = inputs.once(key, partial(spread_bumps, credit, each.point, outline, discount))
        end = outline.clock.times(np.array(outline.last_days[each.netting_set] + each.agreement.settles_within))
        found[each] = dict(list(bumps.items())[: np.searchsorted(list(bumps), end) + 1])
    return found


def _axes(factors: set[Factor], models: Sequence[SavedModel]) -> dict[str, np.ndarray]:
    dims = {"pillar": "delta", "volatility_bucket": "vega", "credit_pillar": "credit_delta"}
    axes = {dim: np.unique([each.years for each in factors if each.kind == kind]) for dim, kind in dims.items()}
    codes = {code for saved in models for code in (*saved.foreign, saved.currency or "")}
    axes["curve_currency"] = np.array(sorted(codes) if any(saved.foreign for saved in models) else [], object)
    return {dim: labels for dim, labels in axes.items() if len(labels)}

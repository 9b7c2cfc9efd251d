"""From a point's settings, book and models to its simulation, with the warnings that those call for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridlmm.errors import InputError, listed
from gridlmm.model.cross_currency import CrossCurrency
from gridlmm.model.evolver import Evolver
from gridlmm.model.fx_variance import forward_variance
from gridlmm.products import Cashflows, Context, Trade
from gridlmm.products.checks import checked
from gridlmm.products.contingent import Contingent, SwapOption
from gridlmm.products.converted import Converted, all_flows
from gridlmm.products.positions import Position, positions_of
from gridlmm.settings import Currency, Settings
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.currency_models import evolver_of, run_off_rate, tied
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.foreign_markets import about, foreign_currencies
from gridlmm.study.inputs.histories import follows_a_trend, read_rate_history
from gridlmm.study.inputs.holdings import Holdings, normal_volatilities, with_outlook
from gridlmm.study.inputs.maturities import NEGLIGIBLE, FlowSizes, Member
from gridlmm.study.inputs.models import days_to_cover
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.real_world import in_the_real_world
from gridlmm.study.inputs.simulation import Simulation
from gridlmm.study.inputs.stress import Moves, moved_market, moved_model, stress_of
from gridlmm.study.inputs.today import Today
from gridlmm.study.inputs.todays_market import tenor_of
from gridlmm.valuation.contingent import inner_evolver
from gridlmm.valuation.formula_prices import is_european
from gridlmm.valuation.fx_options import corrections

_LARGEST_STEP_VARIANCE = 0.1  # of log(forward + shift). Beyond it, the default study's CVA is 2% off


def build_simulation(
    point: Settings,
    today: Today,
    saved: SavedModel,
    *,
    revalues: bool,
    stress: Moves | None = None,
    holdings: bool = True,
) -> Simulation:
    """One that `revalues` needs the trades' future values, and not just their flows. SA-CCR needs `holdings`."""
    saved, market = moved_model(saved, stress or {}), moved_market(today.context, stress or {})
    context, options, model, clock = today.context, point.simulation, saved.calibration.model, today.context.clock
    evolver, inner, currencies = _evolvers(point, today, saved, revalues=revalues)
    if point.model.measure == "terminal":
        _warn_of_uneven_weights(evolver, today)
    if revalues:
        _warn_of_a_long_step(evolver, context)

    trades, method = list(today.trades), point.valuation.method
    each_flows = [all_flows(trade) for trade in trades]
    flows = Cashflows.join(each_flows)
    if method == "analytic":
        _require_closed_forms(trades)
    if options.long_step:
        if revalues:
            raise InputError("simulation.long_step skips dates, so it serves task=price alone.")
        if currencies:
            raise InputError("simulation.long_step serves one currency alone.")
        firsts = np.r_[flows.coupons.fixing, flows.payments.pay]
        if model.alpha in (0, 1):
            evolver = evolver.with_long_step(int(firsts.min()))
        else:
            context.note("long step", "simulation.long_step has no effect under CEV, whose skew one step would miss.")

    members: dict[str, list[Member]] = {}
    for trade, own in zip(trades, each_flows, strict=True):
        members.setdefault(trade.netting_set, []).append((trade, own))
    names = sorted(members)
    last_days = [max(trade.last_day for trade, _ in members[name]) for name in names]
    sizes = [FlowSizes.of(members[name], exact=revalues and point.output.cubes != "none") for name in names]
    maturities = [each.maturity for each in sizes]
    if revalues:
        _warn_of_negligible_trades(dict(zip(names, maturities, strict=True)), trades, today)

    exercises = [trade.days for trade in trades if isinstance(trade, SwapOption)]
    converted = [trade for trade in trades if isinstance(trade, Converted)]
    conversions = np.unique(np.concatenate([np.zeros(0, np.int64), *(trade.event_days for trade in converted)]))
    breaks = sorted({trade.break_day for trade in trades if trade.break_day})
    if breaks and not revalues:
        context.note(
            "break", "A break at market value leaves a price as it is. The loss quantiles here are without it."
        )
    outline = Outline(
        *(options.paths, options.sampler, options.step_days, clock.calendar),
        date=clock.today.isoformat() if clock.today else None,
        netting_sets=names,
        last_days=last_days,
        pay_days=np.unique(
            np.concatenate([flows.payments.pay, flows.coupons.pay, *exercises, np.array(breaks, int), conversions])
        ).tolist(),
        break_days=breaks or None,
        **_from_the_market(saved, last_days),
        maturities=maturities,
        counterparties=[today.counterparties.get(name, name) for name in names] if today.counterparties else None,
        currency=saved.currency,
        conversion_days=conversions.tolist() or None,
    )
    if revalues and holdings:
        outline = replace(
            outline, holdings=_holdings(dict(zip(names, sizes, strict=True)), today, market, evolver, currencies)
        )
    rate_days = tuple(clock.day(tenor_of("output.rates", text)) for text in point.output.rates)
    regress = revalues and method in ("auto", "regression")
    held = {trade.option for trade in converted if trade.option}
    missed = corrections(currencies, held) if currencies else {}
    if held and revalues and (method == "nested" or point.valuation.audit):
        context.note(
            "fx options", "FX options keep their formula under nested valuation, and so the audit does not test them."
        )
    simulation = Simulation(outline, evolver, inner, trades, point.valuation, regress, rate_days, currencies, missed)
    return simulation.without_closed_forms() if revalues and method in ("nested", "regression") else simulation


def exposure_simulation(point: Settings, today: Today, saved: SavedModel, inputs: InputFiles) -> Simulation:
    """Under the point's stress and measure."""
    stress, histories = stress_of(point, saved, inputs), {}
    simulation = build_simulation(point, today, saved, revalues=True, stress=stress)
    if point.model.measure != "real_world":
        return simulation
    if follows_a_trend(point):
        histories[""] = read_rate_history(point, saved.clock, inputs)
        for code, own in foreign_currencies(point, inputs, today.saved).items():
            with about(code):
                histories[code] = read_rate_history(own.point, saved.clock, inputs.of_currency(code))
    return in_the_real_world(simulation, moved_model(saved, stress), histories, today.last_day)


def on_another_market(simulation: Simulation, point: Settings, today: Today, saved: SavedModel) -> Simulation:
    """The same book, steps and draws."""
    evolver, inner, currencies = _evolvers(point, today, saved, revalues=True)
    inner = replace(inner, step_days=simulation.inner.step_days)
    if currencies and simulation.currencies:
        steps = {code: each.inner.step_days for code, each in simulation.currencies.given.items()}
        given = currencies.given.items()
        currencies = replace(
            currencies,
            given={code: replace(each, inner=replace(each.inner, step_days=steps[code])) for code, each in given},
        )
    return replace(
        simulation,
        outline=replace(simulation.outline, **_from_the_market(saved, simulation.outline.last_days)),
        evolver=evolver,
        inner=inner,
        currencies=currencies,
        missed=corrections(currencies, set(simulation.missed)) if currencies else {},
        rate_days=(),
    )


def _evolvers(
    point: Settings, today: Today, saved: SavedModel, *, revalues: bool
) -> tuple[Evolver, Evolver, CrossCurrency | None]:
    """The reporting currency's for the outer and for the inner paths, and the whole model if there are several."""
    horizon = days_to_cover(point, today)
    if point.model.horizon:
        horizon = max(horizon, saved.clock.day(tenor_of("model.horizon", point.model.horizon)))
    evolver = replace(
        evolver_of(saved, horizon),
        measure="terminal" if point.model.measure == "terminal" else "spot",
        scheme=point.model.scheme,
        sampler=point.simulation.sampler,
        seed=point.seed,
        step_days=point.simulation.step_days,
    )
    if not saved.foreign:
        return evolver, inner_evolver(evolver, point.valuation.inner_step_days), None
    currencies = _currencies(point, today, saved, evolver, revalues=revalues)
    return evolver, currencies.home.inner, currencies


def _from_the_market(saved: SavedModel, last_days: Sequence[int]) -> dict[str, Any]:
    """Those fields of an `Outline`."""
    spots = {str(saved.currency): 1.0} | {code: each.spot for code, each in saved.foreign.items()}
    return {
        "run_off_rate": run_off_rate(saved, saved.clock, max(last_days)),
        "own_run_off_rates": [run_off_rate(saved, saved.clock, day) for day in last_days],
        "spots": spots if saved.foreign else None,
    }


def _holdings(
    sizes: Mapping[str, FlowSizes], today: Today, market: Context, evolver: Evolver, currencies: CrossCurrency | None
) -> list[Holdings]:
    book, found = {terms.id: terms for terms in today.book}, {name: (list[str](), list[Position]()) for name in sizes}
    for trade in today.trades:
        ids, rows = found[trade.netting_set]
        ids.append(trade.id)
        rows += positions_of(checked(book[trade.id])[0], trade, today.context, market)
    evolvers = {code: each.evolver for code, each in currencies.given.items()} if currencies else {}
    volatilities = {code: normal_volatilities(each) for code, each in (evolvers | {"": evolver}).items()}

    def fx_deviation(pair: str, years: float) -> float:
        assert currencies is not None
        return math.sqrt(forward_variance(currencies, (pair[:3], pair[3:]), years).total / years)

    return [
        Holdings(ids, with_outlook(rows, market, volatilities, fx_deviation), sizes[name])
        for name, (ids, rows) in found.items()
    ]


def _currencies(point: Settings, today: Today, saved: SavedModel, home: Evolver, *, revalues: bool) -> CrossCurrency:
    evolvers = {str(saved.currency): home}
    for code, own in saved.foreign.items():
        horizon = int(own.model.clock.next_days(saved.clock, np.array(today.last_day)))
        scheme = (point.currencies.get(code) or Currency()).model.scheme
        evolvers[code] = replace(evolver_of(own.model, horizon), scheme=scheme, step_days=home.step_days)
        if revalues:
            with about(code):
                _warn_of_a_long_step(evolvers[code], today.context.foreign[code].context)
    return tied(saved, evolvers, point.valuation.inner_step_days, today.last_day)


def _require_closed_forms(trades: Sequence[Trade]) -> None:
    parts = (part for trade in trades for part in (trade.parts.values() if isinstance(trade, Converted) else [trade]))
    if without := [part.id for part in parts if isinstance(part, Contingent) and not is_european(part)]:
        raise InputError(
            f"valuation.method=analytic, but there is no formula for trade(s) {', '.join(without[:10])}. "
            "Use auto, regression or nested."
        )


def _warn_of_negligible_trades(maturities: Mapping[str, int], trades: Sequence[Trade], today: Today) -> None:
    if late := [trade.id for trade in trades if trade.last_payment > maturities[trade.netting_set]]:
        today.context.note(
            "negligible",
            f"Trade(s) {listed(late)} outlive the rest of their netting set, and all their flows are under "
            f"{NEGLIGIBLE:.1%} of its interest. They do not put off its end, where collateral is returned and the "
            "averages of EEPE and mean collateral stop. They still count in every exposure.",
        )


def _warn_of_a_long_step(evolver: Evolver, context: Context) -> None:
    """Daily valuation does not mend the scheme's own error, which grows with the variance of one step."""
    model = evolver.model
    if not model.alpha:
        return  # normal forwards have no relative volatility to bound
    relative = (model.loadings**2).sum(axis=2) * (model.forwards + model.shift) ** (2 * model.alpha - 2)
    daily_variance = float(np.triu(relative, 1).max()) / 252
    step = min(evolver.step_days, int(np.diff(evolver.timeline.tenor_days).max()))
    if step > 1 and daily_variance * step > _LARGEST_STEP_VARIANCE:
        context.note(
            f"step {evolver.step_days}",
            f"simulation.step_days={evolver.step_days} is too long a step for a relative volatility of up to "
            f"{np.sqrt(252 * daily_variance):.0%}, and the scheme's error can move every figure by several percent. "
            f"Use at most {max(int(_LARGEST_STEP_VARIANCE / daily_variance), 1)}.",
        )


def _warn_of_uneven_weights(evolver: Evolver, today: Today) -> None:
    """Under the terminal measure, discounting divides by a long bond, so a few paths can carry the mean."""
    model = evolver.model
    slopes = model.accruals * (model.forwards + model.shift) ** model.alpha / (1 + model.accruals * model.forwards)
    middle = model.size // 2
    variance = slopes[middle:] @ model.covariance(model.tenor_times[middle])[middle:, middle:] @ slopes[middle:]
    if variance > 0.25 or model.alpha > 1:
        today.context.note(
            "terminal",
            "With these dynamics and this horizon, discounted figures under model.measure=terminal rest on rare "
            "paths, and their standard errors are too small. Use model.measure=spot.",
        )

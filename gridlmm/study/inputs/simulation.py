"""One simulation: a model's paths and a book, shared by the points that differ only in their terms."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.curves.messages import listed
from gridlmm.errors import InputError
from gridlmm.model.evolver import Evolver
from gridlmm.model.timeline import Timeline
from gridlmm.products import Cashflows, Trade
from gridlmm.products.contingent import Contingent, SwapOption
from gridlmm.products.path_dependent import without_closed_form
from gridlmm.settings import Settings, Valuation
from gridlmm.store.models import SavedModel
from gridlmm.store.reading import Reader
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.maturities import NEGLIGIBLE, Member, maturity
from gridlmm.study.inputs.models import build_model, days_to_cover
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.today import Today
from gridlmm.study.inputs.todays_market import tenor_of
from gridlmm.valuation.contingent import Fitted, inner_evolver
from gridlmm.valuation.exercise import Rule
from gridlmm.valuation.flow_list import needs_model
from gridlmm.valuation.formula_prices import is_european
from gridlmm.valuation.regression import Segment
from gridlmm.valuation.training import fit_trades

log = logging.getLogger(__name__)

Fits = Mapping[str, tuple[Rule | None, list[Segment]]]

_LARGEST_STEP_VARIANCE = 0.1  # of log(forward + shift). Beyond it, the default study's CVA is 2% off


@dataclass(frozen=True, eq=False)
class Simulation:
    """`rate_days` has the length of each rate to store. `regress` is false where nothing needs a regression."""

    outline: Outline
    evolver: Evolver
    inner: Evolver
    trades: Sequence[Trade]
    valuation: Valuation
    regress: bool
    rate_days: tuple[int, ...]

    @cached_property
    def contingent(self) -> list[Contingent]:
        return [trade for trade in self.trades if isinstance(trade, Contingent)]

    @cached_property
    def members(self) -> list[list[Trade]]:
        """The trades of each netting set."""
        members: dict[str, list[Trade]] = {name: [] for name in self.outline.netting_sets}
        for trade in self.trades:
            members[trade.netting_set].append(trade)
        return list(members.values())

    @property
    def nested(self) -> bool:
        return self.valuation.method == "nested" and bool(self.contingent)

    @property
    def regressed(self) -> list[Contingent]:
        """The trades whose values rest on a regression."""
        return self.contingent if self.regress and not self.nested else []

    def fit(self, trades: Sequence[Contingent]) -> list[Fitted]:
        options = self.valuation
        return fit_trades(
            trades,
            self.inner,
            exercise=options.exercise,
            training_paths=options.training_paths,
            regress=self.regress,
        )

    def fitted(self, fits: Fits) -> dict[str, Fitted]:
        return {trade.id: Fitted(trade, self.inner, *fits[trade.id]) for trade in self.contingent if trade.id in fits}


@dataclass(frozen=True, eq=False)
class StoredSimulation:
    """One simulation of a finished store. The `places` are on that store's axes.

    Attributes:
        days, places: the days that have values, and where they are in time.
        prefix: of the names of the cubes to read, and of their time axis.
        value_stderr: by netting set, on the outline's `steps`.
        strays: how many paths exploded, and how many were absorbed.
        martingales: each netting set's error and z-score. Release 1 stored none, nor the absorbed paths.
    """

    outline: Outline
    reader: Reader
    index: int
    set_places: Ints
    days: Ints
    places: Ints
    prefix: str
    strays: Floats
    martingales: Floats
    value_stderr: Floats | None


def build_simulation(point: Settings, today: Today, saved: SavedModel, *, revalues: bool) -> Simulation:
    """One that `revalues` needs the trades' values on future dates, and not just their flows."""
    context, options, model = today.context, point.simulation, saved.calibration.model
    tenor_days, clock = saved.tenor_days, context.clock
    horizon = days_to_cover(point, today)
    if point.model.horizon:
        horizon = max(horizon, clock.day(tenor_of("model.horizon", point.model.horizon)))
    size = min(max(int(np.searchsorted(tenor_days, horizon)), 2), model.size)
    timeline = Timeline.from_market(clock, context.curve, tenor_days[: size + 1], discount_curve=context.discount_curve)
    dynamics = point.model.measure, point.model.scheme, options.sampler, point.seed, options.step_days
    evolver = Evolver(model.truncated(size), timeline, *dynamics)
    inner = inner_evolver(evolver, point.valuation.inner_step_days)
    if point.model.measure == "terminal":
        _warn_of_uneven_weights(evolver, today)
    if revalues:
        _warn_of_a_long_step(evolver, today)

    trades, method = list(today.trades), point.valuation.method
    each_flows = [_all_flows(trade) for trade in trades]
    flows = Cashflows.join(each_flows)
    if method == "analytic":
        _require_closed_forms(trades)
    if revalues and method in ("nested", "regression"):
        trades = [without_closed_form(trade, timeline.times) for trade in trades]
    if options.long_step:
        if revalues:
            raise InputError("simulation.long_step skips dates, so it serves task=price alone.")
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
    maturities = [maturity(members[name]) for name in names]
    if revalues:
        _warn_of_negligible_trades(dict(zip(names, maturities, strict=True)), trades, today)

    def run_off_rate(day: int) -> float:
        span = np.array([day, day + 10])
        return float(-np.diff(np.log(context.discount(span)))[0] / np.diff(clock.times(span))[0])

    exercises = [trade.days for trade in trades if isinstance(trade, SwapOption)]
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
            np.concatenate([flows.payments.pay, flows.coupons.pay, *exercises, np.array(breaks, int)])
        ).tolist(),
        break_days=breaks or None,
        run_off_rate=run_off_rate(today.last_day),
        own_run_off_rates=[run_off_rate(day) for day in last_days],
        maturities=maturities,
        counterparties=[today.counterparties.get(name, name) for name in names] if today.counterparties else None,
    )
    rate_days = tuple(clock.day(tenor_of("output.rates", text)) for text in point.output.rates)
    regress = revalues and method in ("auto", "regression")
    return Simulation(outline, evolver, inner, trades, point.valuation, regress, rate_days)


def with_seed(simulation: Simulation, seed: int) -> Simulation:
    """Much cheaper than building it again, and it shares the book's arrays."""
    return replace(
        simulation, evolver=replace(simulation.evolver, seed=seed), inner=replace(simulation.inner, seed=seed)
    )


def _all_flows(trade: Trade) -> Cashflows:
    if isinstance(trade, Contingent):
        return Cashflows.join([trade.known, Cashflows(trade.fixed.flows, trade.floating.flows)])
    if not isinstance(flows := getattr(trade, "cashflows", None), Cashflows):
        raise InputError(f"Trade {trade.id} resolved to a {type(trade).__name__}, which gridlmm cannot value.")
    return flows


def _require_closed_forms(trades: Sequence[Trade]) -> None:
    if without := [trade.id for trade in trades if isinstance(trade, Contingent) and not is_european(trade)]:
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


def _warn_of_a_long_step(evolver: Evolver, today: Today) -> None:
    """Daily valuation does not mend the scheme's own error, which grows with the variance of one step."""
    model = evolver.model
    if not model.alpha:
        return  # normal forwards have no relative volatility to bound
    relative = (model.loadings**2).sum(axis=2) * (model.forwards + model.shift) ** (2 * model.alpha - 2)
    daily_variance = float(np.triu(relative, 1).max()) / 252
    step = min(evolver.step_days, int(np.diff(evolver.timeline.tenor_days).max()))
    if step > 1 and daily_variance * step > _LARGEST_STEP_VARIANCE:
        today.context.note(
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


def option_evolver(point: Settings, today: Today, inputs: InputFiles) -> Evolver | None:
    """What values a book's options today. Terms can be checked without a model, so one that fails only warns."""
    if not any(map(needs_model, today.trades)):
        return None
    try:
        return build_simulation(point, today, build_model(point, today, inputs), revalues=False).inner
    except InputError as error:
        log.warning("Options have no amounts or values here, as the model could not be built: %s", error)
        return None

"""Any mix of trades in columns, such as netting sets, valued in one pass through time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields

import numpy as np

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.model.evolver import Evolver
from gridlmm.model.pausing import NOT_PAUSED, room_to_pause
from gridlmm.products.cashflows import Cashflows
from gridlmm.products.contingent import Contingent, SwapOption
from gridlmm.products.trade import Trade, Vanilla
from gridlmm.simd.lanes import LANES, aligned, padded, scratch
from gridlmm.valuation.bond_weights import without_zeros
from gridlmm.valuation.book import Book
from gridlmm.valuation.book_kernel import Totals
from gridlmm.valuation.caplets import caplet_room
from gridlmm.valuation.contingent import Fitted
from gridlmm.valuation.pass_kernel import DEFLATOR, Cubes, Observations, PassState, Window, run_window
from gridlmm.valuation.path_payoffs import PathPayoff, Progress, Request
from gridlmm.valuation.sensitivities import NO_RISK, empty_risk, measure_risk, plan_bumps
from gridlmm.valuation.swap_options import SwapOptions

Undecided = Mapping[str, Floats] | None  # by trade, the holder's nested value on each day and path

_OBSERVED_BYTES = 64_000_000  # of one window, for bumps and for payoffs that are written in NumPy
_FEWEST_ROWS = 4
_NONE_ENTERED, _NO_BREAKS = np.zeros(0, np.int64), np.zeros((0, 3), np.int64)


def closed_form_part(trades: Sequence[Trade]) -> Cashflows:
    """Ordered by their contents, so that sums round alike whatever the order of the rows in a file."""

    def contents(flows: Cashflows) -> list[bytes]:
        return [
            getattr(part, column.name).tobytes() for part in (flows.payments, flows.coupons) for column in fields(part)
        ]

    parts = [trade.cashflows for trade in trades if isinstance(trade, Vanilla)]
    parts += [trade.known for trade in trades if isinstance(trade, Contingent)]
    return Cashflows.join(sorted(parts, key=contents))


def empty_cubes(
    columns: int, rows: int, paths: int, *, with_flows: bool = True, with_risk: bool = False, currencies: int = 0
) -> Cubes:
    shape = rows, padded(paths)
    value, cashflow = (aligned((count, *shape), np.float32) for count in (columns, columns * with_flows))
    risk = empty_risk(columns, *shape) if with_risk else NO_RISK
    return Cubes(
        value,
        cashflow,
        aligned(shape, np.float32),
        np.zeros(shape[1]),
        np.ones(shape[1]),
        aligned((columns, shape[1])),
        risk,
        aligned((currencies, *shape), np.float32),
    )


def in_spans(rows: int, length: int) -> list[range]:
    return [range(start, min(start + length, rows)) for start in range(0, rows, length)]


class Portfolio:
    """Values `columns` on `days`, which start at 0. `fits` has each contingent trade by its id.

    With `nested`, the value of what is undecided comes from the caller. Without `revalue`, it serves `payoffs` alone,
    and breaks play no part. Otherwise `days` must hold the day of each break, as far as they go.
    """

    def __init__(
        self,
        evolver: Evolver,
        columns: Sequence[Sequence[Trade]],
        fits: Mapping[str, Fitted],
        days: Ints,
        *,
        nested: bool = False,
        revalue: bool = True,
    ) -> None:
        self._evolver, self._days, self._outputs = evolver, days, len(columns)
        columns, self._breaks = _split_by_break(columns, days) if revalue else (columns, _NO_BREAKS)
        self._output_of = [*range(self._outputs), *self._breaks[:, 1].tolist()]
        self._contingent = [
            (column, fits[trade.id])
            for column, trades in enumerate(columns)
            for trade in sorted(trades, key=lambda trade: trade.id)
            if isinstance(trade, Contingent)
        ]
        flows, self._options = [closed_form_part(trades) for trades in columns], None
        if held := [each for each in self._contingent if isinstance(each[1].trade, SwapOption)]:
            self._options = SwapOptions(evolver, held, days, outputs=self._output_of, revalue=revalue, nested=nested)
            flows += self._options.entered_flows
        self._book, self._width = Book(evolver, flows, days, revalue=revalue), len(flows)
        self._plan_payoffs(revalue=revalue, nested=nested)

        looks = [
            (days, np.full(len(days), evolver.model.size if revalue else 1)),
            (self._book.event_days, self._book.event_reach),
        ]
        looks += [(self._options.event_days, self._options.event_reach)] if self._options else []
        looks += [(each.trade.days, np.full(len(each.trade.days), each.reach)) for each, _ in self._payoffs]
        looked, reach = (np.concatenate(part) for part in zip(*looks, strict=True))
        within = looked <= days[-1]
        self._route = evolver.route(looked[within], reach[within], overnight_until=self._book.overnight_until)
        visited = self._route.steps["day"]
        self._stops = self._book.stops(visited)
        self._stops["busy"] = np.isin(visited, looked)
        self._option_tables = self._options and self._options.tables(visited)
        self._steps_through = self._route.index(days) + 1  # by row

    def _plan_payoffs(self, *, revalue: bool, nested: bool) -> None:
        """Each trade that is no swap option, with the columns that hold it."""
        payoffs: dict[str, tuple[PathPayoff, list[int]]] = {}
        count = 0
        for column, fitted in sorted(self._contingent, key=lambda each: each[1].trade.id):
            if not isinstance(fitted.trade, SwapOption):
                if fitted.trade.id not in payoffs:
                    payoff = PathPayoff(
                        fitted, self._evolver, self._days, first_portfolio=count, revalue=revalue, nested=nested
                    )
                    payoffs[fitted.trade.id], count = (payoff, []), count + sum(map(len, payoff.portfolios))
                payoffs[fitted.trade.id][1].append(self._output_of[column])
        self._payoffs = list(payoffs.values())
        parts = [weights for payoff, _ in self._payoffs for weights in payoff.portfolios]
        self._portfolios = without_zeros(parts) if parts else None

    def windows(self, first: int, cubes: Cubes, length: int, undecided: Undecided = None) -> Iterator[range]:
        """Take the paths from number `first` through time, and give each `length` rows once `cubes` has them."""
        return (rows for rows, _ in self.along(first, cubes, self._spans(cubes, length), undecided))

    def along(
        self, first: int, cubes: Cubes, spans: Sequence[range], undecided: Undecided = None
    ) -> Iterator[tuple[range, Singles]]:
        """The same for these runs of rows, each with the `Bumps.changes` of its values."""
        for rows, more, changes in self._run(first, cubes, spans):
            slots = np.arange(rows.start, rows.stop) % len(cubes.discount)
            for column, fitted in self._contingent if undecided else ():
                assert undecided is not None
                value = fitted.trade.position * undecided[fitted.trade.id][rows.start : rows.stop].astype(np.float64)
                values, settled = until_break(value[None], 0.0, self._days[rows.start : rows.stop], fitted.trade)
                _add(more, self._output_of[column], (values[0], settled))
                if fitted.trade.break_day and isinstance(fitted.trade, SwapOption):
                    cubes.gains[self._output_of[column]] += (settled * cubes.discount[slots]).sum(axis=0)
            for column, (value, cashflow) in more.items():
                cubes.value[column, slots] += value
                if len(cubes.cashflow):
                    cubes.cashflow[column, slots] += cashflow
            yield rows, changes

    def values(self, first: int, count: int, undecided: Undecided = None) -> Cubes:
        """On all the days."""
        cubes = empty_cubes(self._outputs, len(self._days), count)
        for _ in self.windows(first, cubes, len(self._days), undecided):
            pass
        return cubes

    def payoffs(self, first: int, count: int) -> Cubes:
        """With their `gains`, and no rows. `days` must hold every pay day."""
        cubes = empty_cubes(self._outputs, 0, count)
        for _ in self._run(first, cubes, self._spans(cubes, len(self._days))):
            pass
        return cubes

    def _scenarios(self, cubes: Cubes) -> int:
        return self._evolver.model.factors + 2 if len(cubes.risk.rate) else 1

    def longest_window(self, cubes: Cubes, length: int) -> int:
        """At most `length` rows, and fewer where their observations would take too much memory."""
        each_scenario = 8 * sum(each.observations_a_day for each, _ in self._payoffs) + 4 * len(cubes.risk.deviation)
        each_row = each_scenario * self._scenarios(cubes) * len(cubes.peak)
        return min(length, max(_OBSERVED_BYTES // each_row, _FEWEST_ROWS)) if each_row else length

    def _spans(self, cubes: Cubes, length: int) -> list[range]:
        return in_spans(len(self._days), self.longest_window(cubes, length))

    def _run(self, first: int, cubes: Cubes, spans: Sequence[range]) -> Iterator[tuple[range, "_Additions", Singles]]:
        """Each window's rows, and by column what NumPy's payoffs add to the kernel's values and flows there."""
        evolver, book, width, scenarios = self._evolver, self._book, len(cubes.peak), self._scenarios(cubes)
        bumps = plan_bumps(self._route, evolver.model.factors, cubes.risk, max(map(len, spans)))
        paths, block = evolver.led(evolver.paths(first, width), self._route), evolver.block(self._route)
        state = PassState(
            paused=room_to_pause(block, width) if len(spans) > 1 else NOT_PAUSED,
            fixings=aligned((width // LANES, book.fixings_at_once, LANES)),
            weights=book.tables.weights.today.copy(),
            totals=Totals(*(scratch(self._width) for _ in Totals._fields)),
        )
        cubes.gains.fill(0)
        options = self._option_tables, self._options and self._options.state(width)
        caplets = book.caplets, book.caplets and caplet_room(evolver)
        progress = [payoff.begin(width) for payoff, _ in self._payoffs]
        for rows in spans:
            window = self._window(rows)
            observations, ends = self._observations(window, rows, progress, scenarios, width)
            run_window(
                evolver.dynamics,
                self._route,
                paths,
                block,
                self._stops,
                book.tables,
                *caplets,
                *options,
                observations,
                window,
                state,
                bumps,
                cubes,
            )
            more: _Additions = {}
            if observations:
                observed = iter(np.split(observations.out, ends, axis=1))
                deflator = next(observed)
                for (payoff, columns), own in zip(self._payoffs, progress, strict=True):
                    values, cashflow = payoff.advance(own, rows, observed, deflator)
                    values, paid = until_break(values, cashflow, self._days[rows.start : rows.stop], payoff.trade)
                    for column in columns:
                        _add(more, column, (values[0], paid))
                        if scenarios > 1:
                            bumps.changes[:, column, : len(rows)] += values[1:] - values[0]
            if scenarios > 1:
                measure_risk(bumps.changes, rows.start, rows.stop, cubes.risk)
            yield rows, more, bumps.changes
        # These run on past a break, which changes their spread and not their mean.
        for (payoff, columns), own in zip(self._payoffs, progress, strict=True):
            cubes.gains[columns] += payoff.trade.position * own.gains

    def _window(self, rows: range) -> Window:
        entered = self._options.running(rows) if self._options else _NONE_ENTERED
        first_step = int(self._steps_through[rows.start - 1]) if rows.start else 0
        breaks = self._breaks[self._breaks[:, 2] >= self._days[rows.start]]
        columns = np.concatenate([np.arange(self._outputs), breaks[:, 0], len(self._output_of) + entered])
        return Window(rows.start, first_step, int(self._steps_through[rows[-1]]), columns, entered, breaks)

    def _observations(
        self, window: Window, rows: range, progress: Sequence[Progress], scenarios: int, paths: int
    ) -> tuple[Observations | None, list[int]]:
        """The deflator and each payoff's requests, and where each of those ends."""
        if self._portfolios is None:
            return None, []
        requests = [Request(self._days[rows.start : rows.stop], np.full(len(rows), DEFLATOR))]
        for (payoff, _), own in zip(self._payoffs, progress, strict=True):
            requests += payoff.requests(own, rows)
        days, numbers = (np.concatenate(part) for part in zip(*requests, strict=True))
        order = np.argsort(days, kind="stable")
        until = np.searchsorted(days[order], self._route.steps["day"][window.first_step : window.last_step], "right")
        observations = Observations(self._portfolios, numbers, order, until, aligned((scenarios, len(days), paths)))
        return observations, np.cumsum([len(request.days) for request in requests]).tolist()


_Additions = dict[int, tuple[Floats, Floats | float]]


def _add(additions: _Additions, column: int, found: tuple[Floats, Floats | float]) -> None:
    value, cashflow = additions.get(column, (0.0, 0.0))
    additions[column] = value + found[0], cashflow + found[1]


def _split_by_break(columns: Sequence[Sequence[Trade]], days: Ints) -> tuple[Sequence[Sequence[Trade]], Ints]:
    """The trades of one column that break on one day get a column of their own, as `Window.breaks` lists them."""
    broken: dict[tuple[int, int], list[Trade]] = {}
    for column, trades in enumerate(columns):
        for trade in trades:
            if trade.break_day:
                broken.setdefault((column, trade.break_day), []).append(trade)
    if not broken:
        return columns, _NO_BREAKS
    breaks = np.array([(len(columns) + number, *key) for number, key in enumerate(sorted(broken))], np.int64)
    assert np.isin(breaks[breaks[:, 2] <= days[-1], 2], days).all()
    whole = [[trade for trade in trades if not trade.break_day] for trades in columns]
    return [*whole, *(broken[key] for key in sorted(broken))], breaks


def until_break(values: Floats, cashflow: Floats | float, days: Ints, trade: Trade) -> tuple[Floats, Floats | float]:
    """The same for what NumPy adds: `values` (scenarios, days, paths) and the flows on those days."""
    if not trade.break_day:
        return values, cashflow
    ahead = trade.break_day - days[:, None]
    return values * (ahead > 0), cashflow * (ahead >= 0) + values[0] * (ahead == 0)


def pricing_portfolio(evolver: Evolver, trades: Sequence[Trade], fits: Mapping[str, Fitted]) -> Portfolio:
    """A column to each trade, for its `payoffs`."""
    flows = Cashflows.join([closed_form_part([trade]) for trade in trades])
    last_events = [trade.days[-1] for trade in trades if isinstance(trade, Contingent)]
    days = np.unique(np.concatenate([[0, *last_events], flows.payments.pay, flows.coupons.pay]))
    return Portfolio(evolver, [[trade] for trade in trades], fits, days, revalue=False)

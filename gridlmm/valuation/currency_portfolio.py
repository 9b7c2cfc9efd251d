"""Trades in several currencies: each currency's book goes through a window, and its values are then converted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.model.cross_currency import CrossCurrency
from gridlmm.products.cashflows import Cashflows
from gridlmm.products.converted import FxOption
from gridlmm.products.trade import Trade, Vanilla
from gridlmm.valuation.contingent import Fitted
from gridlmm.valuation.currency_books import Column, CurrencyBooks, Holdings, OptionColumns, ResetColumn
from gridlmm.valuation.currency_risk import Position, curvature, factor_deltas, variance_rate
from gridlmm.valuation.fx_options import OptionLegs, greeks, holders_values
from gridlmm.valuation.pass_kernel import Cubes
from gridlmm.valuation.portfolio import Portfolio, Undecided, empty_cubes, in_spans, until_break

_LONGEST_WINDOW = 32  # rows
# Where rates explode, this keeps an exchange rate finite, and every discounted value as it is.
_LEAST_DISCOUNT = np.float32(1e-10)


class _BookRun:
    """One currency's book on a piece of paths. `own_rows` has its latest row on each of the reporting currency's."""

    def __init__(self, portfolio: Portfolio, own_rows: Ints, cubes: Cubes, factors: int) -> None:
        self.portfolio, self.cubes, self._own_rows = portfolio, cubes, own_rows
        self._is_new = np.diff(own_rows, prepend=-1) > 0
        self._deltas = np.empty((factors, *cubes.risk.deviation.shape), np.float32)

    def begin(self, first: int, spans: Sequence[range], undecided: Undecided) -> None:
        stops = np.unique([0, *(self._own_rows[rows[-1]] + 1 for rows in spans)]).tolist()
        own = undecided and {name: values[self._is_new[: len(values)]] for name, values in undecided.items()}
        self._windows = self.portfolio.along(first, self.cubes, list(map(range, stops, stops[1:])), own)

    def advance(self, rows: range) -> None:
        ring, self._fresh = len(self.cubes.discount), self._is_new[rows.start : rows.stop, None]
        self.slots = self._own_rows[rows.start : rows.stop] % ring
        if self._fresh.any():
            own, changes = next(self._windows)
            for factor, deltas in enumerate(factor_deltas(changes[:, :, : len(own)]) if len(changes) else ()):
                self._deltas[factor][:, np.arange(own.start, own.stop) % ring] = deltas

    def end(self) -> None:
        for _ in self._windows:
            pass

    def value(self, column: Column) -> Singles:
        return np.asarray(self.cubes.value[column.number, self.slots])

    def flows(self, column: Column) -> Singles:
        flows: Singles = self.cubes.cashflow[column.number, self.slots]
        return flows if self._fresh.all() else flows * self._fresh

    def position(self, column: Column, weight: Floats | Singles, rows: int) -> Position:
        """`weight` converts the first so many rows. It holds nothing after them."""
        slots, padding = self.slots[:rows], ((0, len(self.slots) - rows), (0, 0))
        own = [self.cubes.value, self.cubes.risk.curvature, *self._deltas]
        value, curved, *deltas = (np.pad(weight * each[column.number, slots], padding) for each in own)
        return Position(column.currency, value, deltas, curved)


@dataclass(frozen=True, eq=False)
class _Window:
    rows: range
    runs: Sequence[_BookRun]
    fx: Sequence[Singles]  # by currency, (rows, paths)
    set_rates: dict[Column, Singles]  # by resetting column, as its latest reset left it


class CurrencyPortfolio:
    """As `Portfolio`. `days` must hold each trade's `event_days`, as far as they go, so that a flow meets its own rate.

    `missed` has the corrections to FX options' variances.
    """

    def __init__(
        self,
        model: CrossCurrency,
        columns: Sequence[Sequence[Trade]],
        fits: Mapping[str, Fitted],
        days: Ints,
        *,
        missed: Mapping[FxOption, float],
        nested: bool = False,
    ) -> None:
        self._model, self._days, sorted_out = model, days, CurrencyBooks(model, columns, days, missed)
        self._holdings, self._books = sorted_out.holdings, []
        for (code, economy), book in zip(model.economies.items(), sorted_out.books, strict=True):
            own_days, own_rows = np.unique(model.own_days(code, days), return_inverse=True)
            book = book or [[Vanilla("", "", Cashflows())]]  # its numeraire is needed all the same
            self._books.append((Portfolio(economy.evolver, book, fits, own_days, nested=nested), own_rows, len(book)))
        self._sigmas = np.array([economy.fx_volatility.after(days) for economy in model.given.values()])

    def values(self, first: int, count: int, undecided: Undecided = None) -> Cubes:
        """On all the days."""
        cubes = empty_cubes(len(self._holdings), len(self._days), count, currencies=len(self._books))
        for _ in self.windows(first, cubes, len(self._days), undecided):
            pass
        return cubes

    def payoffs(self, first: int, count: int) -> Cubes:
        """With their `gains`, today's flows among them, and no use in their rows. It needs no fit to be `nested`."""
        cubes = empty_cubes(len(self._holdings), _LONGEST_WINDOW, count, currencies=len(self._books))
        for rows in self.windows(first, cubes, _LONGEST_WINDOW):
            if rows.start == 0:
                today = cubes.cashflow[:, 0].copy()
        cubes.gains[:] += today
        return cubes

    def windows(self, first: int, cubes: Cubes, length: int, undecided: Undecided = None) -> Iterator[range]:
        model, width, with_risk = self._model, len(cubes.peak), len(cubes.risk.rate) > 0
        length, runs = min(length, _LONGEST_WINDOW), []
        for (portfolio, own_rows, columns), economy in zip(self._books, model.given.values(), strict=True):
            own = empty_cubes(columns, length + 1, width, with_risk=with_risk)
            runs.append(_BookRun(portfolio, own_rows, own, economy.evolver.model.factors))
        spans = in_spans(len(self._days), min(run.portfolio.longest_window(run.cubes, length) for run in runs))
        martingales = [model.martingale(code, self._days, first, width).astype(np.float32) for code in model.codes[1:]]
        for run in runs:
            run.begin(first, spans, undecided)
        cubes.gains.fill(0)
        set_rates: dict[Column, Singles] = {}
        for rows in spans:
            for run in runs:
                run.advance(rows)
            slots, home = np.arange(rows.start, rows.stop) % len(cubes.discount), runs[0]
            discount, *others = (np.maximum(run.cubes.discount[run.slots], _LEAST_DISCOUNT) for run in runs)
            cubes.discount[slots] = discount
            fx = [np.ones_like(discount)]
            for other, martingale in zip(others, martingales, strict=True):
                fx.append(martingale[rows.start : rows.stop] * (other / discount))
            cubes.fx[:, slots] = fx
            if with_risk:
                cubes.risk.rate[slots] = home.cubes.risk.rate[home.slots]
            for output, holdings in enumerate(self._holdings):
                self._convert(holdings, _Window(rows, runs, fx, set_rates), cubes, output, slots)
            yield rows
        for run in runs:
            run.end()
        for output, holdings in enumerate(self._holdings):
            for column in (column for column in holdings.plain if not column.currency):
                cubes.gains[output] += runs[0].cubes.gains[column.number]
        cubes.peak[:] = np.max([run.cubes.peak for run in runs], axis=0)
        cubes.lowest[:] = np.min([run.cubes.lowest for run in runs], axis=0)

    def _convert(self, holdings: Holdings, window: _Window, cubes: Cubes, output: int, slots: Ints) -> None:
        """The reporting currency's own book finds its own gains. The rest follow from their flows."""
        value, at_home, abroad = (np.zeros_like(window.fx[0]) for _ in range(3))
        weighted = [(column, window.fx[column.currency]) for column in holdings.plain]
        weighted += [(each.column, _reset_weights(each, window)) for each in holdings.resets]
        for number, (column, weight) in enumerate(weighted):
            run = window.runs[column.currency]
            if column.currency or number >= len(holdings.plain):
                value += weight * run.value(column)
                abroad += weight * run.flows(column)
            else:
                value += run.value(column)
                at_home = run.flows(column)
        options = [self._add_option(each, window, value, abroad) for each in holdings.options]
        cubes.value[output, slots] = value
        if len(cubes.cashflow):
            cubes.cashflow[output, slots] = at_home + abroad
        for row in np.flatnonzero(abroad.any(axis=1)):
            if window.rows.start + row:  # today's value is after today's payments
                cubes.gains[output] += abroad[row].astype(np.float64) * cubes.discount[slots[row]]
        if len(cubes.risk.rate):
            self._measure_risk(
                weighted, list(zip(holdings.options, options, strict=True)), window, cubes, output, slots
            )

    def _add_option(
        self, held: OptionColumns, window: _Window, value: Singles, flows: Singles
    ) -> tuple[OptionLegs, Singles] | None:
        """It gives its legs and what is left of its standard deviation, on the rows that it outlives."""
        rows, option = window.rows, held.option
        if not len(terms := held.terms[rows.start : rows.stop]):
            return None
        columns = held.received, held.paid
        # On the day of expiry, each amount has been paid.
        bonds = [window.runs[each.currency].value(each) + window.runs[each.currency].flows(each) for each in columns]
        prices = [window.fx[each.currency] for each in columns]
        legs = OptionLegs(bonds[0], bonds[1], prices[0], prices[1], (option.received.size, option.paid.size))
        values, stdevs = holders_values(terms, legs)
        days = self._days[rows.start : rows.start + len(terms)]
        ending = replace(held.trade, break_day=held.trade.break_day or option.expiry)
        left, paid = until_break(option.position * values[None].astype(np.float64), 0.0, days, ending)
        value[: len(terms)] += left[0]
        flows[: len(terms)] += paid
        return legs, stdevs[days < ending.last_payment]

    def _measure_risk(
        self,
        weighted: Sequence[tuple[Column, Singles]],
        options: Sequence[tuple[OptionColumns, tuple[OptionLegs, Singles] | None]],
        window: _Window,
        cubes: Cubes,
        output: int,
        slots: Ints,
    ) -> None:
        runs, sigmas = window.runs, self._sigmas[:, window.rows.start : window.rows.stop]
        positions = [runs[column.currency].position(column, weight, len(slots)) for column, weight in weighted]
        curved = np.zeros(window.fx[0].shape)
        for held, found in options:
            if found and (live := len(found[1])):
                *units, gamma = greeks(*found)
                logs = []
                for column, hedge, sign in zip((held.received, held.paid), units, (1, -1), strict=True):
                    run, price = runs[column.currency], window.fx[column.currency][:live]
                    positions.append(run.position(column, held.option.position * hedge * price, live))
                    logs.append(run.position(column, sign / np.maximum(run.value(column)[:live], 1e-30), live))
                curved[:live] += held.option.position * gamma * variance_rate(self._model, logs, sigmas)[:live]
        exercised = [
            runs[column.currency].cubes.risk.exercised[column.number, runs[column.currency].slots]
            for column, _ in weighted
        ]
        cubes.risk.deviation[output, slots] = np.sqrt(variance_rate(self._model, positions, sigmas))
        cubes.risk.curvature[output, slots] = curved + curvature(positions, sigmas)
        cubes.risk.exercised[output, slots] = sum(exercised)


def _reset_weights(reset: ResetColumn, window: _Window) -> Singles:
    """What a unit of the column is worth in the reporting currency, on each row."""
    own, other, start = window.fx[reset.column.currency], window.fx[reset.other], window.rows.start
    rates = np.empty_like(own)
    rates[:] = window.set_rates.get(reset.column, other[0] / own[0])
    for row in reset.rows[(reset.rows >= start) & (reset.rows < window.rows.stop)] - start:
        rates[row:] = other[row] / own[row]
    window.set_rates[reset.column] = rates[-1].copy()
    return np.asarray(rates * own)

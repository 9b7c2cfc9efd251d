"""Groups of trades of any kind, such as netting sets, valued on the outer paths."""

from collections.abc import Mapping, Sequence
from dataclasses import fields

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.model.evolver import Evolver
from gridlmm.products.cashflows import Cashflows
from gridlmm.products.contingent import Contingent
from gridlmm.products.trade import Trade, Vanilla
from gridlmm.valuation.book import Book, Cubes
from gridlmm.valuation.contingent import Fitted, TradeValuer


def closed_form_part(trades: Sequence[Trade]) -> Cashflows:
    """Ordered by their contents, so that sums round alike whatever the order of the rows in a file."""

    def contents(flows: Cashflows) -> list[bytes]:
        return [
            getattr(part, column.name).tobytes() for part in (flows.payments, flows.coupons) for column in fields(part)
        ]

    parts = [trade.cashflows for trade in trades if isinstance(trade, Vanilla)]
    parts += [trade.known for trade in trades if isinstance(trade, Contingent)]
    return Cashflows.join(sorted(parts, key=contents))


class Portfolio:
    """Values `columns` on `days`. `fits` has each contingent trade by its id."""

    def __init__(
        self,
        evolver: Evolver,
        columns: Sequence[Sequence[Trade]],
        fits: Mapping[str, Fitted],
        days: Ints,
        *,
        nested: bool = False,
    ) -> None:
        self._evolver = evolver
        self._book = Book(evolver, [closed_form_part(trades) for trades in columns], days)
        self._valuers = [
            [
                (trade.id, trade.position, TradeValuer(fits[trade.id], evolver, days, nested=nested))
                for trade in sorted(trades, key=lambda trade: trade.id)
                if isinstance(trade, Contingent)
            ]
            for trades in columns
        ]

    def values(self, first: int, count: int, undecided: Mapping[str, Floats] | None = None) -> Cubes:
        """With `nested`, `undecided` has each contingent trade's `Fitted.nested` value (days, paths)."""
        cubes = self._book.values(self._evolver.paths(first, count))
        for column, valuers in enumerate(self._valuers):
            if not valuers:
                continue
            value, cashflow = (
                cubes.value[column].astype(np.float64),
                cubes.cashflow[column].astype(np.float64),
            )
            for name, position, valuer in valuers:
                own_value, own_cashflow = valuer(first, count)
                value += own_value if undecided is None else own_value + position * undecided[name]
                cashflow += own_cashflow
            cubes.value[column], cubes.cashflow[column] = value, cashflow
        return cubes


def discounted_payoffs(
    evolver: Evolver, trades: Sequence[Trade], fits: Mapping[str, Fitted], first: int, count: int
) -> tuple[Floats, Floats]:
    """Each trade's discounted payoff (trades, whole blocks), and each path's highest shifted forward."""
    columns = [closed_form_part([trade]) for trade in trades]
    flows = Cashflows.join(columns)
    days = np.unique(np.concatenate([[0], flows.payments.pay, flows.coupons.pay]))
    payoffs, peak = Book(evolver, columns, days, revalue=False).payoffs(evolver.paths(first, count))
    for row, trade in enumerate(trades):
        if isinstance(trade, Contingent):
            own_peak = np.empty_like(peak)
            payoffs[row] += fits[trade.id].payoffs(evolver, first, count, own_peak)
            peak = np.maximum(peak, own_peak)
    return payoffs, peak

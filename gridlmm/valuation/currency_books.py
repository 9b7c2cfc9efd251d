"""Columns of trades in several currencies, sorted into a book for each currency."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Ints
from gridlmm.model.cross_currency import CrossCurrency
from gridlmm.products.cashflows import Cashflows, Payments
from gridlmm.products.converted import Amount, Converted, FxOption
from gridlmm.products.trade import Trade, Vanilla
from gridlmm.valuation.fx_options import option_terms


class Column(NamedTuple):
    """Of one currency's book. Currencies go by their number in the model."""

    currency: int
    number: int


class ResetColumn(NamedTuple):
    """It counts times the price of currency `other` in its own, as that was on the latest of `rows`."""

    column: Column
    other: int
    rows: Ints


class OptionColumns(NamedTuple):
    trade: Converted
    option: FxOption
    received: Column
    paid: Column
    terms: np.ndarray


@dataclass
class Holdings:
    """What one column of the output is made of."""

    plain: list[Column] = field(default_factory=list)
    resets: list[ResetColumn] = field(default_factory=list)
    options: list[OptionColumns] = field(default_factory=list)


class CurrencyBooks:
    """`books` has each currency's columns, and `holdings` makes each of the given columns of those."""

    def __init__(
        self, model: CrossCurrency, columns: Sequence[Sequence[Trade]], days: Ints, missed: Mapping[FxOption, float]
    ) -> None:
        self._model, self._days, self._missed = model, days, missed
        self.books: list[list[Sequence[Trade]]] = [[] for _ in model.codes]
        self._bonds: dict[tuple[str, int], Column] = {}
        self.holdings = [self._sort(trades) for trades in columns]

    def _add(self, code: str, trades: Sequence[Trade]) -> Column:
        currency = self._model.codes.index(code)
        self.books[currency].append(trades)
        return Column(currency, len(self.books[currency]) - 1)

    def _bond(self, amount: Amount) -> Column:
        if (key := (amount.currency, amount.day)) not in self._bonds:
            unit = Cashflows(Payments(np.array([amount.day]), np.ones(1)))
            self._bonds[key] = self._add(amount.currency, [Vanilla("", "", unit)])
        return self._bonds[key]

    def _with_break(self, part: Trade, code: str, trade: Trade) -> Trade:
        if not trade.break_day:
            return part
        return replace(part, break_day=int(self._model.own_days(code, np.array(trade.break_day))))

    def _sort(self, trades: Sequence[Trade]) -> Holdings:
        codes, holdings = self._model.codes, Holdings()
        plain: dict[str, list[Trade]] = {code: [] for code in codes}
        for trade in sorted(trades, key=lambda trade: trade.id):
            if not isinstance(trade, Converted):
                plain[codes[0]].append(trade)
                continue
            for code, part in trade.parts.items():
                plain[code].append(self._with_break(part, code, trade))
            for code, other, flows, days in trade.resets:
                column = self._add(code, [self._with_break(Vanilla(trade.id, "", flows), code, trade)])
                holdings.resets.append(ResetColumn(column, codes.index(other), np.searchsorted(self._days, days)))
            if option := trade.option:
                terms = option_terms(self._model, option, self._missed.get(option, 0.0), self._days)
                legs = self._bond(option.received), self._bond(option.paid)
                holdings.options.append(OptionColumns(trade, option, *legs, terms))
        holdings.plain = [self._add(code, own) for code, own in plain.items() if own]
        return holdings

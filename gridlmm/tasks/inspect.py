"""task=inspect: each input file as it was understood, with no simulation."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

from gridlmm.errors import InputError
from gridlmm.products import Context, Terms
from gridlmm.products.terms import LegTerms
from gridlmm.report.text import aligned, one_line
from gridlmm.settings import Settings
from gridlmm.study.inputs.agreements import agreements, csa_rows
from gridlmm.study.inputs.booked_flows import booked_flows
from gridlmm.study.inputs.credits import credit_curves
from gridlmm.study.inputs.cross_correlation import cross_correlation
from gridlmm.study.inputs.currency_models import fx_quotes
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.foreign_markets import about, foreign_currencies
from gridlmm.study.inputs.histories import read_rate_history
from gridlmm.study.inputs.limits import limit_rows
from gridlmm.study.inputs.models import given_correlation, note_short_curves, volatility_data
from gridlmm.study.inputs.risk_weights import weight_rows
from gridlmm.study.inputs.saved_models import saved_model
from gridlmm.study.inputs.stress import shift_rows
from gridlmm.study.inputs.today import Today, load_today, market_today, read_book
from gridlmm.study.inputs.todays_market import quoted_on
from gridlmm.study.sweep import Result, Sweep
from gridlmm.tables.read_options import Reading
from gridlmm.tasks.keys import check_keys

_ROWS = 40  # of a market file: the first and the last half of these
_TERMS = [field.name for field in dataclasses.fields(Terms) if field.name not in ("extras", "origin", "_checked")]

Found = TypeVar("Found")


def run(sweep: Sweep, client: object) -> Result:
    check_keys(
        sweep,
        unused=[
            "risk.levels",
            "risk.limit",
            "risk.alpha",
            "risk.totals",
            "risk.by_trade",
            "simulation",
            "valuation",
            "seed",
            "cluster",
            "resume",
            "output",
        ],
    )
    blocks: dict[str, None] = {}  # a sweep's points share most of their files
    faults: dict[str, None] = {}
    for number, point in enumerate(sweep.points):
        swept = " ".join(f"{key}={values[number]}" for key, values in sweep.swept.items())
        fresh = [block for block in _blocks(point, InputFiles(sweep.given), faults) if block not in blocks]
        blocks |= dict.fromkeys([f"At {swept}"] * bool(swept and fresh) + fresh)
    shown = "\n\n".join(blocks)
    if not shown and not faults:
        raise InputError("task=inspect shows input files. Name one, as with market.curve=FILE or portfolio.file=FILE.")
    if faults:
        raise InputError("\n\n".join([*faults, *[f"What could be read:\n\n{shown}"] * bool(shown)]))
    return Result(None, shown)


def _blocks(point: Settings, inputs: InputFiles, faults: dict[str, None]) -> Iterator[str]:
    """One bad file does not hide the others."""

    def attempt(read: Callable[[], Found]) -> Found | None:
        try:
            return read()
        except InputError as error:
            faults[str(error)] = None
            return None

    book = attempt(partial(read_book, point, inputs)) if point.portfolio.file else None
    today = attempt(partial(load_today, point, inputs)) if book or not point.portfolio.file else None
    context = today.context if today else attempt(partial(market_today, point, inputs, None))
    date = quoted_on(point, context.clock) if context else None
    if context and point.market.history:
        attempt(partial(read_rate_history, point, context.clock, inputs))
    attempt(partial(volatility_data, point, inputs, date))
    attempt(partial(given_correlation, point, inputs))
    if context and context.foreign:
        attempt(partial(_read_other_currencies, point, context, inputs))
    sets = list(dict.fromkeys(terms.netting_set for terms in book or ()))
    attempt(partial(agreements, point, sets, inputs) if sets else partial(csa_rows, point, None, inputs))
    names = (
        frozenset(name for terms in book for name in (terms.netting_set, terms.counterparty or "")) if book else None
    )
    for key, file in (("credit.file", point.credit.file), ("credit.own_file", point.credit.own_file)):
        if file:
            attempt(partial(credit_curves, key, file, point, date, names, inputs))
    for file, rows in (
        (point.stress.file, shift_rows),
        (point.capital.file, weight_rows),
        (point.risk.limit_file, limit_rows),
    ):
        if file:
            attempt(partial(rows, point, inputs))
    if book:
        trades = inputs.readings["portfolio.file"]
        trades.heading, trades.rows = _trades(book, _values(point, today, inputs) if today else {})
    for key, reading in sorted(inputs.readings.items(), key=lambda each: not each[0].startswith("market.")):
        if reading.file and reading.rows:
            yield _block(key, reading)
    for code, own in inputs.foreign.items():
        yield from (
            _block(f"currencies.{code}.{key}", each) for key, each in own.readings.items() if each.file and each.rows
        )


def _read_other_currencies(point: Settings, context: Context, inputs: InputFiles) -> None:
    saved = saved_model(point, inputs)
    foreign = foreign_currencies(point, inputs, saved)
    for code, own in foreign.items():
        fx_quotes(code, own, context, inputs)
        with about(code):
            volatility_data(own.point, inputs.of_currency(code), context.clock.today)
    cross_correlation(point, context, foreign, inputs, saved)


def _values(point: Settings, today: Today, inputs: InputFiles) -> dict[str, str]:
    note_short_curves(today.context, today.last_day)
    return {
        each.trade.id: f"{round(each.present_value, 2) + 0.0:,.2f}" if each.is_whole else "see task=price"
        for each in booked_flows(point, today, inputs)
    }


def _trades(book: Sequence[Terms], values: Mapping[str, str]) -> tuple[list[str], list[Sequence[object]]]:
    """The terms that any trade has. They are shown even where the book could not be valued."""
    rows = []
    for terms in book:
        cells = {name: getattr(terms, name) for name in _TERMS} | {"spread": terms.spread or None, **terms.extras}
        cells |= {name: f"{100 * rate:.6g}%" for name in ("rate", "spread") if isinstance(rate := cells[name], float)}
        rows.append(cells)
    names = [
        name
        for name in dict.fromkeys(name for row in rows for name in row)
        if any(row.get(name) is not None for row in rows)
    ]
    return [*names, "value today"], [[*map(row.get, names), values.get(str(row["id"]), "-")] for row in rows]


def _block(key: str, reading: Reading) -> str:
    facts = [f"{name}: {one_line(fact)}" for name, fact in reading.facts.items()]
    rows, hidden = [[*map(_text, row)] for row in reading.rows], len(reading.rows) - _ROWS
    if hidden > 0 and key != "portfolio.file":
        rows[_ROWS // 2 : -_ROWS // 2] = [[f"({hidden:,} more)", *[""] * (len(reading.heading) - 1)]]
    table = aligned([[*map(one_line, reading.heading)], *rows])
    return "\n  ".join([f"{key}: {one_line(reading.file)}", *facts, *table])


def _text(cell: object) -> str:
    if isinstance(cell, LegTerms):
        return " ".join(f"{name}={_text(value)}" for name, value in vars(cell).items() if value is not None)
    if isinstance(cell, tuple):
        return "|".join(map(_text, cell if len(cell) < 5 else (*cell[:2], "...", cell[-1])))
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:,.0f}" if 1e5 <= abs(cell) < math.inf else f"{cell:,.6g}"
    return "" if cell is None else one_line(str(cell))

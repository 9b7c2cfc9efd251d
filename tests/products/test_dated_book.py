import datetime

import numpy as np
import pytest

from gridlmm.dates.clock import Clock
from gridlmm.dates.index_names import read_index_name
from gridlmm.market import read_curve, read_fixings
from gridlmm.products import Context, present_value, read_trades, resolve
from gridlmm.products.cashflows import DISCOUNTED
from gridlmm.valuation.flow_list import list_flows
from tests.products.dated_book import write_dated_book


def context_of(book):
    def read(path):
        return path and read_curve(path, date=book.today, calendar=book.calendar)

    index_curves = {read_index_name(name).index: read(path) for name, path in book.index_curves.items()}
    curves = read(book.curve), read(book.discount_curve)
    return Context(Clock(book.calendar, book.today), *curves, read_fixings(book.fixings), index_curves=index_curves)


@pytest.mark.parametrize(
    ("calendar", "today", "options"),
    [
        ("TARGET", "2024-06-28", {}),
        ("US", "2025-01-02", {"discount_curve": True}),
        ("UK", "2024-02-29", {"fixed_today": True}),
        ("Norway", "2023-05-17", {"discount_curve": True}),  # A holiday.
        ("Japan", "2024-05-07", {"discount_curve": True, "fixed_today": True}),
        ("TARGET", "2021-06-15", {"named": True, "fixed_today": True}),
        ("US", "2022-04-19", {"named": True, "discount_curve": True}),
        ("UK", "2020-12-29", {"named": True}),
    ],
)
def test_linear_trades_match_quantlib(tmp_path, calendar, today, options):
    date = datetime.date.fromisoformat(today)
    book = write_dated_book(tmp_path, calendar=calendar, today=date, count=100, seed=date.toordinal(), **options)
    context, terms = context_of(book), read_trades(book.trades)
    trades = resolve(terms, context)

    assert [trade.id for trade in trades] == list(book.values)
    for own, trade, row in zip(terms, trades, book.rows, strict=True):
        listed = sum(flow.present_value for flow in list_flows(own, trade, context, None))
        errors = (np.array([present_value(trade.cashflows, context), listed]) - book.values[trade.id]) / book.notionals[
            trade.id
        ]
        assert np.abs(errors).max() < 1e-10, row  # 0.01 bp would be 1e-6.
        coupons = trade.cashflows.coupons
        assert ((coupons.fixing >= 0) & (coupons.fixing <= coupons.start) & (coupons.start < coupons.end)).all()
        assert np.where(coupons.kind == DISCOUNTED, coupons.start == coupons.pay, coupons.end <= coupons.pay).all()
        assert (trade.cashflows.payments.pay > 0).all()

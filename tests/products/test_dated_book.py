import datetime

import pytest

from gridlmm.dates.clock import Clock
from gridlmm.market import read_curve, read_fixings
from gridlmm.products import Context, present_value, read_trades, resolve
from tests.products.dated_book import write_dated_book


@pytest.mark.parametrize(
    ("calendar", "today", "options"),
    [
        ("TARGET", "2024-06-28", {}),
        ("US", "2025-01-02", {"discount_curve": True}),
        ("UK", "2024-02-29", {"fixed_today": True}),
        ("Norway", "2023-05-17", {"discount_curve": True}),  # A holiday.
        ("Japan", "2024-05-07", {"discount_curve": True, "fixed_today": True}),
    ],
)
def test_swaps_match_quantlib(tmp_path, calendar, today, options):
    date = datetime.date.fromisoformat(today)
    book = write_dated_book(tmp_path, calendar=calendar, today=date, count=40, seed=date.toordinal(), **options)
    curve, discount = (
        path and read_curve(path, date=today, calendar=calendar) for path in (book.curve, book.discount_curve)
    )
    context = Context(Clock(calendar, date), curve, discount, read_fixings(book.fixings))
    trades = resolve(read_trades(book.trades), context)

    assert [trade.id for trade in trades] == list(book.values)
    for trade in trades:
        error = (present_value(trade.cashflows, context) - book.values[trade.id]) / book.notionals[trade.id]
        assert abs(error) < 1e-10, trade.id  # 0.01 bp would be 1e-6.
        coupons = trade.cashflows.coupons
        assert ((coupons.fixing >= 0) & (coupons.fixing <= coupons.start)).all()
        assert ((coupons.start < coupons.end) & (coupons.end <= coupons.pay)).all()
        assert (trade.cashflows.payments.pay > 0).all()

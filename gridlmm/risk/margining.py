"""Agreements laid over the days on which values are known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gridlmm.arrays import Floats, Ints, Singles, starts_of
from gridlmm.risk import margin_tables as at
from gridlmm.risk.agreement import Agreement
from gridlmm.risk.im_kernel import lane_room
from gridlmm.risk.margin_kernel import run_margin
from gridlmm.risk.margin_tables import MarginState, MarginTables, Sums
from gridlmm.risk.sums import PATHS_TO_A_PARTIAL_SUM as TILE
from gridlmm.simd.lanes import LANES, padded, scratch
from gridlmm.valuation.sensitivities import NO_RISK, PathRisk

_NO_SCHEDULE = np.zeros(0, at.SCHEDULED)


@dataclass(frozen=True, eq=False, kw_only=True)
class Account:
    """One agreement on one column of values.

    Attributes:
        weights: by row, as `gridlmm.risk.margin_tables.WEIGHTS`.
        daily_until: up to this day every day is a close-out. After it only the reported ones are.
        last_payment: of the trades that matter. Once the call after it is met, nothing holds collateral back.
        margin_fits: by row, for dynamic initial margin.
        trades: the columns of its trades, for their `shares` or for the `schedule` of initial margin.
        costs: by row, as `gridlmm.risk.margin_tables.COSTS`.
        spots: today's price of each currency that has been simulated, the reporting one first.
    """

    agreement: Agreement
    column: int = 0
    weights: NDArray[np.void]
    daily_until: int = -1
    last_payment: int | None = None
    margin_fits: Singles | None = None
    trades: range = range(0)
    shares: bool = False
    schedule: NDArray[np.void] | None = None
    costs: NDArray[np.void] | None = None
    projects_capital: bool = False
    spots: Mapping[str, float] = field(default_factory=dict)

    @property
    def opening_balance(self) -> float:
        """In the collateral's currency."""
        amounts, collateral = (self.spots.get(code or "", 1.0) for code in self.agreement.currencies)
        return (self.agreement.terms.opening_balance or 0.0) * amounts / collateral


def no_weights(rows: int) -> NDArray[np.void]:
    """For an account that has profiles and no totals."""
    return np.zeros(rows, at.WEIGHTS)


class Margining:
    """Accounts with the same `reported` days. Neighbours whose margin calls are the same share them.

    `days` must include each agreement's `days_needed` for its close-outs, and `times` are the years to each.

    Attributes:
        rows: how many of `days` it uses.
        look_back: how many earlier rows of values it reads beside the current one.
    """

    def __init__(self, accounts: Sequence[Account], days: Ints, times: Floats, reported: Ints) -> None:
        self.accounts, self.rows = accounts, int(np.searchsorted(days, reported[-1], side="right"))
        days, times = days[: self.rows], times[: self.rows]
        table = np.zeros(len(accounts), at.ACCOUNT)
        by_lags = {each.agreement.lags: each.agreement for each in accounts}
        timings = np.array([_timing(agreement, days, times, reported) for agreement in by_lags.values()])
        table["timing"] = [list(by_lags).index(each.agreement.lags) for each in accounts]
        table["weights"], weights = _distinct([each.weights for each in accounts], self.rows)
        table["margin_fit"], self._margin_fits = _distinct([each.margin_fits for each in accounts], self.rows)
        table["daily_rows"] = np.searchsorted(days, [each.daily_until for each in accounts], side="right")
        table["costs"], costs = _distinct([each.costs for each in accounts], self.rows)
        self._trades = [len(each.trades) * each.shares for each in accounts]
        table["first_share"] = np.where(self._trades, starts_of(self._trades), -1)
        schedules = [_NO_SCHEDULE if each.schedule is None else each.schedule for each in accounts]
        lengths = [len(each) for each in schedules]
        table["first_scheduled"] = np.where([each.schedule is None for each in accounts], -1, starts_of(lengths))
        table["last_scheduled"] = np.cumsum(lengths)

        self.look_back, rings = 0, []
        for record, account in zip(table, accounts, strict=True):
            _describe(record, account)
            timing, rows = timings[record["timing"]], np.arange(self.rows)
            record["release_call"] = _release_call(account, timing, days)
            closes = (timing["reported"] > 0) | (rows < record["daily_rows"])
            rings.append(max(int((np.maximum.accumulate(timing["call"]) + 1 - timing["first_call"])[closes].max()), 1))
            earliest = np.minimum(timing["their_flows"], timing["our_flows"])
            if account.margin_fits is not None or account.trades:
                earliest = np.minimum(earliest, timing["called"])
            self.look_back = max(self.look_back, int((rows - earliest)[closes].max()), account.agreement.margin_horizon)
        self.look_back = max(self.look_back, int(weights["run_off_rows"].max()))
        self.tables = MarginTables(
            accounts=table,
            histories=_histories(accounts, rings),
            timings=timings,
            weights=weights,
            reported_rows=np.searchsorted(days, reported),
            costs=np.zeros((0, 0), at.COSTS) if costs is None else costs,
            scheduled=np.concatenate(schedules),
        )
        self._converts = bool(table["currencies"].any() or self.tables.scheduled["currency"].any())

    @property
    def reported_rows(self) -> Ints:
        return self.tables.reported_rows

    @property
    def daily_rows(self) -> Ints:
        return np.ascontiguousarray(self.tables.accounts["daily_rows"])

    @property
    def needs_flows(self) -> bool:
        return any(each.agreement.flow_lag or each.agreement.dynamic_margin for each in self.accounts)

    def empty_sums(self) -> Sums:
        accounts, reported, trades = len(self.accounts), len(self.reported_rows), sum(self._trades)
        return Sums(
            exposure=np.zeros((2, accounts, self.rows)),
            by_lane=scratch(2, accounts, reported),
            profiles=np.zeros((2, accounts, reported, at.PROFILE_SUMS)),
            collateral=np.zeros((2, accounts)),
            shares=np.zeros((2, trades, reported)),
            trade_cva=np.zeros((2, trades)),
        )

    def begin(self, paths: int, dtype: DTypeLike = np.float32) -> MarginState:
        """Today's state of a piece of paths, whose values are of that type."""
        histories, tiles = self.tables.histories, -(-paths // TILE)

        def tiled(*shape: int, dtype: DTypeLike = dtype) -> np.ndarray:
            return scratch(*shape, TILE // LANES, dtype=dtype).reshape(*shape, TILE)

        balances = tiled(tiles, int(histories["slots"].sum()))
        openings = [self.accounts[first].opening_balance for first in histories["first_account"]]
        balances[:, np.cumsum(histories["slots"]) - 1] = np.array(openings)[:, None]
        live = (np.arange(padded(paths) - LANES, padded(paths)) < paths).astype(dtype)
        return MarginState(
            balances,
            tiled(tiles, len(self.accounts), at.XVA if len(self.tables.costs) else at.FCA, dtype=np.float64),
            live,
            tiled(at.ROOM_ROWS),
            scratch(3),
            lane_room(),
        )

    def __call__(
        self,
        value: np.ndarray,
        cashflow: np.ndarray,
        discount: np.ndarray,
        rows: range,
        state: MarginState,
        sums: Sums,
        out: np.ndarray,
        risk: PathRisk = NO_RISK,
        fx: Singles | None = None,
    ) -> None:
        """Margin these rows of the rings (columns, rows, whole blocks), into `out` (accounts, rows, whole blocks)."""
        trade_room = scratch(max(self._trades), 2) if any(self._trades) else None
        run_margin(
            self.tables,
            self._margin_fits,
            trade_room,
            fx if self._converts else None,
            rows.start,
            rows.stop,
            value,
            cashflow,
            discount,
            risk,
            state,
            sums,
            out,
        )


def path_losses(state: MarginState) -> Floats:
    """Each path's adjustments and then their total, shape (accounts, 3 or 8, whole tiles)."""
    parts = np.moveaxis(state.losses, 0, 2).reshape(*state.losses.shape[1:3], -1)
    total = sum(sign * part for sign, part in zip(at.SIGNS, parts.swapaxes(0, 1), strict=False))
    return np.concatenate([parts, np.asarray(total)[:, None]], axis=1)


def every_adjustment(found: Floats) -> Floats:
    """From what `path_losses` gives, or its means, with zeros for the costs that are left out."""
    return np.insert(found, np.full(len(at.ADJUSTMENTS) - found.shape[1], -1), 0.0, axis=1)


def _distinct(arrays: Sequence[np.ndarray | None], rows: int) -> tuple[list[int], Any]:
    """Each one's place, or -1, in a stack that holds every array once. That is None where there are none."""
    given = {id(array): array[:rows] for array in arrays if array is not None}
    places = {key: place for place, key in enumerate(given)}
    return [places.get(id(array), -1) for array in arrays], np.array(list(given.values())) if given else None


def _describe(record: np.void, account: Account) -> None:
    agreement = account.agreement
    terms, sides = agreement.terms, (agreement.theirs, agreement.ours)
    record["column"], record["first_trade"], record["last_trade"] = (
        account.column,
        account.trades.start,
        account.trades.stop,
    )
    record["thresholds"] = [side.threshold for side in sides]
    record["minimums"] = [max(side.mta, at.LEAST_TRANSFER) for side in sides]
    record["independent"] = [side.independent_amount if terms.segregated else 0.0 for side in sides]
    record["markups"] = [1 / (1 - side.haircut) for side in sides]
    record["projects_capital"] = account.projects_capital
    record["netted"], record["rounding"] = agreement.netted_amount, terms.rounding
    record["we_pay_longer"] = agreement.ours.margin_lag < agreement.theirs.margin_lag
    record["margin_threshold"] = terms.im_threshold * account.spots.get(terms.currency or "", 1.0)
    record["we_post_margin"], codes = terms.kind != "one_way", list(account.spots)
    record["currencies"] = [codes.index(code) if code in codes else 0 for code in agreement.currencies]


def _release_call(account: Account, timing: NDArray[np.void], days: Ints) -> int:
    if account.last_payment is None:
        return len(days) + 1
    return int(timing["call"][days < account.agreement.next_call(account.last_payment)].max(initial=-1)) + 2


def _timing(agreement: Agreement, days: Ints, times: Floats, reported: Ints) -> NDArray[np.void]:
    timing, terms = np.zeros(len(days), at.TIMING), agreement.terms
    calls = (days % terms.remargin_days == 0) & agreement.has_margin
    timing["call"] = np.where(calls, np.cumsum(calls) - 1, -1)
    both, either = agreement.last_calls(days)
    timing["first_call"], timing["last_call"] = np.searchsorted(days[calls], [both, either])
    for name, opening in zip(("first_call", "last_call"), agreement.on_opening_balance(days), strict=True):
        timing[name][opening] = -1
    timing["latest_call"] = np.r_[timing["first_call"][0], np.maximum.accumulate(timing["call"])[1:]]
    timing["called"], timing["growth"] = np.searchsorted(days, both), np.exp(terms.interest * times)
    for name, side in (("their_flows", agreement.theirs), ("our_flows", agreement.ours)):
        timing[name] = np.searchsorted(days, days - side.flow_lag, side="right") - 1
    timing["report"], timing["reported"] = np.searchsorted(reported, days), np.isin(days, reported)
    tested = agreement.margin_periods(reported, int(reported[-1]))[1]
    timing["first_test"], timing["last_test"] = (np.searchsorted(tested, days, side) for side in ("left", "right"))
    return timing


def _histories(accounts: Sequence[Account], rings: Sequence[int]) -> NDArray[np.void]:
    runs = groupby(
        range(len(accounts)), lambda number: (accounts[number].column, accounts[number].agreement.call_terms)
    )
    members = [list(numbers) for _, numbers in runs]
    slots = [max(rings[number] for number in numbers) for numbers in members]
    return np.array(
        [(own[0], own[-1] + 1, *ring) for own, *ring in zip(members, starts_of(slots), slots, strict=True)],
        at.CALL_HISTORY,
    )

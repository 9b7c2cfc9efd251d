"""Daily changes in a history's forwards, which historical volatilities and correlations come from."""

import itertools
import logging
import math
from dataclasses import dataclass

import numpy as np

from gridlmm.arrays import Bools, Floats, Ints
from gridlmm.curves.history import Dates, History
from gridlmm.errors import InputError, listed

logger = logging.getLogger(__name__)

_FEWEST_FORWARDS = 5
_SHORTEST_FORWARD = 0.24  # years; over less, the rounding of two quotes swamps the change between them
_LONGEST_STEP = 4  # weekdays, which covers Easter
_FEWEST_CHANGES = 10
_ENOUGH_CHANGES = 120


@dataclass(frozen=True, eq=False)
class ForwardChanges:
    """Daily log `changes` (n, k) in the shifted simple forwards from `starts` to `ends` (k,), in years.

    `levels` (k,) are the shifted forwards' means.
    """

    starts: Floats
    ends: Floats
    changes: Floats
    levels: Floats | None = None


def forward_changes(
    history: History, *, shift: float, horizon: float = math.inf, accrual: float | None = None, normal: bool = False
) -> ForwardChanges:
    """Return log((L' + shift) / (L + shift)) from each day to the next, for the simple forwards L.

    The forwards run from 0 to the first maturity and then between the history's own maturities, as far as
    `horizon` years and at least five where there are so many. A change needs all of them on both days.

    Args:
        accrual: L is compounded over periods of so many years, as a model's forwards are. A simple rate over ten
            years moves a quarter more than the short ones that it is made of.
        normal: return L' - L.
    """
    moves = changes_within(history, shift=shift, horizon=horizon, accrual=accrual, normal=normal)
    warn_if_short(moves, horizon)
    return moves


def warn_if_short(moves: ForwardChanges, horizon: float) -> None:
    if moves.ends[-1] < horizon - 0.05 < math.inf:
        logger.warning(
            "The history's maturities end at %.3g years, short of the study's %.3g.", moves.ends[-1], horizon
        )


def changes_within(
    history: History, *, shift: float, horizon: float, accrual: float | None, normal: bool
) -> ForwardChanges:
    """As `forward_changes`, for a `horizon` that the history need not reach."""
    history = history.trading_days()
    dates, factors = history.dates, history.discount_factors
    steps = np.busday_count(dates[:-1], dates[1:])
    if steps.size and np.median(steps) > 1:
        raise InputError(
            f"market.history has a date every {np.median(steps):g} weekdays. Volatilities need one each day."
        )
    quoted = np.isfinite(factors)
    columns = _maturities(history.times, quoted, horizon)
    complete = np.asarray(quoted[:, columns].all(axis=1))
    used = complete[:-1] & complete[1:] & (steps <= _LONGEST_STEP)
    if used.sum() < _FEWEST_CHANGES:
        raise InputError(
            f"market.history has {used.sum()} daily changes up to market.date, and volatilities need "
            f"{_FEWEST_CHANGES}. Use a longer history, or widen market.history_start to market.date."
        )

    knots = np.append(0.0, history.times[columns])
    chain = np.column_stack([np.ones(len(dates)), factors[:, columns]])
    periods = accrual or np.diff(knots)
    forwards = np.expm1(np.log(chain[:, :-1] / chain[:, 1:]) * periods / np.diff(knots)) / periods
    names = [f"{_years(start)} to {_years(end)}" for start, end in itertools.pairwise(knots)]
    needed = np.append(used, False) | np.append(False, used)
    if normal:
        changes = np.diff(forwards, axis=0)[used]
    else:
        _require_shift(dates[needed], forwards[needed], shift, names)
        changes = np.log((forwards[1:][used] + shift) / (forwards[:-1][used] + shift))

    logger.info(
        "Historical forwards: %s daily changes from %s to %s, between 0, %s",
        f"{len(changes):,}",
        dates[needed][0],
        dates[needed][-1],
        listed([_years(time) for time in knots[1:]], 15),
    )
    _warn_of_gaps(dates, complete, used)
    _warn_of_outliers(dates[1:][used], changes, names)
    return ForwardChanges(knots[:-1], knots[1:], changes, forwards[needed].mean(axis=0) + shift)


def _years(time: float) -> str:
    return "0" if time == 0 else f"{time:.3g}Y" if time >= 1 else f"{12 * time:.3g}M"


def _maturities(times: Floats, quoted: Bools, horizon: float) -> Ints:
    """The columns to use: those quoted on most days, spaced apart, and one that reaches the horizon."""
    counts = quoted.sum(axis=0)
    current = quoted[-_ENOUGH_CHANGES:].any(axis=0)  # a discontinued maturity would cut off the latest days
    if not current.any():
        return np.arange(len(times))
    usual = current & (2 * counts >= counts[current].max())
    reaches = times >= horizon - 0.05  # real dates put 10Y a few days past 10.0
    if not (usual & reaches).any():
        # A long maturity that starts late is worth the days that it costs only where the study needs it.
        late = current & (counts >= _ENOUGH_CHANGES) & (times > times[usual].max())
        usual |= late
    spaced: list[int] = []
    # Whole years first, then halves and quarters.
    for column in sorted(np.flatnonzero(usual), key=lambda c: -math.gcd(round(12 * float(times[c])) or 1, 12)):
        if np.abs(times[column] - np.append(0, times[spaced])).min() >= _SHORTEST_FORWARD:
            spaced.append(int(column))
    columns = np.array(sorted(spaced), np.int64) if len(spaced) > 1 else np.flatnonzero(usual)
    columns = columns[: max(int((~reaches[columns]).sum()) + 1, _FEWEST_FORWARDS)]
    # Maturities whose gaps do not overlap could leave hardly a day on which all are quoted.
    while len(columns) > 2 and 4 * quoted[:, columns].all(axis=1).sum() < counts[columns[-1]]:
        columns = np.delete(columns, counts[columns[:-1]].argmin())
    return columns


def _require_shift(dates: Dates, forwards: Floats, shift: float, names: list[str]) -> None:
    low = np.flatnonzero((forwards + shift <= 1e-12).any(axis=1))
    if low.size:
        row, column = np.unravel_index(forwards.argmin(), forwards.shape)
        # Half a percent of room, as the log of a number near 0 swings wildly.
        enough = math.ceil(1 - forwards.min() / 0.005 - 1e-6) * 0.005
        if len(dates) - low[-1] > _FEWEST_CHANGES + 1:
            later = f", or leave those days out with market.history_start={dates[low[-1] + 1]}"
        else:
            later = ". They are too recent to leave out with market.history_start"
        raise InputError(
            f"The history has a forward at or below -model.shift ({-shift + 0:g}) on {low.size:,} days "
            f"from {dates[low[0]]} to {dates[low[-1]]}. The lowest is {forwards.min() + 0:.3%}, "
            f"{names[column]} on {dates[row]}.\nSet model.shift={enough:g} or more, or model.alpha=0{later}."
        )


def _warn_of_gaps(dates: Dates, complete: Bools, used: Bools) -> None:
    days = dates[complete]
    lengths = np.busday_count(days[:-1], days[1:])
    long = np.flatnonzero(lengths > 2 * _LONGEST_STEP)  # shorter ones are New Year or Golden Week
    if long.size:
        gaps = [f"{days[gap]} to {days[gap + 1]}" for gap in long[np.argsort(-lengths[long], kind="stable")]]
        logger.warning("The history has gaps, and changes across them are left out: %s.", listed(gaps, 4))
    if (~complete).any():
        logger.warning(
            "%s of the history's %s dates lack a maturity that is needed, and are left out.",
            f"{(~complete).sum():,}",
            f"{len(dates):,}",
        )
    if used.sum() < _ENOUGH_CHANGES:
        error = 1 / math.sqrt(2 * used.sum())
        logger.warning(
            "With %d daily changes, volatilities are uncertain by %.0f%% of their size.",
            used.sum(),
            100 * error,
        )


def _warn_of_outliers(dates: Dates, changes: Floats, names: list[str]) -> None:
    squares = (changes - np.median(changes, axis=0)) ** 2
    # One bad quote makes two large changes. The scale leaves the largest out, so that they cannot hide in it.
    usual = np.sort(squares, axis=0)[: -max(2, len(changes) // 100)].mean(axis=0)
    wild = (squares > 100 * usual) & (usual > 0)
    total = np.maximum(squares.sum(axis=0), 1e-300)
    share = (squares * wild).sum(axis=0) / total
    if share.max() > 0.1:
        column = int(share.argmax())
        worst = np.argsort(-squares[:, column])[: wild[:, column].sum()]
        logger.warning(
            "Outliers make up %.0f%% of the variance of the forward from %s: %s. Check those days, or set "
            "market.history_start or a larger model.shift.",
            100 * share[column],
            names[column],
            listed([dates[row] for row in worst], 4),
        )
    volatilities = np.sqrt(252 * total / len(changes))
    if volatilities.max() > 1:
        logger.warning(
            "The forward from %s has a volatility of %.0f%%, as rates near -model.shift give. A larger "
            "model.shift lowers it.",
            names[int(volatilities.argmax())],
            100 * volatilities.max(),
        )
    stale = (changes == 0).all(axis=1).mean()
    if stale > 0.05:
        logger.warning("No rate moves on %.0f%% of the history's days, which lowers its volatilities.", 100 * stale)

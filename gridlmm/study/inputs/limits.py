"""Each netting set's and counterparty's limit at one point, where a file gives them."""

import datetime
import logging
import math
from collections.abc import Sequence

from gridlmm.errors import InputError, listed
from gridlmm.readers.limit_file import LimitRow, read_limits
from gridlmm.risk.limits import Limit
from gridlmm.settings import Settings
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.names import book_names, check_names
from gridlmm.study.inputs.outline import Outline

log = logging.getLogger(__name__)


def limit_rows(point: Settings, inputs: InputFiles) -> dict[str | None, list[LimitRow]]:
    return inputs.read(read_limits, point.risk.limit_file, "risk.limit_file", point.files, None)


def limits(point: Settings, outline: Outline, inputs: InputFiles) -> list[tuple[Limit | None, Limit | None]]:
    """Each netting set's own, and its counterparty's if the book names counterparties.

    A counterparty without rows takes those without a name, or else `risk.limit`.
    """
    if not (file := point.risk.limit_file):
        return [(None, None)] * len(outline.netting_sets)
    where, rows, names = f"risk.limit_file: {file}", limit_rows(point, inputs), book_names(outline)
    given = {name: _limit(where, own, outline) for name, own in rows.items()}
    usual = given.get(None) or (None if point.risk.limit is None else Limit((math.inf,), (point.risk.limit,)))
    parties = {party for _, party in names}

    def check() -> None:
        check_names(where, rows, outline)
        if not usual and (free := [name for name, party in names if name not in given and party not in given]):
            log.warning("%s has no limit for %s, and risk.limit gives none.", where, listed(free))

    inputs.once((where, usual is None, *names), check)
    if not outline.counterparties:
        return [(given.get(name, usual), None) for name, _ in names]
    return [(None if name in parties else given.get(name), given.get(party, usual)) for name, party in names]


def _limit(where: str, rows: Sequence[LimitRow], outline: Outline) -> Limit:
    bands: dict[float, float] = {}
    for row in rows:
        if isinstance(row.until, datetime.date) and not outline.clock.today:
            raise InputError(f"{where}, row {row.line}: a date needs a valuation date. Set market.date.")
        time = math.inf if row.until is None else outline.clock.time(row.until)
        if time in bands or time <= 0:
            raise InputError(f"{where}, row {row.line}: a tenor should lie after today, and stand once for each name.")
        spots = outline.spots or {outline.currency or outline.clock.conventions.currency or "": 1.0}
        if row.currency and row.currency not in spots:
            raise InputError(
                f"{where}, row {row.line}: {row.currency} is not a currency of the study. Set market.currency."
            )
        bands[time] = row.amount * (spots[row.currency] if row.currency else 1.0)
    return Limit(tuple(sorted(bands)), tuple(bands[time] for time in sorted(bands)))

"""Each netting set's default probabilities and ours at one point, from the keys and from files."""

import datetime
import logging
from collections.abc import Mapping
from functools import partial

import numpy as np

from gridlmm.errors import InputError, listed
from gridlmm.market import Curve
from gridlmm.readers.credit_file import CreditCurve, read_credit_curves
from gridlmm.risk.credit import Credit
from gridlmm.settings import Settings
from gridlmm.study.inputs.files import InputFiles, column_keys
from gridlmm.study.inputs.names import book_names, near_miss, spelt_apart
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.todays_market import quoted_on

log = logging.getLogger(__name__)

_ACT_360 = 365 / 360
_USUAL_PILLARS = np.array([1.0, 2, 3, 5, 7, 10, 15, 20, 30])


def credits(point: Settings, outline: Outline, discount: Curve, inputs: InputFiles) -> list[tuple[Credit, Credit]]:
    """The counterparty's, and ours."""

    def both() -> list[tuple[Credit, Credit]]:
        return list(zip(*(_side(prefix, point, outline, discount, inputs) for prefix in ("", "own_")), strict=True))

    return inputs.once(
        (
            point.credit,
            point.stress.credit,
            point.files,
            discount,
            outline.calendar,
            outline.clock.today,
            *book_names(outline),
        ),
        both,
    )


def quoted_curves(
    prefix: str, point: Settings, outline: Outline, inputs: InputFiles
) -> list[tuple[str | None, CreditCurve]] | None:
    """Each netting set's name in the file of one side, and its quotes. It is None without a file."""
    if not (file := getattr(point.credit, f"{prefix}file")):
        return None
    key = f"credit.{prefix}file"

    def match() -> list[tuple[str | None, CreditCurve]]:
        used = frozenset(name for names in book_names(outline) for name in names)
        curves = credit_curves(key, file, point, quoted_on(point, outline.clock), used, inputs)
        names = inputs.once(
            (key, file, *curves, *book_names(outline)), partial(_match, f"{key}: {file}", curves, outline)
        )
        return [(name, curves[name]) for name in names]

    return inputs.once((key, point.files, point.credit, outline), match)


def credit_curves(
    key: str, file: str, point: Settings, today: datetime.date | None, used: frozenset[str] | None, inputs: InputFiles
) -> dict[str | None, CreditCurve]:
    keys = column_keys(point.credit) | ({"defaults": None} if key == "credit.own_file" else {})
    return inputs.read(read_credit_curves, file, key, point.files, point.credit.sheet, today=today, used=used, **keys)


def _side(prefix: str, point: Settings, outline: Outline, discount: Curve, inputs: InputFiles) -> list[Credit]:
    file, hazard, recovery = (getattr(point.credit, prefix + name) for name in ("file", "hazard", "recovery"))
    if (quoted := quoted_curves(prefix, point, outline, inputs)) is None:
        return [Credit.flat(hazard * point.stress.credit, recovery)] * len(outline.netting_sets)
    from_cds = partial(Credit.from_cds, discount=discount.discount, basis=_basis(outline))
    build = Credit.from_basel if point.credit.quote == "basel" else from_cds
    built = {}
    for name, curve in dict(quoted).items():
        try:
            spreads = curve.spreads * point.stress.credit
            built[name] = build(curve.years, spreads, recovery if curve.recovery is None else curve.recovery)
        except InputError as error:
            raise InputError(f"credit.{prefix}file: in {file}, {f'for {name}, ' * bool(name)}{error}") from None
    return [built[name] for name, _ in quoted]


def spread_bumps(
    credit: Credit, point: Settings, outline: Outline, discount: Curve
) -> dict[float, tuple[Credit, Credit]]:
    """By pillar, the credit with that spread 1 bp higher, and lower. A flat hazard gets the usual pillars."""
    if not point.credit.file:
        credit = credit.on(_USUAL_PILLARS)
    if point.credit.file and point.credit.quote == "basel":
        changes = np.diag(credit.times[1:]) / (1 - credit.recovery)
    else:
        changes = credit.hazards_per_spread(discount.discount, _basis(outline))
    return {
        time: (credit.moved(row), credit.moved(-row))
        for time, row in zip(credit.times[1:], 1e-4 * changes, strict=True)
    }


def _basis(outline: Outline) -> float:
    """As with trades, day counts need real dates."""
    return _ACT_360 if outline.clock.has_calendar else 1.0


def _match(where: str, curves: Mapping[str | None, CreditCurve], outline: Outline) -> list[str | None]:
    """A netting set's own rows come before its counterparty's, and those before the rows that name nobody."""
    own_names = book_names(outline)
    names = [next((name for name in own if name in curves), None) for own in own_names]
    unmatched = [name for name in curves if name and not any(name in own for own in own_names)]
    # A name that has no rows of its own, and that would have used them
    wanting = [
        each for own, name in zip(own_names, names, strict=True) for each in own[: own.index(name) if name else 2]
    ]
    if misses := [(name, meant) for name in unmatched if (meant := near_miss(name, wanting))]:
        raise InputError(
            "\n".join(f"{where} has spreads for {spelt_apart(name, meant)}" for name, meant in misses[:12])
        )
    defaulted = [netting_set for netting_set, name in zip(outline.netting_sets, names, strict=True) if name is None]
    if defaulted and None not in curves:
        others = f" It has {listed(unmatched)}." * bool(unmatched)
        raise InputError(f"{where} has no spreads for the netting set {listed(defaulted)}." + others)
    if defaulted and len(curves) > 1:
        log.warning("%s has no rows for %s, so its rows without a name apply there.", where, listed(defaulted))
    if unused := [name or "the rows without a name" for name in curves if name not in names]:
        log.warning("%s: no netting set uses the spreads of %s.", where, listed(unused))
    return names

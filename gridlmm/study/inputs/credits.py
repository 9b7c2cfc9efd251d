"""Each netting set's default probabilities and ours at one point, from the keys and from files."""

import datetime
import logging
import re
from collections.abc import Mapping
from difflib import get_close_matches
from functools import partial

from gridlmm.curves.messages import listed
from gridlmm.errors import InputError
from gridlmm.market import Curve
from gridlmm.readers.credit_file import CreditCurve, read_credit_curves
from gridlmm.risk.credit import Credit
from gridlmm.settings import Settings
from gridlmm.study.inputs.files import InputFiles, column_keys
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.todays_market import quoted_on

log = logging.getLogger(__name__)

_LEGAL_FORMS = {"ab", "ag", "as", "asa", "bv", "co", "gmbh", "inc", "limited", "llc", "ltd", "nv", "plc", "sa", "spa"}
_ACT_360 = 365 / 360
_ALIKE = 0.8  # of difflib's ratio


def credits(point: Settings, outline: Outline, discount: Curve, inputs: InputFiles) -> list[tuple[Credit, Credit]]:
    """The counterparty's, and ours."""

    def both() -> list[tuple[Credit, Credit]]:
        return list(zip(*(_side(prefix, point, outline, discount, inputs) for prefix in ("", "own_")), strict=True))

    return inputs.once(
        (point.credit, point.files, discount, outline.calendar, outline.clock.today, *_book_names(outline)), both
    )


def quoted_curves(
    prefix: str, point: Settings, outline: Outline, inputs: InputFiles
) -> list[tuple[str | None, CreditCurve]] | None:
    """Each netting set's name in the file of one side, and its quotes. It is None without a file."""
    if not (file := getattr(point.credit, f"{prefix}file")):
        return None
    key = f"credit.{prefix}file"

    def match() -> list[tuple[str | None, CreditCurve]]:
        used = frozenset(name for names in _book_names(outline) for name in names)
        curves = credit_curves(key, file, point, quoted_on(point, outline.clock), used, inputs)
        names = inputs.once(
            (key, file, *curves, *_book_names(outline)), partial(_match, f"{key}: {file}", curves, outline)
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
        return [Credit.flat(hazard, recovery)] * len(outline.netting_sets)
    # As with trades, day counts need real dates.
    from_cds = partial(Credit.from_cds, discount=discount.discount, basis=_ACT_360 if outline.clock.has_calendar else 1)
    build = Credit.from_basel if point.credit.quote == "basel" else from_cds
    built = {}
    for name, curve in dict(quoted).items():
        try:
            built[name] = build(curve.years, curve.spreads, recovery if curve.recovery is None else curve.recovery)
        except InputError as error:
            raise InputError(f"credit.{prefix}file: in {file}, {f'for {name}, ' * bool(name)}{error}") from None
    return [built[name] for name, _ in quoted]


def _book_names(outline: Outline) -> list[tuple[str, str]]:
    return [(name, outline.counterparty(index)) for index, name in enumerate(outline.netting_sets)]


def _match(where: str, curves: Mapping[str | None, CreditCurve], outline: Outline) -> list[str | None]:
    """A netting set's own rows come before its counterparty's, and those before the rows that name nobody."""
    own_names = _book_names(outline)
    names = [next((name for name in own if name in curves), None) for own in own_names]
    unmatched = [name for name in curves if name and not any(name in own for own in own_names)]
    # A name that has no rows of its own, and that would have used them
    wanting = [
        each for own, name in zip(own_names, names, strict=True) for each in own[: own.index(name) if name else 2]
    ]
    if misses := [(name, meant) for name in unmatched if (meant := _near_miss(name, wanting))]:
        raise InputError(
            "\n".join(
                f"{where} has spreads for {name}, and the book has {meant}. If they are one, spell them alike. "
                f"If not, remove those rows, or give {meant} rows of its own."
                for name, meant in misses[:12]
            )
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


def _words(name: str) -> list[str]:
    return re.findall(r"\d+|[^\W\d_]+", name.casefold().replace(".", ""))


def _near_miss(name: str, known: list[str]) -> str | None:
    """Bank A and Bank B are two names, as are CP12 and CP13. Bnak A, BANK-A and Bank A plc are near misses."""

    def parts(text: str) -> tuple[str, list[str]]:
        words = [word.lstrip("0") if word.isdigit() else word for word in _words(text) if word not in _LEGAL_FORMS]
        return "".join(words), [word for word in words if len(word) == 1 or word.isdigit()]

    letters, marks = parts(name)
    rivals = {own: each for each in known for own, own_marks in [parts(each)] if own_marks == marks or own == letters}
    return next((rivals[close] for close in get_close_matches(letters, rivals, 1, _ALIKE)), None)

"""What a run says of a book's indexes and currencies."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from gridlmm.curves.index_curves import own_curve, with_usual_family
from gridlmm.dates.index_names import read_index_name
from gridlmm.dates.indexes import TERM
from gridlmm.errors import InputError, listed
from gridlmm.products.context import Context
from gridlmm.products.terms import DEFAULT_SWAP, Terms

log = logging.getLogger(__name__)


def _index_names(terms: Terms) -> list[str]:
    return [part.index for part in (terms, terms.pay, terms.receive) if part and part.index]


def stated_currency(terms: Terms) -> str | None:
    return next((part.currency for part in (terms, terms.pay, terms.receive) if part and part.currency), None)


def check_currencies(terms: Terms, study: str | None) -> str | None:
    """A trade that states its currency must be in the study's. It gives the study's, which that may settle."""
    if not (own := stated_currency(terms)):
        return study
    named = [part.currency for part in (terms.pay, terms.receive) if part]
    named += [read_index_name(name).index.currency for name in _index_names(terms)]
    if other := next((each for each in (study, *named) if each not in (None, own)), None):
        if other == study:
            raise InputError(
                f"is in {own}, and the study is in {other}. Set market.currency to the reporting currency, and give "
                "the other a market under currencies."
            )
        raise InputError(f"is in {own}, and its index or its other leg is in {other}.")
    return own


def currency_of(terms: Terms, reporting: str) -> str:
    """Of a trade in one currency: as it is stated, or else its index's, or else the reporting one."""
    named = [read_index_name(name).index.currency for name in _index_names(terms)]
    code = stated_currency(terms) or next(filter(None, named), reporting)
    check_currencies(replace(terms, currency=code), code)
    return code


def check_legs_indexes(terms: Terms) -> None:
    for leg in filter(None, (terms.pay, terms.receive)):
        code, named = leg.currency or terms.currency, leg.index and read_index_name(leg.index).index.currency
        if named and named != code:
            raise InputError(f"has a leg in {code} that pays {leg.index}, which is a rate of {named}.")


def note_indexes(book: Sequence[Terms], context: Context) -> None:
    """Once the book is resolved: each index's conventions, and any that lacks a curve of its own."""
    clock = context.clock
    for name in sorted({name for terms in book for name in _index_names(terms)}):
        index, unknown = read_index_name(name).index, read_index_name(name).unknown
        if unknown:
            context.note(
                name, f"In the index '{name}', '{' '.join(unknown)}' is not understood. It is priced as {index}."
            )
    for index in context.indexes_paid if clock.has_calendar else ():
        usual = clock.conventions_of(index)
        source = (
            f"{usual.currency} defaults" if usual.currency else "no market's conventions are known, so generic defaults"
        )
        message = f"{index} on the calendar {clock.calendar}; {source}: {usual}."
        context.note(message, message, logging.INFO if usual.currency else logging.WARNING)
    currencies = {index.currency for index in context.indexes_paid} | {clock.conventions.currency, context.currency}
    if len(named := sorted(currency for currency in currencies if currency)) > 1:
        log.warning(
            "The calendar and the book's indexes belong to %s, but one curve projects every rate and amounts "
            "are not converted.",
            " and ".join(named),
        )
    elif list(book) != [DEFAULT_SWAP]:  # which stands for a swap on any curve
        _warn_of_shared_curves(context)


def _warn_of_shared_curves(context: Context) -> None:
    curves = {index: own_curve(context.index_curves, index) for index in context.indexes_paid}
    for index, curve in context.index_curves.items():
        if curve not in (*curves.values(), context.curve, context.discount_curve):
            context.note(f"idle {index}", f"No trade pays {index}, which has a curve in market.index_curves.")
    modelled, own = [index for index, curve in curves.items() if curve is None], context.curve.index
    named = [index for index in modelled if index.family]
    strangers = [index for index in modelled if own and not index.could_be(own)]
    whose = f", which is that of {'a term rate' if own == TERM else own}," if strangers else ""
    strangers = strangers or (named if len(named) > 1 else [])
    if strangers:
        example = str(with_usual_family(strangers[-1])).replace(" ", "")
        context.note(
            "shared curve",
            f"market.curve{whose} projects {listed([str(index) for index in strangers])} with no basis "
            f"({context.indexes_paid[strangers[-1]]}). Give an index a curve of its own, as in "
            f"+market.index_curves.{example}=FILE.",
        )

"""Today's market and book, as one point's settings describe them."""

import importlib
import importlib.util
import logging
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import ModuleType

import cloudpickle

from gridlmm.dates.conventions import squash
from gridlmm.errors import InputError
from gridlmm.products import Context, Terms, Trade, read_trades, resolve
from gridlmm.settings import Settings
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.cross_checks import check_fixings
from gridlmm.study.inputs.files import InputFiles, column_keys
from gridlmm.study.inputs.foreign_markets import about, foreign_currencies, foreign_market, reporting_currency
from gridlmm.study.inputs.saved_models import saved_model
from gridlmm.study.inputs.todays_market import todays_market

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Today:
    """`reach` is a day that the model must cover, whatever the trades."""

    context: Context
    trades: list[Trade]
    saved: SavedModel | None
    book: Sequence[Terms]
    counterparties: Mapping[str, str]  # of the netting sets that name another than themselves
    reach: int = 0

    @property
    def last_day(self) -> int:
        return max(self.reach, *(trade.last_day for trade in self.trades), 0)


def load_today(point: Settings, inputs: InputFiles) -> Today:
    saved = saved_model(point, inputs)
    foreign = foreign_currencies(point, inputs, saved)

    def load() -> Today:
        context, terms = market_today(point, inputs, saved), read_book(point, inputs)
        trades = resolve(terms, context)
        check_fixings(context, inputs.options("market.fixings", point.files, None))
        for code, own in foreign.items():
            with about(code):
                options = inputs.of_currency(code).options("market.fixings", own.point.files, None)
                check_fixings(context.foreign[code].context, options)
        return Today(context, trades, saved, terms, counterparties_of(terms))

    markets = [
        (own.point.market, own.point.model.tenor, own.fx.spot, own.fx.history, own.fx.sheet, own.saved)
        for own in foreign.values()
    ]
    return inputs.once((point.market, point.files, point.portfolio, point.model.tenor, saved, *markets), load)


def market_today(point: Settings, inputs: InputFiles, saved: SavedModel | None) -> Context:
    """In every currency."""
    home = replace(todays_market(point, inputs, saved), currency=reporting_currency(point, saved))
    spots = {code: each.spot for code, each in saved.foreign.items()} if saved else {}
    foreign = foreign_currencies(point, inputs, saved)
    return replace(
        home, foreign={code: foreign_market(code, own, home, inputs, spots.get(code)) for code, own in foreign.items()}
    )


def read_book(point: Settings, inputs: InputFiles) -> list[Terms]:
    book = point.portfolio
    for name in book.modules:
        inputs.once(("module", name), partial(_load_module, name, inputs))
    return inputs.read(read_trades, book.file, "portfolio.file", point.files, book.sheet, **column_keys(book))


def counterparties_of(book: Sequence[Terms]) -> dict[str, str]:
    naming: dict[str, Terms] = {}
    for terms in book:
        if (
            terms.counterparty
            and (first := naming.setdefault(terms.netting_set, terms)).counterparty != terms.counterparty
        ):
            raise InputError(
                f"{terms.label}: the netting set {terms.netting_set} cannot be {terms.counterparty}'s, as trade "
                f"{first.id} makes it {first.counterparty}'s. Give each counterparty netting sets of its own."
            )
    spellings: dict[str, str] = {}
    for name in sorted({str(terms.counterparty) for terms in naming.values()}):
        if (spelling := spellings.setdefault(squash(name) or name, name)) != name:
            log.warning("The counterparties %s and %s differ only in spelling, and stay apart.", spelling, name)
    return {name: str(terms.counterparty) for name, terms in naming.items() if terms.counterparty != name}


def _load_module(name: str, inputs: InputFiles) -> ModuleType:
    """Import a user's payoffs, by file or by name. They reach the workers by value, so only we need the file."""
    beside = Path(name if name.endswith(".py") else f"{name}.py")
    try:
        if beside.is_file():
            specification = importlib.util.spec_from_file_location(f"gridlmm_payoffs_{beside.stem}", beside)
            assert specification is not None
            assert specification.loader is not None
            module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
            specification.loader.exec_module(module)
        elif name.endswith(".py"):
            raise FileNotFoundError("no such file")
        else:
            module = importlib.import_module(name)
    except Exception as error:
        raise InputError(f"portfolio.modules: {name} could not be imported: {error!r}.") from error
    if getattr(module, "__file__", None):
        inputs.note(module.__file__, "portfolio.modules")
    cloudpickle.register_pickle_by_value(module)
    return module

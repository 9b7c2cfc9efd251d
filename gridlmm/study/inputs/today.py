"""Today's market and book, as one point's settings describe them."""

import importlib
import importlib.util
import logging
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType

import cloudpickle

from gridlmm import market
from gridlmm.dates.conventions import squash
from gridlmm.errors import InputError
from gridlmm.market import Clock, Curve, Tenor, parse_tenor
from gridlmm.products import Context, Terms, Trade, read_trades, resolve
from gridlmm.settings import Settings
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.saved_models import check_against_saved, read_saved, rolled_curve
from gridlmm.tables.date_text import setting_date

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Today:
    context: Context
    trades: list[Trade]
    saved: SavedModel | None
    counterparties: Mapping[str, str]  # of the netting sets that name another than themselves

    @property
    def last_day(self) -> int:
        return max(trade.last_day for trade in self.trades)


def tenor_of(key: str, text: str) -> Tenor:
    tenor = parse_tenor(text)
    if tenor is None or not 0 < tenor.years <= 100:
        raise InputError(f"{key}={text} should be a tenor above 0 and up to 100 years, such as 3M or 5Y.")
    return tenor


def load_today(point: Settings, inputs: InputFiles) -> Today:
    volatility = point.volatility
    saved = None
    if volatility.method == "saved" and volatility.file:
        saved = inputs.once((volatility.file, volatility.index), lambda: read_saved(point, inputs))
        check_against_saved(point, saved, inputs)

    def load() -> Today:
        context, book = _context(point, inputs, saved), point.portfolio
        for name in book.modules:
            inputs.once(("module", name), partial(_load_module, name, inputs))
        terms = inputs.read(
            read_trades,
            book.file,
            "portfolio.file",
            point.files,
            book.sheet,
            ignore_columns=book.ignore_columns,
        )
        return Today(context, resolve(terms, context), saved, _counterparties(terms))

    return inputs.once((point.market, point.files, point.portfolio, point.model.tenor, saved), load)


def _counterparties(book: Sequence[Terms]) -> dict[str, str]:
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


def _context(point: Settings, inputs: InputFiles, saved: SavedModel | None) -> Context:
    given = point.market
    calendar = saved.clock.calendar if saved and given.calendar == "none" else given.calendar
    date = given.date or (saved.clock.today if saved and not given.curve else None)

    def read(path: str | None, key: str, quote: str, date: object, discount_curve: Curve | None = None) -> Curve:
        options = {"unit": given.unit, "calendar": calendar, "par_frequency": given.par_frequency}
        options |= {"series": given.series} if key == "market.curve" and given.series else {}
        return inputs.read(
            market.read_curve,
            path,
            key,
            point.files,
            given.sheet,
            quote=quote,
            date=date,
            discount_curve=discount_curve,
            **options,
        )

    if saved and not given.curve:
        if date and not saved.clock.today:
            raise InputError(
                f"market.date={date} needs a market.curve: the saved model's own has no date to roll from."
            )
        curve = rolled_curve(
            saved, saved.curve, setting_date(date, "market.date", point.files.date_order), "market.curve"
        )
    else:
        curve = read(given.curve, "market.curve", given.quote, date)
    discount_curve = None
    if given.discount_curve:
        discount_curve = read(given.discount_curve, "market.discount_curve", given.discount_quote, curve.date)
    elif saved and saved.discount_curve:
        discount_curve = rolled_curve(saved, saved.discount_curve, curve.date, "market.discount_curve")
    if discount_curve and given.curve:
        # Quoted swaps are at par under both curves.
        curve = read(given.curve, "market.curve", given.quote, date, discount_curve)
    fixings = None
    if given.fixings:
        fixings = inputs.read(
            market.read_fixings, given.fixings, "market.fixings", point.files, given.sheet, unit=given.unit
        )
    tenor = tenor_of("model.tenor", saved.tenor if saved else point.model.tenor)
    return Context(Clock(calendar, curve.date), curve, discount_curve, fixings, tenor)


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

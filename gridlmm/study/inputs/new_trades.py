"""A stored simulation with new trades added, on the same paths."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridlmm.dates.tenors import parse_tenor
from gridlmm.errors import InputError, listed
from gridlmm.products import Cashflows, Terms, Vanilla, resolve
from gridlmm.products.checks import checked
from gridlmm.products.positions import annuity
from gridlmm.settings import Settings
from gridlmm.simd.lanes import LANES
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.building import exposure_simulation
from gridlmm.study.inputs.currency_models import build_models, run_off_rate
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.prepare import SharedSimulation
from gridlmm.study.inputs.rebuilding import (
    as_first_read,
    as_settings,
    require_given_again,
    require_same_files,
    stored_settings,
)
from gridlmm.study.inputs.saved_models import saved_model
from gridlmm.study.inputs.simulation import Simulation, StoredSimulation
from gridlmm.study.inputs.stored_market import stored_market
from gridlmm.study.inputs.stress import models_by_currency, moved_market, moved_model, stress_of
from gridlmm.study.inputs.today import Today, counterparties_of, load_today, market_today, read_book

log = logging.getLogger(__name__)

_SAME_DISCOUNT, _SAME_PRICE = 1e-4, 3e-3  # an exchange rate is looked at between the other curve's tenor dates


class NeedsTheBook(Exception):
    """Why the stored values cannot serve."""


@dataclass(eq=False, kw_only=True)
class WithNewTrades(SharedSimulation):
    """`annuities` has those of the new trades, by the name of each netting set that gets any."""

    annuities: dict[str, float]
    new_ids: frozenset[str]


class NewTrades:
    """`point` has the source's keys, but for `portfolio`. `command` has the user's."""

    def __init__(
        self, stored: StoredSimulation, saved: SavedModel, point: Settings, command: Settings, inputs: InputFiles
    ) -> None:
        reading = {name: value for name, value in command.files if f"files.{name}" in inputs.given}
        self._book = read_book(point.model_copy(update={"files": point.files.model_copy(update=reading)}), inputs)
        if "origin" in stored.reader.attributes:
            first = as_settings(as_first_read({}, stored.reader)).files
            files = first.model_copy(update={"layout": type(first.layout)({**first.layout, **point.files.layout})})
            point = point.model_copy(update={"files": files})
        self._stored, self._saved, self._point, self._command, self._inputs = stored, saved, point, command, inputs
        known = {name for each in stored.outline.holdings for name in each.trades}
        if twice := [each.id for each in self._book if each.id in known and not each.id.isdigit()]:
            message = f"The source already has trade(s) {listed(twice)}. Those of portfolio.file are added beside them."
            inputs.say_once(log.warning, message)
        context = inputs.once(
            (saved, point.market, *point.currencies.items()), lambda: stored_market(saved, point, inputs)
        )
        self._today = inputs.once(
            (context, point.portfolio, point.files),
            lambda: Today(context, resolve(self._book, context), saved, self._book, counterparties_of(self._book)),
        )
        self._counterparties = _counterparties(stored.outline, self._book)

    def on_stored_values(self) -> tuple[SavedModel, WithNewTrades, SharedSimulation]:
        """The model, the simulation with the new trades, and the one without."""
        stored, point, today = self._stored, self._point, self._today
        old, is_longer = stored.outline, today.last_day > stored.outline.last_day
        by_horizon = old.sampler == "sobol" or point.model.measure == "terminal"
        if is_longer and by_horizon:
            raise NeedsTheBook("Sobol's paths and those of the terminal measure change with a longer trade")
        if point.valuation.method == "nested" or len(stored.days) <= old.last_day:
            raise NeedsTheBook("The source has no daily values from a regression or a formula")
        # A model's last period differs from the same period of a longer one.
        beyond = self._saved.tenor_days[self._saved.tenor_days >= today.last_day][:1] + 1
        today = replace(today, reach=old.last_day if by_horizon or old.spots else int(beyond.min(initial=old.last_day)))
        saved = self._longer_model() if is_longer and self._is_too_short() else self._saved
        simulation = self._build(point, today, saved)
        if not _has_the_same_paths(simulation, stored) or not _starts_alike(saved, self._saved, old):
            raise NeedsTheBook("The source's paths do not come out the same again")
        outline = self._joined(old, simulation.outline, saved)
        before = SharedSimulation(old, 0, stored=stored)
        return saved, self._after(replace(simulation, outline=outline), today, saved, stored), before

    def with_the_book(self) -> tuple[SavedModel, WithNewTrades, SharedSimulation]:
        """The same, with the source's book read and valued again."""
        inputs = self._inputs.once("the source's own", lambda: InputFiles(set()))
        point = _without_horizon(stored_settings(self._stored, self._command, inputs), self._today)
        old = load_today(point, inputs)
        require_same_files(self._stored, inputs)
        taken = {each.id for each in old.book}
        book = [replace(each, id=f"{each.id} (new)") if each.id in taken else each for each in self._book]
        context = replace(old.context, fixings=self._today.context.fixings)
        new = Today(context, resolve(book, context), old.saved, book, {})
        both = Today(old.context, old.trades + new.trades, old.saved, [*old.book, *book], self._counterparties)
        saved = build_models(point, both, inputs, netted=True)
        require_same_files(self._stored, inputs)
        point = point.model_copy(update={"output": point.output.model_copy(update={"cubes": self._point.output.cubes})})
        simulation, before = (self._build(point, each, saved) for each in (both, replace(old, reach=both.last_day)))
        if before.outline.pay_days != self._stored.outline.pay_days:
            raise InputError("its trades now come out differently")
        simulation = replace(simulation, outline=replace(simulation.outline, is_extended=True))
        return saved, self._after(simulation, new, saved, None), SharedSimulation(before.outline, 0, before)

    def _build(self, point: Settings, today: Today, saved: SavedModel) -> Simulation:
        return replace(exposure_simulation(point, today, saved, self._inputs), rate_days=())

    def _after(
        self, simulation: Simulation, new: Today, saved: SavedModel, stored: StoredSimulation | None
    ) -> WithNewTrades:
        market = moved_market(new.context, stress_of(self._point, saved, self._inputs))
        book, annuities = {each.id: checked(each)[0] for each in new.book}, dict[str, float]()
        for trade in new.trades:
            own = annuity(book[trade.id], trade, new.context, market)
            annuities[trade.netting_set] = annuities.get(trade.netting_set, 0.0) + own
        ids = frozenset(trade.id for trade in new.trades)
        return WithNewTrades(simulation.outline, 0, simulation, stored, annuities=annuities, new_ids=ids)

    def _is_too_short(self) -> bool:
        """Exchange rates are fitted to options only as far as the book goes, and a drift needs rates beyond it."""
        saved, last = self._saved, np.array(self._today.last_day)
        ends = (
            each.tenor_days[-1] < each.clock.next_days(saved.clock, last) for each in models_by_currency(saved).values()
        )
        point = self._point
        steered = point.model.measure == "real_world" and not point.model.horizon
        return any(ends) or steered or any(each.fx.file for each in point.currencies.values())

    def _longer_model(self) -> SavedModel:
        point = _without_horizon(self._point, self._today)
        inputs = self._inputs.once("the source's own", lambda: InputFiles(set()))

        def fit() -> SavedModel:
            require_given_again(point, self._command, with_book=False)
            saved = saved_model(point, inputs)
            without_fixings = point.model_copy(update={"market": point.market.model_copy(update={"fixings": None})})
            context = replace(market_today(without_fixings, inputs, saved), fixings=self._today.context.fixings)
            today = replace(self._today, context=context, saved=saved)
            longer = build_models(point, today, inputs, netted=True)
            require_same_files(self._stored, inputs)
            return longer

        try:
            return self._inputs.once((self._saved, self._today), fit)
        except InputError as error:
            raise InputError(
                f"The new trades outlast the source's model, which cannot be fitted again: {str(error).rstrip('.')}. "
                "Mend that, or give the source a model.horizon that covers them."
            ) from None

    def _joined(self, old: Outline, new: Outline, saved: SavedModel) -> Outline:
        names = sorted({*old.netting_sets, *new.netting_sets})
        holdings, last_days = (
            dict(zip(old.netting_sets, old.holdings, strict=True)),
            dict(zip(old.netting_sets, old.last_days, strict=True)),
        )
        maturities = {name: old.maturity(index) for index, name in enumerate(old.netting_sets)}
        for name, own, last_day in zip(new.netting_sets, new.holdings, new.last_days, strict=True):
            holdings[name] = holdings[name].joined(own) if name in holdings else own
            last_days[name], maturities[name] = max(last_days.get(name, 0), last_day), holdings[name].sizes.maturity
        stressed = moved_model(saved, stress_of(self._point, saved, self._inputs))
        return replace(
            old,
            netting_sets=names,
            last_days=[last_days[name] for name in names],
            pay_days=sorted({*old.pay_days, *new.pay_days}),
            run_off_rate=run_off_rate(stressed, old.clock, max(last_days.values())),
            own_run_off_rates=[run_off_rate(stressed, old.clock, last_days[name]) for name in names],
            maturities=[maturities[name] for name in names],
            counterparties=[self._counterparties.get(name, name) for name in names] if self._counterparties else None,
            break_days=sorted({*(old.break_days or ()), *(new.break_days or ())}) or None,
            conversion_days=sorted({*(old.conversion_days or ()), *(new.conversion_days or ())}) or None,
            is_extended=True,
            holdings=[holdings[name] for name in names],
        )


def _without_horizon(point: Settings, new: Today) -> Settings:
    """Unless it covers the new trades."""
    horizon = point.model.horizon and parse_tenor(point.model.horizon)
    if not horizon or new.context.clock.day(horizon) >= new.last_day:
        return point
    if point.model.measure == "real_world":
        raise InputError(
            f"The new trades outlast the source's model.horizon={point.model.horizon}, on which its real-world drift "
            "depends. Run the source again without that key, or with a horizon that covers them."
        )
    return point.model_copy(update={"model": point.model.model_copy(update={"horizon": None})})


def _counterparties(old: Outline, book: Sequence[Terms]) -> dict[str, str]:
    """Of the netting sets that name another than themselves."""
    found = {name: old.counterparty(index) for index, name in enumerate(old.netting_sets)}
    found = {name: party for name, party in found.items() if name != party}
    for name, party in counterparties_of(book).items():
        if name in old.netting_sets and name not in found:
            log.warning(
                "portfolio.file makes the source's netting set %s %s's, whose terms now apply to it.", name, party
            )
        if found.setdefault(name, party) != party:
            raise InputError(
                f"portfolio.file makes the netting set {name} {party}'s, and the source has it as {found[name]}'s."
            )
    return found


def _starts_alike(longer: SavedModel, stored: SavedModel, old: Outline) -> bool:
    """Before the second tenor date the numeraire is not random, so only the loadings can tell two models apart."""
    if longer is stored or (stored.tenor_days <= old.last_day).sum() > 2:
        return True
    new_loadings, old_loadings = (each.calibration.model.loadings[:1, :2] for each in (longer, stored))
    return not stored.foreign and new_loadings.shape == old_loadings.shape and np.allclose(new_loadings, old_loadings)


def _has_the_same_paths(simulation: Simulation, stored: StoredSimulation) -> bool:
    """On the last tenor date that both have, whose numeraire has met every forward so far."""
    tenor_days, count = simulation.evolver.timeline.tenor_days, min(stored.outline.paths, LANES)
    day = tenor_days[tenor_days <= stored.outline.last_day][-1]
    found = simulation.portfolio([[Vanilla("", "", Cashflows())]], {}, np.unique([0, day])).values(0, count)
    reader, place = stored.reader, int(stored.places[day])
    same = np.allclose(
        found.discount[-1, :count],
        reader.read(f"{stored.prefix}discount", stored.index, slice(count), place),
        _SAME_DISCOUNT,
        1e-9,
    )
    for code, prices in zip(stored.outline.currencies[1:], found.fx[1:], strict=True):
        number = reader.read("currency").tolist().index(code)
        same &= np.allclose(
            prices[-1, :count],
            reader.read(f"{stored.prefix}fx", stored.index, number, slice(count), place),
            _SAME_PRICE,
        )
    return bool(same)

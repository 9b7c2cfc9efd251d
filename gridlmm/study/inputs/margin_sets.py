"""Each netting set's terms at each point, and the days on which they need its value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from gridlmm.arrays import Ints
from gridlmm.errors import InputError
from gridlmm.risk.agreement import Agreement
from gridlmm.risk.credit import Credit
from gridlmm.risk.initial_margin import FEWEST_PATHS
from gridlmm.risk.measures import Feature
from gridlmm.settings import Settings
from gridlmm.study.inputs.agreements import agreements, credits
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.outline import Outline

# Totals are those of daily dates; or over the reported dates, as was asked; or so for want of daily values.
Totals = Literal["exact", "reported", "coarse"]


@dataclass(frozen=True, eq=False, kw_only=True)
class MarginSet:
    """One netting set under the terms of one point. `netting_set` counts within its simulation."""

    parameter: int
    point: Settings
    netting_set: int
    agreement: Agreement
    credits: tuple[Credit, Credit]
    reported: Ints
    totals: Totals

    def features(self, *, nested: bool) -> set[Feature]:
        """What it asks for, of the things that some measures need."""
        asked: dict[Feature, bool] = {
            "initial_margin": self.agreement.dynamic_margin,
            "nested": nested,
            "by_trade": self.point.risk.by_trade,
        }
        return {feature for feature, wanted in asked.items() if wanted}

    def life(self, outline: Outline) -> Ints:
        """The days that its totals run over, which other netting sets do not change."""
        own = outline.own_days(self.netting_set, self.agreement.run_off)
        return np.arange(own[-1] + 1) if self.totals == "exact" else own

    def daily_until(self, outline: Outline) -> int:
        """The last day on which exposure between the reported dates can matter, or -1."""
        return outline.last_days[self.netting_set] + self.agreement.settles_within if self.totals == "exact" else -1


@dataclass(frozen=True, eq=False)
class Margined:
    """A simulation's margin sets. Values are needed on `days`, which include all that are `reported`."""

    margin_sets: Sequence[MarginSet]
    reported: Ints
    days: Ints


def margin_sets_of(
    outline: Outline, points: Mapping[int, Settings], inputs: InputFiles, *, affordable: Ints | None
) -> Margined:
    """`points` are those that share the simulation, by parameter.

    `affordable` are the days whose values can be had beside those that the terms need, or None for all.
    """

    def one_copy(days: Ints) -> Ints:
        """Simulations with the same days share them, and so send them to the workers once."""
        return inputs.once(("days", days.tobytes()), lambda: days)

    names, pay_days, margin_sets = outline.netting_sets, np.array(outline.pay_days), []
    reported: dict[tuple[int, ...], Ints] = {}
    needed: dict[int, Ints] = {}
    for parameter, point in points.items():
        terms = inputs.once((point.csa, point.files, *names), partial(agreements, point, names, inputs))
        if outline.paths < FEWEST_PATHS and any(agreement.dynamic_margin for agreement in terms):
            raise InputError(
                f"Dynamic initial margin is fitted on the paths, and needs simulation.paths={FEWEST_PATHS} or more."
            )
        run_off = tuple(agreement.run_off for agreement in terms)
        if run_off not in reported:
            reported[run_off] = one_copy(outline.reported(run_off))
        own, totals = reported[run_off], _asked_totals(point, outline)
        days = every_day = np.arange(own[-1] + 1)
        if outline.step_days > 1 and (totals != "exact" or affordable is not None):
            days = np.unique(np.concatenate([agreement.days_needed(own, pay_days) for agreement in set(terms)]))
            if totals == "exact" and affordable is not None:
                had = np.isin(np.arange(outline.last_day + 1), np.r_[affordable, days]).all()
                days, totals = (every_day, "exact") if had else (days, "coarse")
        needed[id(one_copy(days))] = days
        margin_sets += [
            MarginSet(
                parameter=parameter,
                point=point,
                netting_set=index,
                agreement=agreement,
                credits=credit,
                reported=own,
                totals=totals,
            )
            for index, (agreement, credit) in enumerate(zip(terms, credits(point, names, inputs), strict=True))
        ]
    return Margined(
        margin_sets, *(one_copy(np.unique(np.concatenate(list(each.values())))) for each in (reported, needed))
    )


def _asked_totals(point: Settings, outline: Outline) -> Totals:
    return "exact" if outline.step_days == 1 else point.risk.totals

"""Each netting set's terms at each point, and the days on which they need its value."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridlmm.arrays import Ints
from gridlmm.errors import InputError
from gridlmm.market import Curve
from gridlmm.model.cross_currency import RUN_OFF_DAYS
from gridlmm.risk.agreement import Agreement
from gridlmm.risk.capital import RiskWeights
from gridlmm.risk.credit import Credit
from gridlmm.risk.initial_margin import FEWEST_PATHS
from gridlmm.risk.limits import Limit
from gridlmm.risk.measures import Feature
from gridlmm.settings import Settings
from gridlmm.store.variables import Totals
from gridlmm.study.inputs.agreements import agreements
from gridlmm.study.inputs.credits import credits
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.limits import limits
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.inputs.risk_weights import risk_weights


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
    risk_weights: RiskWeights
    limit: Limit | None
    counterparty_limit: Limit | None

    @property
    def values_trades(self) -> bool:
        """Whether it needs each trade's value apart."""
        return self.point.risk.by_trade or self.agreement.scheduled_margin

    @property
    def has_costs(self) -> bool:
        return bool(self.point.capital.cost) or any(spread for _, spread in self.point.funding)

    def features(self, *, nested: bool) -> set[Feature]:
        """What it asks for, of the things that some measures need."""
        asked: dict[Feature, bool] = {
            "initial_margin": self.agreement.has_initial_margin,
            "dynamic_margin": self.agreement.dynamic_margin,
            "capital": bool(self.point.capital.cost),
            "limits": bool(self.point.risk.limit_file),
            "nested": nested,
            "by_trade": self.point.risk.by_trade,
        }
        return {feature for feature, wanted in asked.items() if wanted}

    def own_days(self, outline: Outline) -> Ints:
        """Its close-outs, were it alone."""
        own = outline.reported(outline.milestones(self.netting_set, self.agreement))
        return np.arange(own[-1] + 1) if self.totals == "exact" else np.intersect1d(own, self.reported)

    def life(self, outline: Outline) -> Ints:
        """The days that its totals run over, which neither other netting sets nor negligible trades change."""
        days = self.own_days(outline)
        return days[days <= self.agreement.settled(outline.maturity(self.netting_set))]

    def afterlife(self, outline: Outline) -> Ints:
        """Where only negligible trades are left, from when the balance has been released. They count in CVA and DVA."""
        days, agreement = self.own_days(outline), self.agreement
        maturity = outline.maturity(self.netting_set)
        return days[days >= agreement.settled(agreement.next_call(maturity) + 1 if agreement.has_margin else maturity)]

    def daily_until(self, outline: Outline) -> int:
        """The last day on which exposure between the reported dates can matter, or -1."""
        return outline.last_days[self.netting_set] + self.agreement.settles_within if self.totals == "exact" else -1


def by_counterparty(margin_sets: Iterable[MarginSet], outline: Outline) -> list[list[MarginSet]]:
    """Those of one point and counterparty, whose exposures are summed, in the order of their first."""
    found: dict[tuple[int, str], list[MarginSet]] = {}
    for each in margin_sets:
        found.setdefault((each.parameter, outline.counterparty(each.netting_set)), []).append(each)
    return list(found.values())


@dataclass(frozen=True, eq=False)
class Margined:
    """A simulation's margin sets. Values are needed on `days`, which include all that are `reported`."""

    margin_sets: Sequence[MarginSet]
    reported: Ints
    days: Ints


def margin_sets_of(
    outline: Outline,
    discount: Curve,
    points: Mapping[int, Settings],
    inputs: InputFiles,
    *,
    stored: Ints | None,
    nested: bool,
) -> Margined:
    """`points` are those that share the simulation, by parameter. `discount` is today's curve.

    `stored` are the days that a source has values on.
    """

    def one_copy(days: Ints) -> Ints:
        """Simulations with the same days share them, and so send them to the workers once."""
        return inputs.once(("days", days.tobytes()), lambda: days)

    names, pay_days, margin_sets = outline.netting_sets, np.array(outline.pay_days), []
    terms_by_point = {
        parameter: inputs.once((point.csa, point.files, *names), partial(agreements, point, names, inputs))
        for parameter, point in points.items()
    }
    distinct = {id(terms): terms for terms in terms_by_point.values()}.values()
    reported, needed = one_copy(_reported_days(outline, distinct, stored)), dict[int, Ints]()
    # Every further day of nested values would cost its inner paths.
    affordable = np.zeros(0, np.int64) if nested else stored
    for parameter, point in points.items():
        terms, totals = terms_by_point[parameter], _asked_totals(point, outline)
        if outline.paths < FEWEST_PATHS and any(agreement.dynamic_margin for agreement in terms):
            raise InputError(
                f"Dynamic initial margin is fitted on the paths, and needs simulation.paths={FEWEST_PATHS} or more."
            )
        require_markets(terms, outline)
        days = every_day = np.arange(reported[-1] + 1)
        if outline.step_days > 1 and (totals != "exact" or affordable is not None):
            days = np.unique(np.concatenate([agreement.days_needed(reported, pay_days) for agreement in set(terms)]))
            days = np.union1d(days, outline.always_valued)
            if totals == "exact" and affordable is not None:
                had = np.isin(np.arange(outline.last_day + 1), np.r_[affordable, days]).all()
                days, totals = (every_day, "exact") if had else (days, "coarse")
        needed[id(one_copy(days))] = days
        each_set = zip(
            terms,
            credits(point, outline, discount, inputs),
            inputs.once((point.capital, point.files, outline), partial(risk_weights, point, outline, inputs)),
            inputs.once((point.risk, point.files, outline), partial(limits, point, outline, inputs)),
            strict=True,
        )
        margin_sets += [
            MarginSet(
                parameter=parameter,
                point=point,
                netting_set=index,
                agreement=agreement,
                credits=credit,
                reported=reported,
                totals=totals,
                risk_weights=weights,
                limit=limit,
                counterparty_limit=counterparty_limit,
            )
            for index, (agreement, credit, weights, (limit, counterparty_limit)) in enumerate(each_set)
        ]
    return Margined(margin_sets, reported, one_copy(np.unique(np.concatenate(list(needed.values())))))


def require_markets(terms: Sequence[Agreement], outline: Outline) -> None:
    for name, agreement in zip(outline.netting_sets, terms, strict=True):
        for code in set(agreement.currencies) - {None, outline.currency or outline.clock.conventions.currency}:
            if code not in outline.currencies:
                raise InputError(
                    f"The CSA of {name} is in {code}, which has no market. Set market.currency to the reporting "
                    "currency, and give any other a market under currencies."
                )
            if agreement.settles_within > RUN_OFF_DAYS:
                raise InputError(f"The CSA of {name} is in {code}, and may take {RUN_OFF_DAYS} days to settle at most.")


def _reported_days(outline: Outline, each_points: Iterable[Sequence[Agreement]], stored: Ints | None) -> Ints:
    """The same for all points, so that their profiles can be compared on every date."""
    each_terms = {each for terms in each_points for each in enumerate(terms)}
    milestones = {day for each in each_terms for day in outline.milestones(*each)}
    if stored is not None and len(stored) <= outline.last_day:
        # A store without daily values may lack the other netting sets' on the day when one is settled.
        pay_days, kinds = np.array(outline.pay_days), {agreement for _, agreement in each_terms}
        lacking = np.setdiff1d(np.arange(outline.last_day + 1), stored)
        milestones = set(outline.last_days) | {
            day
            for day in milestones
            if not any(np.isin(each.days_needed(np.array([day]), pay_days), lacking).any() for each in kinds)
        }
    return outline.reported(sorted(milestones))


def _asked_totals(point: Settings, outline: Outline) -> Totals:
    return "exact" if outline.step_days == 1 else point.risk.totals

"""Each netting set's terms at each point, and the days on which they need its value."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridlmm.arrays import Ints
from gridlmm.errors import InputError
from gridlmm.risk.agreement import Agreement
from gridlmm.risk.credit import Credit
from gridlmm.risk.initial_margin import FEWEST_PATHS
from gridlmm.risk.measures import Feature
from gridlmm.settings import Risk, Settings
from gridlmm.study.inputs.agreements import agreements, credits
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.outline import Outline


@dataclass(frozen=True, eq=False, kw_only=True)
class MarginSet:
    """One netting set under the terms of one point. `netting_set` counts within its simulation."""

    parameter: int
    netting_set: int
    agreement: Agreement
    credits: tuple[Credit, Credit]
    risk: Risk
    reported: Ints

    def features(self, *, nested: bool) -> set[Feature]:
        """What it asks for, of the things that some measures need."""
        asked: dict[Feature, bool] = {
            "initial_margin": self.agreement.dynamic_margin,
            "nested": nested,
            "by_trade": self.risk.by_trade,
        }
        return {feature for feature, wanted in asked.items() if wanted}

    def life(self, outline: Outline) -> Ints:
        """The rows that make up the netting set's own life, so that other sets do not change its totals."""
        return np.flatnonzero(np.isin(self.reported, outline.own_days(self.netting_set, self.agreement.run_off)))


@dataclass(frozen=True, eq=False)
class Margined:
    """A simulation's margin sets. Values are needed on `days`, which include all that are `reported`."""

    margin_sets: Sequence[MarginSet]
    reported: Ints
    days: Ints


def margin_sets_of(outline: Outline, points: dict[int, Settings], inputs: InputFiles) -> Margined:
    """`points` are those that share the simulation, by parameter."""

    def one_copy(days: Ints) -> Ints:
        """Simulations with the same days share them, and so send them to the workers once."""
        return inputs.once(("days", days.tobytes()), lambda: days)

    names, margin_sets, needed = outline.netting_sets, [], set()
    reported: dict[tuple[int, ...], Ints] = {}
    for parameter, point in points.items():
        terms = inputs.once((point.csa, point.files, *names), partial(agreements, point, names, inputs))
        run_off = tuple(agreement.run_off for agreement in terms)
        if run_off not in reported:
            reported[run_off] = one_copy(outline.reported(run_off))
        if outline.paths < FEWEST_PATHS and any(agreement.dynamic_margin for agreement in terms):
            raise InputError(
                f"Dynamic initial margin is fitted on the paths, and needs simulation.paths={FEWEST_PATHS} or more."
            )
        margin_sets += [
            MarginSet(
                parameter=parameter,
                netting_set=index,
                agreement=agreement,
                credits=credit,
                risk=point.risk,
                reported=reported[run_off],
            )
            for index, (agreement, credit) in enumerate(zip(terms, credits(point, names, inputs), strict=True))
        ]
        if outline.step_days > 1:
            for agreement in set(terms):
                needed.update(agreement.days_needed(reported[run_off], np.array(outline.pay_days)).tolist())
    every = one_copy(np.unique(np.concatenate(list(reported.values()))))
    return Margined(margin_sets, every, one_copy(np.union1d(every, np.array(list(needed), np.int64))))

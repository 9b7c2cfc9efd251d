"""A market model in each currency, and lognormal exchange rates, under the reporting currency's spot measure.

With B each currency's rolling bond and X the price of a foreign unit, Y = X B_foreign / B_domestic is a martingale:

    dY / Y = sigma(t) dW_fx.

W_fx is correlated, by rho, with the foreign curve's first factor alone. So the whole change of measure is a drift
of -rho sigma dt in that factor's motion, and each curve is evolved by the same kernel as a lone one. The model is
that of Schloegl, "A Multicurrency Extension of the Lognormal Interest Rate Market Models".

On real-world paths each curve has its own prices of risk in place of that drift, and Y earns no premium.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple, Self

import numpy as np

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.dates.clock import Clock
from gridlmm.model.draws import Paths, Stream, stream_key
from gridlmm.model.drivers import lower_root, motion_on, since_today
from gridlmm.model.evolver import Evolver
from gridlmm.model.route import Route, plan_route
from gridlmm.model.timeline import Timeline
from gridlmm.simd.lanes import padded

RUN_OFF_DAYS = 252  # for which exchange rates go on after a book's last payment


@lru_cache(maxsize=2)
def _latest_paths(evolver: Evolver, first: int, count: int) -> Paths:
    """Sobol's points are slow to make, and every correlated motion needs them."""
    return evolver.paths(first, count)


@lru_cache(maxsize=16)
def _route_over(timeline: Timeline, days: tuple[int, ...]) -> Route:
    """Every piece of paths takes the same few."""
    return plan_route(timeline, np.array(days, np.int64), np.ones(len(days), np.int64), start=0, step_days=2**30)


class FxVolatility(NamedTuple):
    """sigma from each of `days` on, which are the reporting currency's and start at 0."""

    days: Ints
    levels: Floats

    @classmethod
    def flat(cls, level: float) -> Self:
        return cls(np.zeros(1, np.int64), np.array([level]))

    def after(self, days: Ints) -> Floats:
        return np.asarray(self.levels[np.searchsorted(self.days, days, "right") - 1])


@dataclass(frozen=True, eq=False)
class Economy:
    """One currency, on its own business days. `inner` draws its fitting and inner paths, under its own measure.

    Attributes:
        spot: the price of one unit in the reporting currency.
        carry: the rate at which the forward price of a unit grows, beyond the end of the book.
    """

    evolver: Evolver
    inner: Evolver
    clock: Clock
    spot: float
    fx_volatility: FxVolatility
    carry: float = 0.0


@dataclass(frozen=True, eq=False)
class CrossCurrency:
    """`given` has the reporting currency first, and its seed and sampler serve all.

    Attributes:
        timeline: the reporting currency's, and somewhat longer, as collateral outlives the book.
        correlation: of the reporting currency's first factor, and then of each other's first factor and its W_fx.
    """

    given: Mapping[str, Economy]
    timeline: Timeline
    correlation: Floats

    @cached_property
    def codes(self) -> list[str]:
        return list(self.given)

    @property
    def home(self) -> Economy:
        return self.given[self.codes[0]]

    @cached_property
    def economies(self) -> dict[str, Economy]:
        """With each foreign curve's paths tied to the others."""
        home, tied = self.home.evolver, {self.codes[0]: self.home}
        # Another scrambling of the same Sobol dimensions would not be spread evenly beside the first.
        sampler = "pseudo" if home.sampler == "sobol" else home.sampler
        for code in self.codes[1:]:
            own, lead = self.given[code], partial(self._lead, code)
            evolver = replace(own.evolver, seed=home.seed, sampler=sampler, currency=code, lead=lead)
            tied[code] = replace(own, evolver=evolver, inner=replace(own.inner, seed=home.seed, currency=code))
        return tied

    def with_home(self, evolver: Evolver, inner: Evolver) -> Self:
        return replace(self, given={**self.given, self.codes[0]: replace(self.home, evolver=evolver, inner=inner)})

    def places(self, code: str) -> tuple[int, int]:
        """Of its first factor and of its W_fx, in `correlation`. The reporting currency has no W_fx."""
        number = self.codes.index(code)
        return max(2 * number - 1, 0), 2 * number

    @cached_property
    def root(self) -> Floats:
        return lower_root(self.correlation)

    def own_days(self, code: str, days: Ints) -> Ints:
        """Its latest business day on each of the reporting currency's. On its holidays its curve stands still."""
        return self.given[code].clock.latest_days(self.home.clock, days)

    def martingale(self, code: str, days: Ints, first: int, count: int) -> Floats:
        """Y on these days, shape (days, whole blocks)."""
        economy, (steps, levels) = self.given[code], self.given[code].fx_volatility
        steps = steps[steps <= days[-1]]
        route = self._route(np.r_[days, steps])
        motion = since_today(route, self._motion(self.places(code)[1], route, first, count))
        exponent, at_steps = motion[route.index(days)], motion[route.index(steps)]
        edges, carried = np.searchsorted(days, [*steps, days[-1] + 1]), np.log(economy.spot)
        for number, level in enumerate(levels[: len(steps)]):
            if number:
                carried = carried + levels[number - 1] * (at_steps[number] - at_steps[number - 1])
            own = exponent[edges[number] : edges[number + 1]]
            own *= level
            own += carried - level * at_steps[number]
        exponent -= self._accrued(economy.fx_volatility, self.timeline.times[days], power=2)[:, None] / 2
        return np.asarray(np.exp(exponent, out=exponent))

    def run_off(self, code: str, last_day: int, days: Ints, first: int, count: int) -> Floats:
        """The price of a unit on these later days, over that on the last day. It follows today's forwards and its Y."""
        days = np.r_[last_day, days.clip(max=self.timeline.last_day)]
        distinct, rows = np.unique(days, return_inverse=True)
        prices = self.martingale(code, distinct, first, count)[rows]
        prices *= np.exp(self.given[code].carry * self.timeline.times[days])[:, None]
        return np.asarray(prices[1:] / prices[0])

    def _lead(self, code: str, own_route: Route, first: int, count: int) -> Singles:
        """A foreign curve's first motion, with its drift. It is interpolated over a holiday at home."""
        economy, (place, fx_place) = self.given[code], self.places(code)
        days, timeline = own_route.steps["day"], economy.evolver.timeline
        after = self.home.clock.next_days(economy.clock, days)
        times, between = timeline.times[days], np.flatnonzero(self.timeline.times[after] > timeline.times[days])
        route = self._route(np.r_[after, after[between] - 1])
        whole = since_today(route, self._motion(place, route, first, count))
        motion = whole if np.array_equal(route.steps["day"], after) and not len(between) else whole[route.index(after)]
        earlier, later = (self.timeline.times[after[between] + step] for step in (-1, 0))
        share = ((later - times[between]) / (later - earlier))[:, None]
        motion[between] += share * (whole[route.index(after[between] - 1)] - motion[between])
        if len(prices := economy.evolver.prices_of_risk):
            model = economy.evolver.model
            motion += np.interp(times, model.tenor_times, np.r_[0, np.cumsum(prices[:, 0] * model.accruals)])[:, None]
        else:
            motion -= self.correlation[place, fx_place] * self._accrued(economy.fx_volatility, times)[:, None]
        lead, starts = np.zeros(motion.shape, np.float32), own_route.index(timeline.tenor_days[:-1])
        for start, stop in zip(starts, [*starts[1:], len(days)], strict=True):
            np.subtract(motion[start + 1 : stop + 1], motion[start : start + 1], out=lead[start + 1 : stop + 1])
        return lead

    def _accrued(self, sigma: FxVolatility, times: Floats, power: int = 1) -> Floats:
        """The integral of its power to these times."""
        edges = self.timeline.times[np.r_[sigma.days, self.timeline.last_day].clip(max=self.timeline.last_day)]
        return np.asarray(np.interp(times, edges, np.r_[0, np.cumsum(sigma.levels**power * np.diff(edges))]))

    def _route(self, days: Ints) -> Route:
        return _route_over(self.timeline, tuple(days.tolist()))

    def _motion(self, place: int, route: Route, first: int, count: int) -> Singles:
        """One of the correlated motions since each period began, from the independent ones that it mixes."""
        weights, home = self.root[place].astype(np.float32), self.home.evolver
        paths = self.economies[self.codes[1]].evolver.paths(first, count)
        mixed = np.zeros((len(route.steps), padded(count)), np.float32)
        if weights[0]:
            mixed += weights[0] * self._home_motion(route, first, count)
        for code in self.codes[1:]:
            own = np.trim_zeros(weights[list(self.places(code))], "b")
            if len(own):
                drawn = motion_on(route, paths._replace(key=stream_key(home.seed, Stream.CROSS, code)), len(own))
                for weight, motion in zip(own, drawn, strict=True):
                    mixed += weight * motion
        return mixed

    def _home_motion(self, route: Route, first: int, count: int) -> Singles:
        home = self.home.evolver
        paths = _latest_paths(home, first, count)
        if not len(paths.sobol):
            return np.asarray(motion_on(route, paths, 1)[0])
        # Sobol's points end with the model.
        points = np.zeros((len(self.timeline.tenor_days), paths.width))
        points[: home.model.size] = paths.sobol[:: home.model.factors]
        motion: Singles = motion_on(route, paths._replace(sobol=points), 1)[0]
        if (beyond := route.steps["period"] >= home.model.size).any():
            motion[beyond] = motion_on(route, paths._replace(sobol=points[:0]), 1)[0, beyond]
        return motion

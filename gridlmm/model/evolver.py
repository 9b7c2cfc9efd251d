"""A model, a measure, a scheme and a seed: everything that decides the paths."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.errors import InputError
from gridlmm.model.absorption import near_zero_series
from gridlmm.model.draws import RISK_NEUTRAL, Paths, Stream, require_sobol_dimensions, sobol_normals, stream_key
from gridlmm.model.kernel import GROUP, SCALARS, Block, Dynamics
from gridlmm.model.lmm import Model
from gridlmm.model.pausing import NOT_PAUSED, Paused, room_to_pause
from gridlmm.model.probes import Probes, run_forwards, run_probes
from gridlmm.model.route import Route, plan_route
from gridlmm.model.timeline import Timeline
from gridlmm.simd.lanes import LANES, aligned, padded, scratch
from gridlmm.simd.room import Room

Measure = Literal["spot", "terminal"]
Scheme = Literal["log_euler", "predictor_corrector", "euler"]
Sampler = Literal["pseudo", "antithetic", "sobol"]
_CHOICES = {
    "measure": ("spot", "terminal"),
    "scheme": ("log_euler", "predictor_corrector", "euler"),
    "sampler": ("pseudo", "antithetic", "sobol"),
}
_NO_SOBOL = np.zeros((0, 0))


@dataclass(frozen=True, eq=False)
class Evolver:
    """Path n is the same whichever other paths are drawn, and whichever days are looked at.

    A foreign `currency` has a `lead`, which gives its first factor's motion on a route, for some paths from a first.
    With `prices_of_risk`, by period and factor, the paths from today are those of the real world.
    """

    model: Model
    timeline: Timeline
    measure: Measure = "spot"
    scheme: Scheme = "log_euler"
    sampler: Sampler = "pseudo"
    seed: int = 1
    step_days: int = 1
    currency: str = ""
    lead: Callable[[Route, int, int], Singles] | None = None
    prices_of_risk: Floats = field(default_factory=lambda: RISK_NEUTRAL)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}.")
        if self.sampler == "sobol":
            require_sobol_dimensions(self.model.size * self.model.factors)

    @cached_property
    def dynamics(self) -> Dynamics:
        model = self.model
        loadings = model.continued_loadings()
        grouped = np.pad(loadings, [(0, 0), (0, 0), (0, -model.factors % GROUP)]).reshape(
            model.size, model.size, -1, GROUP
        )
        return Dynamics(
            model.accruals,
            loadings,
            np.ascontiguousarray(grouped.transpose(0, 2, 1, 3), np.float32),
            0.5 * (loadings**2).sum(axis=2),
            np.c_[model.accruals, 1.0 - model.accruals * model.shift].astype(np.float32),
            near_zero_series(float(model.alpha)),
            float(model.shift),
            float(model.alpha),
            _CHOICES["scheme"].index(self.scheme),
            self.measure == "terminal",
            float(model.bonds[-1]),
        )

    def route(self, days: Ints, reach: Ints, *, start: int = 0, overnight_until: int = 0) -> Route:
        return plan_route(
            self.timeline, days, reach, start=start, step_days=self.step_days, overnight_until=overnight_until
        )

    def paths(self, first: int, count: int, stream: Stream = Stream.OUTER) -> Paths:
        """Paths from today. `first` is a multiple of 32, and `count` is rounded up to one."""
        model, blocks = self.model, padded(count) // LANES
        sobol = _NO_SOBOL
        if self.sampler == "sobol":
            sobol = sobol_normals(self.seed, model.tenor_times, model.factors, first, blocks)
        # A path's mirror image is in the next block, so that the 32 lanes stay independent samples.
        mirror = LANES if self.sampler == "antithetic" else 0
        starts, key = (model.forwards + model.shift)[None], stream_key(self.seed, stream, self.currency)
        return Paths(
            key, first, blocks, np.zeros(1, np.int64), starts, mirror, sobol, prices_of_risk=self.prices_of_risk
        )

    def led(self, paths: Paths, route: Route) -> Paths:
        """Paths from today, as they are to be taken along this route."""
        return paths._replace(lead=self.lead(route, paths.first, paths.width)) if self.lead else paths

    def branches(self, outer: Ints, starts: Floats, first: int, count: int, stream: Stream) -> Paths:
        """Inner paths, in antithetic pairs, from the shifted forwards `starts` of the paths numbered `outer`."""
        key = stream_key(self.seed, stream, self.currency)
        return Paths(key, first, padded(count) // LANES, outer + 1, np.ascontiguousarray(starts), 1, _NO_SOBOL)

    def block(self, route: Route) -> Block:
        size, factors = self.model.size, self.model.factors
        return Block(
            forwards=scratch(3, size),
            weights=scratch(size),
            bent=scratch(size),
            increments=scratch(2, max(size, factors + GROUP), dtype=np.float32),
            motion=scratch(route.slots, factors + -factors % GROUP, dtype=np.float32),
            sums=scratch(factors),
            bonds=scratch(size + 1),
            scalars=scratch(SCALARS),
        )

    def observer(self, days: Ints, weights: Floats, *, start: int = 0) -> "BondObserver":
        """Plan to value the portfolio of tenor bonds `weights[n]` on `days[n]`."""
        assert weights.shape == (len(days), self.model.size + 1), "the kernel does not check its bounds"
        portfolios, bonds = (np.ascontiguousarray(index) for index in np.nonzero(weights))
        route = self.route(np.r_[days, days[portfolios]], np.r_[0 * days, bonds], start=start)
        order = np.argsort(days, kind="stable")
        until = np.searchsorted(days[order], route.steps["day"], side="right")
        starts = np.searchsorted(portfolios, np.arange(len(days) + 1))
        return BondObserver(self, route, Probes(order, until, starts, bonds, weights[portfolios, bonds]))

    def paused_on(self, day: int, paths: Paths, *, since: int = 0, start: Paused = NOT_PAUSED) -> Paused:
        """The paths on the tenor date `day`, going on from `start`, which has them on the tenor date `since`."""
        observer = self.observer(np.array([day]), np.eye(self.model.size + 1)[-1:], start=since)
        end = room_to_pause(self.block(observer.route), paths.width, on_tenor_date=True)
        observer(paths, start=start, end=end)
        return end

    def shifted_forwards(self, days: Ints, paths: Paths) -> Floats:
        """L + shift on distinct days, shape (days, N, paths). Forwards whose period has ended are 0."""
        route = self.route(days, np.full(len(days), self.model.size))
        rows = np.full(len(route.steps), -1)
        rows[route.index(days)] = np.arange(len(days))
        out = np.zeros((len(days), self.model.size, paths.width))
        run_forwards(self.dynamics, route, self.led(paths, route), self.block(route), rows, out)
        return out

    def for_fitting(self, step_days: int) -> Self:
        """The same model under the spot measure, for paths whose only use is a value."""
        scheme = "log_euler" if self.scheme == "euler" else self.scheme  # plain Euler needs short steps
        neutral = replace(self, measure="spot", lead=None, prices_of_risk=RISK_NEUTRAL)
        return replace(neutral, scheme=scheme, sampler="pseudo", step_days=step_days)

    def with_long_step(self, day: int) -> Self:
        """Go to the last tenor date at or before `day` in one step, on the integrated covariance.

        That is again a market model: one whose first period is long, with as many factors as forwards. The
        drift cannot be frozen for so long, so the scheme becomes the predictor-corrector.
        """
        model, tenor_days = self.model, self.timeline.tenor_days
        # No period may be so long that a rate of -shift would take all of a deposit.
        skip = np.count_nonzero(((tenor_days <= day) & (model.tenor_times * model.shift < 0.9))[1:-1])
        if skip < 2:
            return self
        horizon = model.tenor_times[skip]
        variances, vectors = np.linalg.eigh(model.covariance(horizon)[skip:, skip:] / horizon)
        rank = max(int((variances > 1e-12 * variances[-1]).sum()), 1)
        size = model.size - skip + 1
        loadings = np.zeros((size, size, max(rank, model.factors)))
        loadings[1:, 1:, : model.factors] = model.loadings[skip:, skip:]
        loadings[0, 1:, :rank] = (vectors * np.sqrt(np.maximum(variances, 0)))[:, ::-1][:, :rank]
        kept = np.r_[0, skip : model.size + 1]
        forwards = np.r_[(1 / model.bonds[skip] - 1) / horizon, model.forwards[skip:]]
        merged = replace(model, tenor_times=model.tenor_times[kept], forwards=forwards, loadings=loadings)
        timeline = replace(self.timeline, tenor_days=tenor_days[kept])
        return replace(self, model=merged, timeline=timeline, scheme="predictor_corrector", step_days=timeline.last_day)


@dataclass(frozen=True, eq=False)
class BondObserver:
    evolver: Evolver
    route: Route
    probes: Probes

    def __call__(
        self, paths: Paths, *, start: Paused = NOT_PAUSED, end: Paused = NOT_PAUSED, room: Room | None = None
    ) -> Floats:
        """Each portfolio over the numeraire, shape (portfolios, paths)."""
        shape = len(self.probes.order), paths.width
        out = aligned(shape) if room is None else room.array(shape)
        paths = self.evolver.led(paths, self.route)
        run_probes(
            self.evolver.dynamics, self.route, paths, self.evolver.block(self.route), self.probes, start, end, out
        )
        return out


def simulate_forwards(
    model: Model,
    paths: int,
    *,
    seed: int = 1,
    measure: Measure = "spot",
    scheme: Scheme = "log_euler",
    sampler: Sampler = "pseudo",
    step_days: int = 1,
) -> Floats:
    """L_i(T_k) for k < N, shape (paths, N dates, N forwards). A forward keeps its fixing after its reset."""
    timeline = Timeline.from_model(model)
    evolver = Evolver(model, timeline, measure, scheme, sampler, seed, step_days)
    forwards = evolver.shifted_forwards(timeline.tenor_days[:-1], evolver.paths(0, paths)) - model.shift
    for i in range(model.size):
        forwards[i + 1 :, i] = forwards[i, i]
    return forwards[:, :, :paths].transpose(2, 0, 1)

"""What the page says and shows of a study. However large the study, the number of charts is bounded."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from gridlmm.arrays import Ints
from gridlmm.report import backtest, changes, explorer, glance, notes, tables
from gridlmm.report.charts import adjustments, checks, paths, prices, profiles, sweeps
from gridlmm.report.charts.canvas import IN_A_LEGEND
from gridlmm.report.explorer import Explorer
from gridlmm.report.limit import Verdict
from gridlmm.report.results import Results
from gridlmm.report.self_checks import LARGEST_Z, before_the_stress
from gridlmm.report.tables import ReportTable
from gridlmm.report.text import counted
from gridlmm.study.sweep import within

MOST_ROWS = 2000
_MOST_KEYS, _MOST_HEAT_MAPS, _MOST_FITS, _MOST_SETS = 6, 3, 4, 3


class Chart(NamedTuple):
    figure: Figure
    caption: str


Block = Chart | ReportTable | Explorer | str


def sections(results: Results, verdict: Verdict | None) -> dict[str, Iterator[Block]]:
    """By heading. A section may turn out to have nothing."""
    if results.has_only_models:
        return {
            "Model": _model(results),
            "Checks": _checks(results),
            "Table": iter([tables.summary(results).rows(slice(MOST_ROWS))]),
        }
    if results.has_prices:
        table = tables.summary(results, most=MOST_ROWS)
        return {
            "Prices": _prices(results),
            "Table": iter([table]),
            "Checks": _checks(results),
            "Model": _model(results),
        }
    if results.has_backtest:
        return {
            "Verdicts": iter([backtest.table(results).rows(slice(MOST_ROWS))]),
            "Forecasts": iter([Explorer(partial(explorer.forecasts, results))]),
            "Checks": _checks(results),
            "Model at a late origin": _model(results),
        }
    study = _Exposures(results, verdict)
    return {
        "At a glance": study.glance(),
        "Sensitivities" if "by_bumps" in results else "New trades": study.changes(),
        "Profiles": iter([Explorer(partial(explorer.profiles, results, verdict, study.point))]),
        "Sweep": study.sweep(),
        "XVA": study.xva(),
        "Points": study.points(),
        "Counterparties": study.counterparties(),
        "Netting sets": study.netting_sets(),
        "Seeds": study.seeds(),
        "Collateral": study.collateral(),
        "Netting and trades": study.netting(),
        "Values": study.values(),
        "Rates": study.rates(),
        "Checks": _checks(results),
        "Accuracy": study.accuracy(),
        "Model": _model(results),
    }


def _slices(results: Results) -> dict[str, Ints]:
    """For each key that varies with the others held still, those points. Keys of the sampling come last."""
    slices = {key: results.across(key) for key in sorted(results.swept, key=prices.SAMPLING_KEYS.__contains__)}
    return dict([(key, points) for key, points in slices.items() if len(points) > 1][:_MOST_KEYS])


class _Exposures:
    """Charts of one point show the answer to the limit if there is one, and else the first point."""

    def __init__(self, results: Results, verdict: Verdict | None) -> None:
        self.results, self.verdict, self.slices = results, verdict, _slices(results)
        self.limit = verdict.common_limit if verdict else None
        self.point = int(np.where(verdict.least, verdict.peak, np.inf).argmin()) if verdict else 0
        self.alone = np.array([self.point])

    def _has(self, name: str) -> np.ndarray:
        """Where, by point and netting set, a profile is anything but zero."""
        if name not in self.results:
            return np.zeros_like(self.results.filled)
        return np.asarray(self.results.over_time(name, lambda block, axis: (np.abs(block) > 0).any(axis=axis)))

    def _profiles_of(self, *names: str) -> Figure | None:
        """Along the first slice that has the first of these profiles, in the largest netting set that has it."""
        results, has = self.results, self._has(names[0])
        if not has.any():
            return None
        choices = [*self.slices.values(), self.alone, np.flatnonzero(has.any(axis=1))[:1]]
        points = next(points for points in choices if has[points].any())
        sets = np.array([place for place in results.largest(points) if has[points, place].any()])
        if not np.ptp(results.over_time(names[0], np.nansum)[points, sets[0]]):
            points = points[:1]  # the key changes nothing here, so compare netting sets instead
        sets = sets[: IN_A_LEGEND if len(points) == 1 else 1]
        shown = [name for name in names if self._has(name)[np.ix_(points, sets)].any()]
        return profiles.profiles(results, points, sets, shown)

    def glance(self) -> Iterator[Block]:
        results, point = self.results, self.point
        party = "counterparties" if results.has_counterparties else "netting sets"
        yield f"The {party} with the highest peak PFE{results.at(point)}."
        yield glance.largest(results, point)
        if self.verdict and len(broken := glance.broken_limits(results, self.verdict)):
            yield f"A limit is broken in {counted(broken.total, 'case')}, the worst first."
            yield broken
        elif self.verdict and not self.verdict.withheld.any():
            yield "No limit is broken."

    def sweep(self) -> Iterator[Block]:
        results, keys = self.results, [key for key in self.slices if key != "seed"]
        collateral = tables.point_measure(results, "mean_collateral")
        margined = any(within(key, ["csa"]) for key in keys) and np.ptp(collateral) > 0
        measures = ["peak_pfe", "mean_collateral" if margined else "peak_epe"]
        # The seed makes a heat map only where it is one of just two keys.
        pairs = [(pair, results.across(*pair)) for pair in combinations(keys if keys[1:] else self.slices, 2)]
        grids = [
            (pair, points) for pair, points in pairs if len(points) > sum(len(self.slices[key]) for key in pair) - 1
        ]
        for pair, points in grids[:_MOST_HEAT_MAPS]:
            figure = sweeps.heat_map(results, points, pair, measures, self.verdict)
            yield Chart(figure, f"The sweep over {' and '.join(pair)}.")
        for key in [key for key in keys if not any(key in pair for pair, _ in grids[:_MOST_HEAT_MAPS])]:
            figure = sweeps.along_key(
                results,
                self.slices[key],
                key,
                [*measures, "eepe" if results.is_real_world.any() else "cva"],
                self.verdict,
            )
            yield Chart(figure, f"The sweep over {key}.")
        if margined and len(results.points) > 2:
            yield Chart(
                sweeps.trade_off(results, self.verdict),
                "What collateral buys and what it costs in margin calls, a dot to each point. Collateral is what we "
                "hold, averaged over time and paths, with initial margin and segregated independent amounts.",
            )

    def xva(self) -> Iterator[Block]:
        if "xva" in tables.offered(self.results):
            for points in list(self.slices.values())[:_MOST_HEAT_MAPS] or [self.alone]:
                if len(priced := points[~self.results.is_real_world[points]]):
                    yield Chart(adjustments.stacked(self.results, priced), "Costs and benefits, over all netting sets.")

    def changes(self) -> Iterator[Block]:
        results = self.results
        for risk, _ in changes.risks_held(results):
            for place in results.largest(self.alone, 1).tolist() if risk != "parallel_delta" else ():
                yield Chart(adjustments.ladder(results, self.point, place, risk), "Sensitivities, with 95% intervals.")
        if table := changes.changes(results, MOST_ROWS):
            yield table

    def points(self) -> Iterator[Block]:
        results, verdict = self.results, self.verdict
        if len(results.names) > 1 and len(results.points) == 1:
            return
        table = tables.whole_points(results, verdict) if len(results.names) > 1 else tables.summary(results, verdict)
        if len(table) > MOST_ROWS and verdict:
            yield f"Those under the limit come first, by rising {verdict.objective}."
            table = table.rows(np.lexsort([verdict.cost, ~verdict.under]))
        yield table.rows(slice(MOST_ROWS))

    def counterparties(self) -> Iterator[Block]:
        if self.results.has_counterparties:
            yield "PFE is that of the sum of a counterparty's exposures on each path. Any limit is judged on it."
            yield tables.counterparties(self.results, MOST_ROWS)

    def netting_sets(self) -> Iterator[Block]:
        if len(self.results.names) > 1:
            yield Chart(profiles.ranking(self.results, self.point, self.limit), "Netting sets by peak PFE.")
            yield tables.summary(self.results, self.verdict, MOST_ROWS)

    def seeds(self) -> Iterator[Block]:
        if "seed" in self.slices:
            yield Chart(
                sweeps.seeds(self.results, int(self.results.largest(self.slices["seed"])[0])),
                "The spread across seeds. About 19 dots in 20 should lie in the interval that one run states. "
                "A peak's interval is as wide as one date's, so the peaks of flat profiles spread less.",
            )

    def collateral(self) -> Iterator[Block]:
        if figure := self._profiles_of("collateral_held", "collateral_posted", "margin_calls"):
            uncounted = bool(np.isnan(tables.point_measure(self.results, "margin_calls")).any())
            yield Chart(figure, "Expected variation margin." + " csa.count_calls=true counts the calls." * uncounted)
        if figure := self._profiles_of("im_exceedance", "initial_margin"):
            yield Chart(
                figure,
                "Dynamic initial margin after its threshold, and its back-test: the share of paths whose change in "
                "value exceeded the margin before that threshold.",
            )

    def netting(self) -> Iterator[Block]:
        results = self.results
        if figure := self._profiles_of("gross_epe", "netting_benefit"):
            yield Chart(figure, "EPE with neither netting nor collateral, and how much of it netting removes.")
            split = np.isfinite(results.over_time("gross_epe")).nonzero()[0]
            point = self.point if self.point in split else int(split[0])
            for place in results.largest(np.array([point]), _MOST_SETS).tolist():
                if (results.read("trade_netting_set") == results.names[place]).sum() > 1:
                    yield Chart(profiles.shares(results, point, place), "Trades' shares. A hedge's is negative.")

    def values(self) -> Iterator[Block]:
        if "value" in self.results:
            figure = paths.fan(self.results, self.point, self.results.largest(self.alone, 4))
            yield Chart(figure, "The distribution of value, before collateral.")

    def rates(self) -> Iterator[Block]:
        if "rate" in self.results:
            yield Chart(paths.rate_histograms(self.results, self.point), "Simulated rates on three dates.")
            yield Chart(paths.fan(self.results, self.point, self.alone[:0], "rate"), "Simulated rates over time.")

    def accuracy(self) -> Iterator[Block]:
        results = self.results
        if "audit_value" in results:
            yield Chart(checks.audit(results, results.points), notes.AUDIT)
            yield tables.audit(results).rows(slice(MOST_ROWS))
        if figure := self._profiles_of("epe_inner_bias", "pfe_inner_bias"):
            yield Chart(figure, "How far the noise of the inner paths is estimated to raise EPE and PFE.")


def _prices(results: Results) -> Iterator[Block]:
    slices = _slices(results)
    for key, points in slices.items():
        # Convergence reads best along the key, and so does a sweep with more values than trades.
        by_point = key == "simulation.paths" or len(points) > len(results.names)
        yield Chart(prices.prices(results, points, by_point=by_point), f"Prices by {key}, with 95% intervals.")
    if not slices:
        yield Chart(prices.prices(results, results.points[:1]), "Prices, with 95% intervals.")
    point = int(results.read("paths").argmax())
    yield Chart(
        prices.payoff_risk(results, point),
        "Value at risk and expected shortfall of each trade's discounted payoff, net of its price.",
    )


def _checks(results: Results) -> Iterator[Block]:
    if "rate_volatility" in results:
        users = results.first_users("calibration" if results.has_only_models else "simulation")
        yield (
            f"Par rates' volatilities today{before_the_stress(results)}, and forwards' correlations with all factors "
            "and with the model's."
        )
        yield tables.model_checks(results, users).rows(slice(MOST_ROWS))
        if "martingale_z" in results and np.isfinite(results.read("martingale_z")).any():
            yield f"A netting set's mean discounted flows should be its value. A z-score beyond {LARGEST_Z:g} fails."
            yield tables.martingales(results, users, MOST_ROWS)
    if "exploded_paths" in results and not results.read("exploded_paths").any():
        yield "No path exploded: every forward stayed below 1,000%."


def _model(results: Results) -> Iterator[Block]:
    users, keys = notes.model_users(results)
    for point in users[:_MOST_FITS]:
        model, where = results.index("calibration", point), results.describe(point, keys)
        lines = notes.model_lines(results, model) + notes.accuracy_lines(results, model)
        if lines := lines + notes.currency_lines(results, model):
            yield f"At {where}. " * bool(where) + ". ".join(lines) + "."
        if notes.quote_kind(results, model) and np.isfinite(results.read("market_volatility", model)).sum() > 1:
            yield Chart(checks.fit(results, point, where), "The calibration's fit.")
        if "smile_label" in results and np.isfinite(results.read("smile_strike", model)).any():
            yield Chart(checks.smile(results, point, where), "The fit at the other strikes, a dot to each quote.")
    if len(users) > _MOST_FITS:
        yield f"Those are the first {_MOST_FITS} of {len(users):,} models."
    caption = f"Today's forwards and their volatilities in the first period{before_the_stress(results)}."
    yield Chart(checks.model(results, np.array(users)), caption)

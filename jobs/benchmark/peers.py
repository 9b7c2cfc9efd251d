"""Whole studies on one core, beside ORE's American Monte Carlo engine.

ORE runs a one-factor Gaussian model, and gridlmm a four-factor market model. On coarse dates ORE's totals are
over those dates, which is what `risk.totals=reported` gives.
"""

import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path

from jobs.benchmark import ore
from jobs.benchmark.measure import Bench, Row, Usage, run

_DRIVER = """
import sys, ORE
parameters = ORE.Parameters()
parameters.fromFile(sys.argv[1])
application = ORE.OREApp(parameters, False)
application.run()
assert not application.getErrors(), application.getErrors()
assert application.getReport("exposure_nettingset_SET").rows() > 40
"""
_COLUMNS = "type,notional,start,end,frequency,float_frequency,rate,side"


def run_ore(bench: Bench, main: Path) -> Usage | None:
    installed = subprocess.run([bench.ore_python, "-c", "import ORE"], capture_output=True).returncode == 0
    return run([bench.ore_python, "-c", _DRIVER, str(main)], 1) if installed else None


def beside_ore(name: str, own: Usage, other: Usage | None, target: str, scale: int = 1) -> Row:
    if other is None:
        return Row(name, str(own), "ORE is not installed")
    memory = f", in {own.megabytes / other.megabytes:.0%} of the memory" if scale == 1 else ""
    against = f"ORE {other}" if scale == 1 else f"{scale} times ORE's run above"
    return Row(name, str(own), against, f"{scale * other.seconds / own.seconds:.1f} times{memory}", target)


def against_ore(bench: Bench) -> Iterator[Row]:
    curve = f"market.curve={bench.file('flat.csv', ['maturity,continuous', '30Y,2%'])}"

    def theirs(trades: Sequence[ore.Tree], grid: str, paths: int, collateralised: bool = False) -> Usage | None:
        # It trains on no more paths than gridlmm does.
        main = ore.write_inputs(
            bench.folder / "ore", trades, grid, paths, collateralised=collateralised, training_paths=min(paths, 16384)
        )
        return run_ore(bench, main)

    def ours(rows: Sequence[str], overrides: str) -> Usage:
        return bench.gridlmm(
            f"{curve} portfolio.file={bench.file('trades.csv', [_COLUMNS, *rows])} {overrides}", repeats=3
        )

    swap, terms = ["swap,1e7,0,3Y,3M,3M,0.02,payer"], "csa.threshold=1e5 csa.mta=1e4"
    daily = theirs([ore.swap(3, 0.02, True, "3M")], "756,1D", 10_000, collateralised=True)
    yield beside_ore("3-year swap, daily, CSA, 10,000 paths, cubes written", ours(swap, terms), daily, "10, in a third")
    yield beside_ore("the same, 200,000 paths", ours(swap, f"{terms} simulation.paths=200000"), daily, "250", scale=20)

    book = [(1 + n % 10, 0.015 + 0.0001 * n, n // 10 % 2 == 0) for n in range(100)]
    rows = [f"swap,1e7,0,{years}Y,1Y,3M,{rate},{'payer' if payer else 'receiver'}" for years, rate, payer in book]
    own = ours(rows, "csa=none risk.totals=reported simulation.step_days=21 simulation.paths=50000")
    yield beside_ore(
        "100 swaps, 120 monthly dates, 50,000 paths",
        own,
        theirs([ore.swap(*each, "1Y") for each in book], "120,1M", 50_000),
        "10",
    )

    own = ours(
        ["bermudan,1e7,1Y,10Y,1Y,3M,0.02,payer"],
        "csa=none risk.totals=reported simulation.step_days=63 simulation.paths=100000",
    )
    yield beside_ore(
        "10-year Bermudan, quarterly dates, 100,000 paths", own, theirs([ore.bermudan()], "40,3M", 100_000), "5"
    )

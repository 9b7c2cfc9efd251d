"""A dealer's whole book, on two cores, beside release 1."""

import datetime
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jobs.benchmark.measure import Bench, Row, Usage
from jobs.benchmark.scale import ratio

RELEASE_1 = "cfc35ba26900ebe49d79ee52a98b22ddd334c786"
TODAY = datetime.date(2024, 6, 28)
KEYS = (
    f"market.calendar=TARGET market.date={TODAY} model.shift=0.03 volatility.level=0.14 output.cubes=none "
    "simulation.step_days=21 csa.mta=5e5"
)
_HEADER = "id,type,notional,start,end,rate,side,netting_set"
_SHARES = {"swap": 0.55, "ois": 0.30, "cap": 0.03, "floor": 0.02, "swaption": 0.08, "bermudan": 0.02}
_YEARS = (2, 3, 5, 7, 10, 15, 20, 30)  # only swaps run for the last


def _dates(days_ahead: int, years: int) -> str:
    start = TODAY + datetime.timedelta(days_ahead)
    start = start.replace(day=min(start.day, 28))
    return f"{start},{start.replace(year=start.year + years)}"


def book(bench: Bench, trades: int, sets: int) -> Path:
    """Made up, with options that start in up to ten years. Netting sets' sizes fall as one over their rank."""
    random, odds = np.random.default_rng(1), 1 / np.arange(1, sets + 1)
    owners = np.r_[np.arange(sets), random.choice(sets, trades - sets, p=odds / odds.sum())]
    kinds = random.permutation(np.repeat(list(_SHARES), [round(share * trades) for share in _SHARES.values()]))
    rows = [_HEADER]
    for number, (kind, owner) in enumerate(zip(kinds, owners, strict=True)):
        callable_, linear = kind in ("swaption", "bermudan"), kind in ("swap", "ois")
        ahead, years = (
            random.integers(*(200, 3650) if callable_ else (5, 120)),
            random.choice(_YEARS[: None if linear else -1]),
        )
        notional = random.integers(1, 100) * 10**6 * (random.choice([-1, 1]) if callable_ else 1)
        dates, rate = _dates(int(ahead), int(years)), random.uniform(0.015, 0.04)
        side = random.choice(["payer", "receiver"] if callable_ or linear else ["long", "short"])
        rows.append(f"{number},{kind},{notional},{dates},{rate:.4f},{side},set{owner}")
    return bench.file(f"dealer_{trades}.csv", rows)


def _timed(bench: Bench, file: Path, paths: int, like: Path | None = None) -> Usage:
    """After a run of a small book `like` it, which fills the kernels' cache."""
    small = f"portfolio.file={like or book(bench, 100, 2)} simulation.paths=1024 valuation.training_paths=256"
    bench.gridlmm(f"{KEYS} {small}", core_count=2, repeats=1)
    return bench.gridlmm(f"{KEYS} portfolio.file={file} simulation.paths={paths}", core_count=2, repeats=1)


def _forecast(bench: Bench, file: Path, paths: int, usage: Usage) -> Row:
    text = subprocess.check_output(
        bench.command(f"{KEYS} portfolio.file={file} simulation.paths={paths} cluster.workers=2 dry_run=true"),
        text=True,
        stderr=subprocess.DEVNULL,
    )
    ((number, unit),) = re.findall(r"estimated time +(\d+) (\w+)", text)
    seconds = int(number) * {"s": 1, "min": 60, "h": 3600}[unit]
    return Row(
        "its forecast",
        f"{number} {unit}",
        f"{usage.seconds:.0f} s",
        f"{seconds / usage.seconds:.2f} times",
        "within 1.5",
    )


def against_release_1(bench: Bench) -> Iterator[Row]:
    for trades, sets, paths, target in ((400, 20, 4096, "10"), (2000, 100, 1024, "20")):
        file = book(bench, trades, sets)
        now, then = (_timed(each, file, paths) for each in (bench, bench.of_release(RELEASE_1)))
        name = f"{trades:,} trades in {sets} sets, {paths:,} paths"
        yield Row(name, str(now), f"release 1: {then}", f"{then.seconds / now.seconds:.1f} times", target)
        yield _forecast(bench, file, paths, now)


def whole_book(bench: Bench) -> Iterator[Row]:
    files = book(bench, 2000, 100), book(bench, 10_000, 500)
    small, large = (_timed(bench, file, 10_000) for file in files)
    yield ratio("10,000 trades in 500 sets, 10,000 paths", large, small, "2,000 in 100", "6, and 4 GB")
    yield _forecast(bench, files[1], 10_000, large)


def many_bermudans(bench: Bench) -> Iterator[Row]:
    """No two have the same dates, so they share the paths and nothing else."""
    sides = ("payer", "receiver")
    rows = [
        f"{n},bermudan,1e7,{_dates(200 + 2 * n, 29)},{0.015 + 0.0001 * n:.4f},{sides[n % 2]},set{n % 10}"
        for n in range(200)
    ]
    files = bench.file("bermudan.csv", [_HEADER, rows[100]]), bench.file("bermudans.csv", [_HEADER, *rows])
    one, many = (_timed(bench, file, 4096, like=files[0]) for file in files)
    yield ratio("200 30-year Bermudans, 4,096 paths", many, one, "one", "40")

"""How whole runs grow with workers, paths, points and trades."""

import datetime
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from unittest import mock

import numpy as np

from jobs.benchmark.measure import Bench, Row, Usage, run


def ratio(name: str, large: Usage, small: Usage, small_name: str, target: str) -> Row:
    return Row(name, str(large), f"{small_name}: {small}", f"{large.seconds / small.seconds:.3g} times as long", target)


def start_up(bench: Bench) -> Iterator[Row]:
    for name, arguments, succeeds in (("`--help`", "--help", True), ("A config error", "csa.threshold=-1", False)):
        least = min(run([sys.executable, "-m", "gridlmm", arguments], 1, succeeds=succeeds) for _ in range(3))
        yield Row(name, f"{least.seconds:.2f} s", target="1 s")
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(bench.folder / "cache")):
        cold, warm = bench.gridlmm("", repeats=1), bench.gridlmm("", repeats=1)
    yield Row("Compiling the default study's kernels", f"{cold.seconds - warm.seconds:.1f} s", target="20 s")


def two_workers(bench: Bench) -> Iterator[Row]:
    bermudan = bench.file("trades.csv", ["type,notional,start,end,rate,side", "bermudan,1e7,1Y,10Y,par,payer"])
    studies = {
        "3,000,000 paths without cubes": ("simulation.paths=3000000 output.cubes=none", "1.8"),
        "A nested Bermudan": (
            f"portfolio.file={bermudan} valuation.method=nested simulation.step_days=63 simulation.paths=6144",
            "1.7",
        ),
    }
    for name, (overrides, target) in studies.items():
        one, two = (bench.gridlmm(overrides, core_count=count, repeats=1) for count in (1, 2))
        yield Row(
            f"{name}, two workers", str(two), f"one worker: {one}", f"{one.seconds / two.seconds:.2f} times", target
        )


def many_paths(bench: Bench) -> Iterator[Row]:
    small, large = (
        bench.gridlmm(f"simulation.paths={paths}", core_count=2, repeats=n) for paths, n in ((10**5, 2), (10**6, 1))
    )
    yield Row("Default study, 100,000 paths, two workers", str(small), target="1.5 GB")
    yield ratio("the same, 1,000,000 paths", large, small, "100,000", "11, and 2 GB")


def many_points(bench: Bench) -> Iterator[Row]:
    common = "simulation.paths=100000 output.cubes=none"
    terms = "csa.threshold=range(0,1000000,100000) csa.mta=range(0,100000,10000)"
    one, hundred = bench.gridlmm(common, core_count=2), bench.gridlmm(f"{common} {terms}", core_count=2, repeats=1)
    yield ratio("100 CSAs, 100,000 paths, no cubes, two workers", hundred, one, "one", "4")

    store, began = bench.folder / "study.zarr", time.perf_counter()
    command = bench.command(f"output.cubes=value {terms} csa.mpor_days=range(1,11)")
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (store / "value" / "c").exists():
            time.sleep(0.01)
        started = time.perf_counter() - began
    shutil.rmtree(store)
    yield Row(
        "1,000 CSAs: until the first values are written",
        f"{started:.1f} s",
        f"in all {time.perf_counter() - began:.1f} s",
        target="5 s",
    )


def many_trades(bench: Bench) -> Iterator[Row]:
    today, random = datetime.date(2024, 6, 28), np.random.default_rng(1)
    past = (today - datetime.timedelta(days) for days in range(1, 400))
    fixings = bench.file("fixings.csv", ["date,rate", *(f"{date},3.5%" for date in past if date.weekday() < 5)])
    curve = bench.file("curve.csv", ["maturity,continuous", "1Y,3.2%", "10Y,2.8%", "31Y,2.5%"])
    rows = [f"swap,1e7,{today},2054-06-26,2.7%,payer,set0"]
    for number in range(1, 10_000):
        start = today + datetime.timedelta(int(random.integers(-1800, 360)))
        years = int(random.integers(max(today.year - start.year + 2, 2), 2054 - start.year))
        end, side = start.replace(year=start.year + years, day=min(start.day, 28)), random.choice(["payer", "receiver"])
        kind = "ois" if number % 4 == 0 else "swap"
        rows.append(f"{kind},1e7,{start.replace(day=end.day)},{end},2.7%,{side},set{number % 10}")
    common = (
        f"market.curve={curve} market.date={today} market.calendar=TARGET market.fixings={fixings} "
        "volatility.level=0.15 model.shift=0.01 simulation.step_days=21"
    )
    header = "type,notional,start,end,rate,side,netting_set"
    books = [bench.file(f"book_{count}.csv", [header, *rows[:count]]) for count in (100, 10_000)]
    bench.gridlmm(f"{common} portfolio.file={books[0]} simulation.paths=512", repeats=1)
    for totals in ("reported", "exact"):
        keys = f"{common} risk.totals={totals}"
        small, large = (bench.gridlmm(f"{keys} portfolio.file={book}", core_count=2, repeats=1) for book in books)
        name = f"10,000 dated swaps, 30 years, monthly, 10,000 paths, two workers, {totals} totals"
        yield ratio(name, large, small, "100 swaps", "5, and 2 GB")


def scheduler(bench: Bench) -> Iterator[Row]:
    """The workers are other processes, so this one's CPU time is the scheduler's and the client's."""
    from distributed import Client, LocalCluster, as_completed

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        graph, began = {("empty", number): (abs, number) for number in range(3000)}, time.process_time()
        for _ in as_completed(client.get(graph, list(graph), sync=False)):
            pass
        each = (time.process_time() - began) / len(graph)
    yield Row("The scheduler's and the client's CPU time for one task", f"{each * 1e3:.2f} ms")

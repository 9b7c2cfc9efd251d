"""What sensitivities, a new trade and the further measures cost, beside the study itself."""

from collections.abc import Iterator

import numpy as np

from jobs.benchmark import dealer
from jobs.benchmark.measure import Bench, Row, run
from jobs.benchmark.scale import ratio

BEFORE_XVA = "4c1ca05e9368cdcf292d099c4ce12d601e49df08"
_COSTS = "funding.borrow_spread=0.01 funding.lend_spread=0.004"


def deltas(bench: Bench) -> Iterator[Row]:
    curve = bench.file("pillars.csv", ["maturity,continuous", *(f"{n}Y,{2 + 0.03 * n:.2f}%" for n in range(1, 31))])
    random, rows = np.random.default_rng(1), ["id,type,notional,start,end,rate,side"]
    for n in range(100):
        kind, side = ("cap", "long") if n % 2 else ("swap", random.choice(["payer", "receiver"]))
        start, years = random.integers(0, 60), 30 if n == 0 else random.integers(1, 30 if kind == "swap" else 21)
        rows.append(f"{n},{kind},1e7,{start}D,{252 * years}D,{random.uniform(0.02, 0.04):.4f},{side}")
    keys = (
        f"market.curve={curve} portfolio.file={bench.file('swaps_and_caps.csv', rows)} model.alpha=0 output.cubes=none"
    )
    for name, terms in (("CVA", ""), ("CVA and FVA", _COSTS)):
        base, risk = (
            bench.gridlmm(f"{keys} {terms} task={task}", core_count=2) for task in ("exposure", "sensitivities")
        )
        yield ratio(
            f"30 rate deltas, with vegas and credit deltas, of the {name} of 100 swaps and caps",
            risk,
            base,
            "the study",
            "5",
        )


def new_trade(bench: Bench) -> Iterator[Row]:
    file, source = dealer.book(bench, 1000, 1), bench.folder / "source.zarr"
    keys = f"{dealer.KEYS.replace('cubes=none', 'cubes=value')} {_COSTS} capital.cost=0.1"
    header, *old = file.read_text().splitlines()
    swap = "new,swap,5e7,2024-07-02,2034-07-02,0.025,payer,set0"
    new, both = bench.file("new.csv", [header, swap]), bench.file("both.csv", [header, *old, swap])
    run([*bench.command(f"{keys} portfolio.file={file}"), f"output.path={source}"], 2)
    fresh = bench.gridlmm(f"{keys} portfolio.file={both}", core_count=2, repeats=1)
    for cubes in ("value", "none"):
        added = bench.gridlmm(
            f"task=incremental source={source} portfolio.file={new} output.cubes={cubes}", core_count=2
        )
        yield ratio(
            f"A 10-year swap on a stored set of 1,000 trades, cubes={cubes}", added, fresh, "a fresh run", "0.1"
        )


def unused_features(bench: Bench) -> Iterator[Row]:
    """In turns, as the machine's speed varies."""
    before, book = bench.of_release(BEFORE_XVA), dealer.book(bench, 400, 20)
    studies = {
        "The default study, 100,000 paths": "simulation.paths=100000",
        "400 trades in 20 sets, 4,096 paths": f"{dealer.KEYS} portfolio.file={book} simulation.paths=4096",
    }
    for name, keys in studies.items():
        turns = [[each.gridlmm(keys, core_count=2, repeats=1) for each in (bench, before)] for _ in range(5)]
        now, then = map(min, zip(*turns, strict=True))
        yield ratio(name, now, then, "before these measures", "1.05")

"""A book in three currencies, beside ORE's American Monte Carlo engine and beside its like in euros alone.

Both engines read the same portfolio file.
"""

from collections.abc import Iterator
from itertools import combinations

from jobs.benchmark import ore
from jobs.benchmark.measure import Bench, Row
from jobs.benchmark.peers import beside_ore, run_ore

_SPOTS = {"EUR": 1.0} | {code: spot for code, (spot, _) in ore.FOREIGN.items()}


def _book(codes: list[str]) -> list[ore.Tree]:
    """30 swaps, 15 FX forwards and 15 cross-currency swaps, a third of which reset. In one currency, 60 swaps."""
    book = []
    for n in range(30 if len(codes) > 1 else 60):
        code = codes[n % len(codes)]
        book.append(ore.swap(1 + n // 3 % 10, ore.RATES[code] + 1e-4 * (n - 15), n % 2 == 0, "1Y", code))
    for n in range(15 * (len(codes) > 1)):
        code, bought = codes[1 + n % 2], n // 2 % 2 == 0
        book.append(ore.fx_forward(3 * (n + 1), code, bought))
        book.append(ore.cross_currency_swap(3 + n % 8, code, bought, resets=n % 3 == 0))
    return book


def three_currencies(bench: Bench) -> Iterator[Row]:
    def keys(code: str) -> str:
        curve = bench.file(f"{code}.csv", ["maturity,continuous", f"30Y,{ore.RATES[code]:.2%}"])
        if code not in ore.FOREIGN:
            return f"market.currency={code} market.curve={curve} market.calendar=TARGET market.date={ore.TODAY}"
        own = f"market.curve={curve} fx.spot={_SPOTS[code]} fx.volatility={ore.FOREIGN[code][1]}"
        return " ".join(f"+currencies.{code}.{key}" for key in own.split())

    def write(codes: list[str], paths: int) -> str:
        folder = bench.folder / f"ore_{len(codes)}"
        book, trained = _book(codes), min(paths, 16384)
        ore.write_inputs(folder, book, "40,3M", paths, collateralised=False, training_paths=trained, codes=codes)
        study = f"csa=none risk.totals=reported simulation.step_days=63 simulation.paths={paths}"
        return f"{' '.join(map(keys, codes))} portfolio.file={folder / 'portfolio.xml'} {study}"

    codes = list(ore.RATES)
    names = [*codes, *(f"{code}EUR" for code in ore.FOREIGN)]
    pairs = dict.fromkeys(combinations(codes, 2), ore.RATES_CORRELATION) | {tuple(names[3:]): ore.FX_CORRELATION}
    rows = [[a, *(str(pairs.get((a, b), pairs.get((b, a), float(a == b)))) for b in names)] for a in names]
    matrix = bench.file("cross.csv", [",".join(row) for row in [["", *names], *rows]])
    for paths in (10_000, 100_000):
        three = bench.gridlmm(f"{write(codes, paths)} correlation.cross_file={matrix}", repeats=3)
        one = bench.gridlmm(write(codes[:1], paths), repeats=3)
        theirs = run_ore(bench, bench.folder / "ore_3/ore.xml")
        yield beside_ore(f"60 trades in three currencies, 40 quarterly dates, {paths:,} paths", three, theirs, "15")
        ratio = f"{three.seconds / one.seconds:.2f}"
        yield Row("the same", str(three), f"60 swaps in euros, {one}", ratio, "at most 4")

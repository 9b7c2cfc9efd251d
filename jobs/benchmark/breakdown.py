"""Where one core's time goes in the default study with 200,000 paths, and how near the machine's limits."""

import itertools
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridlmm.arrays import Singles
from gridlmm.market import default_curve
from gridlmm.risk.agreement import Agreement
from gridlmm.risk.margining import Account, Margining, no_weights
from gridlmm.risk.tails import Quantile
from gridlmm.risk.tally import Tally
from gridlmm.settings import Csa
from gridlmm.simd.compile import kernel
from gridlmm.simd.lanes import LANES, load_narrow, scratch, store
from gridlmm.store.folder import WORK, Folder
from gridlmm.store.layout import Layout
from gridlmm.valuation.portfolio import Portfolio, empty_cubes
from jobs.benchmark.kernels import kernel_rate, ten_years
from jobs.benchmark.measure import Bench, Row, best_of
from jobs.desk import Desk

_PATHS, _PIECE, _PIECES = 200_000, 2048, 10
_CUBES = ("value", "cashflow", "discount", "exposure")
# Multiplications and additions for one forward in one daily step at 4 factors, and for a step's four draws
_OPERATIONS, _DRAW_OPERATIONS = 36, 4 * 66


@kernel
def _multiply_and_add(rows: Singles, repeats: int) -> None:
    a, b, c, d = load_narrow(rows, 0), load_narrow(rows, 1), load_narrow(rows, 2), load_narrow(rows, 3)
    for _ in range(repeats):
        a, b, c, d = a * 0.5 + 1.0, b * 0.5 + 1.0, c * 0.5 + 1.0, d * 0.5 + 1.0
    store(rows, 0, a + b + c + d)


def where_time_goes(bench: Bench) -> Iterator[Row]:
    desk, days = Desk(3, curve=default_curve(), level=0.306), np.arange(757)
    evolver, scale = desk.evolver, _PATHS / _PIECE
    paths, observer = evolver.paths(0, _PIECE), evolver.observer(days[-1:], np.eye(13)[-1:])
    steps = observer.route.steps.copy()
    steps["reach"] = 0
    draws_alone = replace(observer, route=observer.route._replace(steps=steps))
    book, cubes = (
        Portfolio(evolver, [[desk.trade("swap", "3Y", 1e8, rate="par", side="payer")]], {}, days),
        empty_cubes(1, len(days), _PIECE),
    )
    draws, evolving = (best_of(5, lambda call=call: call(paths)) for call in (draws_alone, observer))
    valuing = best_of(5, lambda: list(book.windows(0, cubes, 128)))

    margining = Margining(
        [Account(agreement=Agreement.from_terms(Csa()), weights=no_weights(757))], days, days / 252, days
    )
    exposures = np.empty_like(cubes.value)
    arguments = *cubes[:3], range(757), margining.begin(_PIECE), margining.empty_sums(), exposures
    exposure, margins = exposures[0], best_of(5, lambda: margining(*arguments))
    tally = Tally([Quantile(level, _PATHS, True) for level in (0.95, 0.99)])
    quantiles = best_of(3, lambda: [tally.add_values(exposure.copy()) for _ in range(_PIECES)]) / _PIECES
    quantiles -= best_of(3, exposure.copy)

    folder = Folder.at(bench.folder / "cubes")
    Path(folder.path(WORK)).mkdir(parents=True)
    sizes = {"simulation": 1, "parameter": 1, "netting_set": 1, "scenario": _PATHS, "time": 757}
    layout = Layout(folder, sizes, _CUBES, _PIECE)
    arrays = list(zip(_CUBES, (cubes.value[0], cubes.cashflow[0], cubes.discount, exposure), strict=True))
    firsts = itertools.count(0, _PIECE)
    writing = best_of(_PIECES, lambda: [layout.write_piece(name, (0,), next(firsts), a, days) for name, a in arrays])
    raw = best_of(_PIECES, lambda: [a.tofile(folder.path(str(next(firsts)))) for _, a in arrays])
    shutil.rmtree(folder.location)

    whole, fixed = bench.gridlmm(f"simulation.paths={_PATHS}").seconds, bench.gridlmm("simulation.paths=32").seconds
    parts = {"draws": draws, "evolution": evolving - draws, "valuation": valuing - evolving, "margining": margins}
    parts = {name: seconds * scale for name, seconds in (parts | {"quantiles": quantiles, "writing": writing}).items()}
    parts |= {"start-up": fixed, "scheduling and the rest": whole - fixed - sum(parts.values())}
    for name, seconds in parts.items():
        yield Row(
            f"Default study, 200,000 paths, one core: {name}", f"{seconds:.2f} s", result=f"{seconds / whole:.0%}"
        )

    rows = scratch(4, dtype=np.float32)
    peak = 8 * LANES * 10**6 / best_of(5, lambda: _multiply_and_add(rows, 10**6)) / 1e9
    rate = (_OPERATIONS + _DRAW_OPERATIONS / 20) / kernel_rate(ten_years().evolver, 1024) / 1e9
    yield Row(
        "The kernel's floating-point rate",
        f"{rate:.0f} GFLOP/s",
        f"single-precision multiply-adds alone {peak:.0f}",
        f"{rate / peak:.0%}",
    )
    size = 4 * exposure.nbytes / 1e9
    yield Row(
        "Writing cubes", f"{size / writing:.1f} GB/s", f"plain files {size / raw:.1f} GB/s", f"{raw / writing:.0%}"
    )

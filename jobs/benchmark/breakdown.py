"""Where one core's time goes in the default study with 200,000 paths, and how near the machine's limits."""

import os
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.market import default_curve
from gridlmm.risk.agreement import Agreement
from gridlmm.risk.margining import Margining
from gridlmm.risk.tails import Quantile
from gridlmm.risk.tally import Tally
from gridlmm.settings import Csa
from gridlmm.simd.compile import kernel
from gridlmm.simd.lanes import LANES, load, scratch, store
from gridlmm.store.folder import WORK, Folder
from gridlmm.store.layout import Layout
from gridlmm.valuation.book import Book
from jobs.benchmark.kernels import kernel_rate, ten_years
from jobs.benchmark.measure import Bench, Row, best_of
from jobs.desk import Desk

_PATHS, _PIECE, _PIECES = 200_000, 2048, 10
_CUBES = ("value", "cashflow", "discount", "exposure")
# Multiplications and additions for one forward in one daily step at 4 factors, and for a step's four draws
_OPERATIONS, _DRAW_OPERATIONS = 42, 4 * 78


@kernel
def _multiply_and_add(rows: Floats, repeats: int) -> None:
    a, b, c, d = load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3)
    for _ in range(repeats):
        a, b, c, d = a * 0.5 + 1.0, b * 0.5 + 1.0, c * 0.5 + 1.0, d * 0.5 + 1.0
    store(rows, 0, a + b + c + d)


def where_time_goes(bench: Bench) -> Iterator[Row]:
    desk, days = Desk(3, curve=default_curve(), level=0.306), np.arange(757)
    evolver, scale = desk.evolver, _PATHS / _PIECE
    paths, survey = evolver.paths(0, _PIECE), evolver.survey(days[-1:], np.eye(13)[-1:])
    steps = survey.route.steps.copy()
    steps["reach"] = 0
    draws_alone = replace(survey, route=survey.route._replace(steps=steps))
    book = Book(evolver, [desk.trade("swap", "3Y", 1e8, rate="par", side="payer").cashflows], days)
    draws, evolving, valuing = (
        best_of(5, lambda call=call: call(paths)) for call in (draws_alone, survey, book.values)
    )

    cubes, margining = book.values(paths), Margining(Agreement.from_terms(Csa()), days, days / 252, days)
    arguments = cubes.value[0], cubes.cashflow[0], cubes.discount, _PIECE, margining.empty_sums()
    exposure, margins = margining(*arguments).exposure, best_of(5, lambda: margining(*arguments))
    tally, copies = (
        Tally([Quantile(level, _PATHS, True) for level in (0.95, 0.99)]),
        [exposure.copy() for _ in range(_PIECES)],
    )
    quantiles = best_of(1, lambda: [tally.add_values(copy) for copy in copies]) / _PIECES

    folder = Folder.at(bench.folder / "cubes")
    Path(folder.path(WORK)).mkdir(parents=True)
    sizes = {"simulation": 1, "parameter": 1, "netting_set": 1, "scenario": _PATHS, "time": 757}
    layout, arrays = (
        Layout(folder, sizes, _CUBES, _PIECE),
        (cubes.value[0], cubes.cashflow[0], cubes.discount, exposure),
    )
    pieces = [(name, array, _PIECE * n) for n in range(_PIECES) for name, array in zip(_CUBES, arrays, strict=True)]
    writing = (
        best_of(1, lambda: [layout.write_piece(name, (0,), first, a, days) for name, a, first in pieces]) / _PIECES
    )
    raw = (
        best_of(1, lambda: [a.tofile(os.path.join(folder.location, f"{name}{first}")) for name, a, first in pieces])
        / _PIECES
    )
    shutil.rmtree(folder.location)

    whole, fixed = bench.gridlmm(f"simulation.paths={_PATHS}").seconds, bench.gridlmm("simulation.paths=32").seconds
    parts = {"draws": draws, "evolution": evolving - draws, "valuation": valuing - evolving, "margining": margins}
    parts = {name: seconds * scale for name, seconds in (parts | {"quantiles": quantiles, "writing": writing}).items()}
    parts |= {"start-up": fixed, "scheduling and the rest": whole - fixed - sum(parts.values())}
    for name, seconds in parts.items():
        yield Row(
            f"Default study, 200,000 paths, one core: {name}", f"{seconds:.2f} s", result=f"{seconds / whole:.0%}"
        )

    rows = scratch(4)
    peak = 8 * LANES * 10**6 / best_of(5, lambda: _multiply_and_add(rows, 10**6)) / 1e9
    rate = (_OPERATIONS + _DRAW_OPERATIONS / 20) / kernel_rate(ten_years().evolver, 1024) / 1e9
    yield Row(
        "The kernel's floating-point rate",
        f"{rate:.0f} GFLOP/s",
        f"fused multiply-adds alone {peak:.0f}",
        f"{rate / peak:.0%}",
    )
    size = 4 * exposure.nbytes / 1e9
    yield Row(
        "Writing cubes", f"{size / writing:.1f} GB/s", f"plain files {size / raw:.1f} GB/s", f"{raw / writing:.0%}"
    )

"""python -m jobs.benchmark [SUITE ...] [--ore PYTHON]"""

import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path

from numba.core.codegen import get_host_cpu_features

from jobs.benchmark import breakdown, currencies, dealer, kernels, peers, reports, scale, xva
from jobs.benchmark.measure import Bench

SUITES = {
    "kernel": kernels.evolution,
    "caps": kernels.caps,
    "inner": kernels.inner_paths,
    "ore": peers.against_ore,
    "currencies": currencies.three_currencies,
    "start": scale.start_up,
    "workers": scale.two_workers,
    "paths": scale.many_paths,
    "sweep": scale.many_points,
    "book": scale.many_trades,
    "dealer": dealer.against_release_1,
    "whole-book": dealer.whole_book,
    "bermudans": dealer.many_bermudans,
    "deltas": xva.deltas,
    "new-trade": xva.new_trade,
    "unused": xva.unused_features,
    "reports": reports.large_pages,
    "scheduler": scale.scheduler,
    "breakdown": breakdown.where_time_goes,
}


def processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return next((line.partition(":")[2].strip() for line in lines if "model name" in line), platform.machine())


def main() -> None:
    parser = argparse.ArgumentParser(description="Time gridlmm beside its peers. Run it on a quiet Linux machine.")
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; all by default")
    parser.add_argument("--ore", default=sys.executable, help="a Python that has open-source-risk-engine installed")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - SUITES.keys():
        parser.error(f"no suite is called {unknown.pop()}")
    features = os.environ.get("NUMBA_CPU_FEATURES", get_host_cpu_features())
    vectors = "AVX-512" if "+avx512f" in features else "AVX2" if "+avx2" in features else "narrow vectors"
    print(f"{processor()}, {vectors}, {len(os.sched_getaffinity(0))} cores, Python {platform.python_version()}\n")
    print("| Measure | gridlmm | Against | Result | Target |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.ore)
        for name in arguments.suites or SUITES:
            for row in SUITES[name](bench):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()

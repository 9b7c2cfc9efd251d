"""The size of a large study's page, and the time to make it."""

from collections.abc import Iterator

from jobs.benchmark import dealer
from jobs.benchmark.measure import Bench, Row, run


def large_pages(bench: Bench) -> Iterator[Row]:
    terms = "csa.threshold=range(0,1000000,100000) csa.mta=range(0,100000,10000) csa.mpor_days=range(1,11)"
    book = dealer.book(bench, 1000, 500)
    studies = {
        "500 netting sets, monthly for 30 years": f"{dealer.KEYS} portfolio.file={book}",
        "1,000 points, daily for 3 years": f"output.cubes=none {terms}",
    }
    for number, (name, keys) in enumerate(studies.items()):
        store, page = (bench.folder / f"large_{number}.{kind}" for kind in ("zarr", "html"))
        run([*bench.command(f"{keys} simulation.paths=512"), f"output.path={store}"], 2)
        command = [bench.python, "-m", "gridlmm", "task=report", f"source={store}", "output.overwrite=true"]
        usage = min(run(command, 1) for _ in range(2))
        yield Row(f"The page of {name}", str(usage), result=f"{page.stat().st_size / 1e6:.1f} MB", target="10 MB")

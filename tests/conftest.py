import itertools
import textwrap
from pathlib import Path

import pytest

import gridlmm

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def market_folder():
    """Real market files, which belong to their publishers and so are not in the repository."""
    folder = SHARED / "market"
    if not folder.is_dir():
        pytest.skip("the publishers' market files are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def client():
    """One real cluster on loopback for all the tests that only need somewhere to run."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture
def launch(client, tmp_path):
    """Run overrides, given as one string, into a new store, and give its path."""
    numbers = itertools.count()

    def launch(overrides=""):
        return gridlmm.run([f"output.path={tmp_path}/{next(numbers)}.zarr", *overrides.split()], client=client)

    return launch


@pytest.fixture
def study(launch):
    """The same, opened."""
    return lambda overrides="", **options: gridlmm.open_study(launch(overrides), **options)


@pytest.fixture
def write(tmp_path):
    """Write a small input file from indented text, and give its path."""

    def write(name, text):
        (tmp_path / name).write_text(textwrap.dedent(text).strip() + "\n")
        return tmp_path / name

    return write


@pytest.fixture
def flat(write):
    """A flat curve at a continuous rate."""
    return lambda rate: write(f"flat_{rate}.csv", f"maturity,continuous\n1Y,{rate}%\n40Y,{rate}%")


@pytest.fixture
def market(flat):
    """Euros at 2%, and dollars at 3.5% and 0.8 euros each."""
    return (
        f"market.currency=EUR market.curve={flat(2)} +currencies.USD.market.curve={flat(3.5)} "
        "+currencies.USD.fx.spot=0.8 +currencies.USD.fx.volatility=0.12"
    )

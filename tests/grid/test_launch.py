"""Resuming, replacing and failing, on a client that is passed in."""

import errno
import logging
import pickle
import re
import shlex
import threading
import time

import pytest

import gridlmm
from gridlmm.cli.compose import Composer
from gridlmm.cli.resuming import Command
from gridlmm.cli.validate import validate
from gridlmm.grid import board
from gridlmm.grid.graph import build_graph
from gridlmm.grid.worker import LaunchIdentity
from gridlmm.store import checkpoints, template
from gridlmm.store.folder import Folder
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.simulation import Simulation
from gridlmm.study.planning import cutting
from gridlmm.study.planning.plan import cuts_for, make_plan
from gridlmm.study.work.exposure import ExposureJob
from gridlmm.tasks.exposure import SimulatedExposure
from gridlmm.tasks.price import Prices
from tests.grid.rig import contents, until

SMALL = "simulation.paths=1024 simulation.chunk=256 simulation.step_days=63"
PAYOFF = """
from gridlmm.products import Payoff, payoff_trade, register

class Fussy(Payoff):
    def pay(self, period, fixing, state):
        if fixing.size > 1:
            raise LookupError("too many")
        return fixing, state

register("fussy", lambda terms, context: payoff_trade(terms, context, Fussy()), legs="floating", rate="unused")
"""


@pytest.fixture
def store(tmp_path):
    return tmp_path / "study.zarr"


@pytest.fixture
def go(launch, store):
    return lambda overrides="": launch(f"output.path={store} {SMALL} {overrides}")


@pytest.fixture
def stop(go, monkeypatch):
    """Run until the disk fills at the first task of this stage."""

    def stop(overrides="", stage="merge"):
        def save(folder, task, *saved_with, save=checkpoints.save):
            if task.startswith(stage):
                raise OSError(errno.ENOSPC, "No space left on device")
            save(folder, task, *saved_with)

        with monkeypatch.context() as patch:
            patch.setattr(checkpoints, "save", save)
            with pytest.raises(gridlmm.InputError, match="no room left"):
                go(overrides)

    return stop


def stamps(store):
    return {path: path.stat().st_mtime_ns for path in (store, *store.rglob("*"))}


def test_resume_starts_in_an_empty_folder_and_leaves_a_complete_store_alone(go, store):
    store.mkdir()
    go("resume=true")
    before = stamps(store)
    assert go("resume=true") == go("resume=true output.overwrite=true") == store
    assert stamps(store) == before
    with pytest.raises(gridlmm.InputError, match=r"exists\. Choose another path, or add output\.overwrite"):
        go()


def test_resume_names_what_has_changed(go, stop, write, store, monkeypatch):
    curve = write("curve.csv", "maturity,continuous\n1Y,2%\n5Y,3%")
    same = f"market.curve={curve} resume=true"
    stop(f"{same} seed=1,2 csa.mta=0,1")
    before = contents(store)
    for overrides, message in (
        ("seed=1,2 csa.mta=0,1 csa.threshold=5", "csa.threshold was 0 and is now 5"),
        ("seed=1,3 csa.mta=0,1 output.overwrite=true", r"seed was \[1,2\] and is now \[1,3\]"),
        ("csa.mta=0,1 seed=1,2", "their order differ"),
    ):
        with pytest.raises(gridlmm.InputError, match=message):
            go(f"{same} {overrides}")
    same += " seed=1,2 csa.mta=0,1"
    for home, name, value, message in (
        ("gridlmm.study.planning.contents", "__version__", "9", "was started by gridlmm"),
        (cutting.__name__, "_FAN_IN", 2, "cuts the work differently"),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(f"{home}.{name}", value)
            with pytest.raises(gridlmm.InputError, match=message):
                go(same)
    curve.write_text(curve.read_text().replace("3%", "4%"))
    with pytest.raises(gridlmm.InputError, match=r"curve\.csv has changed"):
        go(same)
    assert contents(store) == before


def test_a_dry_run_counts_what_is_left_and_writes_nothing(go, stop, store, capsys):
    stop()
    before = stamps(store)
    go("resume=true dry_run=true")
    assert "tasks           3\n" in capsys.readouterr().out
    assert stamps(store) == before


def test_the_old_store_stays_until_its_replacement_is_complete(go, stop, store, launch):
    old = gridlmm.open_study(go()).epe.load()
    stop("seed=2 output.cubes=none output.overwrite=true")
    assert gridlmm.open_study(store).epe.identical(old)
    go("seed=2 output.cubes=none output.overwrite=true resume=true")
    assert contents(store) == contents(launch(f"{SMALL} seed=2 output.cubes=none"))


def test_a_first_launch_with_overwrite_resumes_too(go, stop, monkeypatch):
    stop("output.overwrite=true")
    monkeypatch.setattr(ExposureJob, "accumulate", None)
    assert gridlmm.open_study(go("output.overwrite=true resume=true")).epe.notnull().all()


def test_a_failed_template_leaves_nothing(go, store, monkeypatch):
    def fail(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(template.zarr, "consolidate_metadata", fail)
    with pytest.raises(gridlmm.InputError, match="quota"):
        go()
    assert not store.exists()


def test_a_store_may_not_overlap_what_the_run_reads(go, store, launch, tmp_path):
    go()
    (link := tmp_path / "link").symlink_to(store)
    inner = launch(f"task=calibrate output.path={store}/model.zarr")
    (store / "curve.csv").write_text("maturity,continuous\n1Y,2%\n5Y,3%\n")
    before = contents(store)
    for overrides in (
        f"task=margin source={store} output.path={store}",
        f"task=margin source={store} output.path={link}",
        f"task=margin source={link} output.path={store}/inside.zarr",
        f"volatility=saved volatility.file={inner} output.path={store}",
        f"market.curve={store}/curve.csv output.path={store}",
    ):
        with pytest.raises(gridlmm.InputError, match="which this run reads"):
            launch(f"{overrides} output.overwrite=true")
    assert contents(store) == before


def test_a_fault_in_a_payoff_is_short_and_cancels_the_rest(go, write, client):
    module, trades = (
        write("fussy.py", PAYOFF),
        write("t.csv", "id,type,notional,start,end,frequency\na,fussy,1,3M,1Y,3M"),
    )
    with pytest.raises(gridlmm.InputError, match=r"fussy\.py, line 6: Fussy\.pay raised LookupError\('too many'\)"):
        go(f"portfolio.modules=[{module}] portfolio.file={trades} seed=1,2,3")
    until(lambda: not client.futures and not client.cluster.scheduler.tasks)


def test_a_passed_client_is_left_as_it_was_even_where_the_page_cannot_be_added(go, client, caplog, monkeypatch):
    plugins = set(client.cluster.scheduler.plugins)
    with caplog.at_level(logging.INFO, "gridlmm"):
        go()
        assert f"{client.dashboard_link} and " in caplog.text
        monkeypatch.setattr(board.Board, "start", lambda self, scheduler: scheduler.no_such_hook)
        assert gridlmm.open_study(go("seed=2 output.overwrite=true")).epe.notnull().all()
    until(lambda: not client.futures and not client.cluster.scheduler.tasks)
    assert set(client.cluster.scheduler.plugins) == plugins
    assert client.submit(abs, -1).result() == 1


def test_cluster_workers_limits_the_tasks_at_once_on_a_larger_cluster(go, monkeypatch):
    alone, clashes = threading.Lock(), []

    def save(*arguments, save=checkpoints.save):
        clashes.append(alone.locked())
        with alone:
            time.sleep(0.05)
        save(*arguments)

    monkeypatch.setattr(checkpoints, "save", save)
    go("cluster.workers=1")
    assert clashes == [False] * 7


def planned(study, overrides, folder):
    prepared = study.prepare(validate(Composer().compose(overrides.split())), InputFiles(set()))
    return make_plan(study, prepared, folder, cuts_for(prepared, 2))


def test_a_book_travels_once_for_all_seeds(write, tmp_path):
    rows = "".join(f"t{number},swap,1e6,0,5Y,3M,2%,payer\n" for number in range(100))
    trades, sizes = write("t.csv", f"id,type,notional,start,end,frequency,rate,side\n{rows}"), []
    for seeds in (1, 101):
        plan = planned(
            SimulatedExposure(), f"portfolio.file={trades} simulation.paths=64 seed=range({seeds})", Folder.at(tmp_path)
        )
        sizes.append(len(pickle.dumps(build_graph(plan, plan.units, LaunchIdentity(plan.layout.folder))[0])))
    assert sizes[0] > 100_000
    assert (sizes[1] - sizes[0]) / 100 < 10_000


def test_a_finished_job_is_not_fitted_again_when_its_worker_is_lost(stop, write, store, monkeypatch):
    trades = write("t.csv", "id,type,notional,start,end,frequency,rate,side\na,swaption,1,6M,1Y,3M,par,payer")
    book = f"portfolio.file={trades} task=price"
    stop(book, stage="publish")
    plan = planned(Prices(), f"{SMALL} {book}", Folder.at(store))
    graph, keys = build_graph(plan, plan.units, LaunchIdentity(plan.layout.folder))
    monkeypatch.setattr(Simulation, "fit", None)
    assert keys[0][1].startswith("fit")
    assert graph[keys[0]]({key: graph[key]() for key in graph[keys[0]].dependencies}) is None


def test_the_resume_command_keeps_every_setting_but_the_credentials():
    texts = [
        "seed=1,2",
        "output.path=old",
        "+output.storage_options={key:KEY123,client_kwargs:{endpoint_url:'http://127.0.0.1:9'},anon:false}",
        "+output.storage_options.secret=SECRET123",
        "+output.storage_options.token=${oc.env:HOME}",
        "cluster.slurm.prologue=['export AWS_SECRET_ACCESS_KEY=SECRET456']",
        "cluster.slurm.directives=['--export=ALL,LICENCE=456X']",
    ]
    advice = Command(["-m"], texts).resume_advice("/a b/c's,d.zarr")
    assert "123" not in advice
    assert "456" not in advice
    assert (
        "output.storage_options.key, output.storage_options.secret, cluster.slurm.prologue, cluster.slurm.dir" in advice
    )
    words = shlex.split(advice.splitlines()[-1])
    points = Composer().compose([word for word in words if "=" in word]).points
    assert "-m" in words
    assert [point.config["seed"] for point in points] == [1, 2]
    assert points[0].config["output"]["path"] == "/a b/c's,d.zarr"
    options = points[0].config["output"]["storage_options"]
    assert options.keys() == {"client_kwargs", "anon", "token"}
    assert options["client_kwargs"] == {"endpoint_url": "http://127.0.0.1:9"}


@pytest.mark.parametrize("address", ["here", "127.0.0.1:99999"])
def test_a_bad_dashboard_address_is_refused(address, go):
    with pytest.raises(gridlmm.InputError, match="should be host:port"):
        go(f"cluster.dashboard={address}")


@pytest.mark.parametrize(
    "overrides",
    [
        "csa.mta=range(8) simulation.paths=4096 simulation.chunk=256 output.cubes=none",
        "simulation.paths=600 simulation.chunk=256 simulation.sampler=antithetic csa.initial_margin=dynamic",
    ],
)
def test_the_forecast_of_the_disk_covers_the_work_folder(launch, store, monkeypatch, capsys, overrides):
    launch(f"{overrides} dry_run=true")
    forecast, sizes = 1e6 * float(re.search(r"peak disk +([\d.]+) MB", capsys.readouterr().out)[1]), []

    def save(*arguments, save=checkpoints.save):
        save(*arguments)
        sizes.append(sum(Folder.at(store).sizes().values()))

    monkeypatch.setattr(checkpoints, "save", save)
    launch(f"{overrides} output.path={store} cluster.workers=1")
    assert 0.8 * forecast < max(sizes) < 1.02 * forecast

"""task=report and output.report: which file is written, and when none is."""

import subprocess
import sys

import fsspec
import pytest

import gridlmm
from gridlmm import InputError
from gridlmm.cli.compose import Composer
from gridlmm.cli.run import execute

TINY = "simulation.paths=32 simulation.step_days=63 output.cubes=none"


def report(*overrides):
    return execute(Composer(), ["task=report", *overrides])


@pytest.fixture
def quick_page(monkeypatch):
    monkeypatch.setattr("gridlmm.report.page.render", lambda *_: "a page")


def test_the_page_goes_beside_the_store_and_replaces_a_file_only_when_told(launch, tmp_path, quick_page):
    source, page = f"source={launch(TINY)}", tmp_path / "0.html"
    assert report(source).text.splitlines()[-1] == str(page)
    page.write_text("mine")
    with pytest.raises(InputError, match=r"0\.html exists.*output\.overwrite=true"):
        report(source)
    assert page.read_text() == "mine"
    report(source, "output.overwrite=true")
    assert page.read_text() == "a page"
    assert {path.name for path in tmp_path.iterdir()} == {"0.zarr", "0.html"}


def test_a_failed_write_leaves_the_old_file_and_no_draft(stores, tmp_path, monkeypatch):
    def disk_full(path, contents):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    source, file = stores("grid"), tmp_path / "table.csv"
    file.write_text("old")
    monkeypatch.setattr("pathlib.Path.write_bytes", disk_full)
    with pytest.raises(InputError, match="No space left"):
        report(f"source={source}", f"output.path={file}", "output.overwrite=true")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_dry_run_writes_nothing(stores, tmp_path):
    result = report(f"source={stores('grid')}", f"output.path={tmp_path}/new/page.html", "dry_run=true")
    assert result.location is None
    assert result.text.endswith(f"Would write {tmp_path}/new/page.html")
    assert not list(tmp_path.iterdir())


def test_a_report_can_go_to_a_url(stores):
    assert (
        gridlmm.run(["task=report", f"source={stores('grid')}", "output.path=memory://r/t.csv"]) == "memory://r/t.csv"
    )
    assert b"peak_pfe_0.99" in fsspec.filesystem("memory").cat_file("r/t.csv")


@pytest.mark.parametrize(
    ("store", "overrides", "message"),
    [
        ("grid", "output.path={0}/page.pdf", r"should end in \.html"),
        ("grid", "output.path={0}/folder.html", "is a folder"),
        ("grid", "output.path={0}/file/table.csv", "cannot be written"),
        ("grid", "risk.limit=1e5,2e5", "takes no sweep"),
        ("grid", "csa.threshold=1e5", r"cannot change csa\.threshold.*task=margin"),
        ("grid", "risk.levels=[0.9]", r"lacks the level 0\.9.*0\.95, 0\.99"),
        ("unfitted", "risk.limit=1e5", "task=calibrate does not have"),
        ("grid", "source={0}/missing.zarr", "does not exist"),
        ("grid", "source={0}/folder.html", "not a gridlmm store"),
    ],
)
def test_mistakes_are_named(stores, tmp_path, store, overrides, message):
    (tmp_path / "folder.html").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        report(f"source={stores(store)}", overrides.format(tmp_path))


def test_a_study_writes_its_page_and_still_ends_with_the_store(client, tmp_path, quick_page):
    result = execute(Composer(), [*TINY.split(), "output.report=true", f"output.path={tmp_path}/a.zarr"], client=client)
    assert result.text.splitlines()[-1] == f"{tmp_path}/a.zarr"
    assert (tmp_path / "a.html").read_text() == "a page"


def test_a_page_in_the_way_stops_a_study_before_it_starts(launch, tmp_path):
    (tmp_path / "0.html").write_text("mine")
    with pytest.raises(InputError, match=r"0\.html exists"):
        launch(f"{TINY} output.report=true")
    assert [path.name for path in tmp_path.iterdir()] == ["0.html"]


def test_a_page_that_fails_does_not_hide_the_study(launch, monkeypatch, caplog):
    monkeypatch.setattr("gridlmm.report.page.render", lambda *_: 1 / 0)
    assert gridlmm.open_study(launch(f"{TINY} output.report=true")).attrs["complete"]
    assert "The study is complete, but its report was not written: ZeroDivisionError" in caplog.text


@pytest.mark.slow
def test_the_terminal_and_the_page_import_only_what_they_need(stores, tmp_path):
    script = f"""
import sys, gridlmm
from gridlmm.report.summary import summarise
from gridlmm.store.folder import Folder
from gridlmm.store.reading import Reader
summarise(Reader(Folder.at({str(stores("grid"))!r})))
assert not {{"xarray", "pandas", "matplotlib"}} & sys.modules.keys()
gridlmm.run(["task=report", "source={stores("unfitted")}", "output.path={tmp_path}/page.html"])
assert not {{"distributed", "numba", "matplotlib.pyplot"}} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)

"""The dashboard in headless Chromium, during a run."""

import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import gridlmm

pytestmark = pytest.mark.slow

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser.new_page(viewport={"width": 1280, "height": 640})
        browser.close()


def test_the_page_shows_progress_and_an_epe_that_converges_to_the_stored_one(rig, page):
    faults = []
    page.on("pageerror", faults.append)
    rig.set("hold", r"_work/simulate-0-0-5120$")
    run = rig.study("cluster.workers=1")
    rig.held(run)
    status, board = re.search(r"Dashboard: (\S+) and (\S+)", run.errors).groups()

    page.goto(board)
    first = page.locator("#points .row").first
    expect(first).to_have_text(re.compile(r"csa\.threshold=0[1-9]\d?%"))
    expect(page.locator("#epe polyline")).to_have_count(2)
    page.screenshot(path=rig.folder / "gridlmm.png")
    early = page.request.get(f"{board}.json").json()["curves"][0]
    assert 0 < early["paths"] < 10240

    rig.set("hold", r"_work/publish-")
    expect(first).to_contain_text("100%")
    expect(page.locator("#legend")).to_contain_text("csa.threshold=500000, netting set default: 10,240 paths")
    curves = page.request.get(f"{board}.json").json()["curves"]

    page.goto(status)
    titles = "Bokeh.documents.flatMap(d => [...d.all_models].flatMap(m => m.data?.name ?? []))"
    page.wait_for_function(f"window.Bokeh && {titles}.includes('publish')")
    assert {"simulate", "merge"} <= set(page.evaluate(titles))
    page.screenshot(path=rig.folder / "status.png")
    page.get_by_role("link", name="Gridlmm").click()
    expect(page.locator("#state")).to_contain_text(str(rig.store))
    rig.open()
    run.succeeds()
    expect(page.locator("#state")).to_contain_text("has ended")
    assert not faults

    study = gridlmm.open_study(rig.store)
    np.testing.assert_allclose([line["epe"] for line in curves], study.epe, rtol=1e-6)
    # From 40 batches, a standard error is itself good to about 11%.
    assert np.sum(curves[0]["stderr"]) == pytest.approx(float(study.epe_stderr[0].sum()), rel=0.3)

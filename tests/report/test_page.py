"""The page of every kind of store, in headless Chromium."""

import pytest

import gridlmm
from tests.report.pages import AWKWARD, picture_texts, pictures

EXPECTED = {
    "grid": ["Least collateral", "A limit is broken", "over csa.threshold and csa.mta", "across seeds", "margin calls"],
    "book": ["back-test", "netting removes", "Trades' shares", "Simulated rates", "Audit", "SHA-256"],
    "nested": ["noise of the inner paths", "Inner noise biases EPE"],
    "names": ["100 netting sets", "Netting sets by peak PFE"],
    "padded": ["64 to 96 paths", "distribution of value"],
    "thousand": ["1,000 points", "over csa.threshold and csa.independent_amount"],
    "prices": ["upper bound", "Prices by volatility.level"],
    "fitted": ["The calibration's fit", "RMS error over 4 normal"],
    "backtest": ["Back-test", "origins", "p-value", "realised above the 99% quantile"],
    "real": ["real-world", "Warnings about the inputs", "Trades' shares"],
    "margin": ["under new terms", "peak PFE 90%"],
}
# Level labels that run into each other or off the picture.
CLASHES = """svg => {
  document.body.innerHTML = svg.slice(svg.indexOf("<svg"));
  const frame = document.querySelector("svg").getBoundingClientRect();
  const labels = [...document.querySelectorAll("text")]
    .filter(text => !/rotate\\(-45/.test(text.getAttribute("transform")))
    .map(text => [text.textContent, text.getBoundingClientRect()]);
  const shared = (a, b, low, high) => Math.min(a[high], b[high]) - Math.max(a[low], b[low]);
  return labels.flatMap(([name, a], i) => [
    ...labels.slice(0, i).filter(([, b]) => shared(a, b, "left", "right") > 1 && shared(a, b, "top", "bottom") > 3)
      .map(([other]) => `${name} on ${other}`),
    ...shared(a, frame, "left", "right") < a.width - 2 || shared(a, frame, "top", "bottom") < a.height - 2
      ? [name] : [],
  ]);
}"""


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.slow
def test_the_page_opens_offline_with_legible_pictures(pages, visit, name):
    tab = visit(pages(name))
    text = tab.inner_text("body")
    assert [words for words in EXPECTED[name] if words not in text] == []
    assert tab.evaluate("[...document.images].every(image => image.complete && image.naturalWidth > 0)")
    assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert 0 < len(pictures(pages(name))) < 20
    assert pages(name).stat().st_size < 1e7
    assert [clash for picture in pictures(pages(name)) for clash in tab.evaluate(CLASHES, picture)] == []


@pytest.mark.slow
def test_clashing_labels_would_be_noticed(visit, pages):
    svg = '<svg width="200" height="99"><text y="20">one</text><text y="24">two</text><text x="190" y="60">far</text>'
    assert visit(pages("fitted")).evaluate(CLASHES, svg) == ["two on one", "far"]


@pytest.mark.slow
def test_the_table_sorts_by_number_and_filters(pages, visit):
    tab = visit(pages("grid"))
    points = tab.locator("section", has=tab.get_by_role("heading", name="Points"))
    thresholds = points.locator("tbody tr:visible td:first-child")
    for expected in (["0", "500,000", "inf"], ["inf", "500,000", "0"]):
        points.get_by_role("button", name="csa.threshold").click()
        assert thresholds.all_inner_texts() == [value for value in expected for _ in range(4)]
    tab = visit(pages("names"))
    sets = tab.locator("section", has=tab.get_by_role("heading", name="Netting sets"))
    sets.get_by_label("Filter rows").fill("bank 8")
    assert sets.locator("tbody tr:visible").count() == 11


@pytest.mark.slow
def test_names_stay_text(pages, visit):
    tab, shown = visit(pages("names")), {name.replace("\x1b", "\\x1b") for name in AWKWARD}
    assert shown <= set(tab.locator(".sortable td:first-child").all_inner_texts())
    assert tab.locator("script").count() == 5
    assert {name for name in shown if len(name) < 30} <= picture_texts(pages("names"))


def test_exploded_paths_head_the_page(launch):
    store = launch(
        "volatility.level=3 simulation.paths=256 simulation.step_days=63 output.cubes=none output.report=true"
    )
    count = int(gridlmm.open_study(store).exploded_paths[0])
    assert f'class="caution">{count} paths exploded' in store.with_suffix(".html").read_text("utf-8")

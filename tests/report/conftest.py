import csv
import shutil

import pytest

import gridlmm
from jobs.validation.histories import READING, TRUE_MODEL, write_history, zero_rates
from tests.report.pages import NAMES

BOOK = """id,type,notional,start,end,frequency,rate,side,netting_set
S1,swap,100000000,0,2Y,6M,par,payer,Bank
S2,swap,60000000,0,18M,6M,par,receiver,Bank
B1,bermudan,50000000,6M,2Y,6M,1%,payer,Fund
"""
SWAPTIONS = "expiry,tenor,normal vol (bp)\n1Y,1Y,40\n1Y,2Y,44\n2Y,1Y,47\n2Y,2Y,45\n"
FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]
COARSE = "simulation.paths=256 simulation.step_days=21"
STUDIES = {
    "grid": f"csa.threshold=5e5,0,inf csa.mta=0,2e5 seed=1,2 {COARSE} csa.count_calls=true risk.limit=1.2e6",
    "book": f"portfolio.file={{0}}/book.csv csa=emir csa.im_threshold=0 risk.by_trade=true output.rates=[1Y] {COARSE} "
    "valuation.audit=4 valuation.audit_paths=256 valuation.training_paths=1024",
    "nested": "portfolio.file={0}/book.csv valuation.method=nested valuation.inner_paths=4 simulation.paths=32 "
    "simulation.step_days=63 csa.mpor_days=63 output.cubes=none valuation.training_paths=1024",
    "names": f"portfolio.file={{0}}/names.csv market.calendar=TARGET {COARSE} output.cubes=value risk.limit=1e6",
    "padded": "portfolio.file={0}/book.csv,null csa=none,bilateral simulation.paths=64,96 simulation.step_days=63 "
    "valuation.training_paths=1024",
    "ragged": f"+experiment=threshold,mta {COARSE} output.report=false",
    "thousand": "csa.threshold=range(0,2e6,5e4) csa.independent_amount=range(0,5e5,2e4) simulation.paths=32 "
    "simulation.step_days=63 output.cubes=none risk.limit=1e6",
    "prices": "task=price portfolio.file={0}/book.csv volatility.level=0.2,0.4 valuation.upper_bound=true "
    "valuation.upper_bound_paths=32 valuation.inner_paths=32 valuation.training_paths=1024 "
    "simulation.paths=1024 simulation.step_days=63",
    "fitted": "task=calibrate volatility=swaptions volatility.file={0}/swaptions.csv model.factors=1,2",
    "unfitted": "task=calibrate",
    "backtest": f"task=backtest market.curve={{0}}/history.csv {READING} {TRUE_MODEL} stress.volatility=1,0.5 "
    "simulation.paths=512",
    "real": f"portfolio.file={{0}}/book.csv model.measure=real_world model.factors=1 risk.by_trade=true {COARSE} "
    "seed=1,2 valuation.training_paths=1024",
    "dealer": f"portfolio.file={{0}}/dealer.csv market.calendar=TARGET market.date=2024-06-28 model.alpha=0 {COARSE} "
    "output.cubes=none risk.totals=reported risk.limit=2e5",
    "margin": "task=margin source={0}/grid.zarr csa.independent_amount=0,1e5 risk.levels=[0.9],[0.99]",
}


@pytest.fixture(scope="session")
def stores(client, tmp_path_factory):
    """The path of one of STUDIES, which is run once. Tests write nothing beside it."""
    folder = tmp_path_factory.mktemp("stores")
    (folder / "book.csv").write_text(BOOK)
    (folder / "swaptions.csv").write_text(SWAPTIONS)
    with open(folder / "names.csv", "w", newline="", encoding="utf-8") as file:
        rows = csv.writer(file)
        rows.writerow(["type", "notional", "end", "rate", "side", "netting_set"])
        rows.writerows(["swap", 10**9 // (n + 2), "1Y", "par", "payer", name] for n, name in enumerate(NAMES))

    write_history(folder / "history.csv", zero_rates(400, 0))
    swaps = (f"swap,{10**6 * (1 + 7 * n % 500)},{1 + n % 10}Y,par,payer,set {n},Bank {n % 120}\n" for n in range(500))
    (folder / "dealer.csv").write_text("type,notional,end,rate,side,netting_set,counterparty\n" + "".join(swaps))

    def store(name):
        path = folder / f"{name}.zarr"
        if name == "margin":
            store("grid")
        if not path.exists():
            gridlmm.run([*STUDIES[name].format(folder).split(), f"output.path={path}"], client=client)
        return path

    return store


@pytest.fixture(scope="session")
def pages(stores, tmp_path_factory):
    """The path of such a study's page."""
    folder = tmp_path_factory.mktemp("pages")

    def page(name):
        path = folder / f"{name}.html"
        return path if path.exists() else gridlmm.run(["task=report", f"source={stores(name)}", f"output.path={path}"])

    return page


@pytest.fixture
def opened(stores):
    return lambda name: gridlmm.open_study(stores(name))


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def visit(browser):
    """Open a file offline. Afterwards, fail on any message, dialog or request beyond the file."""
    tab, problems = browser.new_page(offline=True), []
    tab.on("console", lambda message: problems.append(message.text))
    tab.on("pageerror", lambda error: problems.append(error))
    tab.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
    tab.on("request", lambda request: request.is_navigation_request() or problems.append(request.url))
    yield lambda path: (tab.goto(path.as_uri()), tab)[1]
    tab.close()
    assert not problems

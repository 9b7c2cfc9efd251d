import hashlib

import numpy as np
import pytest

import gridlmm

HEADER = "id,type,notional,start,end,rate,side,netting_set"
OLD = "a,swap,1e8,,2Y,1%,payer,north\nb,bermudan,1e8,6M,18M,0.8%,receiver,north\nc,cap,1e8,,1Y,1%,,south"
NEW = {
    "longer": "n,swap,5e7,,3Y,par,receiver,north",
    "shorter": "n,swaption,5e7,3M,1Y,par,payer,north\nm,swap,1e7,,6M,par,payer,west",
    "negligible": "n,swap,1,,3Y,par,payer,south",
}
KEYS = "simulation.paths=200 valuation.training_paths=512 funding.borrow_spread=0.01 capital.cost=0.1"
FIGURES = ("epe", "pfe", "cva", "dva", "fca", "kva", "xva", "ead", "peak_pfe", "mean_collateral", "saccr_ead")


@pytest.fixture
def book(write):
    return lambda name, *rows: write(f"{name}.csv", "\n".join([HEADER, *rows]))


def assert_same(found, fresh, source):
    for name in FIGURES:
        np.testing.assert_allclose(
            found[name], fresh[name], rtol=1e-5, atol=2e-5 * float(abs(fresh[name]).max()), err_msg=name
        )
    for name in ("cva", "xva", "saccr_ead", "peak_pfe"):
        change = fresh[name] - source[name].reindex_like(fresh[name], fill_value=0)
        np.testing.assert_allclose(
            found[f"incremental_{name}"], change, atol=2e-5 * float(abs(fresh[name]).max()), err_msg=name
        )


def digest(folder):
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(folder.rglob("*")) if file.is_file())).digest()


@pytest.mark.parametrize("new", NEW)
def test_it_equals_a_fresh_run_without_the_old_book(launch, study, book, new):
    keys, old = f"{KEYS} csa.threshold=0,1e5 csa.mta=2e4 csa.flows=none_pay simulation.step_days=21", book("old", OLD)
    source = launch(f"{keys} portfolio.file={old}")
    before = digest(source)
    old.unlink()
    found = study(f"task=incremental source={source} portfolio.file={book('new', NEW[new])}").load()
    assert_same(found, study(f"{keys} portfolio.file={book('both', OLD, NEW[new])}").load(), gridlmm.open_study(source))
    assert digest(source) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        "csa.initial_margin=schedule",
        "csa.initial_margin=dynamic simulation.paths=512",
        "risk.totals=reported simulation.step_days=21",
        "stress.rates=0.005 stress.volatility=1.2 valuation.method=regression",
        "csa=none,emir csa.initial_margin=none model.factors=1,2",
        "+size=0,1e5 csa.threshold=${size} model.horizon=2Y",
    ],
)
def test_with_other_features(launch, study, book, keys):
    keys = f"{KEYS.replace('simulation.paths=200', '' if 'paths' in keys else 'simulation.paths=200')} {keys}"
    source = launch(f"{keys} portfolio.file={book('old', OLD)}")
    found = study(f"task=incremental source={source} portfolio.file={book('new', NEW['longer'])}").load()
    fresh = study(f"{keys.replace('model.horizon=2Y', '')} portfolio.file={book('both', OLD, NEW['longer'])}").load()
    if "initial_margin=dynamic" in keys:  # its fit on the last period's paths changes with the model's length
        source = launch(f"{keys} model.horizon=3Y portfolio.file={book('old', OLD)}")
    assert_same(found, fresh, gridlmm.open_study(source))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", ["simulation.sampler=sobol", "model.measure=terminal", "correlation.reduction=each_period"]
)
def test_paths_that_depend_on_the_horizon_are_made_anew(launch, study, book, keys, caplog):
    source = launch(f"{KEYS} {keys} portfolio.file={book('old', OLD)}")
    with caplog.at_level("INFO"):
        found = study(f"task=incremental source={source} portfolio.file={book('new', NEW['longer'])}").load()
    assert "valued again" in caplog.text
    before = study(f"{KEYS} {keys} model.horizon=3Y portfolio.file={book('old', OLD)}")
    assert_same(found, study(f"{KEYS} {keys} portfolio.file={book('both', OLD, NEW['longer'])}").load(), before)


@pytest.mark.slow
@pytest.mark.parametrize("end", ["1Y", "3Y"])
def test_in_several_currencies(launch, study, write, market, end):
    header = "id,type,end,pay_currency,pay_notional,pay_index,receive_currency,receive_notional,receive_index"
    old, new = "a,swap,2Y,EUR,8e6,term,USD,1e7,term", f"n,fx_option,{end},USD,5e6,,EUR,4e6,"
    keys, files = f"{KEYS} {market} csa.collateral_currency=USD csa.threshold=1e5", [old, new, f"{old}\n{new}"]
    old, new, both = (write(f"{n}.csv", f"{header}\n{rows}") for n, rows in enumerate(files))
    source = launch(f"{keys} portfolio.file={old}")
    found, fresh = (
        study(f"task=incremental source={source} portfolio.file={new}"),
        study(f"{keys} portfolio.file={both}"),
    )
    for name in ("cva", "xva", "saccr_ead", "peak_pfe"):
        np.testing.assert_allclose(found[name], fresh[name], rtol=1e-4)


@pytest.mark.slow
def test_candidates_side_by_side_with_paired_errors_and_spreads(launch, study, book, flat):
    source = launch(f"{KEYS} csa=none market.curve={flat(2)}")
    files = [book(side, f"n,swap,1e6,,2Y,par,{side},default") for side in ("payer", "receiver")]
    store = launch(f"task=incremental source={source} portfolio.file={files[0]},{files[1]}")
    found, old = gridlmm.open_study(store).load(), gridlmm.open_study(source).isel(simulation=0)
    assert found.incremental_cva[0] > 0 > found.incremental_cva[1]
    losses = 0.6 * np.trapezoid((found.exposure - old.exposure) * old.discount, 1 - np.exp(-0.01 * old.time.values))
    np.testing.assert_allclose(found.incremental_cva_stderr, losses.std(axis=1) / 200**0.5, rtol=0.3)
    annuity = 1e6 * np.exp(-0.02 * np.arange(1, 9) / 4).sum() / 4
    np.testing.assert_allclose(found.incremental_spread, found.incremental_xva / annuity)
    assert "running spread (bp)" in gridlmm.run(["task=report", f"source={store}"]).read_text()


@pytest.mark.slow
def test_one_trade_after_another_and_under_new_terms(launch, study, book):
    rows = [f"{name},swap,5e7,,{end},1%,payer,north" for name, end in (("a", "1Y"), ("b", "2Y"), ("c", "6M"))]
    first = launch(f"{KEYS} csa.threshold=0,1e5 portfolio.file={book('a', rows[0])}")
    second = launch(f"task=incremental source={first} portfolio.file={book('b', rows[1])}")
    third = study(f"task=incremental source={second} portfolio.file={book('c', rows[2])} csa.threshold=5e4")
    fresh = [study(f"{KEYS} csa.threshold=5e4 portfolio.file={book(str(n), *rows[:n])}") for n in (3, 2)]
    assert_same(third, *fresh)
    with pytest.raises(gridlmm.InputError, match="no one file holds its book"):
        launch(f"task=margin source={second} csa.initial_margin=schedule")


@pytest.mark.slow
def test_mistakes_are_named(launch, book, write, caplog):
    csa, new = write("csa.csv", "netting_set,threshold\nnorth,1e5"), book("new", "a,swap,1e6,,1Y,par,payer,nroth")
    source = launch(f"simulation.paths=32 portfolio.file={book('old', OLD.splitlines()[0])} csa.file={csa}")
    command = f"task=incremental source={source} portfolio.file={new}"
    launch(command)
    assert "Is north meant?" in caplog.text
    assert "already has trade(s) a" in caplog.text
    csa.write_text("netting_set,threshold\nnorth,2e5")
    for keys, words in (
        (command, "has changed"),
        (f"{command} seed=2", "cannot change seed"),
        (f"task=incremental source={source}", "needs portfolio.file"),
    ):
        with pytest.raises(gridlmm.InputError, match=words):
            launch(keys)
    launch(f"{command} csa.file={csa}")


def swaps(book, name, *ends):
    return book(name, *(f"{name}{end},swap,1e8,,{end},par,payer,north" for end in ends))


@pytest.mark.slow
@pytest.mark.parametrize("task", ["margin", "incremental"])
def test_a_study_on_a_source_remembers_the_files_behind_it(launch, study, book, write, task):
    curve = write("curve.csv", "maturity;continuous\n1Y;3,400\n2Y;3,300\n5Y;3,000")
    keys = f"simulation.paths=64 market.curve={curve} market.unit=percent files.decimal=comma"
    first = launch(f"{keys} portfolio.file={swaps(book, 'a', '1Y')} model={{factors:1}},{{factors:2}}")
    more = f"portfolio.file={book('b', 'b,swap,1,,6M,par,payer,north')}" * (task == "incremental")
    command = f"task=incremental source={launch(f'task={task} source={first} {more}')}"
    command += f" portfolio.file={swaps(book, 'a3', '3Y')}"
    fresh = study(f"{keys} portfolio.file={swaps(book, 'both', '1Y', '3Y')} model.factors=1,2")
    np.testing.assert_allclose(study(command).cva, fresh.cva, rtol=1e-4)
    curve.write_text(curve.read_text().replace("3,000", "3,300"))
    with pytest.raises(gridlmm.InputError, match="not as the source read it"):
        launch(command)


@pytest.mark.slow
@pytest.mark.parametrize("reduction", ["once", "each_period"])
def test_a_source_that_ends_before_the_second_tenor_date(launch, study, book, reduction):
    keys, old = f"simulation.paths=64 csa=none correlation.reduction={reduction}", "a,fra,1e9,3M,5M,par,payer,north"
    new = "n,fra,1e9,3M,5M,par,receiver,north\nm,swap,1e6,,3Y,par,payer,north"
    source = launch(f"{keys} portfolio.file={book('old', old)}")
    found = study(f"task=incremental source={source} portfolio.file={book('new', new)}")
    np.testing.assert_allclose(found.eepe, study(f"{keys} portfolio.file={book('both', old, new)}").eepe, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["", "risk.by_trade=true"])
def test_new_fixings_serve_the_new_trades(launch, study, book, write, terms, caplog):
    keys = "simulation.paths=64 csa=none market.calendar=TARGET market.date=2024-06-28"
    old, new = "a,swap,1e8,2024-04-15,2025-04-15,1%,payer,north", "n,swap,1e8,2024-05-15,2026-05-15,1%,payer,north"
    days = [day for day in np.arange("2024-04-01", "2024-06-28", dtype="datetime64[D]") if np.is_busday(day)]
    first, second = (
        write(f"{rate}.csv", "date,rate\n" + "\n".join(f"{day},{rate if str(day) > '2024-05' else 1}%" for day in days))
        for rate in (1, 4)
    )
    source = launch(f"{keys} market.fixings={first} portfolio.file={book('old', old)}")
    found = study(f"task=incremental source={source} portfolio.file={book('new', new)} market.fixings={second} {terms}")
    fresh = study(f"{keys} market.fixings={second} portfolio.file={book('both', old, new)}")
    np.testing.assert_allclose(found.cva, fresh.cva, rtol=1e-4)
    assert "keep the fixings that they had" in caplog.text


@pytest.mark.slow
def test_the_sources_defaults_and_ways_of_reading_stay(launch, study, book, write, caplog):
    csa = write("csa.csv", "netting_set;threshold\nnorth;250.000")
    keys = f"simulation.paths=64 files.decimal=comma csa.file={csa} csa.mpor_days=20 +portfolio.defaults.frequency=1Y"
    source = launch(f"{keys} portfolio.file={swaps(book, 'a', '2Y')}")
    command = f"task=incremental source={source} portfolio.file={book('n', 'n,swap,100000000.000,,1Y,par,payer,north')}"
    fresh = study(f"{keys} portfolio.file={swaps(book, 'both', '2Y', '1Y')}")
    np.testing.assert_allclose(study(f"{command} files.decimal=point").cva, fresh.cva, rtol=1e-4)
    with pytest.raises(gridlmm.InputError, match="new trades alone"):
        launch(f"{command} files.decimal=point csa.file={csa}")
    launch(f"{command} files.decimal=point csa=one_way")
    assert "The source had csa.mpor_days=20" in caplog.text


@pytest.mark.slow
def test_every_sweep_of_a_chain_keeps_its_dimension(launch, book):
    files = [",".join(str(swaps(book, f"{name}{end}", end)) for end in ("6M", "1Y")) for name in "ab"]
    first = launch(f"simulation.paths=32 portfolio.file={files[0]} csa={{threshold:0}},{{threshold:1e5}}")
    second = launch(f"task=incremental source={first} portfolio.file={files[1]}")
    third = gridlmm.open_study(launch(f"task=incremental source={second} portfolio.file={swaps(book, 'c', '1Y')}"))
    assert third.cva.shape == (2, 2, 2)
    assert third.cva.notnull().all()

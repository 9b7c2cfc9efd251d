"""Over seeded random books and terms: totals move for the right reasons, and only for those."""

import numpy as np
import pytest

import gridlmm

TOTALS = ("cva", "dva", "eepe", "ead", "peak_epe", "peak_pfe", "mean_collateral")
COMMON = "model.horizon=6Y simulation.paths=512 simulation.step_days=21 valuation.training_paths=512 output.cubes=none"
AMOUNTS = ("threshold", "mta", "independent_amount", "rounding", "opening_balance", "im_threshold")
TWO_SIDED = ("threshold", "mta", "independent_amount", "haircut", "mpor_days", "flow_days")
SETS = 12


def random_trades(random):
    """Each is (type, notional, the other columns)."""
    trades = []
    for kind in random.choice(["swap", "ois", "cap", "zero_bond", "swaption", "bermudan"], random.integers(1, 4)):
        months, side = int(random.choice([3, 6, 9, 18])), random.choice(["payer", "receiver"])
        notional, rate = random.choice([-1, 1]) * random.uniform(0.3, 1) * 1e8, f"{random.uniform(0.004, 0.016):.4f}"
        columns = {
            "zero_bond": f",{months}M,,,,",
            "cap": f"3M,{months + 3}M,3M,{rate},,",
            "swaption": f"3M,{months + 3}M,3M,{rate},{side},{random.choice(['cash', 'physical'])}",
            "bermudan": f"3M,{months + 6}M,3M,{rate},{side},{random.choice(['cash', 'physical'])}",
        }.get(kind, f"0,{months}M,3M,{rate},{side},")
        trades.append((kind, notional / 100 if kind == "zero_bond" else notional, columns))
    return trades


def random_terms(random):
    def pick(*choices):
        return choices[random.integers(len(choices))]

    terms = {"kind": pick("bilateral", "bilateral", "bilateral", "none")}
    for own in ("", "own_"):
        terms |= {
            f"{own}threshold": pick(0, 0, 5e4, np.inf),
            f"{own}mta": pick(0, 2e4, 2e5),
            f"{own}independent_amount": pick(0, 0, 3e4),
            f"{own}haircut": pick(0, 0, 0.1),
            f"{own}mpor_days": pick(5, 10, 10),
            f"{own}flow_days": pick(0, 0, 4),
        }
    return terms | {
        "segregated": terms["kind"] == "none" or pick(True, False),
        "remargin_days": pick(1, 1, 5),
        "rounding": pick(0, 0, 1e4),
        "opening_balance": pick(None, None, 0, 1e5, -1e5),
        "interest": pick(0, 0.02),
        "initial_margin": pick("none", "none", "dynamic"),
        "im_level": 0.8,
        "im_threshold": pick(0, 1e3),
    }


@pytest.fixture(params=[1, 2])
def sets(request):
    random = np.random.default_rng(request.param)
    return [(random_trades(random), random_terms(random)) for _ in range(SETS)]


@pytest.fixture
def totals(study, write):
    def totals(sets, keys=""):
        names = [f"set {number:02}" for number in range(len(sets))]
        trades = [
            f"{name},{kind},{size!r},{rest}"
            for name, (own, _) in zip(names, sets, strict=True)
            for kind, size, rest in ((k, float(s), r) for k, s, r in own)
        ]
        rows = [
            ",".join([name, *("" if value is None else str(value) for value in terms.values())])
            for name, (_, terms) in zip(names, sets, strict=True)
        ]
        book = write(
            "book.csv", "\n".join(["netting_set,type,notional,start,end,frequency,rate,side,settlement", *trades])
        )
        csa = write("csa.csv", "\n".join([",".join(["netting_set", *sets[0][1]]), *rows]))
        found = study(f"portfolio.file={book} csa.file={csa} {COMMON} {keys}").isel(netting_set=slice(SETS))
        return found[list(TOTALS)].load()

    return totals


def assert_alike(found, expected, rtol, amount):
    """`amount` is the size of a change in exposure that does not count."""
    for name in TOTALS:
        least = amount * (0.03 if name in ("cva", "dva") else 1)
        np.testing.assert_allclose(found[name], expected[name], rtol=rtol, atol=least, err_msg=name)


def test_a_negligible_trade_changes_nothing_in_the_same_set_or_another(sets, totals):
    tiny = [("zero_bond", 0.01, ",5Y,,,,"), ("swap", 1, "0,31M,3M,1%,payer,"), ("zero_bond", -0.01, ",1M,,,,")]
    # Where an option has lapsed, any positive value at all is rounded up to a lot. That is the contract's own doing.
    optional = [any(kind in ("cap", "swaption", "bermudan") for kind, *_ in trades) for trades, _ in sets]
    sets = [
        (trades, terms | {"rounding": 0} if own else terms) for (trades, terms), own in zip(sets, optional, strict=True)
    ]
    before = totals(sets)
    assert_alike(totals([*sets, (tiny, sets[0][1])]), before, 1e-12, 0)
    assert_alike(totals([([*trades, tiny[n % 3]], terms) for n, (trades, terms) in enumerate(sets)]), before, 1e-3, 1)


def test_splitting_trades_or_scaling_all_amounts_changes_only_the_scale(sets, totals):
    before = totals(sets)
    halves = [
        ([(kind, size * share, rest) for kind, size, rest in trades for share in (0.25, 0.75)], terms)
        for trades, terms in sets
    ]
    assert_alike(totals(halves), before, 1e-3, 0.1)
    scaled = [
        (
            [(kind, size / 1024, rest) for kind, size, rest in trades],
            {key: value / 1024 if key.endswith(AMOUNTS) and value else value for key, value in terms.items()},
        )
        for trades, terms in sets
    ]
    assert_alike(totals(scaled) * 1024, before, 1e-9, 1e-6)


def test_the_other_sides_view_exchanges_cva_and_dva(sets, totals):
    def theirs(terms):
        swapped = {own + key: terms[other + key] for key in TWO_SIDED for own, other in (("", "own_"), ("own_", ""))}
        return terms | swapped | {"opening_balance": terms["opening_balance"] and -terms["opening_balance"]}

    ours = totals(sets, "credit.hazard=0.03 credit.recovery=0.2")
    mirrored = [([(kind, -size, rest) for kind, size, rest in trades], theirs(terms)) for trades, terms in sets]
    other = totals(mirrored, "credit.own_hazard=0.03 credit.own_recovery=0.2")
    np.testing.assert_allclose([other.dva, other.cva], [ours.cva, ours.dva], rtol=1e-9, atol=1e-9)


# A key, a higher value than the base's, and the way that CVA and DVA should move. The base has every term in play.
DIRECTIONS = {
    "csa.threshold": (1e5, 1, -1),
    "csa.own_threshold": (1e5, -1, 1),
    "csa.mta": (1e5, 1, -1),
    "csa.own_mta": (1e5, -1, 1),
    "csa.independent_amount": (2e4, -1, 0),
    "csa.own_independent_amount": (2e4, 0, -1),
    "csa.remargin_days": (10, 1, 1),
    "csa.opening_balance": (2e5, -1, 1),
    "csa.haircut": (0.2, -1, 1),
    "csa.own_haircut": (0.2, 1, -1),
    "csa.im_level": (0.95, -1, -1),
    "csa.im_days": (20, -1, -1),
    "csa.im_threshold": (1e4, 1, 1),
    "csa.mpor_days": (20, 1, 1),
    "credit.hazard": (0.02, 1, 0),
    "credit.own_hazard": (0.02, 0, 1),
    "credit.recovery": (0.6, -1, 0),
    "credit.own_recovery": (0.6, 0, -1),
}
BASE = (
    "csa.own_threshold=0 csa.own_mta=0 csa.own_independent_amount=0 csa.own_haircut=0 csa.opening_balance=0 "
    "csa.initial_margin=dynamic csa.im_level=0.7"
)


@pytest.mark.slow
def test_each_key_moves_cva_and_dva_as_it_should_and_is_not_warned_of(study, write, caplog):
    book = write("book.csv", "type,notional,end,rate,side\nswap,1e8,1Y,par,payer")
    base = {key: value for key, _, value in (each.partition("=") for each in BASE.split())}

    def losses(keys):
        found = study(f"portfolio.file={book} {COMMON} " + " ".join(f"{key}={value}" for key, value in keys.items()))
        return np.array([found.cva, found.dva])

    before = losses(base)
    for key, (value, *signs) in DIRECTIONS.items():
        assert np.sign(losses(base | {key: value}) - before).tolist() == signs, key
    assert "no effect" not in caplog.text


@pytest.mark.parametrize(
    ("others", "key", "idle"),
    [
        ("csa=none", "csa.mpor_days=5,10", True),
        ("csa=none csa.flows=none_pay", "csa.mpor_days=5,10", False),
        ("csa=none", "csa.initial_margin=none,dynamic", True),
        ("csa=none", "csa.independent_amount=0,1e4", False),
        ("csa=none,bilateral", "csa.threshold=0,1e4", False),
        ("csa=none csa.file={terms}", "csa.interest=0,0.1", True),
        ("csa=one_way", "csa.own_haircut=0,0.1", True),
        ("csa=one_way", "csa.own_mta=0,1e4", False),
        ("csa.threshold=inf", "csa.mta=0,1e4", True),
        ("csa.threshold=inf csa.own_threshold=0", "csa.haircut=0,0.1", False),
        ("", "csa.im_level=0.9,0.99", True),
        ("", "csa.segregated=true,false", True),
        ("csa.mpor_days=0", "csa.flows=both_pay,none_pay", True),
        ("csa.mpor_days=0", "csa.opening_balance=0,1e5", True),
        ("csa.mpor_days=0 csa.mta=1e6", "csa.opening_balance=0,1e5", False),
        ("csa.segregated=false", "csa.independent_amount=0,1e4", True),
        ("csa.segregated=false csa.own_independent_amount=0", "csa.independent_amount=0,1e4", False),
        ("csa.mta=inf", "csa.rounding=0,1e4", True),
        ("csa.mta=inf", "csa.threshold=0,1e4", True),
        ("csa.initial_margin=dynamic csa.im_threshold=inf", "csa.im_level=0.9,0.99", True),
        ("csa.file={terms}", "csa.threshold=0,1e4", True),
        ("csa.file={terms}", "csa.mta=0,1e4", False),
        ("", "credit.quote=cds,basel", True),
        ("credit.file={spreads}", "credit.quote=cds,basel", False),
        ("credit.file={spreads}", "credit.hazard=0.01,0.02", True),
        ("credit.file={spreads}", "credit.recovery=0.2,0.4", True),
        ("credit.file={spreads}", "credit.own_recovery=0.2,0.4", False),
    ],
)
def test_a_key_is_warned_of_exactly_where_it_has_no_effect(study, write, caplog, others, key, idle):
    files = {
        "terms": write("csa.csv", "netting_set,threshold\ndefault,5000"),
        "spreads": write("cds.csv", "maturity,spread,recovery\n1Y,1%,30%\n5Y,2%,"),
    }
    found = study(f"{others.format(**files)} {key} simulation.paths=256 output.cubes=none")[list(TOTALS)].load()
    name = key.partition("=")[0]
    first, second = (found.isel({name.replace(".", "_"): place}, drop=True) for place in (0, 1))
    assert (first.equals(second), f"{name} has no effect" in caplog.text) == (idle, idle)


def test_a_cell_without_effect_is_warned_of(write, caplog):
    terms = write("csa.csv", "netting_set,kind,threshold,mta,independent_amount\ndefault,none,5000,0,100")
    gridlmm.run([f"csa.file={terms}", "dry_run=true"])
    assert "csa.csv: threshold in row 2: no effect under kind=none" in caplog.text

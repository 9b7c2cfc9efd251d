"""One point of a sweep as typed, validated settings. `conf/` holds the defaults and documents each key."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import cache, partial
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from gridlmm.credentials import is_confidential
from gridlmm.errors import InputError


def _spelt_number(value: Any) -> Any:
    """The number that a text spells, if any. A leading zero does not make it octal."""
    for read in (int, partial(int, base=0), float) if isinstance(value, str) else ():
        with suppress(ValueError):
            return read(value.lower().replace(".inf", "inf").replace(".nan", "nan"))
    return value


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return _spelt_number(value)


def _text(value: Any) -> Any:
    # 20160104 and 0.25 come as numbers, as they read the same when written back.
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _storage_option(value: Any, name: str = "") -> Any:
    """These have no declared types, so the name must tell."""
    if isinstance(value, dict):
        return {key: _storage_option(inner, str(key)) for key, inner in value.items()}
    if re.search("key|secret|token|passw|profile|name|project", name):
        return _text(value)
    truth = {"yes": True, "on": True, "no": False, "off": False}
    return truth.get(value.lower(), _spelt_number(value)) if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(set(values)) < len(values):
        raise ValueError("should not repeat a value")
    return values


Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Amount = Annotated[float, BeforeValidator(_number), Field(ge=0)]
Size = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, lt=1)]
Level = Annotated[Number, Field(gt=0, lt=1)]
Whole = Annotated[int, BeforeValidator(_number), Field(ge=0)]
Spread = Annotated[Number, Field(gt=-0.25, lt=0.25)]  # a decimal, so a percentage is refused
Count = Annotated[Whole, Field(ge=1)]
Days = Annotated[Whole, Field(le=2520)]
Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_listed), AfterValidator(_distinct)]


class _Frozen(dict[str, Any]):
    """Settings are keys of caches."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))


def _typed_text(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else _text(value)


def _code(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", text):
        raise ValueError("should be a currency's code of three letters, such as EUR")
    return text.upper()


def _capitals(text: str) -> str:
    if _code(text) != text:
        raise ValueError(f"should be in capitals, as {text.upper()}")
    return text


Code = Annotated[str, AfterValidator(_code)]
Names = Annotated[dict[Text, Text | None], AfterValidator(_Frozen)]
Cells = Annotated[dict[Text, Annotated[str, BeforeValidator(_typed_text)] | None], AfterValidator(_Frozen)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Market(Section):
    currency: Code | None = None
    curve: Text | None = None
    quote: Literal["auto", "simple", "annual", "continuous", "par", "forward", "discount"] = "auto"
    unit: Literal["auto", "percent", "decimal"] = "auto"
    par_frequency: Text = "auto"
    series: Text | None = None
    history: Text | None = None
    history_start: Text | None = None
    date: Text | None = None
    calendar: Text = "none"
    discount_curve: Text | None = None
    discount_quote: Literal["auto", "simple", "annual", "continuous", "par", "forward", "discount"] = "auto"
    index: Text | None = None
    discount_index: Text | None = None
    index_curves: Names = Field(default_factory=_Frozen)
    futures_volatility: Annotated[Number, Field(ge=0, lt=0.1)] | None = None
    fixings: Text | None = None
    sheet: Text | None = None


class Layout(Section):
    """One file's layout, as far as the user states it. A column is its header, or its number from 1."""

    sheet: Text | None = None
    header_row: Whole | None = None  # 0 for none
    only: Texts = ()
    ignore: Texts = ()
    date: Text | None = None
    maturity: Text | None = None
    tenor: Text | None = None
    strike: Text | None = None
    value: Texts = ()
    unit: Literal["percent", "decimal", "bp"] | None = None
    maturity_unit: Literal["days", "weeks", "months", "years"] | None = None
    quote: Literal["simple", "annual", "continuous", "par", "forward", "discount"] | None = None
    strikes: Literal["absolute", "offset"] | None = None
    index: Text | None = None


class Files(Section):
    """How to read what a file leaves ambiguous. `layout` is by file, and the others apply to every input."""

    date_order: Literal["auto", "dmy", "mdy"] = "auto"
    decimal: Literal["auto", "point", "comma"] = "auto"
    encoding: Text = "auto"
    layout: Annotated[dict[Text, Layout], AfterValidator(_Frozen)] = Field(default_factory=_Frozen)


class RecordFile(Section):
    """The keys of a file with one record to a row."""

    file: Text | None = None
    sheet: Text | None = None
    columns: Names = Field(default_factory=_Frozen)
    defaults: Cells = Field(default_factory=_Frozen)
    ignore_columns: Texts = ()


class Dynamics(Section):
    factors: Annotated[Count, Field(le=400)] = 4
    tenor: Text = "3M"
    dates: Texts = ()
    horizon: Text | None = None
    measure: Literal["spot", "terminal", "real_world"] = "spot"
    drift: Literal["flat", "history"] = "flat"
    scheme: Literal["log_euler", "predictor_corrector", "euler"] = "log_euler"
    shift: Size = 0.0
    alpha: Size = 1.0


class Volatility(Section):
    method: Literal[
        "constant", "loadings", "historical", "exponential", "caplets", "caps", "abcd", "swaptions",
        "coterminal", "saved",
    ] = "constant"  # fmt: skip
    level: Size | None = None
    kappa: Number = 0.1
    file: Text | None = None
    sheet: Text | None = None
    quote: Literal["auto", "black", "shifted_black", "normal"] = "auto"
    unit: Literal["auto", "decimal", "percent", "bp"] = "auto"
    shift: Size | None = None
    strike: Literal["atm", "trade"] | Number = "atm"
    instrument: Literal["auto", "caplets", "caps"] = "auto"
    caplet_tenor: Text = "auto"
    form: Literal["strip", "buckets"] = "strip"
    decreasing_after: Amount = 3.0
    fit_alpha: bool = False
    fit_shift: bool = False
    fixed_frequency: Text = "auto"
    underlying: Text = "auto"
    overnight_variance: Literal["auto", "end", "decay"] = "auto"
    weights: Literal["hull_white", "rebonato"] = "hull_white"
    smoothing: Annotated[Number, Field(gt=0)] = 0.05
    correction: Literal["simulation", "none"] = "simulation"
    caps_file: Text | None = None
    caps_sheet: Text | None = None
    caps_quote: Literal["auto", "black", "shifted_black", "normal"] = "auto"
    caps_unit: Literal["auto", "decimal", "percent", "bp"] = "auto"
    caps_weight: Size = 1.0
    index: Whole | None = None


class Correlation(Section):
    source: Literal["auto", "beta", "file", "history", "fitted_beta", "factors", "swaptions"] = "auto"
    beta: Size | None = None
    floor: Annotated[Number, Field(ge=0, le=1)] | None = None
    file: Text | None = None
    sheet: Text | None = None
    reduction: Literal["ladder", "each_period", "once"] = "ladder"
    cross_file: Text | None = None


Coefficient = Annotated[Number, Field(ge=-1, le=1)]


class Fx(Section):
    spot: Annotated[Number, Field(gt=0)] | None = None
    volatility: Annotated[Number, Field(ge=0, le=2)] | None = None
    file: Text | None = None
    history: Text | None = None
    sheet: Text | None = None
    domestic_correlation: Coefficient | None = None
    foreign_correlation: Coefficient | None = None
    rates_correlation: Coefficient | None = None


class Currency(Section):
    """A currency other than the reporting one."""

    market: Market = Field(default_factory=Market)
    model: Dynamics = Field(default_factory=Dynamics)
    volatility: Volatility = Field(default_factory=Volatility)
    correlation: Correlation = Field(default_factory=Correlation)
    fx: Fx = Field(default_factory=Fx)


class Portfolio(RecordFile):
    modules: Texts = ()


class Csa(RecordFile):
    kind: Literal["bilateral", "none", "one_way"] = "bilateral"
    threshold: Amount = 0.0
    mta: Amount = 0.0
    independent_amount: Amount = 0.0
    own_threshold: Amount | None = None
    own_mta: Amount | None = None
    own_independent_amount: Amount | None = None
    segregated: bool = True
    remargin_days: Annotated[Days, Field(ge=1)] = 1
    mpor_days: Days = 10
    own_mpor_days: Days | None = None
    flows: Literal["both_pay", "none_pay", "we_pay", "they_pay"] = "both_pay"
    flow_days: Days | None = None
    own_flow_days: Days | None = None
    rounding: Size = 0.0
    opening_balance: Number | None = None
    interest: Annotated[Number, Field(gt=-0.5, lt=0.5)] = 0.0
    haircut: Share = 0.0
    own_haircut: Share | None = None
    initial_margin: Literal["none", "dynamic", "schedule"] = "none"
    im_level: Annotated[Level, Field(gt=0.5)] = 0.99
    im_days: Annotated[Days, Field(ge=1)] = 10
    im_threshold: Amount = 0.0
    count_calls: bool = False
    currency: Code | None = None
    collateral_currency: Code | None = None


class Credit(RecordFile):
    hazard: Size = 0.01
    recovery: Annotated[Number, Field(ge=0, le=1)] = 0.4
    own_hazard: Size = 0.01
    own_recovery: Annotated[Number, Field(ge=0, le=1)] = 0.4
    own_file: Text | None = None
    quote: Literal["cds", "basel"] = "cds"
    first_to_default: bool = False


class Funding(Section):
    borrow_spread: Spread = 0.0
    lend_spread: Spread = 0.0
    collateral_spread: Spread = 0.0


# Basel's run to 1,250% and 12%. A CVA weight of 0.5 is its lowest, 0.5%, without the sign.
HIGHEST_WEIGHTS = {"risk_weight": 12.5, "cva_risk_weight": 0.3}


class Capital(Section):
    cost: Share = 0.0
    ratio: Share = 0.08
    risk_weight: Annotated[Size, Field(le=HIGHEST_WEIGHTS["risk_weight"])] = 1.0
    cva_risk_weight: Annotated[Size, Field(le=HIGHEST_WEIGHTS["cva_risk_weight"])] = 0.05
    shift: Annotated[Size, Field(lt=0.25)] = 0.0
    file: Text | None = None


class Stress(Section):
    rates: Spread = 0.0
    file: Text | None = None
    volatility: Annotated[Size, Field(le=10)] = 1.0
    credit: Size = 1.0
    fx: Annotated[Number, Field(gt=0, le=10)] = 1.0


class Simulation(Section):
    paths: Annotated[Count, Field(le=10**8)] = 10000
    step_days: Annotated[Count, Field(le=25200)] = 1
    chunk: Literal["auto"] | Count = "auto"
    sampler: Literal["pseudo", "antithetic", "sobol"] = "pseudo"
    long_step: bool = False


class Valuation(Section):
    method: Literal["auto", "analytic", "nested", "regression"] = "auto"
    inner_paths: Annotated[Count, Field(le=2**30)] = 256
    inner_step_days: Literal["auto"] | Count = "auto"
    training_paths: Annotated[Whole, Field(ge=256, le=2**20)] = 16384
    exercise: Literal["longstaff_schwartz", "andersen"] = "longstaff_schwartz"
    upper_bound: bool = False
    upper_bound_paths: Annotated[Whole, Field(ge=32, le=2**20)] = 1024
    audit: Annotated[Whole, Field(le=100_000)] = 0
    audit_paths: Annotated[Whole, Field(ge=64, le=2**30)] = 8192


class Risk(Section):
    levels: Annotated[
        tuple[Level, ...],
        BeforeValidator(_listed),
        AfterValidator(_distinct),
        Field(min_length=1, max_length=20),
    ] = (0.95, 0.99)
    alpha: Annotated[Number, Field(gt=0)] = 1.4
    totals: Literal["exact", "reported"] = "exact"
    by_trade: bool = False
    limit: Size | None = None
    limit_file: Text | None = None
    objective: Literal["collateral", "xva"] = "collateral"


RiskKind = Literal["rates", "volatility", "credit", "fx"]


class Sensitivities(Section):
    kinds: Annotated[tuple[RiskKind, ...], BeforeValidator(_listed), Field(min_length=1)] = get_args(RiskKind)
    pillars: Texts = ()
    buckets: Annotated[Texts, Field(min_length=1)] = ("1Y", "2Y", "5Y", "10Y", "20Y", "30Y")
    method: Literal["auto", "bumps"] = "auto"


class Backtest(Section):
    horizons: Annotated[Texts, Field(min_length=1, max_length=20)] = ("10D", "1M", "3M")
    every: Text = "1M"
    start: Text | None = None


def _dashboard(text: str) -> str:
    """A port alone is on loopback, where Dask would take it for every interface."""
    host, _, port = text.removeprefix("http://").rstrip("/").rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 65536):
        raise ValueError("should be host:port, a port, or null")
    return f"{host or '127.0.0.1'}:{port}"


class Tls(Section):
    ca_file: Text | None = None
    cert: Text | None = None
    key: Text | None = Field(default=None, exclude=True)


class Slurm(Section):
    queue: Text | None = None
    account: Text | None = None
    cores: Count = 1
    memory: Text = "4GB"
    walltime: Text = "01:00:00"
    interface: Text | None = None
    host: Text = "127.0.0.1"
    adaptive: bool = False
    # These may export credentials, so they stay out of the store's config.
    directives: Annotated[tuple[Text, ...], BeforeValidator(_listed)] = Field(default=(), exclude=True, repr=False)
    prologue: Annotated[tuple[Text, ...], BeforeValidator(_listed)] = Field(default=(), exclude=True, repr=False)
    logs: Text = "outputs/slurm"


class Cluster(Section):
    kind: Literal["local", "existing", "slurm"] = "local"
    workers: Annotated[Count, Field(le=100_000)] | None = None
    dashboard: Annotated[Text, AfterValidator(_dashboard)] | None = "127.0.0.1:8787"
    processes: Literal["auto"] | bool = "auto"
    address: Text | None = None
    timeout: Annotated[Number, Field(gt=0)] | None = None
    tls: Tls = Field(default_factory=Tls)
    slurm: Slurm = Field(default_factory=Slurm)


class Output(Section):
    path: Text | None = None
    cubes: Literal["all", "value", "none"] = "all"
    rates: Texts = ()
    overwrite: bool = False
    report: bool = False
    storage_options: Annotated[dict[str, Any], AfterValidator(lambda options: _storage_option(options))] = Field(
        default_factory=dict, repr=False
    )


class Settings(Section):
    # Each names a module of gridlmm.tasks.
    task: Literal[
        "exposure", "price", "calibrate", "margin", "report", "cashflows", "inspect", "sensitivities", "incremental",
        "backtest",
    ] = "exposure"  # fmt: skip
    seed: Annotated[Whole, Field(lt=2**63)] = 1
    source: Text | None = None
    resume: bool = False
    dry_run: bool = False
    market: Market = Field(default_factory=Market)
    files: Files = Field(default_factory=Files)
    model: Dynamics = Field(default_factory=Dynamics)
    volatility: Volatility = Field(default_factory=Volatility)
    correlation: Correlation = Field(default_factory=Correlation)
    currencies: Annotated[dict[Annotated[str, AfterValidator(_capitals)], Currency], AfterValidator(_Frozen)] = Field(
        default_factory=_Frozen
    )
    portfolio: Portfolio = Field(default_factory=Portfolio)
    csa: Csa = Field(default_factory=Csa)
    credit: Credit = Field(default_factory=Credit)
    funding: Funding = Field(default_factory=Funding)
    capital: Capital = Field(default_factory=Capital)
    stress: Stress = Field(default_factory=Stress)
    simulation: Simulation = Field(default_factory=Simulation)
    valuation: Valuation = Field(default_factory=Valuation)
    risk: Risk = Field(default_factory=Risk)
    sensitivities: Sensitivities = Field(default_factory=Sensitivities)
    backtest: Backtest = Field(default_factory=Backtest)
    cluster: Cluster = Field(default_factory=Cluster)
    output: Output = Field(default_factory=Output)


# By the key that names a file, its name under files.layout. An index curve's is its index.
FILE_NAMES = {
    "market.curve": "curve", "market.discount_curve": "discount_curve", "market.history": "history",
    "market.fixings": "fixings", "volatility.file": "volatility", "volatility.caps_file": "caps",
    "correlation.file": "correlation", "portfolio.file": "portfolio", "csa.file": "csa", "credit.file": "credit",
    "credit.own_file": "own_credit", "correlation.cross_file": "cross_correlation", "fx.file": "fx",
    "fx.history": "fx_history", "capital.file": "capital", "stress.file": "stress", "risk.limit_file": "limits",
}  # fmt: skip


def layout_name(key: str) -> str:
    return FILE_NAMES.get(key) or key.rpartition(".")[2]


Kind = TypeVar("Kind", bound=Section)


@cache
def _fields(section: Any) -> dict[str, Any]:
    """Every dotted key, with its type."""
    fields: dict[str, Any] = {}
    for name, field in section.model_fields.items():
        if _is_section(field.annotation):
            fields |= {f"{name}.{key}": kind for key, kind in _fields(field.annotation).items()}
        else:
            fields[name] = field.annotation
    return fields


def _is_section(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Section)


def keys_of(section: type[Section]) -> list[str]:
    return list(_fields(section))


def _takes_numbers(kind: Any) -> bool:
    return kind is int or kind is float or any(map(_takes_numbers, get_args(kind)))


def as_declared(key: str, value: Any) -> Any:
    """Text that spells a number is that number, under a key that wants one."""
    if isinstance(value, dict):
        return {name: as_declared(f"{key}.{name}", inner) for name, inner in value.items()}
    if isinstance(value, list):
        return [as_declared(key, inner) for inner in value]
    code, own = of_currency(key)
    kind = _fields(Currency if code else Settings).get(own)
    return _spelt_number(value) if isinstance(value, str) and _takes_numbers(kind) else value


def of_currency(key: str) -> tuple[str, str]:
    """The currency that a key is under, if any, and the rest of it."""
    match = re.fullmatch(r"currencies\.([^.]+)\.(.+)", key)
    return (match[1], match[2]) if match else ("", key)


def foreign_keys(config: Mapping[str, Any], section: Any = Settings, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Those that are not gridlmm's, with their values."""
    for name, value in config.items():
        if name not in section.model_fields:
            yield f"{prefix}{name}", value
        elif _is_section(inner := section.model_fields[name].annotation) and isinstance(value, Mapping):
            yield from foreign_keys(value, inner, f"{prefix}{name}.")


def likely_keys(key: str, section: type[Section] = Settings) -> list[str]:
    """The keys, or failing those the groups of keys, that may be meant by one that is none."""
    keys = keys_of(section)
    likely = get_close_matches(key, keys, 2, 0.75) or [each for each in keys if each.endswith(f".{key.split('.')[-1]}")]
    return likely or get_close_matches(key, list(section.model_fields), 1, 0.75)


def is_users_own(key: str) -> bool:
    """Whether the user names a part of this key, and so adds it with a +."""
    code, own = of_currency(key)
    if code:
        return own in keys_of(Currency) or is_users_own(own)
    group, _, name = key.rpartition(".")
    if group.startswith("files.layout."):
        return group.count(".") == 2 and name in Layout.model_fields
    return group == "market.index_curves" or group.partition(".")[2] in ("columns", "defaults")


def unknown_key(key: str, section: type[Section] = Settings) -> str:
    if is_users_own(key):
        return f"{key} is a key of your own. Add it with a +, as in +{key}=..."
    if key.startswith("files.layout."):
        names = ", ".join(Layout.model_fields)
        return f"{key} is not a key. Write +files.layout.FILE.KEY=..., where KEY is one of {names}."
    code, own = of_currency(key)
    if code:
        meant = " or ".join(f"currencies.{code}.{each}" for each in likely_keys(own, Currency))
        return f"{key} is not a key. " + (f"Did you mean {meant}?" if meant else "docs/currencies.md lists them.")
    if likely := likely_keys(key, section):
        return f"{key} is not a key. Did you mean {' or '.join(likely)}?"
    return f"{key} is not a key. gridlmm --help lists them. One of your own takes a +, and a ${{{key}}} that uses it."


def validated(section: type[Kind], values: Mapping[str, Any]) -> Kind:
    """Raise one `InputError` that names each wrong key, its value, and what would be right."""
    try:
        return section.model_validate(values)
    except ValidationError as error:
        keys, faults = set(keys_of(section)), dict[str, list[str]]()
        for fault in error.errors():
            path = [str(part) for part in fault["loc"]]
            if fault["type"] == "extra_forbidden":
                faults[unknown_key(".".join(path), section)] = []
                continue
            prefixes = (".".join(path[:length]) for length in range(1, len(path) + 1))
            key = next((prefix for prefix in prefixes if prefix in keys), ".".join(path))
            key = ".".join(path[:4]).removesuffix(".[key]") if key in ("files.layout", "currencies") else key
            shown = f"={'null' if fault['input'] is None else fault['input']}"
            shown = "" if is_confidential(key + shown) else shown
            advice = fault["msg"].removeprefix("Value error, ").removeprefix("Input ").partition(", unable")[0]
            if fault["type"] == "string_type" and fault["input"] is not None:
                advice += ". Put a name with brackets, or one such as true, in quotes"
            faults.setdefault(key + shown, []).append(advice)
        lines = [
            f"{head}: {', or '.join(dict.fromkeys(advice))}." if advice else head for head, advice in faults.items()
        ]
        raise InputError("\n".join(lines)) from None

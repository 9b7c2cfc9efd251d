"""One point of a sweep as typed, validated settings. `conf/` holds the defaults and documents each key."""

import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return math.inf if value == ".inf" else value


def _text(value: Any) -> Any:
    # The command line reads 20160104 or 0.25 as numbers.
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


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
Count = Annotated[Whole, Field(ge=1)]
Days = Annotated[Whole, Field(le=2520)]
Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_listed), AfterValidator(_distinct)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Market(Section):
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
    fixings: Text | None = None
    sheet: Text | None = None


class Files(Section):
    """How to read what a file leaves ambiguous. These apply to every input."""

    date_order: Literal["auto", "dmy", "mdy"] = "auto"
    decimal: Literal["auto", "point", "comma"] = "auto"
    encoding: Text = "auto"


class Dynamics(Section):
    factors: Annotated[Count, Field(le=400)] = 4
    tenor: Text = "3M"
    dates: Texts = ()
    horizon: Text | None = None
    measure: Literal["spot", "terminal"] = "spot"
    scheme: Literal["log_euler", "predictor_corrector", "euler"] = "log_euler"
    shift: Size = 0.0
    alpha: Annotated[Number, Field(gt=0)] = 1.0


class Volatility(Section):
    method: Literal[
        "constant", "loadings", "historical", "exponential", "caplets", "caps", "abcd", "swaptions",
        "coterminal", "saved",
    ] = "constant"  # fmt: skip
    level: Size = 0.306
    kappa: Number = 0.1
    file: Text | None = None
    sheet: Text | None = None
    quote: Literal["auto", "black", "shifted_black", "normal"] = "auto"
    unit: Literal["auto", "decimal", "percent", "bp"] = "auto"
    strike: Literal["atm", "trade"] | Number = "atm"
    instrument: Literal["auto", "caplets", "caps"] = "auto"
    caplet_tenor: Text = "auto"
    form: Literal["strip", "buckets"] = "strip"
    decreasing_after: Amount = 3.0
    fit_alpha: bool = False
    fixed_frequency: Text = "auto"
    weights: Literal["hull_white", "rebonato"] = "hull_white"
    smoothing: Annotated[Number, Field(gt=0)] = 0.05


class Correlation(Section):
    source: Literal["auto", "beta", "file", "history", "fitted_beta", "factors"] = "auto"
    beta: Size = 0.2
    file: Text | None = None
    reduction: Literal["each_period", "once"] = "each_period"


class Portfolio(Section):
    file: Text | None = None
    sheet: Text | None = None
    ignore_columns: Texts = ()
    modules: Texts = ()

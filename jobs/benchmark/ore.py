"""Input files for the Open Source Risk Engine's exposure run: flat curves, each with its one-factor model."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

TODAY = "2016-02-05"
SPOT = "2016-02-09"
RATES = {"EUR": 0.02, "USD": 0.035, "GBP": 0.03}
FOREIGN = {"USD": (0.8, 0.12), "GBP": (1.25, 0.1)}  # the price in euros, and its volatility
RATES_CORRELATION, FX_CORRELATION = 0.5, 0.4
_TERM = {"EUR": "EUR-EURIBOR-3M", "USD": "USD-LIBOR-3M", "GBP": "GBP-LIBOR-3M"}
_OVERNIGHT = "EUR-EONIA"
_RECOVERY, _HAZARD = "RECOVERY_RATE/RATE/THEM/SR/EUR", "HAZARD_RATE/RATE/THEM/SR/EUR/1Y"
_LINEAR = {
    "Swap": "DiscountingSwapEngine",
    "CrossCurrencySwap": "DiscountingCrossCurrencySwapEngine",
    "FxForward": "DiscountingFxForwardEngine",
}

Tree = dict[str, Any]


def _fill(element: ElementTree.Element, content: Any) -> None:
    """A key is a tag with any attributes, as in `Index name=X`; a list repeats it, and text is `tag=value` pairs."""
    if isinstance(content, str) and "=" in content:
        content = dict(pair.split("=") for pair in content.split())
    if not isinstance(content, dict):
        element.text = str(content)
        return
    for key, value in content.items():
        tag, *attributes = key.split()
        for each in value if isinstance(value, list) else [value]:
            _fill(ElementTree.SubElement(element, tag, dict(pair.split("=") for pair in attributes)), each)


def _parameters(text: str) -> Tree:
    return {f"Parameter name={name}": value for name, value in (pair.split("=") for pair in text.split())}


def _fields(text: str, **more: Any) -> Tree:
    return dict(pair.split("=") for pair in text.split()) | more


def _leg(start: str, end: str, pays: bool, tenor: str, code: str, notionals: Tree, **data: Any) -> Tree:
    rules = (
        f"StartDate={start} EndDate={end} Tenor={tenor} Calendar=TARGET Convention=MF TermConvention=MF Rule=Forward"
    )
    kind = "Fixed" if "FixedLegData" in data else "Floating"
    head = f"LegType={kind} Payer={str(pays).lower()} Currency={code} DayCounter=A360 PaymentConvention=MF"
    return _fields(head, Notionals=notionals, ScheduleData={"Rules": rules}, **data)


def _floating(code: str, spread: float = 0) -> Tree:
    return _fields(f"Index={_TERM[code]} IsInArrears=false FixingDays=2", Spreads={"Spread": spread})


def _legs(start: str, end: str, rate: float, payer: bool, fixed_tenor: str, code: str = "EUR") -> list[Tree]:
    return [
        _leg(start, end, payer, fixed_tenor, code, {"Notional": 1e7}, FixedLegData={"Rates": {"Rate": rate}}),
        _leg(start, end, not payer, "3M", code, {"Notional": 1e7}, FloatingLegData=_floating(code)),
    ]


def swap(years: int, rate: float, payer: bool, fixed_tenor: str, code: str = "EUR") -> Tree:
    legs = _legs(SPOT, f"{2016 + years}-02-09", rate, payer, fixed_tenor, code)
    return {"TradeType": "Swap", "SwapData": {"LegData": legs}}


def fx_forward(months: int, code: str, bought: bool) -> Tree:
    sides = [(code, 1e7), ("EUR", 1e7 * FOREIGN[code][0])][:: 1 if bought else -1]
    data = f"ValueDate={2016 + (months + 1) // 12}-{(months + 1) % 12 + 1:02}-09"
    for side, (currency, amount) in zip(("Bought", "Sold"), sides, strict=True):
        data += f" {side}Currency={currency} {side}Amount={amount}"
    return {"TradeType": "FxForward", "FxForwardData": data}


def cross_currency_swap(years: int, code: str, received: bool, *, resets: bool) -> Tree:
    end, euros = f"{2016 + years}-02-09", 1e7 * FOREIGN[code][0]
    exchanges = {"Exchanges": "NotionalInitialExchange=true NotionalFinalExchange=true"}
    reset = {"FXReset": f"ForeignCurrency=EUR ForeignAmount={euros} FXIndex=FX-GENERIC-{code}-EUR"} if resets else {}
    legs = [
        _leg(
            SPOT, end, not received, "3M", code, {"Notional": 1e7} | reset | exchanges, FloatingLegData=_floating(code)
        ),
        _leg(
            SPOT,
            end,
            received,
            "3M",
            "EUR",
            {"Notional": euros} | exchanges,
            FloatingLegData=_floating("EUR", -0.002),
        ),
    ]
    return {"TradeType": "Swap", "SwapData": {"LegData": legs}}


def bermudan() -> Tree:
    """Ten years, callable each year from the first."""
    dates = {"ExerciseDate": [f"{year}-02-05" for year in range(2017, 2026)]}
    option = _fields(
        "LongShort=Long OptionType=Call Style=Bermudan Settlement=Physical PayOffAtExpiry=false", ExerciseDates=dates
    )
    return {
        "TradeType": "Swaption",
        "SwaptionData": {"OptionData": option, "LegData": _legs("2017-02-09", "2026-02-09", 0.02, True, "1Y")},
    }


def _zeros(code: str) -> list[str]:
    return [f"ZERO/RATE/{code}/FLAT{code}/A365/{tenor}" for tenor in ("1Y", "30Y")]


def _quotes(codes: Sequence[str]) -> dict[str, float]:
    quotes = {name: RATES[code] for code in codes for name in _zeros(code)}
    quotes |= {f"FX/RATE/{code}/EUR": FOREIGN[code][0] for code in codes[1:]}
    quotes |= {f"FX_OPTION/RATE_LNVOL/{code}/EUR/1Y/ATM": FOREIGN[code][1] for code in codes[1:]}
    quotes |= {f"SWAPTION/RATE_NVOL/{code}/1Y/1Y/ATM": 0.01 for code in codes}
    return quotes | {_RECOVERY: 0.4, _HAZARD: 0.01}


def _indices(codes: Sequence[str]) -> list[str]:
    return [*(_TERM[code] for code in codes), _OVERNIGHT]


def _swap_indices(codes: Sequence[str]) -> list[str]:
    return [f"{code}-CMS-{tenor}" for code in codes for tenor in ("1Y", "30Y")]


def _market(codes: Sequence[str]) -> dict[str, tuple[str, Tree]]:
    conventions = {
        "Zero": "Id=ZERO TenorBased=true DayCounter=A365 Compounding=Continuous CompoundingFrequency=Daily "
        "TenorCalendar=TARGET SpotLag=0 SpotCalendar=TARGET RollConvention=Following EOM=false",
        "CDS": "Id=CDS SettlementDays=0 Calendar=WeekendsOnly Frequency=Quarterly PaymentConvention=Following "
        "Rule=TwentiethIMM DayCounter=A360 SettlesAccrual=true PaysAtDefaultTime=true",
        "Swap": [
            f"Id=SWAP{code} FixedCalendar=TARGET FixedFrequency=Annual "
            f"FixedConvention=MF FixedDayCounter=A360 Index={_TERM[code]}"
            for code in codes
        ],
        "SwapIndex": [f"Id={name} Conventions=SWAP{name[:3]}" for name in _swap_indices(codes)],
        "FX": [
            f"Id={other}-{one}-FX SpotDays=0 SourceCurrency={other} TargetCurrency={one} PointsFactor=1"
            for one, other in combinations(codes, 2)
        ],
    }
    volatility = (
        "CurveId=VOL{0} CurveDescription= Dimension=ATM VolatilityType=Normal Extrapolation=Flat DayCounter=A365 "
        "Calendar=TARGET BusinessDayConvention=Following OptionTenors=1Y SwapTenors=1Y "
        "ShortSwapIndexBase={0}-CMS-1Y SwapIndexBase={0}-CMS-30Y"
    )
    common = "CurveDescription= Currency={} DiscountCurve="
    default = _fields(
        f"CurveId=THEM {common.format('EUR')} Type=HazardRate DayCounter=A365 RecoveryRate={_RECOVERY} Conventions=CDS",
        Quotes={"Quote": _HAZARD},
    )
    zeros = {code: {"Direct": _fields("Type=Zero Conventions=ZERO", Quotes={"Quote": _zeros(code)})} for code in codes}
    fx = (
        "CurveId={0}EUR CurveDescription= Dimension=ATM Expiries=1Y FXSpotID=FX/{0}/EUR DayCounter=A365 Calendar=TARGET"
    )
    curve = "Yield/{0}/FLAT{0}".format
    curves = {
        "SwaptionVolatilities": {"SwaptionVolatility": [volatility.format(code) for code in codes]},
        "DefaultCurves": {"DefaultCurve": default},
        "YieldCurves": {
            "YieldCurve": [_fields(f"CurveId=FLAT{code} {common.format(code)}", Segments=zeros[code]) for code in codes]
        },
        "FXVolatilities": {"FXVolatility": [fx.format(code) for code in codes[1:]]},
    }
    today = {
        "Configuration id=default": "DiscountingCurvesId=default",
        "DiscountingCurves id=default": {f"DiscountingCurve currency={code}": curve(code) for code in codes},
        "FxSpots id=default": {f"FxSpot pair={code}EUR": f"FX/{code}/EUR" for code in codes[1:]},
        "FxVolatilities id=default": {
            f"FxVolatility pair={code}EUR": f"FXVolatility/{code}/EUR/{code}EUR" for code in codes[1:]
        },
        "IndexForwardingCurves id=default": {f"Index name={name}": curve(name[:3]) for name in _indices(codes)},
        "SwapIndexCurves id=default": {
            f"SwapIndex name={name}": f"Discounting={_TERM[name[:3]]}" for name in _swap_indices(codes)
        },
        "SwaptionVolatilities id=default": {
            f"SwaptionVolatility currency={code}": f"SwaptionVolatility/{code}/VOL{code}" for code in codes
        },
        "DefaultCurves id=default": {f"DefaultCurve name={name}": "Default/EUR/THEM" for name in ("THEM", "US")},
    }
    return {
        "conventions": ("Conventions", conventions),
        "curves": ("CurveConfiguration", curves),
        "today": ("TodaysMarket", today),
    }


def _engines(training_paths: int, order: int) -> dict[str, tuple[str, Tree]]:
    def product(model: str, engine: str, of_model: str = "", of_engine: str = "") -> Tree:
        return {
            "Model": model,
            "ModelParameters": _parameters(of_model),
            "Engine": engine,
            "EngineParameters": _parameters(of_engine),
        }

    gaussian = (
        "Calibration=None CalibrationStrategy=None Reversion=0.03 ReversionType=HullWhite "
        "Volatility=0.01 VolatilityType=HullWhite ShiftHorizon=0.5 Tolerance=0.0001"
    )
    regression = (
        f"Training.Sequence=MersenneTwisterAntithetic Training.Seed=42 Training.Samples={training_paths} "
        f"Training.BasisFunction=Monomial Training.BasisFunctionOrder={order} Pricing.Sequence=SobolBrownianBridge "
        "Pricing.Seed=17 Pricing.Samples=0 BrownianBridgeOrdering=Steps SobolDirectionIntegers=JoeKuoD7 "
        "MinObsDate=true RegressionOnExerciseOnly=false"
    )
    bermudans = "Product type=BermudanSwaption"
    today = {f"Product type={kind}": product("DiscountedCashflows", engine) for kind, engine in _LINEAR.items()}
    amc = dict.fromkeys(today, product("CrossAssetModel", "AMC", "", regression))
    today[bermudans] = product("LGM", "Grid", gaussian, "sy=3 ny=10 sx=3 nx=10")
    amc[bermudans] = product("LGM", "AMC", "", regression)
    return {"engines": ("PricingEngines", today), "amc": ("PricingEngines", amc)}


def _simulation(grid: str, paths: int, options: bool, codes: Sequence[str]) -> Tree:
    constant = "Calibrate=N ParamType=Constant TimeGrid="
    model = {
        "CalibrationType": "None",
        "Volatility": f"{constant} VolatilityType=HullWhite InitialValue=0.01",
        "Reversion": f"{constant} ReversionType=HullWhite InitialValue=0.03",
        "CalibrationSwaptions": "Expiries=1Y Terms=1Y Strikes=",
        "ParameterTransformation": "ShiftHorizon=0 Scaling=1",
    }
    exchange_rates = {
        f"CrossCcyLGM foreignCcy={code}": _fields(
            "DomesticCcy=EUR CalibrationType=None",
            Sigma=f"{constant} InitialValue={FOREIGN[code][1]}",
            CalibrationOptions="Expiries=1Y Strikes=",
        )
        for code in codes[1:]
    }
    correlations = {
        f"Correlation factor1=IR:{one} factor2=IR:{other}": RATES_CORRELATION for one, other in combinations(codes, 2)
    } | {
        f"Correlation factor1=FX:{one}EUR factor2=FX:{other}EUR": FX_CORRELATION
        for one, other in combinations(codes[1:], 2)
    }
    currencies, curve = (
        {"Currency": list(codes)},
        "Tenors=3M,6M,1Y,2Y,3Y,5Y,7Y,10Y Interpolation=LogLinear Extrapolation=Y",
    )
    market = {
        "BaseCurrency": "EUR",
        "Currencies": currencies,
        "YieldCurves": {"Configuration": curve},
        "Indices": {"Index": _indices(codes)},
        "FxRates": {"CurrencyPairs": {"CurrencyPair": [f"{code}EUR" for code in codes[1:]]}},
    }
    market |= {"AggregationScenarioDataCurrencies": currencies, "AggregationScenarioDataIndices": {"Index": _OVERNIGHT}}
    if options:
        market["SwapIndices"] = {
            "SwapIndex": [f"Name={name} DiscountingIndex={_OVERNIGHT}" for name in _swap_indices(codes)]
        }
        market["SwaptionVolatilities"] = _fields(
            "Simulate=false ReactionToTimeDecay=ForwardVariance Expiries=1Y,10Y Terms=1Y,10Y", Currencies=currencies
        )
    return {
        "Parameters": (
            f"Discretization=Exact Grid={grid} Calendar=TARGET DayCounter=A365F "
            f"Sequence=MersenneTwister Scenario=Simple Seed=42 Samples={paths}"
        ),
        "CrossAssetModel": _fields(
            "DomesticCcy=EUR BootstrapTolerance=0.0001",
            ForeignExchangeModels=exchange_rates,
            InstantaneousCorrelations=correlations,
            Currencies=currencies,
            InterestRateModels={"LGM ccy=default": model},
        ),
        "Market": market,
    }


def _netting_set(collateralised: bool) -> Tree:
    details = _fields(
        f"Bilateral=Bilateral CSACurrency=EUR Index={_OVERNIGHT} ThresholdPay=100000 ThresholdReceive=100000 "
        "MinimumTransferAmountPay=10000 MinimumTransferAmountReceive=10000 MarginPeriodOfRisk=14D "
        "CollateralCompoundingSpreadReceive=0 CollateralCompoundingSpreadPay=0",
        IndependentAmount="IndependentAmountHeld=0 IndependentAmountType=FIXED",
        MarginingFrequency="CallFrequency=1D PostFrequency=1D",
        EligibleCollaterals={"Currencies": "Currency=EUR"},
    )
    return {"NettingSet": _fields(f"NettingSetId=SET ActiveCSAFlag={str(collateralised).lower()}", CSADetails=details)}


def write_inputs(
    folder: Path,
    trades: Sequence[Tree],
    grid: str,
    paths: int,
    *,
    collateralised: bool,
    training_paths: int,
    codes: Sequence[str] = ("EUR",),
) -> Path:
    """Write a run on ORE's American Monte Carlo engine, and give its main file."""
    options = trades[0]["TradeType"] == "Swaption"
    envelope = {"Envelope": "CounterParty=THEM NettingSetId=SET AdditionalFields="}
    setup = (
        f"asofDate={TODAY} inputPath={folder} outputPath={folder / 'out'} logFile=log.txt logMask=1 nThreads=1 "
        "marketDataFile=quotes.txt fixingDataFile=fixings.txt implyTodaysFixings=Y observationModel=Disable "
        "curveConfigFile=curves.xml conventionsFile=conventions.xml marketConfigFile=today.xml "
        "pricingEnginesFile=engines.xml portfolioFile=portfolio.xml"
    )
    analytics = {
        "Analytic type=simulation": "active=Y baseCurrency=EUR simulationConfigFile=simulation.xml "
        "pricingEnginesFile=engines.xml amc=Y amcTradeTypes=Swap,Swaption,FxForward amcPricingEnginesFile=amc.xml",
        "Analytic type=xva": "active=Y baseCurrency=EUR csaFile=netting.xml "
        "exposureProfiles=Y exposureProfilesByTrade=N "
        "quantile=0.95 calculationType=Symmetric allocationMethod=None marginalAllocationLimit=1 exerciseNextBreak=N "
        "cva=Y dva=Y dvaName=US",
    }
    main = {
        "Setup": _parameters(setup),
        "Markets": _parameters("lgmcalibration=default fxcalibration=default pricing=default simulation=default"),
        "Analytics": {name: _parameters(text) for name, text in analytics.items()},
    }
    files = _market(codes) | _engines(training_paths, 6 if options else 4)
    files["portfolio"] = "Portfolio", {f"Trade id=T{number}": trade | envelope for number, trade in enumerate(trades)}
    files |= {"netting": ("NettingSetDefinitions", _netting_set(collateralised)), "ore": ("ORE", main)}
    files["simulation"] = "Simulation", _simulation(grid, paths, options, codes)
    folder.mkdir(exist_ok=True)
    for name, (tag, content) in files.items():
        _fill(root := ElementTree.Element(tag), content)
        ElementTree.ElementTree(root).write(folder / f"{name}.xml")
    (folder / "quotes.txt").write_text("".join(f"{TODAY} {name} {value}\n" for name, value in _quotes(codes).items()))
    (folder / "fixings.txt").touch()
    return folder / "ore.xml"

"""Input files for the Open Source Risk Engine's exposure run: one flat euro curve, and its one-factor model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

TODAY = "2016-02-05"
SPOT = "2016-02-09"
_CURVE, _INDICES, _SWAP_INDICES = "Yield/EUR/FLAT", ["EUR-EURIBOR-3M", "EUR-EONIA"], ["EUR-CMS-1Y", "EUR-CMS-30Y"]
_ZEROS = {f"ZERO/RATE/EUR/FLAT/A365/{tenor}": 0.02 for tenor in ("1Y", "30Y")}
_RECOVERY, _HAZARD = "RECOVERY_RATE/RATE/THEM/SR/EUR", "HAZARD_RATE/RATE/THEM/SR/EUR/1Y"
_QUOTES = _ZEROS | {"SWAPTION/RATE_NVOL/EUR/1Y/1Y/ATM": 0.01, _RECOVERY: 0.4, _HAZARD: 0.01}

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


def _legs(start: str, end: str, rate: float, payer: bool, fixed_tenor: str) -> list[Tree]:
    def leg(kind: str, pays: bool, tenor: str, **data: Any) -> Tree:
        rules = (
            f"StartDate={start} EndDate={end} Tenor={tenor} Calendar=TARGET "
            "Convention=MF TermConvention=MF Rule=Forward"
        )
        head = f"LegType={kind} Payer={str(pays).lower()} Currency=EUR DayCounter=A360 PaymentConvention=MF"
        return _fields(head, Notionals={"Notional": 1e7}, ScheduleData={"Rules": rules}, **data)

    floating = _fields(f"Index={_INDICES[0]} IsInArrears=false FixingDays=2", Spreads={"Spread": 0})
    return [
        leg("Fixed", payer, fixed_tenor, FixedLegData={"Rates": {"Rate": rate}}),
        leg("Floating", not payer, "3M", FloatingLegData=floating),
    ]


def swap(years: int, rate: float, payer: bool, fixed_tenor: str) -> Tree:
    return {
        "TradeType": "Swap",
        "SwapData": {"LegData": _legs(SPOT, f"{2016 + years}-02-09", rate, payer, fixed_tenor)},
    }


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


def _market() -> dict[str, tuple[str, Tree]]:
    conventions = {
        "Zero": "Id=ZERO TenorBased=true DayCounter=A365 Compounding=Continuous CompoundingFrequency=Daily "
        "TenorCalendar=TARGET SpotLag=0 SpotCalendar=TARGET RollConvention=Following EOM=false",
        "CDS": "Id=CDS SettlementDays=0 Calendar=WeekendsOnly Frequency=Quarterly PaymentConvention=Following "
        "Rule=TwentiethIMM DayCounter=A360 SettlesAccrual=true PaysAtDefaultTime=true",
        "Swap": (
            "Id=SWAP FixedCalendar=TARGET FixedFrequency=Annual "
            f"FixedConvention=MF FixedDayCounter=A360 Index={_INDICES[0]}"
        ),
        "SwapIndex": [f"Id={name} Conventions=SWAP" for name in _SWAP_INDICES],
    }
    volatility = (
        "CurveId=VOL CurveDescription= Dimension=ATM VolatilityType=Normal Extrapolation=Flat DayCounter=A365 "
        "Calendar=TARGET BusinessDayConvention=Following OptionTenors=1Y SwapTenors=1Y "
        f"ShortSwapIndexBase={_SWAP_INDICES[0]} SwapIndexBase={_SWAP_INDICES[1]}"
    )
    common = "CurveDescription= Currency=EUR DiscountCurve="
    default = _fields(
        f"CurveId=THEM {common} Type=HazardRate DayCounter=A365 RecoveryRate={_RECOVERY} Conventions=CDS",
        Quotes={"Quote": _HAZARD},
    )
    zeros = {"Direct": _fields("Type=Zero Conventions=ZERO", Quotes={"Quote": list(_ZEROS)})}
    curves = {
        "SwaptionVolatilities": {"SwaptionVolatility": volatility},
        "DefaultCurves": {"DefaultCurve": default},
        "YieldCurves": {"YieldCurve": _fields(f"CurveId=FLAT {common}", Segments=zeros)},
    }
    today = {
        "Configuration id=default": "DiscountingCurvesId=default",
        "DiscountingCurves id=default": {"DiscountingCurve currency=EUR": _CURVE},
        "IndexForwardingCurves id=default": {f"Index name={name}": _CURVE for name in _INDICES},
        "SwapIndexCurves id=default": {
            f"SwapIndex name={name}": f"Discounting={_INDICES[1]}" for name in _SWAP_INDICES
        },
        "SwaptionVolatilities id=default": {"SwaptionVolatility currency=EUR": "SwaptionVolatility/EUR/VOL"},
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
    swaps, bermudans = "Product type=Swap", "Product type=BermudanSwaption"
    today = {
        swaps: product("DiscountedCashflows", "DiscountingSwapEngine"),
        bermudans: product("LGM", "Grid", gaussian, "sy=3 ny=10 sx=3 nx=10"),
    }
    amc = {swaps: product("CrossAssetModel", "AMC", "", regression), bermudans: product("LGM", "AMC", "", regression)}
    return {"engines": ("PricingEngines", today), "amc": ("PricingEngines", amc)}


def _simulation(grid: str, paths: int, options: bool) -> Tree:
    constant = "Calibrate=N ParamType=Constant TimeGrid="
    model = {
        "CalibrationType": "None",
        "Volatility": f"{constant} VolatilityType=HullWhite InitialValue=0.01",
        "Reversion": f"{constant} ReversionType=HullWhite InitialValue=0.03",
        "CalibrationSwaptions": "Expiries=1Y Terms=1Y Strikes=",
        "ParameterTransformation": "ShiftHorizon=0 Scaling=1",
    }
    euro, curve = "Currency=EUR", "Tenors=3M,6M,1Y,2Y,3Y,5Y,7Y,10Y Interpolation=LogLinear Extrapolation=Y"
    market = {
        "BaseCurrency": "EUR",
        "Currencies": euro,
        "YieldCurves": {"Configuration": curve},
        "Indices": {"Index": _INDICES},
    }
    market |= {"AggregationScenarioDataCurrencies": euro, "AggregationScenarioDataIndices": {"Index": _INDICES[1]}}
    if options:
        market["SwapIndices"] = {"SwapIndex": [f"Name={name} DiscountingIndex={_INDICES[1]}" for name in _SWAP_INDICES]}
        market["SwaptionVolatilities"] = _fields(
            "Simulate=false ReactionToTimeDecay=ForwardVariance Expiries=1Y,10Y Terms=1Y,10Y", Currencies=euro
        )
    return {
        "Parameters": (
            f"Discretization=Exact Grid={grid} Calendar=TARGET DayCounter=A365F "
            f"Sequence=MersenneTwister Scenario=Simple Seed=42 Samples={paths}"
        ),
        "CrossAssetModel": _fields(
            "DomesticCcy=EUR BootstrapTolerance=0.0001 ForeignExchangeModels= InstantaneousCorrelations=",
            Currencies=euro,
            InterestRateModels={"LGM ccy=default": model},
        ),
        "Market": market,
    }


def _netting_set(collateralised: bool) -> Tree:
    details = _fields(
        f"Bilateral=Bilateral CSACurrency=EUR Index={_INDICES[1]} ThresholdPay=100000 ThresholdReceive=100000 "
        "MinimumTransferAmountPay=10000 MinimumTransferAmountReceive=10000 MarginPeriodOfRisk=14D "
        "CollateralCompoundingSpreadReceive=0 CollateralCompoundingSpreadPay=0",
        IndependentAmount="IndependentAmountHeld=0 IndependentAmountType=FIXED",
        MarginingFrequency="CallFrequency=1D PostFrequency=1D",
        EligibleCollaterals={"Currencies": "Currency=EUR"},
    )
    return {"NettingSet": _fields(f"NettingSetId=SET ActiveCSAFlag={str(collateralised).lower()}", CSADetails=details)}


def write_inputs(
    folder: Path, trades: Sequence[Tree], grid: str, paths: int, *, collateralised: bool, training_paths: int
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
        "pricingEnginesFile=engines.xml amc=Y amcTradeTypes=Swap,Swaption amcPricingEnginesFile=amc.xml",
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
    files = _market() | _engines(training_paths, 6 if options else 4)
    files["portfolio"] = "Portfolio", {f"Trade id=T{number}": trade | envelope for number, trade in enumerate(trades)}
    files |= {"netting": ("NettingSetDefinitions", _netting_set(collateralised)), "ore": ("ORE", main)}
    files["simulation"] = "Simulation", _simulation(grid, paths, options)
    folder.mkdir(exist_ok=True)
    for name, (tag, content) in files.items():
        _fill(root := ElementTree.Element(tag), content)
        ElementTree.ElementTree(root).write(folder / f"{name}.xml")
    (folder / "quotes.txt").write_text("".join(f"{TODAY} {name} {value}\n" for name, value in _QUOTES.items()))
    (folder / "fixings.txt").touch()
    return folder / "ore.xml"

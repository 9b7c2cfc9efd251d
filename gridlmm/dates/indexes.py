"""Rate indexes: what one is, and which of several serves a trade."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from gridlmm.dates.tenors import Tenor


class Family(NamedTuple):
    """An index in all its tenors. `quantlib` names the class that has its day count, fixing lag and calendar."""

    currency: str | None
    overnight: bool
    quantlib: str | None = None
    spellings: tuple[str, ...] = ()


FAMILIES = {
    "SOFR": Family("USD", True, "Sofr", ("secured overnight financing", "sofrrate")),
    "FEDFUNDS": Family("USD", True, "FedFunds", ("fed fund", "fed funds", "federal funds", "effr", "dff", "fedl 01")),
    "OBFR": Family("USD", True, "FedFunds"),
    "TGCR": Family("USD", True, "Sofr"),
    "BGCR": Family("USD", True, "Sofr"),
    "ESTR": Family("EUR", True, "Estr", ("ester", "euro str", "euro short term", "estron")),
    "EONIA": Family("EUR", True, "Eonia", ("euro overnight index average",)),
    "SONIA": Family("GBP", True, "Sonia", ("sterling overnight index average", "iudsoia")),
    "TONA": Family("JPY", True, "Tonar", ("tonar", "mutan", "tokyo overnight average")),
    "SARON": Family("CHF", True, "Saron", ("swiss average rate overnight",)),
    "SWESTR": Family("SEK", True, "Swestr"),
    "DESTR": Family("DKK", True, "Destr"),
    "CORRA": Family("CAD", True, "Corra"),
    "AONIA": Family("AUD", True, "Aonia"),
    "NZIONA": Family("NZD", True, "Nzocr", ("nzionia", "nzonia", "nzocr")),
    "KOFR": Family("KRW", True, "Kofr"),
    "ZARONIA": Family("ZAR", True, "Zaronia"),
    "NOWA": Family("NOK", True, None, ("norwegian overnight weighted average",)),
    "SORA": Family("SGD", True),
    "EURIBOR": Family("EUR", False, "Euribor"),
    "LIBOR": Family(None, False, "Libor"),  # QuantLib has one to each currency
    "NIBOR": Family("NOK", False, "Nibor", ("oibor",)),
    "TIBOR": Family("JPY", False, "Tibor"),
    "CDOR": Family("CAD", False, "Cdor"),
    "BBSW": Family("AUD", False, "Bbsw"),
    "BKBM": Family("NZD", False, "Bkbm"),
    "WIBOR": Family("PLN", False, "Wibor"),
    "PRIBOR": Family("CZK", False, "Pribor"),
    "JIBAR": Family("ZAR", False, "Jibar"),
    "SHIBOR": Family("CNY", False, "Shibor"),
    "STIBOR": Family("SEK", False),
    "CIBOR": Family("DKK", False),
}


@dataclass(frozen=True)
class Index:
    """A term or an overnight rate. What is None is left open, as by `term`, `6M` or `LIBOR`."""

    overnight: bool
    family: str | None = None
    tenor: Tenor | None = field(default=None, compare=False)
    currency: str | None = None
    _years: float | None = field(default=None, init=False, repr=False)  # so that 12M equals 1Y

    def __post_init__(self) -> None:
        object.__setattr__(self, "_years", self.tenor and round(self.tenor.years, 4))

    def __str__(self) -> str:
        own_currency = self.family and FAMILIES.get(self.family.removeprefix("Term "), Family(None, False)).currency
        parts = [self.currency if self.family and not own_currency else None, self.family, self.tenor]
        return " ".join(str(part) for part in parts if part) or ("overnight" if self.overnight else "term")

    @property
    def name_in_its_market(self) -> str:
        """The same for `3M` and for `NIBOR 3M`, as an open family is taken as its currency's usual one."""
        own = (
            name
            for name, each in FAMILIES.items()
            if (each.currency, each.overnight) == (self.currency, self.overnight)
        )
        family = None if self.family == next(own, "LIBOR") else self.family
        return " ".join(filter(None, [family, "overnight" if self.overnight else f"{self._years}Y"]))

    def could_be(self, other: "Index") -> bool:
        """Whether nothing that both state tells them apart."""
        return (
            self.overnight == other.overnight
            and (not self.family or not other.family or self.family == other.family)
            and (not self.currency or not other.currency or self.currency == other.currency)
            and (not self.tenor or not other.tenor or self._years == other._years)
        )

    def best_of(self, offered: Iterable["Index"]) -> list["Index"]:
        """Those that could be this index and agree with it on the most. Several mean that it is open which."""

        def agreement(other: Index) -> tuple[bool, bool]:
            return bool(other.tenor) == bool(self.tenor), other.family == self.family

        possible = [other for other in offered if self.could_be(other)]
        best = max(map(agreement, possible), default=None)
        return [other for other in possible if agreement(other) == best]


class Observation(NamedTuple):
    """Which overnight fixings a period takes, in business days, and whether it averages or compounds them."""

    lookback: int = 0
    lockout: int = 0
    shifted: bool = False
    averaging: str | None = None  # compound or simple; left open, it compounds

    @property
    def is_plain(self) -> bool:
        return not (self.lookback or self.lockout or self.averaging == "simple")


TERM, OVERNIGHT = Index(overnight=False), Index(overnight=True)

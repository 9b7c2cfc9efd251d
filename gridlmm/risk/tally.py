"""What some paths contribute to a set of results, in a form that merges exactly and can be saved."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from gridlmm.arrays import Floats, Singles
from gridlmm.risk import peaks, sums, tails
from gridlmm.risk.estimates import Estimate
from gridlmm.risk.peaks import PeakTail
from gridlmm.risk.tails import Quantile, Tail

_WAITING = 3  # parts of a tail that are merged in one sort


@dataclass(eq=False)
class Tally:
    """Sums by name, as the pairs of `gridlmm.risk.sums`, and a tail for each of `quantiles`.

    Where the tails are not those of every day, `peak_tail` has what the peaks of the quantiles need.
    """

    quantiles: list[Quantile]
    sums: dict[str, Floats] = field(default_factory=dict)
    peak_tail: PeakTail | None = None
    _waiting: list[list[Tail]] = field(default_factory=list)
    _floors: Singles | None = None

    def add(self, name: str, pairs: Floats) -> None:
        self.sums[name] = sums.add(self.sums[name], pairs) if name in self.sums else pairs

    def add_mean(self, name: str, terms: np.ndarray, count: int) -> None:
        """Add what a mean and its standard error need."""
        self.add(name, sums.by_lane(terms, count))
        self.add(f"{name}_squares", sums.total(np.square(terms, dtype=np.float64), count))

    def add_largest(self, top: np.ndarray, seen: int) -> None:
        """Add to the tails the `gridlmm.risk.tails.largest` of `seen` values in each row."""
        self._add_tails(tails.summarise(top, seen, self.quantiles))

    def add_values(self, values: Singles) -> None:
        """Add `values` (rows, paths) to the tails. They may be reordered."""
        seen, labelled = values.shape[1], not self.quantiles[0].independent
        top, self._floors = tails.largest(
            values, tails.wanted_of(seen, self.quantiles), self._floors, labelled=labelled
        )
        self.add_largest(top, seen)

    def add_peak_tail(self, tail: PeakTail) -> None:
        self.peak_tail = peaks.combine(self.peak_tail, tail, self.quantiles) if self.peak_tail else tail

    def _add_tails(self, parts: list[Tail]) -> None:
        self._waiting.append(parts)
        if len(self._waiting) > _WAITING:
            self._tails()

    def _tails(self) -> list[Tail]:
        if len(self._waiting) > 1:
            by_level = zip(zip(*self._waiting, strict=True), self.quantiles, strict=True)
            self._waiting = [[tails.combine(list(parts), quantile) for parts, quantile in by_level]]
        return self._waiting[0] if self._waiting else []

    def total(self, name: str) -> Floats:
        return sums.rounded(self.sums[name])

    def mean_and_stderr(self, name: str, paths: int, *, independent: bool) -> tuple[Floats, Floats]:
        return sums.mean_and_stderr(self.sums[name], self.sums[f"{name}_squares"], paths, independent=independent)

    def estimates(self) -> Estimate:
        """Each field has shape (levels, rows)."""
        each = [tails.finalize(*pair) for pair in zip(self._tails(), self.quantiles, strict=True)]
        return Estimate(*np.array(each).transpose(1, 0, 2))

    def arrays(self) -> dict[str, np.ndarray]:
        saved = {f"sum.{name}": pairs for name, pairs in self.sums.items()}
        for number, tail in enumerate(self._tails()):
            saved |= {f"tail.{number}.{part.name}": np.asarray(getattr(tail, part.name)) for part in fields(tail)}
        if self.peak_tail:
            saved |= {f"peak.{part.name}": np.asarray(getattr(self.peak_tail, part.name)) for part in fields(PeakTail)}
        return saved

    def merge(self, arrays: Mapping[str, np.ndarray]) -> Self:
        """Take in another tally's `arrays`."""
        for name, pairs in arrays.items():
            if name.startswith("sum."):
                self.add(name.removeprefix("sum."), pairs)
        if self.quantiles:
            parts = [[arrays[f"tail.{n}.{part.name}"] for part in fields(Tail)] for n in range(len(self.quantiles))]
            self._add_tails([Tail(int(seen), int(above), *rest) for seen, above, *rest in parts])
        if "peak.seen" in arrays:
            seen, *rest = (arrays[f"peak.{part.name}"] for part in fields(PeakTail))
            self.add_peak_tail(PeakTail(int(seen), *rest))
        return self

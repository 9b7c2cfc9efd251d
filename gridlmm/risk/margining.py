"""An agreement laid over the days on which values are known."""

from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.risk import margin_kernel as compiled
from gridlmm.risk.agreement import Agreement
from gridlmm.simd.lanes import LANES, aligned, scratch

_NO_MARGINS, _NO_COLLATERAL = np.zeros((2, 0, 0)), np.zeros((0, 0))


class Exposures(NamedTuple):
    exposure: np.ndarray  # (reported days, whole blocks), of the values' type
    losses: Floats  # (2, whole blocks): CVA and DVA on each path
    collateral: Floats  # like `exposure`, if it was asked for


class Margining:
    """`days` must include `agreement.days_needed(reported)`. `times` are the years to each of `days`.

    `defaults` (2, reported) weighs discounted exposure into CVA, and negative exposure into DVA.
    """

    def __init__(
        self, agreement: Agreement, days: Ints, times: Floats, reported: Ints, defaults: Floats | None = None
    ) -> None:
        terms, sides = agreement.terms, (agreement.theirs, agreement.ours)
        amounts = sides[0].independent_amount, sides[1].independent_amount
        self._terms = compiled.CsaArguments(
            (float(sides[0].threshold), float(sides[1].threshold)),
            (float(sides[0].mta), float(sides[1].mta)),
            (float(amounts[0]), float(amounts[1])) if terms.segregated else (0.0, 0.0),
            (1 / (1 - sides[0].haircut), 1 / (1 - sides[1].haircut)),
            0.0 if terms.segregated else float(amounts[0] - amounts[1]),
            float(terms.rounding),
            sides[1].margin_lag < sides[0].margin_lag,
        )
        self._opening = terms.opening_balance
        growth = np.exp(terms.interest * times)
        rows = np.flatnonzero((days % terms.remargin_days == 0) & (days <= reported[-1]) & agreement.has_margin)
        self._calls = np.zeros(len(rows), compiled.CALL)
        self._calls["row"], self._calls["growth"] = rows, growth[rows]
        self.sees_every_call = not agreement.has_margin or len(rows) == reported[-1] // terms.remargin_days + 1

        self.close_outs = outs = np.zeros(len(reported), compiled.CLOSE_OUT)
        outs["row"] = np.searchsorted(days, reported)
        outs["growth"] = growth[outs["row"]]
        outs["calls"] = np.searchsorted(days[rows], reported, side="right")
        outs["first_call"], outs["last_call"] = np.searchsorted(days[rows], agreement.last_calls(reported))
        for name, side in zip(("their_flows", "our_flows"), sides, strict=True):
            outs[name] = np.searchsorted(days, reported - side.flow_lag, side="right") - 1
        if defaults is not None:
            outs["default"], outs["own_default"] = defaults
        self._ring = max(int((outs["calls"] - outs["first_call"]).max()), 1)

    def empty_sums(self) -> Floats:
        return scratch(2, len(self.close_outs), compiled.SUMS)

    def __call__(
        self,
        value: np.ndarray,
        cashflow: np.ndarray,
        discount: np.ndarray,
        count: int,
        sums: Floats,
        *,
        margins: Floats | None = None,
        keep_collateral: bool = False,
        out: np.ndarray | None = None,
    ) -> Exposures:
        """From cubes (days, whole blocks), of which the first `count` paths are added to `sums`.

        `out` is an array like `value` to hold the exposures, which saves fresh memory for every agreement.
        """
        width = value.shape[1]
        shape = len(self.close_outs), width
        rows = self._ring, 1, 2
        room = scratch(sum(rows), width // LANES).reshape(-1, width)
        balances, (weights,), losses = np.split(room, np.cumsum(rows[:-1]))
        balances[-1], weights[:count] = self._opening, 1
        work = compiled.Workspace(balances, weights, losses, sums)
        result = Exposures(
            (aligned(value.shape, value.dtype) if out is None else out)[: shape[0]],
            work.losses,
            np.empty(shape) if keep_collateral else _NO_COLLATERAL,
        )
        cubes = value, cashflow, discount, _NO_MARGINS if margins is None else margins
        compiled.run_margin(self._terms, self._calls, self.close_outs, *cubes, work, result.exposure, result.collateral)
        return result

"""Closed forms on plain arrays: option prices, implied volatilities and swaption approximations."""

from gridlmm.formulas.bonds import bond_option, bond_volatility, zero_bond_option
from gridlmm.formulas.elasticity import cev
from gridlmm.formulas.implied import implied_bachelier, implied_black, implied_cev, skew
from gridlmm.formulas.swaptions import ForwardSwap, forward_swap, swaption_volatility
from gridlmm.formulas.vanilla import bachelier, black

__all__ = [
    "ForwardSwap",
    "bachelier",
    "black",
    "bond_option",
    "bond_volatility",
    "cev",
    "forward_swap",
    "implied_bachelier",
    "implied_black",
    "implied_cev",
    "skew",
    "swaption_volatility",
    "zero_bond_option",
]

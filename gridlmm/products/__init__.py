"""Trades: their terms, the trades file, and what they resolve to. Importing a family registers it."""

from gridlmm.products import bond_options, bonds, caps, floaters, fx, path_caps, swaps, swaptions  # noqa: F401
from gridlmm.products.cashflows import Cashflows, Coupons, Payments
from gridlmm.products.context import Context
from gridlmm.products.flows import (
    fixed_flows,
    fixed_rate,
    floating_flows,
    option_flows,
    par_rate,
    present_value,
    swap_flows,
)
from gridlmm.products.leg import Leg
from gridlmm.products.legs import fixed_leg, floating_leg, previous_period
from gridlmm.products.path_dependent import Payoff, Period, payoff_trade
from gridlmm.products.reader import read_trades
from gridlmm.products.registry import SWAP_SIDES, Column, register
from gridlmm.products.resolving import resolve
from gridlmm.products.terms import LegTerms, Terms
from gridlmm.products.trade import Trade, Vanilla

__all__ = [
    "SWAP_SIDES",
    "Cashflows",
    "Column",
    "Context",
    "Coupons",
    "Leg",
    "LegTerms",
    "Payments",
    "Payoff",
    "Period",
    "Terms",
    "Trade",
    "Vanilla",
    "fixed_flows",
    "fixed_leg",
    "fixed_rate",
    "floating_flows",
    "floating_leg",
    "option_flows",
    "par_rate",
    "payoff_trade",
    "present_value",
    "previous_period",
    "read_trades",
    "register",
    "resolve",
    "swap_flows",
]

"""The definitions of collateral and exposure, one path and one day at a time."""

import math

import numpy as np


def exposures(value, cashflow, terms):
    """Exposure, negative exposure and the number of transfers, for one path's daily values."""

    def own(name):
        return getattr(terms, name) if getattr(terms, f"own_{name}") is None else getattr(terms, f"own_{name}")

    netted = 0 if terms.segregated else terms.independent_amount - own("independent_amount")
    balance, balances, transfers = terms.opening_balance or 0, [], 0
    for day, today in enumerate(value):
        balance *= math.exp(terms.interest / 252) if day else 1
        due = max(today + netted - terms.threshold, 0) - max(-today - netted - own("threshold"), 0)
        if day % terms.remargin_days == 0 and (due - balance >= terms.mta or balance - due >= own("mta")):
            if terms.rounding and due:
                due = (
                    balance + (math.ceil if due > 0 else math.floor)((due - balance) / terms.rounding) * terms.rounding
                )
            balance, transfers = due, transfers + (due != balance)
        balances.append(balance)
    lags, longest = (terms.mpor_days, own("mpor_days")), max(terms.mpor_days, own("mpor_days"))
    their_lag = longest if terms.flows in ("none_pay", "we_pay") else terms.flow_days or 0
    our_lag = longest if terms.flows in ("none_pay", "they_pay") else terms.own_flow_days or 0
    gaps = []
    for day, today in enumerate(value):
        earliest = 0 if terms.opening_balance is None else -1  # which stands for the opening balance
        met = range(max(day - max(lags), earliest), max(day - min(lags), earliest) + 1)
        held = (min if lags[1] < lags[0] else max)(
            (balances[d] if d >= 0 else terms.opening_balance) * math.exp(terms.interest * (day - max(d, 0)) / 252)
            for d in met
        )
        held /= 1 - (terms.haircut if held > 0 else own("haircut"))
        unpaid = sum(max(flow, 0) for flow in cashflow[max(day - their_lag + 1, 1) : day + 1])
        unpaid += sum(min(flow, 0) for flow in cashflow[max(day - our_lag + 1, 1) : day + 1])
        gaps.append(today - held + unpaid)
    amounts = (terms.independent_amount, own("independent_amount")) if terms.segregated else (0, 0)
    return np.maximum(np.array(gaps) - amounts[0], 0), np.maximum(-np.array(gaps) - amounts[1], 0), transfers

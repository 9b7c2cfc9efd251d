"""A book's flows as they were booked, with no simulation."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridlmm.errors import InputError
from gridlmm.model.evolver import Evolver
from gridlmm.products import Trade
from gridlmm.products.checks import checked
from gridlmm.products.converted import Converted
from gridlmm.settings import Settings
from gridlmm.study.inputs.building import build_simulation
from gridlmm.study.inputs.currency_models import build_models
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.today import Today
from gridlmm.valuation.flow_list import Flow, flows_by_currency, is_whole, needs_model

log = logging.getLogger(__name__)


class BookedFlows(NamedTuple):
    """Each flow has its currency, where the study names any. Unless `is_whole`, they leave out what is undecided."""

    trade: Trade
    flows: list[tuple[str | None, Flow]]
    is_whole: bool

    @property
    def present_value(self) -> float:
        return float(np.nansum([flow.present_value for _, flow in self.flows]))


def booked_flows(point: Settings, today: Today, inputs: InputFiles) -> Iterator[BookedFlows]:
    """Options need a model. Terms can be checked without one, so one that fails only warns."""
    simulation, evolvers = None, dict[str | None, Evolver]()
    if any(map(needs_model, today.trades)):
        try:
            simulation = build_simulation(point, today, build_models(point, today, inputs), revalues=False)
        except InputError as error:
            log.warning("Options have no amounts or values here, as the model could not be built: %s", error)
    if simulation:
        evolvers[today.context.currency] = simulation.inner
        evolvers |= (
            {code: each.inner for code, each in simulation.currencies.given.items()} if simulation.currencies else {}
        )
    book = {terms.id: checked(terms)[0] for terms in today.book}
    for trade in today.trades:
        option = (
            simulation.value_today(trade) if simulation and isinstance(trade, Converted) and trade.option else np.nan
        )
        flows = flows_by_currency(book[trade.id], trade, today.context, evolvers, option)
        yield BookedFlows(trade, flows, is_whole(trade, has_model=simulation is not None))

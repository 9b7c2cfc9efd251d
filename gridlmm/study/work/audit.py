"""The study's values at sampled nodes, beside nested simulation."""

from collections.abc import Mapping

import numpy as np

from gridlmm.products.contingent import Contingent
from gridlmm.products.path_dependent import without_closed_form
from gridlmm.simd.lanes import LANES
from gridlmm.store import checkpoints
from gridlmm.store.layout import Record
from gridlmm.study.inputs.simulation import Fits
from gridlmm.study.work.job import Job
from gridlmm.valuation.contingent import Fitted
from gridlmm.valuation.portfolio import Portfolio

NODES_TO_A_UNIT = 16


def audit(job: Job, name: str, first: int, *fits: Fits) -> None:
    checkpoints.save(job.layout.folder, name, [_revalue_nodes(job, job.fitted(fits), first)])


def _revalue_nodes(job: Job, fits: Mapping[str, Fitted], first: int) -> Record:
    """Revalue the nodes from number `first`, which are drawn evenly over the paths and the reported dates."""
    simulation, outline = job.simulation, job.outline
    assert simulation is not None
    evolver, options = simulation.evolver, simulation.valuation
    nodes = np.arange(first, min(first + NODES_TO_A_UNIT, options.audit))
    random = np.random.default_rng([evolver.seed, first])
    paths, days = (
        random.integers(outline.paths, size=len(nodes)),
        random.choice(outline.reported(outline.last_days)[:-1], len(nodes)),
    )

    columns = [
        [without_closed_form(trade, evolver.timeline.times) for trade in trades] for trades in simulation.members
    ]
    contingent = [trade for trades in columns for trade in trades if isinstance(trade, Contingent)]
    slow = {trade.id: fits.get(trade.id) or Fitted(trade, simulation.inner, None, []) for trade in contingent}
    values = np.empty((3, len(columns), len(nodes)))
    for node, (path, day) in enumerate(zip(paths.tolist(), days.tolist(), strict=True)):
        block, lane = path - path % LANES, path % LANES
        dates = np.unique([0, *(each for each in outline.break_days or () if each < day), day])
        own = None
        if simulation.nested:
            own = {
                name: fit.nested(evolver, dates, block, LANES, options.inner_paths).mean(axis=0)
                for name, fit in fits.items()
            }
        fast = Portfolio(evolver, simulation.members, fits, dates, nested=simulation.nested)
        values[0, :, node] = fast.values(block, LANES, own).value[:, -1, lane]
        halves = {name: fit.nested_at(evolver, day, path, options.audit_paths) for name, fit in slow.items()}
        reference = Portfolio(evolver, columns, slow, dates, nested=True)
        for half in (0, 1):
            undecided = {name: np.full((len(dates), LANES), both[half]) for name, both in halves.items()}
            values[1 + half, :, node] = reference.values(block, LANES, undecided).value[:, -1, lane]
    return {
        "simulation": np.array(job.index),
        "netting_set": job.axes.places("netting_set", outline.netting_sets),
        "audit_node": nodes,
        "audit_scenario": paths * 1.0,
        "audit_time": outline.clock.times(days),
        "audit_value": values[0],
        "audit_nested": values[1:].mean(axis=0),
        "audit_stderr": np.abs(values[1] - values[2]) / 2,
    }

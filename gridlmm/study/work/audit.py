"""The study's values at sampled nodes, beside nested simulation."""

from collections.abc import Mapping

import numpy as np

from gridlmm.simd.lanes import LANES
from gridlmm.store import checkpoints
from gridlmm.store.layout import Record
from gridlmm.study.inputs.simulation import Fits
from gridlmm.study.work.job import PathJob
from gridlmm.valuation.contingent import Fitted

NODES_TO_A_UNIT = 16


def audit(job: PathJob, name: str, first: int, *fits: Fits) -> None:
    checkpoints.save(job.layout.folder, name, [_revalue_nodes(job, job.fitted(fits), first)])


def _revalue_nodes(job: PathJob, fits: Mapping[str, Fitted], first: int) -> Record:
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

    restated = simulation.without_closed_forms()
    columns, slow = (
        restated.members,
        restated.fitted({trade.id: (None, []) for trade in restated.contingent}) | dict(fits),
    )
    values = np.empty((3, len(columns), len(nodes)))
    for node, (path, day) in enumerate(zip(paths.tolist(), days.tolist(), strict=True)):
        block, lane = path - path % LANES, path % LANES
        dates = np.unique([0, *outline.always_valued[outline.always_valued < day], day])
        own = None
        if simulation.nested:
            own = {
                name: simulation.nested_values(fit, dates, block, LANES, options.inner_paths).mean(axis=0)
                for name, fit in fits.items()
            }
        fast = simulation.portfolio(simulation.members, fits, dates, nested=simulation.nested)
        values[0, :, node] = fast.values(block, LANES, own).value[:, -1, lane]
        halves = {
            name: fit.nested_at(
                restated.economy_of(fit.trade).evolver,
                int(restated.own_days(fit.trade, np.array(day))),
                path,
                options.audit_paths,
            )
            for name, fit in slow.items()
        }
        reference = simulation.portfolio(columns, slow, dates, nested=True)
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

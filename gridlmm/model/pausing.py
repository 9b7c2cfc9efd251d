"""Blocks of paths put aside between two steps, to go on from there later."""

from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Singles
from gridlmm.model.kernel import Block
from gridlmm.simd.compile import routine
from gridlmm.simd.lanes import LANES, aligned, load, load_narrow, store


class Paused(NamedTuple):
    """What `Block` carries from step to step, for each of several blocks."""

    forwards: Floats
    scalars: Floats
    motion: Singles


def room_to_pause(block: Block, paths: int, *, on_tenor_date: bool = False) -> Paused:
    """On a tenor date the Brownian motion starts afresh, and need not be kept."""
    blocks, motion = paths // LANES, block.motion[: 0 if on_tenor_date else None]
    return Paused(
        aligned((blocks, *block.forwards.shape[1:])),
        aligned((blocks, *block.scalars.shape)),
        aligned((blocks, *motion.shape), np.float32),
    )


NOT_PAUSED = Paused(np.zeros((0, 0, 0)), np.zeros((0, 0, 0)), np.zeros((0, 0, 0, 0), np.float32))


@routine
def pause(block: Block, period: int, paused: Paused, number: int) -> None:
    for i in range(period, block.forwards.shape[1]):
        store(paused.forwards, (number, i), load(block.forwards, (0, i)))
    for row in range(len(block.scalars)):
        store(paused.scalars, (number, row), load(block.scalars, row))
    for slot in range(paused.motion.shape[1]):
        for factor in range(paused.motion.shape[2]):
            store(paused.motion, (number, slot, factor), load_narrow(block.motion, (slot, factor)))


@routine
def resume(paused: Paused, number: int, period: int, block: Block) -> None:
    for i in range(period, block.forwards.shape[1]):
        store(block.forwards, (0, i), load(paused.forwards, (number, i)))
    for row in range(len(block.scalars)):
        store(block.scalars, row, load(paused.scalars, (number, row)))
    for slot in range(paused.motion.shape[1]):
        for factor in range(paused.motion.shape[2]):
            store(block.motion, (slot, factor), load_narrow(paused.motion, (number, slot, factor)))

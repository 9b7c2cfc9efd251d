"""Launches in several threads of a caller's program."""

import copy
import gc
import logging
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import threadpoolctl

import gridlmm
from gridlmm.messages import quietly
from gridlmm.store import checkpoints


def process_state():
    loggers = {name: each for name, each in logging.root.manager.loggerDict.items() if isinstance(each, logging.Logger)}
    settings = {name: (each.level, each.handlers[:], each.filters[:]) for name, each in loggers.items()}
    return {
        **{f"logger {name}": each for name, each in settings.items() if any(each)},
        "dask": copy.deepcopy(dask.config.config),
        "warnings": warnings.filters[:],
        "gc": (gc.get_threshold(), gc.get_freeze_count() > 1000),
        "threads": [pool["num_threads"] for pool in threadpoolctl.threadpool_info()],
    }


def test_launches_that_overlap_leave_the_process_as_it_was(tmp_path, monkeypatch):
    def run(seed):
        folder = f"hydra.run.dir={tmp_path}/{seed}"
        return gridlmm.run([f"seed={seed}", folder, f"simulation.paths={32 * seed}", "cluster.dashboard=null"])

    monkeypatch.setattr(logging.getLogger("gridlmm"), "propagate", False)  # as in a program with no logging
    gridlmm.open_study(run(1))  # the libraries set themselves up as they load
    before, working, first_ended = process_state(), {seed: threading.Event() for seed in (2, 3)}, threading.Event()

    def save(folder, *arguments, save=checkpoints.save):
        seed = int(folder.location.split("/")[-2])
        working[seed].set()
        assert (working[3] if seed == 2 else first_ended).wait(120)
        save(folder, *arguments)

    monkeypatch.setattr(checkpoints, "save", save)
    with ThreadPoolExecutor(2) as threads:
        first = threads.submit(run, 2)
        assert working[2].wait(120)
        second = threads.submit(run, 3)
        first.add_done_callback(lambda _: first_ended.set())  # the first in is the first out
        assert [gridlmm.open_study(each.result()).sizes["scenario"] for each in (first, second)] == [64, 96]
    assert process_state() == before
    assert (tmp_path / "2/gridlmm.log").read_text().count("points: 1") == 1


def test_a_trial_calibration_silences_no_other_thread(caplog):
    logger = logging.getLogger("gridlmm.calibration.methods")
    with quietly(), ThreadPoolExecutor(1) as thread:
        logger.warning("of the trial")
        thread.submit(logger.warning, "of another launch").result()
    assert caplog.messages == ["of another launch"]

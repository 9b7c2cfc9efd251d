"""A launch in miniature, through the real claim. As a program, it kills launches at every step, or races them."""

import os
import signal
import sys
import time
from itertools import count, product
from pathlib import Path

from gridlmm.errors import InputError
from gridlmm.store.claim import REPLACEMENT, beginning, claim, finish, inspect
from gridlmm.store.folder import WORK, Folder
from gridlmm.store.state import FORMAT_VERSION, ROOT, complete_metadata, root_metadata, write_root

CHANGES = ("os.rename", "os.remove", "os.rmdir", "os.mkdir")


def launch(store, run, *, resume=False, overwrite=False, midway=lambda: None):
    """The run called `run` has the arrays `both` and `run`, and each holds its name."""

    def decide(folder):
        return inspect(folder, resume=resume, overwrite=overwrite, changes=lambda was: ["run"] * (was["run"] != run))

    if decide(store).settled:
        return
    with claim(store) as held:
        target = decide(held)
        folder, arrays = target.working(held), dict.fromkeys(("both", run))
        if not target.resumed:
            attributes = {"format_version": FORMAT_VERSION, "versions": {"gridlmm": ""}, "complete": False, "run": run}
            with beginning(held, target):
                write_root(folder, {"attributes": attributes, "consolidated_metadata": {"metadata": arrays}})
                for name in arrays:
                    folder.write(f"{name}/{ROOT}", [b"{}"])
        midway()
        for name in arrays:
            if not (target.resumed and target.resumed["complete"]) and not folder.exists(f"{WORK}/{name}"):
                folder.write(f"{name}/c/0", [run.encode()])
                folder.write(f"{WORK}/{name}", [b""])
        write_root(folder, root_metadata(folder), complete=True)
        finish(held)


def whole_run(store):
    """The run that a reader is shown, if any. It must be all there, and unmixed."""
    try:
        run = complete_metadata(store)["attributes"]["run"]
    except InputError:
        return None
    assert store.names() - {WORK} == {ROOT, "both", run}
    assert store.read("both/c/0") == store.read(f"{run}/c/0") == run.encode()
    return run


def _forked(function):
    if not (child := os.fork()):
        try:
            function()
        except InputError:
            os._exit(2)
        os._exit(0)
    return child


def _exit_code(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def _launch_and_die(store, step, overwrite):
    steps = count()

    def watch(event, arguments):
        writes = event == "open" and arguments[2] & os.O_CREAT
        if (writes or event in CHANGES) and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    launch(store, "new", overwrite=overwrite)


def kill_at_every_step(folder):
    kills = 0
    for replacing, resume in product((False, True), repeat=2):
        for step in count():
            store = Folder.at(folder / f"{replacing}-{resume}-{step}")
            if replacing:
                launch(store, "old")
            code = _exit_code(_forked(lambda: _launch_and_die(store, step, replacing)))  # noqa: B023
            if replacing and not whole_run(store):
                assert complete_metadata(store.inside(REPLACEMENT))["attributes"]["run"] == "new"
            whole_run(store)
            launch(store, "new" if resume else "third", resume=resume, overwrite=replacing or not resume)
            assert whole_run(store) == ("new" if resume else "third")
            assert not store.exists(WORK)
            if code == 0:
                break
            assert code == -signal.SIGKILL
            kills += 1
    return kills


def race(folder):
    """Four launches at once, of which exactly one may get to write."""
    for attempt in range(25):
        store, start = Folder.at(folder / str(attempt) / "a.zarr"), time.time() + 0.02

        def rival(run, store=store, start=start):
            time.sleep(max(start - time.time(), 0))
            launch(store, run, midway=lambda: Path(f"{store.location}.{run}").touch())

        codes = [_exit_code(child) for child in [_forked(lambda: rival(run)) for run in "abcd"]]  # noqa: B023
        assert sorted(codes) == [0, 2, 2, 2], codes
        assert whole_run(store) == "abcd"[codes.index(0)]
        assert len(list((folder / str(attempt)).iterdir())) == 2
    return attempt + 1


if __name__ == "__main__":
    print(globals()[sys.argv[1]](Path(sys.argv[2])))

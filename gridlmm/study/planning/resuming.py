"""Whether a stored run is this one, so that it can be resumed."""

import hashlib
from collections.abc import Mapping
from typing import Any

import yaml

from gridlmm.settings import Settings
from gridlmm.study.inputs.prepare import Prepared
from gridlmm.study.planning.contents import attributes_of
from gridlmm.study.planning.plan import Plan
from gridlmm.study.sweep import LAUNCH_KEYS, flattened, label_text, within

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def changes_since(prepared: Prepared, stored: Mapping[str, Any]) -> list[str]:
    """How this run's settings, input files or code differ from those in a store's attributes."""
    now = attributes_of(prepared)
    old, new = (flattened(yaml.load(attributes["config"], _LOADER)) for attributes in (stored, now))
    # An earlier release lacks the newer keys.
    old = {key: value for key, value in flattened(Settings().model_dump(mode="json")).items() if key in new} | old
    changes = [
        f"{key} was {_brief(old.get(key))} and is now {_brief(new.get(key))}"
        for key in new | old
        if old.get(key) != new.get(key) and not within(key, (*LAUNCH_KEYS, "simulation.chunk"))
    ]
    if not changes:
        changes += [
            f"the file {name} has changed"
            for name in now["inputs"] | stored["inputs"]
            if now["inputs"].get(name) != stored["inputs"].get(name)
        ]
        changes += ["the sweep's points or their order differ"] * (now["sweep_sha256"] != stored["sweep_sha256"])
    will_write = not stored["complete"] or prepared.sweep.launch.output.overwrite
    if will_write and (was := stored["versions"]["gridlmm"]) != now["versions"]["gridlmm"]:
        changes.append(f"it was started by gridlmm {was}, and this is {now['versions']['gridlmm']}")
    return changes


def _brief(value: Any) -> str:
    text = label_text(value)
    return text if len(text) < 200 else f"{text[:90]}...{text[-90:]} ({len(value):,} long)"


def fingerprint(plan: Plan) -> str:
    """Of how the work is cut. A checkpoint is found by name, so a name must keep its meaning."""
    cut = [plan.layout.piece, [unit.name for unit in plan.units], [each.job.parameters for each in plan.jobs]]
    runs_of_days = [edges for each in plan.jobs if (edges := each.day_edges())]
    return hashlib.sha256(repr([cut, runs_of_days]).encode()).hexdigest()

"""A program written against release 1 keeps working.

jobs/record_interface.py recorded release_1.json from that release. When a test fails, mend the code, not the record.
"""

import copy
import json
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import pytest

from gridlmm.cli.compose import Composer
from gridlmm.settings import Settings, validated
from jobs.record_interface import describe, look_up

RELEASE = json.loads(Path(__file__).with_name("release_1.json").read_text(encoding="utf-8"))
POSITIONAL = ("positional_only", "positional_or_keyword")
VARIADIC = ("var_positional", "var_keyword")


def broken_calls(old, new):
    """Why a call that fitted the `old` parameters may not fit the `new` ones."""

    def identity(parameter):  # no caller sees the name of *args or **kwargs
        return parameter["kind"] if parameter["kind"] in VARIADIC else parameter["name"]

    left = {identity(parameter): parameter for parameter in new}
    for was in old:
        name, now = was["name"], left.pop(identity(was), None)
        if now is None:
            yield f"{name} is gone"
            continue
        if now["kind"] not in (was["kind"], "positional_or_keyword"):
            yield f"{name} is now {now['kind']}"
        elif was["kind"] in (*POSITIONAL, "var_positional") and now["position"] != was["position"]:
            yield f"{name} has moved"
        if was["has_default"] and not now["has_default"]:
            yield f"{name} is now required"
        elif was["default"] not in (None, now["default"]):
            yield f"{name} has another default"
    for name, now in left.items():
        if not now["has_default"] and now["kind"] not in VARIADIC:
            yield f"{name} is new and required"


def breaches(old, new):
    """Why a program that used what `old` describes may fail on what `new` does."""
    if new["kind"] != old["kind"] and (old["kind"], new["kind"]) != ("method", "class method"):
        yield f"the {old['kind']} is now of kind {new['kind']}"
        return
    if old.get("value") not in (None, new.get("value")):
        yield f"the value {old['value']} is now {new['value']}"
    yield from broken_calls(old.get("parameters", []), new.get("parameters", []))
    if old["kind"] != "class":
        return
    yield from (f"it is no longer a {base}" for base in old["bases"] if base not in new["bases"])
    yield from (f"subclasses must now define {name}" for name in new["abstract"] if name not in old["abstract"])
    if old["unpacks_to"] and new["unpacks_to"] != old["unpacks_to"]:
        yield "it unpacks to other fields"
    for name, member in old["members"].items():
        if name in new["members"]:
            yield from (f".{name}: {breach}" for breach in breaches(member, new["members"][name]))
        else:
            yield f".{name} is gone"


@pytest.mark.parametrize("name", RELEASE["names"])
def test_a_public_name_takes_every_call_that_it_took(name):
    assert list(breaches(RELEASE["names"][name], describe(look_up(name)))) == []


@pytest.fixture(scope="module")
def compose():
    composer = Composer()
    return lambda *overrides: [point.config for point in composer.compose(overrides).points]


def override(key, value):
    return f"{key}={json.dumps(value)}"


def test_every_key_can_be_set(compose):
    (config,) = compose(*(override(key, about["default"]) for key, about in RELEASE["keys"].items()))
    validated(Settings, config)


def test_every_choice_is_valid(compose):
    # Composing is slow, and does not look at values: the test above does it for every key.
    (defaults,) = compose()
    for key, about in RELEASE["keys"].items():
        *sections, name = key.split(".")
        for choice in about["choices"]:
            config = copy.deepcopy(defaults)
            reduce(dict.__getitem__, sections, config)[name] = choice
            validated(Settings, config)


@pytest.mark.parametrize(
    ("group", "option"), [(group, option) for group, options in RELEASE["groups"].items() for option in options]
)
def test_every_option_of_a_group_composes(compose, group, option):
    for config in compose(f"{'+' if group == 'experiment' else ''}{group}={option}"):
        validated(Settings, config)


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda a, b, c=1, *, d=2: 0, []),
        (lambda a, b=0, c=1, d=2, e=3, *more, f=4, **others: 0, []),
        (lambda a, b, *, d=2: 0, ["c is gone"]),
        (lambda a, b, z=1, *, d=2: 0, ["c is gone"]),
        (lambda b, a, c=1, *, d=2: 0, ["a has moved", "b has moved"]),
        (lambda a, b, z=0, c=1, *, d=2: 0, ["c has moved"]),
        (lambda a, b, c=1, *, d=2, e: 0, ["e is new and required"]),
        (lambda a, b, c, *, d=2: 0, ["c is now required"]),
        (lambda a, b, c=1, *, d=3: 0, ["d has another default"]),
        (lambda a, b, *, c=1, d=2: 0, ["c is now keyword_only"]),
        (lambda a, /, b, c=1, *, d=2: 0, ["a is now positional_only"]),
    ],
)
def test_the_check_catches_a_changed_signature(changed, expected):
    assert list(breaches(describe(lambda a, b, c=1, *, d=2: 0), describe(changed))) == expected


def test_the_check_catches_a_changed_class_or_constant():
    class Before:
        def __init__(self, size):
            self.size, self.name = size, ""

        def scale(self, factor=1): ...

    @dataclass
    class After:
        size: int

        def scale(self, factor): ...

    class Short(NamedTuple):
        first: int

    class Longer(NamedTuple):
        first: int
        second: int = 0

    assert list(breaches(describe(Before), describe(After))) == [".name is gone", ".scale: factor is now required"]
    assert list(breaches(describe(Short), describe(Longer))) == ["it unpacks to other fields"]
    assert list(breaches(describe(1), describe(-1))) == ["the value 1 is now -1"]

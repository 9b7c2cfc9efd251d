"""Composed points to a sweep of typed settings, with the checks that span keys and points."""

import logging
from collections.abc import Sequence
from functools import reduce
from operator import attrgetter
from typing import Any

from gridlmm.cli.compose import Composed, Point
from gridlmm.credentials import leaves
from gridlmm.errors import InputError
from gridlmm.settings import Section, Settings, as_declared, keys_of, validated
from gridlmm.study.sweep import GROUP_KEYS, Sweep, flattened, label_text, within

log = logging.getLogger(__name__)

_ONE_TO_A_LAUNCH = ("task", "source", "resume", "dry_run", "cluster", "output", "sensitivities.kinds", "risk.objective")

_OF_EACH_CURRENCY = ("curve", "discount_curve", "history", "fixings", "volatility", "caps", "correlation")
_LAYOUT_KEYS = {
    **dict.fromkeys(("curve", "discount_curve", "history"), "only date maturity value unit maturity_unit quote"),
    "fixings": "only date maturity value unit maturity_unit index",
    **dict.fromkeys(("volatility", "caps"), "only date maturity tenor strike value unit maturity_unit strikes"),
    **dict.fromkeys(("correlation", "cross_correlation"), ""),
    **dict.fromkeys(("portfolio", "csa", "limits", "capital"), "only"),
    "stress": "only unit",
    **dict.fromkeys(("credit", "own_credit"), "only date unit"),
}


def validate(composed: Composed) -> Sweep:
    points, known = composed.points, set(keys_of(Settings))
    keys = list(dict.fromkeys(key for point in points for key in point.swept))
    for key in keys:
        if within(key.partition("@")[0], _ONE_TO_A_LAUNCH):
            raise InputError(f"{key} cannot be swept: one launch has one {key}.")
    settings = _typed(points)
    for each in points:
        _require_swept_values(each)
    for name in _ONE_TO_A_LAUNCH:
        if any(attrgetter(name)(each) != attrgetter(name)(settings[0]) for each in settings):
            raise InputError(f"The sweep's points differ in {name}, and one launch has one {name}.")

    def label(key: str, point: Point, typed: Settings) -> Any:
        if key not in known and key in point.swept:
            value = point.swept[key]
            return label_text(value) if isinstance(value, list | dict) else value
        return (
            reduce(getattr, GROUP_KEYS.get(key, key).split("."), typed) if key in known or key in GROUP_KEYS else None
        )

    swept = {key: [label(key, *pair) for pair in zip(points, settings, strict=True)] for key in keys}
    helpers = {key: _following(key, settings, points) for key in keys if within(key, list(composed.helpers))}
    swept |= {key: _as_numbers(swept[key], helpers[key]) for key in helpers}
    seen = set()
    for labels in zip(*swept.values(), strict=True):
        if labels in seen:
            twice = " ".join(f"{key}={value}" for key, value in zip(keys, labels, strict=True))
            raise InputError(f"The sweep has the point {twice} twice. Remove the value that repeats another.")
        seen.add(labels)
    sweep = Sweep(settings, swept, frozenset(composed.given).union(*helpers.values()), helpers=helpers)
    _check_launch(sweep.launch)
    _check_decimals(settings)
    for point in settings:
        _check_layouts(point)
    return sweep


def _require_swept_values(point: Point) -> None:
    """A swept dict is its point's label, so nothing later may undo a part of it."""
    for key, swept in point.swept.items():
        for leaf, value in leaves(swept, key) if isinstance(swept, dict) else ():
            if "${" not in str(value) and flattened(point.config).get(leaf, value) != value:
                raise InputError(f"{leaf} is given twice: in the sweep over {key}, and after it. Give it once.")


def _as_numbers(labels: list[Any], following: set[str]) -> list[Any]:
    """A key of the user's own keeps its text, unless it serves as a number."""
    return next((found for key in sorted(following) if (found := as_declared(key, labels)) != labels), labels)


def _following(helper: str, settings: Sequence[Settings], points: Sequence[Point]) -> set[str]:
    """The keys that change with a swept key of the user's own, while the other swept keys stand still."""
    firsts, found = dict[str, Settings](), set[str]()
    for point, composed in zip(settings, points, strict=True):
        first = firsts.setdefault(repr(composed.swept | {helper: None}), point)
        if changed := {name for name, part in point if part != getattr(first, name)}:
            old, new = (flattened(each.model_dump(include=changed)) for each in (first, point))
            found |= {key for key in old | new if old.get(key) != new.get(key)}
    if not found and len(firsts) < len(settings):
        raise InputError(f"{helper} is swept, but is not a key of gridlmm, and no key follows it as ${{{helper}}}.")
    return found


def _check_layouts(point: Settings) -> None:
    """A key that its file's reader would pass over is refused."""
    usable = _LAYOUT_KEYS | dict.fromkeys(point.market.index_curves, _LAYOUT_KEYS["curve"])
    usable |= {"volatility": "unit"} if point.volatility.method == "loadings" else {}
    for code, currency in point.currencies.items():
        own = {name: _LAYOUT_KEYS[name] for name in _OF_EACH_CURRENCY} | {"fx": "only", "fx_history": "only date value"}
        own |= dict.fromkeys(currency.market.index_curves, _LAYOUT_KEYS["curve"])
        usable |= {f"{code}_{name}": keys for name, keys in own.items()}
    for name, layout in point.files.layout.items():
        if name not in usable:
            raise InputError(f"files.layout.{name} is the layout of no file. The files are {', '.join(usable)}.")
        keys = ["sheet", "header_row", "ignore", *usable[name].split()]
        if idle := [key for key, value in layout if value and key not in keys]:
            raise InputError(f"files.layout.{name}.{idle[0]} does not apply to that file. It takes {', '.join(keys)}.")


def _typed(points: Sequence[Point]) -> list[Settings]:
    """Points share the sections that the sweep leaves alone, so each is validated once."""
    sections: dict[int, Section] = {}
    settings = []
    for point in points:
        each = validated(Settings, {name: sections.get(id(part), part) for name, part in point.config.items()})
        sections |= {id(part): getattr(each, name) for name, part in point.config.items() if isinstance(part, dict)}
        settings.append(each)
    return settings


def _check_launch(launch: Settings) -> None:
    if (launch.cluster.kind == "existing") != bool(launch.cluster.address):
        raise InputError("cluster=existing and cluster.address=tcp://host:port go together.")


def _check_decimals(points: Sequence[Settings]) -> None:
    """Catch a percentage given for a decimal. A large shift or hazard may be meant, so it is only warned of."""
    doubtful: set[tuple[str, float]] = set()
    for point in points:
        rates = {
            "model.shift": point.model.shift,
            **{f"currencies.{code}.model.shift": each.model.shift for code, each in point.currencies.items()},
            "credit.hazard": point.credit.hazard,
            "credit.own_hazard": point.credit.own_hazard,
        }
        doubtful |= {(key, rate) for key, rate in rates.items() if rate >= 0.5}
    for key, rate in sorted(doubtful):
        log.warning("%s=%g is %g%%. It is a decimal: 1%% is 0.01.", key, rate, 100 * rate)

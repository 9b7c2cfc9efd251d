"""Composed points to a sweep of typed settings, with the checks that span keys and points."""

import logging
from collections.abc import Sequence
from functools import reduce
from typing import Any

from gridlmm.cli.compose import Point
from gridlmm.errors import InputError
from gridlmm.settings import Section, Settings, is_users_own, keys_of, unknown_key, validated
from gridlmm.study.sweep import Sweep, within

log = logging.getLogger(__name__)

_ONE_TO_A_LAUNCH = ("task", "source", "resume", "dry_run", "cluster", "output")
_GROUP_KEYS = {"csa": "csa.kind", "volatility": "volatility.method"}

_LAYOUT_KEYS = {
    **dict.fromkeys(("curve", "discount_curve", "history"), "only date maturity value unit maturity_unit quote"),
    "fixings": "only date maturity value unit maturity_unit index",
    **dict.fromkeys(("volatility", "caps"), "only date maturity tenor strike value unit maturity_unit strikes"),
    "correlation": "",
    **dict.fromkeys(("portfolio", "csa"), "only"),
    **dict.fromkeys(("credit", "own_credit"), "only date unit"),
}


def validate(points: Sequence[Point], given: Sequence[str]) -> Sweep:
    keys, known = list(dict.fromkeys(key for point in points for key in point.swept)), set(keys_of(Settings))
    for key in keys:
        if within(key, _ONE_TO_A_LAUNCH):
            raise InputError(f"{key} cannot be swept: one launch has one {key}.")
        if "." in key and key not in known and not is_users_own(key):
            raise InputError(unknown_key(key))
    settings = _typed(points)
    for name in _ONE_TO_A_LAUNCH:
        if any(getattr(each, name) != getattr(settings[0], name) for each in settings):
            raise InputError(f"The sweep's points differ in {name}, and one launch has one {name}.")

    def label(key: str, point: Point, typed: Settings) -> Any:
        if key not in known and key in point.swept:
            return point.swept[key]
        return (
            reduce(getattr, _GROUP_KEYS.get(key, key).split("."), typed) if key in known or key in _GROUP_KEYS else None
        )

    swept = {key: [label(key, *pair) for pair in zip(points, settings, strict=True)] for key in keys}
    seen = set()
    for labels in zip(*swept.values(), strict=True):
        if labels in seen:
            twice = " ".join(f"{key}={value}" for key, value in zip(keys, labels, strict=True))
            raise InputError(f"The sweep has the point {twice} twice. Remove the repeated value.")
        seen.add(labels)
    sweep = Sweep(settings, swept, frozenset(given))
    _check_launch(sweep.launch)
    _check_decimals(settings)
    for point in settings:
        _check_layouts(point)
    return sweep


def _check_layouts(point: Settings) -> None:
    """A key that its file's reader would pass over is refused."""
    usable = _LAYOUT_KEYS | dict.fromkeys(point.market.index_curves, _LAYOUT_KEYS["curve"])
    usable |= {"volatility": "unit"} if point.volatility.method == "loadings" else {}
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
            "credit.hazard": point.credit.hazard,
            "credit.own_hazard": point.credit.own_hazard,
        }
        doubtful |= {(key, rate) for key, rate in rates.items() if rate >= 0.5}
    for key, rate in sorted(doubtful):
        log.warning("%s=%g is %g%%. It is a decimal: 1%% is 0.01.", key, rate, 100 * rate)

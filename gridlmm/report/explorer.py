"""The data behind the page's interactive chart, cut down to the room that it has. `explorer.js` draws it."""

import base64
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.report.charts.canvas import evenly
from gridlmm.report.limit import Verdict
from gridlmm.report.results import Results
from gridlmm.report.tables import PROFILE_UNITS, PROFILES
from gridlmm.report.text import one_line, percent, value_text
from gridlmm.risk.backtest import exceeds
from gridlmm.store.variables import BACKTESTED, RESULTS, backtest_names

_ENOUGH_DATES, _FEWEST_DATES, _ENOUGH_ORIGINS = 80, 48, 120
_BYTES, _THINNED_BYTES = 4, 6  # of a figure, and of one with its date's place
_FEWER_PROFILES = (("pfe", "epe", "es", "ene"), ("pfe", "epe"))
_RANK_BINS = 10

Payload = dict[str, Any]


class Explorer(NamedTuple):
    payload: Callable[[int], Payload]  # from the bytes that its arrays may take


def _packed(array: np.ndarray, dtype: str = "<f4") -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.ascontiguousarray(array, dtype).data).decode()


def _sweep(results: Results, points: Ints) -> Payload:
    """Each varying key's values, and each point's places among them."""
    values = {key: results.values(key, points) for key in results.varying(points)}
    places = {key: {value: place for place, value in enumerate(own)} for key, own in values.items()}
    return {
        "keys": [{"name": one_line(key), "values": list(map(value_text, own))} for key, own in values.items()],
        "points": [[own[results.swept[key][point]] for key, own in places.items()] for point in points.tolist()],
    }


def _left_out(**counts: tuple[int, int]) -> str:
    parts = [
        f"{kept:,} of {every:,} {noun.replace('_', ' ')}" for noun, (kept, every) in counts.items() if kept < every
    ]
    return f"To stay small, this chart has {' and '.join(parts)}. The store has them all. " * bool(parts)


def thinned(profiles: Floats, dates: int) -> Ints:
    """The places of so many dates of each profile: the highest of each run of them, up to where it has died away."""
    places = np.zeros((*profiles.shape[:-1], dates), np.int64)
    for own, profile in zip(places.reshape(-1, dates), profiles.reshape(-1, profiles.shape[-1]), strict=True):
        sizes = np.nan_to_num(np.abs(profile), nan=-1)
        last = min(int(np.flatnonzero(sizes > 0).max(initial=0)) + 1, len(sizes) - 1)
        width = -(-last // (dates - 2))
        runs = np.pad(sizes[:last], (0, width * (dates - 2) - last), constant_values=-2).reshape(-1, width)
        own[1:] = np.r_[np.minimum(runs.argmax(axis=1) + width * np.arange(dates - 2), last), last]
    return places


def _curves(results: Results, names: Sequence[str], prefix: str) -> int:
    """Of one netting set or counterparty at one point."""
    held = (prefix + name for name in names if prefix + name in results)
    return sum(results.shape("level")[0] if "level" in RESULTS[name].dims else 1 for name in held)


def _block(results: Results, name: str, points: int, places: Ints, dates: int, *, with_errors: bool) -> list[Payload]:
    """One to each level, if the profile has levels. Its arrays are by point, name and date."""
    scale, is_thinned = PROFILE_UNITS.get(name, (1, ""))[0], dates < results.shape("time")[0]

    def kept(block: Floats, axis: int) -> Floats:
        own = scale * block[:, places]
        chosen = thinned(own, dates) if is_thinned else np.broadcast_to(np.arange(dates), own.shape)
        return np.stack([np.take_along_axis(own, chosen, axis), chosen], axis=-1)

    def by_level(array: np.ndarray) -> np.ndarray:
        return np.moveaxis(array, 2, 0) if "level" in RESULTS[name].dims else array[None]

    blocks: list[Payload] = [
        {"values": _packed(own[..., 0]), "places": _packed(own[..., 1], "<u2") if is_thinned else None}
        for own in by_level(results.over_time(name, kept, points))
    ]
    peak = name.replace("epe", "peak_epe").replace("pfe", "peak_pfe")
    wanted = {"errors": f"{name}_stderr"} if with_errors else {}
    wanted |= {"peaks": peak, "peakTimes": f"{peak}_time"} if f"{peak}_time" in results else {}
    for key, variable in wanted.items():
        if variable in results:
            for block, own in zip(blocks, by_level(results.read(variable, slice(points))[:, places]), strict=True):
                block[key] = _packed(own)
    return blocks


def _places_of(owner: str, places: dict[str, int]) -> list[int]:
    """Swept portfolios may give a netting set several counterparties, which the store joins."""
    return [places[name] for name in ([owner] if owner in places else owner.split(" | ")) if name in places]


def profiles(results: Results, verdict: Verdict | None, point: int, room: int) -> Payload:
    """It opens at `point`. For want of room it drops measures, then dates, then the smallest names, then points."""
    sets, points, times = results.largest(results.points), len(results.points), results.read("time")
    parties = np.zeros(0, np.int64)
    if results.has_counterparties:
        parties = np.argsort(-np.fmax.reduce(results.at_level("counterparty_peak_pfe")), kind="stable")
    every = [name for name in dict.fromkeys([*_FEWER_PROFILES[0], *PROFILES]) if name in results]
    for names in (every, *_FEWER_PROFILES):
        curves = points * (
            len(sets) * _curves(results, names, "") + len(parties) * _curves(results, names, "counterparty_")
        )
        dates = len(times) if _BYTES * curves * len(times) <= room else room // (_THINNED_BYTES * curves)
        if dates >= min(len(times), _ENOUGH_DATES):
            break
    dates, counts = min(max(dates, _FEWEST_DATES), len(times)), (len(sets), len(parties))
    if (share := room / (curves * dates * (_BYTES if dates == len(times) else _THINNED_BYTES))) < 1:
        sets, parties = (each[: max(int(share * len(each)), 1)] for each in (sets, parties))
        points = min(int(points * share * sum(counts) / (len(sets) + len(parties))), points)
    with_errors = dates == len(times) and 1.5 * _BYTES * curves * dates <= room

    measures = []
    for name in names:
        if name not in _FEWER_PROFILES[0] and not np.nan_to_num(results.over_time(name)).any():
            continue
        blocks = _block(results, name, points, sets, dates, with_errors=with_errors)
        totals: Sequence[Payload | None] = [None] * len(blocks)
        if f"counterparty_{name}" in results:
            totals = _block(results, f"counterparty_{name}", points, parties, dates, with_errors=with_errors)
        levels = results.read("level").tolist() if "level" in RESULTS[name].dims else [None]
        measures += [
            {
                "title": PROFILES[name] + (f" {percent(level)}" if level else ""),
                "unit": PROFILE_UNITS.get(name, (1, "currency"))[1],
                "isLimited": name == "pfe" and place == int(results.level_places[point]),
                "sets": block,
                "counterparties": total,
            }
            for place, (level, block, total) in enumerate(zip(levels, blocks, totals, strict=True))
        ]
    party_names = results.read("counterparty")[parties].tolist() if len(parties) else []
    owners = results.read("netting_set_counterparty")[sets].tolist() if len(parties) else [""] * len(sets)
    party_places = {name: place for place, name in enumerate(party_names)}
    models = results.read("calibration_index")[:points].tolist()
    datings = {model: results.dating(np.array([models.index(model)])) for model in set(models)}
    limits = verdict.amount if verdict else np.full(points, np.nan)
    note = _left_out(
        measures=(len(names), len(every)),
        netting_sets=(len(sets), counts[0]),
        counterparties=(len(parties), counts[1]),
        points=(points, len(results.points)),
    )
    if dates < len(times):
        note += f"Of {len(times):,} dates, each curve keeps up to {dates}: the highest of each run of them."
    return _sweep(results, results.points[:points]) | {
        "kind": "profiles",
        "first": min(point, points - 1),
        "sets": [one_line(results.names[place]) for place in sets.tolist()],
        "counterparties": list(map(one_line, party_names)),
        "owners": [_places_of(each, party_places) for each in owners],
        "times": _packed(times, "<f8"),
        "dates": dates,
        "datings": [(own := datings[model]) and [str(own.today), own.days_a_year] for model in models],
        "limits": _packed(limits[:points]),
        "measures": measures,
        "note": note,
    }


def forecasts(results: Results, room: int) -> Payload:
    """Of a back-test. For want of room it drops origins, then netting sets, then points."""
    every_point, every_set, every_origin, horizons, bands = results.shape("backtest_band")
    cells = room // (len(BACKTESTED) * horizons * (bands + 3) * _BYTES)
    origins = min(max(cells // (every_point * every_set), _ENOUGH_ORIGINS), every_origin)
    sets = min(max(cells // (every_point * origins), 1), every_set)
    points = min(cells // (sets * origins), every_point)
    chosen = evenly(every_origin, origins)
    level = float(results.read("level").max())
    top, measures = results.read("band").tolist().index(level), []
    for what in BACKTESTED:
        names = backtest_names(what)
        outcomes, ranks, quantiles = (results.read(name, slice(points), slice(sets)).swapaxes(2, 3) for name in names)
        bins = np.minimum(ranks * _RANK_BINS, _RANK_BINS - 1)[..., None] // 1
        measures.append(
            {
                "title": what,
                "outcomes": _packed(outcomes[..., chosen]),
                "ranks": _packed(ranks[..., chosen]),
                "exceeded": _packed(exceeds(outcomes, quantiles[..., top])[..., chosen], "u1"),
                "bands": _packed(quantiles[..., chosen, :]),
                "counts": _packed((bins == np.arange(_RANK_BINS)).sum(axis=-2)),
            }
        )
    return _sweep(results, results.points[:points]) | {
        "kind": "forecasts",
        "first": 0,
        "sets": list(map(one_line, results.names[:sets])),
        "horizons": list(map(one_line, results.read("horizon").tolist())),
        "origins": results.dates("origin")[chosen].astype(str).tolist(),
        "bands": results.read("band").tolist(),
        "top": top,
        "bins": _RANK_BINS,
        "measures": measures,
        "note": _left_out(
            origins=(origins, every_origin), netting_sets=(sets, every_set), points=(points, every_point)
        ),
    }

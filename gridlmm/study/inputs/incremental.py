"""A stored study's points, crossed with the new trades of each of the command's."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridlmm.errors import InputError, listed
from gridlmm.settings import Settings
from gridlmm.store.models import SavedModel, read_row
from gridlmm.store.reading import Reader
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.margin_sets import Margined
from gridlmm.study.inputs.names import near_miss
from gridlmm.study.inputs.new_trades import NeedsTheBook, NewTrades, WithNewTrades
from gridlmm.study.inputs.prepare import Prepared, SharedSimulation, lay_terms
from gridlmm.study.inputs.rebuilding import as_settings, origin_of, stored_keys
from gridlmm.study.inputs.simulation import StoredSimulation
from gridlmm.study.inputs.stored import open_source, read_simulations
from gridlmm.study.sweep import (
    COMMAND_KEYS,
    GROUP_KEYS,
    LAUNCH_KEYS,
    POINT_GROUPS,
    Sweep,
    flattened,
    label_text,
    within,
)

log = logging.getLogger(__name__)

_OF_THE_COMMAND = (*COMMAND_KEYS, "portfolio", "files.layout.portfolio")
_READING_KEYS = ("files.date_order", "files.decimal", "files.encoding")  # on the command, for the new trades alone


def prepare_incremental(sweep: Sweep, inputs: InputFiles) -> Prepared:
    if not all(point.portfolio.file for point in sweep.points):
        raise InputError("task=incremental needs portfolio.file=FILE, with the new trades alone.")
    reader = open_source(sweep, inputs, ["portfolio", "market.fixings"])
    _refuse_unclear_reading(sweep)
    crossed, origins = _crossed(sweep, reader)
    stored, simulation_of = read_simulations(reader), reader.read("simulation_index")
    sharing: dict[tuple[object, ...], list[int]] = {}
    for parameter, (point, origin) in enumerate(zip(crossed.points, origins, strict=True)):
        sharing.setdefault((int(simulation_of[origin]), point.portfolio, point.files, point.market), []).append(
            parameter
        )
    models: dict[SavedModel, int] = {}
    simulations, companions, indexes = [], [], np.zeros(len(origins), int)
    for parameters in sharing.values():
        origin = origins[parameters[0]]
        own, row = stored[simulation_of[origin]], int(reader.read("calibration_index", origin))
        fitted = inputs.once(("model", row), lambda row=row: read_row(reader, row))  # type: ignore[misc]
        trades = NewTrades(own, fitted, crossed.points[parameters[0]], sweep.launch, inputs)
        saved, after, before = _added(trades, crossed.points, parameters, inputs)
        after.model = before.model = indexes[parameters] = models.setdefault(saved, len(models))
        _warn_of_new_sets(after, own, inputs)
        simulations.append(after)
        companions += [before] if before.margined else []
    _require_same_terms(sweep, reader, inputs)
    _warn_of_other_fixings(sweep, reader, inputs)
    return Prepared(
        crossed, inputs.hashes, list(models), indexes.tolist(), simulations, companions, origin=origin_of(reader)
    )


def _refuse_unclear_reading(sweep: Sweep) -> None:
    asked = sorted(sweep.given | sweep.varied)
    files = [key for key in asked if key.endswith(("file", "fixings")) and key != "portfolio.file"]
    for key in _READING_KEYS:
        if key in sweep.varied:
            raise InputError(f"task=incremental cannot sweep {key}.")
        if key in asked and files:
            raise InputError(
                f"{key} would serve the new trades alone, while {files[0]} is read as the source's files were. "
                "Write the trades as those files are, or first give the new terms to task=margin."
            )


def _crossed(sweep: Sweep, reader: Reader) -> tuple[Sweep, list[int]]:
    """And the source's point that each one comes from. What the command gives takes the place of the source's."""
    given = [
        *_OF_THE_COMMAND,
        *(key for key in sweep.given | sweep.varied if within(key, (*POINT_GROUPS, "files.layout", "market.fixings"))),
    ]
    labels = {key: reader.read(name).tolist() for name, key in reader.attributes["sweep"].items()}
    sharing = reader.read("simulation_index").tolist()
    # A sweep over the source's own books stays apart from that over the new trades.
    labels = {
        f"source_{key}"
        if within(key, ["portfolio"]) or key in sweep.helpers or key.startswith("source_")
        else key: values
        for key, values in labels.items()
        if not within(key, given) or within(key, ["portfolio"])
    }
    commands = [
        {key: value for key, value in flattened(point.model_dump()).items() if within(key, given)}
        for point in sweep.points
    ]
    found: dict[tuple[Any, ...], tuple[Settings, int, list[Any]]] = {}
    points_keys = stored_keys(reader)
    _warn_of_replaced_terms(points_keys, commands, sweep)
    for origin, keys in enumerate(points_keys):
        kept = {
            key: value
            for key, value in keys.items()
            if not within(key, given) or (within(key, ["portfolio.defaults"]) and value is not None)
        }
        for number, (command, point) in enumerate(zip(commands, sweep.points, strict=True)):
            own = [
                *(values[origin] for values in labels.values()),
                *(values[number] for values in sweep.swept.values()),
            ]
            try:
                merged = as_settings(
                    kept | {key: value for key, value in command.items() if not within(key, LAUNCH_KEYS)}
                )
            except InputError as error:
                raise InputError(
                    f"The terms of source={point.source} cannot be told: {error}. Give that key."
                ) from None
            output = point.output.model_copy(update={"rates": merged.output.rates})
            launch = {"cluster": point.cluster, "output": output, "resume": point.resume, "dry_run": point.dry_run}
            found.setdefault((sharing[origin], *own), (merged.model_copy(update=launch), origin, own))
    points, origins, rows = zip(*found.values(), strict=True)
    swept = dict(zip([*labels, *sweep.swept], map(list, zip(*rows, strict=True)), strict=True))
    return replace(sweep, points=list(points), swept=swept), list(origins)


def _warn_of_replaced_terms(source: list[dict[str, Any]], commands: list[dict[str, Any]], sweep: Sweep) -> None:
    """A choice such as csa=one_way brings all the keys of its group."""
    usual, asked = flattened(Settings().model_dump()), sweep.given | sweep.varied
    for key in commands[0]:
        if within(key, POINT_GROUPS) and key not in {*asked, *GROUP_KEYS.values()}:
            old, new = ({label_text(own.get(key)) for own in points} for points in (source, commands))
            if lost := sorted(old - new - {label_text(usual.get(key))}):
                log.warning(
                    "The source had %s=%s, and this run has %s: the choice of %s sets all its keys.",
                    *(key, ",".join(lost), ",".join(sorted(new)), key.partition(".")[0]),
                )


def _added(
    trades: NewTrades, points: Sequence[Settings], parameters: list[int], inputs: InputFiles
) -> tuple[SavedModel, WithNewTrades, SharedSimulation]:
    def margined(
        saved: SavedModel, after: WithNewTrades, before: SharedSimulation
    ) -> tuple[SavedModel, WithNewTrades, SharedSimulation]:
        after.parameters = before.parameters = parameters
        lay_terms(after, points, saved, inputs)
        _lay_same_terms(before, after)
        return saved, after, before

    found = None
    try:
        _, after, before = found = margined(*trades.on_stored_values())
        assert after.margined is not None
        is_coarse = any(each.totals != "exact" for each in after.margined.margin_sets)
        if is_coarse or after.needs_risk or after.needs_trades or after.lacks_positions or before.lacks_exchange_rates:
            found = None
            raise NeedsTheBook("These terms need more of the source's trades than it holds")
        if not all(
            each.sizes.is_settled
            for name, each in zip(after.outline.netting_sets, after.outline.holdings, strict=True)
            if name in after.annuities
        ):
            raise NeedsTheBook("Whether the longest trades are negligible depends on how the old and the new ones net")
    except NeedsTheBook as need:
        try:
            found = margined(*trades.with_the_book())
        except InputError as error:
            fault = f"{need}, and the source's book cannot be valued again: {str(error).rstrip('.')}."
            if not found:
                raise InputError(f"{fault} Mend that, or run task=exposure on both books.") from None
            log.warning("%s They are taken not to be, which may lower EEPE and mean collateral.", fault)
        else:
            message = f"{need}. So the source's book is valued again, with the new trades and without."
            inputs.say_once(log.info, message)
    return found


def _lay_same_terms(before: SharedSimulation, after: WithNewTrades) -> None:
    """On the netting sets that get new trades, and on the same dates as far as they last."""
    assert after.margined is not None
    outline, names = before.outline, after.outline.netting_sets
    places = {name: index for index, name in enumerate(outline.netting_sets) if name in after.annuities}
    if not (own := [each for each in after.margined.margin_sets if names[each.netting_set] in places]):
        return
    own = [
        replace(each, netting_set=places[names[each.netting_set]], limit=None, counterparty_limit=None) for each in own
    ]
    milestones = [day for each in own for day in outline.milestones(each.netting_set, each.agreement)]
    reported = np.union1d(after.margined.reported[after.margined.reported <= max(milestones)], milestones)
    days = np.arange(reported[-1] + 1)
    if all(each.totals != "exact" for each in own):
        needed = [each.days_needed(reported, np.array(outline.pay_days)) for each in {each.agreement for each in own}]
        days = np.union1d(np.concatenate(needed), outline.always_valued[outline.always_valued <= reported[-1]])
    days = np.union1d(days, [min(outline.last_day, days[-1])])
    before.margined = Margined([replace(each, reported=reported) for each in own], reported, days)
    if before.simulation and after.simulation:
        before.simulation = replace(before.simulation, regress=after.simulation.regress)


def _warn_of_new_sets(after: WithNewTrades, stored: StoredSimulation, inputs: InputFiles) -> None:
    known = stored.outline.netting_sets
    if new := [name for name in after.annuities if name not in known]:
        meant = next(filter(None, (near_miss(name, known) for name in new)), None)
        message = f"The source has no netting set {listed(new)}, so the new trades there net with nothing."
        message += f" Is {meant} meant?" if meant else f" It has {listed(known)}."
        inputs.say_once(log.warning, message)


def _require_same_terms(sweep: Sweep, reader: Reader, inputs: InputFiles) -> None:
    values = {str(value) for point in sweep.points for value in flattened(point.model_dump()).values()}
    named, hashes = values | {str(Path(value)) for value in values}, origin_of(reader)["inputs"]
    for name, digest in inputs.hashes.items():
        if hashes.get(name, digest) != digest and name not in named:
            raise InputError(
                f"{name} has changed since the source read it. To use it as it is now, give its key again."
            )


def _warn_of_other_fixings(sweep: Sweep, reader: Reader, inputs: InputFiles) -> None:
    hashes = origin_of(reader)["inputs"]
    names = {str(Path(point.market.fixings)) for point in sweep.points if point.market.fixings}
    if any(hashes.get(name) != inputs.hashes.get(name) for name in names) and any(
        keys["market.fixings"] for keys in stored_keys(reader) if "market.fixings" in keys
    ):
        log.warning(
            "market.fixings serves the new trades alone. The source's trades keep the fixings that they had; "
            "to correct one of those, run task=exposure."
        )

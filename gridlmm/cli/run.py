"""The one route from overrides to a result, for the command and for Python alike."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from gridlmm.cli.compose import Composer
from gridlmm.errors import InputError, printable

if TYPE_CHECKING:
    from distributed import Client

    from gridlmm.settings import Output
    from gridlmm.store.folder import Folder
    from gridlmm.study.sweep import Sweep

log = logging.getLogger(__name__)

_REPORT_KEYS = (
    *("task", "source", "dry_run", "risk.limit", "risk.levels", "cluster"),
    *("output.path", "output.overwrite", "output.storage_options", "output.report"),
)


class Result(NamedTuple):
    location: str | None
    text: str  # for standard output


def run(overrides: Sequence[str] = (), *, client: "Client | None" = None) -> Path | str | None:
    """Run what the command would with these overrides. A sweep needs no `-m`.

    It gives the path of the store or report: a `Path`, or text for a URL. A dry run prints its forecast and
    gives None. `client` is a Dask client to use in place of the `cluster` keys, and is left open.
    """
    if isinstance(overrides, str):
        raise InputError('gridlmm.run takes a list of overrides, as in ["csa.threshold=0,5e5", "seed=1"].')
    with logging_to_stderr():
        result = execute(Composer(), [text for text in overrides if text not in ("-m", "--multirun")], client=client)
    if result.location is None:
        print(result.text)
        return None
    return result.location if "://" in result.location else Path(result.location)


def execute(
    composer: Composer, texts: Sequence[str], *, client: "Client | None" = None, multirun: bool = True
) -> Result:
    from gridlmm.cli.validate import validate

    overrides = composer.parse(texts)
    for override in overrides:
        if override.is_sweep_override() and not multirun:
            raise InputError(f"{override.input_line} is a sweep: add -m. For a value with a comma in it, use quotes.")
    keys = [override.key_or_group for override in overrides]
    for number, override in enumerate(overrides):
        if override.is_sweep_override() and keys.count(keys[number]) > 1:
            raise InputError(f"{keys[number]} is given twice. Give a swept key once.")
    sweep = validate(composer.points(overrides), keys)
    if sweep.launch.task == "report":
        return _report(sweep)
    output = sweep.launch.output
    if output.report and not sweep.launch.resume:
        _require_room_for_page(output)

    from gridlmm.grid.launch import launch

    folder, forecast = launch(sweep, client)
    if folder is None:
        return Result(None, "\n".join(f"{name:<15} {figure}" for name, figure in forecast.items()))
    from gridlmm.report.summary import summarise
    from gridlmm.store.reading import Reader

    summary = summarise(Reader(folder))
    if output.report:
        _add_page(folder, overwrite=output.overwrite)
    return Result(folder.location, f"{summary}\n{folder.location}")


def _report(sweep: "Sweep") -> Result:
    from gridlmm.report.limit import judge, sentences
    from gridlmm.report.results import Results
    from gridlmm.report.writing import page_beside, require_free, write_report
    from gridlmm.store.folder import Folder
    from gridlmm.store.reading import Reader
    from gridlmm.study.sweep import within

    risk, output = sweep.launch.risk, sweep.launch.output
    if sweep.swept:
        raise InputError(f"task=report takes no sweep, and {next(iter(sweep.swept))} is swept. Give one value.")
    if unusable := sorted(key for key in sweep.given if not within(key, _REPORT_KEYS)):
        raise InputError(
            f"task=report shows a store as it is, and cannot change {unusable[0]}. It takes risk.limit, and one of "
            "the store's risk.levels. For new csa, credit or risk keys, run task=margin."
        )
    store = Folder.at(str(sweep.launch.source), output.storage_options)
    results = Results(Reader(store, "source"), max(risk.levels) if "risk.levels" in sweep.given else None)
    if risk.limit is not None and "peak_pfe" not in results:
        raise InputError(f"risk.limit applies to peak PFE, which a store of task={results.task} does not have.")
    file = Folder.at(output.path, output.storage_options) if output.path else page_beside(store)
    require_free(file, overwrite=output.overwrite)
    verdict = judge(results, risk.limit)
    answer = "".join(f"{line}\n" for line in [*sentences(results, verdict), ""]) if verdict else ""
    if sweep.launch.dry_run:
        return Result(None, f"{answer}Would write {file.location}")
    write_report(results, verdict, store, file, overwrite=output.overwrite)
    return Result(file.location, answer + file.location)


def _require_room_for_page(output: "Output") -> None:
    """A store that is in the way too has a message of its own."""
    from gridlmm.report.writing import page_beside, require_free
    from gridlmm.store.folder import Folder

    if output.path and not (store := Folder.at(output.path, output.storage_options)).exists():
        require_free(page_beside(store), overwrite=output.overwrite)


def _add_page(store: "Folder", *, overwrite: bool) -> None:
    """Whatever goes wrong here, the study has finished, and the user must learn where it is."""
    log.info("Finished %s. Drawing its report.", store.location)
    try:
        from gridlmm.report.limit import judge
        from gridlmm.report.results import Results
        from gridlmm.report.writing import page_beside, require_free, write_report
        from gridlmm.store.reading import Reader

        results, file = Results(Reader(store)), page_beside(store)
        require_free(file, overwrite=overwrite)
        write_report(results, judge(results), store, file, overwrite=overwrite)
    except Exception as error:
        reason = str(error) if isinstance(error, InputError) else f"{error!r}."
        log.warning("The study is complete, but its report was not written: %s Try task=report.", reason)
    else:
        log.info("Report: %s", file.location)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + printable(record.getMessage())


class _Handler(logging.Handler):
    """Says each thing once, however many of a sweep's models it is true of."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if (line := self.format(record)) not in self._said:
                self._said.add(line)
                # A progress bar swaps sys.stderr, to keep lines above itself.
                print(line, file=sys.stderr, flush=True)
        except Exception:
            self.handleError(record)


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Show gridlmm's log, unless the program has set up logging itself."""
    logger, handler = logging.getLogger("gridlmm"), _Handler()
    if logger.hasHandlers():
        yield
        return
    handler.setFormatter(_Formatter())
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(level or logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)

"""The way from a `Study` to a finished store and its summary."""

import logging

from distributed import Client

from gridlmm.errors import InputError
from gridlmm.grid.launch import launch
from gridlmm.report.limit import judge
from gridlmm.report.results import Results
from gridlmm.report.summary import summarise
from gridlmm.report.writing import page_beside, require_free, write_report
from gridlmm.store.folder import Folder
from gridlmm.store.reading import Reader
from gridlmm.study.planning.plan import Study
from gridlmm.study.sweep import Result, Sweep

log = logging.getLogger(__name__)


def run_study(study: Study, sweep: Sweep, client: Client | None) -> Result:
    settings, output = sweep.launch, sweep.launch.output
    if str(output.path).lower().endswith((".csv", ".xlsx", ".html")):
        raise InputError(
            f"task={settings.task} writes a Zarr store, not {output.path}. Give output.path a name such as study.zarr, "
            "and make that file from it with task=report."
        )
    # A store that is in the way too has a message of its own.
    if output.report and output.path and not settings.resume:
        store = Folder.at(output.path, output.storage_options)
        if not store.exists():
            require_free(page_beside(store), overwrite=output.overwrite)
    folder, forecast = launch(study, sweep, client)
    if folder is None:
        return Result(None, "\n".join(f"{name:<15} {figure}" for name, figure in forecast.items()))
    summary = summarise(Reader(folder))
    if output.report:
        _add_page(folder, overwrite=output.overwrite)
    return Result(folder.location, f"{summary}\n{folder.location}")


def _add_page(store: Folder, *, overwrite: bool) -> None:
    """Whatever goes wrong here, the study has finished, and the user must learn where it is."""
    log.info("Finished %s. Drawing its report.", store.location)
    try:
        results, file = Results(Reader(store)), page_beside(store)
        require_free(file, overwrite=overwrite)
        write_report(results, judge(results), store, file, overwrite=overwrite)
    except Exception as error:
        reason = str(error) if isinstance(error, InputError) else f"{error!r}."
        log.warning("The study is complete, but its report was not written: %s Try task=report.", reason)
    else:
        log.info("Report: %s", file.location)

"""task=report: a finished store as a page or a table."""

from gridlmm.errors import InputError
from gridlmm.report.limit import judge, sentences
from gridlmm.report.results import Results
from gridlmm.report.writing import page_beside, require_free, write_report
from gridlmm.store.folder import Folder
from gridlmm.store.reading import Reader
from gridlmm.study.sweep import Result, Sweep, within
from gridlmm.tasks.keys import check_keys

_REPORT_KEYS = (
    *("task", "source", "dry_run", "risk.limit", "risk.objective", "risk.levels", "cluster"),
    *("output.path", "output.overwrite", "output.storage_options", "output.report"),
)


def run(sweep: Sweep, client: object) -> Result:
    check_keys(sweep, reads_source=True)
    risk, output = sweep.launch.risk, sweep.launch.output
    if sweep.swept:
        raise InputError(f"task=report takes no sweep, and {next(iter(sweep.swept))} is swept. Give one value.")
    if unusable := sorted(key for key in sweep.given if not within(key, _REPORT_KEYS)):
        raise InputError(
            f"task=report shows a store as it is, and cannot change {unusable[0]}. It takes risk.limit, "
            "risk.objective, and one of the store's risk.levels. For other new terms or limits, run task=margin."
        )
    store = Folder.at(str(sweep.launch.source), output.storage_options)
    results = Results(Reader(store, "source"), max(risk.levels) if "risk.levels" in sweep.given else None)
    if risk.limit is not None and "peak_pfe" not in results:
        raise InputError(f"risk.limit applies to peak PFE, which a store of task={results.task} does not have.")
    file = Folder.at(output.path, output.storage_options) if output.path else page_beside(store)
    require_free(file, overwrite=output.overwrite)
    verdict = judge(results, risk.limit, risk.objective if "risk.objective" in sweep.given else None)
    answer = "".join(f"{line}\n" for line in [*sentences(results, verdict), ""]) if verdict else ""
    if sweep.launch.dry_run:
        return Result(None, f"{answer}Would write {file.location}")
    write_report(results, verdict, store, file, overwrite=output.overwrite)
    return Result(file.location, answer + file.location)

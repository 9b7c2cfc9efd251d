"""A report's file: where it goes, and that it appears whole or not at all."""

import os
import uuid
from dataclasses import replace
from pathlib import Path

from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use
from gridlmm.report import backtest, export, tables
from gridlmm.report.changes import changes
from gridlmm.report.limit import Verdict
from gridlmm.report.results import Results
from gridlmm.store.folder import Folder

page = on_first_use("gridlmm.report.page")  # it loads matplotlib

_TABLES = {".csv": export.as_csv, ".xlsx": export.as_xlsx}


def page_beside(store: Folder) -> Folder:
    return replace(store, location=store.location.removesuffix(".zarr") + ".html")


def _suffix(file: Folder) -> str:
    return os.path.splitext(file.location)[1].lower()


def require_free(file: Folder, *, overwrite: bool) -> None:
    if _suffix(file) not in (".html", ".htm", *_TABLES):
        raise InputError(f"output.path={file.location} should end in .html for the page, or .csv or .xlsx for a table.")
    if file.is_local and os.path.isdir(file.location):
        raise InputError(f"{file.location} is a folder. Choose another output.path.")
    if file.exists() and not overwrite:
        raise InputError(
            f"{file.location} exists. Choose another output.path, or add output.overwrite=true to replace it."
        )


def exported(results: Results, verdict: Verdict | None) -> tables.ReportTable:
    """What the task was run for."""
    table = backtest.table(results) if results.has_backtest else changes(results)
    return tables.summary(results, verdict) if table is None else table


def write_report(results: Results, verdict: Verdict | None, store: Folder, file: Folder, *, overwrite: bool) -> None:
    """The page, or the summary table if the file's name asks for that."""
    if _suffix(file) in _TABLES:
        contents = _TABLES[_suffix(file)](exported(results, verdict))
    else:
        contents = page.render(results, verdict, os.path.basename(store.location)).encode()
    _write(contents, file, overwrite=overwrite)


def write_table(table: tables.ReportTable, title: str, file: Folder, *, overwrite: bool) -> None:
    _write(
        export.as_xlsx(table, title) if _suffix(file) == ".xlsx" else export.as_csv(table), file, overwrite=overwrite
    )


def _write(contents: bytes, file: Folder, *, overwrite: bool) -> None:
    # Making them takes seconds, in which the file may have appeared.
    require_free(file, overwrite=overwrite)
    try:
        if file.is_local:
            _replace(Path(file.location), contents)
        else:
            with file.reaching():
                file.filesystem.pipe_file(file.location, contents)
    except OSError as error:
        raise InputError(f"output.path: {file.location} cannot be written: {error.strerror or error}.") from None


def _replace(path: Path, contents: bytes) -> None:
    if not path.parent.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        draft.write_bytes(contents)
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise

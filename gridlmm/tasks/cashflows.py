"""task=cashflows: every unpaid flow of the book, to check against a booking system."""

import numpy as np

from gridlmm.dates.calendars import calendar_currency
from gridlmm.errors import InputError, listed
from gridlmm.products.checks import checked
from gridlmm.products.index_notes import stated_currency
from gridlmm.report.tables import ReportColumn, ReportTable
from gridlmm.report.writing import require_free, write_table
from gridlmm.store.claim import dated_names
from gridlmm.store.folder import Folder
from gridlmm.study.inputs.booked_flows import booked_flows
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.today import Today, load_today
from gridlmm.study.sweep import POINT_GROUPS, Result, Sweep
from gridlmm.tasks.keys import check_keys
from gridlmm.valuation.flow_list import Flow

_NAMES = ("trade", "netting_set", "currency", *Flow._fields)
_COLUMNS = (
    *("trade", "netting_set", "leg", "rate_index", "fixing_date", "accrual_start", "accrual_end", "payment_date"),
    *("notional", "accrual", "rate", "strike", "amount", "currency", "present_value", "status"),
)


def run(sweep: Sweep, client: object) -> Result:
    check_keys(
        sweep,
        unused=[
            *POINT_GROUPS,
            "stress",
            "simulation",
            "valuation",
            "seed",
            "cluster",
            "resume",
            *("output.cubes", "output.report"),
        ],
    )
    output = sweep.launch.output
    path = output.path or next(path for path in dated_names(sweep.outputs, "_cashflows.csv") if not path.exists())
    if not str(path).lower().endswith((".csv", ".xlsx")):
        raise InputError(f"task=cashflows writes a table: output.path={path} should end in .csv or .xlsx.")
    file = Folder.at(path, output.storage_options)
    require_free(file, overwrite=output.overwrite)

    inputs, rows, lines = InputFiles(sweep.given), list[tuple[object, ...]](), []
    for number, point in enumerate(sweep.points):
        today, labels = load_today(point, inputs), [values[number] for values in sweep.swept.values()]
        booked, usual = list(booked_flows(point, today, inputs)), _lone_currency(today)
        own = [
            (*labels, each.trade.id, each.trade.netting_set, code or usual, *flow)
            for each in booked
            for code, flow in each.flows
        ]
        value = sum(each.present_value for each in booked)
        swept = "".join(f"{key}={label} " for key, label in zip(sweep.swept, labels, strict=True))
        lines.append(
            f"{swept}{len(own):,} rows for {len(today.trades):,} trade(s), with a present value of {value:z,.2f}"
        )
        if partial := [each.trade.id for each in booked if not each.is_whole]:
            lines.append(f"That leaves out what is undecided in {listed(partial)}, which task=price values.")
        rows += own
    if sweep.launch.dry_run:
        return Result(None, "\n".join([*lines, f"Would write {file.location}"]))
    cells = dict(zip((*sweep.swept, *_NAMES), np.array(rows, object).reshape(len(rows), -1).T, strict=True))
    columns = [ReportColumn(name.removeprefix("rate_"), name, cells[name]) for name in (*sweep.swept, *_COLUMNS)]
    write_table(ReportTable(columns, len(rows)), "cashflows", file, overwrite=output.overwrite)
    return Result(file.location, "\n".join([*lines, file.location]))


def _lone_currency(today: Today) -> str:
    """Of a study that names none, as its trades, its calendar or its indexes suggest."""
    context = today.context
    currencies = (
        *(stated_currency(checked(terms)[0]) for terms in today.book),
        calendar_currency(context.clock.calendar),
    )
    return next(filter(None, (*currencies, *(index.currency for index in context.indexes_paid))), "")

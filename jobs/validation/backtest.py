"""How often the back-test fails a true model, and one with half its volatility: python -m jobs.validation.backtest"""

import tempfile
from pathlib import Path

import gridlmm
from gridlmm import report
from jobs.validation.histories import READING, TRUE_MODEL, write_history, zero_rates

HISTORIES, YEARS = 200, 4
KEYS = "task=backtest backtest.every=10D backtest.horizons=[10D,3M] simulation.paths=2000 stress.volatility=1,0.5"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        files = [Path(name) / f"{seed}.csv" for seed in range(HISTORIES)]
        for seed, file in enumerate(files):
            write_history(file, zero_rates(252 * YEARS, seed))
        curves = f"market.curve={','.join(map(str, files))}"
        store = gridlmm.run([curves, *f"{READING} {TRUE_MODEL} {KEYS} output.path={name}/study.zarr".split()])
        table = report.summary_table(gridlmm.open_study(str(store)))
    for what in ("value", "exposure"):
        table[f"{what}_fails"] = 100.0 * (table[f"{what}_verdict"] == "fail")
    shown = [column for column in table if column.endswith(("_fails", "_percent"))]
    print(table.groupby(["stress.volatility", "horizon"])[shown].mean().T.round(2).to_string())


if __name__ == "__main__":
    main()

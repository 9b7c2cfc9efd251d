"""A whole book's capital for CVA risk, in which its counterparties diversify each other."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gridlmm.risk.capital import diversified
from gridlmm.store.layout import Layout, Record


def with_book_capital(records: Iterator[Record], layout: Layout) -> Iterator[Record]:
    found: dict[int, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        if "ba_cva_capital" in record:
            party = record.get("counterparty", record["netting_set"]).item()
            found[record["parameter"].item()][party].append(record["ba_cva_capital"].item())
        yield record
    for parameter, parties in found.items():
        capital = diversified(map(math.fsum, parties.values()))
        yield {"parameter": np.array(parameter), "book_ba_cva_capital": np.array(capital)}

"""Each netting set's risk weights at one point, from the keys and from a file."""

import logging

from gridlmm.errors import listed
from gridlmm.readers.risk_weight_file import read_risk_weights
from gridlmm.risk.capital import RiskWeights
from gridlmm.settings import Settings
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.names import book_names, check_names
from gridlmm.study.inputs.outline import Outline

log = logging.getLogger(__name__)


def weight_rows(point: Settings, inputs: InputFiles) -> dict[str, dict[str, float]]:
    return inputs.read(read_risk_weights, point.capital.file, "capital.file", point.files, None)


def risk_weights(point: Settings, outline: Outline, inputs: InputFiles) -> list[RiskWeights]:
    """A netting set's own row comes before its counterparty's."""
    capital, names = point.capital, book_names(outline)
    if not capital.file:
        return [RiskWeights(capital.risk_weight, capital.cva_risk_weight)] * len(names)
    where, rows = f"capital.file: {capital.file}", weight_rows(point, inputs)

    def check() -> None:
        check_names(where, rows, outline)
        if missing := [name for name, party in names if name not in rows and party not in rows]:
            log.warning("%s has no row for %s, so the capital keys apply there.", where, listed(missing))

    inputs.once((where, *names), check)
    cells = (dict(capital) | rows.get(party, {}) | rows.get(name, {}) for name, party in names)
    return [RiskWeights(own["risk_weight"], own["cva_risk_weight"]) for own in cells]

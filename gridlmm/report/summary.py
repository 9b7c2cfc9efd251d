"""What the command prints of a finished store, and the warnings that its figures call for."""

import json
import logging
from collections.abc import Mapping, Sequence

import numpy as np

from gridlmm.errors import printable
from gridlmm.store.reading import Reader

log = logging.getLogger(__name__)

_ROWS = 40
_MATERIAL_BIAS = 0.02  # of the profile's mean level


def summarise(reader: Reader) -> str:
    task = reader.attributes["task"]
    parts = _calibrations(reader, every_quote=task == "calibrate" or reader.shape("shift") == (1,))
    if task != "calibrate":
        parts += [*_audit(reader), _prices(reader) if task == "price" else _exposures(reader)]
        _warn(reader)
    return "\n\n".join(parts) + "\n"


def _table(columns: Mapping[str, Sequence[object]], total: int | None = None) -> str:
    cells = [[printable(str(cell)).replace("\n", " ") for cell in (name, *column)] for name, column in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    lines = [
        "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
        for row in zip(*cells, strict=True)
    ]
    hidden = (total or 0) - len(lines) + 1
    return "\n".join(lines + [f"... and {hidden:,} more rows in the store"] * (hidden > 0))


def _amounts(values: np.ndarray, digits: int = 4) -> list[str]:
    """To about `digits` significant digits of the largest, and at least to whole units."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    decimals = min(max(digits - 1 - int(np.floor(np.log10(largest))), 0), 8) if largest else 0
    return ["-" if np.isnan(value) else f"{round(value, decimals) + 0.0:,.{decimals}f}" for value in values]


def _labels(reader: Reader, points: np.ndarray) -> dict[str, Sequence[object]]:
    def text(value: object) -> object:
        return f"{value:,.12g}" if isinstance(value, float) else value

    return {
        key: [text(value) for value in reader.read(name)[points].tolist()]
        for name, key in reader.attributes["sweep"].items()
    }


def _first_rows(reader: Reader, name: str) -> tuple[slice, tuple[np.ndarray, np.ndarray], int]:
    """The first points, the first of their rows that a variable has values for, and how many it has in all."""
    filled = np.isfinite(reader.read(name))
    points, columns = (index[:_ROWS] for index in np.nonzero(filled))
    return slice(0, int(points.max(initial=0)) + 1), (points, columns), int(filled.sum())


def _exposures(reader: Reader) -> str:
    head, rows, total = _first_rows(reader, "eepe")
    columns = _labels(reader, rows[0]) | {"netting set": reader.read("netting_set")[rows[1]].tolist()}
    figures = {
        "peak EPE": np.nanmax(reader.read("epe", head)[rows], axis=1),
        "effective EPE": reader.read("eepe", head)[rows],
    }
    figures |= {
        f"peak PFE {100 * level:g}%": peak
        for level, peak in zip(reader.read("level"), reader.read("peak_pfe", head)[rows].T, strict=True)
    }
    figures |= {"CVA": reader.read("cva", head)[rows], "CVA s.e.": reader.read("cva_stderr", head)[rows]}
    return _table(columns | {name: _amounts(values, 3) for name, values in figures.items()}, total)


def _prices(reader: Reader) -> str:
    head, rows, total = _first_rows(reader, "price")
    columns = _labels(reader, rows[0]) | {"trade": reader.read("trade")[rows[1]].tolist()}
    names = {
        "price": "price",
        "s.e.": "price_stderr",
        "formula": "price_analytic",
        "upper bound": "price_upper",
    }
    figures = {label: reader.read(name, head)[rows] for label, name in names.items() if name in reader}
    level = f"{100 * reader.read('level')[-1]:g}%"
    figures |= {
        f"{label} {level}": reader.read(name, head)[rows][:, -1]
        for label, name in (("VaR", "value_at_risk"), ("ES", "expected_shortfall"))
    }
    return _table(
        columns | {name: _amounts(values, 3 if name == "s.e." else 6) for name, values in figures.items()},
        total,
    )


def _calibrations(reader: Reader, *, every_quote: bool) -> list[str]:
    parts, (count,) = [], reader.shape("shift")
    outlines, users = (
        reader.read("calibration_outline"),
        np.unique(reader.read("calibration_index"), return_index=True)[1],
    )
    for index in range(min(count, _ROWS)):
        where = ", ".join(f"{key}={values[0]}" for key, values in _labels(reader, users[index : index + 1]).items())
        lines = [printable(f"Model {index}, first used at {where}")] if count > 1 else []
        explained = reader.read("variance_explained", index)
        if np.isfinite(explained).any():
            lines.append(
                "Variance explained by factor: "
                + ", ".join(f"{share:.1%}" for share in explained[np.isfinite(explained)][:10])
            )
        if parameters := json.loads(outlines[index])["parameters"]:
            lines.append(
                "Parameters: " + ", ".join(f"{name} = {value:.4g}" for name, value in list(parameters.items())[:12])
            )
        if "quote_kind" in reader and (kind := reader.read("quote_kind")[index]):
            scale, unit = (1e4, "bp") if kind == "normal" else (100, "%")
            labels = [label for label in reader.read("quote_label", index).tolist() if label]
            market, model = (
                scale * reader.read(f"{name}_volatility", index)[: len(labels)] for name in ("market", "model")
            )
            figures = {
                f"market ({unit})": market,
                f"model ({unit})": model,
                "error": np.round(model - market, 2) + 0.0,
            }
            if every_quote:
                lines.append(
                    _table({"quote": labels} | {name: [f"{x:.2f}" for x in values] for name, values in figures.items()})
                )
            lines.append(
                f"RMS error over {len(labels)} {kind} volatilities: {scale * reader.read('fit_rms', index):.2f} {unit}"
            )
        if len(lines) > (count > 1):
            parts.append("\n".join(lines))
    return parts


def _audit(reader: Reader) -> list[str]:
    if "audit_value" not in reader:
        return []
    fast, nested, noise = (reader.read(f"audit_{name}") for name in ("value", "nested", "stderr"))
    rows = tuple(index[:_ROWS] for index in np.nonzero(np.isfinite(fast[..., 0])))
    errors = (fast - nested)[rows]

    def rms(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt(np.nanmean(values**2, axis=1)))

    figures = {
        "RMS value": rms(nested[rows]),
        "mean error": np.nanmean(errors, axis=1),
        "RMS error": rms(errors),
    }
    figures |= {"worst error": np.nanmax(np.abs(errors), axis=1), "nested noise": rms(noise[rows])}
    shares = [
        f"{error / size:.2%}" if size else "-"
        for error, size in zip(figures["RMS error"], figures["RMS value"], strict=True)
    ]
    columns = {"simulation": rows[0].tolist(), "netting set": reader.read("netting_set")[rows[1]].tolist()}
    columns |= {"nodes": np.isfinite(errors).sum(axis=1).tolist()} | {
        name: _amounts(values, 3) for name, values in figures.items()
    }
    heading = "Audit: the study's values less nested simulation. An RMS error near the nested noise is no error."
    return [f"{heading}\n{_table(columns | {'RMS error / value': shares})}"]


def _warn(reader: Reader) -> None:
    exploded = reader.read("exploded_paths")
    if exploded.any():
        worst = int(exploded.argmax())
        log.warning(
            "In simulation %d, %d path(s) exploded: a forward rose above 1,000%%. They are kept, with forwards held "
            "below 10,000%%, and can dominate undiscounted EPE, ES and high PFE. Lower the volatility, or use a "
            "model.shift or a model.alpha below 1. exploded_paths in the store has the counts.",
            *(worst, exploded[worst]),
        )
    if "epe_inner_bias" in reader:
        shares = []
        for first in range(0, reader.shape("epe")[0], 64):
            bias, epe = (
                np.nansum(reader.read(name, slice(first, first + 64)), axis=-1) for name in ("epe_inner_bias", "epe")
            )
            shares.append((bias / np.where(epe > 0, epe, np.inf)).max())
        if max(shares) > _MATERIAL_BIAS:
            log.warning(
                "Inner noise biases EPE upward by about %.1f%% or more (epe_inner_bias in the store). "
                "Raise valuation.inner_paths.",
                100 * max(shares),
            )

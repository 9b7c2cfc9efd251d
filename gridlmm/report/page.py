"""One HTML file with its styles, script and pictures inside it."""

import base64
import io
import math
from collections.abc import Iterable, Iterator
from functools import partial
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib.style
import yaml
from bokeh.resources import Resources
from matplotlib.figure import Figure

from gridlmm.errors import printable
from gridlmm.process_wide import passing_over, shared_by_threads
from gridlmm.report import backtest, notes
from gridlmm.report.explorer import Explorer
from gridlmm.report.limit import Verdict, sentences
from gridlmm.report.results import Results
from gridlmm.report.sections import Block, Chart, sections
from gridlmm.report.tables import ReportTable
from gridlmm.report.text import counted, one_line, value_text
from gridlmm.settings import Settings
from gridlmm.study.sweep import LAUNCH_KEYS, flattened, within

_TITLES = {
    "exposure": "Exposure",
    "margin": "Exposure under new terms",
    "price": "Prices",
    "calibrate": "Calibration",
    "incremental": "Exposure with new trades",
    "backtest": "Back-test",
}
_PAGE_BYTES, _CHART_BYTES = 8_800_000, (1_000_000, 5_000_000)  # names and peaks add a little
_MOST_VALUES = 12
# The browser sets the text, so names in any script show. A fixed salt makes the page reproducible.
_STYLE: Any = ["default", {"svg.fonttype": "none", "svg.hashsalt": "gridlmm", "path.simplify_threshold": 0.3}]


@shared_by_threads
def _styled() -> Iterator[None]:
    with matplotlib.style.context(_STYLE):
        yield


def _without_directives(text: str) -> str:
    """A store of format 1 has Slurm's, which may export credentials."""
    config = yaml.safe_load(text)
    if not config.get("cluster", {}).get("slurm", {}).pop("directives", None):
        return text
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True)


def render(results: Results, verdict: Verdict | None, name: str) -> str:
    with _styled(), passing_over("Glyph .* missing from"):
        parts = {heading: list(_blocks(blocks)) for heading, blocks in sections(results, verdict).items()}
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = partial(
        environment.from_string((files("gridlmm.report") / "page.html").read_text("utf-8")).render,
        title=f"{_TITLES.get(results.task, results.task.capitalize())}: {one_line(name)}",
        facts=", ".join(_facts(results)),
        answer=backtest.sentences(results) if results.has_backtest else sentences(results, verdict) if verdict else [],
        cautions=notes.cautions(results),
        warnings=list(map(one_line, results.attributes.get("warnings", ()))),
        sections={heading: blocks for heading, blocks in parts.items() if blocks},
        settings=dict(_settings(results)),
        inputs={one_line(path): digest for path, digest in results.attributes["inputs"].items()},
        config=printable(_without_directives(results.attributes["config"])),
        versions=", ".join(f"{package} {version}" for package, version in results.attributes["versions"].items()),
    )
    rest = page(explorer=None)
    explorer = next((block["explorer"] for blocks in parts.values() for block in blocks if "explorer" in block), None)
    if explorer is None:
        return rest
    scripts = [*_bokeh(), (files("gridlmm.report") / "explorer.js").read_text("utf-8")]
    left = _PAGE_BYTES - len(rest.encode()) - sum(map(len, scripts))
    room = min(max(left, _CHART_BYTES[0]), _CHART_BYTES[1]) * 3 // 4  # before Base64
    return page(explorer=explorer.payload(room), scripts=scripts)


def _bokeh() -> list[str]:
    """BokehJS with its plotting interface, which needs no `eval` and so lets the page forbid that."""
    scripts = Resources(mode="inline", components=["bokeh", "bokeh-api"]).js_raw
    return [script for script in scripts if not script.startswith("Bokeh.set_log_level")]  # which logs that it does


def _blocks(blocks: Iterable[Block]) -> Iterator[dict[str, Any]]:
    for block in blocks:
        if isinstance(block, Chart):
            yield {"picture": _picture(block.figure), "caption": block.caption}
        elif isinstance(block, Explorer):
            yield {"explorer": block}
        elif isinstance(block, ReportTable):
            yield _table(block)
        else:
            yield {"text": block}


def _picture(figure: Figure) -> str:
    """As an image's address. Nothing in an image can run, or restyle the page."""
    figure.savefig(file := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}"


def _table(table: ReportTable) -> dict[str, Any]:
    def order(value: object) -> str | None:
        """A number as JavaScript reads it, for sorting."""
        if isinstance(value, str | bool) or not isinstance(value, int | float):
            return None
        return "NaN" if math.isnan(value) else f"{value:.12g}".replace("inf", "Infinity")

    columns = [zip(column.texts, map(order, column.values.tolist()), strict=True) for column in table.columns]
    words = next((column.values.tolist() for column in table.columns if column.name == "limit"), [""] * len(table))
    kinds = ["least" if "least" in each else each for each in words]
    return {
        "headings": [column.heading for column in table.columns],
        "rows": list(zip(kinds, zip(*columns, strict=True), strict=True)),
        "hidden": table.total - len(table),
    }


def _facts(results: Results) -> Iterator[str]:
    yield counted(len(results.points), "point")
    if not results.has_only_models:
        noun = "trade" if results.has_prices else "netting set"
        yield (
            f"the {noun} {one_line(results.names[0])}" if len(results.names) == 1 else counted(len(results.names), noun)
        )
        fewest, most = results.read("paths").min(), results.read("paths").max()
        yield f"{fewest:,} to " * int(fewest < most) + counted(most, "path")
    if results.has_exposures and results.is_real_world.all():
        yield "real-world measure"
    if results.has_backtest:
        yield counted(results.shape("origin")[0], "origin")
    elif len(dates := {results.outline(model)["date"] for model in range(results.shape("shift")[0])} - {None}) == 1:
        yield f"valued on {dates.pop()}"


def _settings(results: Results) -> Iterator[tuple[str, str]]:
    """The swept keys, then the others that differ from their defaults."""

    def listed(values: list[Any]) -> str:
        more = f"; ... ({len(values):,} values)" * (len(values) > _MOST_VALUES)
        return "; ".join("null" if value is None else value_text(value) for value in values[:_MOST_VALUES]) + more

    for key in results.swept:
        yield f"{key} (swept)", listed(results.values(key, results.points))
    defaults = flattened(Settings().model_dump(mode="json"))
    for key, value in results.config.items():
        if key not in results.swept and value != defaults.get(key) and not within(key, LAUNCH_KEYS):
            yield key, listed(value if isinstance(value, list) else [value])

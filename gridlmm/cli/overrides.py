"""Hydra's override grammar, with text kept as it was typed, and errors that show no secret."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from antlr4 import CommonTokenStream, InputStream
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.overrides_visitor import HydraOverrideVisitor
from hydra.core.override_parser.types import Glob, Override, Quote, QuotedString, RangeSweep
from hydra.errors import HydraException
from hydra.grammar.gen.OverrideLexer import OverrideLexer
from hydra.grammar.gen.OverrideParser import OverrideParser

from gridlmm.credentials import is_confidential
from gridlmm.errors import InputError
from gridlmm.errors import override as quoted_override

MAX_POINTS = 100_000

_PARSER = OverridesParser.create()
_KEY = re.compile(r"[+~]*[\w./@-]*", re.ASCII)
_ONLY_CHOOSE = ("choice", "tag", "shuffle")  # Hydra's other functions need numbers


class _AsTyped(HydraOverrideVisitor):
    """2024.10 and 2024_01_05 stay text, until their key is known to want a number."""

    def _createPrimitive(self, ctx: Any) -> Any:
        value, text, above = super()._createPrimitive(ctx), ctx.getText().strip(), ctx
        while above := above.parentCtx:
            if isinstance(above, OverrideParser.FunctionContext) and above.getChild(0).getText() not in _ONLY_CHOOSE:
                return value
        return text if type(value) in (int, float) and str(value) != text else value


def parse(texts: Sequence[str]) -> list[Override]:
    overrides: list[Override] = []
    for text in texts:
        if (
            overrides
            and "=" not in text
            and not text.startswith("~")
            and shown(overrides[-1]) != overrides[-1].input_line
        ):
            raise InputError(f"The word after {shown(overrides[-1])} is not an override. Quote a value with a space.")
        try:
            override = _PARSER.parse_override(text)
        except HydraException:
            override = _PARSER.parse_override(_in_quotes(text))
        if not override.is_delete():
            tree = OverrideParser(CommonTokenStream(OverrideLexer(InputStream(override.input_line)))).override()  # type: ignore[no-untyped-call]
            override = replace(override, _value=_AsTyped(_PARSER.functions).visit(tree)._value)
        if override.is_sweep_override():
            _check_sweep(override)
        overrides.append(override)
    return overrides


def shown(override: Override | str) -> str:
    """For a message: as it was typed, or only its key if the value may be a secret."""
    text = override if isinstance(override, str) else str(override.input_line)
    return _KEY.match(text)[0] if is_confidential(text) else text  # type: ignore[index]


def holds_secret(override: Override, hidden: Collection[str]) -> bool:
    """`hidden` are the keys of the user's own that a confidential key reads."""
    own = f"{override.key_or_group}."
    feeds = any(
        own.startswith(f"{key}.") or (key.startswith(own) and isinstance(override._value, dict)) for key in hidden
    )
    return feeds or is_confidential(str(override.input_line))


def _in_quotes(text: str) -> str:
    """Hydra's grammar wants quotes around a path with brackets or accents, which no user expects."""
    key, equals, value = text.partition("=")
    if not equals or not re.fullmatch(r"[+~]*[\w./@]+", key, re.ASCII) or re.search(r"\.\.|\.$|@.*@|~\+|\+~", key):
        raise InputError(f"{shown(text)} is not an override. Write key=value, or key=a,b with -m.")
    if re.search(r"(?:^|[.+])\d", key):
        raise InputError(f"{key}: no part of a key can start with a digit. For 6M, write Term6M.")
    quoted = f"{key}={QuotedString(value, Quote.single).with_quotes()}"
    if not re.search(r"['\",]|^[\[{]", value) and value.partition("(")[0] not in _PARSER.functions.definitions:
        try:
            _PARSER.parse_override(quoted)
        except HydraException:
            raise InputError(f"{key} is not a key. Write key=value, or key=a,b with -m.") from None
        return quoted
    example = quoted_override(key, "the value" if is_confidential(text) else value)
    raise InputError(
        f"{shown(text)} is not a value, a list or a sweep that Hydra can read. If it is plain text, such as a "
        f"file's name, quote it: {example}"
    )


def _check_sweep(override: Override) -> None:
    key, text = override.key_or_group, str(override.input_line)
    if is_confidential(text):
        raise InputError(f"{key} cannot be swept. If its value holds a comma, quote it: {quoted_override(key, 'a,b')}")
    if re.search(r"(?<!\d)[1-9]\d*,0\d\d(\.\d*)?(,|$)", text):
        raise InputError(f"{text} would be a sweep. Write numbers without commas, as in 500000 or 5e5.")
    if override.is_hydra_override() or override.is_delete():
        raise InputError(f"{override.get_key_element()} cannot be swept.")
    if not override.is_discrete_sweep():
        raise InputError(f"{text} is no list of values. Sweep {key}=a,b or {key}=range(start,stop,step).")


def require_few(points: float) -> None:
    if points > MAX_POINTS:
        raise InputError(f"The sweep has over {MAX_POINTS:,} points, the limit. Split it into several launches.")


def swept_values(override: Override, options: list[str]) -> list[Any]:
    """As the grammar gives them, quotes and all. A glob chooses among `options`."""
    sweep: Any = override._value
    values: list[Any]
    if isinstance(sweep, RangeSweep):
        if not sweep.step or not all(math.isfinite(each or 0) for each in (sweep.start, sweep.stop, sweep.step)):
            raise InputError(f"{override.input_line} needs finite numbers, and a step other than 0.")
        require_few((sweep.stop - sweep.start) / sweep.step)  # type: ignore[operator]
        # Binary steps give 0.30000000000000004, and may just fall short of the stop.
        values = [float(f"{value:.12g}") if isinstance(value, float) else value for value in sweep.range()]
        values = [value for value in values if value != sweep.stop]
    else:
        # A shuffle is left undone: no result depends on the order, and a resumed run must find the same one.
        values = sweep.filter(options) if isinstance(sweep, Glob) else sweep.list
    if not values:
        among = f" It chooses among a group's options: {', '.join(options) or 'none here'}."
        raise InputError(f"{override.input_line} has no values.{among * isinstance(sweep, Glob)}")
    return values


def with_value(override: Override, value: Any) -> str:
    """One of a sweep's values as an override of its own."""
    return f"{override.get_key_element()}={Override._get_value_element_as_str(value)}"

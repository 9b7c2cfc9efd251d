"""Record a release's public names and config keys, for a test that later releases keep them.

From a checkout of the release, with this file and the output wherever they are:

    PYTHONPATH=. python jobs/record_interface.py tests/release_1.json
"""

import argparse
import ast
import inspect
import json
import re
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import gridlmm
from gridlmm.settings import Section, Settings

PACKAGES = [
    "gridlmm",
    *(f"gridlmm.{name}" for name in ["market", "formulas", "model", "calibration", "products", "report"]),
]
_IMPORT = re.compile(r"^\s*from (gridlmm[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_SPECIAL_METHODS = {"__call__", "__iter__", "__len__", "__getitem__", "__contains__", "__add__", "__mul__", "__neg__"}

Description = dict[str, Any]


def public_names(checkout: Path) -> list[str]:
    """What the public packages list in `__all__`, and what the manual's examples import."""
    names = {f"{package}.{name}" for package in PACKAGES for name in import_module(package).__all__}
    for page in [checkout / "README.md", *checkout.glob("docs/*.md")]:
        for module, imported in _IMPORT.findall(page.read_text(encoding="utf-8")):
            statement = ast.parse(f"from {module} import {imported}").body[0]
            assert isinstance(statement, ast.ImportFrom)
            names |= {f"{module}.{alias.name}" for alias in statement.names}
    return sorted(names)


def look_up(dotted: str) -> Any:
    """What `from module import name` gives, which may be a subpackage."""
    module, _, name = dotted.rpartition(".")
    return getattr(__import__(module, fromlist=[name]), name)


def describe(thing: Any) -> Description:
    if inspect.ismodule(thing):
        return {"kind": "module"}
    if inspect.isclass(thing):
        return _describe_class(thing)
    if callable(thing):
        return {"kind": "function", "parameters": _parameters(thing)}
    return {"kind": "constant", "value": _literal(thing)}


def _describe_class(cls: type) -> Description:
    own = [base for base in cls.__mro__ if base.__module__.partition(".")[0] == cls.__module__.partition(".")[0]]
    members: dict[str, Description] = {name: {"kind": "attribute"} for base in own for name in _attributes(base)}
    for base in reversed(own):
        members |= {name: _describe_member(member) for name, member in vars(base).items() if _is_public(name)}
    return {
        "kind": "class",
        # An exception's constructor is built in, and has no signature.
        "parameters": [] if issubclass(cls, Exception) and not inspect.isfunction(cls.__init__) else _parameters(cls),
        "bases": [base.__name__ for base in cls.__mro__[1:-1] if base.__module__ == "builtins"],
        "unpacks_to": list(getattr(cls, "_fields", ())),
        "abstract": sorted(getattr(cls, "__abstractmethods__", ())),
        "members": {name: members[name] for name in sorted(members) if _is_public(name)},
    }


def _is_public(name: str) -> bool:
    return not name.startswith("_") or name in _SPECIAL_METHODS


def _attributes(cls: type) -> Iterator[str]:
    """The names that only instances have: fields, and whatever a method assigns to `self`."""
    yield from inspect.get_annotations(cls)
    for method in filter(inspect.isfunction, map(inspect.unwrap, vars(cls).values())):
        if Path(method.__code__.co_filename).is_file():  # a dataclass's generated methods have no source
            source = inspect.getsource(method)
            for node in ast.walk(ast.parse(f"if True:\n{source}" if source[0].isspace() else source)):
                match node:
                    case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                        yield node.attr


def _describe_member(member: Any) -> Description:
    if isinstance(member, staticmethod):
        return {"kind": "class method", "parameters": _parameters(member.__func__)}
    if isinstance(member, classmethod):
        return {"kind": "class method", "parameters": _parameters(member.__func__, bound=True)}
    if inspect.isfunction(inspect.unwrap(member)):
        return {"kind": "method", "parameters": _parameters(member, bound=True)}
    return {"kind": "attribute"}


def _parameters(function: Callable[..., Any], *, bound: bool = False) -> list[Description]:
    """`default` is the default's repr, or None where there is none or it is no simple literal."""
    parameters = list(inspect.signature(function).parameters.values())[bound:]
    return [
        {
            "name": parameter.name,
            "kind": parameter.kind.name.lower(),
            "position": position,
            "has_default": parameter.default is not parameter.empty,
            "default": _literal(parameter.default),
        }
        for position, parameter in enumerate(parameters)
    ]


def _literal(value: Any) -> str | None:
    if isinstance(value, float):  # inf and nan, too
        return repr(float(value))
    try:
        ast.literal_eval(repr(value))
    except (ValueError, SyntaxError):
        return None
    return None if isinstance(value, set | frozenset) else repr(value)  # a set's order changes between runs


def config_keys(section: type[Section] = Settings, prefix: str = "") -> dict[str, Description]:
    """Each dotted key, with its default and the words that it takes."""
    keys: dict[str, Description] = {}
    for name, field in section.model_fields.items():
        if inspect.isclass(field.annotation) and issubclass(field.annotation, Section):
            keys |= config_keys(field.annotation, f"{prefix}{name}.")
        else:
            default = field.get_default(call_default_factory=True)
            keys[prefix + name] = {"default": default, "choices": _choices(field.annotation)}
    return keys


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def config_groups(checkout: Path) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for file in sorted(checkout.glob("conf/*/*.yaml")):
        if file.parent.name != "examples":
            groups.setdefault(file.parent.name, []).append(file.stem)
    return groups


def _json(value: Any, depth: int = 0) -> str:
    """JSON with one line to a parameter or a key, so that it can be read and searched."""
    flat = json.dumps(value)
    if len(flat) <= 140 or not isinstance(value, dict | list):
        return flat
    if isinstance(value, dict):
        items = [f"{json.dumps(key)}: {_json(item, depth + 1)}" for key, item in value.items()]
    else:
        items = [_json(item, depth + 1) for item in value]
    lines = ",\n".join(" " * (depth + 1) + item for item in items)
    return f"{flat[0]}\n{lines}\n{' ' * depth}{flat[-1]}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("output", type=Path)
    output = parser.parse_args().output
    checkout = Path(gridlmm.__file__).resolve().parents[1]
    interface = {
        "version": gridlmm.__version__,
        "names": {name: describe(look_up(name)) for name in public_names(checkout)},
        "keys": config_keys(),
        "groups": config_groups(checkout),
    }
    output.write_text(_json(interface) + "\n", encoding="utf-8")
    print(f"Recorded {len(interface['names'])} names and {len(interface['keys'])} keys of {checkout}.")


if __name__ == "__main__":
    main()

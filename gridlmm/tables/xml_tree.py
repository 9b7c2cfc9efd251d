"""An XML file as elements that know which of their children have been read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from gridlmm.errors import InputError
from gridlmm.tables.read_options import MAX_ROWS, ReadOptions
from gridlmm.tables.table import FilePath, file_content, input_files

_DEEPEST = 50
_MOST_ELEMENTS = 4 * MAX_ROWS


@dataclass(eq=False, slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    text: str = ""
    children: list["Element"] = field(default_factory=list)
    is_read: bool = False

    def all(self, path: str) -> list["Element"]:
        """The elements at a path such as Notionals/Notional. Those that hold nothing count as absent."""
        found = [self]
        for tag in path.split("/"):
            found = [child for each in found for child in each.children if child.tag == tag]
        for each in found:
            each.is_read = True
        return [each for each in found if each.text or each.children]

    def one(self, path: str) -> "Element | None":
        first, *others = self.all(path) or [None]  # type: ignore[list-item]
        if others:
            raise InputError(f"has {path} more than once, in line {others[0].line}.")
        return first

    def get(self, path: str, default: str | None = None) -> str:
        """Its text. Without a default, it must be there."""
        if (found := self.one(path)) is None and default is None:
            raise InputError(f"needs {path} in {self.tag}, at line {self.line}.")
        return found.text if found else str(default)

    def pass_over(self, *paths: str) -> None:
        """For what changes no value."""
        for each in (each for path in paths for each in self.all(path)):
            each.children = []

    def unread(self) -> Iterator["Element"]:
        """Those below that hold text which nothing has asked for."""
        for child in self.children:
            yield from child.unread() if child.children else [child] * bool(child.text and not child.is_read)


def read_xml(path: FilePath, options: ReadOptions) -> Element | None:
    """The root, or None for a file that is no XML. A document type is refused, and with it every entity."""
    files = input_files(path, key=options.key)
    if len(files) > 1 or files[0].suffix.lower() in (".csv", ".xlsx", ".parquet"):
        return None
    data = file_content(files[0], options.key)[0]
    if not data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<"):
        return None
    parser, open_elements, count = expat.ParserCreate(), [Element("", {}, 0)], 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if (count := count + 1) > _MOST_ELEMENTS or len(open_elements) > _DEEPEST:
            raise InputError(f"{files[0]} is past the limit of {_MOST_ELEMENTS:,} elements, or of {_DEEPEST} levels.")
        open_elements[-1].children.append(element := Element(tag, attributes, parser.CurrentLineNumber))
        open_elements.append(element)

    def text(part: str) -> None:
        if not open_elements[-1].children or part.strip():
            open_elements[-1].text += part

    def end(_: str) -> None:
        closed = open_elements.pop()
        closed.text = closed.text.strip()

    def refuse(*_: Any) -> None:
        raise InputError(f"{files[0]} declares a document type, which may name other files. Remove its DOCTYPE.")

    parser.buffer_text = True
    parser.StartElementHandler, parser.CharacterDataHandler, parser.EndElementHandler = start, text, end
    parser.StartDoctypeDeclHandler = refuse
    try:
        # expat itself knows no code page of several bytes.
        declared = re.match(rb"<\?xml[^>]*encoding=[\"'](?!(?i:utf))([\w-]+)", data[:200])
        parser.Parse(data.decode(declared[1].decode()) if declared else data, True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{options.key}: {files[0]} is not sound XML: {error}.") from None
    return open_elements[0].children[0]

"""Text to rows of cells. The separator is guessed here: a comma, semicolon, tab, bar or spaces."""

import csv
import io
import re
from collections import Counter

from gridlmm.errors import InputError
from gridlmm.tables.read_options import MAX_CELLS, MAX_ROWS
from gridlmm.tables.text_encoding import tidy

_SEPARATORS = ",;\t|"
_RULE = re.compile(r"```.*|[-=+|:\s]*[-=]{3}[-=+|:\s]*")
_DIGIT = re.compile(r"\d")


def split(text: str, name: str) -> tuple[list[list[str]], list[int], str]:
    """Return the rows that are not empty, their line numbers, and the separator."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "").replace("\x1a", "")
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*[\[{]|%PDF)", text) and not re.match(r"\s*<\w+>[,;\t]", text):
        raise InputError(f"{name} is a web page, XML, JSON or PDF. Save the table as CSV, xlsx or Parquet.")
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:2000])) > 5:
        raise InputError(f"{name} is not a table. Save it as CSV, xlsx or Parquet.")
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{name} has more than {MAX_ROWS:,} rows, which is the limit. Keep fewer dates.")
    declared = re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    separator = declared[1] if declared else _find_separator(text)
    if text.count(separator) > MAX_CELLS:
        raise InputError(f"{name} has more than {MAX_CELLS:,} cells, which is the limit. Keep fewer columns.")
    rows, lines = _split_at_spaces(text, name) if separator == " " else _split_csv(text, separator, name)
    return rows, lines, separator


def _find_separator(text: str) -> str:
    """The separator that leaves the most cells free of the other ones; a space where none splits the rows."""
    sample = [line for line in text[:200_000].split("\n")[:300] if line.strip()]
    sample = [re.sub(r'"[^"]*"', "0", line) for line in sample]
    mixed = re.compile(r"[;\t|]|[^\d\s],|,\D")

    def score(separator: str) -> int:
        rows = [line.split(separator) for line in sample if separator in line]
        # In a row of a semicolon file, the pieces between decimal commas are not cells.
        return sum(not mixed.search(cell.strip()) for row in rows for cell in row)

    best = max(_SEPARATORS, key=score)
    numeric = [line for line in sample if _DIGIT.search(line)]
    return best if 4 * sum(best in line for line in numeric) >= len(numeric) else " "


def _split_csv(text: str, separator: str, name: str) -> tuple[list[list[str]], list[int]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    clean = str.strip if text.isascii() else tidy
    rows, lines, folded, line = [], [], [], 1
    try:
        for cells in reader:
            if reader.line_num > line:
                folded.append((line, cells))
            row = list(map(clean, cells))
            if any(row) and not ((len(row) == 1 or separator == "|") and _RULE.fullmatch("".join(row))):
                rows.append(row)
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f'{name}, row {line}: a cell never ends. Close or remove its quote (").') from None
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    for line, cells in folded:
        # A stray quote swallows the rows that follow it.
        swallowed = (part for cell in cells for part in cell.split("\n")[1:])
        if any(part.count(separator) >= max(width - 2, 1) and _DIGIT.search(part) for part in swallowed):
            raise InputError(f'{name}, row {line}: a quote (") runs on over other rows. Close or remove it.')
    return rows, lines


def _split_at_spaces(text: str, name: str) -> tuple[list[list[str]], list[int]]:
    found = [(number, tidy(line)) for number, line in enumerate(text.split("\n"), 1)]
    found = [(number, line) for number, line in found if line and not _RULE.fullmatch(line)]
    # "3 months" and "1.2 %" are one cell each.
    gap = re.compile(r"(?<!\d)\s+|\s{2,}|\s(?!(?:%|bps?|mo|yr|days?|weeks?|months?|years?)(?!\w))", re.I)
    rows = [gap.split(line) for _, line in found]
    widths = [
        (number, len(row))
        for (number, _), row in zip(found, rows, strict=True)
        if re.fullmatch(r"[-+.\d]+ ?%?", row[-1]) and 2 * sum(bool(_DIGIT.search(c)) for c in row) >= len(row)
    ]
    usual = Counter(width for _, width in widths).most_common(1)
    for number, width in widths[1:]:
        if width != usual[0][0]:
            raise InputError(
                f"{name}, row {number}: {width} cells where others have {usual[0][0]}. Spaces cannot show "
                "which cell is empty: separate the cells with commas, semicolons or tabs."
            )
    return rows, [number for number, _ in found]

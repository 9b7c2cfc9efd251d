"""Bytes of a text file to rows of cells: the encoding, then the separator."""

import codecs
import csv
import io
import logging
import re
import unicodedata
from collections import Counter

from gridlmm.errors import InputError
from gridlmm.tables.read_options import MAX_CELLS, MAX_ROWS

logger = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ",;\t|"
_PLAIN = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width letters and digits
    **dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F, 0x3000), 0x20),
    **dict.fromkeys((0x2010, 0x2011, 0x2012, 0x2013, 0x2014, 0x2212), 0x2D),
    **dict.fromkeys((0x00, 0x1A, 0x200B, 0x200E, 0x200F, 0xFEFF)),
}
_RULE = re.compile(r"```.*|[-=+|:\s]*[-=]{3}[-=+|:\s]*")
_DIGIT = re.compile(r"\d")


def tidy(cell: str) -> str:
    """One spelling for text that looks the same: composed accents, plain digits, dashes and spaces."""
    return unicodedata.normalize("NFC", cell).translate(_PLAIN).strip()


def decode(data: bytes, encoding: str, name: str) -> str:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-8, else as a code page."""
    data = data.removeprefix(codecs.BOM_UTF8)
    stated = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding)
    head = data[:2000]
    if stated == "auto" and head.count(0) > len(head) / 3:
        stated = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if stated != "auto":
        try:
            return data.decode(stated)
        except LookupError:
            raise InputError(
                f"files.encoding={encoding} is not a text encoding. Use auto, or one such as cp1252 or cp932."
            ) from None
        except UnicodeError:
            raise InputError(f"{name} is not valid {stated}. Set files.encoding to its encoding.") from None
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        pass
    text, guess = data.decode("cp932", "replace"), "cp932"
    if "\ufffd" in text or not re.search("[\u3041-\u30ff]{2}|[0-9]年", text):
        # Byte by byte, so that a name typed in UTF-8 and again in the code page stays one name.
        text, guess = data.decode("utf-8", "surrogateescape"), "cp1252"
        text = text.translate({0xDC00 + b: bytes([b]).decode(guess, "replace") for b in range(128, 256)})
    logger.warning("%s is not UTF-8, and is read as %s. If names look wrong, set files.encoding.", name, guess)
    return text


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

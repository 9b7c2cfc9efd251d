"""Bytes to text: a file's encoding is guessed here, and look-alike characters get one spelling."""

import codecs
import logging
import re
import unicodedata

from gridlmm.errors import InputError

logger = logging.getLogger(__name__)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width letters and digits
    **dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F, 0x3000), 0x20),
    **dict.fromkeys((0x2010, 0x2011, 0x2012, 0x2013, 0x2014, 0x2212), 0x2D),
    **dict.fromkeys((0x00, 0x1A, 0x200B, 0x200E, 0x200F, 0xFEFF)),
}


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

"""Names that are awkward to show, and a look inside a page's pictures."""

import base64
import re
from xml.etree import ElementTree

AWKWARD = [
    "<script>alert(1)</script>",
    "=1+1",
    "$x^$ & $\\frac$",
    "_first",
    "@SUM(A1)",
    "red\x1b[31m",
    "三菱 Å",
    "{{ 7 * 7 }}",
    "A name that goes on and on, far beyond the room that any legend has for it",
]
NAMES = AWKWARD + [f"Bank {number}" for number in range(100 - len(AWKWARD))]


def pictures(page):
    found = re.findall(r'"data:image/svg\+xml;base64,([^"]+)"', page.read_text("utf-8"))
    return [base64.b64decode(text).decode() for text in found]


def picture_texts(page):
    trees = [ElementTree.fromstring(picture) for picture in pictures(page)]
    return {text.text.strip() for tree in trees for text in tree.findall(".//{*}text") if text.text}

"""Finds a text file's encoding."""

import re
from collections.abc import Callable
from pathlib import Path

from pyg_glct.readings.spelling import plain
from pyg_glct.tables.vocabulary import FOREIGN_WORDS

UNICODE = ("utf-8", "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")  # longer marks come first
MARKS = {"\ufeff".encode(encoding): encoding for encoding in UNICODE}
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "iso8859-2", "gb18030"]
CODE_PAGES += ["cp932", "cp949", "cp950", "cp1255", "cp1256", "cp874", "mac-roman", "cp850"]
SAMPLE = 2**20


def unicode_encoding(raw: bytes) -> tuple[bytes, str] | None:
    """The byte-order mark and the encoding, if the bytes are Unicode."""
    mark = next((mark for mark in MARKS if raw.startswith(mark)), b"")
    encoding = MARKS.get(mark, "utf-8")
    if not mark and 4 * raw[:200].count(0) > len(raw[:200]):
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    return (mark, encoding) if _decodes(raw, encoding) else None


def code_page(path: Path, raw: bytes, given: str | None, context: Callable[[], str]) -> str:
    """Chooses a legacy encoding, which the bytes alone do not reveal.

    The best one decodes the most words into those of `context`, or into known headings.
    """
    if given:
        if not _decodes(raw, given):
            raise ValueError(f"{path}: this is not text in {given}. Correct --encoding.")
        return given
    if b"\0" in raw or raw.startswith(tuple(MARKS)):
        line = raw.count(b"\n", 0, max(0, raw.find(b"\0"))) + 1
        advice = "Remove any NUL bytes, or save the table as CSV."
        raise ValueError(f"{path}, line {line}: this is not text, or it is damaged. {advice}")
    text = raw.decode("utf-8", "replace")
    wrong = text.count("\ufffd")
    if 3 * wrong < len(text) - len(text.encode("ascii", "ignore")):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        advice = "Type that cell again, or pass --encoding."
        raise ValueError(f"{path}, line {line}: a byte here is not UTF-8, as the rest is. {advice}")
    known = _words(context())

    def familiar(encoding: str) -> int:
        words = _words(raw[:SAMPLE].decode(encoding, "ignore"))
        return sum(word in known or plain(word) in FOREIGN_WORDS for word in words)

    ranked = sorted((CODE_PAGES[0], "latin-1", *CODE_PAGES[1:]), key=familiar, reverse=True)
    return next(encoding for encoding in ranked if _decodes(raw, encoding))


def _words(text: str) -> set[str]:
    return {word for word in set(re.findall(r"[^\W\d_]+", text.casefold())) if not word.isascii()}


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        return "\0" not in raw.decode(encoding)
    except UnicodeError:
        return False
    except LookupError as error:
        raise ValueError(f"--encoding {encoding} is unknown. Use a name such as cp1250.") from error

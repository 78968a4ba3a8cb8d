"""The one reader of numbers, for readings, coordinates and weights alike."""

import math
import re
from collections.abc import Sequence
from enum import IntEnum
from shlex import quote

import numpy as np
import pandas as pd

from pyg_glct.tables.cells import INFINITIES, WITH_COMMA, WITH_POINT, bare, is_gap
from pyg_glct.tables.formats.sheet import STORED, Indices, Sheet

MARKS = {"point": ".", "comma": ","}
NOT_DIGITS = {mark: re.compile(rf"[^\deE{mark}+-]") for mark in MARKS.values()}
FLAGGED = re.compile(r"([^\d.,+-]*)[+-]?[.,]?\d[\d.,]*(\D*)")
ADVISED_ROWS, ADVISED_MARKS = 1000, 5  # the advice names the first marks in the first such rows


class Form(IntEnum):
    """How a cell spells its number."""

    GAP = 0
    WHOLE = 1
    POINT = 2  # 1.5 and 1,200,000
    COMMA = 3  # 1,5 and 1.200.000
    UNCLEAR_POINT = 4  # 1.200, held as 1200 until the mark is known
    UNCLEAR_COMMA = 5  # 1,200, likewise
    WRONG = 6
    STORED_FRACTION = 7  # a number of a typed format, which has no decimal mark to find


def read_numbers(
    sheet: Sheet,
    rows: Indices,
    columns: Indices,
    missing: Sequence[str] | None = None,
    *,
    below_1000: bool = False,
    infinite: bool = False,
) -> tuple[np.ndarray, str]:
    """The cells as [rows, columns] with NaN for gaps, and their decimal mark.

    --decimal settles the mark if the cells do not. `missing` holds further spellings of a gap, or
    is None for a file that --missing does not apply to. `below_1000` rules out separators of
    thousands, as for degrees, and `infinite` lets 'inf' through.
    """
    decimal = sheet.options.decimal
    words = {bare(word).lower() for word in missing or ()}
    values = np.empty((len(rows), len(columns)))
    forms = np.empty(values.shape, dtype=np.int8)
    counts = np.zeros(len(Form), dtype=int)
    for part, cells in sheet.chunks(rows, columns):
        codes, distinct = pd.factorize(cells.ravel())  # each spelling is parsed only once
        parsed = np.array([_parse(cell, words, infinite) for cell in distinct]).reshape(-1, 2)
        values[part] = parsed[codes, 0].reshape(cells.shape)
        forms[part] = parsed[codes, 1].reshape(cells.shape)
        counts += np.bincount(forms[part].ravel(), minlength=len(Form))

    def first(form: Form) -> tuple[int, int, str]:
        row, column = divmod(int((forms == form).argmax()), len(columns))
        return rows[row], columns[column], repr(sheet.cell(rows[row], columns[column]).strip()[:40])

    def error(form: Form, problem: str) -> ValueError:
        row, column, text = first(form)
        return sheet.error(row, column, f"{text} {problem}")

    if counts[Form.WRONG]:
        hint = ""
        if missing is not None:
            wrong = np.flatnonzero((is_wrong := forms == Form.WRONG).any(axis=1))[:ADVISED_ROWS]
            cells = sheet.cells(np.asarray(rows)[wrong], columns)[is_wrong[wrong]]
            marks = list(dict.fromkeys(_mark(bare(cell)) for cell in cells))[:ADVISED_MARKS]
            options = " ".join(f"--missing{'=' if x[0] == '-' else ' '}{quote(x)}" for x in marks)
            hint = f", or make such cells gaps with {options}"
        raise error(Form.WRONG, f"is not a number. Correct it and leave out any unit{hint}.")

    unclear = {".": Form.UNCLEAR_POINT, ",": Form.UNCLEAR_COMMA}
    suspects = [mark for mark, form in unclear.items() if counts[form]]
    if counts[Form.POINT] or counts[Form.COMMA]:
        mark = "." if counts[Form.POINT] >= counts[Form.COMMA] else ","
        # A workbook's text may have been pasted from files of both kinds.
        if counts[other := Form.COMMA if mark == "." else Form.POINT] and sheet.delimiter:
            problem = f"does not use the table's decimal mark, {mark!r}. Use one throughout."
            raise error(other, problem)
    elif len(suspects) == 1 and (
        below_1000 or (not decimal and _is_usual(suspects[0], sheet, counts))
    ):
        mark = suspects[0]
        if not below_1000 and (abs(values[forms == Form.WHOLE]) >= 100).any():
            sheet.warn(
                f"{mark!r} was taken for the decimal mark in {first(unclear[mark])[2]}. If it "
                f"separates thousands, pass --decimal {'comma' if mark == '.' else 'point'}."
            )
    elif suspects and decimal is None:
        problem = "could have a decimal mark or a thousands separator. Name the decimal mark:"
        raise error(unclear[suspects[-1]], f"{problem} --decimal point or --decimal comma.")
    else:
        mark = "." if counts[Form.STORED_FRACTION] and not suspects else MARKS[decimal or "point"]

    values[forms == unclear[mark]] /= 1000
    if words:
        values[np.isin(values, [to_number(word) for word in words])] = np.nan
    return values, mark


def to_number(cell: str) -> float:
    """Reads one cell, taking a single comma or point for the decimal mark. NaN if no number."""
    value, form = _parse(cell, set(), infinite=False)
    return value / 1000 if form in (Form.UNCLEAR_POINT, Form.UNCLEAR_COMMA) else value


def _mark(text: str) -> str:
    """The flag beside a number, such as the M of '3.2M' or the < of '<0.5', or else all of it."""
    match = FLAGGED.fullmatch(text)
    return ((match[1] + match[2]).strip() or text) if match else text


def _is_usual(mark: str, sheet: Sheet, counts: np.ndarray) -> bool:
    """Semicolons go with decimal commas, and all else with points."""
    if mark == ".":
        return sheet.delimiter != ";" or not counts[Form.WHOLE]
    return sheet.delimiter == ";"


def _parse(cell: str, gap_words: set[str], infinite: bool) -> tuple[float, Form]:
    text = bare(cell)
    if gap_words and (text.lower() in gap_words or _mark(text).lower() in gap_words):
        return math.nan, Form.GAP
    with_point, with_comma = WITH_POINT.fullmatch(text), WITH_COMMA.fullmatch(text)
    if with_point and cell.endswith(STORED):
        form = Form.STORED_FRACTION if "." in text else Form.WHOLE
        text = NOT_DIGITS["."].sub("", text)
    elif with_point and with_comma:
        form = Form.UNCLEAR_COMMA if "," in text else Form.WHOLE
        form = Form.UNCLEAR_POINT if "." in text else form
        text = NOT_DIGITS["."].sub("", text.replace(".", ""))
    elif with_point:
        form, text = Form.POINT, NOT_DIGITS["."].sub("", text)
    elif with_comma:
        form, text = Form.COMMA, NOT_DIGITS[","].sub("", text).replace(",", ".")
    elif infinite and text.lower() in INFINITIES:
        return math.inf, Form.GAP
    else:
        return math.nan, Form.GAP if is_gap(text) else Form.WRONG
    return (value, form) if math.isfinite(value := float(text)) else (math.nan, Form.WRONG)

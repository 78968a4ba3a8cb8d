"""Finds the columns that hold each row's time."""

from itertools import takewhile

import numpy as np

from pyg_glct.readings.grid import UNIX_UNITS
from pyg_glct.readings.times import is_date, month_number, time_of_day
from pyg_glct.tables.cells import Cell, kind_of
from pyg_glct.tables.numbers import to_number
from pyg_glct.tables.table import Table
from pyg_glct.tables.vocabulary import ANY_TIME, COUNTER, NAME, TIME, TIME_PARTS, has_word, is_word

RANGES = {"year": (0, 2200), "month": (1, 12), "day": (1, 31), "dayofyear": (1, 366)}
RANGES |= {"week": (1, 53), "quarter": (1, 4), "hour": (0, 2400)}
RANGES |= {"minute": (0, 59), "second": (0, 60)}
USUAL_ORDER = ("year", "month", "day", "hour", "minute", "second")
BEFORE = {"minute": "hour", "second": "minute"}
HOUR_IN_FULL = TIME_PARTS["hour"] - {"hr", "hh", "he"}
DAYS = TIME_PARTS["day"] | TIME_PARTS["dayofyear"]
ALSO_VARIABLES = frozenset(("t", "ts", "mm", "min", "no", "x1"))  # temperature, rain, nitric oxide
SHARE_IN_RANGE = 0.9  # of a column's numbers; the rest may be totals or gap codes
# A meter only rises too, but few of its steps are alike. Months differ by a tenth in their lengths.
STEP_TOLERANCE, EVEN_SHARE = 0.15, 1 / 3
LIKELY_UNIX = (6e8, 2.3e9)  # with no heading to go by, Unix times must lie between 1989 and 2042
CLOCK_PARTS = ("hour", "minute", "second")

# The columns by their part: "date", one of TIME_PARTS, or "label" for a number or any other text.
TimeColumns = dict[str, int]


def find_time_columns(table: Table, among: list[int]) -> TimeColumns:
    given = table.options.time
    among = table.find_all(given, "--time") if given else among
    parts = _parts(table, among, is_given=bool(given))
    clock = {part: parts[part] for part in CLOCK_PARTS if part in parts and "hour" in parts}
    # Any small counts would pass for years of two digits, but do not come in their order.
    years = table.numbers(parts["year"]) if "year" in parts else ()
    has_years = len(years) and (given or max(years) > 1000 or _is_label(table, parts["year"]))
    if dates := [column for column in among if _holds_dates(table, column, bool(given))]:
        found = {"date": max(dates, key=lambda column: _date_rank(table, column))}
        others = [column for column in among if column not in dates]
        # Beside dates that tell the rows apart by themselves, 'HR' or 'HE' may be a station.
        is_needed = given or 2 * len(table.distinct(found["date"])) <= len(table.sample)
        if clock and not (is_needed or is_word(table.headings[clock["hour"]], HOUR_IN_FULL)):
            clock = clock if runs_like_a_clock(table, clock["hour"]) else {}
        found |= _clock_beside(table, found["date"], others, bool(given)) or clock
    elif parts.keys() & {"month", "dayofyear", "week", "quarter"} and has_years:
        found = parts | _clock_beside(table, parts["year"], _unused(among, parts), bool(given))
    else:
        found = _label(table, among, bool(given))
    if given:  # a column of unknown meaning tells the rows apart, but gives them no dates
        found |= {f"other{column}": column for column in _unused(among, found)}
    return found


def runs_like_a_clock(table: Table, column: int) -> bool:
    """Whether the numbers keep to one direction, except where they start again, as hours do."""
    numbers = table.numbers(column)
    start = numbers[: (table.sampled == np.arange(len(table.sampled))).sum()]  # no row is skipped
    steps = np.diff(start if len(set(start)) > 1 else numbers)
    if not len(steps := steps[steps != 0]):
        return True
    usual = np.quantile(steps, 0.5, method="higher")
    is_onward = (steps * usual > 0) | (abs(steps) > np.ptp(numbers) / 2)
    is_even = np.isclose(steps, usual, rtol=STEP_TOLERANCE).mean() > EVEN_SHARE
    is_even |= column == 0 or has_word(table.headings[column], TIME)
    return bool(is_even and is_onward.mean() > SHARE_IN_RANGE)


def _unused(among: list[int], found: TimeColumns) -> list[int]:
    return [column for column in among if column not in found.values()]


def _holds_dates(table: Table, column: int, is_given: bool) -> bool:
    """A number such as 202401 counts as a date only if its heading or its place suggests one."""
    if table.kinds[column] != Cell.NUMBER:
        return table.kinds[column] == Cell.DATE
    numbers = [text for text in table.distinct(column) if kind_of(text) == Cell.NUMBER]
    is_likely = is_given or column == 0 or has_word(table.headings[column], ANY_TIME)
    if not (is_likely or len(numbers[0].removesuffix(".0")) >= 8) or not is_date(max(numbers[:3])):
        return False
    others = [text for text in numbers if not is_date(text)]
    if is_likely and 0 < len(others) < (1 - SHARE_IN_RANGE) * len(numbers):
        table.sheet.warn(f"{others[0]!r} is no date, so {table.title(column)} counts as numbers.")
    return not others


def _date_rank(table: Table, column: int) -> tuple[bool, bool, bool]:
    """Ranks columns of dates: 'Date' above 'Last changed', and 'Date_Time' above 'Date'."""
    texts = table.distinct(column)
    has_clock = ":" in texts[len(texts) // 2] or len(texts[len(texts) // 2]) > 10
    return len(texts) > 1, is_word(table.headings[column], TIME), has_clock


def _fits(table: Table, column: int, part: str) -> bool:
    if table.kinds[column] != Cell.NUMBER:
        read = {"month": month_number, "hour": time_of_day}.get(part)
        texts = table.distinct(column)
        return read is not None and 2 * sum(read(text) is not None for text in texts) > len(texts)
    numbers, (low, high) = table.numbers(column), RANGES[part]
    if not len(numbers):
        return False
    fits = (low <= numbers) & (numbers <= high) & (numbers % 1 == 0)
    if part == "hour" and (numbers <= 24).mean() <= SHARE_IN_RANGE:  # as in 1330
        fits &= numbers % 100 < 60
    return bool(fits.mean() > SHARE_IN_RANGE)


def _parts(table: Table, among: list[int], is_given: bool) -> TimeColumns:
    parts: TimeColumns = {}
    for matches in (is_word, has_word):
        for column in _unused(among, parts):
            for part, words in TIME_PARTS.items():
                is_named = matches(table.headings[column], words)
                # 'mm' and 'min' are minutes only beside the hour.
                is_placed = part not in BEFORE or parts.get(BEFORE[part]) == column - 1
                if part not in parts and is_named and is_placed and _fits(table, column, part):
                    parts[part] = column
                    break
    if parts or not (is_given or table.header is None):
        return parts
    if is_given:
        return _in_usual_order(table, among, 6)
    for columns in among, among[1:]:  # the station's number may come first
        for count in 4, 3:
            if _is_calendar(table, parts := _in_usual_order(table, columns, count)):
                return parts
    return {}


def _in_usual_order(table: Table, columns: list[int], most: int) -> TimeColumns:
    """Year, month, day and so on, for as long as the columns' numbers fit."""
    pairs = zip(USUAL_ORDER[:most], columns, strict=False)
    return dict(takewhile(lambda pair: _fits(table, pair[1], pair[0]), pairs))


def _is_calendar(table: Table, parts: TimeColumns) -> bool:
    """Whether unheaded columns are a calendar: they ascend, and the last tells rows apart."""
    rows = [tuple(map(to_number, row)) for row in table.sample[:, list(parts.values())]]
    needs_last = len({row[:-1] for row in rows}) < len(set(rows))
    return len(parts) >= 3 and needs_last and rows == sorted(rows)


def _clock_beside(table: Table, date: int, among: list[int], is_given: bool) -> TimeColumns:
    """The time of day: '13:00', hours under a heading 'time', or 0 to 23 next to the date."""
    for column in sorted(among, key=lambda column: (column < date, column)):
        is_named = is_word(table.headings[column], TIME - ALSO_VARIABLES) or (
            is_given and len(among) == 1
        )
        if table.kinds[column] == Cell.CLOCK or (is_named and _fits(table, column, "hour")):
            return {"hour": column}
    is_next = table.header is None and date + 1 in among and table.kinds[date + 1] == Cell.NUMBER
    return {"hour": date + 1} if is_next and {*table.numbers(date + 1)} == {*range(24)} else {}


def _label(table: Table, among: list[int], is_given: bool) -> TimeColumns:
    """Steps, years or other labels. Numbered days may have a time of day beside them."""
    named = among if is_given else table.headed_by(ANY_TIME, among)
    named = [c for c in named if table.kinds[c] != Cell.GAP and (is_given or _is_label(table, c))]
    days = [c for c in named if is_word(table.headings[c], DAYS) and table.kinds[c] == Cell.NUMBER]
    if len(named) == 2 and days == named[:1] and _fits(table, named[1], "hour"):
        return {"label": named[0], "hour": named[1]}
    if len(named) > 1:  # such as a month and a day, with no year
        finest = max(named, key=lambda column: len(table.distinct(column)))
        if len(table.distinct(finest)) <= table.codes(named).max():
            return {"label": named[0]} | {f"other{column}": column for column in named[1:]}
        return {"label": finest}
    named = named or [c for c in among[: 3 if table.header is None else 1] if _is_unix(table, c)]
    if named or 0 not in among:
        return {"label": named[0]} if named else {}
    if table.kinds[0] != Cell.NUMBER:
        return {"label": 0} if table.kinds[0] == Cell.CLOCK else {}
    steps = np.diff(table.numbers(0)[:20])
    is_even = len(steps) > 1 and steps[0] != 0 and np.allclose(steps, steps[0], rtol=0.02)
    is_index = table.header is not None and is_word(table.headings[0], COUNTER | {""})
    is_index = is_index and (not table.headings[0] or not (steps % 1).any())
    return {"label": 0} if is_even or is_index else {}


def _is_label(table: Table, column: int) -> bool:
    """Times may come in any order in a first column, or in a table with a column of names."""
    if table.kinds[column] != Cell.NUMBER or runs_like_a_clock(table, column):
        return True
    is_placed = column == 0 or Cell.WORD in table.kinds or table.headed_by(NAME, table.columns)
    is_sure = is_word(table.headings[column], TIME - ALSO_VARIABLES)
    return is_sure or (bool(is_placed) and not (table.numbers(column) % 1).any())


def _is_unix(table: Table, column: int) -> bool:
    """A station's long number repeats, and large readings do not keep to one direction."""
    numbers, (low, high) = table.numbers(column), LIKELY_UNIX
    if len(set(numbers)) ** 2 <= len(table.sample) or table.kinds[column] != Cell.NUMBER:
        return False
    steps = np.sign(np.diff(numbers))
    is_ordered = max((steps >= 0).mean(), (steps <= 0).mean()) > SHARE_IN_RANGE
    return is_ordered and any(low * n < min(numbers) < max(numbers) < high * n for n in UNIX_UNITS)

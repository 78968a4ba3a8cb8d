"""Times from text labels, in the usual spellings.

pandas guesses the order of day and month label by label, and knows neither hour 24 nor foreign
months. Here all labels decide together.
"""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta, timezone
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pyg_glct.readings.spelling import plain
from pyg_glct.readings.zones import zone_offsets

# In English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)


CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:h.时時]|(?=\d\d))?(?:(?P<minute>\d\d)(?:[:.分]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:hrs?|h(?![a-z])|uhr|分|秒)? ?(?:(?P<half>[ap])\.? ?m\.?)?"
    r" ?[(\[]?(?P<zone>[a-z]+/[a-z_/]+|[a-z]{1,5})?[)\]]?"
    r" ?(?:(?P<sign>[+-])(?P<ahead>\d\d?):?(?P<ahead_minutes>\d\d)?(?: ?\[[a-z_/]+\])?)?"
)
DATE_AND_CLOCK = re.compile(
    r"(\d{1,4}([-/.]) ?\d\d?\2 ?\d{1,4}\.?|\d{8}(?=[t _:-])|.*\d.*?日|.*[a-z]{3}.*?[ /-]\d{4}"
    r"|\d\d?[ /-]?[a-z]{3,}[ /-]?\d\d(?:\d\d)?)(?:,? at |,? |[t_:.-]|(?<=日))(\d.*)"
)
INTERVAL_END = re.compile(r"(?:(?<=:\d\d)(?: - | to )|(?<=[:-]\d\d)/(?=\d{4}-))\d.*")
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
NUMERIC_DATE = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d\d|\d{4})\.?")
COMPACT = re.compile(r"(?:1[89]|2[01])\d\d(?:\d\d){1,5}")
# One gap in a column makes pandas save 2024010100 as 2024010100.0, and others write 2.0240101e9.
COMPACT_AS_FLOAT = re.compile(rf"{COMPACT.pattern}[.,]0+|[12][.,]\d+e\+?0*(?:[579]|1[13])")
SHORT_MONTH = re.compile(r"([a-z]{3,})\.?[ /'-]{1,2}(\d\d)")
FIRST_SHORT_YEAR = 1950  # '49' is 2049


class DateOrderError(ValueError):
    """The labels are dates, but do not show which number is the day."""


def parse_times(
    labels: Iterable[object],
    day_first: bool | None = None,
    zone: ZoneInfo | None = None,
    *,
    local: bool = False,
) -> pd.DatetimeIndex | None:
    """The time of each label, NaT for one that is none, or None if most of them are none.

    Years and other plain numbers are no times, but 20240131 is. Several UTC offsets become UTC,
    unless the `local` times are asked for. `zone` says what an abbreviation such as IST means.

    >>> parse_times(["31/01/2024 24:00", "1/2/2024 1 pm", "Total"]).astype(str).tolist()[:2]
    ['2024-02-01 00:00:00', '2024-02-01 13:00:00']
    """
    codes, distinct = pd.factorize(np.array([str(label) for label in labels], dtype=object))
    texts = [_plain(label) for label in with_full_years(list(distinct))]
    parts = [_split(text) for text in texts]
    order = _order(parts, day_first)
    days = {day: _date(day, order) for day in {day for day, _ in parts}}
    clocks = {clock: _clock(clock) for clock in {clock for _, clock in parts}}
    stamps = np.array([days[day] for day, _ in parts], dtype="M8[us]")
    stamps += np.array([clocks[clock][0] for _, clock in parts], dtype="m8[us]")

    found = ~np.isnat(stamps)
    is_number = np.array([text.isdigit() for text in texts], dtype=bool)
    is_label = np.array([text != "" for text in texts], dtype=bool)
    # Among counters and Unix times, some look like 20240131 by chance.
    if 2 * found[codes].sum() <= is_label[codes].sum() or (
        (is_number & found).any() and (is_number & ~found).any()
    ):
        return None

    if local:
        return pd.DatetimeIndex(stamps[codes])
    zones = [clocks[clock][1] for _, clock in parts]
    offsets = [ahead if isinstance(ahead, int) else None for ahead in zones]
    if named := [i for i, word in enumerate(zones) if isinstance(word, str) and found[i]]:
        known = zone_offsets([str(zones[i]) for i in named], stamps[named], zone)
        for i, offset in zip(named, known or (), strict=False):
            offsets[i] = offset
    used = {offset for offset, is_time in zip(offsets, found, strict=True) if is_time}
    if used == {None}:
        return pd.DatetimeIndex(stamps[codes])
    if None in used:
        bare = next(i for i, offset in enumerate(offsets) if offset is None and found[i])
        raise ValueError(
            f"The time {distinct[bare]!r} has no UTC offset, but others have. Give all or none one."
        )
    stamps -= np.array([offset or 0 for offset in offsets], dtype="m8[m]")
    minutes = used.pop() if len(used) == 1 else 0
    return pd.DatetimeIndex(stamps[codes], tz="UTC").tz_convert(
        timezone(timedelta(minutes=minutes or 0))
    )


def is_date(label: str) -> bool:
    """Whether the label alone could be a date, with or without a time of day."""
    day, clock = _split(_plain(label))
    return _clock(clock)[0] is not None and any(
        _date(day, order) for order in ("dmy", "mdy", "ymd")
    )


def time_of_day(label: str) -> timedelta | None:
    """From a label such as '13', '1300', '1 pm', '24:00' or '13:00-14:00'."""
    text = re.sub(r"(?<=\d) ?- ?\d\d?(?::\d\d)?h?$", "", _plain(label))
    return _clock(text)[0] if text else None


def month_number(word: str) -> int | None:
    """From a month's name, or at least its first three letters."""
    word = _plain(word).rstrip(".")
    found = [i for i, names in enumerate(MONTHS, 1) if f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def datetime_text(value: datetime) -> str:
    """A time that is stored as a fraction of a day is a little off, so it is rounded to 0.01 s."""
    hundredths = (value + timedelta(milliseconds=5)).isoformat(" ", "milliseconds")[:-1]
    return hundredths.removesuffix(".00").removesuffix(" 00:00:00")


def full_year(year: int) -> int:
    return year if year >= 100 else FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100


def with_full_years(labels: list[str]) -> list[str]:
    """Rewrites labels such as 'Mar-24' as '2024-03', if their numbers are years.

    'Mar-24' could also be the 24th of March. In a run of months the name changes at every label
    and the number once a year, while in a run of days it is the number that keeps changing.

    >>> with_full_years(["Oct-99", "Nov-99", "Dec-99", "Jan-00", "Total"])[2:]
    ['1999-12', '2000-01', 'Total']
    """
    matches = {label: SHORT_MONTH.fullmatch(_plain(label)) for label in labels}
    months = {
        label: (full_year(int(match[2])), month)
        for label, match in matches.items()
        if match and (month := month_number(match[1]))
    }
    new_years, new_months = (
        sum(a[i] != b[i] for a, b in pairwise(months.values())) for i in (0, 1)
    )
    if new_months <= 2 * new_years or 2 * len(months) <= len(matches):
        return labels
    return ["{}-{:02}".format(*months[label]) if label in months else label for label in labels]


def _plain(label: str) -> str:
    text = " ".join(plain(label).replace("−", "-").replace("–", "-").split()).lstrip("'")[:80]
    if COMPACT_AS_FLOAT.fullmatch(text) and (number := float(text.replace(",", "."))) % 1 == 0:
        return f"{number:.0f}"
    return text


def _split(text: str) -> tuple[str, str]:
    """The date and the time of day. An interval stands for its start."""
    if COMPACT.fullmatch(text):
        return text[:8], text[8:]
    text = INTERVAL_END.sub("", WEEKDAY.sub("", text))
    match = DATE_AND_CLOCK.fullmatch(text)
    return (match[1], match[3]) if match else (text, "")


def _order(parts: list[tuple[str, str]], day_first: bool | None) -> str:
    """How dates such as 01/02/03 are meant: 'dmy', 'mdy' or 'ymd'."""
    if day_first is not None:
        order, other = ("dmy", "mdy") if day_first else ("mdy", "dmy")
        for day in dict.fromkeys(day for day, _ in parts):
            if not _date(day, order) and _date(day, other):
                start = "day" if day_first else "month"
                raise DateOrderError(f"The date {day!r} cannot start with the {start}.")
        return order
    days = dict.fromkeys(day for day, _ in parts)
    matches = [match for day in days if (match := NUMERIC_DATE.fullmatch(day))]
    if not matches:
        return "dmy"
    first, middle, last = (sum(a[i] != b[i] for a, b in pairwise(matches)) for i in (1, 3, 4))
    if last > first + middle and all(len(m[4]) == 2 and _date(m[0], "ymd") for m in matches):
        if middle or len(days) < len(parts):
            return "ymd"  # years do not change faster than days
        raise DateOrderError(f"The date {matches[0][0]!r} could start or end with the year.")

    readings = [(m[0], _date(m[0], "dmy"), _date(m[0], "mdy")) for m in matches]
    only_day = [text for text, dmy, mdy in readings if dmy and not mdy]
    only_month = [text for text, dmy, mdy in readings if mdy and not dmy]
    if only_day and only_month:
        raise ValueError(
            f"The date {only_day[0]!r} starts with the day, but {only_month[0]!r} with the month. "
            "Write all dates one way."
        )
    unclear = [text for text, dmy, mdy in readings if dmy != mdy]
    if only_day or only_month or not unclear or matches[0][2] == ".":  # 1.2.2024 is European
        return "mdy" if only_month else "dmy"
    raise DateOrderError(f"The date {unclear[0]!r} could start with the day or with the month.")


def _date(text: str, order: str) -> date | None:
    try:
        if match := NUMERIC_DATE.fullmatch(text):
            fields = dict(zip(order, match.group(1, 3, 4), strict=True))
            return date(full_year(int(fields["y"])), int(fields["m"]), int(fields["d"]))
        if match := (
            re.fullmatch(r"(\d{4}) ?[-/._m年] ?(\d\d?)(?: ?[-/._月] ?(\d\d?)[日.]?|月)", text)
            or re.fullmatch(r"(\d{4})(?:[-/_m]|-m)(\d\d?)()", text)
            or (COMPACT.fullmatch(text) and re.fullmatch(r"(\d{4})(\d\d)(\d\d)?", text))
        ):
            return date(int(match[1]), int(match[2]), int(match[3] or 1))
        if match := re.fullmatch(r"(\d\d?)[-/](\d{4})", text):
            return date(int(match[2]), int(match[1]), 1)
        if match := re.fullmatch(r"(\d{4})[ -]?q([1-4])|q([1-4])[ /-]?(\d{4})", text):
            return date(int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1)
        if match := re.fullmatch(r"(\d{4})[ -]?w(\d\d?)(?:-(\d))?", text):
            return date.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 1))
        return _named_date(text)
    except ValueError:  # such as 30 February
        return None


def _named_date(text: str) -> date | None:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b", " ", text)
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(numbers) not in (1, 2) or not (month := month_number(words[0])):
        return None
    if len(numbers) == 1:  # 'Mar-24' could be a day without its year
        return date(int(numbers[0]), month, 1) if len(numbers[0]) == 4 else None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return (
        date(full_year(int(year)), month, int(day))
        if len(year) in (2, 4) and len(day) < 3
        else None
    )


def _clock(text: str) -> tuple[timedelta | None, int | str | None]:
    """The time since midnight, and the minutes ahead of UTC or the zone's name."""
    if not (match := CLOCK.fullmatch(text or "0")):
        return None, None
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if hour > (12 if match["half"] else 24) or minute > 59 or second >= 61:
        return None, None
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    ahead = match["zone"]
    if match["sign"]:
        ahead = 60 * int(match["ahead"]) + int(match["ahead_minutes"] or 0)
        if ahead >= 24 * 60:
            return None, None
        ahead *= -1 if match["sign"] == "-" else 1
    return timedelta(hours=hour, minutes=minute, seconds=second), ahead

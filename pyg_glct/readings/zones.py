"""Time zones and clock changes, from the zone database."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from difflib import get_close_matches
from functools import cache, lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.names import listed

YEARS = range(1850, 2200)  # outside them no clock is taken to change
AROUND = timedelta(days=2)  # no zone changes its clocks twice within this of a day
SHIFTS = (1800, 3600)  # seconds by which clocks go forward
NEARLY_ALL = 0.8  # of the zones that use a pair of abbreviations; their meaning needs no warning
TRANSLATIONS = {"z": "utc", "mez": "cet", "mesz": "cest"}
SECOND, MINUTE, INSTANT = timedelta(seconds=1), timedelta(minutes=1), timedelta(microseconds=1)


class ClockWarning(UserWarning):
    """Times were taken to span a clock change, or to be in a zone that they do not name surely."""


class Change(NamedTuple):
    at: datetime  # what the clocks show as they are changed
    shift: timedelta  # below 0 if they go back


def find_zone(name: str) -> ZoneInfo:
    if zone := _zones().get(name.lower()):
        return zone
    close = get_close_matches(name.lower(), _zones(), n=1) or ["europe/paris"]
    raise ValueError(f"The time zone {name!r} is unknown. Use a name such as {_zones()[close[0]]}.")


def localize(times: pd.DatetimeIndex, zone: ZoneInfo) -> pd.DatetimeIndex:
    """Local times in their zone. Of two equal ones, the later is after the clocks went back."""
    if times.tz is not None:
        return times.tz_convert(zone)
    direction = _direction(times)
    is_first = ~times[::direction].duplicated()[::direction]
    # A label may mark the end of its interval, and then the hour that changes is the one before it.
    tries = [
        (times - back).tz_localize(zone, ambiguous=is_first, nonexistent="NaT") + back
        for back in (timedelta(0), INSTANT)
    ]
    zoned = min(tries, key=lambda found: (found.isna().sum(), found.duplicated().sum()))
    if zoned.hasnans:
        raise ValueError(
            f"The time {times[zoned.isna()][0]} does not exist in {zone}, whose clocks skip it. If "
            "the logger keeps one time all year, drop --timezone."
        )
    return zoned


def spanned_changes(times: pd.DatetimeIndex, zoned: pd.DatetimeIndex) -> list[str]:
    """Describes each clock change that `localize` has put between these local times."""
    order = zoned.argsort()
    shifts = np.diff((times - zoned.tz_convert(None))[order].total_seconds())
    return [
        f"the hour {'missing' if shifts[i] > 0 else 'repeated'} before {zoned[order[i + 1]]}"
        for i in np.flatnonzero(shifts)
    ]


def clock_corrections(times: pd.DatetimeIndex) -> np.ndarray:
    """Seconds to add to local times of an unknown zone, so that they count the time that passed.

    A repeated or missing hour is a clock change if some zone has one exactly there.
    """
    direction = _direction(times)
    times, corrections, taken = times[::direction], np.zeros(len(times)), []
    again = times.duplicated()
    repeated, zones = times[again].sort_values(), set[str]()
    nights = np.r_[0, np.diff(repeated) > np.timedelta64(AROUND)].cumsum()[: len(repeated)]
    for _, night in pd.Series(repeated).groupby(nights):
        first, last = night.min(), night.max()
        for (at, shift), names in changes_near(first).items():
            if at + shift <= first and last <= at and last - first < -shift:
                corrections -= shift.total_seconds() * ((times > last) | (again & (times >= first)))
                taken.append(f"the repeated {first}")
                zones |= names
                break

    for before, after, step in _jumps_of_an_hour(times, is_local=bool(zones)):
        for (at, shift), names in changes_near(before).items():
            is_there = before <= at and at + shift <= after and after - before - shift < 1.5 * step
            if is_there and shift > timedelta(0) and (not zones or zones & names):
                corrections -= shift.total_seconds() * (times >= after)
                taken.append(f"the missing {before + step}")
                zones = zones & names or set(names)
                break
    if taken:
        warn_of_changes(taken, zones)
    return corrections[::direction]


def warn_of_changes(taken: list[str], zones: set[str]) -> None:
    ordered = sorted(zones, key=lambda name: (not name.startswith("Europe/"), name))
    warn_caller(
        f"Taken for a clock change: {listed(taken, 4, str)}. The zones that have one there are "
        f"{listed(ordered, 1, str)}. To be sure, give the times their zone, with --timezone or "
        "pandas' tz_localize.",
        ClockWarning,
    )


def changes_near(time: datetime) -> dict[Change, set[str]]:
    """The clock changes within two days of a time, each with its zones, the commonest first."""
    return _changes(datetime(time.year, time.month, time.day)) if time.year in YEARS else {}


def zone_offsets(
    words: Sequence[str], stamps: np.ndarray, zone: ZoneInfo | None
) -> list[int] | None:
    """Minutes ahead of UTC, for local times that end in words such as 'cet' or 'asia/tokyo'.

    None means that the times stay local, as they do if the words are unknown.
    """
    times, used = stamps.tolist(), {TRANSLATIONS.get(word, word) for word in words}
    if used <= {"utc", "gmt"}:
        return [0] * len(words)
    if all("/" in word and word in _zones() for word in used):
        zoned = [t.replace(tzinfo=_zones()[word]) for t, word in zip(times, words, strict=True)]
        is_repeated = any(time.utcoffset() != time.replace(fold=1).utcoffset() for time in zoned)
        return None if is_repeated and len(used) == 1 else [t.utcoffset() // MINUTE for t in zoned]

    years = {min(max(time.year, YEARS[0]), YEARS[-1]) for time in (min(times), max(times))}
    meanings = [_abbreviations(other, years) for other in _zones().values()]
    given, offsets = _abbreviations(zone, years) if zone else {}, {}
    for word in sorted(used):
        # 'CST' is Chicago's beside 'CDT', but may be Beijing's when it stands alone.
        having = [given] if word in given else [own for own in meanings if word in own]
        most = max((len(used & own.keys()) for own in having), default=0)
        votes = Counter(own[word] for own in having if len(used & own.keys()) == most)
        if votes:
            offsets[word] = votes.most_common(1)[0][0]
        if len(votes) > 1 and (most == 1 or max(votes.values()) < NEARLY_ALL * votes.total()):
            warn_caller(
                f"{word.upper()} stands for several zones, and was taken for "
                f"UTC{offsets[word] / 60:+g}. If that is wrong, pass --timezone.",
                ClockWarning,
            )
    if not (unknown := listed(word.upper() for word in sorted(used - offsets.keys()))):
        return [offsets[TRANSLATIONS.get(word, word)] for word in words]
    if offsets:
        raise ValueError(f"The time zone {unknown} is unknown. Write it as an offset, like +03:00.")
    if zone is None:
        warn_caller(
            f"The time zone {unknown} is unknown, so the times are taken as one clock showed them. "
            "--timezone names its zone.",
            ClockWarning,
        )
    return None


@cache
def _zones() -> dict[str, ZoneInfo]:
    return {name.lower(): ZoneInfo(name) for name in sorted(available_timezones() - {"localtime"})}


@lru_cache(maxsize=1024)
def _changes(day: datetime) -> dict[Change, set[str]]:
    found: dict[Change, set[str]] = {}
    for zone in _zones().values():
        early, late = day - AROUND, day + AROUND
        before, after = _offset(zone, early), _offset(zone, late)
        while before != after and late - early > SECOND:
            middle = early + (late - early) // SECOND // 2 * SECOND
            early, late = (middle, late) if _offset(zone, middle) == before else (early, middle)
        if before != after:
            found.setdefault(Change(late + before, after - before), set()).add(zone.key)
    return dict(sorted(found.items(), key=lambda item: -len(item[1])))


def _offset(zone: ZoneInfo, utc: datetime) -> timedelta:
    return utc.replace(tzinfo=UTC).astimezone(zone).utcoffset() or timedelta(0)


def _abbreviations(zone: ZoneInfo, years: set[int]) -> dict[str, int]:
    """The zone's names for its winter and its summer time, and their minutes ahead of UTC."""
    days = [datetime(year, month, 15) for year in years for month in (1, 7)]
    return {str(zone.tzname(day)).lower(): _offset(zone, day) // MINUTE for day in days}


def _direction(times: pd.DatetimeIndex) -> int:
    return -1 if len(times) > 1 and np.median(np.diff(times.asi8)) < 0 else 1


def _jumps_of_an_hour(
    times: pd.DatetimeIndex, is_local: bool
) -> Iterator[tuple[pd.Timestamp, pd.Timestamp, timedelta]]:
    """The times on both sides of each missing hour, and the usual step."""
    times = times.unique().sort_values()
    jumps = (times[1:] - times[:-1]).total_seconds().to_numpy()
    if not len(jumps) or (step := float(np.median(jumps))) > max(SHIFTS):
        return
    # Where rows are often skipped, one would meet some zone's change by chance.
    if is_local or (jumps > 1.5 * step).sum() <= 1 + times[-1].year - times[0].year:
        for i in np.flatnonzero((abs(jumps[:, None] - step - SHIFTS) < step / 2).any(axis=1)):
            yield times[i], times[i + 1], timedelta(seconds=step)

"""Faults that show without a model: gap codes, stuck sensors and dead ones.

All functions take float readings [T, N] in the order of time, in which NaN is a gap.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from pyg_glct.readings.bounds import find_trace
from pyg_glct.readings.stuck import MIN_RUN, find_stuck

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
USUAL_CODES = (
    *_NINES,
    *(-code for code in _NINES),
    *(0, -1, -9, -9.9, -9.99, -200, -8888, -6999, -7999, -32767, -32768, 32767, 65535),
)
FILL_VALUE = 1e19  # NetCDF and its kin mark gaps with 1e20 or more
APART = 3.5  # a code misses the interpolated value by this many of the usual misses
HEAPED = 5  # a code among the readings' range is this many times as common as nearby values
MOSTLY = 0.6  # a 0 that makes up this share of the readings is a floor, unless it lies far off
SAMPLE = 2**21  # codes are judged on about this many cells


class Flag(IntEnum):
    """What was found in a cell. All but :obj:`SOUND` and :obj:`UNFILLED` were filled in."""

    SOUND = 0
    GAP = 1
    GAP_CODE = 2
    SPIKE = 3
    STUCK = 4
    DEAD = 5
    UNFILLED = 6


@dataclass(frozen=True)
class Faults:
    flags: np.ndarray  # [T, N] of uint8, each a Flag
    codes: list[float]  # the gap codes that occur


def screen(
    values: np.ndarray, known_codes: Iterable[float] = (), neighbours: np.ndarray | None = None
) -> Faults:
    """Flags gaps, gap codes, and dead and stuck sensors. `neighbours` is as in `find_stuck`."""
    faults = flag_gaps(values, [*find_gap_codes(values), *known_codes])
    faults.flags[find_stuck(np.where(faults.flags, np.nan, values), neighbours)] = Flag.STUCK
    return faults


def flag_gaps(values: np.ndarray, codes: Iterable[float]) -> Faults:
    """Flags gaps and these codes. A station that has nothing else is dead."""
    flags = np.isnan(values).astype(np.uint8) * np.uint8(Flag.GAP)
    codes = sorted({code for code in codes if (values == code).any()})
    flags[np.isin(values, codes)] = Flag.GAP_CODE
    flags[:, flags.all(axis=0) & (len(values) >= MIN_RUN)] = Flag.DEAD
    return Faults(flags, codes)


def find_gap_codes(values: np.ndarray) -> list[float]:
    """Finds values such as -999 that stand for a gap: they jump away from the nearby readings."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    is_fill = np.abs(distinct) >= FILL_VALUE
    if is_fill.sum() > 2:  # the readings really are that large
        is_fill[:] = False
    is_usual = np.isin(distinct.astype(np.float32), np.array(USUAL_CODES, dtype=np.float32))
    is_suspect = is_usual | is_fill
    for end in np.flatnonzero(~is_suspect)[[0, -1]] if (~is_suspect).any() else ():
        is_suspect[end] = counts[end] >= 3

    codes = distinct[is_fill].tolist()
    # One large code must not hide another.
    large = distinct[is_fill | (is_usual & (np.abs(distinct) >= min(_NINES)))]
    for place in np.flatnonzero(is_suspect & ~is_fill):
        value = distinct[place]
        is_other = ~np.isin(distinct, [value, *large, *codes])
        if is_other.sum() < 3:
            continue
        others = _Others(distinct[is_other], counts[is_other])
        columns = np.flatnonzero((values == value).any(axis=0))
        part = values[:, columns[:: 1 + len(columns) * len(values) // SAMPLE]]
        part = np.where(np.isin(part, [*large, *codes]) & (part != value), np.nan, part)
        if _is_code(value, counts[place], is_usual[place], part, others):
            codes.append(float(value))
    if any(-1 < code < 0 for code in codes):
        trace = find_trace(np.where(np.isin(values, [c for c in codes if c <= -1]), np.nan, values))
        codes = [code for code in codes if code != trace]
    return sorted(codes)


def find_plain_codes(values: np.ndarray) -> list[float]:
    """Those of the usual gap codes that no quantity could mean, which 0 could."""
    return [code for code in find_gap_codes(values) if code != 0 and is_usual_code(code)]


def is_usual_code(code: float) -> bool:
    return abs(code) >= FILL_VALUE or np.float32(code) in np.array(USUAL_CODES, dtype=np.float32)


@dataclass(frozen=True)
class _Others:
    """The histogram of the readings that are not under suspicion."""

    values: np.ndarray
    counts: np.ndarray

    @property
    def spread(self) -> float:
        share = self.counts.cumsum() / self.counts.sum()
        low, high = self.values[np.searchsorted(share, [0.1, 0.9])]
        return float(high - low)


def _is_code(value: float, count: int, is_usual: bool, part: np.ndarray, others: _Others) -> bool:
    """`part` holds the stations at which the value occurs."""
    nearest = np.sort(np.argsort(np.abs(others.values - value))[:3])
    clearance = np.abs(others.values[nearest] - value).min()
    rest = pd.DataFrame(np.where(part == value, np.nan, part))
    judged = (part == value) & rest.notna().any().to_numpy()
    if not judged.any():  # Its stations report nothing else. At 0 they are stuck or at rest.
        return is_usual and value != 0 and clearance > others.spread

    before, after = rest.ffill().shift(1), rest.bfill().shift(-1)
    expected = ((before.fillna(after) + after.fillna(before)) / 2).to_numpy()
    errors = np.abs(expected - rest.to_numpy())
    error = np.nanmedian(errors) if np.isfinite(errors).any() else 0.0
    distance = np.abs(expected - value)
    # Readings approach a real floor or ceiling before they reach it.
    usual_distance = np.abs(rest.median().to_numpy() - value)
    is_abrupt = (distance > usual_distance / 2)[judged].mean() > 0.5
    if is_usual and value < 0 <= others.values[0] and is_abrupt:
        return True

    least = APART * max(error, np.diff(others.values[nearest]).min())
    if clearance > max(least, others.spread / 2) and (value != 0 or is_abrupt):
        return True
    if value == 0 < others.values[0] and count > MOSTLY * (count + others.counts.sum()):
        return False
    is_heaped = count >= max(HEAPED, HEAPED * others.counts[nearest].mean())
    return bool(is_usual and is_heaped and is_abrupt and np.median(distance[judged]) > least)

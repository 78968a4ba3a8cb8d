"""Gives a table's times their zone, and puts those of all stations on one grid."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyg_glct.readings.grid import DAY, Step
from pyg_glct.readings.names import listed
from pyg_glct.readings.snapping import read_step, snap
from pyg_glct.readings.zones import find_zone, localize, spanned_changes
from pyg_glct.tables.layouts.layout import Layout


def on_one_clock(layout: Layout, is_gap: np.ndarray) -> Layout:
    sheet, options = layout.sheet, layout.sheet.options
    if sheet.counts_days and layout.times is not None and layout.times.dtype.kind in "iuf":
        seconds = np.rint(layout.times.to_numpy() * DAY)
        layout = replace(layout, times=pd.TimedeltaIndex(seconds.astype("m8[s]")))
    if options.timezone:
        layout = _in_zone(layout, options.timezone)
    if layout.times is None:
        if options.step:
            raise ValueError(f"{sheet.path}: the rows have no times. Pass --time, or drop --step.")
        return layout
    step = read_step(options.step, layout.times) if options.step else None
    if (snapped := snap(layout.times, layout.time_of, layout.station_of, is_gap, step)) is None:
        return layout

    farthest = Step(snapped.farthest, snapped.step.in_seconds)
    (sheet.note if step else sheet.warn)(
        f"the times were put on a grid of {snapped.step} (--step), which moves them by up to "
        f"{farthest}. The output keeps them as typed."
    )
    is_spare = (snapped.time_of < 0) & (layout.time_of >= 0) & ~is_gap
    if is_spare.any():
        sheet.warn(
            f"{is_spare.sum():,} readings are left as typed, because their station has one nearer "
            f"to that time of the grid: {sheet.places(layout.rows[is_spare.any(axis=1)])}."
        )
    return replace(layout, times=snapped.times, time_of=snapped.time_of)


def _in_zone(layout: Layout, name: str) -> Layout:
    sheet, times, zone = layout.sheet, layout.times, find_zone(name)
    if not isinstance(times, pd.DatetimeIndex):
        raise ValueError(f"{sheet.path}: the times are no dates. Pass --time, or drop --timezone.")
    zoned = localize(times, zone)
    if times.tz is None and (changes := spanned_changes(times, zoned)):
        sheet.note(f"taken for a clock change in {zone}: {listed(changes, 4, str)}")
    return replace(layout, times=zoned)

"""Says what `pyg-glct restore` found and changed."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
import pandas as pd

from pyg_glct.readings.grid import show_time
from pyg_glct.readings.names import listed
from pyg_glct.series import Flag, Restoration, SmootherReport
from pyg_glct.series.kinds.angle import turn_of
from pyg_glct.tables import RecordFile

NOISY = 2.0  # times the median level
KIND_EFFECTS = {
    "level": "such as a temperature; pass --kind if it is an amount, an angle or a total",
    "amount": "such as rain or a count; its limits and its sound readings' totals are kept",
    "angle": "a direction; it is restored on the circle",
    "total": "such as a meter; it falls only at a reset, and its readings are kept",
}


def summarise(
    record: RecordFile,
    times: pd.Index | None,
    result: Restoration,
    report: SmootherReport,
    fitted_here: bool,
) -> str:
    flags = np.where(record.in_output, result.flags.astype(np.int8), -1)  # −1 is not written
    readings = record.readings.to_numpy()
    moves = np.abs(result.values - readings)[flags == Flag.SOUND]
    if report.kind == "angle":
        moves = np.minimum(moves, np.abs(turn_of(readings[flags == Flag.SOUND]) - moves))
    lines = [
        _extent(record, times),
        f"Kind: {report.kind} ({KIND_EFFECTS[report.kind]})",
        *_faults(record, flags),
        *_fills(report, flags),
        *_events(list(record.readings), report if fitted_here else None),
        _noise(list(record.readings), report),
        _moves(moves, readings[flags == Flag.SOUND]),
        *_self_check(report, fitted_here),
    ]
    return "\n".join(lines)


def _extent(record: RecordFile, times: pd.Index | None) -> str:
    rows, stations = len(record.readings), int(record.in_output.any(axis=0).sum())
    line = f"Readings: {rows:,} times at {stations:,} station{'s' * (stations != 1)}"
    if times is None:
        return f"{line}, with no time labels: taken as evenly spaced, oldest first"
    line += f", from {show_time(times, times.argmin())} to {show_time(times, times.argmax())}"
    line += f", in steps of {record.step}" if record.step else ""
    return f"{line}; skipped times count as gaps" if record.skips_times else line


def _faults(record: RecordFile, flags: np.ndarray) -> Iterator[str]:
    readings = record.readings.to_numpy()
    gaps, is_dead = np.isin(flags, [Flag.GAP, Flag.GAP_CODE, Flag.DEAD]), flags == Flag.DEAD
    yield f"Gaps filled: {gaps.sum():,} ({gaps.sum() / (flags >= 0).sum():.1%})"
    if (is_code := gaps & ~np.isnan(readings)).any():
        codes = listed(np.unique(readings[is_code]), 10, "{:g}".format)
        yield f"  Among them, gap codes: {is_code.sum():,} of {codes}"
    if is_dead.any():
        yield f"  Among them, of dead stations, inferred from the others: {_where(record, is_dead)}"
    if (unfilled := flags == Flag.UNFILLED).any():
        faulty = (unfilled & ~np.isnan(readings)).sum()
        yield f"Left empty by --max-gap: {unfilled.sum():,}" + (
            f", of which {faulty:,} held faulty readings" if faulty else ""
        )
    is_filled = (flags > Flag.SOUND) & ~unfilled
    if empty := (~(flags == Flag.SOUND).any(axis=1) & is_filled.any(axis=1)).sum():
        yield f"Times with no sound reading, filled from those around them: {empty:,}"
    for flag, what in (Flag.SPIKE, "Spikes"), (Flag.STUCK, "Readings of stuck sensors"):
        if (flags == flag).any():
            yield f"{what} replaced: {_where(record, flags == flag)}"
    if is_code.any() or np.isin(flags, [Flag.SPIKE, Flag.STUCK]).any():
        yield "  If those readings are real, pass --trust-readings. --flags writes where they are."


def _where(record: RecordFile, cells: np.ndarray) -> str:
    counts = cells.sum(axis=0)
    worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    return f"{counts.sum():,}, at {listed(record.readings.columns[worst], 3)}"


def _fills(report: SmootherReport, flags: np.ndarray) -> Iterator[str]:
    if not ((flags > Flag.SOUND) & (flags != Flag.UNFILLED)).any():
        return
    if report.kind == "total":
        yield "Fills: they meet the readings at both ends of each gap"
    elif report.keeps_gap_totals:
        yield "Fills: means, so over many gaps they add up to about what was lost"
    elif report.fills == "medians" and report.kind == "amount":
        yield "Fills: medians, so they may add up to less than was lost"
    else:
        yield f"Fills: {report.fills}"


def _events(names: list[str], report: SmootherReport | None) -> Iterator[str]:
    if report and (total := sum(report.recurring_events)):
        stations = listed(compress(names, report.recurring_events), 3)
        yield f"Peaks that recur, and so were kept: {total:,}, at {stations}"


def _moves(moves: np.ndarray, sound: np.ndarray) -> str:
    if not moves.any():
        return "Sound readings: kept as they were"
    line = f"Sound readings: moved by {moves.mean():.3g} on average, and {moves.max():.3g} at most"
    if (sound % 1).any():
        return f"{line} (--fill-only keeps them)"
    return f"{line}\n  They were whole numbers. If they are exact counts, --fill-only keeps them."


def _noise(names: list[str], report: SmootherReport) -> str:
    levels = np.array(report.noise_std)
    usual = np.median(levels)
    line = f"Noise level: {usual:.3g} ({'estimated' if report.noise_estimated else 'given'})"
    noisy = [i for i in np.argsort(-levels) if levels[i] > NOISY * usual]
    if noisy:
        line += f", and up to {levels.max():.3g} at {listed([names[i] for i in noisy], 3)}"
    return line


def _self_check(report: SmootherReport, fitted_here: bool) -> Iterator[str]:
    if not report.num_hidden:
        yield "Self-check: too few readings to hide any"
        return
    yield (
        f"Self-check{'' if fitted_here else ', when the model was fitted'}: a mean error of "
        f"{report.error:.3g} on {report.num_hidden:,} hidden readings, against "
        f"{report.interpolation_error:.3g} for linear interpolation"
    )
    if report.keeps_gap_totals:
        yield "  That error is for the likeliest values. The fills miss single readings by more."
    if report.loses_to_interpolation:
        yield "  Interpolation did better." + (
            f" So it fills gaps of up to {report.longest_interpolated:,} steps, and the readings "
            "are left as they are."
            if report.longest_interpolated
            else " Fit the model again to have it fall back on that."
        )
    if report.refined:
        yield f"  Refined by a network, without which the error is {report.unrefined_error:.3g}"
    elif report.unrefined_error is not None:
        yield "  Not refined: no network did clearly better on the hidden readings"

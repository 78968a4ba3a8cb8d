"""The smoother's warnings, as classes that a caller can filter, and their wording."""

import math

from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.record import Record
from pyg_glct.series.departures import Departure
from pyg_glct.series.report import SmootherReport

MOST_NAMED = 10  # stations in one warning


class SelfCheckWarning(UserWarning):
    """Linear interpolation restored the hidden readings better than the model did."""


class SolverWarning(UserWarning):
    """The solver stopped before it converged, so long gaps may be filled badly."""


class KindWarning(UserWarning):
    """The readings may be of another kind than the one that they are treated as."""


class DriftWarning(UserWarning):
    """A station steps to a new level, drifts, or stops following its neighbours."""


def warn_unless_converged(converged: bool) -> None:
    if not converged:
        warn_caller(
            "The solver did not converge, so long gaps may be filled badly. This happens when "
            "the readings are very smooth and most are missing. Passing a larger noise_std helps.",
            SolverWarning,
        )


def warn_of_self_check(report: SmootherReport, record: Record, variable: int) -> None:
    if report.loses_to_interpolation:
        warn_caller(
            f"On {report.num_hidden:,} hidden readings{_of_variable(record, variable)} the "
            f"smoother's mean error is {report.error:.3g}, and linear interpolation's is only "
            f"{report.interpolation_error:.3g}. So the readings are left as they are, and gaps of "
            f"up to {report.longest_interpolated:,} steps are interpolated.",
            SelfCheckWarning,
        )


def warn_of_departures(departures: list[Departure], record: Record, variable: int) -> None:
    if not departures:
        return
    findings = [_describe(departure, record) for departure in departures[:MOST_NAMED]]
    if len(departures) > MOST_NAMED:
        findings.append(f"{len(departures) - MOST_NAMED:,} more stations part from theirs")
    warn_caller(
        f"Compared with the neighbours' readings{_of_variable(record, variable)}, "
        f"{'; '.join(findings)}. No reading was changed for this. If it is a fault of the sensor, "
        "remove those readings and restore the record again.",
        DriftWarning,
    )


def _describe(departure: Departure, record: Record) -> str:
    station, start = departure.station, record.time_at(departure.start)
    who = repr(record.names[station]) if record.names else f"station {station}"
    size = "" if math.isnan(departure.size) else f" by {departure.size:+.3g}"
    what = {
        "step": f"steps{size} to a new level at {start}",
        "drift": f"drifts{size} from about {start}",
        "own way": f"stops following them at {start}",
    }[departure.how]
    until = "" if departure.end is None else f", until {record.time_at(departure.end)}"
    return f"{who} {what}{until}"


def _of_variable(record: Record, variable: int) -> str:
    return f" of variable {variable}" if record.values.shape[2] > 1 else ""

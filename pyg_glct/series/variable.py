"""A fitted model of one variable on a whole network, and how it restores a record."""

from dataclasses import dataclass, replace

import numpy as np

from pyg_glct.readings.bounds import Bounds
from pyg_glct.readings.screening import Flag
from pyg_glct.series.calibration import BandCalibration, gaussian_width
from pyg_glct.series.departures import Departure, find_departures
from pyg_glct.series.events import RecurringEvents, find_events
from pyg_glct.series.field import FieldEstimate, GaussianField, Run, draws_for
from pyg_glct.series.gaps import beyond_max_gap, gap_lengths
from pyg_glct.series.kinds.amount import Amount
from pyg_glct.series.kinds.base import Fill, Quantity
from pyg_glct.series.kinds.choice import gaps_only, warn_if_unlike
from pyg_glct.series.means import with_means
from pyg_glct.series.refining.refiner import Refiner
from pyg_glct.series.report import Restoration
from pyg_glct.series.settings import Request
from pyg_glct.series.units import Units

NO_BOUNDS = (None, None)


@dataclass(frozen=True)
class VariableModel:
    """Inside, stations are in `order` and records are [N, T]."""

    order: np.ndarray
    quantity: Quantity
    fields: list[GaussianField]  # one for each of the quantity's channels
    refiners: list[Refiner]  # likewise, or none
    calibration: BandCalibration
    gap_codes: list[float]
    longest_interpolated: int  # 0, unless the model lost to interpolation in its self-check
    events: RecurringEvents
    mean_units: Units | None  # only for rain and its like, whose gaps are filled by `with_means`

    def restore(
        self, readings: np.ndarray, request: Request, run: Run
    ) -> tuple[Restoration[np.ndarray], bool]:
        """Takes readings [T, N]. Also says whether the solver converged."""
        run, values = replace(run, graph=run.graph.among(self.order)), readings.T[self.order]
        find_faults = run.settings.find_faults
        if find_faults:
            flags = self.quantity.screen(values, run.graph, self.gap_codes).flags.T
        else:
            flags = gaps_only(values).flags.T
        values = np.where(flags, np.nan, values)
        warn_if_unlike(self.quantity, values)

        draws = 0 if request.level is None else draws_for(values)
        estimates = self.estimate(values, run, draws, find_faults)
        spikes = np.any([estimate.spikes for estimate in estimates], axis=0)
        # The model does not describe recurring events, so it sees gaps there, as it does at spikes.
        events, given = (self.events | find_events(values, spikes)).among(spikes, values), values
        flags[spikes & ~events], values = Flag.SPIKE, np.where(spikes, np.nan, values)
        fill = self.fill(values, self.refined(values, estimates, run), run, request.bounds)
        parts = self._with_bars(values, fill, request)
        if events.any():
            kept = given if request.fill_only else given.clip(*_ends(request.bounds))
            moved = [(part - parts[0] + kept).clip(*_ends(request.bounds)) for part in parts[1:]]
            moved = [kept, np.minimum(moved[0], kept), np.maximum(moved[1], kept)]
            parts = [np.where(events, new, part) for new, part in zip(moved, parts, strict=True)]
        if request.max_gap is not None:
            unfilled = beyond_max_gap(flags == Flag.SOUND, request.max_gap)
            flags[unfilled] = Flag.UNFILLED
            parts = [np.where(unfilled, np.nan, part) for part in parts]
        back = np.argsort(self.order)
        result = Restoration(*(part[back].T for part in [*parts, flags]))
        return result, all(estimate.converged for estimate in estimates)

    def departures(self, sound: np.ndarray, run: Run) -> list[Departure]:
        """The stations that part from their neighbours, from the sound readings [T, N]."""
        graph, found = run.graph.among(self.order), dict[int, Departure]()
        # Only a channel that is the readings themselves gives a size in their units.
        is_plain = self.quantity.name in ("level", "amount") and not self.quantity.takes_roots
        for channel in self.quantity.to_channels(sound.T[self.order]):
            for own in find_departures(channel, graph):
                station, size = int(self.order[own.station]), own.size if is_plain else np.nan
                found.setdefault(station, replace(own, station=station, size=size))
        return list(found.values())

    def estimate(
        self, values: np.ndarray, run: Run, draws: int, find_spikes: bool
    ) -> list[FieldEstimate]:
        """What the Gaussian model makes of each channel."""
        may_be_spike = np.zeros(values.shape, dtype=bool)
        if find_spikes:
            may_be_spike = self.quantity.may_be_spike(values, run.graph)
            if self.longest_interpolated:
                may_be_spike &= has_readings_beside(values)
        return [
            field.estimate(channel, may_be_spike, draws, run)
            for field, channel in zip(self.fields, self.quantity.to_channels(values), strict=True)
        ]

    def refined(
        self, values: np.ndarray, estimates: list[FieldEstimate], run: Run
    ) -> list[FieldEstimate]:
        if not self.refiners:
            return estimates
        parts = zip(self.refiners, self.quantity.to_channels(values), estimates, strict=True)
        return [refiner.corrected(channel, found, run.graph) for refiner, channel, found in parts]

    def fill(
        self,
        values: np.ndarray,
        estimates: list[FieldEstimate],
        run: Run,
        bounds: Bounds = NO_BOUNDS,
    ) -> Fill:
        """From the channels back to the readings' units, or by interpolation where that won."""
        fill = self.quantity.from_channels(values, estimates, run.graph, bounds)
        if self.mean_units and isinstance(self.quantity, Amount) and np.isnan(values).any():
            field = replace(self.fields[0], units=self.mean_units)
            fill = with_means(fill, self.quantity.plain(values), field, run)
        if not self.longest_interpolated:
            return fill
        straight = self.quantity.interpolate(values)
        cells = (gap_lengths(~np.isnan(values)) <= self.longest_interpolated) & ~np.isnan(straight)
        return replace(
            fill,
            values=np.where(cells, straight, fill.values),
            centre=np.where(cells, self.quantity.to_band_scale(straight), fill.centre),
        )

    def _with_bars(self, values: np.ndarray, fill: Fill, request: Request) -> list[np.ndarray]:
        """The restored values, and the lower and upper ends of their bars."""
        kept, (low, high) = ~np.isnan(values), _ends(request.bounds)
        restored = np.where(kept & request.fill_only, values, fill.values.clip(low, high))
        if request.level is None:
            return [restored] * 3
        gaussian = gaussian_width(request.level)
        in_gaps = self.calibration.width(request.level, fill.height) * fill.deviation
        in_gaps = np.hypot(in_gaps, gaussian * fill.offset_deviation)
        reach = np.where(kept, gaussian * fill.deviation, in_gaps)
        ends = self.quantity.band(replace(fill, values=restored), reach)
        # A reading that `fill_only` keeps may lie out of bounds, and its bar must still hold it.
        low_end, high_end = np.minimum(low, restored), np.maximum(high, restored)
        return [restored, *(end.clip(low_end, high_end) for end in ends)]


def _ends(bounds: Bounds) -> tuple[float, float]:
    low, high = bounds
    return -np.inf if low is None else low, np.inf if high is None else high


def has_readings_beside(values: np.ndarray) -> np.ndarray:
    """A model that lost its self-check may call a spike only where the next readings confirm it."""
    known = np.pad(~np.isnan(values), ((0, 0), (1, 1)))
    return known[:, :-2] | known[:, 2:]

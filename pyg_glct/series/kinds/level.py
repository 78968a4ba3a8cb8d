"""Levels, such as temperatures. The model takes them as they are."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from pyg_glct.readings.bounds import Bounds, natural_floor
from pyg_glct.readings.screening import Faults, Flag, is_usual_code, screen
from pyg_glct.series.events import MOST_PEAKS, keep_a_schedule
from pyg_glct.series.field import FieldEstimate
from pyg_glct.series.gaps import interpolate
from pyg_glct.series.kinds.base import Fill, Quantity
from pyg_glct.series.station_graph import StationGraph


@dataclass(frozen=True)
class Level(Quantity):
    name: ClassVar[str] = "level"
    floor: np.ndarray  # [N, 1]
    noise_given: bool  # then even a reading on a bound is taken to be noisy

    @classmethod
    def of(cls, values: np.ndarray, noise_given: bool) -> "Level":
        return Level(np.full((len(values), 1), natural_floor(values)), noise_given)

    def without_spikes(self, values: np.ndarray) -> Self:
        return replace(self, floor=np.full_like(self.floor, natural_floor(values)))

    def screen(self, values: np.ndarray, graph: StationGraph, codes: list[float]) -> Faults:
        """A pump that reaches the same rate each week looks like a gap code, but is none."""
        faults = screen(values.T, codes, graph.nearest)
        for code in [code for code in faults.codes if not is_usual_code(code)]:
            cells = values == code
            times = np.flatnonzero((np.diff(cells, prepend=False) & cells).any(axis=0))[:MOST_PEAKS]
            if code not in codes and keep_a_schedule(times).all():
                is_flagged = faults.flags == Flag.GAP_CODE
                faults.flags[cells.T & is_flagged] = Flag.SOUND
                faults.codes.remove(code)
        return faults

    def may_be_spike(self, values: np.ndarray, graph: StationGraph) -> np.ndarray:
        return ~np.isnan(values)

    def to_channels(self, values: np.ndarray) -> list[np.ndarray]:
        return [values]

    def from_channels(
        self,
        values: np.ndarray,
        estimates: list[FieldEstimate],
        graph: StationGraph,
        bounds: Bounds,
    ) -> Fill:
        (found,) = estimates
        low, high = _chosen(bounds, *self._limits(values))
        restored, is_pinned = self._mean(found), np.zeros(values.shape, dtype=bool)
        for bound in () if self.noise_given else (low, high):
            rests = _resting_on(bound, values, graph)
            restored, is_pinned = np.where(rests, bound, restored), is_pinned | rests
        # A reading that the model leaves alone is copied, so that no change of units rounds it.
        restored = np.where(~np.isnan(values) & (found.removed_variance == 0), values, restored)
        return Fill(
            restored.clip(low, high), found.mean, found.deviation, found.offset_deviation,
            low, high, is_pinned=is_pinned,
        )  # fmt: skip

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        return interpolate(values)

    def noise_from_channels(self, noise: list[np.ndarray], usual: list[np.ndarray]) -> np.ndarray:
        above, below = (self.from_band_scale(usual[0] + x) for x in (noise[0], -noise[0]))
        return (above - below) / 2

    def _mean(self, found: FieldEstimate) -> np.ndarray:
        return found.mean

    def _limits(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The floors and the ceilings that hold for this record."""
        return np.minimum(self.floor, natural_floor(values)), np.full_like(self.floor, np.inf)


def _chosen(
    bounds: Bounds, floor: np.ndarray, ceiling: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The caller's bounds, and the record's own limits where the caller has given none."""
    low, high = bounds
    if high is not None:
        floor, ceiling = np.where(floor < high, floor, -np.inf), np.full_like(ceiling, high)
    if low is not None:
        floor, ceiling = np.full_like(floor, low), np.where(ceiling > low, ceiling, np.inf)
    return floor, ceiling


def _resting_on(bound: np.ndarray, values: np.ndarray, graph: StationGraph) -> np.ndarray:
    """The cells that stay on a bound, so that a dry day stays dry.

    They are the readings on it, where noise would not land exactly. They are also the gaps whose
    neighbours are all on it, at stations that usually are on it when their neighbours are.
    """
    on_bound, known = values == bound, ~np.isnan(values)
    if not on_bound.any():
        return on_bound
    calm = (graph.weights @ on_bound > 0) & (graph.weights @ (known & ~on_bound) == 0)
    follows, could = ((calm & cells).sum(axis=1, keepdims=True) for cells in (on_bound, known))
    share = (follows + follows.sum() / max(could.sum(), 1)) / (could + 1)
    return on_bound | (calm & ~known & (share > 0.5))

"""Finds stations that part from their neighbours: by a step, by a drift, or by going their own way.

Each station of a record [N, T] is compared with the median course of its neighbours, in blocks of
time. Nothing here changes a reading, because the cause may be real: a new road, or a moved mast.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from pyg_glct.series.station_graph import StationGraph

MOST_BLOCKS, SHORTEST_BLOCK, FEWEST_BLOCKS = 40, 6, 8
SHORTEST_SPAN = 2  # blocks; a change that ends again must last twice as long, or it is an event
PEERS, FEWEST_PEERS = 6, 2  # with one neighbour, there is no telling which of the two has moved

# The limits were set on made-up faults, so that they are rare in the benchmark's real records.
# A level must move by this many times the blocks' scatter, by this many times as much as the
# neighbours' levels move among themselves, and by this share of the station's deviation.
OVER_SCATTER, OVER_PEERS, LEAST_SHIFT = 3, 3, 0.15
LEAST_ABRUPT = 0.6  # a step makes this share of its move at once
# A station has stopped following if its misses grow by this factor, and by this many times their
# scatter, while its correlation falls from above this value to under half of what it was.
LEAST_GROWTH, GROWTH_OVER_SCATTER, LEAST_CORRELATION = 2, 3, 0.7


@dataclass(frozen=True)
class Departure:
    station: int
    how: str  # "step", "drift" or "own way"
    start: int  # in steps
    end: int | None  # None if it lasts to the end of the record
    size: float  # of the step, or of the whole drift


@dataclass(frozen=True)
class _Change:
    """The best of the simple shapes for a series of blocks."""

    start: int
    end: int
    is_ramp: bool
    size: float
    strength: float  # the root of the sum of squares that it explains
    scatter: float  # the deviation of what the shape leaves


def find_departures(record: np.ndarray, graph: StationGraph) -> list[Departure]:
    """The largest come first."""
    blocks = min(MOST_BLOCKS, record.shape[1] // SHORTEST_BLOCK)
    if blocks < FEWEST_BLOCKS:
        return []
    table = pd.DataFrame(record.T)
    spread = table.std().where(lambda deviation: deviation > 0).to_numpy()
    standard = ((table - table.median()) / spread).to_numpy().T
    edges, found = np.linspace(0, record.shape[1], blocks + 1).astype(int), []
    for station in np.flatnonzero(~np.isnan(spread)).tolist():
        peers = standard[_peers(station, graph, ~np.isnan(spread))]
        if len(peers) < FEWEST_PEERS:
            continue
        own = _Comparison(standard[station], peers, edges)
        if span := own.own_way():
            found.append((np.inf, Departure(station, "own way", *span, np.nan)))
        elif (change := own.level()) and abs(change.size) >= LEAST_SHIFT:
            start, end = own.span(change)
            is_step = not change.is_ramp and own.jump_at(start) / change.size > LEAST_ABRUPT
            # A level that moves gently and then rests is what the seasons do, so it needs more.
            if _stands_out(change, peers, edges, margin=1 if is_step or change.is_ramp else 2):
                how, size = ("step", own.jump_at(start)) if is_step else ("drift", change.size)
                found.append(
                    (abs(size), Departure(station, how, start, end, size * spread[station]))
                )
    return [departure for _, departure in sorted(found, key=lambda pair: -pair[0])]


class _Comparison:
    """One station [T] beside what its peers [K, T] predict. `edges` are those of the blocks."""

    def __init__(self, station: np.ndarray, peers: np.ndarray, edges: np.ndarray) -> None:
        # Peers that cover different seasons have different medians, so they are aligned first.
        expected = _median(peers - _median((peers - _median(peers)).T)[:, None])
        self.known, self.peers, self.edges = ~np.isnan(station + expected), peers, edges
        self.station, self.expected = (np.where(self.known, x, 0) for x in (station, expected))
        counts = np.add.reduceat(self.known, edges[:-1], dtype=int)
        self.counts = np.where(counts >= max(3, np.median(counts) / 4), counts, np.nan)
        # The gain comes from the changes within blocks, which neither a step nor a drift affects.
        with np.errstate(divide="ignore", invalid="ignore"):
            gains = self._deviations(self.station) / self._deviations(self.expected)
        gains = gains[np.isfinite(gains) & (gains > 0)]
        self.misses = self.station - (np.median(gains) if len(gains) else 1) * self.expected

    def level(self) -> _Change | None:
        return _best_change(self._means(self.misses), self._means(self.expected), self.counts)

    def own_way(self) -> tuple[int, int | None] | None:
        """The steps in which the station does not follow its peers, although it does elsewhere."""
        misses, moves = self._deviations(self.misses), self._deviations(self.expected)
        if not (floor := np.nansum(moves) / len(moves) / 100):  # keeps calm blocks' logs finite
            return None
        change = _best_change(np.log(misses + floor), np.log(moves + floor), self.counts, False)
        least = max(np.log(LEAST_GROWTH), GROWTH_OVER_SCATTER * change.scatter) if change else 0
        if not change or abs(change.size) < least:
            return None
        start, end = self.span(change, np.abs(self.misses - np.median(self.misses[self.known])))
        if change.size < 0:  # it is the time before that is wrong
            if end is not None:
                return None
            start, end = 0, start
        inside = np.zeros_like(self.known)
        inside[start:end] = True
        least = max(LEAST_CORRELATION, 2 * self._correlation(inside))
        if self._correlation(~inside) < least:
            return None
        # In a calm season no station follows another.
        agreement = [peer._correlation(inside) for peer in _among(self.peers, self.edges)]
        return (start, end) if np.median(agreement) > least else None

    def span(self, change: _Change, series: np.ndarray | None = None) -> tuple[int, int | None]:
        """From blocks to steps. A jump is looked for in the blocks to each side of its edge."""

        def jump(block: int, sign: float) -> int:
            first, last = self.edges[[max(block - 2, 0), min(block + 2, len(self.counts))]]
            steps = first + np.flatnonzero(self.known[first:last])
            if len(steps) < 2:
                return int(self.edges[block])
            values = sign * (self.misses if series is None else series)[steps]
            before = np.arange(1, len(steps))
            shortfall = np.cumsum(values.mean() - values)[:-1]
            return int(steps[1 + (shortfall / np.sqrt(before * before[::-1])).argmax()])

        if change.is_ramp:
            return int(self.edges[change.start]), None
        lasts = change.end == len(self.counts)
        return jump(change.start, change.size), None if lasts else jump(change.end, -change.size)

    def jump_at(self, step: int) -> float:
        """The mean miss over a block's worth of readings from this step on, less that before it."""
        misses, place, width = self.misses[self.known], self.known[:step].sum(), self.edges[1]
        before, after = misses[:place][-width:], misses[place:][:width]
        return float(after.mean() - before.mean()) if len(before) and len(after) else 0.0

    def _means(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.edges[:-1]) / self.counts

    def _deviations(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt((self._means(values**2) - self._means(values) ** 2).clip(min=0))

    def _correlation(self, steps: np.ndarray) -> float:
        """0 if the station stands still, and 1 if its peers do, as there is nothing to follow."""
        station, expected = (x[steps & self.known] for x in (self.station, self.expected))
        if len(expected) < 2 or not np.ptp(expected):
            return 1.0
        return float(np.corrcoef(station, expected)[0, 1]) if np.ptp(station) else 0.0


def _stands_out(change: _Change, peers: np.ndarray, edges: np.ndarray, margin: float) -> bool:
    """Neighbours also wander apart with the seasons. And one of them may be the one that moved."""
    if abs(change.size) < margin * max(LEAST_SHIFT, OVER_SCATTER * change.scatter):
        return False
    usual = [other.strength for peer in _among(peers, edges) if (other := peer.level())]
    return bool(usual) and change.strength > OVER_PEERS * float(np.median(usual))


def _among(peers: np.ndarray, edges: np.ndarray) -> list[_Comparison]:
    return [_Comparison(peer, np.delete(peers, i, 0), edges) for i, peer in enumerate(peers)]


def _best_change(
    series: np.ndarray, covariate: np.ndarray, counts: np.ndarray, ramps: bool = True
) -> _Change | None:
    """Least squares on a constant, the covariate and one shape, for all shapes at once."""
    used = ~np.isnan(counts)
    if used.sum() < FEWEST_BLOCKS:
        return None
    spans, shapes = _shapes(len(series), ramps)
    shapes, covered = shapes[:, used], (shapes[:, used] > 0).sum(axis=1)
    design = np.stack([np.ones(used.sum()), covariate[used]], axis=1)
    remainder = np.eye(used.sum()) - design @ np.linalg.pinv(design)
    rest, powers = remainder @ series[used], ((shapes @ remainder) * shapes).sum(axis=1)
    least = np.where(spans[:, 1] == len(series), SHORTEST_SPAN, 2 * SHORTEST_SPAN)
    is_possible = (covered >= least) & (powers > 1e-6)
    is_possible &= (spans[:, 2] == 1) | (used.sum() - covered >= SHORTEST_SPAN)
    sizes = np.where(is_possible, shapes @ rest / powers.clip(min=1e-6), 0)
    best = (sizes**2 * powers).argmax()
    left = max(rest @ rest - sizes[best] ** 2 * powers[best], 0) / (used.sum() - 3)
    start, end, is_ramp = spans[best].tolist()
    strength = abs(sizes[best]) * np.sqrt(powers[best])
    return _Change(start, end, bool(is_ramp), float(sizes[best]), strength, np.sqrt(left))


@cache
def _shapes(blocks: int, ramps: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each shape's first block, its end and whether it is a ramp; and its values, from 0 to 1."""
    start, end = np.triu_indices(blocks + 1, SHORTEST_SPAN)
    is_kept = (start > 0) & ((end == blocks) | (end <= blocks - SHORTEST_SPAN))
    spans = [(a, b, 0) for a, b in zip(start[is_kept], end[is_kept], strict=True)]
    spans += [(a, blocks, 1) for a in range(blocks - 2 * SHORTEST_SPAN) if ramps]
    first, last, is_ramp = np.array(spans).T[:, :, None]
    middles = np.arange(blocks) + 0.5
    slope = np.where(is_ramp, (middles - first) / (last - first), 1)
    return np.array(spans), slope * ((first < middles) & (middles < last))


def _peers(station: int, graph: StationGraph, is_live: np.ndarray) -> list[int]:
    """The nearest neighbours, and then theirs."""
    near = graph.nearest[:, station][graph.nearest[:, station] < len(graph)]
    found = dict.fromkeys([*near.tolist(), *graph.nearest[:, near].ravel().tolist()])
    return [i for i in found if i not in (station, len(graph)) and is_live[i]][:PEERS]


def _median(rows: np.ndarray) -> np.ndarray:
    """Of each column, without its NaN. NumPy's own is slow for a few rows, and warns of gaps."""
    ordered, count = np.sort(rows, axis=0), (~np.isnan(rows)).sum(axis=0)
    return np.take_along_axis(ordered, np.stack([(count - 1) // 2, count // 2]), 0).mean(axis=0)

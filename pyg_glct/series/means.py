"""Fills the gaps of rain [N, T] with means, so that they add up to what fell.

The model works on square roots. The square of its fill is a median, and the medians of an amount
that is mostly 0 add up to half of it or less. But the fill is a weighted sum of the readings around
the gap, and the same weights on the readings themselves give their mean.
"""

from dataclasses import replace

import numpy as np

from pyg_glct.series.field import GaussianField, Run
from pyg_glct.series.kinds.amount import Amount
from pyg_glct.series.kinds.base import Fill
from pyg_glct.series.units import Units

# Medians have the smaller mean error, so they stay if they add up to this share of the means, as
# those of sunlight do. They fall shortest when no station reports, so that is where they are tried:
# in every fifth stretch of this many steps, or of this share of a short record.
LEAST_SHARE, STRETCH, STRETCH_SHARE, ONE_IN = 0.8, 24, 1 / 20, 5
# Fills are within 15% of what fell if that is between 1 / 1.15 and 1 / 0.85 times their total. The
# middle of this range is its expected value if they add up to this share of the means.
AIM = 1 - 0.15**2
MOST_SCALING = 4  # the factor by which the wet gaps may make up for the dry ones


def units_for_means(
    amount: Amount, field: GaussianField, values: np.ndarray, run: Run
) -> Units | None:
    """Units in which the readings vary as their roots do, or None if the medians will serve."""
    values = amount.plain(values)
    roots = amount.to_band_scale(values)
    # How far a station's readings move when their roots move by 1.
    with np.errstate(invalid="ignore"):
        slope = np.nansum(np.abs(values), axis=1) / np.nansum(np.abs(roots), axis=1)
    if np.isnan(slope).all():
        return None
    scale = field.units.scale * run.graph.extend(slope)[:, None]
    units = replace(field.units, offset=np.zeros_like(scale), scale=scale)
    units = units.centred_on(values, run.graph)

    rows = values.shape[1]
    hidden = np.arange(rows) // int(np.clip(STRETCH_SHARE * rows, 1, STRETCH)) % ONE_IN == 2
    medians = amount.from_band_scale(_filled(field, np.where(hidden, np.nan, roots), run))
    means = _filled(replace(field, units=units), np.where(hidden, np.nan, values), run)
    return units if medians[:, hidden].sum() < LEAST_SHARE * means[:, hidden].sum() else None


def with_means(fill: Fill, values: np.ndarray, field: GaussianField, run: Run) -> Fill:
    """`field` has the units of `units_for_means`. The error bars stay where they are.

    A weighted sum is right on average, but it puts a drizzle on dry days and too little on wet
    ones. So the dry gaps stay on the floor, and the wet ones are scaled up to make good for that.
    """
    gaps, means = np.isnan(values), _filled(field, values, run)
    is_dry, wet = np.broadcast_to(fill.is_pinned, gaps.shape), means.clip(min=0)
    standard, readings = means / field.units.scale, values / field.units.scale
    wanted = standard[gaps & ~is_dry].sum()
    if (gaps & is_dry).any():
        reporting = run.graph.weights @ ~gaps
        nearby = run.graph.weights @ np.nan_to_num(readings) / np.where(reporting > 0, reporting, 1)
        is_calm = (reporting > 0) & (nearby == 0)
        # What does fall while all neighbours are dry goes to the wet gaps too. The rest of the
        # drizzle is what the record's wet cells lack, and they share it by their neighbours' rain.
        real = readings[is_calm & ~gaps].sum() / max((is_calm & ~gaps).sum(), 1)
        share = nearby[gaps].sum() / (nearby.sum() or 1)
        wanted += real * (gaps & is_dry).sum()
        wanted += (standard[gaps & is_dry].mean() - real) * is_calm.sum() * share
    found = (wet / field.units.scale)[gaps & ~is_dry].sum()
    factor = np.clip(AIM * wanted / found, 1 / MOST_SCALING, MOST_SCALING) if found else 1
    filled = (factor * wet).clip(fill.low, fill.high)
    return replace(fill, values=np.where(gaps & ~is_dry, filled, fill.values))


def _filled(field: GaussianField, channel: np.ndarray, run: Run) -> np.ndarray:
    return field.estimate(channel, np.zeros(channel.shape, dtype=bool), 0, run).mean

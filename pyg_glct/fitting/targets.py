"""Whether a `y` is the clean version of the readings."""

import torch
from torch import Tensor

from pyg_glct.denoising.harm import warn_of_harm
from pyg_glct.fitting.sample import Sample
from pyg_glct.readings.caller import warn_caller

MAX_CLASSES = 100  # whole numbers with more distinct values than this are taken for readings
# Readings rise one for one with their clean signal. Clipping or flipping lowers that slope, but not
# to nearly 0, and nothing raises it much.
MIN_SLOPE, MAX_SLOPE = 0.1, 1.6
STANDARD_ERRORS = 4  # by which a slope must be off, so that chance does not decide
# If a change of units explains more than this share of the difference, that is hardly noise.
MAX_EXPLAINED = 0.5
MIN_PAIRS = 20  # fewer prove nothing


def holds_labels(readings: Tensor, targets: Tensor) -> bool:
    """Whether the targets are a few whole numbers, which the readings [..., C] do not follow."""
    known = readings.isfinite() & targets.isfinite()
    y = targets[known]
    if len(y) < 2 or not torch.equal(y, y.round()) or len(y.unique()) > MAX_CLASSES:
        return False
    fit = _Regression(readings, targets)
    is_unrelated = fit.slope + STANDARD_ERRORS * fit.slope_error < 1 - MIN_SLOPE
    is_unrelated &= fit.slope - STANDARD_ERRORS * fit.slope_error < MIN_SLOPE
    return bool((is_unrelated | (fit.bias.abs() > fit.spread)).all())


def check_targets(sample: Sample) -> Sample:
    """Drops a `y` that is no clean signal, and warns of one that is in other units."""
    if not sample.has_targets:
        if sample.has_y:
            warn_caller("'y' is not used as the clean signal, because it has another shape.")
        return sample.without_targets()
    readings, exact = sample.paired_readings()
    is_direct = sample.degradation is None
    if sample.has_y and is_direct and holds_labels(readings, exact):
        warn_caller(
            "'y' is not used as the clean signal, because it holds class labels: a few whole "
            "numbers, which 'x' does not follow."
        )
        return sample.without_targets()
    fit = _Regression(readings, exact)
    is_steep = fit.slope - STANDARD_ERRORS * fit.slope_error > MAX_SLOPE
    if (is_off := (fit.count >= MIN_PAIRS) & (is_steep | (fit.explained > MAX_EXPLAINED))).any():
        slope, intercept = float(fit.slope[is_off][0]), float(fit.intercept[is_off][0])
        warn_of_harm(
            "The target is taken for the clean signal, but does not resemble it: the readings are "
            f"about {slope:.3g} × the target {intercept:+.3g}. Put both in the same units, pass "
            "the 'degradation' between them, or remove a 'y' that is a label or another quantity."
        )
    return sample


class _Regression:
    """The straight line from the targets to the readings, for each channel."""

    def __init__(self, readings: Tensor, targets: Tensor) -> None:
        known = (readings.isfinite() & targets.isfinite()).flatten(0, -2)
        x, y = (v.flatten(0, -2).double().where(known, torch.nan) for v in (readings, targets))
        dx, dy = x - x.nanmean(dim=0), y - y.nanmean(dim=0)
        target_var, self.count = dy.square().nanmean(dim=0), known.sum(dim=0)
        self.slope = ((dx * dy).nanmean(dim=0) / target_var).nan_to_num(1.0, 1.0, 1.0)
        self.intercept = (x - self.slope * y).nanmean(dim=0)
        residual_var = (dx - self.slope * dy).square().nanmean(dim=0)
        self.slope_error = (residual_var / (self.count * target_var)).sqrt()
        self.bias, self.spread = (x - y).nanmean(dim=0), dx.square().nanmean(dim=0).sqrt()
        self.explained = 1 - residual_var / (x - y).square().nanmean(dim=0)

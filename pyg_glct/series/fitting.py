"""Fits one variable's model to a record, checks it on hidden readings, and acts on the result."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pyg_glct.readings.screening import Flag
from pyg_glct.series.calibration import GAUSSIAN_WEIGHT, BandCalibration
from pyg_glct.series.events import find_events
from pyg_glct.series.fallback import fall_back
from pyg_glct.series.field import Run
from pyg_glct.series.hiding import hide_for_check
from pyg_glct.series.kinds.amount import Amount
from pyg_glct.series.kinds.choice import choose_quantity
from pyg_glct.series.means import units_for_means
from pyg_glct.series.refining.outages import OutageSampler
from pyg_glct.series.refining.refiner import FEWEST_ROWS_TO_REFINE
from pyg_glct.series.refining.training import train_refiner
from pyg_glct.series.report import SmootherReport, loses
from pyg_glct.series.self_check import is_clearly_better
from pyg_glct.series.trials import check_rows, fit_fields, further_trials, score_trials
from pyg_glct.series.variable import VariableModel, has_readings_beside
from pyg_glct.series.whittle import LONGEST_PAD


def fit_variable(
    readings: np.ndarray, noise_std: np.ndarray | None, run: Run
) -> tuple[VariableModel, SmootherReport]:
    """Takes readings [T, N], and a noise level [N] if it is known."""
    # All that is random follows this order, so relabelling the stations only relabels the result.
    keys = np.nansum(readings * np.linspace(1, 2, len(readings))[:, None], axis=0)
    order = run.graph.order_by(keys)
    run, values = replace(run, graph=run.graph.among(order)), readings.T[order]
    check_rows(values)
    quantity, faults = choose_quantity(values, noise_std is not None, run)
    values = _without_long_pauses(np.where(faults.flags.T, np.nan, values))

    rng = np.random.default_rng(run.settings.seed)
    noise = None if noise_std is None else quantity.noise_to_channels(noise_std[order])
    hidden = hide_for_check(~np.isnan(values), rng)
    fields, first = fit_fields(quantity, values, hidden, noise, run)
    spikes = np.any([estimate.spikes for estimate in first.estimates], axis=0)
    with_spikes, values = values, np.where(spikes, np.nan, values)
    uncalibrated = BandCalibration.of(*np.zeros((3, 0)))
    quantity, events = quantity.without_spikes(values), find_events(with_spikes, spikes)
    model = VariableModel(order, quantity, fields, [], uncalibrated, faults.codes, 0, events, None)
    # The self-check scores the medians, since the mean absolute error is the measure for those.
    mean_units = None
    if isinstance(quantity, Amount) and quantity.is_like_rain(values):
        mean_units = units_for_means(quantity, fields[0], values, run)

    trials = [replace(first, hidden=hidden & ~spikes)]
    scores = score_trials(model, values, trials, run)
    if further := further_trials(model.quantity, values, scores, noise, rng, run):
        trials += further
        scores = pd.concat([scores, score_trials(model, values, further, run)])
    check = _errors(scores) | {"converged": all(found.converged for found in first.estimates)}
    refines = run.settings.refine and not mean_units  # the network aims at the median
    if refines:
        check["unrefined_error"] = check["error"]
    if loses(check["error"], check["interpolation_error"]):
        model = fall_back(model, values, hidden, scores, noise_given=noise is not None)
        scores = score_trials(model, values, trials, run)
        spikes &= has_readings_beside(with_spikes)
    elif refines and (refined := _with_refiners(model, values, hidden, run)):
        # Training has seen the readings of the further trials, so only the first can judge it.
        seen = np.where(trials[0].hidden, np.nan, values)
        trial = replace(trials[0], estimates=refined.refined(seen, first.estimates, run))
        before, after = (score_trials(model, values, [each], run) for each in (trials[0], trial))
        if is_clearly_better(after, before):
            model, scores = refined, score_trials(model, values, [trial, *trials[1:]], run)
            check |= _errors(after) | {"unrefined_error": float(before.error.mean())}

    usable = scores[np.isfinite(scores.in_deviations)]
    calibration = BandCalibration.of(
        usable.in_deviations.to_numpy(),
        usable.height.to_numpy(),
        usable.is_inside.to_numpy(),
        prior=0 if model.longest_interpolated else GAUSSIAN_WEIGHT,  # a model that lost is no guide
    )
    model = replace(model, calibration=calibration, mean_units=mean_units)
    is_event = events.among(spikes, with_spikes)
    check["recurring_events"] = is_event.sum(axis=1)[np.argsort(order)].tolist()
    return model, _report(model, faults.flags, int((spikes & ~is_event).sum()), noise_std, check)


def _errors(scores: pd.DataFrame) -> dict[str, Any]:
    return {
        "num_hidden": len(scores),
        "error": float(scores.error.mean()),
        "interpolation_error": float(scores.interpolation_error.mean()),
    }


def _with_refiners(
    model: VariableModel, values: np.ndarray, hidden: np.ndarray, run: Run
) -> VariableModel | None:
    if (~np.isnan(values)).any(axis=0).sum() < FEWEST_ROWS_TO_REFINE:
        return None
    refiners, seen = [], model.quantity.to_channels(np.where(hidden, np.nan, values))
    for channel, field in enumerate(model.fields):
        sampler = OutageSampler(
            model.quantity, channel, field, values, np.isnan(seen[channel]), run
        )
        if not (refiner := train_refiner(sampler, share=1 / len(model.fields))):
            return None
        refiners.append(refiner)
    return replace(model, refiners=refiners)


def _report(
    model: VariableModel,
    flags: np.ndarray,
    spikes: int,
    noise_std: np.ndarray | None,
    check: dict[str, Any],
) -> SmootherReport:
    counts = np.bincount(flags.ravel(), minlength=len(Flag))
    counts[Flag.SPIKE] += spikes
    quantity, fields = model.quantity, model.fields
    levels = quantity.noise_from_channels(
        [field.noise_std for field in fields], [field.units.offset for field in fields]
    )
    # The cycles are those of the patch that has the median number of them.
    patches = sorted(fields[0].models, key=lambda patch: len(patch.bands.cycles))
    cycles = patches[len(patches) // 2].bands.cycles.tolist()
    return SmootherReport(
        noise_std=(levels[np.argsort(model.order), 0] if noise_std is None else noise_std).tolist(),
        noise_estimated=noise_std is None,
        faults={flag.name.lower(): int(counts[flag]) for flag in Flag if 0 < flag < Flag.UNFILLED},
        gap_codes=model.gap_codes,
        cycles=[round(2 * math.pi / cycle, 1) for cycle in cycles],
        square_roots=quantity.takes_roots,
        kind=quantity.name,
        longest_interpolated=model.longest_interpolated,
        refined=bool(model.refiners),
        keeps_gap_totals=bool(model.mean_units),
        **check,
    )


def _without_long_pauses(values: np.ndarray) -> np.ndarray:
    """Shortens long runs of empty rows. They add no information, and they slow EM down."""
    check_rows(values)
    times, steps = np.flatnonzero(~np.isnan(values).all(axis=0)), np.arange(values.shape[1])
    inside = steps[times[0] : times[-1] + 1]
    latest = times[np.searchsorted(times, inside, side="right") - 1]
    return values[:, inside[inside - latest <= LONGEST_PAD]]

"""Calibrates a denoiser on a sample of its training data. All that writes a calibration is here."""

from dataclasses import replace

import torch
from torch import Tensor

from pyg_glct.denoising.batch import SignalBatch
from pyg_glct.denoising.calibration import Calibration
from pyg_glct.denoising.errors import Errors
from pyg_glct.denoising.losses import Loss, Masked, Model, Supervised
from pyg_glct.denoising.model import Denoiser
from pyg_glct.estimation.node_statistics import node_statistics
from pyg_glct.estimation.prior import DensePrior, dense_matrix
from pyg_glct.estimation.prior_fitting import PriorFit
from pyg_glct.fitting.plan import Plan
from pyg_glct.fitting.sample import Sample
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.draws import Draws
from pyg_glct.observation.observation import Observation
from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.scaling import Scaling

PROBE_VALUES = 2**17  # readings on which a model is tried
# If the best share of a correction is 0.5, the whole does exactly as well as the input. So an
# untrained filter whose best share is a little above that already helps, and is used in full.
USABLE_BLEND = 0.6
MIN_BLEND = 1e-6  # at 0 the filter would get no gradient
# The best share of a blind prediction is the noise's power over the prediction's distance from the
# readings. Heavy tails make both unsteady, so a share above this counts as the whole.
USABLE_BLIND_BLEND = 0.7
DIFFERENT_UNITS = 10  # channels whose deviations differ by this factor hardly share a noise level


def calibrate(model: Denoiser, plan: Plan, sample: Sample, standardize: bool, seed: int) -> None:
    """The first fit's part: the units, the prior, and the strength of the untrained filter."""
    size, loss, observation = model.num_nodes, plan.loss, plan.observation
    sample, is_clean = plan.view(sample), loss.needs_clean
    is_incomplete = observation.degradation is not None or sample.has_gaps
    needs_prior = is_incomplete or isinstance(loss, Masked) or plan.has_range
    if observation.degradation is not None and not is_clean:
        if size is None:  # each snapshot's smooth estimate is near enough to give the units
            sample = sample.map(lambda item: replace(item, signals=model.completed(item)))
        else:
            drawn = draw_signals(
                sample.cleanest(observation.degradation.shape[0]),
                sample.items[0].graph,
                observation,
                seed,
            )
            sample = Sample([replace(sample.items[0], signals=drawn)])
        loss, is_clean = Supervised(), True

    signals, units = sample.cleanest(size or 1), Calibration.neutral(model.channels)
    if standardize:
        units = Calibration.of([Scaling.of(c, size is not None) for c in signals.unbind(-1)])
    units = replace(units, noise_std=observation.known_noise.std / units.scale)
    if plan.origin == "stated" and observation.known_noise.std.size(1) == 1:
        check_shared_level(units.scale)
    if size is not None and needs_prior:
        standard, graph = units.to_standard(signals), sample.items[0].graph
        units = replace(
            units, prior=fit_prior(standard, graph, units.noise_std, observation, is_clean, seed)
        )
    if size is not None and model.network is not None:
        level = observation.level_on_nodes(units.noise_std)
        units = replace(
            units, node_statistics=node_statistics(signals / units.scale, level, is_clean)
        )
    adopt(model, units)
    if model.conv is not None and standardize and not isinstance(loss, Masked):
        best = measure(
            model.filtered, loss, spaced_batches(sample), seed, model.completed
        ).best_blend
        strength = best.clamp(min=MIN_BLEND).where(best < USABLE_BLEND, 1.0)
        units = replace(units, filter_blend=strength)
        adopt(model, replace(units, rate_factor=units.rate_factor_for(observation)))


def adopt(model: Denoiser, calibration: Calibration) -> None:
    model._calibration = calibration
    channels, has_prior = len(calibration.scale), calibration.prior is not None
    model._build(replace(model.architecture, channels=channels, has_prior=has_prior))


def follow_plan(model: Denoiser, plan: Plan) -> None:
    """Every fit's part: the weights will now be trained for this noise, and by this loss."""
    old, observation = model.calibration, plan.observation
    if not plan.has_range:
        model.observation, model.noise_origin = observation, plan.origin
    model._calibration = replace(
        old,
        noise_std=observation.known_noise.std / old.scale,
        saw_readings_only=observation.degradation is not None and not plan.loss.needs_clean,
        is_blind=isinstance(plan.loss, Masked),
        needs_independent_edges=plan.needs_independent_edges,
        min_roughness=plan.min_roughness,
        level_tolerance=plan.level_tolerance,
    )


def hold_back(model: Denoiser, errors: Errors) -> None:
    """Where the whole correction does harm, only its best share is applied from now on."""
    best, calibration = errors.best_blend, model.calibration
    is_whole = best > USABLE_BLIND_BLEND if calibration.is_blind else errors.ratio <= 1
    model._calibration = replace(calibration, output_blend=best.where(~is_whole, 1.0))


@torch.no_grad()
def measure(
    model: Model, loss: Loss, batches: list[SignalBatch], seed: int, baseline: Model
) -> Errors:
    """With the same draws for any model."""
    found = [
        loss.for_scoring()(model, batch, Draws.for_scoring(batch.sizes, seed, place), baseline)
        for place, batch in enumerate(replace(batch, as_trained=True) for batch in batches)
    ]
    return sum((score.errors for score in found[1:]), found[0].errors)


def spaced_batches(sample: Sample) -> list[SignalBatch]:
    stacks = sample.stacks()
    return [stack.rows(stack.spaced_rows(PROBE_VALUES // len(stacks))) for stack in stacks]


def fit_prior(
    signals: Tensor, graph: Graph, noise: Tensor, observation: Observation, clean: bool, seed: int
) -> DensePrior:
    """From snapshots [T, N, C] and levels [1 or M, C], both in standard units."""
    fits = prior_fits(graph, noise, observation, seed)
    return DensePrior.of(
        [fit(part, clean) for fit, part in zip(fits, signals.unbind(-1), strict=True)]
    )


def prior_fits(graph: Graph, noise: Tensor, observation: Observation, seed: int) -> list[PriorFit]:
    matrix = dense_matrix(observation.degradation)
    count = graph.num_nodes if matrix is None else len(matrix)
    return [PriorFit(graph, std.square().expand(count), matrix, seed) for std in noise.T]


def draw_signals(readings: Tensor, graph: Graph, observation: Observation, seed: int) -> Tensor:
    """Signals [T, N, C] that may have given these readings under G, in the data's units."""
    readings = readings[readings.isfinite().flatten(1).any(dim=1)]
    levels = observation.known_noise.std.expand(-1, readings.size(-1))
    parts = zip(prior_fits(graph, levels, observation, seed), readings.unbind(-1), strict=True)
    return torch.stack([fit.draw_signals(part) for fit, part in parts], dim=-1)


def check_shared_level(scale: Tensor) -> None:
    if scale.max() > DIFFERENT_UNITS * scale.min():
        warn_caller(
            "'noise_std' is the same for all channels, but their deviations run from "
            f"{scale.min():.3g} to {scale.max():.3g}. If their units differ, give one level for "
            "each channel."
        )

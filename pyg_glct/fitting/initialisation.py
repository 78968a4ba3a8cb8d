"""What a denoiser takes from a sample of its training data, before the first step."""

from dataclasses import replace

import torch
from torch import Tensor

from pyg_glct.denoising.calibration import Calibration
from pyg_glct.denoising.denoiser import Denoiser
from pyg_glct.denoising.losses import Masked, Supervised
from pyg_glct.estimation.node_statistics import node_statistics
from pyg_glct.estimation.noise_level import estimate_level
from pyg_glct.estimation.prior import DensePrior, dense_matrix
from pyg_glct.estimation.prior_fitting import PriorFit
from pyg_glct.fitting.guard import measure
from pyg_glct.fitting.plan import Plan
from pyg_glct.fitting.sample import PROBE_VALUES, Sample
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.observation import Observation
from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.scaling import FEW_SNAPSHOTS

# If the best blend is 0.5, the whole correction does exactly as well as the input. So an untrained
# filter whose best blend is a little above that already helps, and is used in full.
USABLE_BLEND = 0.6
MIN_BLEND = 1e-6  # at 0 the filter would get no gradient
DIFFERENT_UNITS = 10  # channels whose deviations differ by this factor hardly share a noise level
# Each node's mean counts as its own baseline if the means are this many times rougher, in power,
# than averaging the snapshots would leave them.
BASELINE_ROUGHNESS = 2.0


def calibrate(model: Denoiser, plan: Plan, sample: Sample, standardize: bool, seed: int) -> None:
    """The first fit's part: the units, the prior, and the blend of the untrained filter."""
    size, loss, observation = model.num_nodes, plan.loss, plan.observation
    sample, graph, is_dense = plan.view(sample), sample.items[0].graph, model.architecture.is_dense
    is_incomplete = not observation.is_direct or sample.has_gaps
    needs_prior = is_incomplete or isinstance(loss, Masked) or plan.has_range
    needs_prior |= model.architecture.is_complex  # only a real filter implies one
    if plan.sees_readings_only:
        if not is_dense:  # each snapshot's smooth estimate is near enough to give the units
            complete = model.assembly(observation).baseline
            sample = sample.map(lambda item: replace(item, signals=complete(*item.inputs)))
        else:
            readings = torch.cat([item.signals for item in sample.items]).double()
            drawn = draw_signals(readings, graph, observation, seed)
            sample = Sample([replace(sample.items[0], signals=drawn)])
        loss = Supervised()

    signals, units = sample.cleanest(size or 1), model.calibration
    if standardize:
        units = Calibration.of(signals, is_dense, model.architecture.is_complex)
    if standardize and size is not None and not is_dense:
        # A mean keeps a share of the noise, which is more than a filter on a large graph leaves.
        baselines = node_baselines(signals, graph, observation, seed)
        units = replace(units, offset=units.offset + baselines)
    units = replace(units, noise_std=observation.std / units.scale)
    if plan.origin == "stated":
        check_shared_level(observation, units.scale)
    if is_dense and needs_prior:
        fits = prior_fits(graph, units.noise_std, observation, seed)
        channels = zip(fits, ((signals - units.offset) / units.scale).unbind(-1), strict=True)
        prior = DensePrior.of([fit(part, loss.needs_clean) for fit, part in channels])
        units = replace(units, prior=prior)
    if size is not None and model.network is not None:
        level = observation.level_on_nodes(units.noise_std)
        statistics = node_statistics(signals / units.scale, level, loss.needs_clean)
        units = replace(units, node_statistics=statistics)
    model.adopt(units)
    if model.conv is not None and standardize and not isinstance(loss, Masked):
        untrained = model.assembly(observation).linear()
        best = measure(model, loss, sample.probes(), seed, untrained).best_blend
        blend = best.clamp(min=MIN_BLEND).where(best < USABLE_BLEND, 1.0)
        model.adopt(replace(units, filter_blend=blend).with_rate_for(observation))


def follow_plan(model: Denoiser, plan: Plan) -> None:
    """Every fit's part: the weights will now be trained for this noise, and by this loss."""
    old, observation = model.calibration, plan.observation
    if not plan.has_range:
        model.observation, model.noise_origin = observation, plan.origin
    calibration = replace(
        old,
        noise_std=observation.std / old.scale,
        saw_readings_only=plan.sees_readings_only,
        is_blind=isinstance(plan.loss, Masked),
        expectations=plan.expectations,
    )
    model.adopt(calibration)


def node_baselines(signals: Tensor, graph: Graph, observation: Observation, seed: int) -> Tensor:
    """[N, C], each node's own mean in the channels where that stands out, or else zeros [1, C]."""
    none = signals.new_zeros(1, signals.size(-1))
    if len(signals) < FEW_SNAPSHOTS or observation.is_counted or not observation.is_direct:
        return none
    means = Calibration.of(signals, per_node=True).offset
    changes = SignalBatch(signals - means, graph).thinned(PROBE_VALUES)
    own = estimate_level([SignalBatch(means[None], graph)], seed).std
    by_chance = estimate_level([changes], seed).std
    stands_out = own**2 > BASELINE_ROUGHNESS * by_chance**2 / len(signals)
    return stands_out * (means - means.mean(dim=0)) if stands_out.any() else none


def prior_fits(graph: Graph, noise: Tensor, observation: Observation, seed: int) -> list[PriorFit]:
    matrix = dense_matrix(observation.degradation)
    count = graph.num_nodes if matrix is None else len(matrix)
    return [PriorFit(graph, std.square().expand(count), matrix, seed) for std in noise.T]


def draw_signals(readings: Tensor, graph: Graph, observation: Observation, seed: int) -> Tensor:
    """Signals [T, N, C] that may have given these readings under G, in the data's units."""
    readings = readings[readings.isfinite().flatten(1).any(dim=1)]
    levels = observation.std.expand(-1, readings.size(-1))
    parts = zip(prior_fits(graph, levels, observation, seed), readings.unbind(-1), strict=True)
    return torch.stack([fit.draw_signals(part) for fit, part in parts], dim=-1)


def check_shared_level(observation: Observation, scale: Tensor) -> None:
    if observation.std.size(1) == 1 and scale.max() > DIFFERENT_UNITS * scale.min():
        warn_caller(
            "'noise_std' is the same for all channels, but their deviations run from "
            f"{scale.min():.3g} to {scale.max():.3g}. If their units differ, give one level for "
            "each channel."
        )

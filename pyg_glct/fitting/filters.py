"""Fits each channel's linear filter, toward the Wiener filter of an estimated covariance."""

from dataclasses import dataclass, replace
from statistics import mean

import torch
from torch import Tensor

from pyg_glct.denoising.architecture import Architecture
from pyg_glct.denoising.calibration import Calibration
from pyg_glct.denoising.denoiser import Denoiser
from pyg_glct.denoising.errors import gain_db
from pyg_glct.denoising.models import FilterBank, LinearFilter
from pyg_glct.estimation.covariance import (
    STATIONARY,
    CovarianceEstimator,
    CovarianceOptions,
    SignalModel,
    hold_out,
)
from pyg_glct.estimation.gaps import LAPLACIAN
from pyg_glct.estimation.prior import DensePrior
from pyg_glct.fitting import initialisation
from pyg_glct.fitting.job import FitJob
from pyg_glct.fitting.loop import Training
from pyg_glct.fitting.optimizer import filter_groups
from pyg_glct.graph.devices import own_random_state
from pyg_glct.nn.conv import GLCTWienerConv
from pyg_glct.nn.profile import NodeProfile
from pyg_glct.observation.batch import from_parts, to_parts
from pyg_glct.observation.observation import GaussianNoise, Observation
from pyg_glct.readings.scaling import FEW_SNAPSHOTS, Scaling
from pyg_glct.spectral.lookup import find_basis
from pyg_glct.transforms.parameters import ParameterMatrix

BATCH_SIZE = 32
# The heads' gains add up, so they share one rate. The profiles are angles, and can move faster.
GAIN_LR, PROFILE_LR = 0.1, 0.2


@dataclass(frozen=True)
class FittedFilter:
    """Of one channel, or of one part of a complex channel."""

    conv: GLCTWienerConv | None  # None stands for the plain graph filter
    scaling: Scaling
    snapshots: Tensor  # [T, N] in standard units, with drawn values in the gaps
    estimator: CovarianceEstimator
    options: CovarianceOptions  # of the prior; under a G, those that suit it best
    signal: SignalModel  # that the filter was trained toward

    def prior(self, rows: Tensor | slice) -> SignalModel:
        """From these snapshots, in the denoiser's units, whose offset is the signal's mean."""
        snapshots = self.snapshots[rows]
        found = self.estimator.estimate(snapshots[snapshots.isfinite().all(dim=1)], self.options)
        return replace(found, mean=found.mean - self.signal.mean)

    @property
    def fallback(self) -> str:
        """Why the plain filter would be the one."""
        if (count := int(self.snapshots.isfinite().all(dim=1).sum())) < FEW_SNAPSHOTS:
            return f"it has {count} of the {FEW_SNAPSHOTS} snapshots that learning needs"
        return "the learned filter did worse on the validation snapshots"


def fit_filters(job: FitJob) -> list[FittedFilter]:
    """Under a G, each filter learns to denoise the direct readings that the prior will make."""
    observation, signals = job.plan.observation, job.readings
    if job.plan.sees_readings_only:
        signals = initialisation.draw_signals(signals, job.graph, observation, job.seed)
    parts, levels = 1 + job.is_complex, observation.std.expand(-1, signals.size(-1))
    channels = zip(signals.split(parts, dim=-1), levels.split(parts, dim=-1), strict=True)
    return [part for channel in channels for part in _fit_channel(job, *channel)]


def assemble(job: FitJob, filters: list[FittedFilter], depth: int = 0) -> Denoiser:
    """One denoiser with all the filters, and with an untrained network if it has depth."""
    observation, is_plain = job.plan.observation, all(part.conv is None for part in filters)
    offset = torch.stack([part.scaling.undo(part.signal.mean) for part in filters], dim=-1)
    scale = offset.new_tensor([part.scaling.scale for part in filters])
    units = replace(Calibration.neutral(len(filters)), offset=offset, scale=scale)
    units = replace(units, noise_std=observation.std / units.scale).with_rate_for(observation)
    if not observation.is_direct or job.is_complex or (depth and job.readings.isnan().any()):
        units = replace(units, prior=DensePrior.of([part.prior(slice(None)) for part in filters]))
    initialisation.check_shared_level(observation, units.scale)

    architecture = replace(_architecture(job, is_plain), depth=depth, channels=len(filters))
    with own_random_state(job.seed):
        denoiser = Denoiser(architecture, observation)
        denoiser.adopt(units)
    initialisation.follow_plan(denoiser, job.plan)
    reasons, by_channel = [], filters[:: 1 + job.is_complex]
    for channel, (conv, part) in enumerate(zip(denoiser.convs, by_channel, strict=True)):
        if part.conv is None:
            _start_from_gains(job, conv, part.estimator.graph_gains(part.signal), chirps=False)
            place = f" in channel {channel}" if len(by_channel) > 1 else ""
            reasons.append(part.fallback + place)
        else:
            denoiser.to(part.conv.a.dtype)  # a Trainer's precision may have changed it
            conv.load_state_dict(part.conv.state_dict())
    denoiser.report = job.report(
        shrinkage=mean(part.options.shrinkage for part in filters),
        expected_gain_db=float(gain_db(_expected_ratios(denoiser, job, filters)).mean()),
        fallback="; ".join(reasons) or None,
    )
    return denoiser


def _architecture(job: FitJob, is_plain: bool = False) -> Architecture:
    transform, heads = ("gft", 1) if is_plain else ("modulated", job.heads)
    options = {"transform": transform, "heads": heads, "normalization": None}
    return Architecture(job.graph.num_nodes, filter_options=options, is_complex=job.is_complex)


def _fit_channel(job: FitJob, signals: Tensor, std: Tensor) -> list[FittedFilter]:
    """`signals` is [T, N, parts], and `std` is [1 or M, parts], in the data's units."""
    units, observation = Calibration.of(signals, False, job.is_complex), job.plan.observation
    readings = (signals - units.offset) / units.scale
    std = (std / units.scale).square().mean(dim=1, keepdim=True).sqrt()
    [fit] = initialisation.prior_fits(job.graph, std, observation, job.seed)
    noise_var = observation.level_on_nodes(std)[:, 0].square().expand(job.graph.num_nodes)
    clean, rows = job.clean or not observation.is_direct, readings[..., 0].isfinite().any(dim=1)
    for part in readings.unbind(-1):
        part[rows] = fit.without_gaps(part[rows], clean)
    snapshots = (from_parts(readings) if job.is_complex else readings)[rows, :, 0]

    estimator, conv, options = CovarianceEstimator(fit.vectors, noise_var, clean), None, STATIONARY
    if len(snapshots) >= FEW_SNAPSHOTS:
        conv, options = _learn(job, estimator, snapshots)
    signal = estimator.estimate(snapshots, options)
    options = options if observation.is_direct else fit.choose(readings[rows, :, 0], clean=True)
    means = to_parts(signal.mean[:, None]).T if job.is_complex else signal.mean[None]
    scalings = (Scaling(offset, float(units.scale[0])) for offset in units.offset[0])
    return [
        FittedFilter(conv, scaling, part, estimator, options, replace(signal, mean=own))
        for scaling, part, own in zip(scalings, readings.unbind(-1), means, strict=True)
    ]


def _expected_ratios(denoiser: Denoiser, job: FitJob, filters: list[FittedFilter]) -> Tensor:
    """[C], the error under the fitted model, over that of the readings.

    Under a G, the readings count as the mean signal would, unless they are nearer as they are.
    """
    units, degradation = denoiser.calibration, job.plan.observation.degradation
    if degradation is None or units.prior is None:
        matrices = denoiser.assembly(job.plan.observation).filters.matrices(job.graph)
        pairs = zip(filters[:: 1 + job.is_complex], matrices, strict=True)
        errors = [p.signal.model.expected_error(m) / p.estimator.noise_var.sum() for p, m in pairs]
        return torch.stack(errors)
    matrix, covariance = degradation.matrix.to_dense().double(), units.prior.covariance
    before = covariance.diagonal(dim1=1, dim2=2).sum(dim=1)
    if len(matrix) == matrix.size(1):
        lost = matrix - torch.eye(len(matrix), dtype=matrix.dtype)
        of_noise = len(matrix) * units.noise_std.square().mean(dim=0)
        before = before.minimum(((lost @ covariance) * lost).sum(dim=(1, 2)) + of_noise)
    wieners = units.prior.filters(units.noise_std, degradation)
    return torch.stack([wiener.error_var.sum() for wiener in wieners]) / before


def _learn(
    job: FitJob, estimator: CovarianceEstimator, snapshots: Tensor
) -> tuple[GLCTWienerConv | None, CovarianceOptions]:
    """The trained layer and its covariance's options, unless the plain filter validates better."""
    fitting, validation = hold_out(snapshots)
    options = estimator.choose(fitting, validation)
    signal, std = estimator.estimate(fitting, options), estimator.noise_var.sqrt()[:, None]
    with own_random_state(job.seed):
        conv = _architecture(job).new_filter()
    bank = FilterBank([conv], std.new_ones(1 + job.is_complex), std)
    _start_from_gains(job, conv, estimator.graph_gains(signal))
    _train_toward(job, bank, signal, "Fitting")

    plain = estimator.estimate(fitting, STATIONARY)
    to_beat = estimator.error(validation, plain.mean, estimator.graph_filter(plain))
    if not estimator.error(validation, signal.mean, bank.matrices(job.graph)[0]) <= to_beat:
        return None, STATIONARY
    _train_toward(job, bank, estimator.estimate(snapshots, options), "Refitting")
    return conv, options


@torch.no_grad()
def _start_from_gains(
    job: FitJob, conv: GLCTWienerConv, gains: Tensor, chirps: bool = True
) -> None:
    """Shares a GFT filter among the heads, less the spectral chirp that the layer will apply."""
    m = ParameterMatrix.of(conv.a.double(), conv.b.double(), conv.d.double())
    ones, basis = torch.ones((), dtype=torch.complex128), find_basis(job.graph, LAPLACIAN)
    chirp = conv.response.transform.shape_response(ones, m, basis.relative_frequency)
    weights = gains[None, :, None, None, None] / (conv.heads * chirp)
    conv.response.weight.copy_(torch.view_as_real(weights[0, :, :, 0, 0].T))
    if isinstance(conv.profile, NodeProfile):
        conv.profile.weight.mul_(chirps)


def _train_toward(job: FitJob, bank: FilterBank, signal: SignalModel, title: str) -> None:
    """The expected error of F is E‖Fy − F*y‖² plus a constant, where F* is the best of all filters.

    So the pairs (y, F*y) teach what (y, x) would, without the noise in their gradients.
    """
    [conv], std = bank.convs, bank.trained_std
    values, vectors = torch.linalg.eigh(signal.model.observation_cov)
    root = vectors * values.clamp(min=0).sqrt()
    maps = torch.stack([root, signal.model.optimal_filter() @ root]).mT
    maps = maps.to(conv.a.dtype.to_complex() if job.is_complex else conv.a.dtype)
    model, observation = LinearFilter(bank.complete, bank, False), Observation(GaussianNoise(std))
    generator, noise_power = torch.Generator().manual_seed(job.seed), float(std.square().mean())
    single = torch.complex64 if job.is_complex else torch.float32

    def loss_at(_: int) -> Tensor:
        white = torch.randn(BATCH_SIZE, len(values), generator=generator, dtype=single).to(maps)
        pairs = (white @ maps).unsqueeze(-1)
        readings, best = to_parts(pairs) if job.is_complex else pairs
        return (model(readings, job.graph, observation) - best).square().mean() / noise_power

    factor = float(
        replace(Calibration.neutral(1), noise_std=std).with_rate_for(observation).rate_factor
    )
    groups = filter_groups(conv, factor * GAIN_LR / conv.heads, factor * PROFILE_LR)
    job.train(title, Training(conv, groups, job.effort.steps, loss_at))

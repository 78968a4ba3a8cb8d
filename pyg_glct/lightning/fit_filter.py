"""Fits each channel's linear filter, toward the Wiener filter of an estimated covariance."""

from dataclasses import dataclass, replace
from statistics import mean

import torch
from torch import Tensor

from pyg_glct.denoising.calibration import Calibration
from pyg_glct.denoising.losses import gain_db
from pyg_glct.denoising.measuring import check_shared_level
from pyg_glct.denoising.shapes import channel_levels, noise_table
from pyg_glct.estimation.covariance import (
    STATIONARY,
    CovarianceEstimator,
    CovarianceOptions,
    SignalModel,
    hold_out,
)
from pyg_glct.estimation.gaps import impute
from pyg_glct.estimation.report import FitReport
from pyg_glct.estimation.working_sensors import noise_of_record
from pyg_glct.graph.shift import Shift
from pyg_glct.lightning.denoiser import GLCTDenoiser
from pyg_glct.lightning.isolation import seeded
from pyg_glct.lightning.job import FitJob
from pyg_glct.nn.conv import GLCTWienerConv
from pyg_glct.readings.scaling import FEW_SNAPSHOTS, Scaling
from pyg_glct.spectral.lookup import find_basis
from pyg_glct.transforms.parameters import ParameterMatrix

BATCH_SIZE = 32
# The heads' gains add up, so they share one rate. The profiles are angles, and can move faster.
GAIN_LR, PROFILE_LR = 0.1, 0.2
LAPLACIAN = Shift("laplacian", None)


@dataclass(frozen=True)
class FittedFilter:
    conv: GLCTWienerConv | None  # None stands for the plain graph filter
    fallback: str | None  # why it is the plain one
    scaling: Scaling
    noise_std: Tensor  # [] or [N], in the readings' units
    snapshots: Tensor  # [T, N] in standard units, with drawn values in the gaps; NaN in empty rows
    estimator: CovarianceEstimator
    options: CovarianceOptions
    signal: SignalModel


def fit_filter(job: FitJob, channel: int, stuck: Tensor) -> FittedFilter:
    scaling, size = Scaling.of(job.readings[..., channel]), job.graph.num_nodes
    readings, std = scaling.apply(job.readings[..., channel]), job.noise_of(channel)
    vectors = find_basis(job.graph, LAPLACIAN).vectors[0]
    if std is None:
        std = readings.new_tensor(
            noise_of_record(readings, job.graph, job.seed, stuck) * scaling.scale
        )
    noise_var = (std / scaling.scale).square().expand(size)
    has_readings = readings.isfinite().any(dim=1)
    in_readings = None if job.clean else noise_var
    snapshots = impute(readings[has_readings], job.graph, vectors, in_readings, job.seed)
    estimator = CovarianceEstimator(vectors, noise_var, job.clean)

    conv, options = None, STATIONARY
    fallback = f"it has {len(snapshots)} of the {FEW_SNAPSHOTS} snapshots that learning needs"
    if len(snapshots) >= FEW_SNAPSHOTS:
        conv, options = _learn(job, estimator, snapshots)
        fallback = "the learned filter did worse on the validation snapshots"
    readings[has_readings] = snapshots
    signal = estimator.estimate(snapshots, options)
    reason = fallback if conv is None else None
    return FittedFilter(conv, reason, scaling, std, readings, estimator, options, signal)


def assemble(job: FitJob, filters: list[FittedFilter], depth: int = 0) -> GLCTDenoiser:
    """One denoiser with all the filters, and with an untrained network if it has depth."""
    size, is_plain = job.graph.num_nodes, all(part.conv is None for part in filters)
    levels = job.noise_std
    if levels is None:
        levels = channel_levels(torch.stack([part.noise_std for part in filters]), size)
    denoiser = _new_denoiser(job, levels, is_plain, depth, len(filters))
    for conv, part in zip(denoiser.convs, filters, strict=True):
        if part.conv is None:
            _start_from_gains(job, conv, part.estimator.graph_gains(part.signal), chirps=False)
        else:
            conv.to(part.conv.a.dtype).load_state_dict(part.conv.state_dict())
    denoiser.to(denoiser.conv.a.dtype)

    scalings = [Scaling(p.scaling.undo(p.signal.mean), p.scaling.scale) for p in filters]
    _calibrate(denoiser, Calibration.of(scalings))
    if noise_table(levels, size).size(1) == 1:
        check_shared_level(denoiser.calibration.scale)
    denoiser.hparams["loss"] = "mse" if job.clean else "sure"  # for training it further
    matrices = denoiser._filter_on(job.graph).matrices()
    gains = [
        gain_db(part.estimator.noise_var.sum(), part.signal.model.expected_error(matrix))
        for part, matrix in zip(filters, matrices, strict=True)
    ]
    reasons = [
        part.fallback + (f" in channel {channel}" if len(filters) > 1 else "")
        for channel, part in enumerate(filters)
        if part.fallback
    ]
    readings = job.readings[job.readings.isfinite().flatten(1).any(dim=1)]
    denoiser.report = FitReport(
        noise_std=levels.tolist(),
        noise_estimated=job.noise_std is None,
        num_snapshots=len(readings),
        num_gaps=int(readings.isnan().sum()),
        shrinkage=mean(part.options.shrinkage for part in filters),
        expected_gain_db=mean(map(float, gains)),
        fallback="; ".join(reasons) or None,
    )
    return denoiser


def _learn(
    job: FitJob, estimator: CovarianceEstimator, snapshots: Tensor
) -> tuple[GLCTWienerConv | None, CovarianceOptions]:
    """The trained layer and its covariance's options, unless the plain filter validates better."""
    fitting, validation = hold_out(snapshots)
    options = estimator.choose(fitting, validation)
    signal = estimator.estimate(fitting, options)
    denoiser = _new_denoiser(job, estimator.noise_var.sqrt(), is_plain=False)
    _calibrate(denoiser, Calibration.neutral(1))
    _start_from_gains(job, denoiser.conv, estimator.graph_gains(signal))
    _train_toward(job, denoiser, signal, "Fitting")

    [matrix] = denoiser._filter_on(job.graph).matrices()
    plain = estimator.estimate(fitting, STATIONARY)
    to_beat = estimator.error(validation, plain.mean, estimator.graph_filter(plain))
    if not estimator.error(validation, signal.mean, matrix) <= to_beat:
        return None, STATIONARY
    _train_toward(job, denoiser, estimator.estimate(snapshots, options), "Refitting")
    return denoiser.conv, options


def _new_denoiser(
    job: FitJob, noise_std: Tensor, is_plain: bool, depth: int = 0, channels: int = 1
) -> GLCTDenoiser:
    graph, heads = job.graph, 1 if is_plain else job.heads
    with seeded(job.seed):
        denoiser = GLCTDenoiser(
            graph.num_nodes, graph.edge_index, graph.edge_weight, depth=depth, channels=channels,
            noise_std=noise_std, lr=None if depth else GAIN_LR / heads, profile_lr=PROFILE_LR,
            schedule="cosine", standardize=False, seed=job.seed, node_names=job.names,
            transform="gft" if is_plain else "modulated", heads=heads,
        )  # fmt: skip
    denoiser._graph_is_given = False  # a later fit on other edges replaces these
    return denoiser


def _calibrate(denoiser: GLCTDenoiser, units: Calibration) -> None:
    units = replace(units, noise=denoiser._noise_in(units))
    denoiser._calibration = replace(units, step=units.steps_for_noise())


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
    if conv.profile is not None:
        conv.profile.weight.mul_(chirps)


def _train_toward(job: FitJob, denoiser: GLCTDenoiser, signal: SignalModel, title: str) -> None:
    """The expected error of F is E‖Fy − F*y‖² plus a constant, where F* is the best of all filters.

    So the pairs (y, F*y) teach what (y, x) would, without the noise in their gradients.
    """
    values, vectors = torch.linalg.eigh(signal.model.observation_cov)
    root = vectors * values.clamp(min=0).sqrt()
    maps = torch.stack([root, signal.model.optimal_filter() @ root]).mT.to(denoiser.dtype)
    generator = torch.Generator().manual_seed(job.seed)
    draws = (torch.randn(BATCH_SIZE, len(values), generator=generator) for _ in range(job.steps))
    job.train(denoiser, (tuple(draw.to(maps) @ maps) for draw in draws), job.steps, title)

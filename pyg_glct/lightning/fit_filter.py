"""Fits each channel's linear filter, toward the Wiener filter of an estimated covariance."""

from dataclasses import dataclass, replace
from statistics import mean
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from pyg_glct.denoising.batch import SignalBatch
from pyg_glct.denoising.calibration import Calibration
from pyg_glct.denoising.errors import gain_db
from pyg_glct.denoising.losses import Supervised, Trial
from pyg_glct.estimation.covariance import (
    STATIONARY,
    CovarianceEstimator,
    CovarianceOptions,
    SignalModel,
    hold_out,
)
from pyg_glct.estimation.gaps import LAPLACIAN, impute
from pyg_glct.estimation.prior import DensePrior, dense_matrix
from pyg_glct.estimation.prior_fitting import PriorFit
from pyg_glct.fitting import initialisation, optimizer
from pyg_glct.graph.graph import Graph
from pyg_glct.lightning.denoiser import GLCTDenoiser
from pyg_glct.lightning.job import FitJob
from pyg_glct.nn.conv import GLCTWienerConv
from pyg_glct.nn.profile import NodeProfile
from pyg_glct.observation.observation import Observation
from pyg_glct.readings.scaling import FEW_SNAPSHOTS, Scaling
from pyg_glct.spectral.lookup import find_basis
from pyg_glct.trainer.isolation import seeded
from pyg_glct.trainer.schedule import with_schedule
from pyg_glct.transforms.parameters import ParameterMatrix

BATCH_SIZE = 32
# The heads' gains add up, so they share one rate. The profiles are angles, and can move faster.
GAIN_LR, PROFILE_LR = 0.1, 0.2


@dataclass(frozen=True)
class FittedFilter:
    conv: GLCTWienerConv | None  # None stands for the plain graph filter
    fallback: str | None  # why it is the plain one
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


def fit_filters(job: FitJob) -> list[FittedFilter]:
    """Under a G, each filter learns to denoise the direct readings that the prior will make."""
    observation, signals, clean = job.plan.observation, job.readings, job.clean
    if observation.degradation is not None and not clean:
        has_readings = signals.isfinite().flatten(1).any(dim=1)
        signals = signals.new_full((len(signals), job.graph.num_nodes, job.channels), torch.nan)
        signals[has_readings] = initialisation.draw_signals(
            job.readings, job.graph, observation, job.seed
        )
        clean = True
    return [
        _fit_filter(job, part, job.noise_std[:, [c]], clean)
        for c, part in enumerate(signals.unbind(-1))
    ]


def assemble(job: FitJob, filters: list[FittedFilter], depth: int = 0) -> GLCTDenoiser:
    """One denoiser with all the filters, and with an untrained network if it has depth."""
    observation, is_plain = job.plan.observation, all(part.conv is None for part in filters)
    units = Calibration.of(
        [Scaling(p.scaling.undo(p.signal.mean), p.scaling.scale) for p in filters]
    )
    units = replace(units, noise_std=job.noise_std / units.scale)
    units = units.with_rate_for(observation)
    if observation.degradation is not None or (depth and job.readings.isnan().any()):
        units = replace(units, prior=DensePrior.of([part.prior(slice(None)) for part in filters]))
    initialisation.check_shared_level(observation, units.scale)

    denoiser = _new_denoiser(job, units, is_plain, depth=depth, **job.noise_arguments)
    initialisation.follow_plan(denoiser, job.plan)
    for conv, part in zip(denoiser.convs, filters, strict=True):
        if part.conv is None:
            _start_from_gains(job, conv, part.estimator.graph_gains(part.signal), chirps=False)
        else:
            conv.to(part.conv.a.dtype).load_state_dict(part.conv.state_dict())
    denoiser.to(denoiser.conv.a.dtype)
    reasons = [
        part.fallback + (f" in channel {channel}" if len(filters) > 1 else "")
        for channel, part in enumerate(filters)
        if part.fallback
    ]
    denoiser.report = job.report(
        shrinkage=mean(part.options.shrinkage for part in filters),
        expected_gain_db=float(gain_db(_expected_ratios(denoiser, job, filters)).mean()),
        fallback="; ".join(reasons) or None,
    )
    return denoiser


def _fit_filter(job: FitJob, signals: Tensor, std: Tensor, clean: bool) -> FittedFilter:
    """`std` is [1 or M, 1], in the data's units."""
    scaling, observation = Scaling.of(signals), job.plan.observation
    readings, std = scaling.apply(signals), std / scaling.scale
    vectors = find_basis(job.graph, LAPLACIAN).vectors[0]
    noise_var = observation.level_on_nodes(std)[:, 0].square().expand(job.graph.num_nodes)
    has_readings = readings.isfinite().any(dim=1)
    snapshots = impute(
        readings[has_readings], job.graph, vectors, None if clean else noise_var, job.seed
    )
    estimator = CovarianceEstimator(vectors, noise_var, clean)

    conv, options = None, STATIONARY
    fallback = f"it has {len(snapshots)} of the {FEW_SNAPSHOTS} snapshots that learning needs"
    if len(snapshots) >= FEW_SNAPSHOTS:
        conv, options = _learn(job, estimator, snapshots)
        fallback = "the learned filter did worse on the validation snapshots"
    signal = estimator.estimate(snapshots, options)
    if (matrix := dense_matrix(observation.degradation)) is not None:
        under_g = PriorFit(job.graph, std[:, 0].square().expand(len(matrix)), matrix, job.seed)
        options = under_g.choose(snapshots, clean=True)
    readings[has_readings] = snapshots
    reason = fallback if conv is None else None
    return FittedFilter(conv, reason, scaling, readings, estimator, options, signal)


def _expected_ratios(denoiser: GLCTDenoiser, job: FitJob, filters: list[FittedFilter]) -> Tensor:
    """[C], the error under the fitted model, over that of the readings.

    Under a G, the readings count as the mean signal would, unless they are nearer as they are.
    """
    units, degradation = denoiser.calibration, job.plan.observation.degradation
    if degradation is None or units.prior is None:
        pairs = zip(
            filters,
            denoiser.assembly(denoiser.observation).filters.matrices(job.graph),
            strict=True,
        )
        return torch.stack(
            [p.signal.model.expected_error(m) / p.estimator.noise_var.sum() for p, m in pairs]
        )
    matrix, ratios = degradation.matrix.to_dense().double(), []
    wieners = units.prior.filters(units.noise_std, degradation)
    for wiener, covariance, std in zip(
        wieners, units.prior.covariance, units.noise_std.T, strict=True
    ):
        before = covariance.trace()
        if len(matrix) == len(covariance):
            lost = matrix - torch.eye(len(matrix), dtype=matrix.dtype)
            before = before.minimum(
                ((lost @ covariance) * lost).sum() + len(matrix) * std.square().mean()
            )
        ratios.append(wiener.error_var.sum() / before)
    return torch.stack(ratios)


def _learn(
    job: FitJob, estimator: CovarianceEstimator, snapshots: Tensor
) -> tuple[GLCTWienerConv | None, CovarianceOptions]:
    """The trained layer and its covariance's options, unless the plain filter validates better."""
    fitting, validation = hold_out(snapshots)
    options = estimator.choose(fitting, validation)
    signal = estimator.estimate(fitting, options)
    units = replace(Calibration.neutral(1), noise_std=estimator.noise_var.sqrt()[:, None])
    units = units.with_rate_for(Observation())
    denoiser = _new_denoiser(job, units, is_plain=False, noise_std=units.noise_std[:, 0])
    _start_from_gains(job, denoiser.conv, estimator.graph_gains(signal))
    _train_toward(job, denoiser, signal, "Fitting")

    [matrix] = denoiser.assembly(denoiser.observation).filters.matrices(job.graph)
    plain = estimator.estimate(fitting, STATIONARY)
    to_beat = estimator.error(validation, plain.mean, estimator.graph_filter(plain))
    if not estimator.error(validation, signal.mean, matrix) <= to_beat:
        return None, STATIONARY
    _train_toward(job, denoiser, estimator.estimate(snapshots, options), "Refitting")
    return denoiser.conv, options


def _new_denoiser(
    job: FitJob, units: Calibration, is_plain: bool, depth: int = 0, **noise: Any
) -> GLCTDenoiser:
    graph, heads = job.graph, 1 if is_plain else job.heads
    with seeded(job.seed):
        denoiser = GLCTDenoiser(
            graph.num_nodes, graph.edge_index, graph.edge_weight, depth=depth,
            channels=len(units.scale), lr=None if depth else GAIN_LR / heads, profile_lr=PROFILE_LR,
            schedule="cosine", standardize=False, seed=job.seed, node_names=job.names,
            transform="gft" if is_plain else "modulated", heads=heads, **noise,
        )  # fmt: skip
        denoiser.adopt(units)
    denoiser._graph_is_given = False  # a later fit on other edges replaces these
    return denoiser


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


def _train_toward(job: FitJob, denoiser: GLCTDenoiser, signal: SignalModel, title: str) -> None:
    """The expected error of F is E‖Fy − F*y‖² plus a constant, where F* is the best of all filters.

    So the pairs (y, F*y) teach what (y, x) would, without the noise in their gradients.
    """
    values, vectors = torch.linalg.eigh(signal.model.observation_cov)
    root = vectors * values.clamp(min=0).sqrt()
    maps = torch.stack([root, signal.model.optimal_filter() @ root]).mT.to(denoiser.dtype)
    generator = torch.Generator().manual_seed(job.seed)
    draws = (torch.randn(BATCH_SIZE, len(values), generator=generator) for _ in range(job.steps))
    pairs = (tuple(draw.to(maps) @ maps) for draw in draws)
    job.train(_Imitation(denoiser, job.graph), pairs, job.steps, title)


class _Imitation(pl.LightningModule):
    """Its targets are no clean signals, so a denoiser's own survey and guard do not apply."""

    def __init__(self, denoiser: GLCTDenoiser, graph: Graph) -> None:
        super().__init__()
        self.denoiser, self.graph = denoiser, graph

    def configure_optimizers(self) -> Any:
        rates = self.denoiser.hparams["lr"], self.denoiser.hparams["profile_lr"]
        return with_schedule(
            optimizer.make_optimizer(self.denoiser._parameter_groups(*rates)),
            "cosine",
            self.trainer,
        )

    def training_step(self, pair: tuple[Tensor, Tensor]) -> Tensor:
        readings, best = (part[..., None] for part in pair)
        batch = SignalBatch(readings, self.graph, self.denoiser.observation)
        loss = Supervised().score(self.denoiser.as_model(), [Trial(batch, best)]).loss.mean()
        self.log("train_loss", loss, batch_size=len(readings))
        return loss

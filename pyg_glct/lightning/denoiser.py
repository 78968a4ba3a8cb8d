"""The denoiser as a LightningModule: its arguments, and the steps that a Trainer runs."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.plugins.precision import Precision
from torch import Tensor
from torch_geometric.data import Data

from pyg_glct.compat import migration
from pyg_glct.compat.averaging import AveragingAssembly
from pyg_glct.denoising import arguments
from pyg_glct.denoising.architecture import Architecture
from pyg_glct.denoising.assembly import Assembly
from pyg_glct.denoising.denoiser import EXTRA, Denoiser
from pyg_glct.denoising.errors import gain_db
from pyg_glct.denoising.losses import Loss, Masked, choose_loss
from pyg_glct.denoising.reading import check_readings_count, read_degradation
from pyg_glct.fitting import guard, optimizer
from pyg_glct.fitting.optimizer import FILTER_LR, NETWORK_LR, PRETRAINED_LR
from pyg_glct.fitting.plan import Settings
from pyg_glct.fitting.run import Fit, prepare
from pyg_glct.fitting.targets import holds_labels
from pyg_glct.graph.devices import has_float64, on_host, own_random_state
from pyg_glct.lightning import checkpoint, sources
from pyg_glct.lightning.survey import take_sample
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.draws import Draws
from pyg_glct.observation.observation import GaussianNoise, Observation, like, read_noise
from pyg_glct.readings.alignment import read_graph
from pyg_glct.readings.arrays import noise_table, plainest_levels, read_levels
from pyg_glct.readings.names import column_names, read_names
from pyg_glct.readings.scaling import Scaling
from pyg_glct.storage.versioned import Source, plain
from pyg_glct.trainer import internals, precision
from pyg_glct.trainer.packages import LightningModule
from pyg_glct.trainer.schedule import adopt_rate, with_schedule

# These attributes are rebuilt from the settings and the extra state, or belong to a running fit.
NOT_PICKLED = (
    "architecture", "observation", "report", "_graph", "_calibration", "_fallback", "_fit",
    "_is_set_up",
)  # fmt: skip


class EarlySetup(Callback):
    """Other callbacks copy or freeze the model in their `setup`, which precedes the model's own."""

    def setup(self, trainer: Trainer, module: Any, stage: str) -> None:
        if hasattr(module, "_set_up"):  # the Trainer may go on to another model
            module._set_up(stage)


class GLCTDenoiser(Denoiser, LightningModule):
    r"""Denoises graph signals, with one learned filter or with a network of GLCT stages.

    With :obj:`depth=0` it is one :class:`~pyg_glct.GLCTWienerConv` for each channel, the first of
    which is kept as :obj:`conv`:

    .. math::
        \hat{\mathbf{x}} = (1 - g) \, \mathbf{y} + g \, (\boldsymbol{\mu} + s \cdot
        \mathrm{conv}((\mathbf{y} - \boldsymbol{\mu}) / s)).

    The blend :math:`g` is 1, unless the untrained filter would then do harm, as with little
    noise. A :obj:`depth` above 0 gives that many gated stages, which see all channels. With
    :obj:`num_nodes` they correct the filter's estimate, and without it they take its place.

    The readings are :math:`\mathbf{y} = \mathbf{G} \mathbf{x} + \mathbf{n}`. Under a
    :obj:`degradation` :math:`\mathbf{G}` or gaps, a Wiener estimate first turns them into one
    reading on each node.

    A batch is a tensor of snapshots :math:`(B, N)` or :math:`(B, N, C)`, a pair of noisy and clean
    ones, or a PyG :class:`~torch_geometric.data.Batch` with :obj:`x` and optionally the clean
    :obj:`y`. Snapshots may be complex, and NaN is a gap. It logs :obj:`train_loss` and
    :obj:`train_snr_gain` (in dB), the same for :obj:`val` and :obj:`test`, and the filter's
    :obj:`a`, :obj:`b` and :obj:`d` (as :obj:`a/0`, … with several heads). If validation finds a
    channel's error above its input's, the denoiser applies only the share of its correction that
    helps, with a :class:`~pyg_glct.HarmWarning`. If a fit leaves it worse than it was, it warns
    too, and answers as it did before.

    Args:
        num_nodes (int, optional): :math:`N`, or :obj:`None` for graphs of any size.
        edge_index (torch.Tensor, optional): The graph, as edges or as an adjacency matrix, for
            batches that hold none and for :meth:`denoise`. (default: that of the latest training
            data, if it never changes)
        edge_weight (torch.Tensor, optional): Its weights, of shape :math:`(E)`.
        depth (int, optional): The number of stages; 4 suits most data. (default: :obj:`0`)
        width (int, optional): The hidden features of a node in each stage. (default: :obj:`32`)
        channels (int, optional): :math:`C`. Each channel has its own units, noise and filter.
            (default: that of the training data)
        loss (str, optional): :obj:`"mse"` and :obj:`"l1"` learn from pairs, or from clean
            snapshots to which they apply :math:`\mathbf{G}` and fresh noise. :obj:`"sure"` learns
            from noisy readings alone, under the stated noise. :obj:`"masked"` does so under any
            independent noise, and needs no level. (default: :obj:`"mse"`)
        noise (str, optional): :obj:`"gaussian"`, or :obj:`"poisson"` for counts, which need no
            level. Counts without targets are learned from by :obj:`"sure"`.
            (default: :obj:`"gaussian"`)
        noise_std (float or sequence, optional): The noise level in the data's units, or one per
            reading, one per channel, or a table :math:`(N, C)`; a Series is matched to the nodes'
            names. Pairs need none. Without either, the level is estimated and the loss is
            :obj:`"sure"`, with a warning.
        noise_range (pair of floats, optional): The lowest and the highest level. A deep denoiser
            then learns them all from clean snapshots, and :meth:`denoise` takes the level.
        degradation (torch.Tensor or matrix, optional): :math:`\mathbf{G}`, of shape
            :math:`(M, N)`, dense or sparse, from torch, NumPy or SciPy. (default: the identity)
        lr (float, optional): The learning rate. (default: :obj:`0.02`, or :obj:`0.01` if deep)
        profile_lr (float, optional): The rate for the filter's chirp profile. (default: :obj:`0.1`)
        schedule (str, optional): :obj:`"constant"`, or :obj:`"cosine"` to fall to 0 at the
            Trainer's last step. :obj:`"auto"` is the second for a deep denoiser whose training has
            a known end, and else the first. (default: :obj:`"auto"`)
        standardize (bool, optional): Whether to take :math:`\boldsymbol{\mu}`, :math:`s` and
            :math:`g` from the training data. If not, they are 0, 1 and 1. (default: :obj:`True`)
        seed (int, optional): Fixes the noise drawn in training. (default: :obj:`0`)
        node_names (sequence of str, optional): The nodes' names, in their order, by which
            :meth:`denoise` matches a DataFrame. (default: the columns of the training data)
        num_eigenvectors (int, optional): If set, the filter weighs only so many of the graph's
            smoothest eigenvectors, beside a polynomial. It then needs no :math:`N \times N` matrix,
            and suits a large graph. (default: all)
        transform, shift, normalization, convention, heads, order, a, b, d, init: The filter's, as
            in :class:`~pyg_glct.GLCTWienerConv`, but with no normalization and 4 heads by default.
            :obj:`transform="gft"` also takes the chirps out of the stages.
    """

    _suspended: Precision | None = None  # the Trainer's own plugin, while another stands in
    _fit: Fit | None = None
    _is_set_up = _averages_gaps = False
    _configured_lr: float | None = None
    _named_levels: Any = None  # a Series of noise levels, until the nodes' names are known

    def __init__(
        self,
        num_nodes: int | None = None,
        edge_index: Tensor | None = None,
        edge_weight: Tensor | None = None,
        *,
        depth: int = 0,
        width: int = 32,
        channels: int | None = None,
        loss: str = "mse",
        noise: str = "gaussian",
        noise_std: float | list[float] | list[list[float]] | Tensor | None = None,
        noise_range: Sequence[float] | None = None,
        degradation: Any = None,
        lr: float | None = None,
        profile_lr: float = 0.1,
        schedule: str = "auto",
        standardize: bool = True,
        seed: int = 0,
        node_names: Sequence[str] | None = None,
        transform: str = "modulated",
        shift: str = "laplacian",
        normalization: str | None = None,
        convention: str = "invertible",
        heads: int = 4,
        order: int = 3,
        a: float = 2.0,
        b: float = 1.0,
        d: float = 0.0,
        init: str = "default",
        num_eigenvectors: int | None = None,
    ) -> None:
        given = plain({key: value for key, value in locals().items() if key in arguments.SHAPING})
        names, matrix = read_names(node_names, num_nodes), None
        if degradation is not None:
            matrix, _ = read_degradation(degradation, None, names, num_nodes)
        arguments.check(given, loss, schedule, seed, noise_range)
        has_level = noise_std is not None or noise_range is not None
        observation = Observation(read_noise(noise, None, has_level), matrix)
        super().__init__(arguments.architecture(given | {"noise_range": noise_range}), observation)
        self.save_hyperparameters(ignore=["edge_index", "edge_weight", "node_names", "degradation"])
        self.hparams.update(plain(self.hparams))
        if lr is None:
            self.hparams["lr"] = NETWORK_LR if depth else FILTER_LR
        if schedule == "auto" and not depth:
            self.hparams["schedule"] = "constant"
        self.node_names = names
        if noise_std is not None:
            self.noise_std = noise_std
            if self.node_names is None and column_names(noise_std):
                self._named_levels = noise_std
        if edge_index is not None:
            self._give_graph(edge_index, edge_weight)

    @classmethod
    def from_pretrained(cls, **options: Any) -> Self:
        """The model behind :func:`~pyg_glct.denoise`, to use as it is or to train further.

        Args:
            **options: The constructor's arguments for the graph, the noise and the training, such
                as :obj:`loss`, :obj:`noise_std` and :obj:`lr`, which is :obj:`0.002` by default.
        """
        if fixed := sorted(options.keys() & {*arguments.SHAPING, "node_names"} - {"channels"}):
            raise ValueError(
                f"The pretrained model serves any graph, and its shape is fixed. Drop {fixed}, or "
                "build a GLCTDenoiser of your own."
            )
        shipped = Architecture.pretrained()
        options.setdefault("lr", PRETRAINED_LR)
        with own_random_state(0):  # the weights that it draws are replaced at once
            model = cls(depth=shipped.depth, width=shipped.width, **options)
        model.build(replace(model.architecture, kind="pretrained"))
        return model

    @property
    def noise_std(self) -> Tensor | None:
        """The level of a call that names none: as it was given, or as a fit has estimated it."""
        noise = self.observation.noise
        if not isinstance(noise, GaussianNoise) or self.noise_origin == "pairs":
            return None
        count = self.observation.count_readings(self.num_nodes)
        return plainest_levels(noise.std, count, self.architecture.is_complex)

    @noise_std.setter
    def noise_std(self, levels: Any) -> None:
        count, table = self.observation.count_readings(self.num_nodes), None
        if levels is not None:
            levels = read_levels(levels, count, self.node_names)
            table = noise_table(
                levels, count, self.hparams["channels"], self.architecture.is_complex
            )
        noise = read_noise(self.hparams["noise"], table, has_level=table is not None)
        self.observation, self.noise_origin = replace(self.observation, noise=noise), "stated"
        self.hparams["noise_std"] = None if levels is None else levels.tolist()

    @property
    def scaling(self) -> Scaling:
        """The first channel's units."""
        return Scaling(self.calibration.offset[:, 0].squeeze(), float(self.calibration.scale[0]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes all that :meth:`denoise` needs, for :meth:`load_from_checkpoint`."""
        checkpoint.write(self, path)

    @classmethod
    def load_from_checkpoint(
        cls, checkpoint_path: Source, map_location: Any = None, *args: Any, **kwargs: Any
    ) -> Self:
        """Opens a file of :meth:`save` or of a Trainer, by default with :obj:`weights_only`."""
        with on_host():
            model, saved = checkpoint.load(cls, checkpoint_path, map_location, *args, **kwargs)
            # The saved state has overwritten these arguments.
            names = read_names(kwargs.get("node_names"), model.num_nodes)
            model.node_names = names or model.node_names
            if (edges := kwargs.get("edge_index")) is not None:
                model._give_graph(edges, kwargs.get("edge_weight"))
            if (matrix := kwargs.get("degradation")) is not None:
                model._check_takes_degradation()
                matrix, _ = read_degradation(matrix, None, model.node_names, model.num_nodes)
                other = replace(model.observation, degradation=matrix)
                if model.is_calibrated:
                    model.adopt(model.calibration.under(other, trained=model.observation))
                model.observation = other
            is_other = model.hparams["noise_std"] != saved.get("noise_std")
            if is_other or model.hparams["noise"] != saved.get("noise", "gaussian"):
                model.noise_std = kwargs.get("noise_std", model.hparams["noise_std"])
        return model

    def on_save_checkpoint(self, content: dict[str, Any]) -> None:
        checkpoint.complete(content, self)

    def on_load_checkpoint(self, content: dict[str, Any]) -> None:
        checkpoint.check_and_repair(content)
        if internals.trainer_of(self) is None:  # a Trainer sets the precision itself
            self.to(checkpoint.first_weight(content).dtype)

    def get_extra_state(self) -> tuple[tuple[str, Any], ...]:
        return *super().get_extra_state(), ("averages_gaps", self._averages_gaps)

    def set_extra_state(self, saved: Any) -> None:
        super().set_extra_state(state := migration.up_to_date(dict(saved), self.hparams))
        self._averages_gaps = state.get("averages_gaps", False)

    def assembly(self, observation: Observation) -> Assembly:
        own = super().assembly(observation)
        return AveragingAssembly(**vars(own)) if self._averages_gaps else own

    def state_dict(self, *args: Any, **kwargs: Any) -> Any:
        """Until the data are known, the weights that they shape are only in the extra state."""
        saved = super().state_dict(*args, **kwargs)
        if not self.is_calibrated:
            for name in (name for name in self._sized_by_data() if name.startswith("network")):
                del saved[kwargs.get("prefix", "") + name]
        return saved

    def __getstate__(self) -> dict[str, Any]:
        """The extra state is pickled as plain values, so that its classes are free to move."""
        own = {k: v for k, v in super().__getstate__().items() if k not in NOT_PICKLED}
        return own | {EXTRA: self.get_extra_state()}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        extra = migration.take_pickled_state(attributes)
        super().__setstate__(attributes)
        # Its parts are there already, and must not be built again.
        self.architecture = arguments.architecture(self.hparams).as_saved(extra)
        self.set_extra_state(extra)

    def configure_callbacks(self) -> Any:
        internals.run_first(self.trainer, EarlySetup())
        self._is_set_up = False
        return []

    def setup(self, stage: str) -> None:
        if not self._is_set_up:  # a subclass has its own `configure_callbacks`
            self._set_up(stage)
        self._is_set_up = False

    def teardown(self, stage: str) -> None:
        if self._suspended is not None:
            internals.set_precision(self.trainer, self._suspended)
        self._suspended = self._fit = None

    def configure_optimizers(self) -> Any:
        self._configured_lr = self.hparams["lr"]
        groups = self._parameter_groups(self.hparams["lr"], self.hparams["profile_lr"])
        adam = optimizer.make_optimizer(groups)
        return with_schedule(adam, self.hparams["schedule"], self.trainer)

    def on_train_start(self) -> None:
        assert self._fit is not None
        self._fit.apply_to(self)
        if self.hparams["lr"] != self._configured_lr:
            adopt_rate(self.trainer, self.hparams["lr"])

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        """Apple's GPUs have no float64, so such readings go there only in standard units."""
        parts = batch.to_dict().values() if isinstance(batch, Data) else batch
        parts = [parts] if isinstance(parts, Tensor) else parts
        dtypes = {part.dtype for part in parts if isinstance(part, Tensor)}
        if dtypes & {torch.float64, torch.complex128} and not has_float64(device):
            return batch
        return super().transfer_batch_to_device(batch, device, dataloader_idx)

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        return self._step("train", batch, 0, (1 + self.current_epoch, batch_idx))

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        return self._step("val", batch, dataloader_idx, (0, batch_idx))

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        return self._step("test", batch, dataloader_idx, (0, batch_idx))

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        """Gives what :meth:`denoise` does."""
        read = self._read(batch, dataloader_idx, "predict")
        check_readings_count(read)
        with on_host():
            restored = read.as_given(self.inference().predict(read)[0].values)
        is_pyg = isinstance(batch, Data)
        return restored.reshape(-1, *batch.x.shape[1:]) if is_pyg else restored.squeeze(-1)

    def on_before_optimizer_step(self, optimizer: Any) -> None:
        for weight in self._fit.held_still(self) if self._fit else ():
            weight.grad = None  # `requires_grad` is the caller's to set

    def on_train_epoch_end(self) -> None:
        for name in "abd" if self.conv is not None else "":
            values = getattr(self.conv, name).detach()
            for head, value in enumerate(values):
                self.log(name if len(values) == 1 else f"{name}/{head}", value, sync_dist=True)

    def on_validation_epoch_start(self) -> None:
        if fit := self._validating_fit():
            fit.guard.start_validation(self)

    def on_validation_epoch_end(self) -> None:
        """This comes before a checkpoint is written, so that the file is held back too."""
        if (fit := self._validating_fit()) and (errors := fit.guard.errors):
            own = errors.sums.float().to(self.device)
            sums = self.trainer.strategy.reduce(own, reduce_op="sum")
            fit.guard.errors = replace(errors, sums=sums.cpu().double())
            guard.hold_back(self, fit.guard.errors)

    def on_fit_end(self) -> None:
        assert self._fit is not None
        with on_host():
            self._fit.guard.finish(
                self, self.trainer.strategy.broadcast, self.trainer.is_global_zero
            )

    def _give_graph(self, edge_index: Tensor, edge_weight: Tensor | None) -> None:
        degradation = self.observation.degradation
        size = self.num_nodes if degradation is None else degradation.shape[1]
        self._graph = read_graph(edge_index, edge_weight, size, self.node_names)
        self._graph_is_given = True

    @on_host()
    def _prepare(self) -> Fit:
        trainer, own = self.trainer, self.hparams
        readings = sources.readings_of(loader := internals.training_loader(trainer))
        graph = (
            (readings and readings.graph) or self._graph or sources.graph_of_custom_loader(trainer)
        )
        if readings and self.node_names is None and len(readings.names or ()) == self.num_nodes:
            self.node_names = readings.names
            if self._named_levels is not None:
                self.noise_std = self._named_levels
        reader, count = self.reader(graph), self.observation.count_readings(self.num_nodes)
        if not self.is_calibrated:  # the first data decide
            reader = replace(reader, channels=own["channels"], is_complex=None)
        first = (sample := take_sample(trainer, loader, reader)).items[0]
        if not self.is_calibrated:
            channels = first.channels if first.is_complex else own["channels"] or first.channels
            self.build(replace(self.architecture, channels=channels, is_complex=first.is_complex))

        if (std := own["noise_std"]) is not None:
            std = noise_table(read_levels(std, count, None), count, self.channels, first.is_complex)
        rest = own["noise_range"], own["seed"], own["standardize"]
        settings = Settings(own["loss"], own["noise"], std, *rest)
        return prepare(self, sample, settings, trainer.strategy.broadcast)

    def _set_up(self, stage: str) -> None:
        if plugin := precision.suspend_half_precision(self.trainer):
            self._suspended = plugin
            self.float()
        self._fit = self._prepare() if stage == "fit" else None
        self._is_set_up = True

    def _validating_fit(self) -> Fit | None:
        return None if self.trainer.sanity_checking else self._fit

    def _parameter_groups(self, lr: float, profile_lr: float) -> list[optimizer.Group]:
        groups, factors = (
            [],
            self.calibration.rate_factor.view(self.channels, -1).mean(dim=1).tolist(),
        )
        for conv, step in zip(
            self.convs,
            factors,
            strict=False,
        ):
            groups += optimizer.filter_groups(conv, step * lr, step * profile_lr)
        if self.network is not None:
            groups += optimizer.network_groups(self.network, lr)
        return groups

    def _loss_for(self, has_targets: bool) -> Loss:
        """Outside a fit, snapshots without targets are taken for what the last fit's were."""
        if self._fit is not None:
            return self._fit.plan.loss
        name, levels = self.hparams["loss"], self.hparams["noise_range"]
        if name in ("mse", "l1") and self.noise_origin == "readings" and not has_targets:
            name = "sure"
        noise = self.observation.noise
        return choose_loss(name, noise, self.network is not None, levels)

    def _step(self, stage: str, given: Any, dataloader_idx: int, key: tuple[int, int]) -> Tensor:
        batch, fit = self._read(given, dataloader_idx, stage), self._fit
        count, loss = len(batch), self._loss_for(has_targets=batch.targets is not None)
        loss = loss if stage == "train" else loss.for_scoring()
        observation = self.observation if fit is None else fit.plan.observation
        batch = replace(batch, observation=observation)
        if batch.targets is not None:
            batch = self.inference().with_level(batch)
        elif getattr(loss, "noise_range", None):  # it draws its own levels, and this is the unit
            batch = batch.with_noise(self.calibration.trained_noise)
        if batch.channels != self.architecture.channels and not self.takes_any_channels:
            batch = batch.as_one_channel()
        process = self.global_rank, self.trainer.world_size
        trials = loss.trials(batch, Draws((self.hparams["seed"], *key), batch.sizes, *process))
        model = self.as_model(as_trained=fit is not None or isinstance(loss, Masked))
        assembly = self.assembly(observation)
        score = loss.score(model, trials, assembly.baseline)
        if stage == "val" and (validating := self._validating_fit()):
            validating.guard.add(batch, score.errors)

        in_units = score.loss.detach() * like(loss.unit(batch) ** loss.power, score.loss)
        gains = like(gain_db(score.errors.believable_ratio), score.loss)
        gains = gains.view(-1, 1 + batch.is_complex).mean(dim=1)
        metrics = {f"{stage}_loss": in_units.mean(), f"{stage}_snr_gain": gains.mean()}
        log = partial(self.log_dict, on_step=False, on_epoch=True, sync_dist=True, batch_size=count)
        log(metrics, prog_bar=True)
        if len(gains) > 1 and stage != "train":
            log({f"{stage}_snr_gain/{place}": gain for place, gain in enumerate(gains)})
        objective = score.loss
        if stage == "train" and self.conv is not None and self.network is not None:
            objective = objective + loss.value(assembly.linear(), trials)
        return objective.mean()

    def _read(self, given: Any, dataloader_idx: int, stage: str) -> SignalBatch:
        graph = None
        if (trainer := internals.trainer_of(self)) is not None:
            graph = sources.running_graph(trainer, dataloader_idx, self._graph, self.node_names)
        batch = self.reader(graph).batch(given, stage)
        if batch.targets is None or stage == "predict":
            return batch.without_targets()
        # A fit has checked `y` for labels before its first step. Elsewhere each batch is checked.
        if self._fit is not None:
            is_clean = self._fit.plan.uses_targets
        else:
            may_be_labels = isinstance(given, Data) and self.observation.is_direct
            pair = batch.signals, batch.targets
            is_clean = not (may_be_labels and holds_labels(*(part.cpu() for part in pair)))
        return batch if is_clean else batch.without_targets()

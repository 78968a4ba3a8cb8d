"""The denoiser's arguments, and the steps that a Trainer runs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from pytorch_lightning.plugins.precision import Precision
from torch import Tensor
from torch_geometric.data import Data

from pyg_glct.denoising import losses
from pyg_glct.denoising.batch import SignalBatch
from pyg_glct.denoising.calibration import like, per_node
from pyg_glct.denoising.measuring import holds_labels
from pyg_glct.denoising.restraint import TOLERATED_RATIO, ChangeSums
from pyg_glct.denoising.shapes import noise_table
from pyg_glct.graph.checks import check_choice, check_count
from pyg_glct.graph.graph import Graph
from pyg_glct.lightning import internals, optimizer, placement, sources
from pyg_glct.lightning.preparation import PreparedDenoiser
from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.names import column_names, read_names
from pyg_glct.storage.versioned import plain

FILTER_LR, NETWORK_LR = 0.02, 0.01
# Stein's estimate has noisy gradients. At the full rate, a network with no filter to start from
# grew ever rougher in some runs on a validation photograph. So it takes this share of the rate.
SURE_RATE = 0.4


class GLCTDenoiser(PreparedDenoiser):
    r"""Denoises graph signals, with one learned filter or with a network of GLCT stages.

    With :obj:`depth=0` it is one :class:`~pyg_glct.GLCTWienerConv` for each channel, the first of
    which is kept as :obj:`conv`:

    .. math::
        \hat{\mathbf{x}} = (1 - g) \, \mathbf{y} + g \, (\boldsymbol{\mu} + s \cdot
        \mathrm{conv}((\mathbf{y} - \boldsymbol{\mu}) / s)).

    The strength :math:`g` is 1, unless the untrained filter would then do harm, as with little
    noise. A :obj:`depth` above 0 gives that many gated stages, which see all channels. With
    :obj:`num_nodes` they correct the filter's estimate, and without it they take its place.

    A batch is a tensor of snapshots :math:`(B, N)` or :math:`(B, N, C)`, a pair of noisy and clean
    ones, or a PyG :class:`~torch_geometric.data.Batch` with :obj:`x` and optionally the clean
    :obj:`y`. NaN is a gap. It logs :obj:`train_loss` and :obj:`train_snr_gain` (in dB), the same
    for :obj:`val` and :obj:`test`, and the filter's :obj:`a`, :obj:`b` and :obj:`d` (as
    :obj:`a/0`, … with several heads). If validation finds a channel's error above its input's,
    the denoiser applies only the share of its correction that helps, and warns.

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
            snapshots to which they add fresh noise. :obj:`"sure"` learns from noisy snapshots
            alone. (default: :obj:`"mse"`)
        noise_std (float or sequence, optional): The noise level in the data's units, or one per
            node, one per channel, or a table :math:`(N, C)`; a Series is matched to the nodes'
            names. Pairs need none. Without either, the level is estimated and the loss is
            :obj:`"sure"`, with a warning.
        lr (float, optional): The learning rate. With :obj:`"sure"` and no :obj:`num_nodes`, a
            network takes 0.4 of it. (default: :obj:`0.02`, or :obj:`0.01` if deep)
        profile_lr (float, optional): The rate for the filter's chirp profile. (default: :obj:`0.1`)
        schedule (str, optional): :obj:`"constant"`, or :obj:`"cosine"` to fall to 0 at the
            Trainer's last step. :obj:`"auto"` is the second for a deep denoiser whose training has
            a known end, and else the first. (default: :obj:`"auto"`)
        standardize (bool, optional): Whether to take :math:`\boldsymbol{\mu}`, :math:`s` and
            :math:`g` from the training data. If not, they are 0, 1 and 1. (default: :obj:`True`)
        seed (int, optional): Fixes the noise drawn in training. (default: :obj:`0`)
        node_names (sequence of str, optional): The nodes' names, in their order, by which
            :meth:`denoise` matches a DataFrame. (default: the columns of the training data)
        transform, shift, normalization, convention, heads, order, a, b, d, init: The filter's, as
            in :class:`~pyg_glct.GLCTWienerConv`, but with no normalization and 4 heads by default.
            :obj:`transform="gft"` also takes the chirps out of the stages.
    """

    _suspended: Precision | None = None  # the Trainer's own plugin, while another stands in
    _change_sums: ChangeSums | None = None  # while a fit validates
    _error_ratio = 1.0  # of the worst channel to its input, at this fit's latest validation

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
        noise_std: float | list[float] | list[list[float]] | Tensor | None = None,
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
    ) -> None:
        check_choice("loss", loss, ("mse", "l1", "sure"))
        check_choice("schedule", schedule, ("auto", "constant", "cosine"))
        check_count("seed", seed, minimum=0)
        check_count("depth", depth, minimum=0)
        if depth and num_nodes is None:  # no filter is built that would check it
            check_choice("transform of a network", transform, ("modulated", "gft"))
        super().__init__(plain(num_nodes))
        self.save_hyperparameters(ignore=["edge_index", "edge_weight", "node_names"])
        self.hparams.update(plain(self.hparams))
        if lr is None:
            self.hparams["lr"] = NETWORK_LR if depth else FILTER_LR
        if schedule == "auto" and not depth:
            self.hparams["schedule"] = "constant"
        if channels is not None:
            check_count("channels", channels)
        self._build(self.hparams["channels"] or 1)

        self.node_names = read_names(node_names, num_nodes)
        self._set_noise_std(noise_std)
        if self.noise_std is not None:
            noise_table(self.noise_std, num_nodes, channels)
        if self.node_names is None and column_names(noise_std):
            self._named_levels = noise_std
        if edge_index is not None:
            self._give_graph(edge_index, edge_weight)

    def setup(self, stage: str) -> None:
        if plugin := placement.suspend_half_precision(self.trainer):
            self._suspended = plugin
            self.float()
        if stage == "fit":
            self._prepare()

    def teardown(self, stage: str) -> None:
        if self._suspended is not None:
            internals.set_precision(self.trainer, self._suspended)
        self._last_filter = self._suspended = None

    def configure_optimizers(self) -> Any:
        groups = self._parameter_groups(self.hparams["lr"], self.hparams["profile_lr"])
        return optimizer.configure(groups, self.hparams["schedule"], self.trainer)

    def on_train_start(self) -> None:
        self._adopt_graph()
        self._error_ratio = 1.0

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        share = self.calibration.share
        if share.min() < 1:  # it was measured for weights that will now change
            self._calibration = replace(self.calibration, share=torch.ones_like(share))
        return self._step("train", self._read(batch), (1 + self.current_epoch, batch_idx))

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        return self._step("val", self._read(batch, dataloader_idx), (0, batch_idx))

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        return self._step("test", self._read(batch, dataloader_idx), (0, batch_idx))

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        """Gives what :meth:`denoise` does, in the gaps too."""
        if batch_idx == 0:
            self._last_filter = None
        restored = self._denoise_batch(self._read(batch, dataloader_idx))
        return restored.reshape(batch.x.shape) if isinstance(batch, Data) else restored.squeeze(-1)

    def on_train_epoch_end(self) -> None:
        for name in "abd" if self.conv is not None else "":
            values = getattr(self.conv, name).detach()
            for head, value in enumerate(values):
                self.log(name if len(values) == 1 else f"{name}/{head}", value, sync_dist=True)

    def on_validation_epoch_start(self) -> None:
        is_fit = self.trainer.state.fn == "fit" and not self.trainer.sanity_checking
        self._change_sums = ChangeSums.empty(self.channels) if is_fit else None

    def on_validation_epoch_end(self) -> None:
        """This comes before a checkpoint is written, so that the file is held back too."""
        if self._change_sums is not None:
            sums = self._change_sums.sums.to(self._weight.device)
            total = ChangeSums(self.trainer.strategy.reduce(sums, reduce_op="sum").cpu())
            self._calibration = replace(self.calibration, share=total.share)
            self._error_ratio, self._change_sums = float(total.error_ratio.max()), None

    def on_train_end(self) -> None:
        if self._error_ratio > TOLERATED_RATIO and self.trainer.is_global_zero:
            warn_caller(
                f"The trained model does harm: on the validation data its error is "
                f"{self._error_ratio:.3g} times its input's. So the denoiser applies only "
                f"{float(self.calibration.share.min()):.0%} of its correction. Train it on more "
                "data or at a lower 'lr', and check 'noise_std'."
            )

    def _parameter_groups(self, lr: float, profile_lr: float) -> list[optimizer.Group]:
        groups = []
        for conv, step in zip(self.convs, self.calibration.step.tolist(), strict=False):
            groups += optimizer.filter_groups(conv, step * lr, step * profile_lr)
        if self.network is not None:
            is_unsteady = self.hparams["loss"] == "sure" and self.conv is None
            groups += optimizer.network_groups(self.network, SURE_RATE * lr if is_unsteady else lr)
        return groups

    def _step(self, stage: str, batch: SignalBatch, key: tuple[int, int]) -> Tensor:
        self._check_channels(batch.signals.size(-1))
        errors, calibration = self._errors(batch, key), self.calibration
        if stage == "val" and self._change_sums is not None:
            self._change_sums = self._change_sums.add(errors, batch.signals[..., 0].numel())
        power = 1 if self.hparams["loss"] == "l1" else 2
        loss, after = errors.loss[-1].detach(), errors.squared[-1].detach()
        gains = losses.gain_db(errors.squared_before, after)
        in_units = loss * like(calibration.scale**power, loss)
        metrics = {f"{stage}_loss": in_units.mean(), f"{stage}_snr_gain": gains.mean()}
        log = partial(self.log_dict, on_step=False, on_epoch=True, sync_dist=True)
        log(metrics, prog_bar=True, batch_size=len(batch))
        if self.channels > 1 and stage != "train":
            by_channel = {f"{stage}_snr_gain/{place}": gain for place, gain in enumerate(gains)}
            log(by_channel, batch_size=len(batch))
        # In units of its own noise, each channel counts alike, and no gradient is tiny.
        return (errors.loss / like(calibration.noise_power ** (power / 2), loss)).mean(dim=-1).sum()

    def _errors(self, batch: SignalBatch, key: tuple[int, int]) -> losses.Errors:
        signals, model = self._standard(batch.signals), partial(self._restore, batch)
        if self.hparams["loss"] == "sure":
            return losses.sure(model, signals, self._noise(batch, key), batch.scored)
        if batch.targets is None:
            pair = signals + self._noise(batch, key), signals
        else:
            pair = signals, self._standard(batch.targets)
        return losses.supervised(model, *pair, self.hparams["loss"] == "l1", batch.scored)

    def _noise(self, batch: SignalBatch, key: tuple[int, int]) -> Tensor:
        level, seed = self._noise_in(self.calibration), (self.hparams["seed"], *key)
        noise = batch.white_noise(seed, self.global_rank, self.trainer.world_size)
        return like(noise * per_node(level, noise), self._weight)

    def _read(self, given: Any, dataloader_idx: int = 0) -> SignalBatch:
        graph = self._running_graph(dataloader_idx)
        batch = SignalBatch.read(given, graph and self._graph_copies.on(self._weight.device, graph))
        batch.check_size(self.num_nodes)
        if not isinstance(given, Data) or batch.targets is None:
            return batch
        # A fit has checked `y` for labels before its first step. Elsewhere each batch is checked.
        if self._trainer is not None and self._trainer.state.fn == "fit":
            has_labels = self._ignores_y
        else:
            has_labels = holds_labels(batch.signals.cpu(), batch.targets.cpu())
        return batch.without_targets() if has_labels else batch

    def _running_graph(self, dataloader_idx: int = 0) -> Graph | None:
        """That of the data at hand, or else the denoiser's own."""
        if self._trainer is None:
            return self._graph
        if (readings := sources.running_readings(self._trainer, dataloader_idx)) is None:
            return self._graph or sources.graph_of_custom_loader(self._trainer)
        sources.check_order(readings.names, self.node_names)
        return readings.graph or self._graph

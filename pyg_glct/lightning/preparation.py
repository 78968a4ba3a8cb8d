"""What a denoiser takes from its training data before the first step."""

from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from pyg_glct.denoising import measuring
from pyg_glct.denoising.calibration import Calibration
from pyg_glct.denoising.sample import Sample
from pyg_glct.denoising.shapes import channel_levels, noise_table, read_noise_levels
from pyg_glct.estimation.node_statistics import can_learn_embedding, node_statistics
from pyg_glct.graph.devices import on_host
from pyg_glct.graph.graph import Graph
from pyg_glct.lightning import internals, sources
from pyg_glct.lightning.base import DenoiserBase
from pyg_glct.lightning.packages import package_of
from pyg_glct.lightning.survey import take_sample
from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.names import listed


class PreparedDenoiser(DenoiserBase):
    """The first fit fixes the channels and the calibration. Each fit brings its graph."""

    _named_levels: Any = None  # a Series of noise levels, until the nodes' names are known
    _loss_before_estimate: str | None = None  # set while `noise_std` is an estimate
    _data_graph: Graph | None = None  # the one graph of the training data, until training starts

    @on_host()
    def _prepare(self) -> None:
        trainer = self.trainer
        readings = sources.readings_of(loader := internals.training_loader(trainer))
        if readings is not None:
            self._adopt_names(readings.names)
        own = self._graph or sources.graph_of_custom_loader(trainer)
        own = own if readings is None else readings.graph or own
        sample = take_sample(trainer, loader, own, self.num_nodes)
        fixed = sources.graph_behind_parts(loader) or sample.shared_graph
        self._data_graph = fixed and fixed.own_copy()
        if self._graph_is_given and sample.is_pyg:
            self._keep_given_graph()
        self._fit_channels(sample.channels)

        if self._loss_before_estimate is not None:
            self.hparams["loss"], self._loss_before_estimate = self._loss_before_estimate, None
            self._set_noise_std(None)
        is_sure = self.hparams["loss"] == "sure"
        sample = sample.without_targets() if is_sure else measuring.check_targets(sample)
        self._ignores_y = trainer.strategy.broadcast(sample.has_y and not sample.has_targets)
        if self.noise_std is None and not sample.has_targets:
            self._estimate_noise(sample)
        elif is_sure:
            self._limit_noise(sample)
        if self._calibration is None:
            # Under DDP the processes have different initial weights and may sample different
            # batches, so all take the first one's calibration.
            self._calibration = trainer.strategy.broadcast(self._calibrate(sample))
            self.hparams["channels"] = self.channels
        if self.network is not None and self.network.embedding is not None:
            learns = can_learn_embedding(sample.num_snapshots, self.hparams["loss"] != "sure")
            self.network.embedding.requires_grad_(trainer.strategy.broadcast(learns))

    def _adopt_graph(self) -> None:
        """This comes after a checkpoint is restored, which would bring its own graph back."""
        graph = self._data_graph
        is_same = graph and self._graph and graph.fingerprint() == self._graph.fingerprint()
        if not is_same:
            self._graph, self._graph_is_given = graph, False
        self._data_graph = None

    def _set_noise_std(self, levels: Any) -> None:
        if levels is not None:
            levels = read_noise_levels(levels, self.num_nodes, self.node_names)
        self.noise_std = levels
        self.hparams["noise_std"] = None if levels is None else levels.tolist()

    def _noise_in(self, calibration: Calibration) -> Tensor:
        """`noise_std` in standard units, as [1, C] or [N, C]."""
        if self.noise_std is None:
            raise ValueError(
                "Without clean targets the denoiser needs the noise level. Pass noise_std to "
                "GLCTDenoiser, or fit it first, which estimates the level."
            )
        return noise_table(self.noise_std, self.num_nodes, self.channels) / calibration.scale

    def _keep_given_graph(self) -> None:
        own, found = self._graph, self._data_graph
        if own and found and own.num_nodes == found.num_nodes:
            edges = (graph.edge_index.long().unique(dim=1) for graph in (own, found))
            if not torch.equal(*edges):
                warn_caller(
                    "The training data have other edges than the 'edge_index' given to "
                    "GLCTDenoiser, which denoise() goes on using. Leave it out to use the data's."
                )
        self._data_graph = own

    def _adopt_names(self, names: list[str] | None) -> None:
        if self.node_names is None and len(names or ()) == self.num_nodes:
            self.node_names = names
            if self._named_levels is not None:
                self._set_noise_std(self._named_levels)

    def _fit_channels(self, found: int) -> None:
        if self._calibration is not None or self.hparams["channels"] is not None:
            self._check_channels(found)
        elif found != self.channels:
            self._build(found)
            # These callbacks have already made their copy of the model.
            kinds = package_of(self.trainer).callbacks
            for callback in self.trainer.callbacks:  # type: ignore[attr-defined]
                if isinstance(callback, kinds.WeightAveraging | kinds.StochasticWeightAveraging):
                    callback.setup(self.trainer, self, "fit")

    def _estimate_noise(self, sample: Sample) -> None:
        levels = measuring.estimate_noise(sample, self.hparams["seed"])
        levels = self.trainer.strategy.broadcast(levels)[: self.channels]
        self._set_noise_std(channel_levels(levels, self.num_nodes))
        self._loss_before_estimate, self.hparams["loss"] = self.hparams["loss"], "sure"
        warn_caller(
            "The data have no clean targets and no 'noise_std' was given, so they are taken for "
            f"noisy, with an estimated noise_std of {listed(levels, show='{:.4g}'.format)}, and "
            "the loss is 'sure'. Pass 'noise_std' if you know it, or if the data are clean. "
            "A rough signal is taken for noise, and is then smoothed away."
        )

    def _limit_noise(self, sample: Sample) -> None:
        """Told of more noise than there is, Stein's estimate rewards a filter for doing harm."""
        assert self.noise_std is not None
        levels = noise_table(self.noise_std, self.num_nodes, self.channels)
        shares = measuring.measure_room_for_noise(sample, levels, self.hparams["seed"])
        shares = self.trainer.strategy.broadcast(shares)[: self.channels]
        if shares.min() < 1:
            lowered = levels * shares
            self._set_noise_std(
                lowered if len(lowered) > 1 else channel_levels(lowered[0], self.num_nodes)
            )
            warn_caller(
                "The readings are smoother than independent noise of this 'noise_std' allows, so "
                f"it is lowered to {float(shares.min()):.0%} of that. Either it is too high, or "
                "the edges were built from the noisy readings, as for a point cloud. Then "
                "loss='sure' can do harm unseen: train on pairs of noisy and clean signals."
            )

    def _calibrate(self, sample: Sample) -> Calibration:
        units = Calibration.neutral(self.channels)
        if sample.channels != self.channels:  # channels=1 asks for one model of them all
            sample = replace(sample, items=[item.as_one_channel() for item in sample.items])
        if self.hparams["standardize"]:
            units = measuring.measure_units(sample, self.num_nodes)
        if sample.has_targets:
            units = replace(units, noise=measuring.noise_of_pairs(sample, units.scale))
        else:
            units = replace(units, noise=self._noise_in(units))
            assert self.noise_std is not None
            if noise_table(self.noise_std, self.num_nodes).size(1) == 1:
                measuring.check_shared_level(units.scale)
        is_clean = self.hparams["loss"] != "sure"
        if self.network is not None and self.num_nodes is not None:
            signals = measuring.cleanest_snapshots(sample, self.num_nodes).double() / units.scale
            units = replace(units, node_statistics=node_statistics(signals, units.noise, is_clean))
        if self.conv is None or not self.hparams["standardize"]:
            return units

        def linear(x: Tensor, graph: Graph, basis: Tensor | None) -> Tensor:
            uploaded = self._graph_copies.on(self._weight.device, graph)
            return self._from_host(partial(self._linear, graph=uploaded, basis=basis), x)

        adds_noise = is_clean and not sample.has_targets
        strength = measuring.measure_strength(
            linear, sample, units, adds_noise, self.hparams["seed"]
        )
        units = replace(units, strength=strength)
        return replace(units, step=units.steps_for_noise())

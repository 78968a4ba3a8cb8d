"""The way of one batch through a denoiser: completion, the linear filter, then the network."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from pyg_glct.denoising import completion
from pyg_glct.denoising.any_graph import AnyGraphNetwork, smooth_estimate
from pyg_glct.denoising.batch import SignalBatch, graphs_of, place_in_graph
from pyg_glct.denoising.calibration import StandardBatch
from pyg_glct.denoising.completion import Completed
from pyg_glct.denoising.losses import BLIND_FOLDS
from pyg_glct.denoising.pretrained import restore_channels
from pyg_glct.denoising.surfaces import find_surfaces, restore_surface
from pyg_glct.estimation.gaps import fill_channels
from pyg_glct.estimation.node_statistics import NUM_STATISTICS
from pyg_glct.graph.graph import Graph, PerGraph
from pyg_glct.observation.broadcasting import like, per_node
from pyg_glct.observation.noise import PoissonNoise

if TYPE_CHECKING:
    from pyg_glct.denoising.model import Denoiser


class ForwardPass:
    """The public methods return signals in the data's units. The others work in standard units."""

    def __init__(self, model: "Denoiser", batch: SignalBatch) -> None:
        self.model, self.as_trained = model, batch.as_trained
        self.calibration = model.calibration.for_sizes(batch.sizes)
        graph = model.graph_on(batch.signals.device, batch.graph)
        self.batch = self.calibration.standardise(batch, graph)
        self.surfaces = find_surfaces(batch) if model.restores_surfaces else []

    def restored(self) -> Tensor:
        calibration, batch, share = self.calibration, self.batch, self.calibration.output_blend
        if self.as_trained or (share.min() == 1 and not calibration.is_blind):
            return calibration.from_standard(self._estimate(batch))
        if calibration.is_blind and batch.observation.degradation is None:
            estimate = self._estimate_blindly()
            start = batch.signals.where(batch.signals.isfinite(), estimate)
        else:
            estimate, start = self._estimate(batch), self._complete(batch).readings
        share = like(share, start)
        # An estimate that is no number must not get through a share of 0.
        return calibration.from_standard(start.lerp(estimate, share).where(share > 0, start))

    def filtered(self) -> Tensor:
        return self.calibration.from_standard(self._pilot(self.batch, self._complete(self.batch)))

    def completed(self) -> Tensor:
        return self.calibration.from_standard(self._complete(self.batch).readings)

    def corrected(self, first: Completed, statistics: Tensor) -> Tensor:
        """The network's correction of a Wiener estimate that the caller has made."""
        restored = self._correct(first, first.estimate, statistics)
        return self.calibration.from_standard(self._observable_part(self.batch, first, restored))

    def _estimate(self, batch: StandardBatch) -> Tensor:
        model = self.model
        if isinstance(model.network, AnyGraphNetwork):
            if model.architecture.kind != "pretrained":
                return self._on_any_graph(model.network, batch, model.any_weight.device)
            restore: Callable[..., Tensor] = partial(restore_channels, model.network)
            if self.surfaces and batch is self.batch:  # a blind pass has hidden some points
                restore = self._restore_surfaces
            restored = self._on_any_graph(restore, batch, model.any_weight.device)
            is_counted = isinstance(batch.observation.noise, PoissonNoise)
            return self._with_their_total(batch, restored) if is_counted else restored
        first = self._complete(batch)
        if model.conv is None:
            return self._correct(first, None, None)
        if model.network is None:
            return self._observable_part(batch, first, self._pilot(batch, first))
        with torch.no_grad():  # the filter learns from its own error, to stay the best linear one
            pilot = self._pilot(batch, first)
        table = self.calibration.node_statistics  # None before the first fit
        restored = self._correct(first, pilot, None if table is None else per_node(table, pilot))
        return self._observable_part(batch, first, restored)

    def _restore_surfaces(self, readings: Tensor, graph: Graph, level: Tensor, _: None) -> Tensor:
        level = level.expand_as(readings)
        sizes = [surface.patch_size for surface in self.surfaces]
        if graph.batch is None:
            return restore_surface(self.model.network, readings[0], level[0], *sizes)[None]
        restored = readings.clone()
        for (nodes, _own), size in zip(graphs_of(graph), sizes, strict=True):
            points, noise = readings[0, nodes], level[0, nodes]
            restored[0, nodes] = restore_surface(self.model.network, points, noise, size)
        return restored

    def _with_their_total(self, batch: StandardBatch, restored: Tensor) -> Tensor:
        """Trained on Gaussian noise, the network takes rare counts for outliers, and loses some."""
        observation, calibration = batch.observation, self.calibration
        rates = calibration.from_standard(restored).clamp(min=0)
        expected = calibration.to_standard(observation.degrade(rates), observation)
        lacking = ((batch.signals - expected) * like(calibration.scale, rates)).nan_to_num()
        seen = observation.degrade(rates).where(batch.signals.isfinite(), 0)
        graphs = PerGraph.of(self.model.graph_on(rates.device, batch.graph).batch)
        lacking, seen = (_totals(part, graphs, rates.size(1)) for part in (lacking, seen))
        factor = 1 + lacking / seen.where(seen > 0, torch.inf)
        return calibration.to_standard(rates * graphs.spread(factor))

    def _estimate_blindly(self) -> Tensor:
        """Predicts each reading without it, as in training. A node's fold is always the same."""
        batch, places = self.batch, place_in_graph(self.batch.graph)
        folds = np.random.default_rng(0).random(int(places.max()) + 1) * BLIND_FOLDS
        fold_of = torch.from_numpy(folds).long()[places, None].to(batch.signals.device)
        estimate = torch.zeros_like(batch.signals)
        for fold in range(BLIND_FOLDS):
            hidden = replace(batch, signals=batch.signals.masked_fill(fold_of == fold, torch.nan))
            estimate = self._estimate(hidden).where(fold_of == fold, estimate)
        return estimate

    def _complete(self, batch: StandardBatch) -> Completed:
        """By the prior if there is one, and otherwise by what the graph or the filter implies."""
        readings, observation, size = batch.signals, batch.observation, self.model.num_nodes
        if self.calibration.prior is not None:
            return completion.complete_by_prior(self.calibration.prior, batch)
        if observation.degradation is not None:
            estimate = self._on_any_graph(smooth_estimate, batch, readings.device)
            level = observation.level_on_nodes(batch.std)
            direct = completion.as_direct_readings(estimate, batch, level)
            return Completed(direct, per_node(level, direct), estimate)
        if size is not None and readings.isnan().any():
            filler = self.model.gap_filler()
            return Completed(
                filler(self.model.filter_matrices, readings, batch.graph, size), batch.level
            )
        graph = self.model.graph_on(readings.device, batch.graph)
        return Completed(fill_channels(readings, graph), batch.level)

    def _pilot(self, batch: StandardBatch, first: Completed) -> Tensor:
        """The linear filter was trained for one level, and so has to be adapted to another."""
        model, trained, x = self.model, self.calibration.noise_std, first.readings
        if first.estimate is not None:
            level = batch.observation.level_on_nodes(trained)
            x = completion.as_direct_readings(first.estimate, batch, level)
        change = model.filter_change(x, batch.graph, batch.basis)
        if first.estimate is None and model.is_calibrated and model.observation.noise is not None:
            # With less noise, the best correction shrinks by no more than the noise's power does.
            change = change * per_node((batch.std / trained).square().clamp(max=1), x)
        return x + change

    def _correct(self, first: Completed, pilot: Tensor | None, statistics: Tensor | None) -> Tensor:
        model, features = self.model, None
        x, error = like(first.readings, model.any_weight), like(first.error, model.any_weight)
        if pilot is not None:
            pilot, size = like(pilot, x), NUM_STATISTICS * model.channels
            features = x.new_zeros(size) if statistics is None else like(statistics, x)
            if model.architecture.has_prior:
                views = features.expand(*x.shape[:-1], -1), error.log().expand_as(x)
                features = torch.cat(views, dim=-1)
        edges = model.graph_on(x.device, self.batch.graph).tensors
        restored = model.network(x, *edges, pilot=pilot, features=features, noise=error)
        return like(restored, first.readings)

    def _observable_part(self, batch: StandardBatch, first: Completed, restored: Tensor) -> Tensor:
        prior = self.calibration.prior
        if prior is None or not self.calibration.saw_readings_only:
            return restored
        return completion.observable_part(prior, batch, first, restored)

    def _on_any_graph(
        self, restore: Callable[..., Tensor], batch: StandardBatch, device: torch.device
    ) -> Tensor:
        readings, level = batch.signals, batch.level
        if readings.device != device:
            readings, level = (like(part, self.model.any_weight) for part in (readings, level))
        graph = self.model.graph_on(device, batch.graph)
        restored = restore(readings, graph, level, batch.observation.degradation_on(graph))
        return like(restored, batch.signals)


def _totals(readings: Tensor, graphs: PerGraph, num_nodes: int) -> Tensor:
    """[S, graphs, C]. Under a G, each graph has equally many readings."""
    if readings.size(1) == num_nodes:
        return graphs.sum(readings)
    return readings.unflatten(1, (graphs.count, -1)).sum(dim=2)

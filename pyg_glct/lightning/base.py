"""A denoiser apart from its training: how it is applied to readings, saved and loaded."""

import os
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Self

import torch
from torch import Tensor
from torch_geometric.data import Data

from pyg_glct.denoising.batch import SignalBatch
from pyg_glct.denoising.inference import SnapshotFilter
from pyg_glct.denoising.shapes import is_node_features, noise_table, read_channels
from pyg_glct.estimation.gaps import fill_channels
from pyg_glct.graph.devices import on_host
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.numeric import as_dense_tensor
from pyg_glct.lightning import checkpoint
from pyg_glct.lightning.model import DenoiserModel
from pyg_glct.lightning.placement import GraphCopies
from pyg_glct.readings.alignment import find_places, read_graph
from pyg_glct.readings.arrays import Readings
from pyg_glct.readings.caller import warn_caller
from pyg_glct.readings.faults import warn_of_gap_codes
from pyg_glct.readings.names import read_names
from pyg_glct.storage.versioned import Source


class DenoiserBase(DenoiserModel):
    noise_std: Tensor | None = None
    _last_filter: SnapshotFilter | None = None  # reused for the batches of one call that have gaps

    def forward(
        self,
        noisy: Tensor | Data,
        edge_index: Tensor | None = None,
        edge_weight: Tensor | None = None,
    ) -> Tensor:
        """The differentiable core of :meth:`denoise`, for a tensor or a PyG object.

        It fills a gap from the neighbours alone, as training does.
        """
        if isinstance(noisy, Data):
            batch = self._read_data(noisy, edge_index, edge_weight)
            return self._restore_readings(batch).reshape(noisy.x.shape)
        signals = self._read_signals(noisy, edge_index, edge_weight, None)
        if edge_index is None:
            own = self._own_graph(signals.size(1), edge_weight)
            graph = self._graph_copies.on(signals.device, own)
        else:
            graph = Graph.read(edge_index, edge_weight, signals.size(1)).to(signals.device)
        return self._restore_readings(SignalBatch(signals, None, graph)).reshape(noisy.shape)

    def denoise(
        self,
        noisy: Readings | Data,
        edge_index: Tensor | None = None,
        edge_weight: Tensor | None = None,
    ) -> Tensor:
        """Restores readings in their own units, and fills their gaps (NaN).

        Args:
            noisy (torch.Tensor, array, DataFrame, Data or Batch): Snapshots of shape
                :math:`(T, N)` or :math:`(T, N, C)`, one snapshot of shape :math:`(N)` or
                :math:`(N, C)`, or a PyG object with :obj:`x` and its edges. If the denoiser has
                :obj:`node_names`, a DataFrame's columns or a Series' entries are matched to them.
            edge_index (torch.Tensor, optional): Another graph than the denoiser's own.
            edge_weight (torch.Tensor, optional): Its weights, of shape :math:`(E)`.

        Returns:
            A tensor in the shape and order of :obj:`noisy`, or of its :obj:`x`.
        """
        with on_host():
            if isinstance(noisy, Data):
                batch = self._read_data(noisy, edge_index, edge_weight)
                self._check_readings(batch.signals)
                try:
                    return self._denoise_batch(batch).reshape(noisy.x.shape)
                finally:
                    self._last_filter = None
            places = find_places("noisy", noisy, self.node_names)
            noisy = as_dense_tensor("noisy", noisy, copy=False)
            signals = self._read_signals(noisy, edge_index, edge_weight, places)
            self._check_readings(signals)
            size = self.num_nodes or len(self.node_names or ()) or signals.size(1)
            if edge_index is None:
                graph = self._own_graph(size, edge_weight)
            else:
                graph = read_graph(edge_index, edge_weight, size, self.node_names)
            return self._filter_on(graph)(signals, places).reshape(noisy.shape)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes all that :meth:`denoise` needs, for :meth:`load_from_checkpoint`."""
        checkpoint.write(self, path)

    @classmethod
    def load_from_checkpoint(
        cls, checkpoint_path: Source, map_location: Any = None, *args: Any, **kwargs: Any
    ) -> Self:
        """Opens a file of :meth:`save` or of a Trainer, by default with :obj:`weights_only`."""
        with on_host():
            model = checkpoint.load(cls, checkpoint_path, map_location, *args, **kwargs)
        # The saved state has overwritten these arguments.
        size = model.num_nodes
        model.node_names = read_names(kwargs.get("node_names"), size) or model.node_names
        if (edges := kwargs.get("edge_index")) is not None:
            model._give_graph(edges, kwargs.get("edge_weight"))
        return model

    def on_save_checkpoint(self, state: dict[str, Any]) -> None:
        checkpoint.complete(state, self)

    def on_load_checkpoint(self, state: dict[str, Any]) -> None:
        checkpoint.check_and_repair(state)
        if self._trainer is None:  # a Trainer sets the precision itself
            self.to(checkpoint.first_weight(state).dtype)

    @cached_property
    def _graph_copies(self) -> GraphCopies:
        return GraphCopies()

    def _give_graph(self, edge_index: Tensor, edge_weight: Tensor | None) -> None:
        self._graph = read_graph(edge_index, edge_weight, self.num_nodes, self.node_names)
        self._graph_is_given = True

    def _read_signals(
        self, noisy: Tensor, edges: Tensor | None, weight: Tensor | None, places: list[int] | None
    ) -> Tensor:
        if noisy.dim() == 2 and noisy.size(1) == self.channels and places is None:
            graph = self._graph if edges is None else Graph.read(edges, weight, None)
            size = self.num_nodes or (graph.num_nodes if graph else len(noisy))
            noisy = noisy[None] if is_node_features(noisy.shape, self.channels, size) else noisy
        return read_channels("noisy", noisy, None if places else self.num_nodes)

    def _read_data(self, data: Data, edges: Tensor | None, weight: Tensor | None) -> SignalBatch:
        if edges is not None or weight is not None:
            raise ValueError("A Data brings its own edges. Pass it alone, or pass its 'x'.")
        batch = SignalBatch.read(data, self._graph)
        batch.check_size(self.num_nodes)
        return batch

    def _check_readings(self, signals: Tensor) -> None:
        self._check_channels(signals.size(-1))
        for channel in signals.unbind(-1):
            warn_of_gap_codes("noisy", channel)

    def _check_channels(self, found: int) -> None:
        if found != self.channels > 1:
            raise ValueError(
                f"The denoiser has {self.channels} channels, but the readings have {found}. Pass "
                f"[T, N, {self.channels}], or one snapshot as [N, {self.channels}]."
            )
        if found != self.channels and self._calibration is not None:
            warn_caller(
                f"The denoiser has the units and the noise of one channel, and applies them to "
                f"each of these {found}. If those differ, fit a new denoiser on all the channels."
            )

    @torch.no_grad()
    def _denoise_batch(self, batch: SignalBatch) -> Tensor:
        signals = batch.signals
        if self.num_nodes is not None and signals.isnan().any():
            parts = [self._fill_and_filter(part.signals, part.graph) for part in batch.by_graph()]
            return torch.cat(parts, dim=1).to(signals.device)
        return self._restore_readings(batch.to(self._weight.device)).to(signals.device)

    def _fill_and_filter(self, signals: Tensor, graph: Graph) -> Tensor:
        """Preparing to fill gaps takes N³ time, so it is done once for a run of equal graphs."""
        with on_host():
            last = self._last_filter
            if last is None or last.graph.fingerprint() != graph.fingerprint():
                last = self._last_filter = self._filter_on(graph)
            return last(signals)

    def _filter_on(self, graph: Graph) -> SnapshotFilter:
        uploaded = self._graph_copies.on(self._weight.device, graph)
        model = partial(
            self._from_host, lambda x: self._held_back(x, self._estimates(x, uploaded)[-1])
        )
        linear = partial(self._from_host, partial(self._linear, graph=uploaded))
        noise = self.calibration.noise
        if self.noise_std is not None:
            noise = noise_table(self.noise_std, self.num_nodes)
        width = self.hparams["heads" if self.network is None else "width"]
        is_fixed = self.num_nodes is not None
        return SnapshotFilter(
            model, linear if is_fixed else None, graph, self.calibration, noise, width
        )

    def _from_host(self, model: Callable[[Tensor], Tensor], signals: Tensor) -> Tensor:
        return model(signals.to(self._weight.dtype).to(self._weight.device)).cpu().double()

    def _restore_readings(self, batch: SignalBatch) -> Tensor:
        batch.check_size(self.num_nodes)
        self._check_channels(batch.signals.size(-1))
        restored = self._restore(batch, self._standard(batch.signals))[-1]
        return self.calibration.to_readings(restored.to(batch.signals.dtype))

    def _restore(self, batch: SignalBatch, signals: Tensor) -> Tensor:
        filled = fill_channels(signals, batch.graph)
        return self._held_back(filled, self._estimates(filled, batch.graph, batch.basis))

    def _standard(self, signals: Tensor) -> Tensor:
        signals = signals.to(torch.promote_types(signals.dtype, torch.float32))
        return self.calibration.to_standard(signals).to(self._weight.dtype)

    def _own_graph(self, size: int, edge_weight: Tensor | None) -> Graph:
        if self._graph is None or edge_weight is not None:
            raise ValueError(
                "Pass 'edge_index' too: the denoiser has no graph of its own, because none was "
                "given or its edges changed in training, or 'edge_weight' came without its edges."
            )
        if size != self._graph.num_nodes:
            raise ValueError(
                f"The denoiser's graph has {self._graph.num_nodes} nodes, but the readings have "
                f"{size}. Pass the 'edge_index' that belongs to them."
            )
        return self._graph

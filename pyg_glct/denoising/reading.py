"""Reads what a DataLoader yields, and what a caller passes, as a `SignalBatch`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data

from pyg_glct.denoising.covariates import read_covariates
from pyg_glct.denoising.levels import Labels, levels_of
from pyg_glct.denoising.pyg_data import read_data
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.numeric import as_dense_tensor
from pyg_glct.observation.batch import SignalBatch, from_parts
from pyg_glct.observation.degradation import Degradation
from pyg_glct.observation.observation import GaussianNoise, Observation
from pyg_glct.readings.alignment import find_places, in_order_of, read_graph, spread
from pyg_glct.readings.arrays import (
    Readings,
    read_noise_std,
    read_signals,
)
from pyg_glct.readings.labelled import is_data_array, time_first
from pyg_glct.readings.names import column_names, place_columns, unique_names

Arrangement = Callable[[Tensor], Tensor]


class Layout(NamedTuple):
    """Turns a result [S, nodes, C] into the shape, the order and the kind that the caller used."""

    arrange: Arrangement
    is_complex: bool

    def __call__(self, values: Tensor) -> Tensor:
        return self.arrange(from_parts(values) if self.is_complex else values)


@dataclass(frozen=True)
class Reader:
    """What a denoiser knows of the snapshots that it is to be given."""

    graph: Graph | None = None  # for snapshots that bring none
    num_nodes: int | None = None
    observation: Observation = field(default_factory=Observation)
    names: Sequence[str] | None = None
    channels: int | None = None  # None if it takes any number
    is_complex: bool | None = None  # None if it takes both kinds
    takes_exact: bool = False  # whether a call's level may be 0

    @property
    def degradation(self) -> Degradation | None:
        return self.observation.degradation

    def batch(self, given: Any, stage: str = "predict") -> SignalBatch:
        """`stage` picks the mask of a PyG object: `train_mask`, `val_mask` or `test_mask`."""
        if isinstance(given, Data):
            found = read_data(given, stage, self.graph, self.observation)
        else:
            found = self._tensors(given)
        if self.num_nodes is not None and set(found.sizes) != {self.num_nodes}:
            raise ValueError(
                f"The denoiser has num_nodes={self.num_nodes}, but a batch has snapshots of "
                f"{sorted(set(found.sizes))} nodes. Set num_nodes to the data's, or to None if "
                "its PyG snapshots differ in size or are parts of one graph."
            )
        self._check_channels(found)
        return found

    def call(
        self,
        noisy: Readings | Data,
        edges: Any,
        weight: Any,
        noise_std: Any,
        degradation: Any,
        covariates: Any = None,
    ) -> tuple[SignalBatch, Layout]:
        """The arguments of `denoise`."""
        if degradation is not None:
            reader = self._under(degradation, noisy, noise_std)
            return reader.call(noisy, edges, weight, noise_std, None, covariates)
        if not isinstance(noisy, Data):
            batch, layout, labels = self._array(noisy, edges, weight)
        elif edges is None and weight is None:
            batch, labels = self.batch(noisy).without_targets(), Labels(self.names)
            layout = partial(torch.reshape, shape=(-1, *noisy.x.shape[1:]))
        else:
            raise ValueError("A Data brings its own edges. Pass it alone, or pass its 'x'.")
        check_readings_count(batch)
        self._check_channels(batch)
        if noise_std is not None:
            batch = batch.with_noise(GaussianNoise(self._levels(batch, noise_std, labels)))
        if covariates is not None:
            names = self.names or (labels.names if batch.observation.is_direct else None)
            batch = replace(batch, covariates=read_covariates(covariates, batch, names))
        return batch, Layout(layout, batch.is_complex)

    def _levels(self, batch: SignalBatch, noise_std: Any, labels: Labels) -> Tensor:
        if self.observation.is_counted:
            raise ValueError("Poisson counts set their own level. Drop 'noise_std'.")
        if isinstance(noise_std, int | float):
            return read_noise_std(noise_std, None, None, self.takes_exact).view(1, 1)
        is_fixed = self.observation.count_readings(self.num_nodes) is not None
        return levels_of(batch, noise_std, labels, is_fixed, self.takes_exact)

    def _under(self, matrix: Any, noisy: Any, noise_std: Any) -> "Reader":
        """For readings under the call's own G, whose columns may name the nodes."""
        degradation, names = read_degradation(matrix, noisy, self.names, self.num_nodes)
        noise = self.observation.noise
        if noise is not None and len(noise.std) not in (1, degradation.shape[0]):
            if noise_std is None and not self.observation.is_counted:
                raise ValueError(
                    f"The denoiser has levels for {len(noise.std)} readings, but this G "
                    f"makes {degradation.shape[0]}. Pass their 'noise_std' too."
                )
            noise = replace(noise, std=noise.std.mean(dim=0, keepdim=True))
        return replace(self, observation=Observation(noise, degradation), names=names)

    def _array(
        self, noisy: Any, edges: Any, weight: Any
    ) -> tuple[SignalBatch, Arrangement, Labels]:
        count, size = self.degradation.shape if self.degradation else (self.num_nodes,) * 2
        has_labels, axes = not isinstance(noisy, Tensor | np.ndarray), None
        if has_labels and is_data_array(labelled := noisy):
            noisy = time_first(labelled)
            axes = [noisy.dims.index(name) for name in labelled.dims]
        values = as_dense_tensor("noisy", noisy, copy=False)
        is_one = values.dim() == 2 and self._is_one(values, edges, weight, count)
        places, labels = None, Labels(self.names if count == size else None)
        if has_labels:
            is_one = is_one and not set(column_names(noisy) or ()) & set(labels.names or ())
            table = noisy.T if is_one and hasattr(noisy, "T") else noisy
            places = find_places("noisy", table, labels.names) if count == size else None
            # A denoiser without names takes the table's, for its other labelled arguments.
            labels = Labels(labels.names or unique_names(table), table, is_one)
        snapshots = values[None] if is_one else values
        signals = read_signals("noisy", snapshots, None if places else count)
        size = size or len(labels.names or ()) or signals.size(1)
        signals = signals if places is None else spread(signals, places, size)
        shape = list(values.shape)
        shape[0 if is_one or len(shape) == 1 else 1] = -1

        def layout(out: Tensor) -> Tensor:
            out = (out if places is None else out[:, places]).reshape(shape)
            return out if axes is None else out.permute(axes)

        node_names = (self.names or labels.names) if signals.size(1) == size else self.names
        graph = self._graph_of(edges, weight, size, node_names)
        return SignalBatch.of(signals, None, graph, self.observation), layout, labels

    def _is_one(self, values: Tensor, edges: Any, weight: Any, count: int | None) -> bool:
        """Whether a table is one snapshot [N, C], as in PyG, because it cannot be [T, N].

        With any number of channels, a square table could be either, and is taken for snapshots.
        """
        rows, columns = values.shape
        if self.channels not in (None, columns):
            return False
        if count is None:  # the edges may leave out isolated nodes at the end
            graph = self.graph if edges is None else Graph.read(edges, weight, None)
            count = graph.num_nodes if graph else rows
        if self.channels is None:
            return rows == count != columns or columns < count <= rows
        return columns > 1 or count > 1

    def _check_channels(self, batch: SignalBatch) -> None:
        """A denoiser of one real channel serves each of several."""
        if self.is_complex not in (None, batch.is_complex):
            own, given = ("complex", "real") if self.is_complex else ("real", "complex")
            raise TypeError(
                f"The denoiser is for {own} snapshots, but these are {given}. Fit a new one on "
                f"{given} snapshots."
            )
        serves_each = self.channels == 1 and not self.is_complex
        if self.channels not in (None, batch.given_channels) and not serves_each:
            raise ValueError(
                f"The denoiser has {self.channels} channels, but the readings have "
                f"{batch.given_channels}. Pass [T, N, {self.channels}], or one snapshot as "
                f"[N, {self.channels}]."
            )

    def _graph_of(self, edges: Any, weight: Any, size: int, names: Sequence[str] | None) -> Graph:
        if isinstance(edges, Tensor):
            return Graph.read(edges, weight, size)
        if edges is not None:
            return read_graph(edges, weight, size, names)
        if self.graph is None or weight is not None:
            raise ValueError(
                "Pass 'edge_index' too: the denoiser has no graph of its own, because none was "
                "given or its edges changed in training, or 'edge_weight' came without its edges."
            )
        if size != self.graph.num_nodes:
            raise ValueError(
                f"The denoiser's graph has {self.graph.num_nodes} nodes, but the readings have "
                f"{size}. Pass the 'edge_index' that belongs to them."
            )
        return self.graph

    def _tensors(self, given: Any) -> SignalBatch:
        parts = [given] if isinstance(given, Tensor) else given
        if not isinstance(parts, list | tuple) or len(parts) not in (1, 2):
            raise TypeError(
                "A batch must be a tensor of snapshots, a pair (noisy, clean) or a PyG Batch, but "
                f"got {type(given).__name__}."
            )
        if (graph := self.graph) is None:
            raise ValueError(
                "These batches hold no graph. Pass edge_index to GLCTDenoiser, or use "
                "SnapshotDataModule."
            )
        signals, *targets = (read_signals("batch", part) for part in parts)
        if self.degradation is not None:
            graph = _covering(graph, self.degradation.shape[1])
        elif signals.size(1) != graph.num_nodes:
            raise ValueError(
                f"The graph has {graph.num_nodes} nodes, but a batch has snapshots of "
                f"{signals.size(1)} readings. Pass the 'edge_index' that belongs to them, or the "
                "'degradation' that turns the nodes into the readings."
            )
        if targets and targets[0].shape != (len(signals), graph.num_nodes, signals.size(-1)):
            raise ValueError(
                f"A batch has signals of shape {list(parts[0].shape)} and targets of shape "
                f"{list(parts[1].shape)}. The targets are the clean signals: drop any labels."
            )
        clean = targets[0] if targets else None
        return SignalBatch.of(signals, clean, graph, self.observation)


def read_degradation(
    matrix: Any, readings: Any, names: Sequence[str] | None, num_nodes: int | None
) -> tuple[Degradation, Sequence[str] | None]:
    """G, and the nodes' names. A labelled G is put in the order of the readings and the nodes."""
    if hasattr(matrix, "columns") and hasattr(matrix, "reindex"):
        matrix, is_square = in_order_of(matrix, readings), len(set(matrix.shape)) == 1
        if places := place_columns("degradation", matrix, names):
            order = sorted(range(len(places)), key=places.__getitem__)
            # Readings that bear the nodes' names are put in the nodes' order too.
            is_by_node = is_square and set(matrix.index) == set(matrix.columns)
            matrix = matrix.iloc[:, order]
            matrix = matrix.loc[matrix.columns] if is_by_node else matrix
        names = names or unique_names(matrix)
    degradation = Degradation.read(matrix)
    if num_nodes not in (None, degradation.shape[1]):
        raise ValueError(
            f"'degradation' has shape {list(degradation.shape)}, but needs a column for each of "
            f"num_nodes={num_nodes} nodes, and a row for each reading."
        )
    return degradation, names


def check_readings_count(batch: SignalBatch, are_clean: bool = False) -> None:
    """Under a G, snapshots have a value for each of its rows, or for each column if clean."""
    if batch.observation.degradation is None:
        return
    count, size = batch.observation.degradation.shape
    found = batch.signals[..., 0].numel() / len(batch)
    if found != (size if are_clean else count):
        raise ValueError(
            f"'degradation' turns {size} nodes into {count} readings, but each snapshot has "
            f"{found:g} values. "
            + (
                "Snapshots without targets are taken for clean signals. To learn from readings "
                "alone, use loss='sure', or clean=False in fit_denoiser."
                if are_clean
                else f"Pass the readings, as [T, {count}]. Clean signals need clean=True in "
                "fit_denoiser, or a 'noise_std' and the loss 'mse' in GLCTDenoiser."
            )
        )


def _covering(graph: Graph, size: int) -> Graph:
    """Only G knows of isolated nodes after the last one that an edge touches."""
    if graph.num_nodes == size:
        return graph
    if graph.edge_index.numel() and int(graph.edge_index.max()) >= size:
        raise ValueError(
            f"'degradation' has {size} columns, but the graph has {graph.num_nodes} nodes. Give it "
            "a row for each reading and a column for each node."
        )
    return Graph(graph.edge_index, graph.edge_weight, size)

"""What every model is, and the wrappers that take a model and are one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pyg_glct.denoising.estimate import Estimate
from pyg_glct.graph.devices import precise
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.batch import channels_as_snapshots, sizes_of
from pyg_glct.observation.observation import Observation, like, per_node

BLIND_FOLDS = 7  # one reading in this many is hidden at a time

# A model turns readings [S, M, C] into signals [S, N, C], of their dtype and on their device.
Model = Callable[[Tensor, Graph, Observation], Tensor]


class BaseModel(ABC):
    """A model that owns no weights. Those stay with the denoiser, under the names that it saves."""

    @abstractmethod
    def forward(self, readings: Tensor, graph: Graph, observation: Observation) -> Tensor: ...

    def __call__(self, readings: Tensor, graph: Graph, observation: Observation) -> Tensor:
        return self.forward(readings, graph, observation)


class Estimator(BaseModel):
    """A model that passes on the size of its error, if the network within it gives one."""

    @abstractmethod
    def estimate(self, readings: Tensor, graph: Graph, observation: Observation) -> Estimate: ...

    def forward(self, readings: Tensor, graph: Graph, observation: Observation) -> Tensor:
        return self.estimate(readings, graph, observation).values


def estimate_by(model: Model, readings: Tensor, graph: Graph, observation: Observation) -> Estimate:
    if isinstance(model, Estimator):
        return model.estimate(readings, graph, observation)
    return Estimate(model(readings, graph, observation))


@dataclass(frozen=True)
class InChunks(Estimator):
    """Bounds the memory, by giving the model a few snapshots at a time."""

    model: Model
    values_at_once: int
    is_precise: bool = False  # if so, a large offset costs no digits on the way to standard units

    def estimate(self, readings: Tensor, graph: Graph, observation: Observation) -> Estimate:
        count, size, channels = readings.shape
        values, error = readings.new_empty(count, graph.num_nodes, channels), None
        step = max(1, self.values_at_once // max(1, size * channels, graph.num_nodes * channels))
        for rows in (slice(start, start + step) for start in range(0, count, step)):
            chunk = precise(readings[rows]) if self.is_precise else readings[rows]
            found = estimate_by(self.model, chunk, graph, observation.of_snapshots(rows))
            values[rows] = found.values
            if found.error is not None:
                error = torch.empty_like(values) if error is None else error
                error[rows] = found.error
        return Estimate(values, error)


@dataclass(frozen=True)
class EachChannel(Estimator):
    """Gives a model of one channel each channel as a snapshot of its own."""

    model: Model

    def estimate(self, readings: Tensor, graph: Graph, observation: Observation) -> Estimate:
        count, _, channels = readings.shape

        def as_snapshots(values: Tensor) -> Tensor:
            return channels_as_snapshots(values.expand(count, -1, channels))

        inputs = as_snapshots(readings), graph, observation.map_levels(as_snapshots)
        found = estimate_by(self.model, *inputs)
        return found.map(lambda part: part.view(count, channels, -1).mT.contiguous())


@dataclass(frozen=True)
class Standardised(Estimator):
    """Lets the model work in standard units, which are (signal − offset) / scale."""

    model: Model
    offset: Tensor  # [1, C], or [N, C] with a baseline for each node
    scale: Tensor  # [C]

    def estimate(self, readings: Tensor, graph: Graph, observation: Observation) -> Estimate:
        readings = readings.to(torch.promote_types(readings.dtype, torch.float32))
        offset = baselines_on(graph, self.offset)
        standard = without_offset(offset, readings, graph, observation) / like(self.scale, readings)
        observation = observation.with_levels(readings, graph)
        in_units = observation.map_levels(lambda std: std / like(self.scale, std))
        found = estimate_by(self.model, standard, graph, in_units)
        values, error = found.map(lambda part: part * like(self.scale, part))
        return Estimate(values + per_node(offset, values), error)


@dataclass(frozen=True)
class Blend(BaseModel):
    """Applies only a share of the model's correction to a baseline."""

    model: Model
    weight: Tensor  # [C], from 0 for the baseline to 1 for the model
    baseline: Model | None  # None stands for the readings, with the model's estimate in their gaps

    def forward(self, readings: Tensor, graph: Graph, observation: Observation) -> Tensor:
        estimate = self.model(readings, graph, observation)
        if self.baseline is None:
            start = readings.where(readings.isfinite(), estimate)
        else:
            start = self.baseline(readings, graph, observation)
        start, weight = start.to(estimate.dtype), like(self.weight, estimate)
        # An estimate that is no number must not get through a weight of 0.
        return start.lerp(estimate, weight).where(weight > 0, start)


@dataclass(frozen=True)
class BlindSpot(BaseModel):
    """Predicts each reading from the others, as the masked loss has trained the model to."""

    model: Model

    def forward(self, readings: Tensor, graph: Graph, observation: Observation) -> Tensor:
        # A node's fold follows from its place in its own graph, so it is always the same.
        sizes = sizes_of(graph)
        by_place = (np.random.default_rng(0).random(max(sizes)) * BLIND_FOLDS).astype(int)
        folds = np.concatenate([by_place[:size] for size in sizes])
        fold_of = torch.from_numpy(folds[:, None]).to(readings.device)
        estimate, observation = readings, observation.with_levels(readings, graph)
        for is_hidden in (fold_of == fold for fold in range(BLIND_FOLDS)):
            found = self.model(readings.masked_fill(is_hidden, torch.nan), graph, observation)
            estimate = found.where(is_hidden, estimate)
        return estimate


def baselines_on(graph: Graph, offset: Tensor) -> Tensor:
    """A model for any graph may know the nodes' baselines on the one that it was fitted on."""
    if len(offset) == 1 or set(sizes := sizes_of(graph)) == {len(offset)}:
        return offset
    mean = offset.mean(dim=0, keepdim=True)
    return torch.cat([offset if size == len(offset) else mean.expand(size, -1) for size in sizes])


def without_offset(
    offset: Tensor, readings: Tensor, graph: Graph, observation: Observation
) -> Tensor:
    """The readings that the signal would give, if this offset were taken from it."""
    if not observation.is_direct:
        offset = observation.degrade(offset.tile(graph.num_nodes // len(offset), 1))
    return readings - per_node(offset, readings)

"""The chirp profile v: one real number per node and head."""

import math

import torch
from torch import Tensor

from pyg_glct.nn.lazy import LazyWeight, RevisedWeight
from pyg_glct.nn.projection import FEATURE_BOUND, bounded_projection
from pyg_glct.spectral.precision import cast, real_part

START_SCALE = 0.1  # v = 0 is a saddle, so start near it but not on it
# Adam moves every weight at about the same pace, so a phase of many features moves fast, and can
# memorise nodes. A directed layer slows it to the pace of this many, a usual hidden width.
DIRECTED_FEATURES = 32


class NodeProfile(LazyWeight):
    """N free numbers per head."""

    def __init__(self, heads: int, num_nodes: int, random: bool) -> None:
        super().__init__(heads, num_nodes)
        self.scale = 1.0 if random else START_SCALE

    def start_value(self) -> Tensor:
        return self.scale * torch.randn_like(self.weight)

    def forward(self, x: Tensor) -> Tensor:
        """[1, N, J], whatever the features."""
        return self.weight.T[None]


class KnownProfile(torch.nn.Module):
    """The caller's N numbers, which all heads share. They are saved, and never learned."""

    values: Tensor

    def __init__(self, heads: int, values: Tensor) -> None:
        super().__init__()
        self.heads = heads
        self.register_buffer("values", values.detach().clone())

    @property
    def span(self) -> float:
        return 0.0 if self.values.is_meta else float(self.values.max() - self.values.min())

    def forward(self, x: Tensor) -> Tensor:
        """[1, N, J], whatever the features."""
        return self.values.view(1, -1, 1).expand(-1, -1, self.heads)


def for_each_graph(profile: Tensor, batch: Tensor | None) -> Tensor:
    """[N, J] → a row for each node of a batch, in which every graph lists the same N nodes."""
    if batch is None:
        return profile
    nodes = torch.arange(batch.size(0), device=batch.device)
    # ONNX has no stable sort, so the nodes' own numbers break the ties.
    place = (batch.long() * batch.size(0) + nodes).argsort().argsort()
    return profile.index_select(0, (place % profile.size(0)).to(profile.device))


class FeatureProfile(RevisedWeight):
    """A bounded linear map of the node's features (of their real part, if they are complex)."""

    # Version 0.1.0 had no bound. Its pickles lack these attributes, and so they find the class's.
    bound, directed = math.inf, False
    # "No bound" is saved as 0, so that tools which average or check state dicts meet no infinity.
    OLD_READING = 0.0

    def __init__(self, heads: int, in_channels: int, random: bool, directed: bool) -> None:
        super().__init__(heads, in_channels)
        self.random, self.directed, self.bound = random, directed, FEATURE_BOUND

    def start_value(self) -> Tensor:
        scale = 1.0 if self.random else START_SCALE / self.weight.size(1) ** 0.5
        return scale * torch.randn_like(self.weight)

    def reset_parameters(self) -> None:
        super().reset_parameters()
        self.bound = FEATURE_BOUND

    def forward(self, x: Tensor) -> Tensor:
        """[..., N, C] → [..., N, J]."""
        x = real_part(x)
        return bounded_projection(x, self.paced_weight(x.dtype), self.bound)

    def paced_weight(self, dtype: torch.dtype) -> Tensor:
        weight = cast(self.weight, dtype)
        if self.directed and weight.shape[1] > DIRECTED_FEATURES:
            return weight * (DIRECTED_FEATURES / weight.shape[1])
        return weight

    @property
    def reading(self) -> float:
        return self.OLD_READING if self.bound == math.inf else self.bound

    def read_as(self, reading: float) -> None:
        self.bound = reading or math.inf


class ChannelProfile(LazyWeight):
    """A bounded linear map of the node's features for each head and channel: [J, C, F]."""

    def __init__(self, heads: int, channels: int, in_channels: int, random: bool) -> None:
        super().__init__(heads, channels, in_channels)
        self.random = random

    def start_value(self) -> Tensor:
        scale = 1.0 if self.random else START_SCALE / self.weight.size(2) ** 0.5
        return scale * torch.randn_like(self.weight)

    def forward(self, x: Tensor) -> Tensor:
        """[..., N, F] → [..., N, J·C]."""
        x = real_part(x)
        return bounded_projection(x, cast(self.weight, x.dtype).flatten(0, 1))

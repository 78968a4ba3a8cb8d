"""The linear maps from the input channels to the signal that is filtered."""

import torch
from torch import Tensor
from torch.nn.functional import linear

from pyg_glct.graph.numeric import as_dense
from pyg_glct.nn.lazy import LazyWeight
from pyg_glct.spectral.precision import cast, real_part

# Where the mixing starts with the wrong sign, the chirps can turn the signal around before a large
# weight has shrunk to 0. That is right for only some values of the features, and training stays
# there. Many outputs pull the chirps different ways, so only a layer with few has to start small.
FEW_OUTPUTS, SMALL_GAIN = 8, 0.1


class ChannelMixing(LazyWeight):
    start_gain = 1.0  # for released pickles, which lack it

    def __init__(self, in_channels: int, out_channels: int, copies: int, has_chirps: bool) -> None:
        super().__init__(copies * out_channels, in_channels)
        self.start_gain = SMALL_GAIN if has_chirps and out_channels < FEW_OUTPUTS else 1.0

    def start_value(self) -> Tensor:
        return torch.nn.init.xavier_uniform_(torch.empty_like(self.weight), self.start_gain)

    def forward(self, x: Tensor) -> Tensor:
        weight = cast(self.weight, real_part(x).dtype)
        if not x.is_complex():
            return linear(x, weight)
        return torch.complex(*(linear(part, weight).to(weight.dtype) for part in (x.real, x.imag)))


class DirectionGains(LazyWeight):
    """For a directed layer that mixes no channels: how much of each goes either way."""

    def __init__(self, channels: int) -> None:
        super().__init__(2, channels)

    def start_value(self) -> Tensor:
        return torch.full_like(self.weight, 1 / 2)

    def forward(self, x: Tensor) -> Tensor:
        """[..., N, C] → [..., N, 2C], like a `ChannelMixing` to twice the channels."""
        return (as_dense(x).unsqueeze(-2) * cast(self.weight, real_part(x).dtype)).flatten(-2)


def make_mixing(
    in_channels: int, out_channels: int | None, directed: bool, has_chirps: bool
) -> ChannelMixing | DirectionGains | None:
    if out_channels:
        return ChannelMixing(in_channels, out_channels, 2 if directed else 1, has_chirps)
    return DirectionGains(in_channels) if directed else None


def mix(mixing: torch.nn.Module | None, x: Tensor) -> Tensor:
    """The dense signal that is filtered."""
    return as_dense(x if mixing is None else mixing(x))

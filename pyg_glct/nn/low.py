"""The learned weights of the layer's low part, which filters on the lowest eigenvectors."""

import torch
from torch import Tensor

from pyg_glct.nn.lazy import LazyWeight
from pyg_glct.nn.mixing import make_mixing
from pyg_glct.nn.profile import ChannelProfile
from pyg_glct.spectral.low_filter import LowFilter
from pyg_glct.spectral.precision import cast

KNOTS = 8  # about as many as there are distinct wave numbers among 64 eigenvectors of a surface
# The channels start as heat kernels exp(−t f²) of the relative frequency f, with times between
# these: from nearly flat up to the cut, to little more than the mean.
SHORTEST_TIME, LONGEST_TIME = 1.0, 100.0
# One channel in so many starts standardised. A distance cannot be learned without such channels,
# and they disturb a linear task. On a tuning mesh, a quarter did better on both than a half.
STANDARDISED_EVERY = 4
# In a layer that only filters, the polynomial and the low part each start with this gain for the
# smoothest signal, so that together they pass it unchanged.
FILTER_START_GAIN = 0.5


class LowWeight(LazyWeight):
    def forward(self, dtype: torch.dtype) -> Tensor:
        return cast(self.weight, dtype)


class KnotResponse(LowWeight):
    """A curve per head and channel, by its values at the knots: [J, knots, C]."""

    def __init__(self, heads: int, channels: int, random: bool, start_gain: float) -> None:
        super().__init__(heads, KNOTS, channels)
        self.random, self.start_gain = random, start_gain

    def start_value(self) -> Tensor:
        if self.random:
            return torch.randn_like(self.weight)
        heads, knots, channels = self.weight.shape
        frequency = torch.arange(knots, device=self.weight.device) / knots
        place = (torch.arange(channels, device=self.weight.device) + 0.5) / channels
        times = SHORTEST_TIME * (LONGEST_TIME / SHORTEST_TIME) ** place
        return self.start_gain / heads * torch.exp(-times * frequency.unsqueeze(1) ** 2)


class EigenvectorResponse(LowWeight):
    """A free weight per head and eigenvector, shared by the channels: [J, k]."""

    def __init__(self, heads: int, count: int, random: bool) -> None:
        super().__init__(heads, count)
        self.random = random

    def start_value(self) -> Tensor:
        if self.random:
            return torch.randn_like(self.weight)
        heads, count = self.weight.shape
        return (1 - torch.arange(count, device=self.weight.device) / count) / heads


class StandardisedShare(LowWeight):
    """How much of each channel is centred and scaled to unit RMS: [C].

    A source at one node has almost no power in the low part, unless that is scaled up.
    """

    def start_value(self) -> Tensor:
        channels = torch.arange(len(self.weight), device=self.weight.device)
        return (channels + 1) % STANDARDISED_EVERY == 0


class LowPart(torch.nn.Module):
    """With `is_free` it is the paper's linear filter, whose chirp is the layer's own."""

    def __init__(
        self,
        in_channels: int,
        out_channels: int | None,
        count: int,
        *,
        heads: int,
        has_chirps: bool,
        is_free: bool,
        directed: bool,
        random: bool,
    ) -> None:
        super().__init__()
        channels = out_channels or in_channels
        self.has_chirps = has_chirps
        self.lin = make_mixing(in_channels, out_channels, directed, has_chirps and not is_free)
        self.response: KnotResponse | EigenvectorResponse
        self.profile: ChannelProfile | None = None
        self.share: StandardisedShare | None = None
        if is_free:
            self.response = EigenvectorResponse(heads, count, random)
            return
        self.response = KnotResponse(
            heads, channels, random, 1.0 if out_channels else FILTER_START_GAIN
        )
        if has_chirps:
            self.profile = ChannelProfile(heads, channels, in_channels, random)
        if out_channels:
            self.share = StandardisedShare(channels)

    def make_filter(self, dtype: torch.dtype) -> LowFilter:
        gains = self.response(dtype)
        if not self.has_chirps:  # the heads then differ only in their gains
            gains = gains.sum(dim=0, keepdim=True)
        return LowFilter(gains, None if self.share is None else self.share(dtype))

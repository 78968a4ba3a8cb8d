"""What a denoiser measures on its training data before it learns: units, noise and strength."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_glct.graph.devices import HOST
from pyg_glct.readings.scaling import Scaling

# Adam's default rate suits noise of this share of the signal, or more. Its steps make the filter's
# gains jitter, which adds errors in proportion to the signal, so less noise needs smaller steps.
FULL_STEP_NOISE = 0.25


@dataclass(frozen=True)
class Calibration:
    """Standard units are (reading − offset) / scale. All tensors are float64, on the host."""

    offset: Tensor  # [1, C] or [N, C]
    scale: Tensor  # [C]
    noise: Tensor  # [1, C] or [N, C], the noise's deviation in standard units
    strength: Tensor  # [C], the share of the linear filter's correction that is applied
    step: Tensor  # [C], the factor on the linear filter's learning rates
    share: Tensor  # [C], the share of the whole correction that validation has left in use
    node_statistics: Tensor | None = None  # [N, 3 C], for a network on fixed nodes

    @classmethod
    def of(cls, scalings: list[Scaling]) -> "Calibration":
        """With these units, one for each channel, and all else at 1."""
        offset = torch.stack([scaling.offset.reshape(-1) for scaling in scalings], dim=-1)
        scale = offset.new_tensor([scaling.scale for scaling in scalings])
        ones = torch.ones_like(scale)
        return cls(offset, scale, ones[None], ones, ones, ones)

    @classmethod
    def neutral(cls, channels: int) -> "Calibration":
        return cls.of([Scaling(torch.zeros(1, dtype=torch.float64, device=HOST), 1.0)] * channels)

    @property
    def noise_power(self) -> Tensor:
        return self.noise.square().mean(dim=0)

    def steps_for_noise(self) -> Tensor:
        return (self.noise_power.sqrt() / (self.strength * FULL_STEP_NOISE)).clamp(max=1)

    def to_common_offset(self, signals: Tensor) -> Tensor:
        """Standard units hide the differences between the nodes' means. This puts them back."""
        return signals + per_node((self.offset - self.offset.mean(dim=0)) / self.scale, signals)

    def to_standard(self, signals: Tensor) -> Tensor:
        return (signals - per_node(self.offset, signals)) / like(self.scale, signals)

    def to_readings(self, signals: Tensor) -> Tensor:
        return signals * like(self.scale, signals) + per_node(self.offset, signals)


def like(values: Tensor, signals: Tensor) -> Tensor:
    """The cast comes first, because not every device has float64."""
    return values.to(signals.dtype).to(signals.device)


def per_node(table: Tensor, signals: Tensor) -> Tensor:
    """A table [1, C] or [N, C] for signals [..., n, C]. A PyG Batch holds snapshots end to end."""
    table = like(table, signals)
    return table if len(table) == 1 else table.repeat(signals.size(-2) // len(table), 1)

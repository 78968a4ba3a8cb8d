"""What a denoiser has measured on its training data, beside the weights that it has learned."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from pyg_glct.denoising.harm import Expectations
from pyg_glct.estimation.prior import DensePrior
from pyg_glct.graph.devices import HOST
from pyg_glct.observation.observation import GaussianNoise, Observation
from pyg_glct.readings.scaling import Scaling

# Adam's default rate suits noise of this share of the signal, or more. Its steps make the filter's
# gains jitter, which adds errors in proportion to the signal, so less noise needs smaller steps.
FULL_RATE_NOISE = 0.25


@dataclass(frozen=True)
class Calibration:
    """Standard units are (signal − offset) / scale. All tensors are float64, on the host.

    A blend is the share of a correction that is applied, from 0 to 1.
    """

    offset: Tensor  # [1, C] or [N, C]
    scale: Tensor  # [C]
    noise_std: Tensor  # [1, C] or [M, C], the level that it was trained for, in standard units
    filter_blend: Tensor  # [C], of the linear filter's; set so that training starts without harm
    output_blend: Tensor  # [C], of the whole model's; lowered if validation finds harm
    rate_factor: Tensor  # [C], on the linear filter's learning rates
    node_statistics: Tensor | None = None  # [N, 3 C], for a network on fixed nodes
    usual_range: Tensor | None = None  # [2, N, C], in which that network sees each node's value
    prior: DensePrior | None = None  # on fixed nodes, if training met a G, gaps or several levels
    saw_readings_only: bool = False  # under a G, so that training could not score what G hides
    is_blind: bool = False  # it was trained to predict each reading from the others
    expectations: Expectations = field(default_factory=Expectations)

    @classmethod
    def of(cls, signals: Tensor, per_node: bool, is_complex: bool = False) -> "Calibration":
        """With the units of snapshots [T, N, C], and all else at 1."""
        scalings = [Scaling.of(channel, per_node) for channel in signals.unbind(-1)]
        offset = torch.stack([scaling.offset.reshape(-1) for scaling in scalings], dim=-1)
        scale = offset.new_tensor([scaling.scale for scaling in scalings])
        if is_complex:  # a filter turns the parts into each other, so they share their unit
            scale = scale.view(-1, 2).square().mean(dim=1).sqrt().repeat_interleave(2)
        return replace(cls.neutral(len(scalings)), offset=offset, scale=scale)

    @classmethod
    def neutral(cls, channels: int) -> "Calibration":
        ones = torch.ones(channels, dtype=torch.float64, device=HOST)
        return cls(0 * ones[None], ones, ones[None], ones, ones, ones)

    @property
    def trained_noise(self) -> GaussianNoise:
        return GaussianNoise(self.noise_std * self.scale)

    def under(self, observation: Observation, trained: Observation) -> "Calibration":
        """For another G. What the filter has learned is the level on the nodes, so that stays."""
        if observation.degradation is trained.degradation:
            return self
        on_nodes = trained.level_on_nodes(self.noise_std).square().mean(dim=0, keepdim=True).sqrt()
        gain = observation.level_on_nodes(torch.ones_like(on_nodes))
        return replace(self, noise_std=on_nodes / gain)

    def with_rate_for(self, observation: Observation) -> "Calibration":
        level = observation.level_on_nodes(self.noise_std).square().mean(dim=0).sqrt()
        return replace(
            self, rate_factor=(level / (self.filter_blend * FULL_RATE_NOISE)).clamp(max=1)
        )

    def to_plain(self) -> dict[str, Any]:
        prior = self.prior and (self.prior.mean, self.prior.covariance)
        return vars(self) | {"prior": prior, "expectations": vars(self.expectations)}

    @classmethod
    def from_plain(cls, saved: dict[str, Any]) -> "Calibration":
        values: Any = {k: v.cpu() if isinstance(v, Tensor) else v for k, v in saved.items()}
        prior = values.get("prior") and DensePrior(*(part.cpu() for part in values["prior"]))
        return cls(
            **values | {"prior": prior, "expectations": Expectations(**saved["expectations"])}
        )

"""What a denoiser has measured on its training data, beside the weights that it has learned."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_glct.denoising.batch import SignalBatch
from pyg_glct.estimation.prior import DensePrior
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.broadcasting import like, per_node
from pyg_glct.observation.observation import Observation
from pyg_glct.readings.scaling import Scaling

# Adam's default rate suits noise of this share of the signal, or more. Its steps make the filter's
# gains jitter, which adds errors in proportion to the signal, so less noise needs smaller steps.
FULL_STEP_NOISE = 0.25


@dataclass(frozen=True)
class StandardBatch:
    """Readings and their noise in standard units."""

    signals: Tensor  # [S, M, C]
    level: Tensor  # the deviation of each reading, in a shape that broadcasts to them
    std: Tensor  # [1 or M, C] on the host, the steady level; for counts, that of the mean rate
    graph: Graph
    basis: Tensor | None
    observation: Observation  # for its G


@dataclass(frozen=True)
class Calibration:
    """Standard units are (signal − offset) / scale. All tensors are float64, on the host."""

    offset: Tensor  # [1, C] or [N, C]
    scale: Tensor  # [C]
    noise_std: (
        Tensor  # [1, C] or [M, C], the deviation that the filter was trained for, standardised
    )
    filter_blend: Tensor  # [C], the share of the linear filter's correction that is applied
    rate_factor: Tensor  # [C], the factor on the linear filter's learning rates
    output_blend: Tensor  # [C], the share of the whole correction that validation has left in use
    node_statistics: Tensor | None = None  # [N, 3 C], for a network on fixed nodes
    prior: DensePrior | None = None  # on fixed nodes, if training met a G, gaps or several levels
    saw_readings_only: bool = False  # under a G, so that training could not score what G hides
    is_blind: bool = False  # it was trained to predict each reading from the others
    needs_independent_edges: bool = False  # it was trained on edges that ignore the noise
    # Noise that was measured, not stated, may be smoother than white noise and vary by snapshot.
    # The checks for harm then allow for this much of the roughness, and this many times the level.
    min_roughness: float = 1.0
    level_tolerance: float = 1.0

    @classmethod
    def of(cls, scalings: list[Scaling]) -> "Calibration":
        """With these units, one for each channel, and all else at 1."""
        offset = torch.stack([scaling.offset.reshape(-1) for scaling in scalings], dim=-1)
        scale = offset.new_tensor([scaling.scale for scaling in scalings])
        ones = torch.ones_like(scale)
        return cls(offset, scale, ones[None], ones, ones, ones)

    @classmethod
    def neutral(cls, channels: int) -> "Calibration":
        ones = torch.ones(channels, dtype=torch.float64, device=HOST)
        return cls(0 * ones[None], ones, ones[None], ones, ones, ones)

    def rate_factor_for(self, observation: Observation) -> Tensor:
        level = observation.level_on_nodes(self.noise_std).square().mean(dim=0).sqrt()
        return (level / (self.filter_blend * FULL_STEP_NOISE)).clamp(max=1)

    def for_sizes(self, sizes: list[int]) -> "Calibration":
        """A model for any graph may know the nodes' baselines on the one that it was fitted on."""
        if len(self.offset) == 1 or set(sizes) == {len(self.offset)}:
            return self
        return replace(self, offset=self.offset.mean(dim=0, keepdim=True))

    def to_common_offset(self, signals: Tensor) -> Tensor:
        """Standard units hide the differences between the nodes' means. This puts them back."""
        return signals + per_node((self.offset - self.offset.mean(dim=0)) / self.scale, signals)

    def to_standard(self, readings: Tensor, observation: Observation | None = None) -> Tensor:
        """The readings that the signal would give in standard units."""
        offset = self.offset
        if observation is not None and observation.degradation is not None:
            offset = observation.degrade(offset.expand(observation.degradation.shape[1], -1))
        return (readings - per_node(offset, readings)) / like(self.scale, readings)

    def standardise(self, batch: SignalBatch, graph: Graph) -> StandardBatch:
        """`graph` is the batch's, on the device of its readings."""
        observation = batch.observation
        readings = batch.signals.to(torch.promote_types(batch.signals.dtype, torch.float32))
        level = observation.level(readings, graph) / like(self.scale, readings)
        signals, std = self.to_standard(readings, observation), observation.known_noise.std
        return StandardBatch(
            signals, level, std / self.scale, batch.graph, batch.basis, observation
        )

    def from_standard(self, signals: Tensor) -> Tensor:
        return signals * like(self.scale, signals) + per_node(self.offset, signals)

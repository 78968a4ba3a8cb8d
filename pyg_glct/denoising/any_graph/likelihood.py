"""What the readings say of the signal, freed of their offset and their units."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from pyg_glct.graph.devices import has_float64
from pyg_glct.graph.graph import PerGraph
from pyg_glct.observation.degradation import Degradation

# Noise counts as lying within these shares of the readings' spread, which single precision can tell
# apart. Under gaps or a G it must also have digits left for what the readings do not settle.
MIN_NOISE, MIN_NOISE_IN_SOLVE, MAX_NOISE = 1e-6, 1e-4, 1e6
# A reading with more than this many times the usual noise counts less toward the offset and scale.
USUAL_NOISE_RANGE = 3.0
# G is blind to a constant, as differences are, if it keeps less than this share of its power.
# Rounding G's entries to single precision leaves about a hundredth of that.
BLIND_TO_OFFSET = 1e-12


@dataclass(frozen=True)
class Likelihood:
    """The signal is `offset + scale * x`, for an x of about zero mean and unit deviation.

    The offset and the scale are those of each snapshot, graph and channel. They are found in double
    precision, so that a large offset costs no digits.
    """

    readings: Tensor  # [*, M, C], as they would be of x, with 0 at the gaps
    weight: Tensor  # [*, M, C], one over the noise's power, and 0 at the gaps
    noise_share: Tensor  # [*, M, C], below 1 where the noise is less than `weight` takes it for
    degradation: Degradation | None
    per_graph: PerGraph  # over the nodes
    per_record: PerGraph  # over the readings
    is_direct: Tensor  # [*, graphs, C], whether every node has a reading of its own
    is_read: Tensor  # [*, graphs, C], whether there is any reading
    offset: Tensor  # [*, graphs, C]
    scale: Tensor  # [*, graphs, C]

    @classmethod
    def of(
        cls,
        readings: Tensor,
        noise_std: Tensor | float,
        degradation: Degradation | None,
        per_graph: PerGraph,
        dtype: torch.dtype,
    ) -> "Likelihood":
        readings = readings.to(torch.float64 if has_float64(readings.device) else torch.float32)
        per_record, is_present = per_graph, ~readings.isnan()
        constant = row_power = readings.new_ones(1, 1)  # what G makes of a signal of ones
        if degradation is not None:
            per_record = PerGraph(degradation.reading_batch(per_graph.batch), per_graph.count)
            constant = degradation(readings.new_ones(degradation.shape[1], 1))
            row_power = degradation.row_power.to(readings.dtype).to(readings.device)
            is_present = is_present & (row_power > 0)
        present, spread = is_present.to(readings.dtype), per_record.spread
        readings = torch.where(is_present, readings, 0)
        noise = torch.as_tensor(noise_std, dtype=readings.dtype, device=readings.device)
        noise = torch.where(is_present, noise, 1)

        usual_noise = spread(per_record.mean(noise.log(), present).exp())
        trust = present * (USUAL_NOISE_RANGE * usual_noise / noise).clamp(max=1).square()
        power = per_record.sum(trust * constant.square())
        sees_offset = power > BLIND_TO_OFFSET * per_record.sum(trust * row_power)
        power = torch.where(sees_offset, power, torch.inf)
        offset = per_record.sum(trust * constant * readings) / power
        readings = present * (readings - constant * spread(offset))

        # The readings are larger than the signal by the gain of G. For a mean of nodes that is the
        # sum of its row. Entries of both signs cancel, and the row's length is then the guide.
        is_read = per_record.sum(present) > 0
        gain = per_record.mean(constant.square().maximum(row_power), present)
        gain = torch.where(is_read, gain, 1).sqrt()
        scale = torch.where(is_read, per_record.mean(readings.abs() + noise, trust), 1) / gain

        is_direct = (per_record.sum(1 - present) == 0) & (degradation is None)
        least = gain * torch.where(is_direct, MIN_NOISE, MIN_NOISE_IN_SOLVE)
        readings, noise = readings / spread(scale), noise / spread(scale)
        counted = noise.maximum(spread(least)).minimum(spread(gain * MAX_NOISE))
        parts = readings, present / counted.square(), (noise / counted).clamp(max=1)
        readings, weight, noise_share = (part.to(dtype) for part in parts)
        return cls(
            readings,
            weight,
            noise_share,
            degradation,
            per_graph,
            per_record,
            is_direct,
            is_read,
            offset,
            scale,
        )

    @cached_property
    def is_all_direct(self) -> bool:
        return bool(self.is_direct.all())

    def gradient(self, x: Tensor) -> Tensor:
        """GᵀW(y − Gx): how strongly the readings draw each node away from this estimate."""
        return self._back(self.weight * (self.readings - self._read(x)))

    def gram(self, x: Tensor) -> Tensor:
        """GᵀWGx."""
        return self._back(self.weight * self._read(x))

    def misfit(self, x: Tensor) -> Tensor:
        """The mean square of y − Gx in each graph, over the noise's."""
        squares = self.weight * (self.readings - self._read(x)).square()
        return self.per_record.mean(squares, self.weight.sign().detach())

    @cached_property
    def precision(self) -> Tensor:
        """The diagonal of GᵀWG: how well the readings would fix a node if the rest were known."""
        return (
            self.weight if self.degradation is None else self.degradation.gram_diagonal(self.weight)
        )

    @cached_property
    def gram_of_ones(self) -> Tensor:
        """The sums of the rows of GᵀWG. They exceed its diagonal where G averages nodes."""
        return self.gram(torch.ones_like(self.precision))

    def in_original_units(self, x: Tensor, readings: Tensor) -> Tensor:
        """Undoes the offset and the scale. `readings` are those that the caller gave."""
        spread, precise = self.per_graph.spread, self.scale.dtype
        restored = spread(self.offset) + spread(self.scale) * x.to(precise)
        if self.degradation is None:  # a reading that is left alone then keeps all its digits
            move = self.noise_share * (x - self.readings)
            moved = readings.nan_to_num() + spread(self.scale) * move.to(precise)
            restored = torch.where(readings.isnan(), restored, moved)
        return restored.to(readings.dtype)

    def _read(self, x: Tensor) -> Tensor:
        return x if self.degradation is None else self.degradation(x)

    def _back(self, y: Tensor) -> Tensor:
        return y if self.degradation is None else self.degradation.adjoint(y)

"""Puts a denoiser's weights and calibration together as a model. No model asks its own kind."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from torch import Tensor

from pyg_glct.denoising.any_graph.network import AnyGraphNetwork
from pyg_glct.denoising.architecture import Architecture
from pyg_glct.denoising.calibration import Calibration
from pyg_glct.denoising.completion import Completion, complete_by_prior, complete_by_smoothness
from pyg_glct.denoising.models import (
    CorrectedFilter,
    CorrectedReadings,
    FilterBank,
    LinearFilter,
    ObservablePart,
)
from pyg_glct.denoising.pretrained import Network, for_any_readings
from pyg_glct.denoising.wrappers import Blend, BlindSpot, Model, Standardised
from pyg_glct.estimation.node_statistics import NUM_STATISTICS
from pyg_glct.graph.graph import Graph
from pyg_glct.nn.conv import GLCTWienerConv
from pyg_glct.observation.observation import Observation


@dataclass(frozen=True)
class Assembly:
    """It makes models in the data's units, for readings that come by this observation."""

    architecture: Architecture
    convs: list[GLCTWienerConv]
    network: Any
    calibration: Calibration
    knows_level: bool  # whether the level that the weights were trained for is on record
    observation: Observation

    def as_trained(self, channels: int, wiener_first: bool = False) -> Model:
        """The model whose error training lowers. The Wiener filter has no weights to train."""
        if self.architecture.kind == "pretrained":
            is_untrained = wiener_first and self.observation.is_counted and not self.knows_level
            # A blind prediction is of a hidden point, which has no height.
            options = (
                None if is_untrained else self.in_data_units,
                not self.calibration.is_blind,
                wiener_first,
            )
            return for_any_readings(Network(self.network), channels, self.observation, *options)
        if isinstance(self.network, AnyGraphNetwork):
            return self.in_data_units(self.network)
        if not self.convs:
            return self.in_data_units(CorrectedReadings(self._completion(), self.network))
        linear = self._linear_filter()
        if self.network is None:
            return self.observable_part(linear, linear.complete)
        return self.corrected(linear.complete, linear.denoise, self.calibration.node_statistics)

    def as_served(self, channels: int) -> Model:
        """The same, less whatever validation has made it hold back."""
        model = self.as_trained(channels, self.architecture.is_wiener_first)
        blend = self.calibration.output_blend
        if self.calibration.is_blind and self.observation.is_direct:
            model = Blend(BlindSpot(model), blend, None)
        elif blend.min() < 1:
            model = Blend(model, blend, self.baseline)
        if self.observation.is_counted:  # no rate is negative, so this can only bring it nearer
            return lambda *inputs: model(*inputs).clamp(min=0)
        return model

    def linear(self) -> Model:
        """The linear filter alone."""
        return self.in_data_units(self._linear_filter())

    def baseline(self, readings: Tensor, graph: Graph, observation: Observation) -> Tensor:
        """A reading on each node, before any denoising. The model is judged against these."""
        if observation.is_direct and not readings.isnan().any():
            return readings
        model = self.in_data_units(lambda *inputs: self._completion()(*inputs).readings)
        return model(readings, graph, observation)

    def corrected(self, complete: Completion, pilot: Any, statistics: Tensor | None) -> Model:
        """The network on fixed nodes, after a first estimate that may be the caller's."""
        if statistics is None:  # before the first fit
            statistics = 0 * self.calibration.scale.repeat(1, NUM_STATISTICS)
        known = statistics, self.architecture.has_prior, self.calibration.usual_range
        model = CorrectedFilter(complete, pilot, self.network, *known)
        return self.observable_part(model, complete)

    def observable_part(self, model: Model, complete: Completion) -> Model:
        if self.calibration.prior is not None and self.calibration.saw_readings_only:
            model = ObservablePart(model, complete, self.calibration.prior)
        return self.in_data_units(model)

    def in_data_units(self, model: Model) -> Standardised:
        return Standardised(model, self.calibration.offset, self.calibration.scale)

    @property
    def filters(self) -> FilterBank:
        return FilterBank(self.convs, self.calibration.filter_blend, self.calibration.noise_std)

    def _linear_filter(self) -> LinearFilter:
        return LinearFilter(self._completion(), self.filters, self.knows_level)

    def _completion(self) -> Completion:
        if self.calibration.prior is not None:
            return partial(complete_by_prior, self.calibration.prior)
        is_implied = self.architecture.is_dense and self.observation.is_direct
        return self.filters.complete if is_implied else complete_by_smoothness

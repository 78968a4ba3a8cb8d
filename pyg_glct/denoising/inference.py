"""Applies a trained model to many snapshots, in bounded memory and with the best use of gaps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from pyg_glct.denoising.calibration import Calibration
from pyg_glct.estimation import gaps
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Shift, symmetrize
from pyg_glct.readings.alignment import spread

CHUNK = 2**20  # features in one pass, over all nodes and snapshots
Model = Callable[[Tensor], Tensor]  # [S, N, C] → [S, N, C], in standard units


@dataclass(frozen=True)
class SnapshotFilter:
    """Wraps a model whose weights no longer change. All else runs on the host, in float64."""

    model: Model
    linear: Model | None  # its linear filter, if it has one for these very nodes
    graph: Graph
    calibration: Calibration
    noise_std: Tensor  # [1, C] or [N, C]; only the ratios between nodes matter
    width: int  # the features that the model holds for each node

    @torch.no_grad()
    def __call__(self, signals: Tensor, places: list[int] | None = None) -> Tensor:
        """[T, n, C] → [T, n, C], in the data's units. `places` has the node of each column."""
        restored, rows = signals.new_empty(signals.shape), self._rows(signals.size(-1))
        for part, out in zip(signals.split(rows), restored.split(rows), strict=True):
            channels = part.cpu().double().unbind(-1)
            readings = torch.stack([spread(c, places, self.graph.num_nodes) for c in channels], -1)
            filled = self._fill(self.calibration.to_standard(readings))
            clean = self.calibration.to_readings(self.model(filled))
            out.copy_((clean if places is None else clean[:, places]).to(out.dtype))
        return restored

    @torch.no_grad()
    def matrices(self) -> Tensor:
        """The linear filter of each channel, as [C, N, N]."""
        assert self.linear is not None
        channels = len(self.calibration.scale)
        identity = torch.eye(self.graph.num_nodes, dtype=torch.float64, device=HOST)
        impulses = identity[:, :, None].expand(-1, -1, channels).split(self._rows(channels))
        return torch.cat([self.linear(part) for part in impulses]).permute(2, 1, 0)

    def _rows(self, channels: int) -> int:
        return max(1, CHUNK // int(self.graph.num_nodes * self.width * channels))

    def _fill(self, signals: Tensor) -> Tensor:
        if self.linear is None or not signals.isnan().any():
            return gaps.fill_channels(signals, self.graph)
        filled = [  # a model of one channel serves each of several
            gaps.fill_from_precision(channel, self._precisions[place % len(self._precisions)])
            for place, channel in enumerate(signals.unbind(-1))
        ]
        return torch.stack(filled, dim=-1)

    @cached_property
    def _precisions(self) -> list[Tensor]:
        laplacian, _ = Shift("laplacian", None).dense(symmetrize(self.graph, torch.float64)[0])
        matrices = self.matrices()
        variances = self.noise_std.square().T.expand(matrices.shape[:2])
        return [
            gaps.filter_precision(matrix, variance, laplacian)
            for matrix, variance in zip(matrices, variances, strict=True)
        ]

"""Checks and scaling of users' readings, in which NaN is a gap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from pyg_glct.wiener.snapshots import FEW_SNAPSHOTS

Readings = Tensor | ArrayLike


def as_tensor(values: Readings) -> Tensor:
    if isinstance(values, Tensor):
        return values
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    return torch.from_numpy(np.array(values, order="C"))


def read_signals(name: str, values: Readings, num_nodes: int | None = None) -> Tensor:
    """Snapshots as a floating-point [T, N] tensor. One snapshot may come as [N]."""
    signals = as_tensor(values)
    if (
        signals.dim() not in (1, 2)
        or signals.numel() == 0
        or num_nodes not in (None, signals.size(-1))
    ):
        size = num_nodes or "N"
        raise ValueError(
            f"'{name}' must have shape [T, {size}] or [{size}], one row per snapshot and one "
            f"column per node, but got {list(signals.shape)}. Transpose it if nodes are in rows."
        )
    if signals.is_complex():
        raise TypeError(f"'{name}' is complex, but the denoiser is real. Use GLCTWienerConv.")
    if signals.isinf().any():
        raise ValueError(f"'{name}' has an infinite value. Replace it with NaN to mark a gap.")
    return torch.atleast_2d(
        signals if signals.is_floating_point() else signals.to(torch.get_default_dtype())
    )


def read_noise_std(noise_std: Readings, num_nodes: int | None) -> Tensor:
    """One level, as [], or one per node, as [N]."""
    std = as_tensor(noise_std).detach().cpu().double()
    if std.shape not in [(), (num_nodes,)]:
        raise ValueError(
            f"'noise_std' must be one number, or one for each of num_nodes={num_nodes} nodes, but "
            f"has shape {list(std.shape)}."
        )
    if not (std.isfinite() & (std > 0)).all():
        raise ValueError("'noise_std' must be finite and above 0, in the units of the readings.")
    return std


def read_names(names: Sequence[str] | None, num_nodes: int | None) -> list[str] | None:
    if names is None:
        return None
    names = [str(name) for name in names]
    if len(names) != num_nodes or len(set(names)) != num_nodes:
        raise ValueError(
            f"'node_names' must hold num_nodes={num_nodes} different names, but has {len(names)}, "
            f"of which {len(set(names))} differ."
        )
    return names


@dataclass(frozen=True)
class Scaling:
    """Standard units are (reading − offset) / scale. The offset is float64, [] or [N]."""

    offset: Tensor
    scale: float

    @classmethod
    def of(cls, signals: Tensor, per_node: bool = False) -> "Scaling":
        signals = signals.detach().cpu().double()
        offset = signals.nanmean()
        if offset.isnan():
            raise ValueError("Every reading is NaN, so there is nothing to learn from.")
        scale = float((signals - offset).square().nanmean().sqrt())
        if per_node:
            enough = signals.isfinite().sum(dim=0) >= FEW_SNAPSHOTS
            offset = signals.nanmean(dim=0).where(enough, offset)
        return cls(offset, scale or 1.0)

    def apply(self, signals: Tensor) -> Tensor:
        return (signals - self._offsets(signals)) / self.scale

    def undo(self, signals: Tensor) -> Tensor:
        return signals * self.scale + self._offsets(signals)

    def _offsets(self, signals: Tensor) -> Tensor:
        """A PyG Batch holds several snapshots end to end."""
        return self.offset.to(signals).repeat(signals.size(-1) // self.offset.numel())

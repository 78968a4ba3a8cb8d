"""Readings and noise levels with a channel axis. Inside the denoiser, signals are [T, N, C]."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from pyg_glct.graph.numeric import as_dense_tensor
from pyg_glct.readings.alignment import read_named_signals
from pyg_glct.readings.arrays import Readings, read_noise_std, read_signals
from pyg_glct.readings.names import column_names


def read_channels(name: str, values: Readings, num_nodes: int | None = None) -> Tensor:
    """[N], [T, N] or [T, N, C] → a floating-point [T, N, C]."""
    signals = as_dense_tensor(name, values)
    if signals.dim() != 3 or not signals.numel():
        return read_signals(name, signals, num_nodes).unsqueeze(-1)
    for channel in signals.unbind(-1):
        dtype = read_signals(name, channel, num_nodes).dtype
    return signals.to(dtype)


def read_named_channels(
    name: str, values: Readings, node_names: Iterable[object] | None = None
) -> tuple[Tensor, list[str] | None]:
    """Readings [T, N, C] to fit on, and the nodes' names, which default to a frame's columns."""
    if hasattr(values, "columns") or column_names(values):
        signals, names = read_named_signals(name, values, node_names)
        return signals.unsqueeze(-1), names
    signals = read_channels(name, values)
    return signals, read_named_signals(name, signals[:1, :, 0], node_names)[1]


def is_node_features(shape: Sequence[int], channels: int, least_nodes: int) -> bool:
    """Whether this is one snapshot [N, C], as in PyG, because it cannot be snapshots [T, N]."""
    return len(shape) == 2 and shape[1] == channels and (channels > 1 or least_nodes > 1)


def channels_as_snapshots(signals: Tensor) -> Tensor:
    """[T, N, C] → [T C, N, 1]."""
    return signals.mT.reshape(-1, signals.size(1), 1)


def read_noise_levels(
    noise_std: Readings, num_nodes: int | None, names: Sequence[str] | None
) -> Tensor:
    """One level [], or one per node [N], per channel [C] or [1, C], or per both [N, C]."""
    levels = as_dense_tensor("noise_std", noise_std).detach().cpu().double()
    is_named = names is not None and column_names(noise_std) is not None
    if is_named or levels.shape in [(), (num_nodes,)]:
        return read_noise_std(noise_std, num_nodes, names)
    if not levels.numel() or levels.shape[:-1] not in [(), (1,), (num_nodes,)]:
        raise ValueError(
            "'noise_std' must be one number, one for each channel, one for each of "
            f"num_nodes={num_nodes} nodes, or a table [N, C], but has shape {list(levels.shape)}."
        )
    return read_noise_std(levels.flatten(), levels.numel()).view(levels.shape)


def noise_table(levels: Tensor, num_nodes: int | None, channels: int | None = None) -> Tensor:
    """Levels from `read_noise_levels` as [1, C] or [N, C]."""
    table = levels[:, None] if levels.shape == (num_nodes,) else torch.atleast_2d(levels)
    if channels is None:
        return table
    if table.size(1) not in (1, channels):
        raise ValueError(
            f"'noise_std' has {table.size(1)} levels, but the readings have {channels} "
            f"channel(s). Give one number, one for each channel, or one for each of "
            f"num_nodes={num_nodes} nodes."
        )
    return table.expand(-1, channels)


def channel_levels(levels: Tensor, num_nodes: int | None) -> Tensor:
    """One level per channel [C], in the plainest form that `noise_table` reads back."""
    return levels[0] if len(levels) == 1 else levels[None] if len(levels) == num_nodes else levels

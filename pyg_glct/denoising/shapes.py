"""Readings and noise levels with a channel axis. Inside the denoiser, signals are [T, N, C]."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from pyg_glct.graph.numeric import as_dense_tensor
from pyg_glct.readings.alignment import read_named_signals
from pyg_glct.readings.arrays import Readings, read_noise_std, read_signals
from pyg_glct.readings.labelled import time_first
from pyg_glct.readings.names import column_names


def read_channels(name: str, values: Readings, num_nodes: int | None = None) -> Tensor:
    """[N], [T, N] or [T, N, C] → a floating-point [T, N, C]."""
    signals = as_dense_tensor(name, time_first(values))
    if signals.dim() != 3 or not signals.numel():
        return read_signals(name, signals, num_nodes).unsqueeze(-1)
    for channel in signals.unbind(-1):
        dtype = read_signals(name, channel, num_nodes).dtype
    return signals.to(dtype)


def read_named_channels(
    name: str, values: Readings, node_names: Iterable[object] | None = None
) -> tuple[Tensor, list[str] | None]:
    """Readings [T, N, C] to fit on, and the nodes' names, which default to their labels."""
    if not (hasattr(values, "columns") or column_names(values)):
        signals = read_channels(name, values)
        return signals, read_named_signals(name, signals[:1, :, 0], node_names)[1]
    table = time_first(values)
    parts = [table[:, :, c] for c in range(table.shape[2])] if len(table.shape) == 3 else [table]
    read = [read_named_signals(name, part, node_names) for part in parts]
    return torch.stack([signals for signals, _ in read], dim=-1), read[0][1]


def is_node_features(shape: Sequence[int], channels: int | None, nodes: int) -> bool:
    """Whether a table is one snapshot [N, C], as in PyG, because it cannot be snapshots [T, N].

    `nodes` may leave out isolated ones at the end. With any number of channels, a square table
    could be either, and is taken for snapshots.
    """
    if channels is None:
        return shape[0] == nodes != shape[1] or shape[1] < nodes <= shape[0]
    return shape[1] == channels and (channels > 1 or nodes > 1)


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
    return table


def plainest_levels(table: Tensor, num_nodes: int | None) -> Tensor:
    """A table in the plainest form that `noise_table` reads back."""
    if table.size(1) == 1:
        return table[:, 0].squeeze(0)
    return table[0] if len(table) == 1 and table.size(1) != num_nodes else table

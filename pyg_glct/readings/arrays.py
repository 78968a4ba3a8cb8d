"""Checks of users' readings, in which NaN is a gap."""

from collections.abc import Sequence

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from pyg_glct.graph.devices import default_float, precise
from pyg_glct.graph.numeric import as_dense_tensor
from pyg_glct.readings.labelled import time_first
from pyg_glct.readings.names import column_names, listed, place_columns

Readings = Tensor | ArrayLike
LARGE_WHOLE_NUMBER = 2**20  # above this, single precision has steps of an eighth or more


def read_signals(name: str, values: Readings, num_nodes: int | None = None) -> Tensor:
    """Snapshots [N], [T, N] or [T, N, C], as a real or complex floating-point [T, N, C] tensor."""
    given = as_dense_tensor(name, values if isinstance(values, Tensor) else time_first(values))
    signals = given if given.dim() > 2 else torch.atleast_2d(given).unsqueeze(-1)
    size = num_nodes or "N"
    if given.dim() not in (1, 2, 3) or not given.numel() or size not in ("N", signals.size(1)):
        is_transposed = given.dim() > 1 and len(given) == num_nodes
        raise ValueError(
            f"'{name}' must have shape [T, {size}] or [{size}], one row per snapshot and one "
            f"column per node, but got {list(given.shape)}. "
            + ("Transpose it." if is_transposed else "Pass every node, with NaN for its gaps.")
        )
    if signals.isinf().any():
        raise ValueError(f"'{name}' has an infinite value. Replace it with NaN to mark a gap.")
    if signals.is_floating_point() or signals.is_complex():
        return signals
    is_large = signals.long().abs().max() > LARGE_WHOLE_NUMBER
    return precise(signals) if is_large else signals.to(default_float())


def read_noise_std(
    noise_std: Readings,
    num_nodes: int | None,
    names: Sequence[str] | None = None,
    takes_exact: bool = False,
) -> Tensor:
    """One level, as [], or one per node, as [N]. A Series is matched to the nodes' names."""
    std = as_dense_tensor("noise_std", noise_std).detach().cpu().double()
    if names is not None and (places := place_columns("noise_std", noise_std, names)):
        if absent := sorted(set(names) - {names[place] for place in places}):
            raise ValueError(f"'noise_std' has no level for {listed(absent)}. Give each node one.")
        std = std[..., sorted(range(len(places)), key=places.__getitem__)]
    if std.shape not in [(), (num_nodes,)]:
        raise ValueError(
            f"'noise_std' must be one number, or one for each of num_nodes={num_nodes} nodes, but "
            f"has shape {list(std.shape)}."
        )
    if not (std.isfinite() & (std >= 0 if takes_exact else std > 0)).all():
        raise ValueError(
            "'noise_std' must be finite and above 0, in the units of the readings. Only the "
            "pretrained model also takes 0, for exact readings."
        )
    return std


def read_levels(
    noise_std: Readings, count: int | None, names: Sequence[str] | None, takes_exact: bool = False
) -> Tensor:
    """One level [], or one per reading [M], per channel [C] or [1, C], or per both [M, C]."""
    levels = as_dense_tensor("noise_std", noise_std).detach().cpu().double()
    names = names if len(names or ()) == count else None
    if (names and column_names(noise_std)) or levels.shape in [(), (count,)]:
        return read_noise_std(noise_std, count, names, takes_exact)
    if not levels.numel() or levels.shape[:-1] not in [(), (1,), (count,)]:
        raise ValueError(
            "'noise_std' must be one number, one for each channel, one for each of "
            f"num_nodes={count} nodes, or a table [N, C], but has shape {list(levels.shape)}."
        )
    return read_noise_std(levels.flatten(), levels.numel(), None, takes_exact).view(levels.shape)


def noise_table(
    levels: Tensor, count: int | None, channels: int | None, is_complex: bool = False
) -> Tensor:
    """Levels from `read_levels` as [1 or M, 1 or C]."""
    table = levels[:, None] if levels.shape == (count,) else torch.atleast_2d(levels)
    if channels is not None and table.size(1) not in (1, channels):
        raise ValueError(
            f"'noise_std' has {table.size(1)} levels, but the readings have {channels} "
            f"channel(s). Give one number, one for each channel, or one for each of "
            f"num_nodes={count} nodes."
        )
    return for_parts(table, is_complex)


def for_parts(levels: Tensor, is_complex: bool) -> Tensor:
    """A complex channel's level holds for its real and for its imaginary part."""
    return levels.repeat_interleave(2, dim=-1) if is_complex and levels.size(-1) > 1 else levels


def plainest_levels(table: Tensor, num_nodes: int | None, is_complex: bool) -> Tensor:
    """A table in the plainest form that `noise_table` reads back."""
    if is_complex and table.size(1) > 1:
        table = table.unflatten(1, (-1, 2)).square().mean(dim=-1).sqrt()
    if table.size(1) == 1:
        return table[:, 0].squeeze(0)
    return table[0] if len(table) == 1 and table.size(1) != num_nodes else table

"""The calls into the kernel. It checks the type, layout and size of each tensor, and every index.

csrc/layer.h says what the arguments mean.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from pyg_glct.kernels.loading import kernel

MAX_ENTRIES = 2**31 - 1  # a matrix has 32-bit indices


def serves(*tensors: Tensor) -> bool:
    """Whether there is a kernel, and these are tensors that it can read."""
    return kernel.native is not None and all(map(_is_plain, tensors))


def _is_plain(x: Tensor) -> bool:
    is_ordinary = type(x) in (Tensor, torch.nn.Parameter) and x.layout == torch.strided
    return is_ordinary and x.is_cpu and x.dtype == torch.float32


def can_build(dtype: torch.dtype, device: torch.device, edges: int, nodes: int) -> bool:
    """Whether the kernel can build and use the matrix of such a graph."""
    fits = 2 * edges + nodes <= MAX_ENTRIES
    return kernel.native is not None and dtype == torch.float32 and device.type == "cpu" and fits


class BuiltMatrix(NamedTuple):
    starts: Tensor  # [N + 1]
    columns: Tensor
    values: Tensor
    root_degrees: Tensor  # [N]
    bandwidth: int
    directed: bool


def build_matrix(
    ends: Tensor,
    weights: Tensor | None,
    batch: Tensor | None,
    nodes: int,
    *,
    diagonal: bool,
    normalized: bool,
) -> BuiltMatrix:
    """(W + Wᵀ)/2, or if `normalized` −D^-½ times that times D^-½, from tensors on the CPU."""
    edges = ends.size(1)
    room = 2 * edges + nodes
    starts, columns = (ends.new_empty(size, dtype=torch.int32) for size in (nodes + 1, room))
    values, root_degrees = (ends.new_empty(size, dtype=torch.float32) for size in (room, nodes))
    weights = None if weights is None else weights.detach().float()
    graph = nodes, edges, ends.long(), weights, None if batch is None else batch.long()
    entries, bandwidth, directed = kernel.native.build_matrix(
        *graph, diagonal, normalized, starts, columns, values, root_degrees
    )
    # The copies let go of the room that was not needed, which is half for an undirected graph.
    columns, values = columns.narrow_copy(0, 0, entries), values.narrow_copy(0, 0, entries)
    return BuiltMatrix(starts, columns, values, root_degrees, bandwidth, directed)


class Inputs(NamedTuple):
    """The tensors that have gradients. N is the caller's number of nodes."""

    signal: Tensor  # [..., N, C], or [..., N, 2C] for the two copies of doubled nodes
    curves: Tensor  # [J, P, C, 2]
    a: Tensor  # [J]
    b: Tensor
    d: Tensor
    features: Tensor | None  # [..., N, F], if the layer has a chirp profile
    profile_weights: Tensor | None  # [J, F]
    bias: Tensor | None  # [C]
    values: Tensor  # the stored entries of the shift
    scale: Tensor | None  # one number for each row of the shift, by node


FEATURES, SCALE = map(Inputs._fields.index, ("features", "scale"))


class Settings(NamedTuple):
    """The rest of a layer and its graph. csrc/call.cpp reads both tuples in their order."""

    starts: Tensor
    columns: Tensor
    order: Tensor | None
    bandwidth: int
    doubled: bool
    learns_edges: bool
    to_factors: Tensor
    chirp_rates: Tensor
    damping_rate: float
    min_divisor: float


def forward(inputs: Sequence[Any], settings: Settings, needs_grad: bool) -> tuple[Tensor, Tensor]:
    """The output [..., N, C], and what `backward` needs beside the `Inputs`."""
    machine = kernel.max_lanes, torch.get_num_threads()
    out, kept = kernel.native.forward(*inputs, *settings, *machine, needs_grad)
    return torch.add(*out.chunk(2, dim=-1)) if settings.doubled else out, kept


def backward(
    inputs: Sequence[Any], settings: Settings, kept: Tensor, grad: Tensor, wanted: Sequence[bool]
) -> Sequence[Tensor | None]:
    """The gradients of the `Inputs`. One that is not `wanted` may be None."""
    machine = kernel.max_lanes, torch.get_num_threads()
    found = kernel.native.backward(*inputs, *settings, *machine, kept, grad, wanted[FEATURES])
    if not settings.learns_edges:
        return found
    *others, by_value, by_log_scale = found
    snapshots = len(by_log_scale) // (len(settings.starts) - 1)
    by_value = by_value.view(snapshots, len(settings.columns)).sum(dim=0)
    by_scale = by_log_scale.view(snapshots, -1).sum(dim=0) / inputs[SCALE] if wanted[SCALE] else None
    return *others, by_value, by_scale

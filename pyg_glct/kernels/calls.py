"""The calls into the kernel. It checks the type, layout and size of each tensor, and every index.

csrc/layer.h says what the arguments mean.
"""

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
    ends = ends.long().contiguous()
    edges = ends.size(1)
    arguments: dict[str, Any] = {
        "nodes": nodes,
        "edges": edges,
        "ends": ends,
        "weights": None if weights is None else _flat(weights.detach().float()),
        "batch": None if batch is None else batch.long().contiguous(),
        "diagonal": diagonal,
        "normalized": normalized,
        "starts": ends.new_empty(nodes + 1, dtype=torch.int32),
        "columns": ends.new_empty(2 * edges + nodes, dtype=torch.int32),
        "values": ends.new_empty(2 * edges + nodes, dtype=torch.float32),
        "root_degrees": ends.new_empty(nodes, dtype=torch.float32),
    }
    entries, bandwidth, directed = kernel.native.build_matrix(arguments)
    # The copies let go of the room that was not needed, which is half for an undirected graph.
    columns, values = (arguments[name].narrow_copy(0, 0, entries) for name in ("columns", "values"))
    starts, root_degrees = arguments["starts"], arguments["root_degrees"]
    return BuiltMatrix(starts, columns, values, root_degrees, bandwidth, directed)


class Settings(NamedTuple):
    """What the kernel needs of a layer and its graph, and gives no gradient for."""

    starts: Tensor
    columns: Tensor
    order: Tensor | None
    bandwidth: int
    to_factors: Tensor
    chirp_rates: Tensor
    damping_rate: float
    min_divisor: float
    doubled: bool
    learns_edges: bool


class Inputs(NamedTuple):
    """What it gives a gradient for. N is the caller's number of nodes."""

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


def forward(settings: Settings, inputs: Inputs, needs_grad: bool) -> tuple[Tensor, Tensor]:
    """The output [..., N, C], and what `backward` needs beside the inputs."""
    arguments = _arguments(settings, inputs)
    out = arguments["out"] = torch.empty_like(arguments["signal"])
    arguments["needs_grad"] = needs_grad
    kept = kernel.native.forward(arguments)
    return torch.add(*out.chunk(2, dim=-1)) if settings.doubled else out, kept


def backward(
    settings: Settings, inputs: Inputs, kept: Tensor, grad: Tensor, wanted: tuple[bool, ...]
) -> list[Tensor | None]:
    """The gradient of each of the `inputs` that is `wanted`."""
    arguments = _arguments(settings, inputs)
    wants = dict(zip(Inputs._fields, wanted, strict=True))
    always = "signal", "curves", "a", "b", "d"
    on_request = [name for name in ("features", "profile_weights", "bias") if wants[name]]
    found = {name: torch.empty_like(arguments[name]) for name in (*always, *on_request)}
    if settings.learns_edges:
        found["values"] = grad.new_empty(arguments["snapshots"], arguments["entries"])
        found["log_scale"] = grad.new_empty(arguments["snapshots"], arguments["nodes"])
    for name, room in found.items():
        arguments["grad_" + name] = room
    arguments["kept"], arguments["grad_out"] = kept, _flat(grad)
    kernel.native.backward(arguments)

    if wants["values"]:
        found["values"] = found["values"].sum(dim=0)
    if wants["scale"]:
        found["scale"] = found["log_scale"].sum(dim=0) / arguments["scale"]
    return [found[name] if want else None for name, want in wants.items()]


def _arguments(settings: Settings, inputs: Inputs) -> dict[str, Any]:
    arguments = settings._asdict()
    for name, tensor in zip(Inputs._fields, inputs, strict=True):
        arguments[name] = None if tensor is None else _flat(tensor)
    heads, points, channels, _ = inputs.curves.shape
    nodes = settings.starts.numel() - 1
    arguments.update(
        nodes=nodes,
        entries=settings.columns.numel(),
        snapshots=inputs.signal.numel() // (nodes * channels),
        heads=heads,
        points=points,
        channels=channels,
        feature_width=None if inputs.features is None else inputs.features.size(-1),
        threads=torch.get_num_threads(),
        max_lanes=kernel.max_lanes,
    )
    return arguments


def _flat(x: Tensor) -> Tensor:
    """With its values in memory as they read. A view may only be marked as negated."""
    return x.resolve_neg() if x.is_neg() and x.is_contiguous() else x.contiguous()

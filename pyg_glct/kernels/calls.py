"""The calls into the kernel. It checks the type, layout and size of each tensor, and every index.

csrc/layer.h says what the arguments mean.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from pyg_glct.kernels.loading import kernel

MAX_ENTRIES = 2**31 - 1  # a matrix has 32-bit indices
# The kernel mixes the channels itself up to this many weights. Beyond that, torch is as fast.
MAX_MIXING = 128 * 128
ORDINARY = Tensor, torch.nn.Parameter  # a subclass may have no memory of its own
DTYPES = torch.float32, torch.bfloat16, torch.float16


def serves(x: Tensor) -> bool:
    """Whether there is a kernel, and it can read this tensor once that is cast to float32."""
    is_ordinary = type(x) in ORDINARY and x.layout == torch.strided
    return kernel.native is not None and is_ordinary and x.is_cpu and x.dtype in DTYPES


def fits(edges: int, nodes: int) -> bool:
    return 2 * edges + nodes <= MAX_ENTRIES


def can_build(dtype: torch.dtype, device: torch.device, edges: int, nodes: int) -> bool:
    """Whether the kernel can build the matrix of such a graph."""
    on_cpu = kernel.native is not None and device.type == "cpu"
    return on_cpu and dtype == torch.float32 and fits(edges, nodes)


class BuiltMatrix(NamedTuple):
    starts: Tensor  # [N + 1]
    columns: Tensor
    values: Tensor
    root_degrees: Tensor  # [N]
    bandwidth: int
    directed: bool
    slots: Tensor | None  # [2 E], where each edge is stored, and then where each reverse is


def build_matrix(
    ends: Tensor,
    weights: Tensor | None,
    batch: Tensor | None,
    nodes: int,
    *,
    diagonal: bool,
    normalized: bool,
    with_slots: bool,
) -> BuiltMatrix:
    """(W + Wᵀ)/2, or if `normalized` −D^-½ times that times D^-½, from tensors on the CPU."""
    weights = None if weights is None else weights.detach().float()
    graph = nodes, ends.size(1), ends.long(), weights, None if batch is None else batch.long()
    return BuiltMatrix(*kernel.native.build_matrix(*graph, diagonal, normalized, with_slots))


class Inputs(NamedTuple):
    """The tensors that have gradients. N is the caller's number of nodes."""

    signal: Tensor | None  # [..., N, C], or [..., N, 2C] for the two copies of doubled nodes
    curves: Tensor  # [J, P, C, 2]
    a: Tensor  # [J]
    b: Tensor
    d: Tensor
    features: Tensor  # [..., N, F], the layer's input
    profile_weights: Tensor | None  # [J, F], if the layer has a chirp profile
    bias: Tensor | None  # [C]
    values: Tensor  # the stored entries of the shift
    scale: Tensor | None  # one number for each row of the shift, by node
    mixing: Tensor | None  # [C or 2C, F], which gives the signal from the features if there is none


FEATURES, VALUES, SCALE = map(Inputs._fields.index, ("features", "values", "scale"))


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
    """The output [..., N, C], and the tensor that `backward` needs beside the `Inputs`."""
    out, kept = kernel.native.forward(*inputs, *settings, *_machine(), needs_grad)
    return torch.add(*out.chunk(2, dim=-1)) if settings.doubled else out, kept


def backward(
    inputs: Sequence[Any], settings: Settings, kept: Tensor, grad: Tensor, wanted: Sequence[bool]
) -> Sequence[Tensor | None]:
    """The gradients of the `Inputs`. One that is not `wanted` may be None."""
    found = kernel.native.backward(*inputs, *settings, *_machine(), kept, grad, wanted[FEATURES])
    if settings.learns_edges:
        found, nodes, stored = list(found), len(settings.starts) - 1, settings.columns.size(0)
        if found[VALUES].size(0) != stored:  # each snapshot has its part
            found[VALUES] = found[VALUES].view(-1, stored).sum(dim=0)
        if wanted[SCALE]:
            found[SCALE] = found[SCALE].view(-1, nodes).sum(dim=0) / inputs[SCALE]
        else:
            found[SCALE] = None
    return found


def apply_gates(features: Tensor, weight: Tensor, edges: tuple, ungated: Tensor) -> Tensor:
    """The shift's values. csrc/gates.cpp lists what `edges` holds."""
    return kernel.native.apply_gates(features, weight, *edges, ungated, len(ungated))


def apply_gates_back(
    features: Tensor, weight: Tensor, edges: tuple, grad: Tensor, wants_features: bool
) -> tuple[Tensor | None, Tensor]:
    """The gradients of the features and the weight."""
    return kernel.native.apply_gates_back(features, weight, *edges, grad, len(grad), wants_features)


def project(
    x: Tensor, mixing: Tensor, profile: Tensor, damping_rate: float
) -> tuple[Tensor, Tensor]:
    """The low part's signal and phases. csrc/low.h has the formulas."""
    return kernel.native.project(x, mixing, profile, *_machine(), damping_rate)


def project_back(
    x: Tensor, mixing: Tensor, profile: Tensor, damping_rate: float, phases: Tensor, *grads: Tensor
) -> tuple[Tensor, ...]:
    """The gradients of the three tensors of `project`, from those of its two results."""
    return kernel.native.project_back(x, mixing, profile, *_machine(), damping_rate, phases, *grads)


def analyse(vectors: Tensor, phases: Tensor, signal: Tensor) -> Tensor:
    """Uᵀ (e^{iv} ⊙ x) as [G, k, 2, F], from vectors [G, n, k], and phases and signal [G, n, F]."""
    spectra = kernel.native.analyse(vectors, phases, *_machine(), signal)
    return spectra.view(len(vectors), vectors.size(2), 2, phases.size(2))


def synthesise(vectors: Tensor, phases: Tensor, spectra: Tensor) -> tuple[Tensor, Tensor]:
    """The real and the imaginary part of e^{−iv} ⊙ U c, each [G, n, F]."""
    return kernel.native.synthesise(vectors, phases, *_machine(), spectra)


def recur(starts: Tensor, columns: Tensor, values: Tensor, term: Tensor, before: Tensor) -> Tensor:
    """matrix · term − before, for blocks [N, B]. It overwrites `before`."""
    return kernel.native.recur(values, starts, columns, term, before, *_machine())


def _machine() -> tuple[int, int]:
    return kernel.max_lanes, torch.get_num_threads()

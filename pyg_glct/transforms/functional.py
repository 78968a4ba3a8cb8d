"""The transforms as functions, for those who want the spectrum itself."""

from typing import Any

import torch
from torch import Tensor
from torch_geometric.typing import Adj

from pyg_glct.graph.checks import check_features, check_finite
from pyg_glct.graph.devices import has_float64
from pyg_glct.graph.forms import as_tensor
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.numeric import as_dense
from pyg_glct.graph.tracing import is_recorded
from pyg_glct.spectral.basis import Basis
from pyg_glct.spectral.lookup import MAX_DENSE_NODES, find_basis
from pyg_glct.spectral.operators import Operator
from pyg_glct.spectral.precision import at_least_single, without_autocast
from pyg_glct.transforms.parameters import ParameterMatrix
from pyg_glct.transforms.table import make_transform, read_profile


def glct(x: Tensor, edge_index: Adj, edge_weight: Tensor | None = None, **options: Any) -> Tensor:
    r"""The spectrum :math:`\mathbf{A} \mathbf{x}` of a signal, without forming :math:`\mathbf{A}`.

    Args:
        x (torch.Tensor): A real or complex signal of shape :math:`(*, N, C)`.
        edge_index (torch.Tensor or SparseTensor): The edges.
        edge_weight (torch.Tensor, optional): Their weights, of shape :math:`(E)`.
        **options: The arguments of :func:`glct_matrix` from :obj:`a` to :obj:`max_dense_nodes`.

    Returns:
        The complex coefficients, in the shape and the precision of :obj:`x`.

    Example:
        >>> edge_index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
        >>> x = torch.tensor([[1.0], [2.0], [4.0]])
        >>> spectrum = glct(x, edge_index, a=0.5, b=1.5, d=1.0)
        >>> inverse_glct(spectrum, edge_index, a=0.5, b=1.5, d=1.0).real.flatten()
        tensor([1.0000, 2.0000, 4.0000])
    """
    return _apply(x, edge_index, edge_weight, False, options)


def inverse_glct(
    x: Tensor, edge_index: Adj, edge_weight: Tensor | None = None, **options: Any
) -> Tensor:
    r"""The signal :math:`\mathbf{S} \mathbf{x}` of a spectrum. It takes what :func:`glct` takes.

    Under :obj:`convention="invertible"`, :math:`\mathbf{S} = \mathbf{A}^{-1}`. Under
    :obj:`"published"` it is the transform of :math:`\mathbf{M}^{-1}`, which need not undo
    :math:`\mathbf{A}`.

    Returns:
        The complex signal, in the shape of :obj:`x`: :math:`(*, N, C)`.
    """
    return _apply(x, edge_index, edge_weight, True, options)


def glct_matrix(
    edge_index: Adj,
    edge_weight: Tensor | None = None,
    num_nodes: int | None = None,
    *,
    a: float | Tensor = 2.0,
    b: float | Tensor = 1.0,
    d: float | Tensor = 0.0,
    transform: str = "cm-cc-cm",
    shift: str = "laplacian",
    normalization: str | None = "sym",
    convention: str = "invertible",
    epsilon: float = 1.0,
    profile: Tensor | None = None,
    max_dense_nodes: int = MAX_DENSE_NODES,
    inverse: bool = False,
    dtype: torch.dtype = torch.complex128,
) -> Tensor:
    r"""The analysis operator :math:`\mathbf{A}` of a transform, as a complex :math:`(N, N)` matrix.

    It is differentiable in :obj:`a`, :obj:`b`, :obj:`d` and :obj:`profile`.

    Args:
        edge_index (torch.Tensor or SparseTensor): The edges.
        edge_weight (torch.Tensor, optional): Their weights, of shape :math:`(E)`.
        num_nodes (int, optional): :math:`N`. (default: the largest index plus one)
        a, b, d (float or torch.Tensor, optional): The entries of
            :math:`\mathbf{M} = (a, b; c, d)`. (default: :obj:`2`, :obj:`1`, :obj:`0`)
        transform, shift, normalization, convention, epsilon, max_dense_nodes: As in
            :class:`GLCTWienerConv`, but the default transform is :obj:`"cm-cc-cm"`.
        profile (torch.Tensor, optional): The chirp profile :math:`\mathbf{v}` of
            :obj:`"modulated"`, of shape :math:`(N)`. That transform's analysis is
            :math:`\mathbf{U}^\top \mathrm{diag}(e^{i \xi_3 \mathbf{v}})`. (default: zeros)
        inverse (bool, optional): Return the synthesis operator :math:`\mathbf{S}` instead.
            (default: :obj:`False`)
        dtype (torch.dtype, optional): The precision. (default: :obj:`torch.complex128`)
    """
    graph = Graph.read(edge_index, edge_weight, num_nodes)
    device = graph.edge_index.device
    if dtype.to_real() == torch.float64 and not has_float64(device):
        raise TypeError(
            f"The edges are on '{device.type}', which has no float64. Pass dtype=torch.complex64, "
            "or move them to the CPU."
        )
    operator, basis = _operator(
        graph,
        inverse,
        dtype.to_real(),
        device,
        a=a,
        b=b,
        d=d,
        transform=transform,
        shift=shift,
        normalization=normalization,
        convention=convention,
        epsilon=epsilon,
        profile=profile,
        max_dense_nodes=max_dense_nodes,
    )
    return operator.dense(basis)[0, 0]


def _apply(
    x: Tensor, edge_index: Adj, edge_weight: Tensor | None, inverse: bool, options: dict[str, Any]
) -> Tensor:
    check_features(x)
    graph = Graph.read(edge_index, edge_weight, x.size(-2))
    x = at_least_single(as_dense(x))
    defaults = dict(glct_matrix.__kwdefaults__ or {})
    del defaults["inverse"], defaults["dtype"]
    with without_autocast(x):
        operator, _ = _operator(graph, inverse, x.dtype.to_real(), x.device, **defaults | options)
        out = operator(x.movedim(-2, 0).reshape(1, graph.num_nodes, 1, -1, x.size(-1)))
    out = out.reshape(graph.num_nodes, *x.shape[:-2], x.size(-1))
    return out.movedim(0, -2).to(x.dtype.to_complex())


def _operator(
    graph: Graph,
    inverse: bool,
    dtype: torch.dtype,
    device: torch.device,
    /,
    *,
    a: float | Tensor,
    b: float | Tensor,
    d: float | Tensor,
    transform: str,
    shift: str,
    normalization: str | None,
    convention: str,
    epsilon: float,
    profile: Tensor | None,
    max_dense_nodes: int,
) -> tuple[Operator, Basis]:
    chosen = make_transform(transform, shift, normalization, convention, epsilon)
    if not torch.compiler.is_dynamo_compiling() and is_recorded(graph.edge_index):
        raise RuntimeError("A transform decomposes the graph's values, so it cannot be exported.")
    check_finite(a=a, b=b, d=d)
    entries = [as_tensor(*named).to(dtype).to(device) for named in (("a", a), ("b", b), ("d", d))]
    if any(entry.numel() != 1 for entry in entries):
        raise ValueError("'a', 'b' and 'd' must be single numbers. Pick one head, as in conv.a[0].")
    if profile is not None:
        profile = read_profile(profile, chosen, graph.num_nodes)
        profile = profile.to(dtype).to(device).reshape(1, -1, 1, 1, 1)

    basis = find_basis(graph, chosen.shift, chosen.needs_rotation, dtype, device, max_dense_nodes)
    build = chosen.synthesis if inverse else chosen.analysis
    return build(basis, ParameterMatrix.of(*entries), profile), basis

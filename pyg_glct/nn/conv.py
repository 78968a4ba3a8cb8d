"""The layer."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import Parameter
from torch_geometric.nn import MessagePassing
from torch_geometric.typing import Adj

from pyg_glct.graph.checks import check_choice, check_count, check_features, check_finite
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import warn_directed
from pyg_glct.nn.lazy import LazyWeight
from pyg_glct.nn.mixing import ChannelMixing
from pyg_glct.nn.profile import FeatureProfile, NodeProfile
from pyg_glct.nn.response import CurveResponse, FreeResponse
from pyg_glct.spectral.chebyshev import Polynomial
from pyg_glct.spectral.lookup import MAX_DENSE_NODES, find_bases, find_partition
from pyg_glct.spectral.operators import Operator
from pyg_glct.spectral.packing import PackedBases
from pyg_glct.spectral.precision import at_least_single, without_autocast
from pyg_glct.spectral.sparse_shift import SparseShift
from pyg_glct.transforms.gft import GFT
from pyg_glct.transforms.parameters import ParameterMatrix
from pyg_glct.transforms.table import make_transform
from pyg_glct.wiener.search import GridSearchResult


class GLCTWienerConv(MessagePassing):
    r"""A learnable diagonal filter in a learnable graph linear canonical domain, after Cheng and
    Zhang, "Graph Signal Wiener Filtering in the Linear Canonical Domain".

    .. math::
        \mathbf{X}^{\prime} = \sum_{k=1}^{K} \mathbf{S}_k \mathbf{H}_k \mathbf{A}_k
        \mathbf{X} \mathbf{\Theta} + \mathbf{b},

    where the analysis :math:`\mathbf{A}` and the synthesis :math:`\mathbf{S}` depend on the
    parameters :obj:`a`, :obj:`b` and :obj:`d`, and :math:`\mathbf{H}` is diagonal. Real input gives
    the real part. The default transform, which is not the paper's, also learns a chirp profile
    :math:`\mathbf{v}`:

    .. math::
        \mathbf{S} \mathbf{H} \mathbf{A} \mathbf{x} = e^{i \xi_1 \mathbf{v}} \odot \mathbf{U} \,
        \mathrm{diag}(\mathbf{h} \, e^{-i \pi \xi_2 (\lambda / \lambda_{\max})^2}) \,
        \mathbf{U}^\top (e^{i \xi_3 \mathbf{v}} \odot \mathbf{x}),

    with :math:`\xi_1 = (d - 1) / b`, :math:`\xi_2 = -b` and :math:`\xi_3 = (a - 1) / b`.

    Args:
        in_channels (int): The size of each input sample, or :obj:`-1` to take it from the first
            input.
        out_channels (int, optional): The size of each output sample. With :obj:`None` the layer
            only filters, and has neither :math:`\mathbf{\Theta}` nor :math:`\mathbf{b}`.
            (default: :obj:`None`)
        transform (str, optional): :obj:`"modulated"`, :obj:`"gft"`, :obj:`"gfrft"`,
            :obj:`"cddhf"` or :obj:`"cm-cc-cm"`. The last three depend on the order of the nodes.
            (default: :obj:`"modulated"`)
        shift (str, optional): :obj:`"laplacian"` or :obj:`"adjacency"`.
            (default: :obj:`"laplacian"`)
        normalization (str, optional): :obj:`"sym"`, or :obj:`None` as in the paper.
            (default: :obj:`"sym"`)
        convention (str, optional): :obj:`"invertible"`, or :obj:`"published"` for the chirps and
            the inverse that the paper prints. (default: :obj:`"invertible"`)
        num_nodes (int, optional): If set, every graph has these :math:`N` nodes, and
            :math:`\mathbf{h}` and :math:`\mathbf{v}` have :math:`N` free entries. If not, graphs
            may have any size: :math:`\mathbf{h}` is a curve for each channel, and
            :math:`\mathbf{v}` a linear map of the features. (default: :obj:`None`)
        heads (int, optional): The number :math:`K` of filters to sum. (default: :obj:`1`)
        order (int, optional): The degree of the curve; :obj:`3` reaches as far as
            :obj:`ChebConv(K=4)`. (default: :obj:`3`)
        solver (str, optional): :obj:`"eigen"`, :obj:`"sparse"`, or :obj:`"auto"` for the faster.
            :obj:`"sparse"` needs :obj:`num_nodes=None`, and :obj:`"modulated"` or :obj:`"gft"`.
            (default: :obj:`"auto"`)
        a, b, d (float, optional): The start values of the parameters of those names, each of
            shape :math:`(K)`. (default: :obj:`2`, :obj:`1`, :obj:`0`)
        bias (bool, optional): Whether to add :math:`\mathbf{b}`. (default: :obj:`True`)
        init (str, optional): :obj:`"default"`, or :obj:`"random"` to draw :obj:`a`, :obj:`b`,
            :obj:`d`, :math:`\mathbf{h}` and :math:`\mathbf{v}` from :math:`\mathcal{N}(0, 1)` as
            the paper does. (default: :obj:`"default"`)
        epsilon (float, optional): The rate of the Laplacian scaling stage of :obj:`"cddhf"`.
            (default: :obj:`1.0`)
        max_dense_nodes (int, optional): The largest graph to decompose. (default: :obj:`10000`)

    Shapes:
        - **input:** node features :math:`(|\mathcal{V}|, F_{in})` or
          :math:`(B, |\mathcal{V}|, F_{in})`, edge indices :math:`(2, |\mathcal{E}|)` or a sparse
          adjacency matrix, edge weights :math:`(|\mathcal{E}|)` *(optional)*, batch vector
          :math:`(|\mathcal{V}|)` *(optional)*
        - **output:** node features :math:`(|\mathcal{V}|, F_{out})` or
          :math:`(B, |\mathcal{V}|, F_{out})`

    Example:
        >>> conv = GLCTWienerConv(16, 32)
        >>> conv(torch.randn(3, 16), torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])).shape
        torch.Size([3, 32])
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int | None = None,
        transform: str = "modulated",
        shift: str = "laplacian",
        normalization: str | None = "sym",
        convention: str = "invertible",
        num_nodes: int | None = None,
        heads: int = 1,
        order: int = 3,
        solver: str = "auto",
        a: float = 2.0,
        b: float = 1.0,
        d: float = 0.0,
        *,
        bias: bool = True,
        init: str = "default",
        epsilon: float = 1.0,
        max_dense_nodes: int = MAX_DENSE_NODES,
    ) -> None:
        # A MessagePassing module is what to_hetero and Explainer take for a graph layer.
        super().__init__(aggr=None)
        chosen = make_transform(transform, shift, normalization, convention, epsilon)
        if in_channels != -1:
            check_count("in_channels", in_channels)
        for name, count in [("out_channels", out_channels), ("num_nodes", num_nodes)]:
            if count is not None:
                check_count(name, count)
        check_count("heads", heads)
        check_count("order", order, minimum=0)
        check_count("max_dense_nodes", max_dense_nodes)
        check_choice("solver", solver, ("auto", "eigen", "sparse"))
        check_choice("init", init, ("default", "random"))
        check_finite(a=a, b=b, d=d)

        self.in_channels, self.out_channels, self.num_nodes = in_channels, out_channels, num_nodes
        self.transform, self.shift, self.normalization = transform, shift, normalization
        self.convention, self.heads, self.order = convention, heads, order
        self.solver, self.max_dense_nodes = solver, max_dense_nodes
        self._transform, self._start, self._random = chosen, (a, b, d), init == "random"
        self._has_warned = False
        if solver == "sparse" and not self._has_sparse_solver:
            raise ValueError(
                "solver='sparse' needs num_nodes=None and transform='modulated' or 'gft', but got "
                f"num_nodes={num_nodes} and transform={transform!r}. Use solver='auto'."
            )

        self.a, self.b, self.d = (Parameter(torch.empty(heads)) for _ in range(3))
        self.response: CurveResponse | FreeResponse
        self.profile: FeatureProfile | NodeProfile | None = None
        if num_nodes is None:
            channels, mixed = out_channels or in_channels, out_channels is not None
            self.response = CurveResponse(chosen, heads, order, channels, self._random, mixed)
            if chosen.has_profile:
                self.profile = FeatureProfile(heads, in_channels, self._random)
        else:
            self.response = FreeResponse(chosen, heads, num_nodes, self._random)
            if chosen.has_profile:
                self.profile = NodeProfile(heads, num_nodes, self._random)
        self.lin = ChannelMixing(in_channels, out_channels) if out_channels else None
        self.bias = Parameter(torch.empty(out_channels)) if out_channels and bias else None
        self.reset_parameters()

    @classmethod
    def from_grid_search(cls, result: GridSearchResult, in_channels: int = 1) -> "GLCTWienerConv":
        """The best filter of a :func:`grid_search` as a layer, to use or to train further."""
        conv = cls(in_channels, num_nodes=len(result.h), **result.options)
        with torch.no_grad():
            conv.response.weight.copy_(torch.view_as_real(result.h))
        return conv.to(result.h.device)

    def reset_parameters(self) -> None:
        """Returns all learnable parameters to a new start."""
        for entry, start in zip((self.a, self.b, self.d), self._start, strict=True):
            if self._random:
                torch.nn.init.normal_(entry)
            else:
                torch.nn.init.constant_(entry, start)
        for weight in self._weights():
            weight.reset_parameters()
        if self.bias is not None:
            torch.nn.init.zeros_(self.bias)

    def forward(
        self,
        x: Tensor,
        edge_index: Adj,
        edge_weight: Tensor | None = None,
        batch: Tensor | None = None,
        basis: Tensor | None = None,
    ) -> Tensor:
        """Filters :obj:`x`. :obj:`basis` takes :obj:`data.eigenbasis` of :class:`AddEigenbasis`."""
        self._fit_input(x)
        mixed = x if self.lin is None else self.lin(x)
        out = self._filter(mixed, x, edge_index, edge_weight, batch, basis)
        return out if self.bias is None else out + self.bias.to(out.dtype)

    @torch.compiler.disable  # recognising a graph reads its bytes, which cannot be traced
    def _filter(
        self,
        mixed: Tensor,
        x: Tensor,
        edge_index: Adj,
        edge_weight: Tensor | None,
        batch: Tensor | None,
        basis: Tensor | None,
    ) -> Tensor:
        graph = self._mask_edges(Graph.read(edge_index, edge_weight, x.size(-2), batch))
        if batch is None and self.num_nodes not in (None, graph.num_nodes):
            raise self._wrong_size(graph.num_nodes)
        if x.numel() == 0:
            graph.check_values()
            return mixed

        with without_autocast(x):
            signal, x = (at_least_single(t if t.dim() == 3 else t[None]) for t in (mixed, x))
            dtype = signal.dtype.to_real()
            m = ParameterMatrix.of(self.a.to(dtype), self.b.to(dtype), self.d.to(dtype))
            profile = None if self.profile is None else self.profile(x).to(dtype)
            if self._picks_sparse(graph, basis):
                out = self._solve_sparse(signal, profile, m, graph)
            else:
                out = self._solve_eigen(signal, profile, m, graph, basis)
        return out.reshape(mixed.shape).to(mixed.dtype).contiguous()

    def _solve_sparse(
        self, signal: Tensor, profile: Tensor | None, m: ParameterMatrix, graph: Graph
    ) -> Tensor:
        assert isinstance(self._transform, GFT)
        assert isinstance(self.response, CurveResponse)
        shift = SparseShift.find(graph, self._transform.shift, m.a.dtype)
        self._warn_once(shift.directed)
        if profile is not None:
            profile = _by_head(profile.transpose(0, 1)[None])
        spectral = Polynomial(shift, self.response.coefficients(m))
        out = _sum_heads(self._transform.around(spectral, m, profile), signal.transpose(0, 1)[None])
        return out.squeeze(0).transpose(0, 1)

    def _solve_eigen(
        self,
        signal: Tensor,
        profile: Tensor | None,
        m: ParameterMatrix,
        graph: Graph,
        packed: Tensor | None,
    ) -> Tensor:
        parts = find_partition(graph, signal.device, self.max_dense_nodes)
        self._warn_once(parts.directed)
        if self.num_nodes is not None and parts.sizes != {self.num_nodes}:
            raise self._wrong_size(min(parts.sizes - {self.num_nodes}))

        profiles: list[Tensor | None] = [None] * len(parts.groups)
        if profile is not None and self.num_nodes is None:
            profiles = [_by_head(part) for part in parts.split(profile)]
        elif profile is not None:
            profiles = [_by_head(profile[:, :, None])] * len(parts.groups)

        transform, outs = self._transform, []
        options = transform.shift, transform.needs_rotation, m.a.dtype, signal.device
        stored = None if packed is None else PackedBases(packed)
        for group, part, v in zip(parts.groups, parts.split(signal), profiles, strict=True):
            basis = find_bases(group.members, *options, stored)
            outs.append(_sum_heads(transform.filter(basis, m, self.response(basis, m), v), part))
        return parts.merge(outs)

    @property
    def _has_sparse_solver(self) -> bool:
        return self.num_nodes is None and isinstance(self._transform, GFT)

    def _picks_sparse(self, graph: Graph, basis: Tensor | None) -> bool:
        if self.solver != "auto" or not self._has_sparse_solver:
            return self.solver == "sparse"
        if graph.needs_grad or basis is not None:
            return graph.needs_grad
        # Two dense products beat the recurrence once it would touch N² entries.
        is_dense = self.order * graph.edge_index.size(1) >= graph.num_nodes**2
        return not (is_dense and graph.batch is None and graph.num_nodes <= self.max_dense_nodes)

    def _weights(self) -> list[LazyWeight]:
        return [child for child in self.children() if isinstance(child, LazyWeight)]

    @torch.compiler.disable
    def _fit_input(self, x: Tensor) -> None:
        check_features(x)
        if self.in_channels == -1:
            for weight in self._weights():
                weight.materialize(x.size(-1))
            # A state_dict may have fixed the size already.
            sizes = [w.weight.size(w.lazy_axis) for w in self._weights() if w.lazy_axis is not None]
            self.in_channels = sizes[0] if sizes else x.size(-1)
        if x.size(-1) != self.in_channels:
            raise ValueError(
                f"'x' has shape {list(x.shape)}, but its last axis must have the layer's "
                f"in_channels={self.in_channels}. Pass [N, C] or [B, N, C], or change in_channels."
            )

    def _mask_edges(self, graph: Graph) -> Graph:
        """Applies the edge mask of PyG's Explainer, which sends no messages through this layer."""
        mask = self._edge_mask if self.explain else None
        if mask is None:
            return graph
        mask = mask.sigmoid() if self._apply_sigmoid else mask
        weight = mask if graph.edge_weight is None else mask * graph.edge_weight
        return replace(graph, edge_weight=weight)

    def _warn_once(self, directed: bool) -> None:
        # An explainer masks the two directions of an edge apart; the graph is not to blame.
        if directed and not (self._has_warned or self.explain):
            self._has_warned = True
            warn_directed()

    def _wrong_size(self, size: int) -> ValueError:
        return ValueError(
            f"The layer was built with num_nodes={self.num_nodes}, but got a graph of {size} "
            "nodes. Pass x as [N, C] or [B, N, C], pass 'batch' with a Batch of snapshots, or use "
            "num_nodes=None for graphs of any size."
        )

    def __repr__(self) -> str:
        channels = [self.in_channels, self.out_channels]
        options = {
            "transform": self.transform,
            "shift": self.shift,
            "normalization": self.normalization,
            **({} if self.convention == "invertible" else {"convention": self.convention}),
            **({"order": self.order} if self.num_nodes is None else {"num_nodes": self.num_nodes}),
            "heads": self.heads,
        }
        parts = [str(count) for count in channels if count is not None]
        parts += [f"{name}={value!r}" for name, value in options.items()]
        return f"{type(self).__name__}({', '.join(parts)})"


def _by_head(profile: Tensor) -> Tensor:
    """[G, n, S, K] → [G, n, K, S, 1]."""
    return profile.transpose(2, 3).unsqueeze(-1)


def _sum_heads(operator: Operator, x: Tensor) -> Tensor:
    """[G, n, S, C] → [G, n, S, C]."""
    x = x.unsqueeze(2).contiguous()
    out = operator(x) if x.is_complex() else operator.real(x)
    return out.squeeze(2) if out.size(2) == 1 else out.sum(dim=2)

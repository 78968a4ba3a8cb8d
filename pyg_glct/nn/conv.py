"""The layer."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn import Parameter
from torch_geometric.typing import Adj

from pyg_glct.graph.adj_t import is_adj_t, split_features
from pyg_glct.graph.checks import check_choice, check_count, check_features, check_finite
from pyg_glct.graph.derived import (
    DoubleCover,
    for_both_copies,
    sum_of_copies,
    with_copies_as_nodes,
)
from pyg_glct.graph.devices import HOST
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import random_walk_scale
from pyg_glct.graph.snapshots import by_snapshot, has_snapshots
from pyg_glct.graph.tracing import checking_shapes, is_unchanged
from pyg_glct.kernels.calls import MAX_MIXING, Inputs
from pyg_glct.nn import arguments
from pyg_glct.nn.gates import EdgeGates, read_edge_features
from pyg_glct.nn.lazy import LazyWeight, materialize
from pyg_glct.nn.mixing import ChannelMixing, DirectionGains
from pyg_glct.nn.passing import ShiftPassing
from pyg_glct.nn.profile import FeatureProfile, NodeProfile
from pyg_glct.nn.response import UNPACED_POINTS, CurveResponse, FreeResponse, PacedCurveResponse
from pyg_glct.nn.routes.choice import NEEDS_POLYNOMIAL, Route, choose_route
from pyg_glct.nn.routes.eigen import filter_by_eigenbasis
from pyg_glct.nn.routes.filter import Filter
from pyg_glct.nn.routes.kernel import Fixed, filter_in_kernel
from pyg_glct.nn.routes.operator import filter_by_operator
from pyg_glct.nn.routes.propagate import filter_by_messages
from pyg_glct.nn.routes.sparse import filter_sparse
from pyg_glct.spectral.lookup import MAX_DENSE_NODES
from pyg_glct.spectral.precision import (
    at_least_single,
    cast,
    is_autocast,
    real_part,
    without_autocast,
)
from pyg_glct.spectral.sparse_shift import SparseShift
from pyg_glct.transforms.gft import GFT
from pyg_glct.wiener.search import GridSearchResult


class GLCTWienerConv(ShiftPassing):
    r"""A learnable diagonal filter in a learnable graph linear canonical domain, after Cheng and
    Zhang, "Graph Signal Wiener Filtering in the Linear Canonical Domain".

    .. math::
        \mathbf{X}^{\prime} = \sum_{j=1}^{J} \mathbf{S}_j \mathbf{H}_j \mathbf{A}_j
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
            A number in this place is :obj:`K`, as in :obj:`ChebConv(16, 32, 3)`.
            (default: :obj:`"modulated"`)
        shift (str, optional): :obj:`"laplacian"` or :obj:`"adjacency"`.
            (default: :obj:`"laplacian"`)
        normalization (str, optional): :obj:`"sym"`, :obj:`"rw"`, or :obj:`None` as in the paper.
            (default: :obj:`"sym"`)
        convention (str, optional): :obj:`"invertible"`, or :obj:`"published"` for the chirps and
            the inverse that the paper prints. (default: :obj:`"invertible"`)
        num_nodes (int, optional): If set, every graph has these :math:`N` nodes, and
            :math:`\mathbf{h}` and :math:`\mathbf{v}` have :math:`N` free entries. If not, graphs
            may have any size: :math:`\mathbf{h}` is a curve for each channel, and
            :math:`\mathbf{v}` a bounded linear map of the features. (default: :obj:`None`)
        heads (int, optional): The number :math:`J` of filters to sum. (default: :obj:`1`)
        order (int, optional): The degree of the curve; :obj:`3` reaches as far as
            :obj:`ChebConv(K=4)`. (default: :obj:`3`)
        solver (str, optional): :obj:`"eigen"`, :obj:`"sparse"`, :obj:`"propagate"`, or
            :obj:`"auto"` for the fastest that works. The middle two need :obj:`num_nodes=None`,
            and :obj:`"modulated"` or :obj:`"gft"`. (default: :obj:`"auto"`)
        a, b, d (float, optional): The start values of the parameters of those names, each of
            shape :math:`(J)`. (default: :obj:`2`, :obj:`1`, :obj:`0`)
        K (int, optional): The filter size of :class:`~torch_geometric.nn.conv.ChebConv`. It means
            :obj:`order=K - 1`. (default: :obj:`None`)
        directed (bool, optional): Use the direction of each edge. Every node then has a sending and
            a receiving copy, each with its own :math:`\mathbf{\Theta}`, and the output is the sum
            of the two. (default: :obj:`False`)
        edge_dim (int, optional): The number of edge features, or :obj:`-1` to take it from the
            first input. They scale each edge's coupling by a learned number from -1 to 1. It needs
            what :obj:`solver="sparse"` needs. (default: :obj:`None`)
        cached (bool, optional): Keep the graph of the first call, and ignore the edges, weights
            and batch vector of later ones, as :class:`~torch_geometric.nn.conv.GCNConv` does.
            (default: :obj:`False`)
        bias (bool, optional): Whether to add :math:`\mathbf{b}`. (default: :obj:`True`)
        init (str, optional): :obj:`"default"`, or :obj:`"random"` to draw :obj:`a`, :obj:`b`,
            :obj:`d`, :math:`\mathbf{h}` and :math:`\mathbf{v}` from :math:`\mathcal{N}(0, 1)` as
            the paper does. (default: :obj:`"default"`)
        epsilon (float, optional): The rate of the Laplacian scaling stage of :obj:`"cddhf"`.
            (default: :obj:`1.0`)
        max_dense_nodes (int, optional): The largest graph to decompose. (default: :obj:`10000`)
        **kwargs (optional): Additional arguments of
            :class:`torch_geometric.nn.conv.MessagePassing`.

    Shapes:
        - **input:** node features :math:`(*, |\mathcal{V}|, F_{in})`, edge indices
          :math:`(2, |\mathcal{E}|)` or an adjacency matrix, edge weights of either sign
          :math:`(|\mathcal{E}|)` *(optional)*, edge features :math:`(|\mathcal{E}|, D)`
          *(optional)*, batch vector :math:`(|\mathcal{V}|)` *(optional)*. A dense adjacency matrix,
          the weights and the edge features may have the leading axes of the node features too.
        - **output:** node features :math:`(*, |\mathcal{V}|, F_{out})`

    Example:
        >>> conv = GLCTWienerConv(16, 32)
        >>> conv(torch.randn(3, 16), torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])).shape
        torch.Size([3, 32])
    """

    edge_dim = None  # for pickles of version 0.1.0, which lack the attribute

    @arguments.with_chebconv_places
    def __init__(
        self,
        in_channels: int,
        out_channels: int | None = None,
        transform: str | int = "modulated",
        shift: str = "laplacian",
        normalization: str | None = "sym",
        convention: str = "invertible",
        num_nodes: int | None = None,
        heads: int = 1,
        order: int | None = None,
        solver: str = "auto",
        a: float = 2.0,
        b: float = 1.0,
        d: float = 0.0,
        *,
        K: int | None = None,
        directed: bool = False,
        edge_dim: int | None = None,
        cached: bool = False,
        bias: bool = True,
        init: str = "default",
        epsilon: float = 1.0,
        max_dense_nodes: int = MAX_DENSE_NODES,
        **kwargs: Any,
    ) -> None:
        arguments.check_known(kwargs, GLCTWienerConv.__init__)
        arguments.check_flag("directed", directed)
        super().__init__(cached, directed, **kwargs)
        chosen = arguments.read_transform(transform, shift, normalization, convention, epsilon)
        order = arguments.read_order(order, K)
        arguments.check_sizes(in_channels, out_channels=out_channels, num_nodes=num_nodes)
        if edge_dim not in (None, -1):
            check_count("edge_dim", edge_dim)
        check_count("heads", heads)
        check_count("max_dense_nodes", max_dense_nodes)
        check_choice("solver", solver, ("auto", "eigen", "sparse", "propagate"))
        check_choice("init", init, ("default", "random"))
        check_finite(a=a, b=b, d=d)

        self.in_channels, self.out_channels, self.num_nodes = in_channels, out_channels, num_nodes
        self.transform, self.shift, self.normalization = transform, shift, normalization
        self.convention, self.heads, self.order = convention, heads, order
        self.solver, self.max_dense_nodes, self.edge_dim = solver, max_dense_nodes, edge_dim
        self._transform, self._start, self._random = chosen, (a, b, d), init == "random"
        if solver in ("sparse", "propagate") and not self._is_polynomial:
            raise ValueError(
                f"solver={solver!r} needs num_nodes=None and transform='modulated' or 'gft', but "
                f"got num_nodes={num_nodes} and transform={transform!r}. Use solver='auto'."
            )
        if edge_dim is not None and (solver == "eigen" or not self._is_polynomial):
            raise ValueError(
                "With 'edge_dim' the couplings are learned, and an eigenbasis has no gradient in "
                f"them. {NEEDS_POLYNOMIAL}"
            )

        self.a, self.b, self.d = (Parameter(torch.empty(heads)) for _ in range(3))
        self.response: CurveResponse | FreeResponse
        self.profile: FeatureProfile | NodeProfile | None = None
        copies = 2 if directed else 1  # of each node: a sender and a receiver
        if num_nodes is None:
            channels, mixed = out_channels or in_channels, out_channels is not None
            start = self._random, mixed, directed, b
            curves = CurveResponse if order < UNPACED_POINTS else PacedCurveResponse
            self.response = curves(chosen, heads, order, channels, *start)
            if chosen.has_profile:
                self.profile = FeatureProfile(heads, in_channels, self._random, directed)
        else:
            self.response = FreeResponse(chosen, heads, copies * num_nodes, self._random)
            if chosen.has_profile:
                self.profile = NodeProfile(heads, num_nodes, self._random)
        self.lin: ChannelMixing | DirectionGains | None = None
        if out_channels:
            has_chirps = isinstance(self.profile, FeatureProfile)
            self.lin = ChannelMixing(in_channels, out_channels, copies, has_chirps)
        elif directed:
            self.lin = DirectionGains(in_channels)
        if edge_dim is not None:
            self.gates = EdgeGates(edge_dim)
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
        """Returns all learnable parameters to a new start, and forgets a cached graph."""
        super().reset_parameters()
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
        lambda_max: Tensor | float | None = None,
        edge_attr: Tensor | None = None,
    ) -> Tensor:
        """Filters :obj:`x`. :obj:`basis` takes :obj:`data.eigenbasis` of :class:`AddEigenbasis`.

        With :obj:`edge_dim`, the third argument is taken for :obj:`edge_attr`, unless that is given
        by name too. Without either, the features are the values of a sparse :obj:`adj_t`.

        :obj:`lambda_max` is taken as :class:`~torch_geometric.nn.conv.ChebConv` takes it, and has
        no effect: the layer bounds the spectrum of each graph itself.
        """
        if self.edge_dim is not None and edge_attr is None:
            edge_weight, edge_attr = None, edge_weight
        if self.edge_dim is not None and is_adj_t(edge_index):
            edge_index, edge_attr = split_features(edge_index, edge_attr)
        with checking_shapes():
            self._fit_input(x)
            features = read_edge_features(edge_attr, self.edge_dim)
            stacked = has_snapshots(edge_index, edge_weight)
            stacked = stacked or (features is not None and features.dim() > 2)
            graph = self._read_graph(
                x, edge_index, edge_weight, batch, stacked, features is not None
            )
            if features is not None:
                features = self._fit_edge_features(features, x, graph, stacked)
            if self.num_nodes is not None and graph.batch is None:
                arguments.check_graph_size(graph.num_nodes, self.num_nodes)
        signals = x.flatten(0, -2) if stacked else x
        basis = arguments.read_basis(basis)
        route = self._choose_route(signals, graph, basis is not None, features is not None)
        if route == "kernel":
            out = self._run_in_kernel(signals, graph, features)
        else:
            out = self._run_in_torch(route, signals, graph, features, basis)
        if features is not None:
            self._check_edge_features(graph, features)
        return out.view(*x.shape[:-1], out.size(-1)) if stacked else out

    def _choose_route(self, x: Tensor, graph: Graph, has_basis: bool, gated: bool) -> Route:
        solver = self.solver if self._is_polynomial else "eigen"
        needs_messages = self._needs_messages(can_send=solver != "eigen")
        return choose_route(solver, x, graph, needs_messages, has_basis, gated)

    @torch.compiler.disable  # after a graph break, torch.compile would try this frame on its own
    def _run_in_kernel(self, x: Tensor, graph: Graph, edge_attr: Tensor | None) -> Tensor:
        response, profile, lin, bias = self.response, self.profile, self.lin, self.bias
        single = torch.float32
        assert isinstance(response, CurveResponse)  # only an eigenbasis takes the other kind
        # The kernel does the work of the profile and the mixing, unless someone has changed it.
        if profile is not None and not is_unchanged(profile, FeatureProfile):
            return self._run_in_torch("sparse", x, graph, edge_attr, None)
        is_plain = x.dtype == single and not is_autocast(x)
        if (
            is_plain
            and is_unchanged(lin, ChannelMixing)
            and (weight := lin.weight).numel() <= MAX_MIXING
        ):
            signal, mixing, dtype = None, cast(weight, single), single
        else:
            mixed = x if lin is None else lin(x)
            signal, mixing, dtype = cast(mixed, single), None, mixed.dtype
        gates, kind = self._gates(edge_attr, x, single), self._transform.shift
        shift = SparseShift.find(graph, kind, single, HOST, gates, doubled=self.directed)
        self._warn_once(shift.directed)
        inputs = Inputs(
            signal=signal,
            curves=response(single),
            a=cast(self.a, single),
            b=cast(self.b, single),
            d=cast(self.d, single),
            features=cast(x, single),
            profile_weights=None if profile is None else profile.paced_weight(single),
            bias=None if bias is None else cast(bias, single),
            values=shift.rows.value if shift.learned is None else shift.learned,
            scale=shift.root_degrees if self.normalization == "rw" else None,
            mixing=mixing,
        )
        bound = math.inf if profile is None else profile.bound
        return cast(filter_in_kernel(Fixed(shift, response, bound, self.directed), inputs), dtype)

    def _run_in_torch(
        self, route: Route, x: Tensor, graph: Graph, edge_attr: Tensor | None, basis: Tensor | None
    ) -> Tensor:
        mixed = x if self.lin is None else self.lin(x)
        if mixed.layout != torch.strided:  # compiled by torch 2.6, a needless to_dense detaches
            mixed = mixed.to_dense()
        with without_autocast(x):
            signal = at_least_single(mixed)
            spec = self._make_filter(x, edge_attr, real_part(signal).dtype)
            out = self._filter(route, signal, graph, spec, basis)
        out = cast(out, mixed.dtype).contiguous()
        return out if self.bias is None else out + cast(self.bias, out.dtype)

    def _gates(self, edge_attr: Tensor | None, x: Tensor, dtype: torch.dtype) -> Tensor | None:
        if edge_attr is None:
            return None
        with without_autocast(x):
            return self.gates(cast(edge_attr, dtype).to(x.device))

    def _make_filter(self, x: Tensor, edge_attr: Tensor | None, dtype: torch.dtype) -> Filter:
        a, b, d = (cast(parameter, dtype) for parameter in (self.a, self.b, self.d))
        profile = None if self.profile is None else cast(self.profile(at_least_single(x)), dtype)
        if profile is not None and self.directed:
            profile = for_both_copies(profile)
        weight, gates = self.response(dtype), self._gates(edge_attr, x, dtype)
        return Filter(self._transform, self.response, weight, a, b, d, profile, gates)

    def _filter(
        self, route: Route, signal: Tensor, graph: Graph, spec: Filter, basis: Tensor | None
    ) -> Tensor:
        if self.directed:
            graph, signal = DoubleCover.of(graph), with_copies_as_nodes(signal)
        if self.normalization == "rw":
            self._check_graph(graph)
            scale = random_walk_scale(graph.on(signal.device), spec.a.dtype)
            out = self._solve(route, signal * scale, graph, spec, basis) / scale
        else:
            out = self._solve(route, signal, graph, spec, basis)
        return sum_of_copies(out) if self.directed else out

    def _solve(
        self, route: Route, signal: Tensor, graph: Graph, spec: Filter, basis: Tensor | None
    ) -> Tensor:
        if route == "propagate":
            self._check_graph(graph)
            watched = self._needs_messages(can_send=True)
            return filter_by_messages(signal, graph, spec, self._send, watched)
        if route == "operator":
            return filter_by_operator(signal, graph, spec)
        if signal.numel() == 0:
            self._check_graph(graph)
            # DDP waits for a gradient from every parameter, also where a batch is empty.
            return signal + 0 * sum(parameter.sum() for parameter in self.parameters())
        if route == "sparse":
            out, directed = filter_sparse(signal, graph, spec)
        else:
            graph = self._mask_weights(graph)
            out, directed = filter_by_eigenbasis(signal, graph, spec, basis, self.max_dense_nodes)
        self._warn_once(directed)
        return out

    @property
    def _is_polynomial(self) -> bool:
        return self.num_nodes is None and isinstance(self._transform, GFT)

    def _weights(self) -> list[LazyWeight]:
        return [child for child in self.children() if isinstance(child, LazyWeight)]

    def _fit_input(self, x: Tensor) -> None:
        check_features(x)
        if self.in_channels == -1:
            weights = [weight for weight in self._weights() if not isinstance(weight, EdgeGates)]
            self.in_channels = materialize(weights, x.size(-1))
        arguments.check_axes(x, self.in_channels, self.node_dim)

    def _fit_edge_features(
        self, features: Tensor, x: Tensor, graph: Graph, stacked: bool
    ) -> Tensor:
        """As [E, D], with a row for each edge of `graph`."""
        if self.edge_dim == -1:
            self.edge_dim = materialize([self.gates], features.size(-1))
        rows = by_snapshot("'edge_attr'", features, list(x.shape[:-2]), 2) if stacked else features
        if rows.size(0) != graph.edge_index.size(1):
            raise ValueError(
                f"'edge_attr' has shape {list(features.shape)}, which is not one row per edge. "
                "Pass the features that belong to this 'edge_index', in its order."
            )
        return rows

    def __repr__(self) -> str:
        channels = [self.in_channels, self.out_channels]
        options = {
            "transform": self.transform,
            "shift": self.shift,
            "normalization": self.normalization,
            **({} if self.convention == "invertible" else {"convention": self.convention}),
            **({"order": self.order} if self.num_nodes is None else {"num_nodes": self.num_nodes}),
            "heads": self.heads,
            **({"directed": True} if self.directed else {}),
            **({} if self.edge_dim is None else {"edge_dim": self.edge_dim}),
        }
        parts = [str(count) for count in channels if count is not None]
        parts += [f"{name}={value!r}" for name, value in options.items()]
        return f"{type(self).__name__}({', '.join(parts)})"

"""The layer."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn import Parameter
from torch.nn.parameter import is_lazy
from torch_geometric.typing import Adj, PairTensor

from pyg_glct.graph.checks import check_choice, check_count, check_features, check_finite
from pyg_glct.graph.derived import (
    DoubleCover,
    for_both_copies,
    sum_of_copies,
    with_copies_as_nodes,
)
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.numeric import as_dense
from pyg_glct.graph.shift import random_walk_scale
from pyg_glct.graph.tracing import checking_shapes, has_values, is_unchanged
from pyg_glct.kernels.calls import MAX_MIXING, Inputs
from pyg_glct.nn import arguments
from pyg_glct.nn.bipartite import Pair, widest
from pyg_glct.nn.domain import Domain, count_nodes
from pyg_glct.nn.gates import EdgeGates
from pyg_glct.nn.given_basis import read_basis
from pyg_glct.nn.heads import starts_of_heads
from pyg_glct.nn.lazy import LazyWeight, materialize
from pyg_glct.nn.low import FILTER_START_GAIN, LowPart
from pyg_glct.nn.mixing import ChannelMixing, make_mixing, mix
from pyg_glct.nn.parts import Parts
from pyg_glct.nn.profile import FeatureProfile, KnownProfile, NodeProfile
from pyg_glct.nn.reading import GraphReader, Reading
from pyg_glct.nn.response import UNPACED_POINTS, CurveResponse, FreeResponse, PacedCurveResponse
from pyg_glct.nn.routes.accelerator import AcceleratorStep
from pyg_glct.nn.routes.choice import NEEDS_POLYNOMIAL, Route, choose_route
from pyg_glct.nn.routes.eigen import filter_by_eigenbasis
from pyg_glct.nn.routes.filter import Filter
from pyg_glct.nn.routes.gates_kernel import gated_values
from pyg_glct.nn.routes.kernel import KernelStep
from pyg_glct.nn.routes.low import LowCall, filter_low
from pyg_glct.nn.routes.low_kernel import project_in_kernel
from pyg_glct.nn.routes.operator import filter_by_operator
from pyg_glct.nn.routes.propagate import filter_by_messages
from pyg_glct.nn.routes.sparse import filter_sparse
from pyg_glct.spectral.couplings import Couplings, find_shift
from pyg_glct.spectral.lookup import MAX_DENSE_NODES
from pyg_glct.spectral.own import OwnBasis
from pyg_glct.spectral.precision import (
    at_least_single,
    cast,
    is_autocast,
    real_part,
    without_autocast,
)
from pyg_glct.spectral.stored import StoredBasis
from pyg_glct.transforms.gft import GFT
from pyg_glct.transforms.table import read_profile
from pyg_glct.wiener.search import GridSearchResult


class GLCTWienerConv(GraphReader):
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

    By default :math:`\mathbf{h}` is a polynomial, which reaches :obj:`order` hops. With
    :obj:`num_eigenvectors` the layer adds a low part, which reaches the whole graph through its
    :math:`k` smoothest eigenvectors :math:`\mathbf{U}_k`:

    .. math::
        e^{-i \mathbf{V}} \odot \mathbf{U}_k \, \mathrm{diag}(\mathbf{g}) \, \mathbf{U}_k^\top
        (e^{i \mathbf{V}} \odot \mathbf{X} \mathbf{\Theta}_2).

    Args:
        in_channels (int or tuple): The size of each input sample, or :obj:`-1` to take it from the
            first input. With :obj:`directed`, a pair gives the sizes of sources and targets.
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
            :obj:`"auto"` for the fastest that works. The middle two need :obj:`"modulated"` or
            :obj:`"gft"`, with :obj:`num_nodes=None` or :obj:`num_eigenvectors`.
            (default: :obj:`"auto"`)
        a, b, d (float, optional): The start values of the parameters of those names, each of
            shape :math:`(J)`. Where the heads would otherwise stay alike, only the first starts
            there. (default: :obj:`2`, :obj:`1`, :obj:`0`)
        K (int, optional): The filter size of :class:`~torch_geometric.nn.conv.ChebConv`. It means
            :obj:`order=K - 1`. (default: :obj:`None`)
        num_eigenvectors (int, optional): The number :math:`k` of eigenvectors of each connected
            piece, for :obj:`"modulated"` or :obj:`"gft"` on graphs of any size. The gains
            :math:`\mathbf{g}` are a curve for each channel, or with :obj:`num_nodes` :math:`k` free
            numbers. (default: :obj:`None`)
        profile (torch.Tensor, optional): A known :math:`\mathbf{v}` of shape :math:`(N)`, which
            is then not learned. It needs :obj:`num_nodes`. With the squares of the nodes'
            positions, :math:`\xi_3` is a chirp rate. (default: :obj:`None`)
        directed (bool, optional): Use the direction of each edge. Every node then has a sending and
            a receiving copy, each with its own :math:`\mathbf{\Theta}`, and the output is the sum
            of the two. It also lets the layer take a pair of node types. (default: :obj:`False`)
        edge_dim (int, optional): The number of edge features, or :obj:`-1` to take it from the
            first input. They scale each edge's coupling by a learned number from -1 to 1. It needs
            what :obj:`solver="sparse"` needs. (default: :obj:`None`)
        add_self_loops (bool, optional): Give each node that has none a self-loop of weight 1.
            Unlike :class:`~torch_geometric.nn.conv.GCNConv`, the layer does so only if asked.
            (default: the value of :obj:`improved`)
        improved (bool, optional): Let those self-loops weigh 2. (default: :obj:`False`)
        normalize (bool, optional): :obj:`False` means :obj:`normalization=None`.
            (default: :obj:`True`)
        cached (bool, optional): Keep the graph of the first call, and ignore the edges, weights
            and batch vector of later ones, as :class:`~torch_geometric.nn.conv.GCNConv` does.
            (default: :obj:`False`)
        bias (bool, optional): Whether to add :math:`\mathbf{b}`. (default: :obj:`True`)
        init (str, optional): :obj:`"default"`, or :obj:`"random"` to draw :obj:`a`, :obj:`b`,
            :obj:`d`, :math:`\mathbf{h}` and :math:`\mathbf{v}` from :math:`\mathcal{N}(0, 1)` as
            the paper does. (default: :obj:`"default"`)
        epsilon (float, optional): The rate of the Laplacian scaling stage of :obj:`"cddhf"`.
            (default: :obj:`1.0`)
        max_dense_nodes (int, optional): The largest graph to decompose in full.
            (default: :obj:`10000`)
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

    num_eigenvectors = None  # for released pickles, which may lack it

    @arguments.with_foreign_places
    def __init__(
        self,
        in_channels: int | tuple[int, int],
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
        num_eigenvectors: int | None = None,
        profile: Tensor | None = None,
        directed: bool = False,
        edge_dim: int | None = None,
        add_self_loops: bool | None = None,
        improved: bool = False,
        normalize: bool = True,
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
        self.add_self_loops = arguments.read_self_loops(add_self_loops, improved)
        normalization = arguments.read_normalization(normalization, normalize)
        self.improved, self.normalize = improved, normalization is not None
        chosen = arguments.read_transform(transform, shift, normalization, convention, epsilon)
        order = arguments.read_order(order, K)
        arguments.check_sizes(out_channels=out_channels, num_nodes=num_nodes)
        arguments.check_eigenvectors(num_eigenvectors, chosen, edge_dim)
        if edge_dim not in (None, -1):
            check_count("edge_dim", edge_dim)
        check_count("heads", heads)
        check_count("max_dense_nodes", max_dense_nodes)
        check_choice("solver", solver, ("auto", "eigen", "sparse", "propagate"))
        check_choice("init", init, ("default", "random"))
        check_finite(a=a, b=b, d=d)

        self.out_channels, self.num_nodes = out_channels, num_nodes
        self.in_channels = arguments.read_channels(
            in_channels, self._takes_pairs, bool(out_channels)
        )
        in_channels = widest(self.in_channels)
        self.transform, self.shift, self.normalization = transform, shift, normalization
        self.convention, self.heads, self.order = convention, heads, order
        self.solver, self.max_dense_nodes, self.edge_dim = solver, max_dense_nodes, edge_dim
        self.num_eigenvectors = num_eigenvectors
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
        self.profile: FeatureProfile | NodeProfile | KnownProfile | None = None
        copies = 2 if directed else 1  # of each node: a sender and a receiver
        if num_nodes is None or num_eigenvectors is not None:
            channels, mixed = out_channels or in_channels, out_channels is not None
            start = self._random, mixed, directed, b, self._polynomial_start_gain
            curves = CurveResponse if order < UNPACED_POINTS else PacedCurveResponse
            self.response = curves(chosen, heads, order, channels, *start)
        else:
            self.response = FreeResponse(chosen, heads, copies * num_nodes, self._random)
        if profile is not None:
            self.profile = KnownProfile(heads, read_profile(profile, chosen, num_nodes))
        elif chosen.has_profile and num_nodes is None:
            self.profile = FeatureProfile(heads, in_channels, self._random, directed)
        elif chosen.has_profile and num_nodes is not None:
            self.profile = NodeProfile(heads, num_nodes, self._random)
        has_chirps = isinstance(self.profile, FeatureProfile)
        self.lin = make_mixing(in_channels, out_channels, directed, has_chirps)
        if edge_dim is not None:
            self.gates = EdgeGates(edge_dim)
        if num_eigenvectors is not None:
            self.low = LowPart(
                in_channels,
                out_channels,
                num_eigenvectors,
                heads=heads,
                has_chirps=chosen.has_profile,
                is_free=num_nodes is not None,
                directed=directed,
                random=self._random,
            )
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
        span = self.profile.span if isinstance(self.profile, KnownProfile) else 0.0
        starts = starts_of_heads(self._start, self.heads, self._transform, span)
        for entry, start in zip((self.a, self.b, self.d), zip(*starts, strict=True), strict=True):
            if self._random:
                torch.nn.init.normal_(entry)
            else:
                entry.detach().copy_(entry.new_tensor(start))
        for weight in self._weights():
            weight.reset_parameters()
        if self.bias is not None:
            torch.nn.init.zeros_(self.bias)

    def forward(
        self,
        x: Tensor | PairTensor,
        edge_index: Adj,
        edge_weight: Tensor | None = None,
        batch: Tensor | PairTensor | None = None,
        basis: Tensor | Sequence[Tensor] | None = None,
        lambda_max: Tensor | float | None = None,
        edge_attr: Tensor | None = None,
    ) -> Tensor:
        r"""Filters :obj:`x`. :obj:`basis` takes :obj:`data.eigenbasis` of :class:`AddEigenbasis`.

        With :obj:`num_eigenvectors`, :obj:`basis` may also be your own :obj:`(values, vectors)`,
        of shapes :math:`(k)` and :math:`(|\mathcal{V}|, k)`, orthonormal and from smooth to rough.

        With :obj:`directed`, :obj:`x` and :obj:`batch` may be pairs for two node types. The output
        then has a row for each target.

        With :obj:`edge_dim`, the third argument is taken for :obj:`edge_attr`, unless that is given
        by name too. Without either, the features are the values of a sparse :obj:`adj_t`.

        :obj:`lambda_max` is taken as :class:`~torch_geometric.nn.conv.ChebConv` takes it, and has
        no effect: the layer bounds the spectrum of each graph itself.
        """
        x, graph, features, stacked, targets = self._read_input(
            x, edge_index, edge_weight, batch, edge_attr
        )
        signals = x.flatten(0, -2) if stacked else x
        dense, truncated = None, None
        if basis is not None:
            is_weighted = (edge_weight if self.add_self_loops else graph.edge_weight) is not None
            dense, truncated = read_basis(basis, self.num_eigenvectors, is_weighted)
        route = self._choose_route(signals, graph, dense is not None, features is not None)
        if route in ("kernel", "accelerator"):
            out = self._run_as_one_step(route == "kernel", signals, graph, features)
        else:
            out = self._run_in_torch(route, signals, graph, features, dense)
        if self.num_eigenvectors is not None:
            snapshots = math.prod(x.shape[:-2]) if stacked else 1
            out = out + cast(self._run_low_part(signals, graph, truncated, snapshots), out.dtype)
        out = out.view(*x.shape[:-1], out.size(-1)) if stacked else out
        return out if targets is None else out[..., targets, :]

    def spectrum(
        self,
        x: Tensor | PairTensor,
        edge_index: Adj,
        edge_weight: Tensor | None = None,
        batch: Tensor | PairTensor | None = None,
        *,
        edge_attr: Tensor | None = None,
        mixed: bool = False,
    ) -> Tensor:
        r"""The signal in each head's own domain, :math:`\mathbf{A}_j \mathbf{X}`.

        With :obj:`mixed` it is :math:`\mathbf{A}_j \mathbf{X} \mathbf{\Theta}`, which is what the
        gains multiply. A layer with :obj:`num_eigenvectors` always mixes.

        Returns:
            Complex coefficients of shape :math:`(J, *, K, F)`, whose heads and rows are those of
            :meth:`frequency_response`.

        Example:
            >>> conv = GLCTWienerConv(2, transform="gfrft", heads=4)
            >>> conv.spectrum(torch.randn(3, 2), torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])).shape
            torch.Size([4, 3, 2])
        """
        reading = self._read_input(x, edge_index, edge_weight, batch, edge_attr, keep=False)
        x = at_least_single(as_dense(reading.x))
        with without_autocast(x):
            return self._find_domain(reading._replace(x=x)).spectrum(x, mixed)

    def frequency_response(
        self,
        edge_index: Adj | None = None,
        edge_weight: Tensor | None = None,
        batch: Tensor | None = None,
        *,
        edge_attr: Tensor | None = None,
        num_nodes: int | tuple[int, int] | None = None,
    ) -> tuple[Tensor, Tensor]:
        r"""The graph's frequencies, and the diagonal of :math:`\mathbf{H}` that goes with them.

        There is a row for each node, or two with :obj:`directed`, and graph follows graph. With
        :obj:`num_eigenvectors` the rows are those of each piece's eigenvectors, and :math:`J` more
        heads follow, for the low part. Without a graph, a polynomial gives its whole curve.

        :obj:`num_nodes` is needed if the last nodes have no edges, or as a pair for two types.

        Returns:
            The shift's eigenvalues, of shape :math:`(K)` and from smooth to rough, and complex
            gains of shape :math:`(J, K, F_{out})`.

        Example:
            >>> edge_index = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
            >>> frequencies, gains = GLCTWienerConv(2, 8).frequency_response(edge_index)
            >>> frequencies.abs().round(), gains.shape
            (tensor([0., 1., 2.]), torch.Size([1, 3, 8]))
        """
        if any(is_lazy(weight) for weight in self.parameters()):
            raise ValueError("The layer's sizes wait for its first input. Call it once first.")
        like = at_least_single(self.a.detach())
        with without_autocast(like):
            if edge_index is None:
                domain = Domain.of_no_graph(self._parts(), like)
            else:
                weight = edge_weight if self.edge_dim is None else None
                sizes = count_nodes(edge_index, weight, batch, num_nodes, self.num_nodes)
                blanks = [like.new_empty(size, 0) for size in sizes]  # signals with no channels
                pair = Pair(*blanks) if len(sizes) == 2 else None
                arguments.check_node_types(len(sizes), self.in_channels, self._takes_pairs)
                given = edge_index, edge_weight, batch, edge_attr
                reading = self._read_edges(torch.cat(blanks), pair, *given, keep=False)
                domain = self._find_domain(reading)
            return domain.frequencies(), domain.gains(self.out_channels or widest(self.in_channels))

    def _find_domain(self, reading: Reading) -> Domain:
        self._check_graph(reading.graph)
        if self.num_nodes is not None:
            arguments.check_batch_sizes(reading.graph, self.num_nodes)
        limits = self.num_eigenvectors, self.max_dense_nodes
        return Domain.of(self._parts(), reading, self.normalization == "rw", *limits)

    def _read_input(
        self, x: Any, edges: Adj, edge_weight: Any, batch: Any, edge_attr: Any, keep: bool = True
    ) -> Reading:
        if isinstance(edges, Graph):  # the denoiser reads its graph once, for all of its layers
            return Reading(x, edges, None, False, None)
        pair = Pair.read(x) if isinstance(x, (tuple, list)) else None
        with checking_shapes():
            x = self._fit_input(x, pair)
            reading = self._read_edges(x, pair, edges, edge_weight, batch, edge_attr, keep)
            if self.edge_dim == -1 and reading.features is not None:
                self.edge_dim = materialize([self.gates], reading.features.size(-1))
            if self.num_nodes is not None and self._is_polynomial and not reading.graph.is_fixed:
                arguments.check_batch_sizes(reading.graph, self.num_nodes)
        return reading

    def _choose_route(self, x: Tensor, graph: Graph, has_basis: bool, gated: bool) -> Route:
        solver = self.solver if self._is_polynomial else "eigen"
        needs_messages = self._needs_messages(can_send=solver != "eigen")
        return choose_route(solver, x, graph, needs_messages, has_basis, gated)

    @torch.compiler.disable  # after a graph break, torch.compile would try this frame on its own
    def _run_as_one_step(
        self, in_kernel: bool, x: Tensor, graph: Graph, edge_attr: Tensor | None
    ) -> Tensor:
        response, profile, lin, bias = self.response, self.profile, self.lin, self.bias
        single = torch.float32
        assert isinstance(response, CurveResponse)  # only an eigenbasis takes the other kind
        # The step does the work of the profile and the mixing, unless someone has changed it.
        is_served = in_kernel or AcceleratorStep.serves(response, profile is not None)
        if not is_served or (profile is not None and not is_unchanged(profile, FeatureProfile)):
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
        options = graph, self._transform.shift, single, x.device, self.directed
        if edge_attr is None:
            shift = find_shift(*options)
            self._warn_once(shift.directed)
        else:
            couplings = Couplings.find(*options)
            shift = couplings.matrix.with_values(gated_values(couplings, self.gates, edge_attr))
            self._warn_once(shift.directed)
            self._check_edge_features(graph, edge_attr, couplings.reverse_edges)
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
        step = KernelStep if in_kernel else AcceleratorStep
        return cast(step(shift, response, bound, self.directed)(inputs), dtype)

    def _run_in_torch(
        self, route: Route, x: Tensor, graph: Graph, edge_attr: Tensor | None, basis: Tensor | None
    ) -> Tensor:
        mixed = mix(self.lin, x)
        with without_autocast(x):
            signal = at_least_single(mixed)
            spec = self._parts().filter(x, graph, edge_attr, real_part(signal).dtype)
            out = self._filter(signal, graph, partial(self._solve, route, spec, basis))
        if edge_attr is not None:
            self._check_edge_features(graph, edge_attr)
        out = cast(out, mixed.dtype).contiguous()
        return out if self.bias is None else out + cast(self.bias, out.dtype)

    def _run_low_part(
        self, x: Tensor, graph: Graph, basis: StoredBasis | OwnBasis | None, snapshots: int
    ) -> Tensor:
        assert self.num_eigenvectors is not None
        mixed, phases = project_in_kernel(self.low, x) or (mix(self.low.lin, x), None)
        if has_values(x) and mixed.numel() == 0:  # as in `_solve`, every parameter gets a gradient
            return mixed.new_zeros(()) + 0 * sum(weight.sum() for weight in self.low.parameters())
        with without_autocast(x):
            signal = at_least_single(mixed)
            dtype = real_part(signal).dtype
            if phases is None:
                phases = self._parts().low_phases(x, graph.batch, dtype)
            elif self.directed:
                phases = for_both_copies(phases)
            options = self._transform.shift, self.num_eigenvectors, basis, snapshots
            call = LowCall(self.low.make_filter(dtype), phases, *options)
            graph = graph if isinstance(basis, OwnBasis) else self._mask_weights(graph)
            return self._filter(signal, graph, partial(filter_low, call))

    def _filter(
        self, signal: Tensor, graph: Graph, solve: Callable[[Tensor, Graph], Tensor]
    ) -> Tensor:
        """Turns directions and the random walk into a symmetric shift, which `solve` filters on."""
        if self.directed:
            graph, signal = DoubleCover.of(graph), with_copies_as_nodes(signal)
        if self.normalization == "rw":
            self._check_graph(graph)
            scale = random_walk_scale(graph.on(signal.device), real_part(signal).dtype)
            out = solve(signal * scale, graph) / scale
        else:
            out = solve(signal, graph)
        return sum_of_copies(out) if self.directed else out

    def _solve(
        self, route: Route, spec: Filter, basis: Tensor | None, signal: Tensor, graph: Graph
    ) -> Tensor:
        if route == "propagate":
            if self.normalization != "rw":  # for which `_filter` has checked the graph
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
        return self.num_eigenvectors is not None or (
            self.num_nodes is None and isinstance(self._transform, GFT)
        )

    @property
    def _takes_pairs(self) -> bool:
        return self.directed and self.num_nodes is None and not self.add_self_loops

    @property
    def _polynomial_start_gain(self) -> float:
        """A filter starts with a gain of 1 for the smoothest signal, in its two parts together."""
        if self.num_eigenvectors is None:
            return 1.0
        if self.num_nodes is not None:  # it starts as the paper's filter, on its weights alone
            return 0.0
        return 1.0 if self.out_channels else FILTER_START_GAIN

    def _parts(self) -> Parts:
        gates = None if self.edge_dim is None else self.gates
        low = None if self.num_eigenvectors is None else self.low
        learned = (self.a, self.b, self.d), self.response, self.profile, self.lin, gates, low
        return Parts(self._transform, *learned, self.num_nodes is not None, self.directed)

    def _weights(self) -> list[LazyWeight]:
        return [child for child in self.modules() if isinstance(child, LazyWeight)]

    def _fit_input(self, x: Tensor, pair: Pair | None) -> Tensor:
        if pair is None:
            check_features(x)
        else:
            arguments.check_pair(pair.channels, self._takes_pairs, bool(self.out_channels))
            x = pair.features()
        if self.in_channels == -1:
            weights = [weight for weight in self._weights() if not isinstance(weight, EdgeGates)]
            width = materialize(weights, x.size(-1))
            self.in_channels = pair.channels if pair is not None and width == x.size(-1) else width
        arguments.check_axes(x, pair, self.in_channels, self.node_dim)
        return x

    def __repr__(self) -> str:
        channels = [self.in_channels, self.out_channels]
        options = {
            "transform": self.transform,
            "shift": self.shift,
            "normalization": self.normalization,
            **({} if self.convention == "invertible" else {"convention": self.convention}),
            **({"order": self.order} if self.num_nodes is None else {"num_nodes": self.num_nodes}),
            **({"num_eigenvectors": self.num_eigenvectors} if self.num_eigenvectors else {}),
            "heads": self.heads,
            **({"directed": True} if self.directed else {}),
            **({"add_self_loops": True} if self.add_self_loops else {}),
            **({"improved": True} if self.improved else {}),
            **({} if self.edge_dim is None else {"edge_dim": self.edge_dim}),
        }
        parts = [str(count) for count in channels if count is not None]
        parts += [f"{name}={value!r}" for name, value in options.items()]
        return f"{type(self).__name__}({', '.join(parts)})"

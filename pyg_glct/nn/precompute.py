"""The PyG transform that computes eigenbases ahead of time."""

import warnings

import torch
from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.transforms import BaseTransform

from pyg_glct.graph.checks import check_count
from pyg_glct.graph.devices import HOST, on_host
from pyg_glct.graph.graph import Graph
from pyg_glct.graph.shift import Shift
from pyg_glct.spectral.functional import read_for_layer
from pyg_glct.spectral.lookup import MAX_DENSE_NODES, find_bases, only_member
from pyg_glct.spectral.packing import pack
from pyg_glct.spectral.pieces import basis_dtype, pieces_of_one
from pyg_glct.spectral.stored import StoredBasis


class AddEigenbasis(BaseTransform):
    r"""Stores a graph's eigenbasis as :obj:`data.eigenbasis`, for use as a :obj:`pre_transform`.

    Pass it to the layer as :obj:`basis`, and no graph is decomposed during training. It is a
    byte vector, so graphs of any size collate. It holds :math:`8 N^2` bytes, twice that with
    :obj:`rotation`, and a hash of the graph: the layer refuses the basis of other edges.

    With :obj:`num_eigenvectors` it is a tuple of tensors, which collates too, and which an exported
    model takes as an input. It holds about :math:`4 N k` bytes, for a graph of any size.

    The weights are :obj:`data.edge_weight`. If there is none, and :obj:`data.edge_attr` has one
    number per edge, both bases are stored: the layer may get :obj:`edge_attr` as weights, or none.

    Args:
        shift, normalization, num_eigenvectors, directed, max_dense_nodes: As in the
            :class:`GLCTWienerConv` that will use it.
        rotation (bool, optional): Also store the decomposition behind :math:`\mathbf{F}^\alpha`,
            which :obj:`"gfrft"`, :obj:`"cddhf"` and the adjacency :obj:`"cm-cc-cm"` need.
            (default: :obj:`True`)

    Example:
        >>> from pyg_glct import GLCTWienerConv
        >>> data = Data(x=torch.randn(2, 4), edge_index=torch.tensor([[0, 1], [1, 0]]))
        >>> data = AddEigenbasis()(data)
        >>> conv = GLCTWienerConv(4, transform="gfrft")
        >>> conv(data.x, data.edge_index, basis=data.eigenbasis).shape
        torch.Size([2, 4])
    """

    _directed, _num_eigenvectors = False, None  # for released pickles, which may lack them

    def __init__(
        self,
        shift: str = "laplacian",
        normalization: str | None = "sym",
        *,
        num_eigenvectors: int | None = None,
        directed: bool = False,
        rotation: bool = True,
        max_dense_nodes: int = MAX_DENSE_NODES,
    ) -> None:
        if num_eigenvectors is not None:
            check_count("num_eigenvectors", num_eigenvectors)
        self._shift, self._rotation = Shift.of_layer(shift, normalization), rotation
        self._num_eigenvectors = num_eigenvectors
        self._max_dense_nodes, self._directed = max_dense_nodes, directed

    def forward(self, data: Data) -> Data:
        if not isinstance(data, Data):
            raise TypeError(
                f"AddEigenbasis takes a Data object with one type of node, but got "
                f"{type(data).__name__}. Leave it out: the layer then caches each basis itself."
            )
        edges = data.adj_t if "adj_t" in data and data.edge_index is None else data.edge_index
        records = self._record(
            read_for_layer(edges, data.edge_weight, data.num_nodes, self._directed)
        )
        if data.edge_weight is None and data.edge_attr is not None and edges is data.edge_index:
            # It may be a weight or a feature, and only the call of the layer will tell.
            records += self._weighted_records(data)
        data.eigenbasis = torch.cat(records) if self._num_eigenvectors is None else tuple(records)
        return data

    def _record(self, graph: Graph) -> list[Tensor]:
        if self._num_eigenvectors is not None:
            parts, options = pieces_of_one(graph), (self._shift, self._num_eigenvectors)
            with on_host():
                stored = StoredBasis.compute(parts, graph.num_nodes, *options, basis_dtype(graph))
            return [tensor.to(graph.edge_index.device) for tensor in stored]
        member = only_member(graph, self._max_dense_nodes)
        basis = find_bases([member], self._shift, self._rotation, torch.float64, HOST)
        return [pack(basis, member, self._shift)]

    def _weighted_records(self, data: Data) -> list[Tensor]:
        try:
            graph = read_for_layer(data.edge_index, data.edge_attr, data.num_nodes, self._directed)
            graph.check_values(signed=True)
        except (ValueError, TypeError):
            warnings.warn(
                "'edge_attr' is not one finite weight per edge, so AddEigenbasis takes the "
                "graph as unweighted. To weight it, set data.edge_weight first.",
                stacklevel=2,
            )
            return []
        return self._record(graph)

    def __repr__(self) -> str:
        # PyG compares this text to notice that a processed data set is out of date.
        count = self._num_eigenvectors
        kind = f"rotation={self._rotation}" if count is None else f"num_eigenvectors={count}"
        return (
            f"{type(self).__name__}(shift={self._shift.kind!r}, "
            f"normalization={self._shift.normalization!r}, {kind}"
            f"{', directed=True' if self._directed else ''})"
        )

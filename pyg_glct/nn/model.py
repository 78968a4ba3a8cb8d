"""The ready model."""

from collections.abc import Sequence
from typing import Any, Final, NoReturn

from torch import Tensor
from torch_geometric.nn.models.basic_gnn import BasicGNN
from torch_geometric.typing import Adj

from pyg_glct.nn.conv import GLCTWienerConv


class GLCTWienerNet(BasicGNN):
    r"""A stack of :class:`GLCTWienerConv` layers, built as PyG builds
    :class:`~torch_geometric.nn.models.GCN`. Unlike that, it hands :obj:`batch` to its layers.

    Args:
        in_channels (int or tuple): The size of each input sample, or :obj:`-1` to take it from the
            first input.
        hidden_channels (int): The size of each hidden sample.
        num_layers (int): The number of layers.
        out_channels (int, optional): The size of each output sample.
            (default: :obj:`hidden_channels`)
        dropout, act, act_first, act_kwargs, norm, norm_kwargs, jk: As in
            :class:`~torch_geometric.nn.models.GCN`.
        **kwargs (optional): The arguments of every :class:`GLCTWienerConv`.

    Example:
        >>> import torch
        >>> model = GLCTWienerNet(8, 16, num_layers=2, out_channels=4, transform="gfrft")
        >>> edge_index = torch.tensor([[0, 1, 2, 3], [1, 0, 3, 2]])
        >>> model(torch.randn(4, 8), edge_index, batch=torch.tensor([0, 0, 1, 1])).shape
        torch.Size([4, 4])
    """

    supports_edge_weight: Final[bool] = True
    supports_edge_attr: Final[bool] = True

    def init_conv(
        self, in_channels: int | tuple[int, int], out_channels: int, **kwargs: Any
    ) -> GLCTWienerConv:
        return GLCTWienerConv(in_channels, out_channels, **kwargs)

    def forward(
        self,
        x: Tensor,
        edge_index: Adj,
        edge_weight: Tensor | None = None,
        edge_attr: Tensor | None = None,
        batch: Tensor | None = None,
        batch_size: int | None = None,
        num_sampled_nodes_per_hop: list[int] | None = None,
        num_sampled_edges_per_hop: list[int] | None = None,
        basis: Tensor | Sequence[Tensor] | None = None,
    ) -> Tensor:
        r"""Every layer gets the edges, their weights and features, :obj:`batch` and :obj:`basis`.

        :obj:`batch_size` is for norms that work graph by graph. The numbers for each hop have no
        effect: a layer reaches several hops, so trimming a sampled graph would change its output.
        """
        outputs = []
        for place, (conv, norm) in enumerate(zip(self.convs, self.norms, strict=True), start=1):
            x = conv(x, edge_index, edge_weight, batch, basis, edge_attr=edge_attr)
            if place < self.num_layers or self.jk_mode is not None:
                x = self._between_layers(x, norm, batch, batch_size)
                outputs.append(x)
        if hasattr(self, "jk"):
            x = self.jk(outputs)
        return self.lin(x) if hasattr(self, "lin") else x

    def _between_layers(
        self, x: Tensor, norm: Any, batch: Tensor | None, batch_size: int | None
    ) -> Tensor:
        act = self.act or (lambda values: values)
        by_graph = (batch, batch_size) if self.supports_norm_batch else ()
        return self.dropout(norm(act(x), *by_graph) if self.act_first else act(norm(x, *by_graph)))

    def inference_per_layer(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise NotImplementedError(
            "Layer-wise inference shows each layer one hop, but GLCTWienerConv reaches further. "
            "Call the model on the whole graph under torch.no_grad(), or on sampled subgraphs."
        )

"""A deep Wiener filter: stages of the layer that correct a noisy signal, or an estimate of it."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from pyg_glct.graph.averaging import neighbour_mean
from pyg_glct.graph.checks import check_count
from pyg_glct.graph.graph import Graph
from pyg_glct.nn.conv import GLCTWienerConv

# Builds a graph layer from its input and output widths, or returns None to leave the layer out.
LayerFactory = Callable[[int, int], nn.Module | None]

# The network sees what each round of averaging over the neighbours takes from the signal. Later
# rounds take less, so these factors bring white noise to about the same size in all three.
DETAIL_FACTORS = (1.0, 3.0, 3.0)
# Details of up to this many noise deviations pass nearly unchanged, and larger ones are
# compressed. With little noise they would otherwise be hundreds of times the other inputs.
DETAIL_RANGE = 3.0
ORDER = 2  # the hops of each stage; a third cost 40% more time and gained nothing on photographs


def glct_layer(in_channels: int, out_channels: int, transform: str = "modulated") -> nn.Module:
    """With the random-walk normalization, a constant stays one whatever the nodes' degrees."""
    return GLCTWienerConv(in_channels, out_channels, transform, normalization="rw", order=ORDER)


class GLCTNetwork(nn.Module):
    r"""Estimates a signal as its pilot plus a correction in units of the noise.

    Each stage takes a chirp profile from the current features, so that every signal is filtered
    in domains of its own. The correction starts at 0: an untrained network returns the pilot.

    Args:
        channels (int): The signal's channels :math:`C`.
        depth (int): The number of stages.
        width (int, optional): The hidden features of a node. (default: :obj:`32`)
        features (int, optional): The number :math:`F` of further inputs at each node.
            (default: :obj:`0`)
        num_nodes (int, optional): If set, every graph has these nodes, and each node learns an
            embedding. (default: :obj:`None`)
        pilot (bool, optional): Whether calls bring a first estimate. If not, the signal is its own
            pilot. (default: :obj:`False`)
        layer (callable, optional): Builds a stage's graph layer from its two widths, or returns
            :obj:`None` for a stage without one. (default: a :class:`GLCTWienerConv`)

    Example:
        >>> x, edge_index = torch.randn(5, 3, 1), torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
        >>> torch.equal(GLCTNetwork(1, depth=2)(x, edge_index, noise=0.5), x)
        True
    """

    def __init__(
        self,
        channels: int,
        depth: int,
        width: int = 32,
        features: int = 0,
        num_nodes: int | None = None,
        pilot: bool = False,
        layer: LayerFactory | None = None,
    ) -> None:
        super().__init__()
        check_count("channels", channels)
        check_count("depth", depth)
        check_count("width", width, minimum=2)
        check_count("features", features, minimum=0)
        self.has_pilot, self.features = pilot, features
        views = 1 + len(DETAIL_FACTORS) + (2 if pilot else 0)
        self.encoder = nn.Linear(views * channels + features, width)
        self.embedding = None if num_nodes is None else nn.Parameter(torch.zeros(num_nodes, width))
        self.stages = nn.ModuleList(GatedStage(width, layer or glct_layer) for _ in range(depth))
        self.decoder = nn.Linear(width, channels)
        nn.init.zeros_(self.decoder.weight)
        nn.init.zeros_(self.decoder.bias)

    def forward(
        self,
        x: Tensor,
        edge_index: Tensor,
        edge_weight: Tensor | None = None,
        batch: Tensor | None = None,
        *,
        pilot: Tensor | None = None,
        features: Tensor | None = None,
        noise: Tensor | float = 1.0,
    ) -> Tensor:
        """The estimate, shaped like :obj:`x`.

        :obj:`x` and :obj:`pilot` are :math:`(*, N, C)`, of about unit scale and without NaN.
        :obj:`features` is :math:`(*, N, F)` or :math:`(N, F)`. :obj:`noise` is the size of the
        errors in :obj:`x`: a number, or a tensor that broadcasts to it.
        """
        if (pilot is not None) != self.has_pilot or (features is not None) != (self.features > 0):
            raise ValueError(
                f"The network was built with pilot={self.has_pilot} and features={self.features}. "
                "Pass 'pilot' and 'features' to match."
            )
        graph = Graph.read(edge_index, edge_weight, x.size(-2), batch)
        inputs = [x, *(_compress(detail / noise) for detail in _details(x, graph))]
        if pilot is not None:
            inputs += [pilot, _compress((x - pilot) / noise)]
        if features is not None:
            inputs.append(features.expand(*x.shape[:-1], -1))

        hidden = self.encoder(torch.cat(inputs, dim=-1))
        if self.embedding is not None:  # a PyG Batch holds several snapshots end to end
            hidden = hidden + self.embedding.repeat(graph.num_nodes // len(self.embedding), 1)
        for stage in self.stages:
            hidden = stage(hidden, graph)
        return (x if pilot is None else pilot) + noise * self.decoder(hidden).to(x.dtype)


class GatedStage(nn.Module):
    """Filters half as many features as it gets, and adds a gated mix of them and its input."""

    def __init__(self, width: int, layer: LayerFactory) -> None:
        super().__init__()
        self.conv = layer(width, width // 2)
        self.own = nn.Linear(width, 2 * width)
        self.filtered = None if self.conv is None else nn.Linear(width // 2, 2 * width, bias=False)
        self.out = nn.Linear(width, width)

    def forward(self, hidden: Tensor, graph: Graph) -> Tensor:
        mixed = self.own(hidden)
        if self.conv is not None and self.filtered is not None:
            mixed = mixed + self.filtered(self.conv(hidden, *graph.tensors))
        value, gate = mixed.chunk(2, dim=-1)
        # An unbounded gate would square the features at every stage, and can overflow.
        return hidden + self.out(value * _tanh(gate))


def _tanh(x: Tensor) -> Tensor:
    """On a CPU the sigmoid is faster, but in half precision the subtraction would lose digits."""
    if x.is_cpu and x.dtype == torch.float32:
        return (2 * x).sigmoid_().mul(2).sub_(1)
    return x.tanh()


def _details(x: Tensor, graph: Graph) -> list[Tensor]:
    """What each round of averaging removes: [..., N, C] → one such tensor for each round."""
    average, smooth, details = neighbour_mean(graph, x), x, []
    for factor in DETAIL_FACTORS:
        finer, smooth = smooth, average(smooth)
        details.append(factor * (finer - smooth))
    return details


def _compress(values: Tensor) -> Tensor:
    return DETAIL_RANGE * torch.asinh(values / DETAIL_RANGE)

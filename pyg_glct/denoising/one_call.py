"""Restores any graph signal with the pretrained model."""

from typing import Any

from torch import Tensor
from torch_geometric.data import Data

from pyg_glct.denoising.architecture import Architecture
from pyg_glct.denoising.model import Denoiser
from pyg_glct.graph.devices import on_host
from pyg_glct.observation.degradation import Degradation
from pyg_glct.observation.noise import read_noise
from pyg_glct.observation.observation import Observation
from pyg_glct.readings.arrays import Readings


def denoise(
    noisy: Readings | Data,
    edge_index: Tensor | None = None,
    edge_weight: Tensor | None = None,
    *,
    noise_std: Readings | None = None,
    noise: str = "gaussian",
    degradation: Any = None,
) -> Tensor:
    r"""Restores a signal :math:`\mathbf{x}` from readings :math:`\mathbf{y} = \mathbf{G}
    \mathbf{x} + \mathbf{n}` on any graph, with the pretrained model and no training.

    NaN is a gap. If the result may be worse than the readings, a :class:`HarmWarning` says why.

    Args:
        noisy (torch.Tensor, array, DataFrame, Data or Batch): One snapshot of shape :math:`(N)` or
            :math:`(N, C)`, snapshots of shape :math:`(T, N)` or :math:`(T, N, C)`, or a PyG object
            with :obj:`x` and its edges. A square table is taken for :math:`(T, N)`.
        edge_index (torch.Tensor, optional): The edges, or an adjacency matrix, dense or sparse.
        edge_weight (torch.Tensor, optional): Their weights, of shape :math:`(E)`.
        noise_std (float or array, optional): The noise level in the readings' units, or one per
            reading, one per channel, or a table :math:`(N, C)`. (default: estimated, with a
            warning)
        noise (str, optional): :obj:`"gaussian"`, or :obj:`"poisson"` for counts, which need no
            level. (default: :obj:`"gaussian"`)
        degradation (torch.Tensor or matrix, optional): :math:`\mathbf{G}`, of shape :math:`(M, N)`,
            dense or sparse, from torch, NumPy or SciPy. Each snapshot then has :math:`M` readings.
            (default: the identity)

    Returns:
        A tensor in the shape of :obj:`noisy`, or of its :obj:`x`, with a value for each node.

    Example:
        >>> import torch
        >>> from pyg_glct import knn_graph
        >>> points = torch.rand(500, 2)
        >>> clean = (6 * points[:, 0]).sin()
        >>> restored = denoise(clean + 0.3 * torch.randn(500), *knn_graph(points), noise_std=0.3)
        >>> bool((restored - clean).std() < 0.15)
        True
    """
    if edge_index is None and not isinstance(noisy, Data):
        raise ValueError("Pass the graph as 'edge_index', or pass a Data that holds its edges.")
    with on_host():
        given = read_noise(noise, None, has_level=noise_std is not None)
        observation = Observation(
            given, None if degradation is None else Degradation.read(degradation)
        )
        model = Denoiser(Architecture.pretrained(), observation).eval()
        values = noisy.x if isinstance(noisy, Data) else noisy
        model.to(values.device if isinstance(values, Tensor) else "cpu")
    return model.denoise(noisy, edge_index, edge_weight, noise_std=noise_std)

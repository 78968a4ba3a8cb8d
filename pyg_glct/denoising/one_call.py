"""The two calls that restore any signal with the pretrained model."""

from typing import Any, NamedTuple

from torch import Tensor
from torch_geometric.data import Data

from pyg_glct.denoising.bands import Bounds, half_width
from pyg_glct.denoising.estimate import Estimate
from pyg_glct.denoising.inference import Inference
from pyg_glct.denoising.pretrained import VALUES_AT_ONCE, Network, for_any_readings, shared_copy
from pyg_glct.denoising.reading import Layout, Reader
from pyg_glct.graph.devices import default_float, on_host
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.observation.observation import Observation, read_noise
from pyg_glct.readings.arrays import Readings


class Restoration(NamedTuple):
    """What :func:`restore` returns. The first three have the shape that :func:`denoise` returns.

    Attributes:
        values: The estimate of the signal.
        lower: The lower end of the band for the signal without its noise.
        upper: Its upper end.
        noise_std: The level that was given or estimated. It is one number if all readings share
            it, or one for each channel, or else has the shape of the readings.
    """

    values: Tensor
    lower: Tensor
    upper: Tensor
    noise_std: Tensor


def denoise(
    noisy: Readings | Data,
    edge_index: Tensor | None = None,
    edge_weight: Tensor | None = None,
    *,
    noise_std: Readings | None = None,
    noise: str = "gaussian",
    degradation: Any = None,
    covariates: Any = None,
    bounds: tuple[Any, Any] | None = None,
) -> Tensor:
    r"""Restores a signal :math:`\mathbf{x}` from readings :math:`\mathbf{y} = \mathbf{G}
    \mathbf{x} + \mathbf{n}` on any graph, with the pretrained model and no training.

    NaN is a gap, so nodes without readings make a map. If the result may be worse than the
    readings, a :class:`HarmWarning` says why. :func:`restore` also gives error bars.

    Args:
        noisy (torch.Tensor, array, DataFrame, Data or Batch): One snapshot of shape :math:`(N)` or
            :math:`(N, C)`, snapshots of shape :math:`(T, N)` or :math:`(T, N, C)`, or a PyG object
            with :obj:`x` and its edges. A square table is taken for :math:`(T, N)`.
        edge_index (torch.Tensor, optional): The edges, or an adjacency matrix, dense or sparse.
        edge_weight (torch.Tensor, optional): Their weights, of shape :math:`(E)`.
        noise_std (float or array, optional): The noise level in the readings' units, or one per
            node, one per channel, or a table :math:`(N, C)`. For levels that vary by snapshot,
            give one for each, or an array in the shape of :obj:`noisy`. Readings of level :obj:`0`
            are exact, and the result meets them. (default: estimated, with a warning)
        noise (str, optional): :obj:`"gaussian"`, or :obj:`"poisson"` for counts, which need no
            level. (default: :obj:`"gaussian"`)
        degradation (torch.Tensor or matrix, optional): :math:`\mathbf{G}`, of shape :math:`(M, N)`,
            dense or sparse, from torch, NumPy or SciPy. Each snapshot then has :math:`M` readings.
            (default: the identity)
        covariates (torch.Tensor, array or DataFrame, optional): What is known at every node and may
            explain the signal, of shape :math:`(N, P)`. A frame may have columns of categories.
        bounds (tuple, optional): The lowest and the highest value that the signal can have. Each is
            :obj:`None`, a number, or one for each channel.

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
    with on_host():
        batch, layout = _read(
            noisy, edge_index, edge_weight, noise_std, noise, degradation, covariates
        )
        estimate, _ = _estimate(batch, Bounds.read(bounds, batch), with_error=False)
        return layout(estimate.values)


def restore(
    noisy: Readings | Data,
    edge_index: Tensor | None = None,
    edge_weight: Tensor | None = None,
    *,
    noise_std: Readings | None = None,
    noise: str = "gaussian",
    degradation: Any = None,
    covariates: Any = None,
    bounds: tuple[Any, Any] | None = None,
    level: float = 0.9,
) -> Restoration:
    r"""Does what :func:`denoise` does, and also gives a band and the level of the noise.

    Args:
        noisy, edge_index, edge_weight, noise_std, noise, degradation, covariates, bounds: As for
            :func:`denoise`.
        level (float, optional): The share of the true values that the band is to hold. It is
            calibrated at the default, and over a whole signal. (default: :obj:`0.9`)

    Returns:
        A named tuple of :obj:`values`, :obj:`lower`, :obj:`upper` and :obj:`noise_std`. The last is
        one number, or one for each channel, or else has the shape of the readings.

    Example:
        >>> import torch
        >>> from pyg_glct import knn_graph
        >>> points = torch.rand(800, 2)
        >>> truth = (4 * points[:, 0]).sin()
        >>> readings = truth + 0.1 * torch.randn(800)
        >>> readings[40:] = torch.nan  # a map of 800 nodes from 40 gauges
        >>> result = restore(readings, *knn_graph(points), noise_std=0.1)
        >>> bool(((result.lower < truth) & (truth < result.upper)).float().mean() > 0.7)
        True
    """
    deviations = half_width(level)
    with on_host():
        batch, layout = _read(
            noisy, edge_index, edge_weight, noise_std, noise, degradation, covariates
        )
        limits = Bounds.read(bounds, batch)
        (values, error), batch = _estimate(batch, limits, with_error=True)
        assert error is not None
        lower, upper = (limits.clamp(values + sign * deviations * error) for sign in (-1, 1))
        return Restoration(
            layout(values), layout(lower), layout(upper), _level(batch, values, layout)
        )


def _read(
    noisy: Any,
    edges: Any,
    weight: Any,
    noise_std: Any,
    noise: str,
    degradation: Any,
    covariates: Any,
) -> tuple[SignalBatch, Layout]:
    if edges is None and not isinstance(noisy, Data):
        raise ValueError("Pass the graph as 'edge_index', or pass a Data that holds its edges.")
    stated = read_noise(noise, None, has_level=noise_std is not None)
    reader = Reader(observation=Observation(stated), takes_exact=True)
    return reader.call(noisy, edges, weight, noise_std, degradation, covariates)


def _estimate(batch: SignalBatch, bounds: Bounds, with_error: bool) -> tuple[Estimate, SignalBatch]:
    """The estimate, and the batch with its level."""
    network, head = shared_copy(batch.signals.device, default_float())
    core = Network(network, head if with_error else None)
    model = for_any_readings(core, batch.channels, batch.observation, covariates=batch.covariates)
    estimate, batch = Inference(model, VALUES_AT_ONCE).denoise(batch)
    return bounds.apply(estimate, batch), batch


def _level(batch: SignalBatch, values: Tensor, layout: Layout) -> Tensor:
    """In the plainest shape that holds it."""
    observation, level = batch.observation, batch.level
    if observation.is_counted:
        level = observation.degrade(values).clamp(min=0).sqrt()
    level = level.expand_as(batch.signals)
    if batch.is_complex:
        level = level.unflatten(-1, (-1, 2)).square().mean(dim=-1).sqrt()
    first = level[0, 0]
    if (level == first).all():
        return (first[0] if (first == first[0]).all() else first).clone()
    return layout.arrange(level.clone())

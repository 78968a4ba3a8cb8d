"""The paper's Algorithm 1: the optimal diagonal filter at every point of a grid."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch_geometric.typing import Adj
from tqdm.auto import tqdm

from pyg_glct.graph.checks import check_count, check_finite
from pyg_glct.graph.graph import Graph
from pyg_glct.spectral.lookup import find_basis
from pyg_glct.transforms.parameters import ParameterMatrix
from pyg_glct.transforms.table import make_transform, read_profile
from pyg_glct.wiener.hopf import best_diagonal
from pyg_glct.wiener.observation import Matrix, ObservationModel

PAPER_GRID = {"a": (0, 2, 21), "b": (0.1, 2, 20), "d": (0, 2, 21), "alpha": (0, 2, 21)}
MATRICES_PER_POINT = 16  # the complex N × N arrays that one point holds at its peak


@dataclass(frozen=True)
class GridSearchResult:
    r"""What :func:`grid_search` found. :meth:`GLCTWienerConv.from_grid_search` makes it a layer.

    Attributes:
        best (dict): The best value on each axis that was searched.
        h (torch.Tensor): The optimal complex weights there, of shape :math:`(N)`.
        error (float): Their expected error, summed over the nodes.
        axes (dict): The values on each axis: :obj:`a`, :obj:`b` and :obj:`d`, or :obj:`alpha`.
        errors (torch.Tensor): The error at every point, with one dimension per axis.
        options (dict): The transform and its best :obj:`a`, :obj:`b` and :obj:`d`, as arguments
            of :func:`glct_matrix` and :class:`GLCTWienerConv`.
    """

    best: dict[str, float]
    h: Tensor
    error: float
    axes: dict[str, Tensor]
    errors: Tensor
    options: dict[str, Any]


@torch.no_grad()
def grid_search(
    edge_index: Adj,
    edge_weight: Tensor | None,
    signal_cov: Matrix,
    noise_cov: Matrix,
    degradation: Matrix | None = None,
    cross_cov: Matrix | None = None,
    *,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    d: ArrayLike | None = None,
    alpha: ArrayLike | None = None,
    transform: str = "cm-cc-cm",
    shift: str = "laplacian",
    normalization: str | None = "sym",
    convention: str = "invertible",
    epsilon: float = 1.0,
    profile: ArrayLike | None = None,
    max_bytes: int = 2**26,
    progress: bool = True,
) -> GridSearchResult:
    r"""Finds the transform whose :func:`wiener_hopf` filter has the least expected error,

    .. math::
        \min_{a, b, d} \min_{\mathbf{h}} \mathbb{E} \| \mathbf{S} \, \mathrm{diag}(\mathbf{h})
        \mathbf{A} \mathbf{y} - \mathbf{x} \|^2.

    Args:
        edge_index (torch.Tensor or SparseTensor): The edges.
        edge_weight (torch.Tensor or None): Their weights, of shape :math:`(E)`.
        signal_cov, noise_cov, degradation, cross_cov: One :class:`ObservationModel`, with
            matrices of shape :math:`(N, N)`.
        a, b, d (sequence of float, optional): The values to try. (default: the paper's steps of
            0.1 up to 2, from 0 for :obj:`a` and :obj:`d` and from 0.1 for :obj:`b`)
        alpha (sequence of float, optional): The orders to try for :obj:`"gfrft"`, in
            :math:`(-2, 2]`. (default: steps of 0.1 from 0 to 2)
        transform, shift, normalization, convention, epsilon: As in :func:`glct_matrix`.
        profile (torch.Tensor, optional): The chirp profile of shape :math:`(N)`, which
            :obj:`"modulated"` needs here. Its :obj:`h` is the layer's, before the spectral chirp.
        max_bytes (int, optional): The working memory for a batch of points. A batch has at least
            one. (default: 64 MiB)
        progress (bool, optional): Whether to show a progress bar. (default: :obj:`True`)

    Example:
        >>> path = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
        >>> result = grid_search(path, None, torch.ones(3, 3), 0.5, a=[0, 1], progress=False)
        >>> result.errors.shape
        torch.Size([2, 20, 21])
    """
    options: dict[str, Any] = {
        "transform": transform,
        "shift": shift,
        "normalization": normalization,
        "convention": convention,
    }
    chosen = make_transform(transform, shift, normalization, convention, epsilon)
    if chosen.has_profile and profile is None:
        raise ValueError(
            f"transform={transform!r} has a profile of N numbers, which no grid can cover. Pass "
            "it as 'profile' if you know it, or train it with fit_denoiser or GLCTDenoiser."
        )
    check_count("max_bytes", max_bytes)
    model = ObservationModel(signal_cov, noise_cov, degradation, cross_cov)
    if model.observation_cov.dim() != 2:
        raise ValueError("grid_search takes one model. Pass matrices of shape [N, N], not a batch.")
    device, by_node = model.signal_cov.device, None
    if profile is not None:
        options["profile"] = read_profile(profile, chosen, model.num_nodes).clone()
        by_node = options["profile"].to(device, torch.float64).view(1, -1, 1, 1, 1)
    basis = find_basis(
        Graph.read(edge_index, edge_weight, model.num_nodes),
        chosen.shift,
        chosen.needs_rotation,
        device=device,
    )

    axes = _read_axes(transform, chosen.search_axes, {"a": a, "b": b, "d": d, "alpha": alpha})
    grid = dict(
        zip(axes, torch.meshgrid(*axes.values(), indexing="ij") if axes else (), strict=True)
    )
    points = _as_entries(grid).to(device)
    batch_size = max(1, max_bytes // (MATRICES_PER_POINT * 16 * model.num_nodes**2))

    found = []
    with tqdm(
        total=len(points), desc="Grid search", unit="point", disable=None if progress else True
    ) as bar:
        for batch in points.split(batch_size):
            sides = chosen.sides(basis, ParameterMatrix.of(*batch.T), by_node)
            analysis, synthesis = (side.dense(basis)[0] for side in sides)
            found.append(best_diagonal(analysis, synthesis, model)[1])
            bar.update(len(batch))
    errors = torch.cat(found).cpu()

    index = int(errors.argmin())
    sides = chosen.sides(basis, ParameterMatrix.of(*points[index]), by_node)
    analysis, synthesis = (side.dense(basis)[0, 0] for side in sides)
    return GridSearchResult(
        best={name: float(values.flatten()[index]) for name, values in grid.items()},
        h=best_diagonal(analysis, synthesis, model)[0],
        error=float(errors[index]),
        axes=axes,
        errors=errors.view([len(values) for values in axes.values()]),
        options=options | dict(zip("abd", points[index].tolist(), strict=True), epsilon=epsilon),
    )


def _read_axes(
    transform: str, names: tuple[str, ...], given: dict[str, ArrayLike | None]
) -> dict[str, Tensor]:
    axes = {}
    for name, values in given.items():
        if values is None and name in names:
            axes[name] = torch.linspace(*PAPER_GRID[name], dtype=torch.float64).round(decimals=9)
        elif values is not None and name in names:
            axes[name] = torch.as_tensor(values, dtype=torch.float64, device="cpu").flatten()
        elif values is not None:
            raise ValueError(
                f"transform={transform!r} has the axes {list(names)}, so '{name}' would be "
                "ignored. Drop it, or search another transform."
            )
    check_finite(**axes)
    if any(len(values) == 0 for values in axes.values()):
        raise ValueError("An axis of the grid is empty. Give each at least one value.")
    if "alpha" in axes and not ((axes["alpha"] > -2) & (axes["alpha"] <= 2)).all():
        raise ValueError("'alpha' is an angle of M, so it lies in (-2, 2]. Drop the other values.")
    return axes


def _as_entries(grid: dict[str, Tensor]) -> Tensor:
    """The a, b and d of every point, as [P, 3]. The GFT is the rotation of order 1."""
    if "a" in grid:
        return torch.stack([grid[name].flatten() for name in "abd"], dim=1)
    angle = grid.get("alpha", torch.ones(1, dtype=torch.float64)).flatten() * (math.pi / 2)
    return torch.stack([angle.cos(), angle.sin(), angle.cos()], dim=1)

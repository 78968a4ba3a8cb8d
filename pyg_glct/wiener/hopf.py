"""The Wiener–Hopf equations of a diagonal filter, in O(N³)."""

import torch
from torch import Tensor

from pyg_glct.wiener.linalg import solve_semidefinite
from pyg_glct.wiener.observation import Matrix, ObservationModel, common_dtype, read_square


def wiener_hopf(
    analysis: Matrix,
    synthesis: Matrix,
    signal_cov: Matrix,
    noise_cov: Matrix,
    degradation: Matrix | None = None,
    cross_cov: Matrix | None = None,
) -> Tensor:
    r"""The diagonal :math:`\mathbf{h}` that minimises :math:`\mathbb{E} \| \mathbf{S} \,
    \mathrm{diag}(\mathbf{h}) \mathbf{A} \mathbf{y} - \mathbf{x} \|^2`. It solves

    .. math::
        \left( (\mathbf{S}^H \mathbf{S}) \odot (\mathbf{A} \mathbf{R}_{yy} \mathbf{A}^H)^\top
        \right) \mathbf{h} = \mathrm{diag}(\mathbf{S}^H \mathbf{R}_{xy} \mathbf{A}^H).

    The system is diagonal when :math:`\mathbf{S}` is unitary. If it is singular, the answer is the
    solution of minimum norm.

    Args:
        analysis (torch.Tensor): :math:`\mathbf{A}`, of shape :math:`(*, N, N)`.
        synthesis (torch.Tensor): :math:`\mathbf{S}`, of shape :math:`(*, N, N)`.
        signal_cov, noise_cov, degradation, cross_cov: As in :class:`ObservationModel`.

    Returns:
        The complex weights, of shape :math:`(*, N)`.

    Example:
        >>> identity = torch.eye(2)
        >>> wiener_hopf(identity, identity, torch.diag(torch.tensor([3.0, 1.0])), noise_cov=1.0)
        tensor([0.7500+0.j, 0.5000+0.j])
    """
    model = ObservationModel(signal_cov, noise_cov, degradation, cross_cov)
    analysis = read_square("analysis", analysis, model.num_nodes)
    synthesis = read_square("synthesis", synthesis, model.num_nodes)
    return best_diagonal(analysis, synthesis, model)[0]


def best_diagonal(
    analysis: Tensor, synthesis: Tensor, model: ObservationModel
) -> tuple[Tensor, Tensor]:
    """The optimal weights [..., N], and their expected error [...]."""
    dtype = common_dtype(analysis, synthesis, model.signal_cov)
    analysis, synthesis = analysis.to(dtype), synthesis.to(dtype)
    weighted = analysis @ model.observation_cov.to(dtype)
    crossed = analysis @ model.signal_observation_cov.mH.to(dtype)
    target = (crossed * synthesis.mT).sum(dim=-1).conj_physical()
    gram = synthesis.mH @ synthesis

    # The shortcut would hide from autograd how the system leaves the diagonal.
    if not gram.requires_grad and _is_identity(gram):
        power = (weighted * analysis.conj()).sum(dim=-1).real
        rounding = power.size(-1) * torch.finfo(power.dtype).eps * power.amax(-1, keepdim=True)
        weights = target / torch.where(power > rounding, power, torch.inf)
    else:
        system = gram * (weighted @ analysis.mH).mT
        weights = solve_semidefinite(system, target.unsqueeze(-1)).squeeze(-1)
    error = model.signal_energy - torch.linalg.vecdot(target, weights).real
    return weights.to(dtype.to_complex()), error


def _is_identity(gram: Tensor) -> bool:
    tolerance = 10 * gram.size(-1) ** 0.5 * torch.finfo(gram.dtype).eps
    if (gram.diagonal(dim1=-2, dim2=-1) - 1).abs().max() > tolerance:
        return False
    identity = torch.eye(gram.size(-1), dtype=gram.dtype, device=gram.device)
    return bool((gram - identity).abs().max() <= tolerance)

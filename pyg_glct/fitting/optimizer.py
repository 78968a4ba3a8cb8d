"""The optimizer, and the groups into which it sorts a denoiser's weights."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Adam, Optimizer
from torch.optim.adam import adam

FILTER_LR, NETWORK_LR, PRETRAINED_LR = 0.02, 0.01, 0.002
# An orthogonal step has smaller entries than Adam's. This factor was the best on validation data.
ORTHOGONAL_RATE = 3.0
MOMENTUM = 0.9
# Five rounds of this odd polynomial bring all singular values near 1. From Jordan et al., "Muon".
NEWTON_SCHULZ, ROUNDS = (3.4445, -4.775, 2.0315), 5

Group = dict[str, Any]


class MuonAdam(Adam):
    """Adam, but matrices in a group marked `orthogonal` follow their orthogonalised momentum.

    That is Muon, which trains the network's stages in far fewer steps. torch has it only from 2.9,
    and as a second optimizer, which would need Lightning's manual optimization.
    """

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = None if closure is None else closure()
        for group in self.param_groups:
            (self._step_orthogonally if group.get("orthogonal") else self._step_as_adam)(group)
        return loss

    @torch.no_grad()
    def _step_as_adam(self, group: Group) -> None:
        """Adam's own `step` would run the optimizer's hooks a second time."""
        weights = [weight for weight in group["params"] if weight.grad is not None]
        for weight in (weight for weight in weights if not self.state[weight]):
            moments = {name: torch.zeros_like(weight) for name in ("exp_avg", "exp_avg_sq")}
            self.state[weight].update(step=torch.zeros((), device="cpu"), **moments)
        first, second, steps = (
            [self.state[weight][name] for weight in weights]
            for name in ("exp_avg", "exp_avg_sq", "step")
        )
        settings = {name: group[name] for name in ("lr", "weight_decay", "eps", "maximize")}
        betas = dict(zip(("beta1", "beta2"), group["betas"], strict=True))
        grads = [weight.grad for weight in weights]
        adam(weights, grads, first, second, [], steps, amsgrad=False, **betas, **settings)

    @torch.no_grad()
    def _step_orthogonally(self, group: Group) -> None:
        """Matrices of one shape go together, which saves most of the time."""
        by_shape: dict[torch.Size, list[tuple[Tensor, Tensor]]] = {}
        for matrix in (matrix for matrix in group["params"] if matrix.grad is not None):
            state = self.state[matrix]
            if not state:  # Adam expects a count in the state of every parameter
                state.update(step=torch.zeros((), device="cpu"), momentum=torch.zeros_like(matrix))
            momentum = state["momentum"].lerp_(matrix.grad, 1 - MOMENTUM)
            direction = matrix.grad.lerp(momentum, MOMENTUM)
            by_shape.setdefault(matrix.shape, []).append((matrix, direction))
        for pairs in by_shape.values():
            matrices, directions = zip(*pairs, strict=True)
            for matrix, step in zip(matrices, orthogonalise(torch.stack(directions)), strict=True):
                matrix.sub_(step, alpha=ORTHOGONAL_RATE * group["lr"])


def orthogonalise(matrices: Tensor) -> Tensor:
    """Keeps the singular vectors of each of [B, m, n], and brings its singular values near 1."""
    if matrices.size(1) > matrices.size(2):
        return orthogonalise(matrices.mT).mT
    x = nn.functional.normalize(matrices, dim=(1, 2), eps=1e-20)  # type: ignore[arg-type]
    linear, cubic, quintic = NEWTON_SCHULZ
    for _ in range(ROUNDS):
        gram = x @ x.mT
        x = x.baddbmm(gram.baddbmm(gram, gram, beta=cubic, alpha=quintic), x, beta=linear)
    return x


def filter_groups(conv: nn.Module, lr: float, profile_lr: float) -> list[Group]:
    profile, rest = _split(conv.named_parameters(), lambda name, _: name.startswith("profile"))
    return [{"params": rest, "lr": lr}, {"params": profile, "lr": profile_lr}]


def network_groups(network: nn.Module, lr: float) -> list[Group]:
    def is_hidden_matrix(name: str, weight: Tensor) -> bool:
        return name.startswith("stages") and weight.dim() == 2 and "profile" not in name

    matrices, rest = _split(network.named_parameters(), is_hidden_matrix)
    return [{"params": rest, "lr": lr}, {"params": matrices, "lr": lr, "orthogonal": True}]


def make_optimizer(groups: list[Group]) -> Optimizer:
    is_deep = any(group.get("orthogonal") for group in groups)
    return (MuonAdam if is_deep else Adam)(groups, lr=groups[0]["lr"])


def _split(
    named: Iterable[tuple[str, Tensor]], test: Callable[[str, Tensor], bool]
) -> tuple[list[Tensor], list[Tensor]]:
    parts: dict[bool, list[Tensor]] = {True: [], False: []}
    for name, parameter in named:
        parts[test(name, parameter)].append(parameter)
    return parts[True], parts[False]

"""What a Gaussian model says of a centred record, given its readings."""

import torch
from torch import Tensor

from pyg_glct.graph.graph import PerGraph
from pyg_glct.series.precision import Precision
from pyg_glct.series.preconditioner import Preconditioner
from pyg_glct.wiener.solve import conjugate_gradients

# The solver's error, in deviations of the unknowns. A random draw needs less accuracy than a mean.
TOLERANCE, DRAW_TOLERANCE = 1e-3, 5e-3
MAX_STEPS = 1000  # a safety limit; a solve that reaches it is reported as not converged
CHUNK = 2**20  # the cells that are drawn at once, which bounds the memory


class Posterior:
    """The record is [N, T] with NaN in its gaps. It is padded with gaps to the circle's length."""

    def __init__(self, precision: Precision, record: Tensor) -> None:
        self.precision, self.converged, self._rows = precision, True, record.size(1)
        padding = (0, precision.bands.length - self._rows)
        padded = torch.nn.functional.pad(record, padding, value=torch.nan)
        self._gaps, self._known = padded.isnan(), padded.nan_to_num(0.0)[None]
        self._places = self._gaps.flatten().nonzero().flatten()
        self._precondition = Preconditioner(precision, self._gaps)

    def mean(self, start: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The record z with its gaps at their means, and Qz, the gradient of ½zᵀQz. Both [N, T].

        The noise-free record is z − σ²Qz, and a reading's leave-one-out residual is (Qz)ᵢ / Qᵢᵢ.
        """
        filled = self._starting_from(start)
        filled = filled + self._solve(-self.precision(filled), TOLERANCE)
        gradient = self.precision(filled)[0].masked_fill(self._gaps, 0)
        return filled[0, :, : self._rows], gradient[:, : self._rows]

    def draw(self, generator: torch.Generator, start: Tensor | None = None) -> Tensor:
        """The whole circle [N, L], with its gaps drawn."""
        filled = self._starting_from(start)
        right = self.precision.draw(1, generator) - self.precision(filled)
        return (filled + self._solve(right, DRAW_TOLERANCE))[0]

    def uncertainty(self, draws: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """The variance of z in the gaps, and that of the Qz of `mean` elsewhere, both [N, T].

        Each is exact where no gap is near. Draws measure only what the other gaps add.
        """
        diagonal = self.precision.diagonal
        added = torch.zeros(self._gaps.shape, dtype=torch.float32)
        at_once = max(1, CHUNK // self._gaps.numel())
        for done in range(0, draws, at_once):
            right = self.precision.draw(min(at_once, draws - done), generator)
            errors = self._solve(right, DRAW_TOLERANCE)
            added += (self.precision(errors) - diagonal.float() * errors).square().sum(dim=0)
        added = added[:, : self._rows] / draws
        return (diagonal + added) / diagonal.square(), (diagonal - added).clamp(min=0)

    def _starting_from(self, start: Tensor | None) -> Tensor:
        if start is None:
            return self._known
        start = torch.nn.functional.pad(start, (0, self._gaps.size(1) - start.size(1)))
        return torch.where(self._gaps, start, self._known)

    def _solve(self, right: Tensor, tolerance: float) -> Tensor:
        """Q_mm⁻¹ on the gaps m of [S, N, L], and 0 elsewhere.

        Q is an inverse covariance and the preconditioner is near its inverse. So the residual's
        power for each unknown is a squared error, in units of the unknowns' own deviations.
        """
        goal = tolerance**2 * len(self._places)

        def gather(signals: Tensor) -> Tensor:
            return signals.flatten(1).index_select(1, self._places).unsqueeze(-1)

        def spread(unknowns: Tensor) -> Tensor:
            flat = unknowns.new_zeros(len(right), self._gaps.numel())
            return flat.index_copy_(1, self._places, unknowns.squeeze(-1)).view(right.shape)

        solution, power = conjugate_gradients(
            lambda x: gather(self.precision(spread(x))),
            lambda residual: self._precondition(residual.squeeze(-1)).unsqueeze(-1),
            gather(right),
            PerGraph(),
            lambda power, _: power.max() > goal,
            MAX_STEPS,
        )
        self.converged &= bool(power.max() <= goal)
        return spread(solution)

"""Diagonal weights on a truncated eigenbasis U, between a chirp and its inverse.

    y = e^{−iv} ⊙ U diag(h) Uᵀ (e^{iv} ⊙ x)

There are G graphs of n nodes, with k eigenvectors, S snapshots, J heads and C channels.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from pyg_glct.graph.tracing import checking_shapes
from pyg_glct.spectral.chirped import AnyBasis, through_spectrum
from pyg_glct.spectral.pieces import Pieces
from pyg_glct.spectral.truncated import TIE

# Frequencies well below this count as the signal's mean. A hard choice of the first eigenvector
# would depend on the node order where the lowest eigenvalue repeats.
MEAN_FREQUENCY = 0.01
# Added to a mean square before it divides, so that rounding errors are not scaled up to 1.
MIN_POWER = 1e-8


class LowFilter(NamedTuple):
    # Either [J, knots, C], the values of a curve over the frequency, or [J, k], a free weight for
    # each eigenvector.
    gains: Tensor
    standardised: Tensor | None  # [C], each channel's share that is centred and scaled to unit RMS

    def on_pieces(self, pieces: Pieces, x: Tensor, phases: Tensor | None) -> Tensor:
        """[B, N, C] → [B, N, C]."""
        parts, bases = pieces.partition, pieces.bases
        by_group = [None] * len(bases) if phases is None else parts.split(phases)
        groups = zip(bases, parts.split(x), by_group, strict=True)
        return parts.merge([self.apply(*group) for group in groups])

    def apply(self, basis: AnyBasis, x: Tensor, phases: Tensor | None) -> Tensor:
        """x is [G, n, S, C], and the phases are [G, n, S, J·C] or [G, n, S, J]. Heads add up."""
        heads = self.gains.size(0)
        shape = x.size(2), heads, x.size(3)

        def as_columns(values: Tensor) -> Tensor:
            return values.expand(-1, -1, *shape).flatten(2).contiguous()

        def weigh(spectrum: Tensor) -> Tensor:
            return self._weigh(basis, spectrum.unflatten(3, shape)).flatten(3)

        phases = None if phases is None else as_columns(phases.unflatten(3, (heads, -1)))
        out = through_spectrum(basis, as_columns(x.unsqueeze(3)), phases, weigh).unflatten(2, shape)
        with checking_shapes():
            return out.squeeze(3) if heads == 1 else out.sum(dim=3)  # a sum of one term would copy

    def gains_at(self, frequencies: Tensor) -> Tensor:
        """[G, k] → [G, k, J, C or 1]."""
        return (_on_curve if self.gains.dim() == 3 else _by_eigenvalue)(self.gains, frequencies)

    def _weigh(self, basis: AnyBasis, spectrum: Tensor) -> Tensor:
        """[G, k, parts, S, J, C]."""
        frequencies = basis.frequencies
        spectrum = spectrum * self.gains_at(frequencies)[:, :, None, None]
        if self.standardised is None:
            return spectrum
        # The eigenvectors are orthonormal, so the spectrum gives the signal's power at little cost.
        varying = (frequencies / MEAN_FREQUENCY).square().clamp(max=1)
        centred = spectrum * varying[:, :, None, None, None, None]
        power = centred.square().sum(dim=(1, 2), keepdim=True) / basis.sizes.view(-1, 1, 1, 1, 1, 1)
        # This is 1 / √(power + MIN_POWER). ONNX's optimiser would take so small an addend for 0.
        scale = (power / MIN_POWER + 1).rsqrt() / MIN_POWER**0.5
        return spectrum + self.standardised * (centred * scale - spectrum)


def _on_curve(values: Tensor, frequencies: Tensor) -> Tensor:
    """[G, k, J, C]. The curve is straight between evenly spaced knots, and reaches 0 at the cut."""
    heads, knots, channels = values.shape
    places = torch.arange(knots, dtype=values.dtype, device=values.device)
    hats = (1 - (knots * frequencies.unsqueeze(-1) - places).abs()).clamp(min=0)
    return (hats @ values.transpose(0, 1).flatten(1)).unflatten(-1, (heads, channels))


def _by_eigenvalue(weights: Tensor, frequencies: Tensor) -> Tensor:
    """[G, k, J, 1]. A repeated eigenvalue has no eigenvectors of its own, only a space of them.

    So its weights are averaged, and then the solver's choice within that space cannot matter.
    """
    tied = ((frequencies.unsqueeze(1) - frequencies.unsqueeze(2)).abs() <= TIE).to(weights.dtype)
    used = weights.transpose(0, 1)[: frequencies.size(1)]
    return (tied @ used / tied.sum(dim=2, keepdim=True)).unsqueeze(-1)

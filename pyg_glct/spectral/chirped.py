"""Between a signal and its spectrum Uᵀ (e^{iv} ⊙ x), in torch or in the compiled kernel.

A signal and its phases v are [G graphs, n nodes, F]. A spectrum is [G, k eigenvectors, parts, F],
where the parts are the real one and, unless it is 0, the imaginary one.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from pyg_glct.graph.tracing import has_values, needs_torch, outside_checkpoint
from pyg_glct.kernels import calls
from pyg_glct.spectral.polynomial import Parts, times
from pyg_glct.spectral.precision import without_autocast
from pyg_glct.spectral.truncated import ScatteredBasis, TruncatedBasis

AnyBasis = TruncatedBasis | ScatteredBasis


def through_spectrum(
    basis: AnyBasis, x: Tensor, phases: Tensor | None, change: Callable[[Tensor], Tensor]
) -> Tensor:
    """e^{−iv} ⊙ U change(Uᵀ (e^{iv} ⊙ x)), of which a real x gets the real part."""
    if phases is not None and _suits_kernel(basis, x, phases):
        with outside_checkpoint():  # it would keep tensors that the kernel then writes to
            spectrum = _Analyse.apply(basis, phases, x)
        spectrum = change(spectrum)
        with outside_checkpoint():
            return _Synthesise.apply(basis, phases, spectrum)
    chirp = None if phases is None else _chirp(phases)
    parts = [x.real, x.imag] if x.is_complex() else [x]
    out = _synthesised(basis, chirp, change(_analysed(basis, chirp, parts)), len(parts))
    return torch.complex(*out) if x.is_complex() else out[0]


def _chirp(phases: Tensor) -> Parts:
    return [phases.cos(), phases.sin()]


def _analysed(basis: AnyBasis, chirp: Parts | None, parts: Parts) -> Tensor:
    parts = parts if chirp is None else times(chirp, parts, 2)
    return torch.stack([basis.analyse(part) for part in parts], dim=2)


def _synthesised(basis: AnyBasis, chirp: Parts | None, spectrum: Tensor, wanted: int) -> Parts:
    parts = [basis.synthesise(part) for part in spectrum.unbind(2)]
    return parts if chirp is None else times([chirp[0], -chirp[1]], parts, wanted)


def _suits_kernel(basis: AnyBasis, x: Tensor, phases: Tensor) -> bool:
    if not (isinstance(basis, TruncatedBasis) and has_values(x)) or basis.vectors.requires_grad:
        return False
    tensors = basis.vectors, x, phases
    return all(calls.serves(t) and t.dtype == torch.float32 and t.numel() > 0 for t in tensors)


class _Analyse(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, basis: TruncatedBasis, phases: Tensor, x: Tensor) -> Tensor:
        ctx.basis = basis
        ctx.save_for_backward(phases, x)
        return calls.analyse(basis.vectors, phases, x)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[None, Tensor, Tensor]:
        phases, x = ctx.saved_tensors
        if needs_torch(grad):
            with without_autocast(grad):
                real, imag = _synthesised(ctx.basis, _chirp(phases), grad, 2)
            return None, imag * x, real
        real, imag = calls.synthesise(ctx.basis.vectors, phases, grad)
        return None, imag.mul_(x), real


class _Synthesise(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, basis: TruncatedBasis, phases: Tensor, spectrum: Tensor) -> Tensor:
        real, imag = calls.synthesise(basis.vectors, phases, spectrum)
        ctx.basis = basis
        ctx.save_for_backward(phases, spectrum, imag)
        return real

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[None, Tensor, Tensor]:
        """A turn of the phase moves the real part by the imaginary one."""
        phases, spectrum, imag = ctx.saved_tensors
        if not needs_torch(grad):
            return None, grad * imag, calls.analyse(ctx.basis.vectors, phases, grad)
        with without_autocast(grad):
            chirp = _chirp(phases)
            imag = _synthesised(ctx.basis, chirp, spectrum, 2)[1]
            return None, grad * imag, _analysed(ctx.basis, chirp, [grad])

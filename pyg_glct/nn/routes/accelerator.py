"""The fast route on a GPU: both passes of the step, in as few operators of torch as will do.

Every operator is a launch that the host has to prepare, and on small graphs that takes longer than
the work itself. Autograd would need more than twice as many.

With S the shift, the output is the real part of  leave ⊙ Σₖ cₖ Sᵏ (enter ⊙ signal).  A real part is
also that of the conjugate, so the passes conjugate the chirps and the cₖ. The gradients then come
out with the signs that torch expects. Complex signals have the axes [N nodes, K copies of each, B
snapshots, J heads, C channels], so that one product with S serves them all.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import linear

from pyg_glct.graph.tracing import constant, is_mapped
from pyg_glct.kernels.calls import Inputs
from pyg_glct.nn.projection import damping_rate
from pyg_glct.nn.response import CurveResponse
from pyg_glct.nn.routes.step import Gradients, Step, curve_constants
from pyg_glct.spectral import chebyshev
from pyg_glct.spectral.precision import without_autocast
from pyg_glct.transforms.parameters import MIN_DIVISOR


class _Chirps(NamedTuple):
    values: Tensor  # [2, N, K or 1, B, J, 1], enter and leave
    rates: Tensor  # [2, J], ξ₃ and ξ₁
    inverse: Tensor  # [J], 1 / b
    held_inverse: Tensor  # [J], the same with b held away from 0
    profile: Tensor  # [B·N, J]
    damping: Tensor  # [B·N, 1]
    damped: Tensor  # [B·N, F], the features times their damping


class _Curves(NamedTuple):
    factors: Tensor  # [P, 1, 1, 1, J, C], the cₖ
    to_factors: Tensor  # [J, P, P], with the spectral chirp folded in
    values: Tensor  # [J, P, C], the curves' own


class AcceleratorStep(Step):
    @staticmethod
    def serves(response: CurveResponse, has_profile: bool) -> bool:
        """It holds all terms at once, as plain powers. A layer with no chirps is lean as it is."""
        return has_profile and response.shape[1] <= chebyshev.MAX_POWERS

    def forward(self, inputs: Inputs, needs_grad: bool) -> Sequence[Any]:
        signal = inputs.signal if inputs.mixing is None else linear(inputs.features, inputs.mixing)
        assert signal is not None
        with without_autocast(signal):
            chirps, curves = self._chirps(inputs), self._curves(inputs)
        enter, leave = chirps.values.unbind()
        entered = (enter * _by_node(signal, 1 + self.doubled)).contiguous()
        sums = entered.new_empty(curves.factors.size(0), *entered.shape)
        torch.mul(curves.factors, entered, out=sums)
        # Horner's rule, in place: each term takes up the hop of the next higher one.
        rows = _real_rows(sums).unbind()
        for degree in reversed(range(len(rows) - 1)):
            self.shift.add_product(rows[degree + 1], rows[degree])
        left = leave * sums[0]

        out = signal.new_empty(*signal.shape[:-1], left.size(-1))
        real = left.real if left.size(1) == left.size(3) == 1 else left.real.sum((1, 3), True)
        torch.add(real, 0 if inputs.bias is None else inputs.bias, out=_by_node(out, 1))
        learns_edges = self.shift.learned is not None
        return out, signal, entered, left, sums if learns_edges else None, *curves, *chirps

    def backward(
        self, inputs: Inputs, kept: Sequence[Any], grad: Tensor, wanted: Sequence[bool]
    ) -> Gradients:
        (signal, entered, left, sums), wants = kept[:4], Inputs._make(wanted)
        curves, chirps = _Curves(*kept[4:7]), _Chirps(*kept[7:])
        enter, leave = chirps.values.unbind()
        by_out, own = _by_node(grad, 1), _by_node(signal, 1 + self.doubled)

        # The shift is symmetric, so the gradient takes the same hops as the signal.
        hops = entered.new_zeros(curves.factors.size(0), *entered.shape)
        torch.mul(leave.expand(*entered.shape[:-1], 1), by_out, out=hops[0])
        rows = _real_rows(hops).unbind()
        for degree in range(1, len(rows)):
            self.shift.add_product(rows[degree - 1], rows[degree])
        by_values = self._value_gradients(hops, sums) if wants.values else None
        by_factors = (hops * entered).sum(dim=(1, 2, 3)).transpose(0, 1)
        by_own = hops.mul_(curves.factors).sum(dim=0).mul_(enter)
        by_signal = signal.new_empty(signal.shape)
        torch.sum(by_own.real, 3, keepdim=True, out=_by_node(by_signal, 1 + self.doubled))

        # A turn of a phase moves the real part of a product by its imaginary part.
        turns = grad.new_empty(2, *entered.shape)
        torch.mul(by_own.imag, own, out=turns[0])
        torch.mul(left.imag, by_out, out=turns[1])
        by_phases = turns.sum(dim=(2, 5)).permute(3, 0, 2, 1).flatten(2)
        by_features, by_weights = self._profile_gradients(inputs, chirps, by_phases, wants.features)
        by_curves = curves.to_factors.mT.bmm(by_factors)
        by_angles = (by_curves * curves.values).imag.flatten(1)
        by_entries = _entry_gradients(chirps, by_phases, by_angles.mv(self._constants(inputs)[2]))

        by_scale = by_mixing = None
        if wants.scale and inputs.scale is not None:
            by_log_scale = (by_own.real * own - left.real * by_out).sum(dim=(2, 3, 4))
            by_scale = by_log_scale.flatten() / inputs.scale
        if inputs.mixing is not None:
            by_mixing = _rows(by_signal).T.mm(_rows(inputs.features))
            if by_features is not None:
                _rows(by_features).addmm_(_rows(by_signal), inputs.mixing)
        return (
            by_signal if wants.signal else None,
            torch.view_as_real(by_curves),
            *by_entries,
            by_features,
            by_weights,
            _rows(grad).sum(dim=0) if wants.bias else None,
            by_values,
            by_scale,
            by_mixing,
        )

    def needs_autograd(self, grad: Tensor) -> bool:
        return torch.is_grad_enabled() or is_mapped(grad)

    def _chirps(self, inputs: Inputs) -> _Chirps:
        features, weights = _rows(inputs.features), inputs.profile_weights
        assert weights is not None
        one, zero, offsets = _numbers(features)
        length = torch.linalg.vector_norm(features, dim=1, keepdim=True)
        rate = damping_rate(weights, self.feature_bound)
        damping = one.addcmul(length, length, value=rate).rsqrt_()
        damped = features * damping
        profile = linear(damped, weights)

        entries = torch.stack([inputs.a, inputs.d, inputs.b]).add_(offsets)
        inverse = entries[2].reciprocal()
        held_inverse = inverse.clamp(-1 / MIN_DIVISOR, 1 / MIN_DIVISOR)
        rates = entries[:2] * held_inverse
        nodes, heads = inputs.features.size(-2), len(weights)
        by_node = profile.view(-1, nodes, 1, heads, 1).permute(1, 2, 0, 3, 4)
        values = zero.addcmul(rates.view(2, 1, 1, 1, heads, 1), by_node, value=-1j).exp_()
        if inputs.scale is not None:
            scale = inputs.scale.view(nodes, -1, 1, 1, 1)
            values = values * torch.stack([scale, scale.reciprocal()])
        return _Chirps(values, rates, inverse, held_inverse, profile, damping, damped)

    def _profile_gradients(
        self, inputs: Inputs, chirps: _Chirps, by_phases: Tensor, wants_features: Any
    ) -> tuple[Tensor | None, Tensor]:
        """Those of the features and of the profile's weights, from the phases' [J, 2, B·N]."""
        weights = inputs.profile_weights
        assert weights is not None
        by_profile = chirps.rates.T.unsqueeze(1).bmm(by_phases)[:, 0].T
        by_weights = by_profile.T.mm(chirps.damped)
        if not wants_features:
            return None, by_weights
        # Longer features are damped more, which takes back a part of what their length adds.
        by_projection = by_profile * chirps.damping
        along = by_projection * chirps.profile
        along = along if len(weights) == 1 else along.sum(dim=1, keepdim=True)
        rate = damping_rate(weights, self.feature_bound)
        by_features = (chirps.damped * along).addmm_(by_projection, weights, beta=-rate)
        return by_features.view(inputs.features.shape), by_weights

    def _curves(self, inputs: Inputs) -> _Curves:
        to_powers, turn_rates, _ = self._constants(inputs)
        to_factors = to_powers * (inputs.b.view(-1, 1, 1) * turn_rates).exp_()
        values = torch.view_as_complex(inputs.curves.contiguous()).conj_physical()
        heads, points, channels = values.shape
        factors = to_factors.bmm(values).transpose(0, 1).view(points, 1, 1, 1, heads, channels)
        return _Curves(factors, to_factors, values)

    def _constants(self, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
        _, points, channels, _ = inputs.curves.shape
        curve = self.response.transform.shift.kind, points, self.response.even_gain
        return _curve_tensors(*curve, channels, inputs.curves)

    def _value_gradients(self, hops: Tensor, sums: Tensor) -> Tensor:
        """Each hop of the gradient meets the partial sum that took the same hop the other way."""
        if len(hops) == 1:
            return torch.zeros_like(self.shift.rows.value)
        pairs = (_real_rows(terms) for terms in (hops[:-1], sums[1:].conj_physical()))
        return self.shift.sampled_product(*(rows.transpose(0, 1).flatten(1) for rows in pairs))


def _entry_gradients(chirps: _Chirps, by_phases: Tensor, by_b: Tensor) -> tuple[Tensor, ...]:
    """Those of a, b and d. `by_b` is what b has gathered from the spectral chirp."""
    by_rates = by_phases.bmm(chirps.profile.T.unsqueeze(2))[:, :, 0].T
    by_numerators = torch.mul(by_rates, chirps.held_inverse, out=torch.empty_like(chirps.rates))
    is_free = chirps.inverse == chirps.held_inverse  # where b is held, it does not move the rates
    by_b.addcmul_((by_numerators * chirps.rates).sum(dim=0), is_free, value=-1)
    return by_numerators[0], by_b, by_numerators[1]


def _by_node(x: Tensor, copies: int) -> Tensor:
    """[..., N, K·C] → [N, K, B, 1, C]. Of a contiguous tensor, it is a view."""
    *snapshots, nodes, width = x.shape
    if not snapshots:  # even a view costs the host a third of a launch
        return x.reshape(nodes, copies, 1, 1, width // copies)
    return x.reshape(-1, nodes, copies, 1, width // copies).permute(1, 2, 0, 3, 4)


def _rows(x: Tensor) -> Tensor:
    """[..., N, F] → [B·N, F]."""
    return x if x.dim() == 2 else x.flatten(0, -2)


def _real_rows(terms: Tensor) -> Tensor:
    """[P, N, K, B, J, C] → a real view [P, N·K, 2·B·J·C]."""
    count, nodes, copies = terms.shape[:3]
    return torch.view_as_real(terms).view(count, nodes * copies, -1)


@constant
def _numbers(dtype: torch.dtype, device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """1, a complex 0, and what turns a, d and b into a − 1, d − 1 and b."""
    one = torch.ones((), dtype=dtype, device=device)
    return one, one * 0j, torch.stack([-one, -one, 0 * one]).unsqueeze(1)


@constant
def _curve_tensors(
    kind: str,
    points: int,
    even_gain: float,
    channels: int,
    dtype: torch.dtype,
    device: torch.device,
) -> tuple[Tensor, Tensor, Tensor]:
    """The matrix that gives the cₖ, the spectral chirp's rates times −i, and each value's rate."""
    _, rates = curve_constants(kind, points, even_gain)
    to_terms = chebyshev.with_even_gain(chebyshev.interpolation(points, rates.double()), even_gain)
    to_powers, rates = (t.to(dtype).to(device) for t in (chebyshev.to_powers(to_terms), rates))
    return to_powers, -1j * rates.flatten(), rates.expand(-1, channels).flatten()

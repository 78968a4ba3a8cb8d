"""What the paper claims, each as a proof or a counter-example. See docs/maths.md."""

import math
from functools import partial

import numpy as np
import pytest
import torch
from graphs import randn, random_layer, sensors
from reference import Dense, weight_matrix

from pyg_glct import ObservationModel, glct, glct_matrix, grid_search, wiener_hopf
from pyg_glct.data import synthetic_graph
from pyg_glct.paper.problems import synthetic_covariance

GRAPH = EDGES, WEIGHT, N = sensors(20, k=4)
IDENTITY = torch.eye(N, dtype=torch.complex128)
both_conventions = pytest.mark.parametrize("convention", ["published", "invertible"])
both_shifts = pytest.mark.parametrize("shift", ["laplacian", "adjacency"])


def matrix(a, b, d, **options):
    return glct_matrix(*GRAPH, a=a, b=b, d=d, normalization=None, **options)


def distance(first, second):
    return float(torch.linalg.matrix_norm(first - second, 2))


@both_conventions
def test_linearity_holds(convention):
    f, g = randn(2, N, 1, complex=True)
    transform = partial(glct, edge_index=EDGES, edge_weight=WEIGHT, convention=convention, a=0.7)
    torch.testing.assert_close(transform(2j * f - 3 * g), 2j * transform(f) - 3 * transform(g))


@both_conventions
@both_shifts
def test_the_identity_matrix_gives_the_identity(convention, shift):
    assert distance(matrix(1, 0, 1, convention=convention, shift=shift), IDENTITY) < 1e-10


@both_conventions
def test_unitarity_and_inversion_hold_only_with_a_chirp_of_modulus_one(convention):
    forward, backward = (
        matrix(0.7, 1.3, 1.6, convention=convention),
        matrix(1.6, -1.3, 0.7, convention=convention),
    )
    for error in (distance(forward @ forward.mH, IDENTITY), distance(backward @ forward, IDENTITY)):
        assert error > 0.5 if convention == "published" else error < 1e-10


@both_conventions
@both_shifts
@pytest.mark.parametrize("transform", ["cddhf", "cm-cc-cm"])
def test_additivity_in_m_fails(convention, shift, transform):
    first, second = np.array([[1.0, 1], [1, 2]]), np.array([[2.0, 1], [3, 2]])
    options = {"convention": convention, "shift": shift, "transform": transform}
    one, two, both = (
        matrix(m[0, 0], m[0, 1], m[1, 1], **options) for m in (first, second, second @ first)
    )
    assert distance(two @ one, both) > 0.5 * distance(both, 0 * both)


@both_shifts
def test_additivity_in_alpha_holds(shift):
    def power(alpha):
        angle = alpha * math.pi / 2
        return matrix(math.cos(angle), math.sin(angle), 0, transform="gfrft", shift=shift)

    assert distance(power(0.3) @ power(0.9), power(1.2)) < 1e-10
    assert distance(power(1), matrix(2, 1, 0, transform="gft", shift=shift)) < 1e-10


def test_the_adjacency_scaling_stage_is_the_identity():
    original, scaled = (Dense((EDGES, WEIGHT / sigma, N), "adjacency", None) for sigma in (1, 2.5))
    np.testing.assert_allclose(scaled.u.T @ original.u, np.eye(N), atol=1e-9)


def test_the_published_chirp_is_not_continuous_at_a_rate_of_zero():
    at, near = (matrix(a, 1, 0, convention="published") for a in (1, 1 + 1e-9))
    assert distance(at, near) > 0.5


@both_conventions
@both_shifts
def test_d_acts_on_no_cm_cc_cm_filter_but_the_published_laplacian_one(convention, shift):
    h = randn(N, complex=True)
    options = {"convention": convention, "shift": shift}
    filters = [
        matrix(0.7, 1.3, d, inverse=True, **options) * h @ matrix(0.7, 1.3, d, **options)
        for d in (0.2, 1.9)
    ]
    assert (distance(*filters) > 1e-9) == (convention == "published" and shift == "laplacian")


@both_shifts
def test_an_invertible_cddhf_filter_is_the_gfrft_filter(shift):
    h = randn(N, complex=True)
    filters = [
        matrix(0.7, 1.3, 0.4, transform=t, shift=shift, inverse=True)
        * h
        @ matrix(0.7, 1.3, 0.4, transform=t, shift=shift)
        for t in ("cddhf", "gfrft")
    ]
    assert distance(*filters) < 1e-9


def test_a_parameter_without_effect_still_gets_a_gradient_of_zero():
    conv = random_layer(1, transform="cm-cc-cm", num_nodes=N)
    conv(randn(N, 1), EDGES, WEIGHT).square().sum().backward()
    assert conv.d.grad == 0


def test_the_cubic_solution_is_where_the_error_is_stationary():
    """tests/wiener compares it with the O(N⁴) construction."""
    analysis, synthesis = (
        matrix(0.7, 1.3, 0.4, convention="published", inverse=i) for i in (False, True)
    )
    h = wiener_hopf(analysis, synthesis, IDENTITY + 1, 0.5).requires_grad_()
    ObservationModel(IDENTITY + 1, 0.5).expected_error(synthesis * h @ analysis).backward()
    assert h.grad.abs().max() < 1e-8


def test_the_synthetic_covariance_needs_clipping():
    graph = synthetic_graph("5-nn")
    printed = 2 * np.eye(15) + weight_matrix(graph.edge_index, None, 15)
    values = np.linalg.eigvalsh(printed)
    assert values[0] < -0.1
    np.testing.assert_allclose(
        np.linalg.eigvalsh(synthetic_covariance(graph)), values.clip(0) / values[-1], atol=1e-12
    )


def test_algorithm_1_must_keep_the_smaller_error():
    result = grid_search(EDGES, WEIGHT, IDENTITY + 1, 1.0, transform="gfrft", progress=False)
    assert result.error == result.errors.min() < result.errors.max()


def test_fitting_and_scoring_on_one_snapshot_is_an_oracle():
    fourier = matrix(2, 1, 0, transform="gft")
    fitted, other = (ObservationModel(f @ f.T, 0.25) for f in randn(2, N, 1))
    oracle = fourier.mH * wiener_hopf(fourier, fourier.mH, fitted.signal_cov, 0.25) @ fourier
    assert (
        fitted.expected_error(oracle)
        < fitted.expected_error(IDENTITY)
        < other.expected_error(oracle)
    )

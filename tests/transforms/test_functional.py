import numpy as np
import pytest
import torch
from graphs import SHIFTS, TRANSFORMS, randn, sensors
from hypothesis import given
from hypothesis import strategies as st
from reference import Dense

from pyg_glct import glct, glct_matrix, inverse_glct

entries = st.floats(-3, 3)
away_from_zero = st.floats(0.1, 3) | st.floats(-3, -0.1)


@pytest.mark.parametrize("transform", TRANSFORMS[1:])
@pytest.mark.parametrize("convention", ["invertible", "published"])
@pytest.mark.parametrize(("shift", "normalization"), SHIFTS)
def test_both_matrices_match_the_reference(transform, convention, shift, normalization):
    graph, m = sensors(), {"a": 0.7, "b": -1.3, "d": 1.6}
    dense = Dense(graph, shift, normalization, convention)
    options = {"shift": shift, "normalization": normalization, "convention": convention}
    for inverse, expected in [(False, dense.analysis), (True, dense.synthesis)]:
        found = glct_matrix(*graph, transform=transform, inverse=inverse, **m, **options)
        np.testing.assert_allclose(found, expected(transform, **m), atol=1e-8, rtol=0)


def test_the_modulated_analysis_chirps_by_its_profile():
    graph, v = sensors(), randn(12)
    found = glct_matrix(*graph, transform="modulated", a=2.0, b=0.5, profile=v)
    np.testing.assert_allclose(found, Dense(graph).u.T * np.exp(2j * v.numpy()), atol=1e-8)


def test_epsilon_sets_the_rate_of_the_scaling():
    graph = sensors()
    found = glct_matrix(*graph, transform="cddhf", epsilon=0.3)
    np.testing.assert_allclose(found, Dense(graph).analysis("cddhf", 2, 1, 0, 0.3), atol=1e-8)


@given(
    st.sampled_from(TRANSFORMS),
    st.sampled_from(SHIFTS),
    entries,
    away_from_zero,
    entries,
    st.integers(1, 15),
)
def test_synthesis_undoes_analysis(transform, shift, a, b, d, size):
    edge_index, weight, n = sensors(size, seed=size)
    options = {
        "transform": transform,
        "shift": shift[0],
        "normalization": shift[1],
        "a": a,
        "b": b,
        "d": d,
    }
    x = randn(3, n, 2)
    spectrum = glct(x, edge_index, weight, **options)
    torch.testing.assert_close(
        spectrum, glct_matrix(edge_index, weight, n, **options) @ x.cdouble()
    )
    torch.testing.assert_close(inverse_glct(spectrum, edge_index, weight, **options), x.cdouble())


@pytest.mark.parametrize("transform", ["gfrft", "cddhf", "cm-cc-cm"])
def test_the_matrix_is_differentiable(transform):
    def matrix(m):
        return glct_matrix(*sensors(5), transform=transform, a=m[0], b=m[1], d=m[2])

    assert torch.autograd.gradcheck(matrix, torch.tensor([0.7, 1.3, 0.4]).double().requires_grad_())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"a": torch.ones(2)}, "single numbers"),
        ({"b": np.nan}, "finite"),
        ({"profile": torch.ones(12)}, "modulated"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        glct_matrix(*sensors(), **options)

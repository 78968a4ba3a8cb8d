import itertools

import numpy as np
import pytest
import torch
from graphs import randn, sensors
from reference import Dense

from pyg_glct import GLCTWienerConv, ObservationModel, grid_search
from pyg_glct.wiener import search

GRAPH = sensors(7)
GRID = {"a": [0.0, 0.8], "b": [0.3, 1.0, 1.7], "d": [0.4, 1.5]}


def least_error(analysis, synthesis, root, noise_std):
    """Fits h by least squares on the columns of the signal's and the noise's square roots."""
    n = len(root)
    y, x = np.hstack([root, noise_std * np.eye(n)]), np.hstack([root, np.zeros((n, n))])
    design = np.stack([np.outer(synthesis[:, m], analysis[m] @ y).ravel() for m in range(n)], 1)
    return np.linalg.norm(design @ np.linalg.lstsq(design, x.ravel())[0] - x.ravel()) ** 2


@pytest.mark.parametrize("transform", ["cddhf", "cm-cc-cm"])
@pytest.mark.parametrize("shift", ["laplacian", "adjacency"])
@pytest.mark.parametrize("convention", ["invertible", "published"])
def test_the_surface_matches_the_reference_and_the_layer_reaches_its_minimum(
    transform, shift, convention
):
    root, dense = randn(7, 7), Dense(GRAPH, shift, "sym", convention)
    options = {"transform": transform, "shift": shift, "convention": convention}
    result = grid_search(*GRAPH[:2], root @ root.T, 0.49, **GRID, **options)
    expected = [
        least_error(
            dense.analysis(transform, *m), dense.synthesis(transform, *m), root.numpy(), 0.7
        )
        for m in itertools.product(*GRID.values())
    ]
    np.testing.assert_allclose(result.errors, np.reshape(expected, (2, 3, 2)), atol=1e-8)
    assert result.error == pytest.approx(min(expected))
    assert result.errors[tuple(GRID[k].index(result.best[k]) for k in GRID)] == result.error

    conv = GLCTWienerConv.from_grid_search(result, in_channels=7)
    error = ObservationModel(root @ root.T, 0.49).expected_error(
        conv(torch.eye(7).cdouble(), *GRAPH[:2])
    )
    assert error.item() == pytest.approx(result.error, rel=1e-5)
    error.backward()
    assert conv.a.grad.abs() + conv.b.grad.abs() > 0


@pytest.mark.parametrize("shift", ["laplacian", "adjacency"])
def test_modulated_is_searched_under_a_known_profile(shift):
    root, dense, v = randn(7, 7, complex=True), Dense(GRAPH, shift), np.linspace(0, 2, 7) ** 2
    options = {"transform": "modulated", "shift": shift, "profile": v}
    result = grid_search(*GRAPH[:2], root @ root.mH, 0.49, **GRID, **options)
    expected = [
        least_error(
            dense.u.T * np.exp(1j * (a - 1) / b * v),
            np.exp(1j * (d - 1) / b * v)[:, None] * dense.u,
            root.numpy(),
            0.7,
        )
        for a, b, d in itertools.product(*GRID.values())
    ]
    np.testing.assert_allclose(result.errors.flatten(), expected, atol=1e-8)
    conv = GLCTWienerConv.from_grid_search(result, in_channels=7)
    matrix = conv(torch.eye(7).cdouble(), *GRAPH[:2])
    error = ObservationModel(root @ root.mH, 0.49).expected_error(matrix)
    assert error.item() == pytest.approx(min(expected), rel=1e-5)


def test_gfrft_searches_its_order():
    root, dense = randn(7, 7), Dense(GRAPH)
    result = grid_search(*GRAPH[:2], root @ root.T, 1.0, transform="gfrft")
    expected = [
        least_error(dense.fractional(a), dense.fractional(-a), root.numpy(), 1)
        for a in np.linspace(0, 2, 21)
    ]
    np.testing.assert_allclose(result.errors, expected, atol=1e-8)
    assert list(result.best) == ["alpha"]
    plain = grid_search(*GRAPH[:2], root @ root.T, 1.0, transform="gft")
    assert plain.error == pytest.approx(expected[10])


def test_the_memory_bound_cuts_the_grid_without_changing_it(monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    signal = torch.eye(7) + 1
    whole = grid_search(*GRAPH[:2], signal, 1.0, **GRID)
    assert "12/12" in capsys.readouterr().err
    sizes, solve = [], search.best_diagonal
    monkeypatch.setattr(
        search, "best_diagonal", lambda a, *rest: sizes.append(a.nbytes) or solve(a, *rest)
    )
    cut = grid_search(*GRAPH[:2], signal, 1.0, **GRID, max_bytes=30_000)
    torch.testing.assert_close(cut.errors, whole.errors)
    assert max(sizes) * search.MATRICES_PER_POINT <= 30_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "modulated"}, "fit_denoiser"),
        ({"profile": torch.ones(7)}, "needs transform='modulated'"),
        ({"transform": "modulated", "profile": torch.ones(6)}, r"the shape \[7\]"),
        ({"alpha": [1.0]}, "would be ignored"),
        ({"transform": "gfrft", "alpha": [3.0]}, "-2, 2"),
        ({"a": []}, "empty"),
        ({"degradation": torch.ones(2, 7, 7)}, "one model"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        grid_search(*GRAPH[:2], torch.eye(7), 1.0, **options)

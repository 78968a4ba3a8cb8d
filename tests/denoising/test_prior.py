"""The dense Wiener filter under any G and gaps, against the textbook's formula."""

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from observations import observed

from pyg_glct.denoising.completion import complete_by_prior
from pyg_glct.estimation.prior import DensePrior
from pyg_glct.graph.graph import Graph


def wiener(mean, cov, g, std, y):
    seen = np.isfinite(y)
    g, noise = g[seen], np.diag(std[seen] ** 2)
    return mean + cov @ g.T @ np.linalg.solve(g @ cov @ g.T + noise, y[seen] - g @ mean)


@given(st.integers(1, 9), st.integers(1, 9), st.booleans(), st.integers(0, 99))
def test_the_estimate_and_the_direct_readings_that_stand_for_it(size, count, is_direct, seed):
    rng, count = np.random.default_rng(seed), size if is_direct else count
    root, mean = rng.standard_normal((size, size)), rng.standard_normal(size)
    cov, std = root @ root.T, rng.uniform(0.1, 2, count)
    g = np.eye(size) if is_direct else rng.standard_normal((count, size))
    readings = np.where(rng.random((4, count)) < 0.3, np.nan, rng.standard_normal((4, count)))
    level, graph = torch.tensor(std)[:, None], Graph(torch.empty(2, 0), None, size)
    observation = observed(level, None if is_direct else g)
    inputs = torch.tensor(readings)[..., None], graph, observation
    found = complete_by_prior(
        DensePrior(torch.tensor(mean)[None], torch.tensor(cov)[None]), *inputs
    )
    direct_std = np.broadcast_to(observation.level_on_nodes(level)[:, 0], size)
    for y, direct, estimate in zip(readings, found.readings, found.estimate, strict=True):
        expected = wiener(mean, cov, g, std, y)
        np.testing.assert_allclose(estimate[:, 0], expected, atol=1e-8)
        again = wiener(mean, cov, np.eye(size), direct_std, direct[:, 0].numpy())
        np.testing.assert_allclose(again, expected, atol=1e-6)

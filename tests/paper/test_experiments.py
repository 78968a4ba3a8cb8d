import numpy as np
import pandas as pd
import pytest
import torch
from graphs import sensors
from reference import Dense

from pyg_glct.graph.graph import Graph
from pyg_glct.paper.methods import METHODS, NOT_IN_PAPER, options_of, ranking
from pyg_glct.paper.real import Filters
from pyg_glct.transforms.table import make_transform

GRAPHS = [sensors(8, seed) for seed in range(2)]
NOISE = torch.tensor([[0.5, 0.6, 0.7]] * 2)


def random_filters(method):
    return Filters.random(make_transform(**options_of(method)), [Graph(*g) for g in GRAPHS], 3)


@pytest.mark.parametrize("method", METHODS | NOT_IN_PAPER)
def test_each_problem_of_the_batch_has_the_reference_error(method):
    filters, clean, options = random_filters(method), torch.randn(2, 8, 3, 4, 1), options_of(method)
    found = filters.expected_error(clean, NOISE).detach()
    for g, k in np.ndindex(2, 3):
        dense = Dense(GRAPHS[g], options["shift"], None, "published")
        a, b, d = filters.entries[:, g, k].tolist()
        h, v = (
            t.detach()[g, :, k, 0, 0].double().numpy() for t in (filters.weights, filters.profile)
        )
        h = h @ [1, 1j] * (np.exp(1j * np.pi * b * dense.ratio**2) if method == "modulated" else 1)
        matrix, f = dense.filter(options["transform"], a, b, d, h, v), clean[g, :, k, :, 0].numpy()
        expected = (
            np.linalg.norm(matrix @ f - f) ** 2 / 4
            + np.linalg.norm(NOISE[g, k].item() * matrix) ** 2
        )
        assert found[g, k] == pytest.approx(expected, rel=1e-3)


def test_the_problems_train_independently():
    clean, errors = torch.randn(2, 8, 3, 1, 1), []
    for factor in (1, 50):
        filters, changed = random_filters("wAdj-CDDHFs"), clean.clone()
        changed[0, :, 0] *= factor
        before = filters.expected_error(changed, NOISE)
        filters.train(changed, NOISE, 30, "")
        errors.append(filters.expected_error(changed, NOISE).flatten())
        assert (errors[-1] < before.flatten()).all()
    torch.testing.assert_close(errors[0][1:], errors[1][1:])


def test_tied_methods_share_a_rank_and_a_win():
    results = pd.DataFrame(
        {"s": 1, "method": list(METHODS), "ours": [1, 1, 3, 4, 5, 6], "paper": range(6, 0, -1)}
    )
    table = ranking(results, ["s"])
    assert table["mean rank, ours"].tolist() == [1.5, 1.5, 3, 4, 5, 6]
    assert table["wins, ours"].tolist() == [1, 1, 0, 0, 0, 0]
    assert table["wins, paper"].tolist() == [0, 0, 0, 0, 0, 1]

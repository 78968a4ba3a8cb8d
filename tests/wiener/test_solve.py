import pytest
import torch

from pyg_glct.graph.graph import PerGraph
from pyg_glct.observation.degradation import Degradation
from pyg_glct.wiener.solve import solve


def problem(rows, columns, lead=(2,), channels=2):
    """G, and then the readings, their weights, and the prior's mean and precision."""
    torch.manual_seed(rows)
    readings, weight = torch.rand(2, *lead, rows, channels, dtype=torch.float64)
    mean, precision = torch.rand(2, *lead, columns, channels, dtype=torch.float64)
    matrix = torch.randn(rows, columns, dtype=torch.float64)
    return matrix, (readings, weight * (weight > 0.3), mean, precision + 0.1)


def wiener_solve(readings, weight, mean, precision, degradation, batch=None, max_steps=200):
    """Under a prior in which the nodes are independent."""

    def system(x):
        return degradation.adjoint(weight * degradation(x)) + precision * x

    target = degradation.adjoint(weight * (readings - degradation(mean)))
    diagonal = degradation.gram_diagonal(weight) + precision
    return mean + solve(system, target, diagonal, PerGraph.of(batch), 1e-12, max_steps)


def dense_solve(matrix, *inputs):
    readings, weight, mean, precision = (values.mT for values in inputs)
    system = matrix.T @ weight.diag_embed() @ matrix + precision.diag_embed()
    return torch.linalg.solve(system, (weight * readings) @ matrix + precision * mean).mT


@pytest.mark.parametrize("shape", [(5, 9), (9, 5), (1, 1)])
def test_the_solution_and_its_gradients_are_the_dense_ones(shape):
    matrix, inputs = problem(*shape)
    inputs = [values.requires_grad_() for values in inputs]
    ours = wiener_solve(*inputs, Degradation.read(matrix))
    dense = dense_solve(matrix, *inputs)
    torch.testing.assert_close(ours, dense)
    grads = [torch.autograd.grad(x.sin().sum(), inputs) for x in (ours, dense)]
    torch.testing.assert_close(*grads)


@pytest.mark.parametrize("channels", [1, 2])
def test_an_unfinished_solve_does_not_depend_on_the_others_in_its_batch(channels):
    matrix, inputs = problem(5, 9, lead=(3,), channels=channels)
    inputs[1][0] = 0  # the first snapshot has no readings
    degradation, batch = Degradation.read(matrix), torch.arange(3).repeat_interleave(9)
    joined = (values.flatten(0, 1) for values in inputs)
    blocks = Degradation.read(torch.block_diag(*[matrix] * 3))
    together = wiener_solve(*joined, blocks, batch, max_steps=2)
    alone = [wiener_solve(*one, degradation, max_steps=2) for one in zip(*inputs, strict=True)]
    torch.testing.assert_close(together, torch.cat(alone))
    assert torch.equal(alone[0], inputs[2][0])

"""A graph is the same graph in whatever form it comes, and the advice for the rest works."""

import io

import networkx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from graphs import randn, random_layer, sensors

from pyg_glct import glct
from pyg_glct.graph.graph import Graph

EDGES, WEIGHT, N = sensors()
MATRIX = np.zeros((N, N))
MATRIX[*EDGES.numpy()] = WEIGHT.numpy()
NAMES = [f"station {i}" for i in range(N)]
FRAME = pd.DataFrame(MATRIX, NAMES, NAMES)
TABLE = pd.DataFrame({"source": EDGES[0], "target": EDGES[1], "weight": WEIGHT})

WEIGHTED = {
    "arrays": (EDGES.numpy(), WEIGHT.numpy()),
    "unsigned, reversed": (EDGES.numpy().astype("u2")[:, ::-1], WEIGHT.numpy()[::-1]),
    "lists": (EDGES.tolist(), WEIGHT.tolist()),
    "a pair of tensors": (tuple(EDGES), WEIGHT[:, None]),
    "columns": (TABLE[["source", "target"]].T, TABLE.weight),
    "nullable columns": (TABLE[["source", "target"]].convert_dtypes().T, TABLE.weight),
    "csr_matrix": (scipy.sparse.csr_matrix(MATRIX), None),
    "coo_array": (scipy.sparse.coo_array(MATRIX), None),
    "lil_array": (scipy.sparse.lil_array(MATRIX), None),
    "np.matrix": (scipy.sparse.csr_matrix(MATRIX).todense(), None),
    "array": (MATRIX, None),
    "tensor": (torch.from_numpy(MATRIX), None),
    "frame": (FRAME, None),
    "nullable frame": (FRAME.convert_dtypes(), None),
    "frame with its rows in another order": (FRAME.iloc[::-1], None),
}


def matrix_of(edges, weight=None, size=None):
    graph = Graph.read(edges, weight, size).own_copy()
    matrix = np.zeros((graph.num_nodes,) * 2)
    matrix[*graph.edge_index.numpy()] = 1 if graph.edge_weight is None else graph.edge_weight
    return matrix


@pytest.mark.parametrize("form", WEIGHTED)
def test_every_form_is_the_same_graph(form):
    np.testing.assert_array_equal(matrix_of(*WEIGHTED[form]), MATRIX)
    conv, x = random_layer(2), randn(N, 2)
    torch.testing.assert_close(conv(x, *WEIGHTED[form]), conv(x, EDGES, WEIGHT))
    torch.testing.assert_close(glct(x, *WEIGHTED[form]), glct(x, EDGES, WEIGHT))


@pytest.mark.parametrize("dtype", [bool, int, np.uint8, np.float32])
def test_a_matrix_of_zeros_and_ones(dtype):
    np.testing.assert_array_equal(matrix_of((MATRIX > 0).astype(dtype)), MATRIX > 0)


def test_two_by_two_integers_are_indices_and_other_numbers_are_weights():
    pair = np.array([[0, 2], [2, 0]])
    assert matrix_of(pair).tolist() == [[0, 0, 1], [0, 0, 0], [1, 0, 0]]
    assert matrix_of(pair / 1).tolist() == pair.tolist()


@pytest.mark.filterwarnings("ignore:The graph is directed")
def test_a_learned_matrix_has_gradients_at_its_zeros():
    matrix = torch.tensor(MATRIX, requires_grad=True)
    random_layer(2)(randn(N, 2), matrix).square().sum().backward()
    assert (matrix.grad != 0).all()


def from_csv(**options):
    return pd.read_csv(io.StringIO(FRAME.to_csv()), **options)


@pytest.mark.parametrize(
    ("wrong", "advice", "right"),
    [
        ((TABLE,), "Transpose.*weights apart", (TABLE[["source", "target"]].T, TABLE.weight)),
        ((EDGES.numpy() / 1,), r"astype\(int\)", ((EDGES.numpy() / 1).astype(int), WEIGHT)),
        ((from_csv(),), "index_col=0", (from_csv(index_col=0),)),
        ((np.array(NAMES)[EDGES],), "Number the nodes", (EDGES, WEIGHT)),
        (([[0, 1], [1]],), "array of numbers", (EDGES, WEIGHT)),
        ((MATRIX, WEIGHT), "Drop 'edge_weight'", (MATRIX,)),
        ((MATRIX[1:, 1:], None, N), r"shape \[12, 12\]", (MATRIX, None, N)),
        ((EDGES, WEIGHT[:, None].repeat(1, 2)), r"edge_attr\[:, 0\]", (EDGES, WEIGHT)),
    ],
)
def test_the_advice_works(wrong, advice, right):
    with pytest.raises((TypeError, ValueError), match=advice):
        matrix_of(*wrong)
    np.testing.assert_allclose(matrix_of(*right), MATRIX)


def test_the_graphs_of_other_packages_are_told_how_to_convert():
    with pytest.raises(TypeError, match="to_scipy_sparse_array"):
        Graph.read(networkx.path_graph(4), None, 4)
    weights = type("W", (), {"__module__": "libpysal.weights.weights"})()  # it is slow to import
    with pytest.raises(TypeError, match=r"weights\.sparse"):
        Graph.read(weights, None, 4)

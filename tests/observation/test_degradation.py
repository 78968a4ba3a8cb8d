import copy
import pickle

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
import torch

from pyg_glct import GLCTWienerConv
from pyg_glct.observation.degradation import Degradation

pytestmark = pytest.mark.filterwarnings("ignore:Sparse .* tensor support is in beta")

FORMS = {
    "torch": lambda g: g,
    "coo": lambda g: g.to_sparse(),
    "csr": lambda g: g.to_sparse_csr(),
    "csc": lambda g: g.to_sparse_csc(),
    "blocks": lambda g: g.to_sparse_bsr((2, 2)),
    "hybrid": lambda g: g.to_sparse(1),
    "numpy": lambda g: g.numpy(),
    "lists": lambda g: g.tolist(),
    "scipy matrix": lambda g: scipy.sparse.csc_matrix(g.numpy()),
    "scipy array": lambda g: scipy.sparse.lil_array(g.numpy()),
}


def random_matrix(rows=4, columns=6):
    torch.manual_seed(0)
    return torch.randn(rows, columns, dtype=torch.float64) * (torch.rand(rows, columns) < 0.6)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_dense_products(form, dtype):
    dense = random_matrix()
    degradation, dense = Degradation.read(FORMS[form](dense)), dense.to(dtype)
    x, y = torch.randn(2, 5, 6, 3, dtype=dtype), torch.rand(2, 5, 4, 3, dtype=dtype)
    assert degradation.shape == (4, 6)
    torch.testing.assert_close(degradation(x), dense @ x)
    torch.testing.assert_close(degradation.adjoint(y), dense.T @ y)
    gram = dense.T @ torch.diag(y[1, 2, :, 0]) @ dense
    torch.testing.assert_close(degradation.gram_diagonal(y)[1, 2, :, 0], gram.diagonal())
    repeated = torch.block_diag(dense, dense, dense)
    torch.testing.assert_close(
        degradation(x[0, :3].flatten(0, 1)), repeated @ x[0, :3].flatten(0, 1)
    )


@pytest.mark.parametrize("form", ["torch", "coo"])
def test_it_has_gradients_even_after_inference_mode(form):
    x = torch.randn(2, 6, 2, dtype=torch.float64, requires_grad=True)
    with torch.inference_mode():
        degradation = Degradation.read(FORMS[form](random_matrix()))
        degradation(x)
    assert torch.autograd.gradcheck(lambda x: degradation.adjoint(degradation(x) ** 2), x)


def test_it_keeps_its_own_copy_and_survives_pickling():
    matrix, x = np.eye(3, dtype=bool)[:2], torch.randn(3, 1)
    degradation = Degradation.read(matrix)
    matrix[:] = False
    for same in (degradation, copy.deepcopy(degradation), pickle.loads(pickle.dumps(degradation))):
        assert torch.equal(same(x), x[:2])


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones(3), r"shape \[3\]"),
        (torch.ones(2, 3, 3).to_sparse(), r"shape \[2, 3, 3\]"),
        (np.ones((0, 3)), r"shape \[0, 3\]"),
        (scipy.sparse.csr_array([[np.nan, 1.0]]), "NaN"),
        (torch.tensor([[torch.inf]]), "infinite"),
        (np.ones((2, 2), dtype=complex), "complex"),
        (scipy.sparse.csr_array((2, 2)), "all zeros"),
        ("blur", "must hold numbers"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Degradation.read(matrix)


@pytest.mark.parametrize("form", ["scipy", "scipy rows", "torch"])
def test_a_repeated_true_counts_once_in_a_matrix_and_in_a_graph(form):
    row, col, marks = [0, 0, 1, 1, 2], [1, 1, 0, 2, 1], np.ones(5, dtype=bool)
    matrix = {
        "scipy": scipy.sparse.coo_array((marks, (row, col))),
        "scipy rows": scipy.sparse.csr_array((marks, col, [0, 2, 4, 5])),
        "torch": torch.sparse_coo_tensor([row, col], marks, check_invariants=True),
    }[form]
    expected = torch.tensor([[0.0, 1, 0], [1, 0, 1], [0, 1, 0]])
    assert torch.equal(Degradation.read(matrix)(torch.eye(3)), expected)
    conv = GLCTWienerConv(3)
    torch.testing.assert_close(conv(torch.eye(3), matrix), conv(torch.eye(3), expected))


def test_a_linear_operator_is_refused_with_the_way_to_its_matrix():
    operator = scipy.sparse.linalg.aslinearoperator(np.ones((2, 3)))
    with pytest.raises(TypeError, match=r"linear operator.*operator @ numpy\.eye"):
        Degradation.read(operator)
    assert Degradation.read(operator @ np.eye(operator.shape[1])).shape == (2, 3)

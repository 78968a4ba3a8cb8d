"""The basis depends on the graph alone."""

import pytest
import scipy.linalg
import torch
from graphs import SHIFTS, SYMMETRIC

from pyg_glct import basis_cache, glct_matrix


@pytest.mark.parametrize("name", SYMMETRIC)
@pytest.mark.parametrize(("shift", "normalization"), SHIFTS)
@pytest.mark.parametrize("transform", ["gft", "gfrft"])
def test_another_eigensolver_gives_the_same_transform(
    name, shift, normalization, transform, monkeypatch
):
    options = {"transform": transform, "shift": shift, "normalization": normalization}
    expected = glct_matrix(*SYMMETRIC[name], **options)

    def other_eigh(matrix):
        """Solves in a turned frame, so signs and repeated eigenspaces come out at random."""
        frame = torch.linalg.qr(torch.randn_like(matrix)).Q
        values, vectors = scipy.linalg.eigh(frame.T @ matrix @ frame, driver="ev")
        return torch.from_numpy(values), frame @ torch.from_numpy(vectors)

    basis_cache.clear()
    monkeypatch.setattr(torch.linalg, "eigh", other_eigh)
    torch.testing.assert_close(
        glct_matrix(*SYMMETRIC[name], **options), expected, atol=1e-8, rtol=0
    )


def test_the_order_of_the_edges_does_not_matter():
    edge_index, _, n = SYMMETRIC["grid"]
    expected = glct_matrix(edge_index, None, n)
    basis_cache.clear()
    assert torch.equal(
        glct_matrix(edge_index[:, torch.randperm(edge_index.size(1))], None, n), expected
    )

"""A release of torch that renames its private names costs warnings, and no ordinary call."""

import pkgutil
import runpy
from unittest import mock

import pytest
import torch
from graphs import sensors

from pyg_glct import GLCTWienerConv, basis_cache
from pyg_glct.graph import internals


@pytest.mark.parametrize("solver", ["sparse", "propagate", "eigen"])
def test_the_layer_trains_without_any_of_them(solver, monkeypatch):
    conv, x, edges = GLCTWienerConv(2, 3, solver=solver), torch.randn(12, 2), sensors()[0]

    def gradients():
        basis_cache.clear()
        return torch.autograd.grad(conv(x, edges).square().sum(), list(conv.parameters()))

    expected, resolve = gradients(), pkgutil.resolve_name
    renamed = mock.patch.object(pkgutil, "resolve_name", lambda name: resolve(name + "_renamed"))
    with renamed, pytest.warns(UserWarning, match="upgrade pyg-glct"):
        stand_ins = runpy.run_path(internals.__file__)
    for name, stand_in in stand_ins.items():
        if not name.startswith("_"):
            monkeypatch.setattr(internals, name, stand_in)
    assert internals.FakeTensor == ()
    torch.testing.assert_close(gradients(), expected)

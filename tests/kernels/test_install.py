"""Each way to install builds the kernel, and one without a compiler leaves a layer that works."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[2]
# The layer in float32 takes the kernel if there is one, and in float64 it never does.
CHECK = """
import torch, pyg_glct
from pyg_glct.cli.main import main
assert pyg_glct.__file__.startswith({target!r})
conv, x = pyg_glct.GLCTWienerConv(5, 19, heads=2), torch.randn(200, 5)
edges, found = pyg_glct.knn_graph(x)[0], []
for dtype in (torch.float32, torch.float64):
    out = conv.to(dtype)(x.to(dtype), edges)
    grads = torch.autograd.grad(out.square().mean(), list(conv.parameters()))
    found.append([tensor.float() for tensor in (out, *grads)])
torch.testing.assert_close(*found, atol=1e-4, rtol=1e-4)
main(["--version"])
"""


def run(*command, cwd=".", **env):
    return subprocess.check_output(command, cwd=cwd, env=os.environ | env, text=True)


@pytest.fixture
def checkout(tmp_path):
    """A copy with nothing built in it."""
    built = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "pyg_glct", tmp_path / "checkout" / "pyg_glct", ignore=built)
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path / "checkout")
    return tmp_path / "checkout"


def kernel_after_install(source, **compilers):
    target = str(Path("installed").absolute())
    pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-cache-dir", "--no-deps"
    run(*pip, "--target", target, str(source), **compilers)
    return run(sys.executable, "-c", CHECK.format(target=target), PYTHONPATH=target)


def test_from_a_checkout_with_clang(checkout):
    assert "kernel: compiled" in kernel_after_install(checkout, CC="clang", CXX="clang++")
    (library,) = Path("installed").rglob("*.so")
    assert b"clang version" in library.read_bytes()


def test_from_an_sdist(checkout):
    run(sys.executable, "setup.py", "--quiet", "sdist", cwd=checkout)
    (sdist,) = checkout.glob("dist/*.tar.gz")
    assert "kernel: compiled" in kernel_after_install(sdist)


def test_from_a_git_url(checkout):
    author = "-c", "user.name=test", "-c", "user.email=test@example.com"
    for step in ("init --quiet", "add .", "commit --quiet --message all"):
        run("git", *author, *step.split(), cwd=checkout)
    assert "kernel: compiled" in kernel_after_install(f"git+{checkout.as_uri()}")


def test_on_free_threaded_python(checkout):
    """torch is not installed there, which the kernel needs only once it is called."""
    prefix = Path("free-threaded").absolute()
    create = "micromamba create --quiet --yes --channel conda-forge python-freethreading=3.14 pip"
    run(*create.split(), "--prefix", prefix)
    python = prefix / "bin" / "python"
    run(python, "-m", "pip", "install", "--quiet", "--no-deps", checkout)
    loads = "import sys, pyg_glct.kernels._native; print(sys._is_gil_enabled())"
    assert run(python, "-c", loads) == "False\n"


def test_without_a_compiler(checkout):
    printed = kernel_after_install(checkout, CC="no-such-compiler", CXX="no-such-compiler")
    assert "kernel: torch, because the compiled kernel was not built" in printed

"""Builds the compiled kernel. All else about the package is in pyproject.toml."""

import os
import runpy
from pathlib import Path

from setuptools import Extension, setup

ROOT = Path(__file__).parent
sources = runpy.run_path(str(ROOT / "pyg_glct" / "kernels" / "sources.py"))
files = [os.path.relpath(path, ROOT) for path in sources["source_files"]()]

kernel = Extension(
    "pyg_glct.kernels._native",
    sources=[name for name in files if name.endswith(".cpp")],
    depends=files,
    language="c++",
    # With CPython's limited API, one build serves Python 3.11 and every later release.
    py_limited_api=True,
    define_macros=[
        ("Py_LIMITED_API", "0x030B0000"),
        ("GLCT_SOURCE_DIGEST", str(sources["source_digest"]())),
    ],
    # No -march: the kernel holds code for several instruction sets, and chooses when it runs.
    extra_compile_args=[
        "-std=c++17",
        "-O3",
        "-g0",
        "-ffp-contract=fast",
        "-fno-math-errno",
        "-fvisibility=hidden",
    ],
    # Without a compiler the install goes on, and the layer runs in torch.
    optional=True,
)

setup(ext_modules=[kernel], options={"bdist_wheel": {"py_limited_api": "cp311"}})

"""Builds the compiled kernel. All else about the package is in pyproject.toml."""

import os
import runpy
import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup

ROOT = Path(__file__).parent
sources = runpy.run_path(str(ROOT / "pyg_glct" / "kernels" / "sources.py"))
files = [os.path.relpath(path, ROOT) for path in sources["source_files"]()]
# With CPython's limited API, one build serves Python 3.11 and every later release. A free-threaded
# Python has no such API, and gets a build of its own.
is_limited = not sysconfig.get_config_var("Py_GIL_DISABLED")
limited_api = [("Py_LIMITED_API", "0x030B0000")] if is_limited else []

kernel = Extension(
    "pyg_glct.kernels._native",
    sources=[name for name in files if name.endswith(".cpp")],
    depends=files,
    language="c++",
    py_limited_api=is_limited,
    define_macros=[*limited_api, ("GLCT_SOURCE_DIGEST", str(sources["source_digest"]()))],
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

if sys.platform == "win32":
    setup()  # the kernel needs GNU's vector extensions and POSIX, so the layer runs in torch
else:
    wheel = {"py_limited_api": "cp311"} if is_limited else {}
    setup(ext_modules=[kernel], options={"bdist_wheel": wheel})

import ast
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import pyg_glct


def loaded_by(code):
    code += "\nimport sys; print(*{name.split('.')[0] for name in sys.modules})"
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    return set(output.splitlines()[-1].split())


@pytest.mark.slow
def test_the_package_loads_neither_lightning_nor_matplotlib():
    loaded = loaded_by("from pyg_glct import *; from pyg_glct.series import *")
    assert "torch_geometric" in loaded
    assert not {"lightning", "pytorch_lightning", "matplotlib"} & loaded


@pytest.mark.parametrize("line", ["--help", "--version", "denoise --help", "denoise", "nonsense"])
def test_help_and_usage_errors_load_nothing_heavy(line):
    code = f"from pyg_glct.cli.main import main\ntry: main({line.split()})\nexcept SystemExit: pass"
    assert not {"torch", "numpy", "pandas", "matplotlib"} & loaded_by(code)


def test_lazy_names_behave_like_others():
    assert set(pyg_glct.__all__) <= set(dir(pyg_glct))
    assert pyg_glct.GLCTWienerConv is pyg_glct.nn.conv.GLCTWienerConv
    assert not hasattr(pyg_glct, "absent")


def private_names_of(*packages):
    folders = [Path(find_spec(package).origin).parent for package in packages]
    source = "".join(path.read_text("utf-8") for folder in folders for path in folder.rglob("*.py"))
    return set(re.findall(r"(?:self\.|def |class )(_[a-zA-Z]\w*)", source))


def test_only_one_file_touches_lightnings_private_names():
    root, theirs = Path(pyg_glct.__file__).parent, private_names_of("pytorch_lightning")
    sources = {path: path.read_text("utf-8") for path in root.rglob("*.py")}
    users = {path: text for path, text in sources.items() if "pytorch_lightning" in text}
    ours = set(re.findall(r"def (_\w+)", "".join(users.values())))
    touching = {
        path.name
        for path, text in users.items()
        for node in ast.walk(ast.parse(text))
        for field in ("attr", "name", "value")  # an attribute, an import, or a name as a string
        if isinstance(name := getattr(node, field, None), str) and name in theirs - ours
    }
    assert touching == {"internals.py"}

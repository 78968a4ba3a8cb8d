import subprocess
import sys


def test_the_package_loads_neither_lightning_nor_matplotlib():
    code = "import sys, pyg_glct; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "torch_geometric" in loaded
    assert not {"lightning", "pytorch_lightning", "matplotlib"} & set(loaded)

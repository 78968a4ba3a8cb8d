"""A kernel that cannot be used leaves the layer to torch, and says why."""

import pytest
from kernel_checks import needs_kernel

from pyg_glct.cli.main import main
from pyg_glct.kernels import loading


def test_the_version_says_which_is_in_use(capsys, monkeypatch):
    for kernel, said in [
        (loading.kernel, "torch, because" if loading.kernel.native is None else "compiled, "),
        (loading.Kernel(why_not="was not built"), "torch, because the compiled kernel was not"),
    ]:
        monkeypatch.setattr(loading, "kernel", kernel)
        with pytest.raises(SystemExit, match="0"):
            main(["--version"])
        assert f"kernel: {said}" in capsys.readouterr().out


@needs_kernel
def test_the_setting_switches_it_off_or_narrows_its_vectors(monkeypatch):
    for setting, said in [("off", "switched off"), ("portable", "compiled, portable")]:
        monkeypatch.setenv(loading.SETTING, setting)
        assert said in loading.load().describe()
    monkeypatch.setenv(loading.SETTING, "fast")
    with pytest.raises(ValueError, match="off, avx512"):
        loading.load()


@needs_kernel
def test_a_build_of_other_sources_is_not_used(monkeypatch):
    monkeypatch.setattr(loading, "source_digest", lambda: -1)
    with pytest.warns(UserWarning, match="other sources.*make kernel"):
        assert loading.load().native is None


@pytest.mark.posix
def test_a_damaged_build_is_not_used(monkeypatch, tmp_path):
    (tmp_path / "damaged.so").write_bytes(b"no library")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(loading, "MODULE", "damaged")
    monkeypatch.delenv(loading.SETTING, raising=False)
    with pytest.warns(UserWarning, match="does not load"):
        assert loading.load().native is None

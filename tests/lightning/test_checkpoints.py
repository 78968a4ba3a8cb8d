import json
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from fields import CLEAN, GAPPY, GRAPH, NOISE_STD, NOISY, N, quiet_trainer
from pytorch_lightning.callbacks import LambdaCallback, ModelCheckpoint

from pyg_glct.lightning import GLCTDenoiser, SnapshotDataModule, fit_denoiser

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.slow
def test_a_new_process_gives_the_same_output():
    names = [f"s{i}" for i in range(N)]
    denoiser = fit_denoiser(GAPPY, *GRAPH, steps=20, heads=np.int64(2), node_names=np.array(names))
    denoiser.save("model.ckpt")
    torch.save(GAPPY, "in.pt")
    code = (
        "import torch; from pyg_glct.lightning import GLCTDenoiser; torch.set_num_threads(1);"
        "model = GLCTDenoiser.load_from_checkpoint('model.ckpt', weights_only=True);"
        "restored = model.denoise(torch.load('in.pt'));"
        "torch.save((restored, model.node_names, repr(model.report)), 'out.pt')"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    restored, *rest = torch.load("out.pt")
    assert torch.equal(restored, denoiser.denoise(GAPPY))
    assert rest == [names, repr(denoiser.report)]


def test_it_holds_no_basis_and_keeps_its_precision():
    ring = torch.stack([torch.arange(500), torch.arange(500).roll(1)])
    model = GLCTDenoiser(500, torch.cat([ring, ring.flip(0)], dim=1), heads=1).double()
    x = torch.randn(500).double()
    expected = model.denoise(x)
    model.save("model.ckpt")
    assert Path("model.ckpt").stat().st_size < 500**2 / 4
    assert torch.equal(GLCTDenoiser.load_from_checkpoint("model.ckpt").denoise(x), expected)


def test_format_1_still_opens():
    """The fixtures are never regenerated: they stand for the files that users have."""
    model = GLCTDenoiser.load_from_checkpoint(FIXTURES / "format-1.ckpt")
    saved = json.loads((FIXTURES / "format-1.json").read_text())
    np.testing.assert_allclose(
        model.denoise(np.array(saved["noisy"], float)), saved["restored"], rtol=1e-4
    )
    assert model.node_names == saved["node_names"]
    assert vars(model.report).items() >= saved["report"].items()


@pytest.mark.parametrize("name", ["fixed", "any-size"])
def test_format_2_still_opens(name):
    """Deep denoisers of two channels, as version 0.2.0 wrote them."""
    model = GLCTDenoiser.load_from_checkpoint(FIXTURES / f"format-2-{name}.ckpt", weights_only=True)
    saved = json.loads((FIXTURES / "format-2.json").read_text())
    found = model.denoise(np.array(saved["noisy"], float))
    np.testing.assert_allclose((found - torch.tensor(saved[name])) / model.noise_std, 0, atol=1e-3)


@pytest.mark.slow
def test_a_denoiser_pickled_whole_by_the_first_release_becomes_a_checkpoint():
    """In a new process, so that the pickle alone has to find its classes."""
    path = FIXTURES / "denoiser-0.1.0.pt"
    code = (
        "import sys, torch;"
        "torch.load(sys.argv[1], weights_only=False)['denoiser'].save('model.ckpt')"
    )
    subprocess.run([sys.executable, "-c", code, path], check=True)
    saved = torch.load(path, weights_only=False)
    for model in saved["denoiser"], GLCTDenoiser.load_from_checkpoint("model.ckpt"):
        torch.testing.assert_close(model.denoise(saved["noisy"]), saved["restored"])
        assert model.node_names == [f"s{i}" for i in range(12)]
        assert model.report.num_snapshots == 40


@pytest.mark.parametrize("name", ["fitted", "any_size"])
def test_pickles_and_state_dicts_of_the_first_release(name):
    saved = torch.load(FIXTURES / "denoisers-5d6d73b.pt", weights_only=False)
    from_state = GLCTDenoiser(**saved[name].hparams)
    from_state.load_state_dict(saved[f"{name}_state"])
    for model in saved[name], from_state:
        torch.testing.assert_close(model.denoise(saved["noisy"]), saved[f"{name}_restored"])
        quiet_trainer(max_steps=1).fit(model, SnapshotDataModule(saved["clean"], *saved["graph"]))
        assert not torch.equal(model.denoise(saved["noisy"]), saved[f"{name}_restored"])


def test_a_run_of_the_first_release_resumes():
    saved = torch.load(FIXTURES / "denoisers-5d6d73b.pt", weights_only=False)
    path, trainer = FIXTURES / "trainer-format-1.ckpt", quiet_trainer(max_epochs=3)
    model = GLCTDenoiser.load_from_checkpoint(path)
    data = SnapshotDataModule(saved["clean"], *saved["graph"], batch_size=8)
    trainer.fit(model, data, ckpt_path=path)
    steps = {int(state["step"]) for state in trainer.optimizers[0].state.values()}
    assert steps == {12}  # Adam has gone on from the file's 8
    assert trainer.callback_metrics["val_snr_gain"] > 0


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file(share):
    whole = (FIXTURES / "format-1.ckpt").read_bytes()
    Path("cut.ckpt").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(ValueError, match=r"cut\.ckpt is cut short"):
        GLCTDenoiser.load_from_checkpoint("cut.ckpt")


@pytest.mark.parametrize(
    ("content", "message"),
    [({"pyg_glct_format": 5}, "format 5.*Upgrade"), ({"state_dict": {}}, "not a checkpoint of a")],
)
def test_another_kind_of_file(content, message):
    torch.save(content, "other.ckpt")
    with pytest.raises(ValueError, match=message):
        GLCTDenoiser.load_from_checkpoint("other.ckpt")


def test_a_failed_save_keeps_the_old_file(monkeypatch):
    Path("model.ckpt").write_text("old")
    monkeypatch.setattr(torch, "save", lambda _, file: file.write(b"half") / 0)
    with pytest.raises(ZeroDivisionError):
        GLCTDenoiser(N).save("model.ckpt")
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("model.ckpt", "old")]


def train(loss, seed, workers=0, callbacks=(), **options):
    torch.manual_seed(seed)
    model = GLCTDenoiser(N, loss=loss, noise_std=NOISE_STD, schedule="cosine")
    signals = NOISY if loss == "sure" else CLEAN
    data = SnapshotDataModule(signals[:92], *GRAPH, batch_size=16, num_workers=workers)
    trainer = quiet_trainer(
        max_epochs=4, callbacks=list(callbacks), enable_checkpointing=bool(callbacks)
    )
    trainer.fit(model, data, **options)
    return model.denoise(NOISY)


@cache
def uninterrupted(loss):
    return train(loss, 0)


@pytest.mark.parametrize("loss", ["mse", "sure"])
@pytest.mark.parametrize("workers", [0, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("every", [None, 3, 7, 10], ids=["epoch", "step 9", "step 7", "step 10"])
def test_interrupted_training_resumes_to_the_same_result(loss, workers, every):
    saver = ModelCheckpoint(".", "saved", every_n_train_steps=every, enable_version_counter=False)
    crash = LambdaCallback(
        on_train_batch_start=lambda trainer, *_: 1 / (trainer.global_step - 11) and None
    )
    with pytest.raises(ZeroDivisionError):
        train(loss, 0, workers, [saver, crash])
    assert torch.equal(train(loss, 1, workers, ckpt_path="saved.ckpt"), uninterrupted(loss))
    assert GLCTDenoiser.load_from_checkpoint("saved.ckpt").denoise(NOISY).isfinite().all()


def test_numpy_values_are_saved_as_plain_ones_and_still_open_from_older_files():
    options = {"transform": np.str_("gft"), "standardize": np.False_, "lr": np.float32(0.1)}
    model = GLCTDenoiser(np.int64(N), *GRAPH, noise_std=np.ones(N), **options)
    model.save("new.ckpt")
    content = torch.load("new.ckpt", weights_only=True)
    dict(content["state_dict"]["_extra_state"])["graph"]["num_nodes"] = np.int64(N)
    torch.save(content, "old.ckpt")
    for path in ("new.ckpt", "old.ckpt"):
        found = GLCTDenoiser.load_from_checkpoint(path)
        assert torch.equal(found.denoise(NOISY), model.denoise(NOISY))


@pytest.mark.parametrize("part", ["state_dict", "hyper_parameters"])
def test_a_file_that_lacks_a_part(part):
    content = torch.load(FIXTURES / "format-1.ckpt")
    del content[part]
    torch.save(content, "part.ckpt")
    with pytest.raises(ValueError, match=r"No GLCTDenoiser can be built from part\.ckpt"):
        GLCTDenoiser.load_from_checkpoint("part.ckpt")


def test_a_path_under_home_and_arguments_that_outrank_the_file(tmp_path, monkeypatch):
    for home in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(home, str(tmp_path / "home"))
    model, names = GLCTDenoiser(N, *GRAPH), [f"s{node}" for node in range(N)]
    model.save("~/model.ckpt")
    found = GLCTDenoiser.load_from_checkpoint(
        "~/model.ckpt", "cpu", edge_index=GRAPH[0], node_names=names
    )
    assert [path.name for path in Path().iterdir()] == ["home"]
    assert torch.equal(found.denoise(NOISY), model.denoise(NOISY, GRAPH[0]))
    assert found.node_names == names


@pytest.mark.parametrize("name", ["fixed", "any_size"])
def test_pickles_state_dicts_and_runs_of_the_second_release(name):
    saved = torch.load(FIXTURES / "denoisers-1b69f2f.pt", weights_only=False)
    pickled, expected = saved[name], saved[f"{name}_restored"]
    from_state = GLCTDenoiser(**pickled.hparams)
    from_state.load_state_dict(saved[f"{name}_state"])
    pickled.save("again.ckpt")
    for model in pickled, from_state, GLCTDenoiser.load_from_checkpoint("again.ckpt"):
        torch.testing.assert_close(model.denoise(saved["noisy"]), expected)

    # That run was saved after two of its three epochs, so the third must give the same model.
    model = GLCTDenoiser(**pickled.hparams)
    data = SnapshotDataModule(saved["clean"], *saved["graph"], batch_size=8)
    path = FIXTURES / f"trainer-format-2-{name.replace('_', '-')}.ckpt"
    quiet_trainer(max_epochs=3).fit(model, data, ckpt_path=path)
    torch.testing.assert_close(model.denoise(saved["noisy"]), expected, atol=2e-3, rtol=0)

"""The checkpoint format: a Lightning checkpoint of tensors and plain values, with a version."""

import os
from contextlib import nullcontext
from typing import Any, TypeVar

import pytorch_lightning as pl
import torch
from pytorch_lightning.core import saving
from pytorch_lightning.utilities import move_data_to_device

from pyg_glct.denoising.denoiser import EXTRA, FORMAT_VERSION, unpack_weights
from pyg_glct.storage.paths import locate
from pyg_glct.storage.versioned import FileFormat, Source, name_of, read_bytes
from pyg_glct.trainer import internals

FORMAT = FileFormat("pyg_glct_format", FORMAT_VERSION, "GLCTDenoiser")
Module = TypeVar("Module", bound=pl.LightningModule)


def write(module: pl.LightningModule, path: str | os.PathLike[str]) -> None:
    content = {
        "pytorch-lightning_version": pl.__version__,
        "hyper_parameters": dict(module.hparams),
        "state_dict": move_data_to_device(module.state_dict(), "cpu"),
    }
    FORMAT.write(content, path)


def load(
    cls: type[Module],
    source: Source,
    map_location: Any,
    hparams_file: str | os.PathLike[str] | None = None,
    strict: bool | None = None,
    weights_only: bool | None = True,
    **arguments: Any,
) -> tuple[Module, dict[str, Any]]:
    """The module, and the settings that it was saved with.

    It loads as Lightning does, but the file is parsed once, and its format is checked before use.
    """
    # The calibration is in float64 and belongs on the host, so only the finished model may move.
    device = map_location if isinstance(map_location, str | torch.device) else None
    location = "cpu" if device else map_location or internals.default_map_location
    content = FORMAT.parse(read_bytes(source), name_of(source), weights_only, location)
    saved = content.get("hyper_parameters", {})
    if hparams_file is not None:
        is_table = str(hparams_file).lower().endswith(".csv")
        read = saving.load_hparams_from_tags_csv if is_table else saving.load_hparams_from_yaml
        content["hyper_parameters"] = read(os.fspath(locate(hparams_file)))
    as_saved = not arguments and hparams_file is None
    with FORMAT.rebuilding(source) if as_saved else nullcontext():
        module = internals.build_from_checkpoint(cls, content, strict, **arguments)
    return module.to(device or first_weight(content).device), saved


def first_weight(content: dict[str, Any]) -> torch.Tensor:
    return next(value for value in content["state_dict"].values() if torch.is_tensor(value))


def complete(content: dict[str, Any], module: pl.LightningModule) -> None:
    """Weight averaging saves its own copy of the model, whose weights alone are up to date."""
    content[FORMAT.key] = FORMAT.version
    _replace_extra_state(content["state_dict"], module.get_extra_state())


def check_and_repair(content: dict[str, Any]) -> None:
    """Version 0.1.0 saved an averaged copy without its graph and units, beside the live model."""
    FORMAT.check(content)
    if EXTRA in content.get("current_model_state", {}):
        _replace_extra_state(content["state_dict"], content["current_model_state"][EXTRA])


def _replace_extra_state(state_dict: dict[str, Any], extra: Any) -> None:
    unpack_weights(state_dict, prefix="")
    state = dict(extra)
    if "weights" in state:
        state["weights"] = {
            name: state_dict.get(name, own) for name, own in state["weights"].items()
        }
    state_dict[EXTRA] = tuple(state.items())

"""The checkpoint format: a Lightning checkpoint of tensors and plain values, with a version."""

import os
from contextlib import nullcontext
from typing import Any, TypeVar

import pytorch_lightning as pl
import torch
from pytorch_lightning.core import saving
from pytorch_lightning.utilities import move_data_to_device

from pyg_glct.denoising import migration
from pyg_glct.lightning import internals
from pyg_glct.storage.paths import locate
from pyg_glct.storage.versioned import FileFormat, Source, name_of, read_bytes

FORMAT = FileFormat("pyg_glct_format", 2, "GLCTDenoiser")
EXTRA = "_extra_state"  # torch's key for the graph, the calibration, the names and the report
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
) -> Module:
    """As Lightning loads, but the file is parsed once, and its format is checked before use."""
    # The calibration is in float64 and belongs on the host, so only the finished model may move.
    device = map_location if isinstance(map_location, str | torch.device) else None
    location = "cpu" if device else map_location or internals.default_map_location
    content = FORMAT.parse(read_bytes(source), name_of(source), weights_only, location)
    if hparams_file is not None:
        is_table = str(hparams_file).lower().endswith(".csv")
        read = saving.load_hparams_from_tags_csv if is_table else saving.load_hparams_from_yaml
        content["hyper_parameters"] = read(os.fspath(locate(hparams_file)))
    as_saved = not arguments and hparams_file is None
    with FORMAT.rebuilding(source) if as_saved else nullcontext():
        module = internals.build_from_checkpoint(cls, content, strict, **arguments)
    return module.to(device or first_weight(content).device)


def first_weight(content: dict[str, Any]) -> torch.Tensor:
    return next(value for value in content["state_dict"].values() if torch.is_tensor(value))


def complete(content: dict[str, Any], module: pl.LightningModule) -> None:
    """Weight averaging saves its own copy of the model, which knows nothing of the data."""
    content[FORMAT.key] = FORMAT.version
    content["state_dict"][EXTRA] = module.get_extra_state()


def check_and_repair(content: dict[str, Any]) -> None:
    FORMAT.check(content)
    migration.repair_averaged_weights(content, EXTRA)

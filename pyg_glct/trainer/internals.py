"""All that reaches past Lightning's public interface, so that an upgrade has one file to check."""

from typing import Any

from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.core import saving
from pytorch_lightning.plugins.precision import Precision

# Where each of Lightning's base classes keeps its Trainer.
TRAINER_ATTRIBUTES = {"LightningModule": "_trainer", "LightningDataModule": "trainer"}


def trainer_of(module: LightningModule) -> Trainer | None:
    """The public attribute raises an error if there is none."""
    return module._trainer


def run_first(trainer: Trainer, callback: Callback) -> None:
    """Lightning would put a model's own callbacks after the Trainer's."""
    others = [own for own in trainer.callbacks if type(own) is not type(callback)]  # type: ignore[attr-defined]
    trainer.callbacks = [callback, *others]  # type: ignore[attr-defined]


def add_callback(trainer: Trainer, callback: Callback) -> None:
    trainer.callbacks.append(callback)  # type: ignore[attr-defined]


def loader_hook(trainer: Trainer) -> str:
    """The name of the method that gives the running stage its data, such as `val_dataloader`."""
    assert trainer.state.stage is not None
    return f"{trainer.state.stage.dataloader_prefix}_dataloader"


def training_loader(trainer: Trainer) -> Any:
    """The Trainer asks for it only after it has built the optimizer, which is too late for us."""
    return trainer.fit_loop._data_source.dataloader()


def replace_training_loader(trainer: Trainer, loader: Any) -> None:
    """A data module is left alone, because it makes a new loader whenever it is asked."""
    if not (source := trainer.fit_loop._data_source).is_module():
        source.instance = loader


def batches_begun(trainer: Trainer) -> int:
    """In the current epoch, with those from before a run was resumed."""
    return trainer.fit_loop.epoch_loop.batch_progress.current.ready


def set_precision(trainer: Trainer, plugin: Precision) -> None:
    trainer.strategy.precision_plugin = plugin


def leave_signals_alone(trainer: Trainer) -> None:
    """Lightning would set every signal's handler anew, which removes those installed from C."""
    trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]


def default_of(cli: Any, subcommand: str, option: str) -> Any:
    """A LightningCLI shows only its outer parser, which does not know a subcommand's defaults."""
    return cli._parser(subcommand).get_default(option)


def default_map_location(storage: Any, location: str) -> Any:
    """Where the tensor was saved from, or the host if this machine has no such device."""
    return saving._default_map_location(storage, location)


def build_from_checkpoint(
    cls: type[LightningModule], content: dict[str, Any], strict: bool | None, **arguments: Any
) -> Any:
    """The public way would read and parse the file a second time."""
    return saving._load_state(cls, content, strict, **arguments)

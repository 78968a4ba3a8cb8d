"""Base classes that the Trainers of both ``pytorch_lightning`` and ``lightning`` accept.

The two packages hold copies of the same classes. Each Trainer insists on its own, and takes a hook
for overridden unless it finds its own package's code there. So these classes derive from both, and
take each method from the package of the Trainer that they are attached to.
"""

import inspect
import logging
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import pytorch_lightning as pl

from pyg_glct.trainer.internals import TRAINER_ATTRIBUTES

try:
    _unified: ModuleType | None = import_module("lightning.pytorch")
except ImportError:
    _unified = None
else:
    # Both packages now send their notices to this logger. Either's level should still silence them.
    logging.getLogger("lightning.pytorch.utilities.rank_zero").addFilter(
        lambda record: logging.getLogger("pytorch_lightning.utilities.rank_zero").isEnabledFor(
            record.levelno
        )
    )


def package_of(trainer: Any) -> ModuleType:
    return _unified if _unified is not None and isinstance(trainer, _unified.Trainer) else pl


class _Method:
    """Stands for a method that both packages define."""

    def __init__(self, methods: dict[ModuleType, Any], trainer_attribute: str) -> None:
        self.methods, self.trainer_attribute = methods, trainer_attribute

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        trainer = None if instance is None else vars(instance).get(self.trainer_attribute)
        return self.methods[package_of(trainer)].__get__(instance, owner)


def _joined(name: str) -> type:
    if _unified is None:
        return getattr(pl, name)
    classes = {package: getattr(package, name) for package in (pl, _unified)}
    members: dict[str, Any] = {"__module__": __name__}
    for key in dir(classes[pl]):
        methods = {p: inspect.getattr_static(cls, key, None) for p, cls in classes.items()}
        first, second = methods.values()
        is_copy = inspect.isfunction(first) and inspect.isfunction(second) and first is not second
        if is_copy and not key.startswith("__"):
            members[key] = _Method(methods, TRAINER_ATTRIBUTES[name])
    return type(name, tuple(classes.values()), members)


if TYPE_CHECKING:
    from pytorch_lightning import LightningDataModule, LightningModule
else:
    LightningModule = _joined("LightningModule")
    LightningDataModule = _joined("LightningDataModule")

__all__ = ["LightningDataModule", "LightningModule", "package_of"]

"""LightningCLI for the denoiser, in which `--model.*` also holds when a run is resumed."""

import json
import warnings
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.cli import ArgsType, LightningArgumentParser, LightningCLI

from pyg_glct.lightning.checkpoint import FORMAT
from pyg_glct.lightning.denoiser import GLCTDenoiser
from pyg_glct.storage.paths import locate
from pyg_glct.trainer import internals

RATES = ("lr", "profile_lr")
ADJUSTABLE = (*RATES, "loss", "noise_std", "noise_range", "seed")
IN_THE_STATE = ("edge_index", "edge_weight", "node_names", "degradation")
KEYWORDS = ("last", "best", "hpc")  # a Trainer finds these checkpoints itself


class DenoiserCLI(LightningCLI):
    """With `--ckpt_path`, the command line outranks the checkpoint, and that the config."""

    def parse_arguments(self, parser: LightningArgumentParser, args: ArgsType) -> None:
        super().parse_arguments(parser, args)
        self._resumed: Any = None
        self._new_rates: list[str] = []
        options = self.config[self.config["subcommand"]]
        path = options.get("ckpt_path")
        if path is None or not isinstance(args, list):
            return
        named = {word.partition("=")[0].removeprefix("--model.") for word in args}
        if lost := [name for name in IN_THE_STATE if name in named]:
            raise ValueError(f"A resumed run keeps its {lost[0]}. Drop --model.{lost[0]}.")
        if str(path) in KEYWORDS:
            self._new_rates = [name for name in RATES if name in named]
            return
        options["ckpt_path"] = path = str(locate(str(path)))
        saved = {"depth": 0} | FORMAT.read(path).get("hyper_parameters", {})  # format 1 has none
        outranking = ["--model", json.dumps(saved), *_model_arguments(args)]
        self._resumed = parser.parse_args([*args, *outranking])[self.config["subcommand"]]["model"]
        self._new_rates = [name for name in RATES if self._resumed[name] != saved.get(name)]
        for name, value in saved.items():
            default = internals.default_of(self, "fit", f"model.{name}")
            if self._resumed[name] != value and name not in ADJUSTABLE:
                raise ValueError(
                    f"{path} was trained with --model.{name} {value}, which cannot change in a "
                    f"resumed run; {', '.join(ADJUSTABLE)} can. Drop it, or drop --ckpt_path."
                )
            if self._resumed[name] == value and options["model"][name] not in (value, default):
                warnings.warn(
                    f"The config has {name}: {options['model'][name]}, but the run resumes with "
                    f"the checkpoint's {value}. Only --model.{name} outranks that.",
                    stacklevel=1,
                )

    def before_instantiate_classes(self) -> None:
        if self._resumed is not None:  # Lightning has since put the checkpoint's settings here
            self.config[self.config["subcommand"]]["model"] = self._resumed

    def before_fit(self) -> None:
        if self._new_rates:
            internals.add_callback(self.trainer, _NewRates(self._new_rates))


class _NewRates(pl.Callback):
    """The saved optimizer would bring the old rates back."""

    def __init__(self, names: list[str]) -> None:
        self.names = names

    def on_load_checkpoint(
        self, trainer: pl.Trainer, module: pl.LightningModule, content: dict[str, Any]
    ) -> None:
        saved = content["hyper_parameters"]
        settings = {name: (module.hparams if name in self.names else saved)[name] for name in RATES}
        assert isinstance(module, GLCTDenoiser)
        rates = [group["lr"] for group in module._parameter_groups(**settings)]
        for optimizer in content.get("optimizer_states", []):
            for group, rate in zip(optimizer["param_groups"], rates, strict=True):
                start = group.get("initial_lr")
                group["lr"] = rate * (group["lr"] / start if start else 1)
                if start is not None:
                    group["initial_lr"] = rate
        for schedule in content.get("lr_schedulers", []):
            schedule["base_lrs"] = rates


def _model_arguments(args: list[str]) -> list[str]:
    """Each `--model…` option, and its value if that stands apart."""
    is_option = [word.startswith("--model") for word in args]
    return [
        word
        for place, word in enumerate(args)
        if is_option[place] or (place and is_option[place - 1] and "=" not in args[place - 1])
    ]

"""Rebuilds the pretrained model from made-up signals, and openly licensed pictures and meshes."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from jsonargparse import auto_cli
from pretraining_tasks import Step, Steps
from pytorch_lightning.callbacks import ModelCheckpoint
from torch import Tensor
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR
from torch.utils.data import DataLoader, Subset

from pyg_glct.denoising.any_graph.network import AnyGraphNetwork, ErrorHead
from pyg_glct.denoising.pretrained import save_pretrained
from pyg_glct.fitting.optimizer import MuonAdam
from pyg_glct.graph.graph import PerGraph
from pyg_glct.observation.observation import GaussianNoise, Observation

WARM_UP_STEPS = 50
WEIGHT_DECAY = 0.1  # Muon's steps never shrink, so its matrices would grow throughout a long run
CHECKPOINT_STEPS = 500
OPEN_GAIN = 0.2  # the Wiener steps start open, since this network need not return its pilot
# Errors below this share of the noise's power, or under gaps or a G of the signal's, count for
# little. The loss would otherwise be spent on signals that are already restored almost exactly.
NOISE_FLOOR, DEGRADED_FLOOR = 0.03, 1e-3
SIZE_EXPONENT = 1 / 3  # a larger graph counts for more, because its error varies less by chance

# The error head learns the bound that this share of the errors keep to. That is so many deviations
# of a Gaussian.
COVERAGE, DEVIATIONS = 0.9, 1.645
HEAD_WEIGHT = 0.01  # it keeps the head's gradient from counting in the clipping of the network's
HEAD_RATE = 4.0  # the head starts late, and so learns this much faster than the network
TINY_ERROR = 1e-9  # it has a logarithm


@dataclass
class Stage:
    """
    Args:
        steps: Training steps.
        decay_steps: The last so many steps bring the learning rate down to 0.
        lr: The learning rate until then.
        degraded_share: The share of the steps that have gaps or a G.
    """

    steps: int
    decay_steps: int
    lr: float
    degraded_share: float


class Pretraining(pl.LightningModule):
    """One stage of the training. Only the last has a head."""

    def __init__(self, network: AnyGraphNetwork, head: ErrorHead | None, stage: Stage) -> None:
        super().__init__()
        self.network, self.head, self.stage = network, head, stage

    def training_step(self, step: Step) -> Tensor:
        """The mean logarithm of each graph's error, so that every level of noise counts alike."""
        signal, observation = (
            step.signal,
            Observation(GaussianNoise(step.noise_std), step.degradation),
        )
        per_graph = PerGraph.of(step.graph.batch)
        estimate = self.network.estimate(step.readings, step.graph, observation, self.head)
        error = per_graph.mean((estimate.values - signal).square())
        if step.degradation is None:
            error = error + NOISE_FLOOR * per_graph.mean(step.noise_std.square()).clamp(max=1)
        else:
            error = error + DEGRADED_FLOOR
        weight = per_graph.sizes(signal) ** SIZE_EXPONENT
        loss = (weight * error.log()).sum() / weight.sum()
        self.log("loss", loss, prog_bar=True, batch_size=1)
        if estimate.error is None:
            return loss
        # The pinball loss is least at a quantile. In logarithms, it too counts every level alike.
        miss = (estimate.values.detach() - signal).abs() + TINY_ERROR
        excess = (miss / (DEVIATIONS * estimate.error)).log()
        pinball = per_graph.mean(excess * (COVERAGE - (excess < 0).float()))
        return loss + HEAD_WEIGHT * (weight * pinball).sum() / weight.sum()

    @torch.no_grad()
    def on_before_optimizer_step(self, optimizer: Optimizer) -> None:
        matrices = optimizer.param_groups[0]
        for matrix in matrices["params"]:
            matrix.mul_(1 - WEIGHT_DECAY * matrices["lr"])

    def transfer_batch_to_device(
        self, batch: Step, device: torch.device, dataloader_idx: int
    ) -> Step:
        """The network moves the graph and G itself."""
        tensors = "readings", "noise_std", "signal"
        return batch._replace(**{name: getattr(batch, name).to(device) for name in tensors})

    def configure_optimizers(self) -> Any:
        groups: dict[bool, list[Tensor]] = {True: [], False: []}
        for name, weight in self.network.named_parameters():
            is_hidden = name.startswith(("stages", "contexts")) and "profile" not in name
            groups[is_hidden and weight.dim() == 2].append(weight)
        steps, decay_steps, lr = self.stage.steps, self.stage.decay_steps, self.stage.lr
        parts: list[dict[str, Any]] = [
            {"params": params, "orthogonal": is_matrix} for is_matrix, params in groups.items()
        ]
        if self.head is not None:
            head = list(self.head.parameters())
            parts.append({"params": head, "orthogonal": False, "lr": HEAD_RATE * lr})
        optimizer = MuonAdam(parts, lr=lr, betas=(0.9, 0.99), fused=True)

        def factor(step: int) -> float:
            return min((step + 1) / WARM_UP_STEPS, 1, (steps - step) / min(decay_steps, steps))

        return [optimizer], [{"scheduler": LambdaLR(optimizer, factor), "interval": "step"}]


def train(model: Pretraining, steps: Steps, first: int, folder: Path) -> None:
    """On the steps from `first` on. It resumes from a checkpoint in the folder."""
    last = folder / "last.ckpt"
    done = torch.load(last, weights_only=True)["global_step"] if last.exists() else 0
    saving = ModelCheckpoint(
        folder, last.stem, every_n_train_steps=CHECKPOINT_STEPS, enable_version_counter=False
    )
    trainer = pl.Trainer(
        max_steps=model.stage.steps,
        devices=1,
        gradient_clip_val=1.0,
        callbacks=[saving],
        default_root_dir=folder,
    )
    data = DataLoader(Subset(steps, range(first + done, len(steps))), batch_size=None)
    trainer.fit(model, iter(data), ckpt_path=last if done else None)


def main(
    depth: int,
    width: int,
    plain_steps: int,
    first: Stage,
    second: Stage,
    nodes: int,
    seed: int,
    folder: Path,
    first_weights: Path | None = None,
) -> None:
    """
    Args:
        depth: The network's stages.
        width: The hidden features of a node.
        plain_steps: The first so many steps keep to usual signals and levels of noise.
        first: The stage in which at least an eighth of the nodes are read, at similar levels.
        second: The stage that adds sparse and uneven readings, and trains the error head.
        nodes: A step gets graphs until it has this many nodes.
        seed: Of the first weights and of the data.
        folder: For the checkpoints and the weights. A run resumes from a checkpoint that is there.
        first_weights: A file with the result of the first stage, which is then skipped.
    """
    pl.seed_everything(seed)
    torch.set_flush_denormal(True)  # faint edges make tiny gradients, which slow the processor
    network, head = AnyGraphNetwork(depth=depth, width=width, adaptive=True), ErrorHead(width)
    for step in network.steps:
        torch.nn.init.constant_(step.get_parameter("gain"), OPEN_GAIN)
    steps = Steps(first.steps, plain_steps, first.steps, nodes, first.degraded_share, seed)
    if first_weights is None:
        train(Pretraining(network, None, first), steps, 0, folder / "first")
    else:
        network.load_state_dict(torch.load(first_weights, weights_only=True)["state_dict"])

    network.finds_weak = True
    steps = replace(steps, count=first.steps + second.steps, degraded_share=second.degraded_share)
    train(Pretraining(network, head, second), steps, first.steps, folder / "second")
    folder.mkdir(parents=True, exist_ok=True)
    save_pretrained(network, head, folder / "pretrained.pt")
    print(f"Saved {folder / 'pretrained.pt'}. To ship it, copy it to pyg_glct/denoising/.")


if __name__ == "__main__":
    auto_cli(main, as_positional=False)

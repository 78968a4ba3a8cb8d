"""Rebuilds the pretrained model from made-up signals, and openly licensed pictures and meshes."""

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

from pyg_glct.denoising.any_graph.network import AnyGraphNetwork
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


class Pretraining(pl.LightningModule):
    def __init__(self, depth: int, width: int, lr: float, steps: int, decay_steps: int) -> None:
        super().__init__()
        self.network = AnyGraphNetwork(depth=depth, width=width, adaptive=True)
        self.lr, self.steps, self.decay_steps = lr, steps, min(decay_steps, steps)
        for step in self.network.steps:
            torch.nn.init.constant_(step.get_parameter("gain"), OPEN_GAIN)

    def training_step(self, step: Step) -> Tensor:
        """The mean logarithm of each graph's error, so that every level of noise counts alike."""
        signal, observation = (
            step.signal,
            Observation(GaussianNoise(step.noise_std), step.degradation),
        )
        per_graph = PerGraph.of(step.graph.batch)
        error = per_graph.mean(
            (self.network(step.readings, step.graph, observation) - signal).square()
        )
        if step.degradation is None:
            error = error + NOISE_FLOOR * per_graph.mean(step.noise_std.square()).clamp(max=1)
        else:
            error = error + DEGRADED_FLOOR
        weight = per_graph.sizes(signal) ** SIZE_EXPONENT
        loss = (weight * error.log()).sum() / weight.sum()
        self.log("loss", loss, prog_bar=True, batch_size=1)
        return loss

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
        optimizer = MuonAdam(
            [{"params": params, "orthogonal": is_matrix} for is_matrix, params in groups.items()],
            lr=self.lr,
            betas=(0.9, 0.99),
            fused=True,
        )

        def factor(step: int) -> float:
            return min((step + 1) / WARM_UP_STEPS, 1, (self.steps - step) / self.decay_steps)

        return [optimizer], [{"scheduler": LambdaLR(optimizer, factor), "interval": "step"}]


def main(
    depth: int,
    width: int,
    steps: int,
    plain_steps: int,
    decay_steps: int,
    lr: float,
    nodes: int,
    degraded_share: float,
    seed: int,
    folder: Path,
) -> None:
    """
    Args:
        depth: The network's stages.
        width: The hidden features of a node.
        steps: Training steps.
        plain_steps: The first so many steps keep to usual signals and levels of noise.
        decay_steps: The last so many steps bring the learning rate down to 0.
        lr: The learning rate until then.
        nodes: A step gets graphs until it has this many nodes.
        degraded_share: The share of the steps that have gaps or a G.
        seed: Of the first weights and of the data.
        folder: For the checkpoint and the weights. A run resumes from a checkpoint that is there.
    """
    pl.seed_everything(seed)
    torch.set_flush_denormal(True)  # faint edges make tiny gradients, which slow the processor
    model, last = Pretraining(depth, width, lr, steps, decay_steps), folder / "last.ckpt"
    done = torch.load(last, weights_only=True)["global_step"] if last.exists() else 0
    data = Subset(Steps(steps, plain_steps, nodes, degraded_share, seed), range(done, steps))
    saving = ModelCheckpoint(
        folder, last.stem, every_n_train_steps=CHECKPOINT_STEPS, enable_version_counter=False
    )
    trainer = pl.Trainer(
        max_steps=steps,
        devices=1,
        gradient_clip_val=1.0,
        callbacks=[saving],
        default_root_dir=folder,
    )
    trainer.fit(model, iter(DataLoader(data, batch_size=None)), ckpt_path=last if done else None)
    folder.mkdir(parents=True, exist_ok=True)
    save_pretrained(model.network, folder / "pretrained.pt")
    print(f"Saved {folder / 'pretrained.pt'}. To ship it, copy it to pyg_glct/denoising/.")


if __name__ == "__main__":
    auto_cli(main, as_positional=False)

"""From readings to a trained denoiser in one call."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from torch import Tensor

from pyg_glct.denoising.denoiser import Denoiser
from pyg_glct.fitting.filters import GAIN_LR, PROFILE_LR
from pyg_glct.fitting.job import Effort
from pyg_glct.fitting.loop import train
from pyg_glct.fitting.record import fit_record, read_snapshots
from pyg_glct.graph.checks import check_count
from pyg_glct.graph.devices import on_host, own_random_state
from pyg_glct.lightning.denoiser import GLCTDenoiser
from pyg_glct.readings.alignment import in_order_of
from pyg_glct.readings.arrays import Readings, plainest_levels
from pyg_glct.trainer.private import exit_on_sigterm, train_on_trainer


@on_host()
def fit_denoiser(
    signals: Readings,
    edge_index: Tensor,
    edge_weight: Tensor | None = None,
    noise_std: Readings | None = None,
    clean: bool = False,
    *,
    noise: str = "gaussian",
    degradation: Any = None,
    depth: int = 0,
    heads: int | None = None,
    steps: int = 600,
    seed: int = 0,
    node_names: Sequence[str] | None = None,
    progress: bool = True,
    **trainer_options: Any,
) -> GLCTDenoiser:
    r"""Fits a :class:`GLCTDenoiser` to snapshots, and chooses its settings on the last fifth.

    It starts from the GFT Wiener filter and minimises :math:`\mathbb{E} \| \mathbf{F} \mathbf{y} -
    \mathbf{x} \|^2` under a shrunk estimate of the covariance. With fewer than 10 snapshots, or if
    validation prefers it, it returns the plain graph filter and warns. :obj:`denoiser.report` says
    what was done. It warns of gap codes and stuck sensors, but takes every number as a reading.

    Args:
        signals (torch.Tensor, array or DataFrame): Readings of shape :math:`(T, N)` or
            :math:`(T, N, C)`, real or complex, oldest first. NaN is a gap.
        edge_index (torch.Tensor): The edges, or an adjacency matrix, dense or sparse.
        edge_weight (torch.Tensor, optional): Their weights, of shape :math:`(E)`.
        noise_std (float or array, optional): The noise level in the readings' units, or one per
            node, one per channel, or a table :math:`(N, C)`; a Series is matched by name.
            (default: estimated from the readings)
        clean (bool, optional): Whether :obj:`signals` are noise-free examples of what is to be
            denoised later at :obj:`noise_std`. (default: :obj:`False`)
        noise (str, optional): :obj:`"gaussian"`, or :obj:`"poisson"` for counts, which need no
            level. (default: :obj:`"gaussian"`)
        degradation (torch.Tensor or matrix, optional): :math:`\mathbf{G}` in :math:`\mathbf{y} =
            \mathbf{G} \mathbf{x} + \mathbf{n}`, of shape :math:`(M, N)`, dense or sparse. Clean
            signals have :math:`N` columns, and readings :math:`M`. (default: the identity)
        depth (int, optional): The stages of a network that corrects the filter, and is kept only
            if it does better on the last fifth. Above 4,000 nodes, any depth trains the pretrained
            model further on parts of the graph, so one snapshot is enough. (default: :obj:`0`)
        heads (int, optional): The filter's heads. (default: 16, falling to 4 between 1,024 and
            2,048 nodes)
        steps (int, optional): The filter's training steps, before validation and again after it.
            A network takes a few times as many. (default: :obj:`600`)
        seed (int, optional): Fixes the result. (default: :obj:`0`)
        node_names (sequence of str, optional): The nodes' names, in their order, by which
            DataFrames are matched, here and later. (default: the columns of :obj:`signals`)
        progress (bool, optional): Whether to show progress bars in a terminal.
            (default: :obj:`True`)
        **trainer_options: If any is given, such as :obj:`accelerator="gpu"`, the training runs on
            a :class:`pytorch_lightning.Trainer` with these options.
    """
    check_count("heads", 1 if heads is None else heads)
    check_count("steps", steps)
    check_count("depth", depth, minimum=0)
    check_count("seed", seed, minimum=0)
    record = read_snapshots(signals, (edge_index, edge_weight), degradation, node_names, clean)
    settings = record.settings(noise, in_order_of(noise_std, signals), seed)
    loop = partial(train_on_trainer, trainer_options) if trainer_options else train
    with exit_on_sigterm():
        fitted = fit_record(record, settings, depth, Effort(heads, steps, progress, loop))
    with own_random_state(seed):  # the weights that it draws are replaced at once
        return _as_lightning_module(fitted, settings.loss, seed)


def _as_lightning_module(fitted: Denoiser, loss: str, seed: int) -> GLCTDenoiser:
    """With the settings under which a Trainer can train it further."""
    architecture, observation = fitted.architecture, fitted.observation
    count = observation.count_readings(fitted.num_nodes)
    levels = plainest_levels(observation.std, count, architecture.is_complex)
    build: Any = GLCTDenoiser.from_pretrained
    if architecture.kind != "pretrained":
        lr = None if architecture.depth else GAIN_LR / fitted.conv.heads
        build = partial(
            GLCTDenoiser, fitted.num_nodes, depth=architecture.depth, lr=lr, profile_lr=PROFILE_LR,
            standardize=False, **architecture.filter_options,
        )  # fmt: skip
    model = build(
        channels=fitted.channels, loss=loss, noise=observation.known_noise.name, seed=seed,
        noise_std=None if observation.is_counted else levels, degradation=observation.degradation,
        schedule="cosine",
    )  # fmt: skip
    model.to(next(fitted.parameters()).dtype).load_state_dict(fitted.state_dict())
    return model

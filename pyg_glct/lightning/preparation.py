"""What a denoiser takes from its training data before the first step."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pytorch_lightning as pl

from pyg_glct.estimation.node_statistics import can_learn_embedding
from pyg_glct.fitting import initialisation
from pyg_glct.fitting.guard import Guard
from pyg_glct.fitting.plan import Plan, make_plan
from pyg_glct.graph.devices import on_host
from pyg_glct.graph.graph import Graph
from pyg_glct.lightning import sources
from pyg_glct.lightning.survey import take_sample
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.readings.caller import warn_caller
from pyg_glct.trainer import internals

if TYPE_CHECKING:
    from pyg_glct.lightning.denoiser import GLCTDenoiser


@dataclass(frozen=True)
class Fit:
    """All that belongs to one call of `Trainer.fit`."""

    plan: Plan
    graph: Graph | None  # that the denoiser keeps, if the training data have just one
    graph_is_given: bool
    learns_embedding: bool
    guard: Guard

    def apply_to(self, model: "GLCTDenoiser") -> None:
        """It has to follow the restoring of a checkpoint, which brings back an earlier fit's."""
        initialisation.follow_plan(model, self.plan)
        own, graph = model._graph, self.graph
        if not (own and graph and own.fingerprint() == graph.fingerprint()):
            model._graph, model._graph_is_given = graph, self.graph_is_given


class EarlySetup(pl.Callback):
    """Other callbacks copy or freeze the model in their `setup`, which precedes the model's own."""

    def setup(self, trainer: pl.Trainer, module: Any, stage: str) -> None:
        if hasattr(module, "_set_up"):  # the Trainer may go on to another model
            module._set_up(stage)


@on_host()
def prepare(model: "GLCTDenoiser", trainer: pl.Trainer) -> Fit:
    """The first fit fixes the channels and their units. Each fit brings its noise and its graph."""
    readings = sources.readings_of(loader := internals.training_loader(trainer))
    own = model._graph or sources.graph_of_custom_loader(trainer)
    if readings is not None:
        model._adopt_names(readings.names)
        own = readings.graph or own
    is_first, seed = not model.is_calibrated, model.hparams["seed"]
    takes_channels = is_first and model.hparams["channels"] is None
    reader = replace(model.reader(own), channels=None if takes_channels else model.channels)
    sample = take_sample(trainer, loader, reader)
    graph = sources.graph_behind_parts(loader) or sample.shared_graph
    keeps_given = model._graph_is_given and sample.is_pyg
    if keeps_given:
        _check_given_graph(model._graph, graph)

    if takes_channels:
        model.build(replace(model.architecture, channels=sample.channels))
    if is_first and trainer.strategy.broadcast(sample.holds_directions):
        model.build(model.architecture.for_directions())
    if sample.channels != model.channels:  # one model is to serve them all
        sample = sample.map(SignalBatch.as_one_channel)

    # Under DDP the processes have different initial weights and may sample different batches, so
    # all take the first one's plan and calibration.
    is_fixed, has_network = model.num_nodes is not None, model.network is not None
    plan = trainer.strategy.broadcast(make_plan(model._settings(), sample, has_network, is_fixed))
    if is_first:
        initialisation.calibrate(model, plan, sample, model.hparams["standardize"], seed)
        model.adopt(trainer.strategy.broadcast(model.calibration))
    initialisation.follow_plan(model, plan)
    learns = trainer.strategy.broadcast(
        can_learn_embedding(sample.num_snapshots, plan.loss.needs_clean)
    )
    guard = Guard(plan, plan.view(sample).probes(), seed)
    return Fit(
        plan,
        model._graph if keeps_given else graph and graph.own_copy(),
        keeps_given,
        learns,
        guard,
    )


def _check_given_graph(given: Graph | None, found: Graph | None) -> None:
    if given and found and given.num_nodes == found.num_nodes:
        first, second = (graph.edge_index.long().unique(dim=1) for graph in (given, found))
        if not first.equal(second):
            warn_caller(
                "The training data have other edges than the 'edge_index' given to "
                "GLCTDenoiser, which denoise() goes on using. Leave it out to use the data's."
            )

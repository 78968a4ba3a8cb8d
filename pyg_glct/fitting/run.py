"""What a denoiser takes from its training data before a Trainer's first step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from pyg_glct.denoising.denoiser import Denoiser
from pyg_glct.estimation.node_statistics import can_learn_embedding
from pyg_glct.fitting import initialisation
from pyg_glct.fitting.guard import Guard
from pyg_glct.fitting.plan import Plan, Settings, make_plan
from pyg_glct.fitting.sample import Sample
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.batch import SignalBatch
from pyg_glct.readings.caller import warn_caller


@dataclass(frozen=True)
class Fit:
    """All that belongs to one call of `Trainer.fit`."""

    plan: Plan
    graph: Graph | None  # that the denoiser keeps, if the training data have just one
    graph_is_given: bool
    learns_embedding: bool
    guard: Guard

    def held_still(self, model: Denoiser) -> list[Tensor]:
        """The weights of single nodes that would learn these data by heart."""
        weights = [] if self.learns_embedding else [getattr(model.network, "embedding", None)]
        if model.num_nodes and not model.architecture.is_dense and not self.plan.loss.needs_clean:
            weights += [conv.profile and conv.profile.weight for conv in model.convs]
        return [weight for weight in weights if weight is not None]

    def apply_to(self, model: Denoiser) -> None:
        """It has to follow the restoring of a checkpoint, which brings back an earlier fit's."""
        initialisation.follow_plan(model, self.plan)
        model._fallback = []
        own, graph = model._graph, self.graph
        if not (own and graph and own.fingerprint() == graph.fingerprint()):
            model._graph, model._graph_is_given = graph, self.graph_is_given


def prepare(
    model: Denoiser, sample: Sample, settings: Settings, broadcast: Callable[[Any], Any]
) -> Fit:
    """The first fit fixes the channels' units. Each fit brings its noise and its graph.

    Under DDP the processes have different initial weights and may sample different batches, so
    `broadcast` gives all of them the first one's findings.
    """
    start = model.as_it_stands()
    graph = sample.whole_graph or sample.shared_graph
    if keeps_given := model._graph_is_given and sample.is_pyg:
        _check_given_graph(model._graph, graph)
    if not model.is_calibrated:
        are_parts = sample.is_part or sample.whole is not None
        model.build(model.architecture.for_data(broadcast(sample.holds_directions), are_parts))
    if sample.channels != model.architecture.channels:  # one model is to serve them all
        sample = sample.map(SignalBatch.as_one_channel)
    is_fixed, has_network = model.architecture.is_dense, model.network is not None
    plan = broadcast(make_plan(settings, sample, has_network, is_fixed))
    if not model.is_calibrated:
        initialisation.calibrate(model, plan, sample, settings.standardize, settings.seed)
        model.adopt(broadcast(model.calibration))
    initialisation.follow_plan(model, plan)
    learns = broadcast(can_learn_embedding(sample.num_snapshots, plan.loss.needs_clean))
    kept = model._graph if keeps_given else graph and graph.own_copy()
    guard = Guard(plan, plan.view(sample).probes(), settings.seed, start)
    return Fit(plan, kept, keeps_given, learns, guard)


def _check_given_graph(given: Graph | None, found: Graph | None) -> None:
    if given and found and given.num_nodes == found.num_nodes:
        first, second = (graph.edge_index.long().unique(dim=1) for graph in (given, found))
        if not first.equal(second):
            warn_caller(
                "The training data have other edges than the 'edge_index' given to "
                "GLCTDenoiser, which denoise() goes on using. Leave it out to use the data's."
            )

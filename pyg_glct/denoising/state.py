"""What a denoiser saves beside its weights, as tensors and plain values."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from torch import Tensor

from pyg_glct.denoising.architecture import Architecture
from pyg_glct.denoising.calibration import Calibration
from pyg_glct.estimation.prior import DensePrior
from pyg_glct.estimation.report import FitReport
from pyg_glct.graph.graph import Graph
from pyg_glct.observation.degradation import Degradation
from pyg_glct.observation.noise import NOISES
from pyg_glct.observation.observation import Observation
from pyg_glct.storage.versioned import plain

if TYPE_CHECKING:
    from pyg_glct.denoising.model import Denoiser

FORMAT_VERSION = 4
EXTRA = "_extra_state"  # torch's key for all this in a state dict
# The shapes of these weights do not depend on the training data.
FIXED_SHAPES = ("conv.", "network.stages.", "network.embedding")


def extra_state(model: "Denoiser") -> tuple[tuple[str, Any], ...]:
    """A tuple, which `torch.distributed.checkpoint` saves and loads whole.

    That loader fills only those keys and shapes of a dict that the new model already has. For the
    same reason, the weights that are sized by the data have a second place here.
    """
    calibration = model._calibration and dict(vars(model._calibration))
    if calibration and (prior := calibration["prior"]):
        calibration["prior"] = prior.mean, prior.covariance
    noise, degradation = model.observation.noise, model.observation.degradation
    state = {
        "format": FORMAT_VERSION,
        "graph": model._graph and vars(model._graph),
        "graph_is_given": model._graph_is_given,
        "calibration": calibration,
        "channels": model.channels,
        "has_prior": model.architecture.has_prior,
        "network": model.architecture.kind,
        "noise": noise and (noise.name, noise.std),
        "noise_origin": model.noise_origin,
        "degradation": degradation and degradation.matrix,
        "node_names": model.node_names,
        "report": model.report and asdict(model.report),
        "weights": sized_by_data(model),
    }
    return tuple(plain(state).items())


def restore(model: "Denoiser", saved: Any) -> None:
    state = dict(saved)
    if state["format"] > FORMAT_VERSION:
        raise ValueError(
            f"This denoiser was saved in format {state['format']}, but this release reads formats "
            f"up to {FORMAT_VERSION}. Upgrade pyg-glct."
        )
    model._graph = state["graph"] and Graph(**state["graph"]).own_copy()
    model._graph_is_given, model.node_names = state["graph_is_given"], state["node_names"]
    if values := state["calibration"]:
        values = {name: _on_host(value) for name, value in values.items()}
        prior = values.pop("prior", None)
        values = Calibration(**values, prior=prior and DensePrior(*map(_on_host, prior)))
    model._calibration = values
    noise, matrix = state["noise"], state["degradation"]
    noise = noise and NOISES[noise[0]](noise[1].cpu())
    model.observation = Observation(noise, None if matrix is None else Degradation.read(matrix))
    model.noise_origin = state["noise_origin"]
    model.report = state["report"] and FitReport(**state["report"])
    model._build(architecture_of(state, model.architecture))


def architecture_of(state: dict[str, Any], by_settings: Architecture) -> Architecture:
    found = {"channels": state["channels"], "has_prior": state["has_prior"]}
    is_any_graph = not by_settings.has_filter  # no other has more than one kind of network
    return replace(by_settings, **found, kind=state["network"] if is_any_graph else "own")


def sized_by_data(model: "Denoiser") -> dict[str, Any]:
    if model.architecture.kind == "pretrained":
        return {}
    parts = (part.state_dict(prefix=f"{name}.") for name, part in model.named_children())
    entries = {key: value for part in parts for key, value in part.items()}
    return {key: value for key, value in entries.items() if not key.startswith(FIXED_SHAPES)}


def unpack_weights(state_dict: dict[str, Any], prefix: str) -> None:
    for name, weight in dict(state_dict.get(prefix + EXTRA, ())).get("weights", {}).items():
        state_dict.setdefault(prefix + name, weight)


def _on_host(value: Any) -> Any:
    return value.cpu() if isinstance(value, Tensor) else value

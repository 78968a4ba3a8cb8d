"""Opens what version 0.1.0 saved: checkpoints of format 1, state dicts and whole pickles."""

from dataclasses import asdict
from typing import Any

from pyg_glct.denoising.calibration import Calibration
from pyg_glct.estimation.report import FitReport
from pyg_glct.readings.scaling import Scaling
from pyg_glct.storage.legacy import alias

alias("pyg_glct.lightning.report", FitReport=FitReport)
alias("pyg_glct.lightning.readings", Scaling=Scaling)


def from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """The extra state of a denoiser with one channel, and a filter at its full strength."""
    scaling = Scaling(state["scaling"]["offset"].cpu(), state["scaling"]["scale"])
    return {
        "graph": state["graph"],
        "graph_is_given": False,
        "calibration": None if state["awaits_scaling"] else vars(Calibration.of([scaling])),
        "channels": 1,
        "ignores_y": False,
        "node_names": state["node_names"],
        "report": state["report"],
    }


def take_pickled_state(attributes: dict[str, Any]) -> dict[str, Any]:
    """Takes the extra state out of a pickle's attributes, and adds those that came later."""
    graph, report = attributes.pop("_graph"), attributes.pop("report")
    state = {
        "graph": graph and vars(graph),
        "scaling": vars(attributes.pop("scaling", None) or attributes.pop("_scaling")),
        "awaits_scaling": attributes.pop("_awaits_scaling"),
        "node_names": attributes["node_names"],
        "report": report and asdict(report),
    }
    attributes["_hparams"].update(depth=0, channels=None)
    attributes["num_nodes"] = attributes["_modules"]["conv"].num_nodes
    attributes["_modules"].update(other_convs=None, network=None)
    return from_format_1(state)


def repair_averaged_weights(content: dict[str, Any], extra_key: str) -> None:
    """The averaged copy was saved without its graph and units, but beside the model in training."""
    if extra_key in content.get("current_model_state", {}):
        content["state_dict"][extra_key] = content["current_model_state"][extra_key]

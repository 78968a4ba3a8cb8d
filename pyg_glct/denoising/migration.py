"""Brings up to date what earlier versions saved: the state of formats 1 and 2, and pickles."""

from dataclasses import asdict
from typing import Any

from pyg_glct.denoising.calibration import Calibration
from pyg_glct.denoising.harm import LEEWAY
from pyg_glct.observation.noise import Noise
from pyg_glct.readings.scaling import Scaling


def up_to_date(state: dict[str, Any], stated: Noise | None) -> dict[str, Any]:
    """`stated` is the noise of the model's settings, where formats 1 and 2 kept it."""
    state = _from_format_1(state) if "scaling" in state else state
    return state if "format" in state else _from_format_2(state, stated)


def take_pickled_state(attributes: dict[str, Any]) -> dict[str, Any]:
    """Takes the extra state out of a pickle of version 0.1.0, and adds what came later."""
    graph, report = attributes.pop("_graph"), attributes.pop("report")
    state = {
        "graph": graph and vars(graph),
        "scaling": vars(attributes.pop("scaling", None) or attributes.pop("_scaling")),
        "awaits_scaling": attributes.pop("_awaits_scaling"),
        "node_names": attributes["node_names"],
        "report": report and asdict(report),
    }
    size = attributes["_modules"]["conv"].num_nodes
    attributes["_hparams"].update(num_nodes=size, depth=0, width=32, channels=None)
    attributes["_modules"].update(other_convs=None, network=None)
    return _from_format_1(state)


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """A denoiser with one channel, and a filter at its full strength."""
    scaling = Scaling(state["scaling"]["offset"].cpu(), state["scaling"]["scale"])
    return {
        "graph": state["graph"],
        "graph_is_given": False,
        "calibration": None if state["awaits_scaling"] else vars(Calibration.of([scaling])),
        "channels": 1,
        "node_names": state["node_names"],
        "report": state["report"],
    }


def _from_format_2(state: dict[str, Any], stated: Noise | None) -> dict[str, Any]:
    """The level that the weights were trained for becomes the denoiser's own."""
    std, origin = stated and stated.std, "stated"
    if calibration := state["calibration"] and dict(state["calibration"]):
        noise, scale = calibration["noise"].cpu(), calibration["scale"].cpu()
        is_measured = (noise != 1).any()  # format 1 measured none
        if is_measured and (std is None or not (noise * scale).allclose(std, atol=0)):
            std = noise * scale
        elif std is not None:
            calibration["noise"] = std / scale
        if stated is None:
            # Nothing recorded whether the noise of the pairs was white, so no roughness is asked.
            origin, calibration["roughness"], calibration["leeway"] = "pairs", 0.0, LEEWAY
    return state | {
        "format": 3,
        "calibration": calibration,
        "has_prior": False,
        "network": "sees values",
        "noise": None if std is None else ("gaussian", std),
        "noise_origin": origin,
        "degradation": None,
    }

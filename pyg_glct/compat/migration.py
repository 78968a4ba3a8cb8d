"""Brings up to date what earlier releases saved: the state of formats 1 to 3, and pickles."""

from dataclasses import asdict
from typing import Any

from pyg_glct.denoising.harm import LEVEL_TOLERANCE
from pyg_glct.observation.noise import Noise

State = dict[str, Any]
RENAMED_IN_FORMAT_4 = {
    "noise": "noise_std",
    "strength": "filter_blend",
    "step": "rate_factor",
    "share": "output_blend",
    "roughness": "min_roughness",
    "leeway": "level_tolerance",
}


def up_to_date(state: State, stated: Noise | None) -> State:
    """`stated` is the noise of the model's settings, where formats 1 and 2 kept it."""
    state = _from_format_1(state) if "scaling" in state else state
    state = state if "format" in state else _from_format_2(state, stated)
    return _from_format_3(state) if state["format"] == 3 else state


def take_pickled_state(attributes: State) -> State:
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


def _from_format_1(state: State) -> State:
    """A denoiser with one channel, and a filter at its full strength."""
    offset = state["scaling"]["offset"].cpu().reshape(-1, 1)
    ones = offset.new_ones(1)
    calibration = {"offset": offset, "scale": state["scaling"]["scale"] * ones, "noise": ones[None]}
    calibration |= dict.fromkeys(["strength", "step", "share"], ones)
    return {
        "graph": state["graph"],
        "graph_is_given": False,
        "calibration": None if state["awaits_scaling"] else calibration,
        "channels": 1,
        "node_names": state["node_names"],
        "report": state["report"],
    }


def _from_format_2(state: State, stated: Noise | None) -> State:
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
            origin = "pairs"
            calibration |= {"roughness": 0.0, "leeway": LEVEL_TOLERANCE}
    return state | {
        "format": 3,
        "calibration": calibration,
        "has_prior": False,
        "network": "sees values",
        "noise": None if std is None else ("gaussian", std),
        "noise_origin": origin,
        "degradation": None,
    }


def _from_format_3(state: State) -> State:
    old = state["calibration"] or {}
    calibration = {RENAMED_IN_FORMAT_4.get(name, name): value for name, value in old.items()}
    return state | {"format": 4, "calibration": calibration or None}

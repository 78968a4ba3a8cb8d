"""Brings up to date what earlier releases saved: the state of formats 1 to 3, and pickles."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from pyg_glct.denoising.denoiser import EXTRA
from pyg_glct.denoising.harm import LEVEL_TOLERANCE
from pyg_glct.readings.arrays import noise_table, read_levels

State = dict[str, Any]
RENAMED_IN_FORMAT_4 = {
    "noise": "noise_std",
    "strength": "filter_blend",
    "step": "rate_factor",
    "share": "output_blend",
}
EXPECTATIONS = {
    "needs_independent_edges": "needs_independent_edges",
    "roughness": "min_roughness",
    "leeway": "level_tolerance",
}


def up_to_date(state: State, settings: Mapping[str, Any]) -> State:
    """Formats 1 and 2 kept the noise among the model's settings."""
    state = _from_format_1(state) if "scaling" in state else state
    state = state if "format" in state else _from_format_2(state, settings)
    return _from_format_3(state) if state["format"] == 3 else state


def take_pickled_state(attributes: State) -> State:
    """Takes the extra state out of a pickle's attributes, and brings both up to date."""
    state, settings = (
        attributes.pop(EXTRA, None) or _take_format_1(attributes),
        attributes["_hparams"],
    )
    for name, value in {"noise": "gaussian", "noise_range": None}.items():
        settings.setdefault(name, value)
    for name in ("num_nodes", "channels", "noise_std", "_graph_copies"):
        attributes.pop(name, None)
    return up_to_date(dict(state), settings)


def _take_format_1(attributes: State) -> State:
    """Version 0.1.0 pickled its state as attributes."""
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
    return state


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


def _from_format_2(state: State, settings: Mapping[str, Any]) -> State:
    """The level that the weights were trained for becomes the denoiser's own."""
    stated, size, origin = settings["noise_std"], settings["num_nodes"], "stated"
    std = None if stated is None else noise_table(read_levels(stated, size, None), size, None)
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
    old = dict(state["calibration"] or {})
    expectations = {new: old.pop(name) for name, new in EXPECTATIONS.items() if name in old}
    calibration = {RENAMED_IN_FORMAT_4.get(name, name): value for name, value in old.items()}
    calibration["expectations"] = expectations
    added = {"is_complex": False, "averages_gaps": True, "wiener_first": False}
    return state | {"format": 4, "calibration": calibration if old else None} | added

"""Whatever the kernel is handed, it raises an error or stays within its arrays.

A stray read rarely crashes an ordinary build, so `make test-sanitized` is the real judge of these.
"""

from contextlib import suppress
from unittest import mock

import pytest
import torch
from graphs import sensors
from kernel_checks import needs_kernel, step

from pyg_glct import GLCTWienerConv
from pyg_glct.kernels.calls import Inputs, Settings, recur
from pyg_glct.kernels.loading import kernel

pytestmark = needs_kernel

EDGES, WEIGHT, N = sensors()
MACHINE = "max_lanes", "threads"
SHARED = [*Inputs._fields, *Settings._fields, *MACHINE]
PROJECTION = ["features", "mixing", "profile", *MACHINE, "damping_rate"]
GATES = ["features", "weights", "shares", "slots", "damping_rate", "start_angle", "stored"]
GATES += ["entries"]
NAMES = {
    "forward": [*SHARED, "needs_grad"],
    "backward": [*SHARED, "kept", "grad_out", "wants_features"],
    "build_matrix": [
        "nodes",
        "edges",
        "ends",
        "weights",
        "batch",
        "diagonal",
        "normalized",
        "wants_slots",
    ],
    "apply_gates": GATES,
    "apply_gates_back": [*GATES, "wants_features"],
    "project": PROJECTION,
    "project_back": [*PROJECTION, "phases", "grad_signal", "grad_phases"],
    "analyse": ["vectors", "phases", *MACHINE, "signal"],
    "synthesise": ["vectors", "phases", *MACHINE, "spectra"],
    "recur": ["values", "starts", "columns", "term", "before", *MACHINE],
}
ERRORS = ValueError, TypeError, OverflowError, RuntimeError, MemoryError


@pytest.fixture
def sound():
    """The arguments of each function in a real step, by name."""
    conv = GLCTWienerConv(3, 5, normalization="rw", heads=2)
    with mock.patch.object(kernel, "native", mock.Mock(wraps=kernel.native)) as spy:
        step(GLCTWienerConv(3, 5, num_eigenvectors=4), torch.randn(N, 3), EDGES)
        step(
            GLCTWienerConv(3, edge_dim=2),
            torch.randn(N, 3),
            EDGES,
            None,
            torch.ones(len(WEIGHT), 2, requires_grad=True),
        )
        ring = torch.arange(N + 1).int(), torch.arange(N).roll(1).int(), torch.ones(N)
        recur(*ring, torch.randn(N, 3), torch.randn(N, 3))
        conv(torch.randn(N, 3), EDGES, WEIGHT, torch.zeros(N).long())
        step(conv, torch.randn(2, N, 3), EDGES, WEIGHT.float().requires_grad_())
    found = {f: dict(zip(NAMES[f], getattr(spy, f).call_args.args, strict=True)) for f in NAMES}
    found["forward"]["order"] = found["backward"]["order"] = torch.arange(N)
    return found


def call(function, arguments, **changes):
    if "before" in arguments:  # the call overwrites it
        arguments = arguments | {"before": arguments["before"].clone()}
    return getattr(kernel.native, function)(*(arguments | changes).values())


def misshapen(tensor):
    flat = tensor.detach().flatten()
    yield from (flat[:0], flat[:-1].clone(), torch.cat([flat, flat[:1]]))
    yield from (tensor.double(), tensor.to(torch.int16), tensor.to("meta"), tensor.tolist(), 1)


@pytest.mark.parametrize("function", NAMES)
def test_every_tensor_of_another_size_type_or_device_is_refused(sound, function):
    arguments = sound[function]
    call(function, arguments)
    for name, value in arguments.items():
        for wrong in misshapen(value) if isinstance(value, torch.Tensor) else ():
            with pytest.raises(ValueError, match="The kernel's argument"):
                call(function, arguments, **{name: wrong})


@pytest.mark.parametrize("function", NAMES)
def test_too_few_arguments_are_refused(sound, function):
    arguments = list(sound[function].values())
    for count in range(len(arguments)):
        with pytest.raises(ValueError, match="is missing"):
            getattr(kernel.native, function)(*arguments[:count])


@pytest.mark.parametrize(
    ("function", "name"),
    [("build_matrix", "ends"), ("recur", "starts"), ("recur", "columns")]
    + [("apply_gates", "slots"), ("apply_gates_back", "slots")]
    + [(f, name) for f in ("forward", "backward") for name in ("starts", "columns", "order")],
)
def test_an_index_out_of_range_is_refused(sound, function, name):
    indices = sound[function][name]
    limits, beyond = torch.iinfo(indices.dtype), int(indices.max()) + 1
    for place in (0, indices.numel() // 2, -1):
        for index in (limits.min, -1, beyond, limits.max):
            wrong = indices.contiguous().clone()
            wrong.view(-1)[place] = index
            with pytest.raises(ValueError, match=r"out of range|into rows"):
                call(function, sound[function], **{name: wrong})


@pytest.mark.parametrize("function", NAMES)
@pytest.mark.usefixtures("instructions")
@pytest.mark.filterwarnings("ignore:Converting a tensor")
def test_no_value_in_any_place_spoils_a_later_call(sound, function):
    arguments = sound[function]
    place = 1 if function == "backward" else 0  # a signal that it mixes itself gets no gradient
    expected = call(function, arguments)[place]
    numbers = [-(2**63), -1, 0, 1, 2, 2**31 - 1, 2**31, 2**64, float("nan"), float("inf")]
    tensors = [torch.zeros(()), torch.zeros(4).to_sparse(), torch.zeros(N).long()]
    for name in arguments:
        for wrong in (None, True, False, "text", *numbers, *tensors):
            with suppress(*ERRORS):
                call(function, arguments, **{name: wrong})
    assert torch.equal(call(function, arguments)[place], expected)


def test_a_tensor_whose_memory_was_taken_away_is_refused(sound):
    """Tools that shard a model's weights do that."""
    curves = sound["forward"]["curves"].detach().clone()
    curves.untyped_storage().resize_(0)
    with pytest.raises(ValueError, match="memory"):
        call("forward", sound["forward"], curves=curves)


@pytest.mark.parametrize(
    "name", ["a", "b", "bias", "response.weight", "profile.weight", "lin.weight"]
)
def test_a_layer_with_a_misshapen_parameter_raises_an_error(name):
    conv = GLCTWienerConv(3, 5)
    parameter = conv.get_parameter(name)
    parameter.data = torch.cat([parameter.data, parameter.data], dim=-1)
    with pytest.raises(ValueError, match="does not fit"):
        conv(torch.randn(N, 3), EDGES)

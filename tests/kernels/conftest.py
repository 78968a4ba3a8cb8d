import pytest

from pyg_glct.kernels.loading import LANES, kernel


@pytest.fixture(params=LANES, scope="module")
def instructions(request):
    """Each instruction set that this processor has."""
    before, lanes = kernel.max_lanes, LANES[request.param]
    if kernel.native.instruction_set(lanes) != request.param:
        pytest.skip(f"the processor has no {request.param}")
    kernel.max_lanes = lanes
    yield
    kernel.max_lanes = before

"""The warning that a result may be worse than the readings, and what the checks allow for."""

from dataclasses import dataclass

from pyg_glct.readings.caller import warn_caller

# A level that the caller did not state is known only on average. The checks for harm allow this
# factor, and so they do for noise that need not be Gaussian.
LEVEL_TOLERANCE = 2.0


class HarmWarning(UserWarning):
    """The result may be further from the signal than the readings were. The message says why."""


def warn_of_harm(message: str) -> None:
    warn_caller(message, HarmWarning)


@dataclass(frozen=True)
class Expectations:
    """What its training has led a denoiser to expect of readings."""

    needs_independent_edges: bool = False  # it was trained on edges that ignore the noise
    # Noise that was measured, not stated, may be smoother than white noise and vary by snapshot.
    min_roughness: float = 1.0  # as a share of white noise's
    level_tolerance: float = 1.0  # the factor by which the level may be off


def too_smooth(bound: float) -> str:
    return (
        "The readings are smoother than independent noise of this level allows: they hold at most "
        f"{bound:.0%} of it, so signal would be removed as noise. Either 'noise_std' is too high "
        "or in other units, or the noise is not independent. Pass a lower 'noise_std', or train on "
        "noisy and clean pairs."
    )


def warn_of_negative_error() -> None:
    warn_of_harm(
        "The denoiser may do harm: the estimate of its error is negative, which no error can be. "
        "The readings have less noise than was assumed, or noise of another kind. Pass a lower "
        "'noise_std', or use noise='poisson' or loss='masked'."
    )

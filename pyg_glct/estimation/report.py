"""What `fit_denoiser` did."""

from dataclasses import dataclass


class FallbackWarning(UserWarning):
    """:func:`fit_denoiser` returns the plain graph filter, as its report also says."""


@dataclass(frozen=True)
class FitReport:
    r"""What :func:`fit_denoiser` found and chose. It is kept as :obj:`denoiser.report`.

    Attributes:
        noise_std (float or list): The noise level, in the units of the readings.
        noise_estimated (bool): Whether that level was estimated, because none was given or the
            readings could not hold so much noise.
        num_snapshots (int): The snapshots with at least one reading.
        num_gaps (int): The readings that were missing in them.
        shrinkage (float): How far the covariance was moved toward its graph-stationary part,
            from 0 to 1.
        expected_gain_db (float): :math:`10 \log_{10}` of the noise power over the error of the
            denoiser under the fitted model, as a mean over the channels. Data that drift will
            gain less. With an estimated level, it leaves out what a network adds to the filter.
            Under a :obj:`degradation`, the noise power gives way to the error of the mean signal,
            or of the readings as they are if that is lower.
        fallback (str or None): Why the plain graph filter was returned, if it was.
        depth (int): The stages of the network that was kept, or 0 for the linear filter alone.
        network_error_ratio (float or None): The network's error on the held-out snapshots, over
            the linear filter's, or above 4,000 nodes over the pretrained model's. It is
            :obj:`None` if no network was trained.
    """

    noise_std: float | list[float] | list[list[float]]
    noise_estimated: bool
    num_snapshots: int
    num_gaps: int
    shrinkage: float
    expected_gain_db: float
    fallback: str | None
    depth: int = 0
    network_error_ratio: float | None = None

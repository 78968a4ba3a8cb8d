"""What the smoother gives back."""

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

Table = TypeVar("Table")


@dataclass(frozen=True)
class Restoration(Generic[Table]):
    r"""A restored record. Each part has the kind, shape and labels of the readings.

    Attributes:
        values: The readings without their noise, and with every gap and fault filled, but
            for those that :obj:`max_gap` leaves as NaN.
        lower, upper: Bound a kept reading's noise-free value, and elsewhere the lost reading.
            For angles they are the ends of an arc, so across north the lower is the larger.
        flags: For each cell a :class:`Flag`, as a small integer. A kept reading has 0.
    """

    values: Table
    lower: Table
    upper: Table
    flags: Table


@dataclass(frozen=True)
class SmootherReport:
    r"""What :meth:`GLCTSmoother.fit` found. Errors and levels are in the readings' units.

    Attributes:
        noise_std (list): Each station's noise level.
        noise_estimated (bool): Whether it was estimated rather than given.
        faults (dict): The number of cells with each kind of :class:`Flag`, by its name in lower
            case.
        gap_codes (list): The values that were taken for gaps.
        cycles (list): The periods that were found, in time steps.
        square_roots (bool): Whether the model works on the square roots of the readings.
        num_hidden (int): The readings that were hidden to check the model.
        error (float): The mean absolute error on them, or NaN if none could be spared.
        interpolation_error (float): That of linear interpolation in time.
        converged (bool): Whether the solver converged in that check.
        kind (str): The kind of quantity: :obj:`"level"`, :obj:`"amount"`, :obj:`"angle"` or
            :obj:`"total"`.
        longest_interpolated (int): If the model lost to interpolation, the readings are left as
            they are, and gaps of up to this many steps are interpolated. Otherwise 0.
        refined (bool): Whether the second stage of :obj:`refine=True` won, and is in use.
        unrefined_error (float or None): With :obj:`refine=True`, the error without that stage.
        keeps_gap_totals (bool): Whether the readings are like rain, and their gaps get means that
            add up to what fell. :obj:`error` is then that of the medians.
        recurring_events (list): For each station, the readings that look like spikes, but were
            kept because they recur. Empty for a model from before format 3.
        graph_from_readings (bool): Whether no graph was given, so that the stations were joined
            by how alike they read.
    """

    noise_std: list[float]
    noise_estimated: bool
    faults: dict[str, int]
    gap_codes: list[float]
    cycles: list[float]
    square_roots: bool
    num_hidden: int
    error: float
    interpolation_error: float
    converged: bool
    kind: str = "level"
    longest_interpolated: int = 0
    refined: bool = False
    unrefined_error: float | None = None
    keeps_gap_totals: bool = False
    recurring_events: list[int] = field(default_factory=list)
    graph_from_readings: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A report that release 0.1.0 pickled names no kind, and older ones no events."""
        kind = "amount" if state["square_roots"] else "level"
        vars(self).update({"kind": kind, "recurring_events": []} | state)

    @property
    def fills(self) -> str:
        """What a gap gets: :obj:`"means"`, or :obj:`"medians"`, which add up to less."""
        is_median = self.refined or (self.square_roots and not self.keeps_gap_totals)
        return "medians" if is_median else "means"

    @property
    def loses_to_interpolation(self) -> bool:
        return loses(self.error, self.interpolation_error)


def loses(error: float, rival_error: float) -> bool:
    """A difference in the last digits is a tie."""
    return error > rival_error * (1 + 1e-9)

"""Warns if `pyg-glct restore` has lowered the peaks, which people count against legal limits.

The readings cannot show whether a local peak was real or noise. So the warning goes by the size of
the change, and leaves that choice to the user.
"""

import warnings

import numpy as np
import pandas as pd

# Limits tend to lie where about these shares of the readings exceed them.
HIGH_SHARES = (0.01, 0.05, 0.1)
NOTABLE = 0.1  # the share by which a count of high readings, or a station's highest, must fall
FEWEST_LOST = 5  # readings; a few that lie at the threshold may cross it by any small move


def warn_of_lowered_peaks(readings: pd.DataFrame, values: np.ndarray, is_sound: np.ndarray) -> None:
    """Only sound readings count, because --fill-only would not keep the others."""
    if not is_sound.any():
        return
    before, after = (np.where(is_sound, x, -np.inf) for x in (readings.to_numpy(), values))
    usual, *limits = np.quantile(
        before[is_sound], [0.5, *(1 - share for share in HIGH_SHARES)], method="lower"
    )
    counts = [(limit, (before > limit).sum(), (after > limit).sum()) for limit in limits]
    limit, old_count, new_count = max(counts, key=lambda c: (c[1] - c[2]) / (c[1] + FEWEST_LOST))
    are_fewer = old_count - new_count >= max(FEWEST_LOST, NOTABLE * old_count)

    reporting = np.flatnonzero(is_sound.any(axis=0))
    old, new = before.max(axis=0)[reporting], after.max(axis=0)[reporting]
    worst = (old - new).argmax()
    # The fall is held against the peaks' height above the median, since 0 may mean nothing.
    is_lower = old[worst] - new[worst] > NOTABLE * (old.max() - usual) > 0
    if not (are_fewer or is_lower):
        return
    name = readings.columns[reporting[worst]]
    changes = [
        f"the highest reading of {name!r} fell from {old[worst]:.6g} to {new[worst]:.5g}",
        f"{old_count:,} readings above {limit:.6g} became {new_count:,}",
    ]
    said = ", and ".join(np.compress([old[worst] > new[worst], old_count > new_count], changes))
    warnings.warn(
        f"removing noise lowered the peaks: {said}. If the peaks are real, or you count them "
        "against a limit, pass --fill-only, which keeps every sound reading.",
        stacklevel=2,
    )

"""Leaves out the parts of the smoother's work that a test does not look at."""

from pyg_glct.series import field, trials, whittle


def draw_few(patch):
    """The error bars get only as many draws as those of a large record do."""
    patch.setattr(field, "MOST_DRAWS", field.FEWEST_DRAWS)


def shorten_fits(patch):
    """For tests of how results are passed around, which do not ask how good they are."""
    draw_few(patch)
    patch.setattr(whittle, "STEPS", 2)
    patch.setattr(whittle, "MAX_ROUNDS", 1)
    patch.setattr(trials, "MOST_ROUNDS", 0)

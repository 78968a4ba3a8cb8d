"""Warnings that point at the user's line, however deep in the package they arise."""

import inspect
import warnings

# A Trainer stands between the user and the model. A warning that pointed into it would be hidden by
# the filter with which many people silence Lightning's own advice.
PASSED_OVER = "pyg_glct.", "contextlib", "torch.", "pytorch_lightning.", "lightning."


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(PASSED_OVER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

"""How a denoiser learns: its plan, start, optimizer and guard, and the fit in one call."""
